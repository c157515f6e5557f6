"""Average group-time effects in Callaway and Sant'Anna's four ways, from their influence functions."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.by_unit import Bands, UnitErrors
from analyses.core.inference.estimates import Estimates, event_terms
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM
from analyses.core.inference.tests import Wald
from analyses.core.notes import counted
from analyses.core.passes import over_stretches, span_of
from analyses.core.sample import Rollout
from analyses.core.solve.group_time import Cells
from analyses.errors import NotApplicable

MOST_TESTED = 12  # cells in the pre-trend test; a Wald test of many more rejects too often
MOST_IN_COVARIANCE = 400  # terms, each of which holds an influence for every unit until the end
_BAND_BATCH = 32  # cells: enough to repay a pass over all the draws
OVERALL = {
    "att": "Overall, simple average",
    "att_group": "Overall, by cohort",
    "att_dynamic": "Overall, by event time",
    "att_calendar": "Overall, by period",
}
DETAIL = ("cell", "cohort", "calendar")


class Average:
    """Means of cohorts' effects at each of some keys, each cohort weighted by its size.

    The influence functions include the sampling error of the cohorts' shares.
    """

    def __init__(self, keys: Array, units: int) -> None:
        self._keys, self._size, self._total = keys, np.zeros(len(keys)), np.zeros(len(keys))
        self._influence = np.zeros((len(keys), units))
        self._added: list[tuple[Array, Array, Array, float]] = []

    def add(self, members: Array, keys: Array, effect: Array, influence: Array, times: float = 1) -> None:
        """`times` counts the cohort that often, as the simple average does."""
        if not len(keys):
            return
        slots, size = np.searchsorted(self._keys, keys), members.sum() * times
        self._size[slots] += size
        self._total[slots] += size * effect

        def add_influence(units: slice) -> None:
            for slot, on_key in zip(slots, influence, strict=True):
                self._influence[slot, units] += size * on_key[units]

        over_stretches(add_influence, len(members))
        self._added.append((members, slots, effect, times))

    def result(self) -> tuple[Array, Array, Array]:
        """The keys that were filled, their estimates and their influence functions."""
        filled, size = self._size > 0, np.where(self._size > 0, self._size, np.inf)
        estimate = self._total / size
        for members, slots, effect, times in self._added:
            units = span_of(members > 0)
            for slot, gap in zip(slots, times * (effect - estimate[slots]), strict=True):
                self._influence[slot, units] += gap * members[units]
        self._influence /= size[:, None]
        return self._keys[filled], estimate[filled], self._influence if filled.all() else self._influence[filled]


class Aggregation:
    """Takes cells in batches, so that only a few cells' influence functions are held at a time."""

    def __init__(self, rollout: Rollout, event_times: Array, balance: int | None, draws: int, seed: int) -> None:
        self._rollout, self._panel, self._balance = rollout, rollout.sample.panel, balance
        self._errors = UnitErrors(rollout.cut())
        self._bands, units = Bands(self._errors, draws, seed), self._panel.n_units
        self._simple, self._by_cohort = Average(np.zeros(1), units), Average(np.zeros(1), units)
        self._dynamic = Average(event_times, units)
        periods = np.unique(rollout.cohorts[:, None] + event_times[event_times >= 0])
        self._calendar = Average(periods[periods < rollout.stop], units)
        self._cohorts: list[tuple[int, float, Array]] = []
        self._leads: list[tuple[int, float, Array]] = []
        self._cells: list[dict[str, Array]] = []
        self._cell_influence: list[Array] = []
        self._largest_cell, self._lead_count, self._cell_count = np.zeros(draws), 0, 0

    def add(self, start: int, members: Array, batches: Iterable[Cells]) -> None:
        """One cohort. `members` is each unit's weight in its share."""
        stop, total, summed, count = self._rollout.stop, 0.0, np.zeros(len(members)), 0
        # A joint test of more cells than a cohort's clusters can support rejects almost always.
        supported, leads = min(self._errors.spanned(members > 0) // CLUSTERS_PER_TERM, MOST_TESTED), []
        has_members = members.any()
        for cells in batches:
            if not has_members:
                continue
            self._record(start, cells)
            since, effect, influence = cells.periods - start, cells.effect, cells.influence
            clear, before = np.searchsorted(since, [-self._rollout.anticipation, 0])
            self._lead_count += clear
            leads += [(-since[at], effect[at], influence[at]) for at in range(max(clear - supported, 0), clear)]
            del leads[: max(len(leads) - supported, 0)]
            if self._balance is None:
                self._dynamic.add(members, since, effect, influence)
            elif stop - 1 - start >= self._balance:
                kept = (since <= self._balance) & (since > self._balance - stop)
                self._dynamic.add(members, since[kept], effect[kept], influence[kept])
            self._calendar.add(members, cells.periods[before:], effect[before:], influence[before:])
            total, count = total + effect[before:].sum(), count + len(since) - before
            for on_cell in influence[before:]:
                summed += on_cell
        self._leads = sorted([*self._leads, *leads], key=lambda lead: lead[0])[:MOST_TESTED]
        if count:
            mean = np.zeros(1), np.array([total / count]), summed[None] / count
            self._cohorts.append((start, total / count, summed / count))
            self._simple.add(members, *mean, count)
            self._by_cohort.add(members, *mean)

    def _record(self, start: int, cells: Cells) -> None:
        self._cells.append(
            {
                "start": np.full(len(cells.periods), start),
                "error": self._errors.errors(cells.influence),
                **{name: getattr(cells, name) for name in ("periods", "effect", "n_treated", "n_control")},
            }
        )
        self._cell_count += len(cells.periods)
        self._cell_influence.append(cells.influence)
        if self._cell_count > MOST_IN_COVARIANCE and sum(map(len, self._cell_influence)) >= _BAND_BATCH:
            self._add_to_band()
            self._cell_influence = []

    def _add_to_band(self) -> None:
        """The cells that are held go together, since each call is a pass over all the draws."""
        self._largest_cell = np.maximum(self._largest_cell, self._bands.largest(*self._cell_influence))

    def estimates(self, report_test: Callable[[Wald], pd.DataFrame]) -> Estimates:
        """Every row. `report_test` makes the row of the joint test of the cells before adoption."""
        if not self._cohorts:
            needs = ", and overlap in their covariates, with enough units to fit them. Try fewer covariates"
            overlap = needs if self._rollout.sample.model.covariates else ""
            raise NotApplicable(
                "No cohort has a period after adoption in which treated units and controls have values in both "
                f"periods{overlap}."
            )
        steps, dynamic, dynamic_influence = self._dynamic.result()
        if not (after := steps >= 0).any():
            raise NotApplicable(f"No cohort is seen for {self._balance} periods after adoption. Lower balance.")
        periods, calendar, calendar_influence = self._calendar.result()
        overall = [
            self._simple.result()[1:],
            self._by_cohort.result()[1:],
            (dynamic[after].mean(keepdims=True), dynamic_influence[after.argmax() :].mean(axis=0, keepdims=True)),
            (calendar.mean(keepdims=True), calendar_influence.mean(axis=0, keepdims=True)),
        ]
        effect, influence = map(np.concatenate, zip(*overall, strict=True))
        starts, by_cohort, cohort_influence = map(np.array, zip(*self._cohorts, strict=True))
        cohorts, labels = ([self._panel.period(at) for at in where] for where in (starts, periods))
        families = [
            self._family("event", event_terms(steps), dynamic, dynamic_influence).assign(event_time=steps),
            self._family("cohort", [f"cohort_{at}" for at in cohorts], by_cohort, cohort_influence).assign(
                cohort=cohorts
            ),
            self._family("calendar", [f"period_{at}" for at in labels], calendar, calendar_influence).assign(
                period=labels
            ),
            self._cell_rows(),
        ]
        head = [
            self._errors.table(list(OVERALL), effect, influence).assign(kind="overall"),
            report_test(self._pre_trend()).assign(kind="test"),
        ]
        chosen = np.argsort(np.abs(steps + 0.5), kind="stable")[: MOST_IN_COVARIANCE // 2]
        nearest = slice(chosen.min(), chosen.max() + 1)
        terms, kept = [*OVERALL, *event_terms(steps[nearest])], [influence, dynamic_influence[nearest]]
        for rows, parts in zip(
            families[1:], ([cohort_influence], [calendar_influence], self._cell_influence), strict=True
        ):
            if len(terms) + len(rows) <= MOST_IN_COVARIANCE:
                terms, kept = [*terms, *rows.term], [*kept, *parts]
        rows = pd.concat([*head, *families], ignore_index=True).assign(horizon=self._rollout.horizon)
        return Estimates(rows, self._errors.covariance(terms, *kept))

    def _family(self, kind: str, terms: list[str], estimate: Array, influence: Array) -> pd.DataFrame:
        rows = self._errors.table(terms, estimate, influence).assign(kind=kind)
        return self._bands.add_to(rows, self._bands.largest(influence))

    def _cell_rows(self) -> pd.DataFrame:
        cells = {name: np.concatenate([part[name] for part in self._cells]) for name in self._cells[0]}
        cohorts, periods = ([self._panel.period(at) for at in cells[name].tolist()] for name in ("start", "periods"))
        terms = [f"att({cohort}, {period})" for cohort, period in zip(cohorts, periods, strict=True)]
        rows = self._errors.rows(terms, cells["effect"], cells["error"])
        rows = rows.assign(
            kind="cell", cohort=cohorts, period=periods, n_treated=cells["n_treated"], n_control=cells["n_control"]
        )
        self._add_to_band()
        return self._bands.add_to(rows, self._largest_cell)

    def _pre_trend(self) -> Wald:
        ledger, leads = self._rollout.sample.ledger, self._leads
        if 0 < len(leads) < self._lead_count:
            ledger.say(f"The pre-trend test uses the {counted(len(leads), 'cell')} nearest to adoption.")
        influence = [lead[2][None] for lead in leads] or [np.zeros((0, self._panel.n_units))]
        test = self._errors.test(np.array([lead[1] for lead in leads]), *influence)
        if np.isnan(test.p_value):
            ledger.say(f"There is no pre-trend test: it needs cells before adoption, of {CLUSTERS_PER_TERM} clusters.")
        elif test.rank < len(leads):
            ledger.say(f"The cells' covariance is singular, so the pre-trend test has rank {test.rank}.")
        return test
