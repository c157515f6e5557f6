"""What the timing of a rollout can identify, and the rows in which treated units have controls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, mean_and_spread, pair_codes
from analyses.core.design.dates import anticipated, controls_until, periods_text
from analyses.core.design.design import Design, require_adoption
from analyses.core.sample.sample import Sample
from analyses.core.timing.adoption import FAR_AHEAD
from analyses.errors import NotApplicable, listed
from analyses.panel import Panel

NO_VARIATION = "The outcome does not vary once unit and period effects are removed."
NO_COMPARISON = (
    "The effect is not identified: among rows with a value, no unit adopts while another's treatment stays the same."
)
_QUICK_LOOK = 5_000  # rows, which nearly always show that the outcome varies
_MOST_HORIZONS = 1500  # six years of trading days
_MOST_LOADINGS = 12_000_000  # about 100 MB


def unidentified(sample: Sample, fix: str = "") -> NotApplicable:
    """The refusal for a fit that identifies no effect. It names what the sample lacks, or else the further terms."""
    terms = [*(term.text for term in sample.model.absorb), *sample.model.covariates]
    if (lack := _lacking(sample.panel)) or not terms:
        return NotApplicable(f"The effect is not identified: {lack}" if lack else NO_COMPARISON)
    return NotApplicable(
        f"The effect is not identified once the model allows for {listed(terms)}. Either those terms are collinear "
        "with the treatment's, as units' trends are with a full set of event times, or no unit adopts while another's "
        f"treatment stays the same. Leave some out{fix}."
    )


def _lacking(panel: Panel) -> str:
    """Why these rows compare no adopter with a control, where the counts alone show it."""
    if not panel.has_dates or panel.is_cross_section or not len(panel):
        return ""
    design, treated = Design.of(panel), panel.treated_counts
    if not ((treated > 0) & (treated < panel.by_unit.counts)).any():
        return f"no {panel.unit_noun} has a usable value both before and after it adopts."
    if not design.never_treated.any() and len(np.unique(panel.adoption[design.switchers])) == 1:
        return (
            f"the {panel.unit_noun}s that have usable values before adoption all adopt together. It needs values for "
            "some that adopt at another time, or never."
        )
    return ""


def without_anticipation(sample: Sample, anticipation: int) -> Sample:
    """Leave out the untreated rows that may already be affected."""
    if not anticipation:
        return sample
    panel = sample.panel
    until = anticipated(panel, anticipation)[panel.unit_code] - panel.time_code
    what = f"Rows left out as within {periods_text(panel, anticipation)} before adoption"
    return sample.keep((until > anticipation) | panel.treated, what, "they have no period before anticipation begins")


@dataclass(frozen=True, eq=False)
class Rollout:
    """The units and periods in which every treated row has an untreated comparison.

    `adoption` is -1 for units that are left out, and FAR_AHEAD for those that are controls throughout.
    """

    sample: Sample
    adoption: Array
    stop: int
    anticipation: int

    @classmethod
    def of(cls, sample: Sample, anticipation: int = 0) -> Self:
        panel, ledger = sample.panel, sample.ledger
        require_adoption(panel)
        if _changes_alike(sample):
            raise NotApplicable(NO_VARIATION)
        present = panel.by_unit.counts > 0
        adoption = np.where(present & (panel.adoption > anticipation), panel.adoption, -1)
        ledger.count("Units left out for having no period before adoption", (present & (adoption < 0)).sum())
        ledger.lose(panel, present & (adoption < 0), "they have no untreated period in the sample")
        last = controls_until(adoption)
        stop = last if last == panel.n_periods else last - anticipation
        if anticipation and not ((adoption > 0) & (adoption < stop)).any():
            raise NotApplicable("With this much anticipation, no cohort has both a base period and a control.")
        if len(np.unique(adoption[adoption > 0])) < 2:
            raise NotApplicable(
                "The effect is not identified: the units with data all adopt together, or none does, so no period "
                "compares new adopters with untreated units."
            )
        if stop < panel.n_periods:
            ledger.say(
                "With "
                f"{'too few never-treated units' if adoption.max() == panel.n_periods else 'no never-treated unit'}, "
                f"cohort {panel.period_name(last)} is a control only, and the estimate leaves out the "
                f"{periods_text(panel, panel.n_periods - stop)} from {panel.period_name(stop)} on."
            )
            ledger.lose(panel, adoption >= stop, "they adopt last, and so serve only as controls")
            adoption[adoption >= last] = FAR_AHEAD
        else:
            ahead = anticipated(panel, anticipation)
            adoption = np.where(adoption < last, adoption, ahead if anticipation else FAR_AHEAD)
        return cls(sample, adoption, stop, anticipation)

    @cached_property
    def cohorts(self) -> Array:
        return np.unique(self.adoption[(self.adoption > 0) & (self.adoption < self.stop)])

    @property
    def horizon(self) -> int:
        return int(self.stop - self.cohorts[0])

    @property
    def untreated_rows(self) -> Array:
        """Marks the rows that no treatment can have reached. Those from `stop` on may be the last cohort's."""
        panel = self.sample.panel
        return ~panel.by_unit.reached(np.minimum(self.adoption - self.anticipation, self.stop), panel.time_code)

    def cut(self) -> Sample:
        """The sample without the units and periods that are left out."""
        panel = self.sample.panel
        rows = (panel.time_code < self.stop) & panel.by_unit.rows_of(self.adoption > 0)
        return self.sample.within(rows)


def require_recent_values(rollout: Rollout, periods: int, fewest: int) -> None:
    """Refuse a panel so sparse that no unit has the `fewest` values in the `periods` before it adopts."""
    panel = rollout.sample.panel
    used = np.append(0, np.cumsum(panel.by_period.counts > 0))
    first, last = (used[(rollout.adoption - back).clip(0, panel.n_periods)] for back in (periods, 0))
    if (last - first - (used[-1] - panel.by_unit.counts) >= fewest).any():  # even if all its gaps were there
        return
    since, after = (
        panel.by_unit.sums(panel.by_unit.reached(rollout.adoption - back, panel.time_code)) for back in (periods, 0)
    )
    if not (since - after >= fewest).any():
        raise NotApplicable(
            f"No unit has {fewest} values in the {periods_text(panel, periods)} before it adopts, so there is no "
            "history to learn from. Use imputation, which takes every earlier row."
        )


def horizons_listed(rollout: Rollout, levels: int) -> int:
    """How many horizons may get a row, where each costs a number for each of the model's `levels`."""
    most = int(np.clip(_MOST_LOADINGS // levels, 20, _MOST_HORIZONS))
    if rollout.horizon > most:
        rollout.sample.ledger.say(f"Only the first {most:,} horizons are listed. The overall effect covers them all.")
    return most


def _changes_alike(sample: Sample) -> bool:
    """Whether all units change by the same amounts between periods, as far as any two can be compared."""
    panel = sample.panel
    if panel.is_cross_section:
        return bool(np.ptp(sample.y) == 0)
    few = np.searchsorted(np.cumsum(panel.by_unit.counts), _QUICK_LOOK) + 2
    for units in (few, panel.n_units):
        rows = np.flatnonzero(panel.unit_code < units)
        rows = rows[np.lexsort((panel.time_code[rows], panel.unit_code[rows]))]
        time, y, same_unit = panel.time_code[rows], sample.y[rows], np.diff(panel.unit_code[rows]) == 0
        changes = pd.Series(np.diff(y)[same_unit]).groupby(pair_codes(time[:-1], time[1:], panel.n_periods)[same_unit])
        if ((changes.max() - changes.min()) > 1e-13 * np.abs(y).max(initial=0)).any():
            return False
    return bool((changes.size() > 1).any())


def untreated_mean_and_spread(sample: Sample) -> tuple[float, float]:
    rows = ~sample.panel.treated
    return mean_and_spread(sample.y[rows], None if sample.weights is None else sample.weights[rows])
