"""The event study: TWFE with one term for each step of event time."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from analyses.core.design import Regressors, runs_of
from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.fit import Fit
from analyses.core.inference import wald
from analyses.core.model import Model
from analyses.core.regression import NO_COMPARISON, Regression
from analyses.core.support import (
    TRADING_WEEK,
    CleanSample,
    bin_width,
    controls_until,
    identified_by,
    require_adoption,
    row_counts,
)
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from analyses.render import figures, paths
from analyses.result import Result, rows_of
from analyses.script import BIN, CLUSTER, COVARIATES, WEIGHTS, WINDOW, main

REFERENCE = -1
CLUSTERS_PER_LEAD = 5


def event_study(
    panel: Panel,
    outcomes: Outcomes,
    *,
    window: int = 12,
    bin: int | None = None,
    cluster: str | Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    weights: str | None = None,
) -> Result:
    """Effects by time since adoption, against the step before it, with a joint pre-trend test.

    The two end terms hold everything beyond `window`. `att` averages the terms over the treated
    rows that have untreated controls. Errors are two-way by default where a step holds five
    periods or more, and otherwise by unit: one period is too few clusters for a term.
    """
    require_adoption(panel)
    require_at_least("window", window, 1)
    width, step = bin_width(panel, bin)
    model = Model.of(panel, cluster or ("two-way" if width >= TRADING_WEEK else "unit"), covariates, weights)
    undated = panel.adoption < 0
    dated = panel.keep(~undated[panel.unit_code]) if undated.any() else panel
    everyone = cache(lambda: _Terms(dated, panel.adoption, panel.never, window, width, model))

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        notes.count("Units left out because they are treated from an unknown date before the sample", undated.sum())
        terms, trial = everyone(), Notes()
        fit, cells = terms.fit(outcome, trial)
        if terms.lack_a_control(fit, cells):
            notes.say("With every unit adopting, the terms are collinear with a linear trend in event time.")
            sample = CleanSample.of(panel, panel.wide(outcome), notes)
            terms = _Terms(panel.keep(sample.rows(panel)), sample.adoption, sample.stop, window, width, model)
            fit, cells = terms.fit(outcome, notes)
        else:
            notes.said |= trial.said
        return terms.table(fit, cells, notes)

    findings = each_outcome(panel, outcomes, estimate)
    notes = [
        f"Event time is in {step}; step -1 is the reference, and steps -{window} and {window} hold all beyond them.",
        model.describe(),
        identified_by(panel),
        "The overall effect averages over the treated rows that have untreated controls.",
    ]
    return Result.of(
        panel,
        "event_study",
        "Event study",
        findings,
        paths.path_layout(findings.table, panel.label),
        notes,
        lambda ax, outcome: figures.draw_event_path(ax, rows_of(findings.table, outcome), step),
    )


class _Terms:
    """The event-time indicators of one sample."""

    def __init__(self, panel: Panel, adoption: Array, stop: int, window: int, width: int, model: Model) -> None:
        self._panel, self._model, self._runs = panel, model, runs_of(adoption)
        starts, periods = adoption[[run.start for run in self._runs], None], np.arange(panel.never)
        steps = np.where((starts >= 0) & (starts < panel.never), (periods - starts) // width, REFERENCE)
        steps = np.where(periods < stop, steps.clip(-window, window), REFERENCE)
        self._steps = np.setdiff1d(steps, [REFERENCE])
        self._indicators = (steps[:, :, None] == self._steps).astype(float)
        self._regression = Regression(panel, Regressors(self._runs, self._indicators), model)
        self._starts = starts[:, 0].clip(max=stop)

    def fit(self, outcome: str, notes: Notes) -> tuple[Fit, Array]:
        """The fit, and the rows with a value by run of units and period."""
        return self._regression.fit(outcome, notes), row_counts(self._panel, outcome, self._runs)

    def lack_a_control(self, fit: Fit, cells: Array) -> bool:
        """Whether a term that has rows is unidentified, with no never-treated controls to anchor it."""
        counts = np.einsum("gt,gtk->k", cells, self._indicators)
        lost = (counts > 0) & ~fit.identifies(np.eye(len(fit.coef)))[: len(counts)]
        return bool(lost.any()) and controls_until(self._unit_starts(cells)) < self._panel.never

    def _unit_starts(self, cells: Array) -> Array:
        """The adoption of each unit whose cohort has data."""
        return np.repeat(self._starts, np.where(cells.any(axis=1), [run.stop - run.start for run in self._runs], 0))

    def table(self, fit: Fit, cells: Array, notes: Notes) -> pd.DataFrame:
        steps, extra = self._steps, len(self._model.covariates)
        rows = fit.table([*paths.event_terms(steps), *self._model.covariates])
        known = rows.estimate.notna().to_numpy()[: len(steps)]
        unit_starts = self._unit_starts(cells)
        last = controls_until(unit_starts)
        clean = np.einsum("gt,gtk->k", cells[:, :last], self._indicators[:, :last]) * (steps >= 0) * known
        if not clean.any():
            raise NotApplicable(NO_COMPARISON)
        if lost := list(rows.term[rows.estimate.isna()]):
            notes.warn(f"Not identified, for lack of rows or by collinearity: {', '.join(lost)}.")
        raw = np.diag(fit.raw_vcov)
        rows["unrepaired_error"] = np.sqrt(np.where(raw > 0, raw, np.nan)) + 0 * rows.estimate
        rows["event_time"] = [*steps, *[np.nan] * extra]
        rows["clean"] = [*((steps < 0) | (clean > 0)), *[np.nan] * extra]
        overall = fit.table(["att"], np.append(clean / clean.sum(), [0] * extra)[None])
        overall["horizon"] = last - self._panel.cohorts[0]
        leads = np.flatnonzero((steps < 0) & known)
        test = wald(fit.coef[leads], fit.joint_vcov[np.ix_(leads, leads)], fit.df)
        if np.isnan(test.p_value):
            notes.say("There is no pre-trend test: it needs an identified lead, and more clusters than leads.")
        elif test.rank < len(leads):
            notes.say(f"The leads' covariance is singular, so the pre-trend test has rank {test.rank}.")
        # Some mix of the leads rests on each cohort alone, so the smallest one limits the test.
        smallest = np.unique(unit_starts, return_counts=True)[1].min()
        clusters = smallest * min((fit.df + 1) / fit.units, 1) if fit.one_way is None else smallest
        reliable = clusters >= CLUSTERS_PER_LEAD * test.rank
        if test.p_value >= 0 and not reliable:
            notes.warn(
                f"A cohort has under {CLUSTERS_PER_LEAD} clusters for each lead, so the pre-trend test rejects too "
                "often. Use a smaller window, or the placebo."
            )
        if fit.one_way is not None:
            notes.say(f"The pre-trend test clusters by {self._panel.unit_name} alone.")
        return pd.concat([overall, test.row(paths.PRE_TREND).assign(reliable=reliable), rows], ignore_index=True)


OPTIONS = (WINDOW, BIN, CLUSTER, COVARIATES, WEIGHTS)

if __name__ == "__main__":
    main(event_study, OPTIONS)
