"""Callaway and Sant'Anna (2021): group-time effects, aggregated four ways."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.clusters import UnitClusters
from analyses.core.findings import Notes, Outcomes, as_names, each_outcome
from analyses.core.group_time import Aggregate, Cohort, Comparison, GroupTime
from analyses.core.inference import CLUSTERS_PER_TERM, LEVEL, wald
from analyses.core.support import bin_width, describe_horizon
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least, require_choice
from analyses.panel import Panel
from analyses.render import figures, paths
from analyses.result import Result, rows_of
from analyses.script import CONTROL, COVARIATES, DRAWS, SEED, UNIT_CLUSTER, WEIGHTS, Option, main, whole

METHODS, BASES = ("dr", "reg", "ipw"), ("varying", "universal")
MOST_TESTED = 12
LEADS_DRAWN = 30
_NAMES = {
    "att": "Overall, simple average",
    "att_group": "Overall, by cohort",
    "att_dynamic": "Overall, by event time",
    "att_calendar": "Overall, by period",
}


def callaway_santanna(
    panel: Panel,
    outcomes: Outcomes,
    *,
    control: str = "not-yet",
    method: str = "dr",
    base: str = "varying",
    anticipation: int = 0,
    covariates: Sequence[str] = (),
    weights: str | None = None,
    cluster: str = "unit",
    balance: int | None = None,
    draws: int = 999,
    seed: int = 0,
) -> Result:
    """Callaway-Sant'Anna group-time effects, with analytic errors and uniform bands.

    `balance` keeps the event-time average to cohorts that are seen for that many periods after
    adoption. `draws` multiplier-bootstrap draws give `band_low` and `band_high`; 0 skips them.
    """
    require_choice("control group", control, CONTROL.choices or ())
    require_choice("method", method, METHODS)
    require_choice("base period", base, BASES)
    for name, value in (("anticipation", anticipation), ("balance", balance), ("draws", draws)):
        require_at_least(name, value, 0)
    names = as_names(covariates)
    comparison = Comparison(control, method, base, anticipation, names, weights)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        cells = GroupTime(panel, outcome, comparison, notes)
        describe_horizon(panel, cells.sample, notes)
        report = _Report(
            panel, UnitClusters(panel, cluster, cells.used, notes), cells.sample.stop, balance, draws, seed
        )
        for cohort in cells.cohorts():
            report.add(cohort)
        return report.table(notes).assign(horizon=cells.sample.horizon)

    findings = each_outcome(panel, outcomes, estimate)
    frame = findings.table
    adjusted = f"; {method} adjustment for {', '.join(names)}" if names else ""
    notes = [
        f"Controls: {'not-yet-treated' if control == 'not-yet' else 'never-treated'} units; {base} base period"
        f"{adjusted}{f'; {anticipation} periods of anticipation' if anticipation else ''}.",
        "The CSV has every cohort, period and cell" + (", with uniform 95% bands." if draws else "."),
    ]
    summary = frame[~frame.kind.isin(["cell", "cohort", "calendar"])]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        rows = rows_of(summary, outcome)
        step = bin_width(panel, 1)[1]
        figures.draw_event_path(ax, rows[rows.event_time >= -LEADS_DRAWN], step, reference=base == "universal")

    layout = paths.path_layout(summary, panel.label, _NAMES)
    return Result.of(panel, "callaway_santanna", "Callaway-Sant'Anna", findings, layout, notes, draw)


class _Report:
    """Takes cohorts one by one, so that only one cohort's influence functions are held at a time."""

    def __init__(
        self, panel: Panel, clusters: UnitClusters, stop: int, balance: int | None, draws: int, seed: int
    ) -> None:
        self._panel, self._clusters, self._stop, self._balance = panel, clusters, stop, balance
        units = len(panel.units)
        self._first, self._last = panel.cohorts[0], panel.cohorts[panel.cohorts < stop][-1]
        self._simple, self._by_cohort = Aggregate(units, 1), Aggregate(units, 1)
        self._dynamic = Aggregate(units, self._last + stop - self._first)
        self._calendar = Aggregate(units, stop - self._first)
        self._cohorts: list[tuple[int, float, Array]] = []
        self._cells: list[pd.DataFrame] = []
        self._lead_count = 0
        self._leads: list[tuple[int, float, Array]] = []
        rows = len(clusters.sums(np.zeros(units)))
        self._signs = (
            np.random.default_rng(seed).integers(2, size=(draws, rows), dtype=np.int8).astype(np.float32) * 2 - 1
        )
        self._largest_cell = np.zeros(draws)

    def add(self, cohort: Cohort) -> None:
        start, periods, effect, influence = cohort.start, cohort.periods, cohort.effect, cohort.influence
        labels = [self._panel.period(period) for period in periods]
        cells = self._clusters.table([f"att({self._panel.period(start)}, {at})" for at in labels], effect, influence)
        self._cells.append(cells.assign(kind="cell", cohort=self._panel.period(start), period=labels))
        self._largest_cell = np.maximum(self._largest_cell, self._largest(cells, influence))
        before = int((periods < start).sum())
        self._lead_count += before
        # A joint test of more cells than a cohort's clusters can support rejects almost always.
        supported = min(self._clusters.spanned(cohort.members > 0) // CLUSTERS_PER_TERM, MOST_TESTED, before)
        for cell in range(before - supported, before):
            self._leads.append((start - periods[cell], effect[cell], self._clusters.sums(influence[:, cell].copy())))
        if self._balance is None:
            self._dynamic.add(cohort.members, periods - start + self._last, effect, influence)
        elif self._stop - 1 - start >= self._balance:
            since = periods - start
            kept = (since <= self._balance) & (since > self._balance - self._stop)
            self._dynamic.add(cohort.members, since[kept] + self._last, effect[kept], influence[:, kept])
        if before < len(periods):
            mean, slot = effect[before:].mean(keepdims=True), np.zeros(1, int)
            mean_influence = influence[:, before:].mean(axis=1, keepdims=True)
            self._cohorts.append((start, mean[0], mean_influence))
            self._simple.add(cohort.members, slot, mean, mean_influence, len(periods) - before)
            self._by_cohort.add(cohort.members, slot, mean, mean_influence)
            self._calendar.add(cohort.members, periods[before:] - self._first, effect[before:], influence[:, before:])

    def table(self, notes: Notes) -> pd.DataFrame:
        slots, dynamic, dynamic_influence = self._dynamic.result()
        steps = slots - self._last
        if not (after := steps >= 0).any():
            raise NotApplicable(f"No cohort is seen for {self._balance} periods after adoption. Lower --balance.")
        slots, calendar, calendar_influence = self._calendar.result()
        overall = [
            self._simple.result()[1:],
            self._by_cohort.result()[1:],
            (dynamic[after].mean(keepdims=True), dynamic_influence[:, after].mean(axis=1, keepdims=True)),
            (calendar.mean(keepdims=True), calendar_influence.mean(axis=1, keepdims=True)),
        ]
        estimates, influences = map(np.hstack, zip(*overall, strict=True))
        starts, by_cohort, cohort_influence = zip(*self._cohorts, strict=True)
        cohorts, periods = ([self._panel.period(at) for at in where] for where in (starts, slots + self._first))
        parts = [
            self._clusters.table(list(_NAMES), estimates, influences).assign(kind="overall"),
            self._pre_trend(notes).assign(kind="test"),
            self._family("event", paths.event_terms(steps), dynamic, dynamic_influence).assign(event_time=steps),
            self._family(
                "cohort", [f"cohort_{at}" for at in cohorts], np.array(by_cohort), np.hstack(cohort_influence)
            ).assign(cohort=cohorts),
            self._family("calendar", [f"period_{at}" for at in periods], calendar, calendar_influence).assign(
                period=periods
            ),
            _banded(pd.concat(self._cells), self._largest_cell),
        ]
        return pd.concat(parts, ignore_index=True)

    def _family(self, kind: str, terms: list[str], estimate: Array, influence: Array) -> pd.DataFrame:
        rows = self._clusters.table(terms, estimate, influence).assign(kind=kind)
        return _banded(rows, self._largest(rows, influence))

    def _largest(self, rows: pd.DataFrame, influence: Array) -> Array:
        """In each multiplier draw, the largest absolute t statistic."""
        if not len(self._signs):
            return np.zeros(0)
        scaled = self._clusters.sums(influence) / rows.std_error.fillna(np.inf).to_numpy()
        return np.abs(self._signs @ scaled.astype(np.float32)).max(axis=1)

    def _pre_trend(self, notes: Notes) -> pd.DataFrame:
        nearest = sorted(self._leads, key=lambda lead: lead[0])[:MOST_TESTED]
        if 0 < len(nearest) < self._lead_count:
            notes.say(f"The pre-trend test uses the {len(nearest)} cells nearest to adoption.")
        scores = np.array([lead[2] for lead in nearest]).reshape(len(nearest), self._signs.shape[1])
        test = wald(np.array([lead[1] for lead in nearest]), scores @ scores.T, self._clusters.df)
        if np.isnan(test.p_value):
            notes.say(f"There is no pre-trend test: it needs cells before adoption, of {CLUSTERS_PER_TERM} clusters.")
        elif test.rank < len(nearest):
            notes.say(f"The cells' covariance is singular, so the pre-trend test has rank {test.rank}.")
        return test.row(paths.PRE_TREND)


def _banded(rows: pd.DataFrame, largest: Array) -> pd.DataFrame:
    if not len(largest):
        return rows
    # A uniform band is never narrower than the pointwise interval.
    margin = np.maximum(np.quantile(largest, LEVEL) * rows.std_error, rows.ci_high - rows.estimate)
    return rows.assign(band_low=rows.estimate - margin, band_high=rows.estimate + margin)


OPTIONS = (
    CONTROL,
    Option("method", "how covariates are adjusted for", choices=METHODS),
    Option("base", "the base period of cells before adoption", choices=BASES),
    Option("anticipation", "periods before adoption that may already be affected", whole),
    COVARIATES,
    WEIGHTS,
    UNIT_CLUSTER,
    Option("balance", "keep event-time effects to cohorts seen this long after adoption", whole),
    DRAWS,
    SEED,
)

if __name__ == "__main__":
    main(callaway_santanna, OPTIONS)
