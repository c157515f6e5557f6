"""What the timing of a rollout can identify."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.design import run_numbers
from analyses.core.findings import Notes
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from data_pipeline.errors import listed

TRADING_WEEK = 5
FEWEST_CONTROLS = 5
NO_VARIATION = "The outcome does not vary once unit and period effects are removed."


def require_adoption(panel: Panel) -> None:
    if not len(panel.cohorts):
        raise NotApplicable(
            "No unit adopts within the sample, after a period without treatment. Check the adoption dates against "
            "the sample's."
        )


def mixed_periods(panel: Panel) -> Array:
    """Whether each period holds both treated and untreated rows."""
    treated = panel.time_code >= panel.adoption[panel.unit_code]
    count = np.bincount(panel.time_code[treated], minlength=panel.never)
    return (count > 0) & (count < np.bincount(panel.time_code, minlength=panel.never))


def controls_until(adoption: Array) -> int:
    """The position at which controls run out: the last adoption, or never.

    A handful of units that outlast a large cohort cannot carry the rest of the sample alone.
    """
    starts, sizes = np.unique(adoption[adoption > 0], return_counts=True)
    handful = len(starts) > 2 and sizes[-1] < FEWEST_CONTROLS and sizes[-2] >= 2 * FEWEST_CONTROLS
    return int(starts[-2 if handful else -1]) if len(starts) else 0


def clean_horizon(panel: Panel) -> int:
    """For how many periods the first cohort can be compared with untreated units."""
    return int(controls_until(panel.adoption) - panel.cohorts[0]) if len(panel.cohorts) else 0


def full_horizon(panel: Panel) -> int:
    """For how many periods the first cohort is seen treated."""
    return int(panel.never - panel.cohorts[0])


def period_word(panel: Panel, count: int) -> str:
    return f"{count:,} {'trading day' if panel.is_daily else 'period'}{'' if count == 1 else 's'}"


def identified_by(panel: Panel) -> str:
    """One sentence on where the comparison comes from."""
    never = int((panel.adoption == panel.never).sum())
    if controls_until(panel.adoption) == panel.never:
        staggered = ", as are differences in adoption dates" if len(panel.cohorts) > 1 else ""
        return f"The panel's never-treated units ({never:,}) are the source of comparison{staggered}."
    return (
        f"{f'Too few units are never treated ({never})' if never else 'No unit is never treated'}, so controls last "
        f"only {period_word(panel, clean_horizon(panel))} from the first adoption; anything longer rests on constant "
        "effects."
    )


def bin_width(panel: Panel, width: int | None) -> tuple[int, str]:
    """How many periods make one step of event time, and the step's name."""
    require_at_least("bin", width, 1)
    width = width or (TRADING_WEEK if panel.is_daily else 1)
    if width == 1:
        return 1, "days" if panel.is_daily else "periods"
    return width, "weeks" if panel.is_daily and width == TRADING_WEEK else f"bins of {width} periods"


@dataclass(frozen=True)
class CleanSample:
    """The units and periods in which every treated row has an untreated comparison.

    `adoption` is `stop` or more for controls, and -1 for units that are left out.
    """

    adoption: Array
    stop: int

    @classmethod
    def of(cls, panel: Panel, values: Array, notes: Notes, anticipation: int = 0) -> Self:
        """`values` is the outcome, units x periods, and NaN in the cells that cannot be used."""
        require_adoption(panel)
        present = ~np.isnan(values).all(axis=1)
        if not present.any():
            raise NotApplicable("No row has a value for the outcome and for every covariate and weight.")
        if _is_additive(values[:100]) is not False and _is_additive(values):
            raise NotApplicable(NO_VARIATION)
        adoption = np.where(present & (panel.adoption > anticipation), panel.adoption, -1)
        notes.count("Units left out for having no period before adoption", (present & (adoption < 0)).sum())
        last = controls_until(adoption)
        stop = last if last == panel.never else last - anticipation
        if anticipation and not ((adoption > 0) & (adoption < stop)).any():
            raise NotApplicable("With this much anticipation, no cohort has both a base period and a control.")
        if len(np.unique(adoption[adoption > 0])) < 2:
            raise NotApplicable(
                "The effect is not identified: the units with data all adopt together, or none does, so no period "
                "compares new adopters with untreated units."
            )
        if stop < panel.never:
            notes.say(
                f"With {'too few never-treated units' if adoption.max() == panel.never else 'no never-treated unit'}, "
                f"cohort {panel.period(last)} is a control only, and the "
                f"{period_word(panel, panel.never - stop)} from {panel.period(stop)} on are left out."
            )
        return cls(np.where(adoption >= last, np.iinfo(np.int32).max, adoption), stop)

    @property
    def cohorts(self) -> Array:
        return np.unique(self.adoption[(self.adoption > 0) & (self.adoption < self.stop)])

    @property
    def horizon(self) -> int:
        return int(self.stop - self.cohorts[0])

    def rows(self, panel: Panel) -> Array:
        return (panel.time_code < self.stop) & (self.adoption[panel.unit_code] > 0)


def _is_additive(values: Array) -> bool | None:
    """Whether all units change alike from period to period; None if no two can be compared."""
    changes = np.diff(values, axis=1)
    compared = changes[:, np.count_nonzero(~np.isnan(changes), axis=0) > 1]
    if not compared.size:
        return None
    return bool((np.nanmax(compared, axis=0) - np.nanmin(compared, axis=0)).max() <= 1e-13 * np.nanmax(np.abs(values)))


def warn_of_lone_cohorts(panel: Panel, adoption: Array, notes: Notes) -> None:
    if lone := [panel.period(start) for start in (*panel.cohorts, panel.never) if (adoption == start).sum() == 1]:
        notes.warn(
            f"A cohort of one unit has no variance of its own, so its clustered errors are too small: {listed(lone)}."
        )


def describe_horizon(panel: Panel, sample: CleanSample, notes: Notes) -> None:
    notes.say(f"The estimate covers the first {period_word(panel, sample.horizon)} after the first adoption.")


def complete_cells(panel: Panel, columns: list[str], notes: Notes) -> tuple[list[Array], Array]:
    """The columns as matrices, and the cells in which all have a value."""
    matrices = [panel.wide(column) for column in columns]
    observed = ~np.isnan(matrices[0])
    for values in matrices[1:]:
        observed &= ~np.isnan(values)
        matrices[0][~observed] = np.nan
    notes.count_missing(panel, observed)
    return matrices, observed


def untreated_values(panel: Panel, column: str) -> pd.Series:
    return pd.Series(panel.values(column)[panel.time_code < panel.adoption[panel.unit_code]]).dropna()


def row_counts(panel: Panel, column: str, runs: list[slice]) -> Array:
    """Rows with a value, by run of units and period."""
    cells = ((run_numbers(runs) * panel.never)[panel.unit_code] + panel.time_code)[~np.isnan(panel.values(column))]
    return np.bincount(cells, minlength=len(runs) * panel.never).reshape(len(runs), -1)


def unit_means(panel: Panel, column: str, start: int, stop: int) -> Array:
    """Each unit's mean over a range of periods; NaN if it has no value there."""
    return row_means(panel.wide(column)[:, start:stop])


def row_means(values: Array) -> Array:
    count = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(count, count, np.nan)


def quantile_groups(values: Array, count: int) -> Array:
    """Groups numbered from 0, lowest first; -1 where the value is missing. Ties stay together."""
    require_at_least("groups", count, 2)
    known = ~np.isnan(values)
    edges = np.quantile(values[known], np.arange(1, count) / count) if known.any() else np.zeros(0)
    groups = np.full(len(values), -1)
    groups[known] = np.unique(np.searchsorted(edges, values[known]), return_inverse=True)[1]
    return groups
