"""The interaction-weighted estimator of Sun and Abraham (2021).

A term for every cohort and event time gives each cohort its own period effects. So the model is
fitted cohort by cohort, and its thousand dummies are never formed.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.absorb import TwoWay
from analyses.core.clusters import UnitClusters
from analyses.core.design import partial_out
from analyses.core.findings import SINGLETONS, Notes, Outcomes, as_names, each_outcome
from analyses.core.regression import NO_COMPARISON
from analyses.core.support import CleanSample, bin_width, complete_cells, describe_horizon
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from analyses.render import figures, paths
from analyses.result import Result, rows_of
from analyses.script import COVARIATES, UNIT_CLUSTER, Option, main, whole


def sun_abraham(
    panel: Panel, outcomes: Outcomes, *, covariates: Sequence[str] = (), cluster: str = "unit", leads: int = 30
) -> Result:
    """Sun-Abraham effects by event time, against never-treated units or else the last cohort.

    Cohorts are weighted by their rows, and errors are corrected, as in fixest's `sunab`. All
    leads are in the model; the nearest `leads` are reported.
    """
    require_at_least("leads", leads, 0)
    names = as_names(covariates)
    findings = each_outcome(
        panel, outcomes, lambda outcome, notes: _estimate(panel, [outcome, *names], cluster, leads, notes)
    )
    step = bin_width(panel, 1)[1]
    return Result.of(
        panel,
        "sun_abraham",
        "Sun-Abraham",
        findings,
        paths.path_layout(findings.table, panel.label),
        ["Each cohort is measured from the period before its adoption."],
        lambda ax, outcome: figures.draw_event_path(ax, rows_of(findings.table, outcome), step),
    )


def _estimate(panel: Panel, columns: list[str], cluster: str, leads: int, notes: Notes) -> pd.DataFrame:
    matrices, observed = complete_cells(panel, columns, notes)
    sample = CleanSample.of(panel, matrices[0], notes)
    describe_horizon(panel, sample, notes)
    observed = observed[:, : sample.stop] & (sample.adoption > 0)[:, None]
    alone = np.count_nonzero(observed, axis=1) == 1
    notes.count(SINGLETONS, alone.sum())
    observed[alone] = False
    # The controls come last.
    members = [np.flatnonzero(sample.adoption == start) for start in (*sample.cohorts, sample.adoption.max())]
    absorbs = [TwoWay(observed[units]) for units in members]
    residuals = [np.zeros(observed.shape) for _ in matrices]
    period_effects = np.zeros((len(members), len(matrices), sample.stop))
    for group, (units, absorb) in enumerate(zip(members, absorbs, strict=True)):
        for column, values in enumerate(matrices):
            residuals[column][units], _, period_effects[group, column] = absorb.residualise(
                values[units, : sample.stop]
            )
    slopes, slope_scores = partial_out(residuals[0], residuals[1:], columns[1:])

    steps, contrasts = _contrasts(sample, absorbs, leads)
    moved = np.einsum("gct,gtk->ck", period_effects, contrasts)
    scores = -slope_scores @ moved[1:]
    for units, absorb, contrast in zip(members, absorbs, contrasts, strict=True):
        scores[units] += residuals[0][units] @ absorb.solve(contrast)
    rows = int(observed.sum())
    parameters = len(slopes) + 1 + sum(absorb.period_rank for absorb in absorbs)
    clusters = UnitClusters(panel, cluster, observed.sum(axis=1) > 0, notes)
    clusters.df = clusters.count - 1
    correction = clusters.count / (clusters.count - 1) * (rows - 1) / max(rows - parameters, 1)
    found = clusters.table(
        ["att", *paths.event_terms(steps), *columns[1:]],
        np.append(moved[0] - slopes @ moved[1:], slopes),
        np.hstack([scores, slope_scores]),
        correction,
    )
    return found.assign(event_time=[np.nan, *steps, *[np.nan] * len(slopes)], n_obs=rows, horizon=sample.horizon)


def _contrasts(sample: CleanSample, absorbs: list[TwoWay], leads: int) -> tuple[Array, Array]:
    """Event times, and each group's weights on its period effects for `att` and for each of them."""
    steps = np.arange(-min(leads, sample.cohorts[-1]), sample.horizon)
    weights, control = np.zeros((len(absorbs), sample.stop, len(steps))), absorbs[-1]
    sizes = np.zeros(len(steps))
    for group, (start, absorb) in enumerate(zip(sample.cohorts, absorbs, strict=False)):
        periods = np.arange(max(start + steps[0], 0), sample.stop)
        periods = periods[periods != start - 1]
        periods = periods[
            np.all([own.component[periods] == own.component[start - 1] for own in (absorb, control)], axis=0)
        ]
        slots, counts = periods - start - steps[0], absorb.period_counts[periods]
        weights[group, periods, slots], weights[group, start - 1, slots] = counts, -counts
        sizes[slots] += counts
    if not sizes[steps >= 0].any():
        raise NotApplicable(NO_COMPARISON)
    weights[-1] = -weights.sum(axis=0)
    overall = weights[:, :, steps >= 0].sum(axis=2, keepdims=True) / sizes[steps >= 0].sum()
    return steps[sizes > 0], np.concatenate([overall, weights[:, :, sizes > 0] / sizes[sizes > 0]], axis=2)


OPTIONS = (COVARIATES, UNIT_CLUSTER, Option("leads", "periods before adoption to report", whole))

if __name__ == "__main__":
    main(sun_abraham, OPTIONS)
