"""Imputation where a treatment turns on and off, as in fect (Liu, Wang and Xu, 2024)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, pair_codes
from analyses.core.blocks import Block
from analyses.core.design.design import Design
from analyses.core.design.spells import without_dates
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM
from analyses.core.notes import Kind, Note
from analyses.core.sample import Ledger
from analyses.core.timing.adoption import BEFORE_SAMPLE
from analyses.errors import NotApplicable, listed
from analyses.panel import Panel


def first_treated(panel: Panel, exposure: str) -> Array:
    """Each unit's first treated position. It is `n_periods` for never, and before the sample if it starts treated."""
    dose = panel.values(exposure)
    if not np.isin(dose[~np.isnan(dose)], (0, 1)).all():
        raise NotApplicable(
            f"Imputation needs a treatment that is 0 or 1, and {exposure} has other values. For a dose, use switching "
            "or twfe."
        )
    first = np.full(panel.n_units, panel.n_periods)
    np.minimum.at(first, panel.unit_code[dose == 1], panel.time_code[dose == 1])
    off = (dose == 0) & (panel.time_code < first[panel.unit_code])
    return np.where((panel.by_unit.sums(off) == 0) & (first < panel.n_periods), BEFORE_SAMPLE, first)


def with_dates_if_any(panel: Panel, exposure: str) -> Panel:
    """The panel with `exposure` as its only treatment. One that never turns off gives it adoption dates."""
    first = first_treated(panel, exposure)
    undated = without_dates(panel, exposure)
    if (design := Design.of(undated)).reversers.any():
        return undated
    notes, known = [], ~np.isnan(panel.values(exposure))
    if unsure := int((design.paths.changes & (design.paths.switch == panel.n_periods)).sum()):
        text = "Units that adopt during a gap in their rows are dated to their first treated row"
        notes.append(Note(Kind.METHOD, text, unsure))
    if not known.all():
        notes.append(Note(Kind.LEFT_OUT, "Rows left out for lacking a value of the treatment", int((~known).sum())))
    dates = pd.Series(panel.times).reindex(first.clip(0)).to_numpy()
    dated = panel._derived(
        has_treatment=True, dose=None, adoption=first, adoption_dates=dates, ledger=(*panel.ledger, *notes)
    ).keep(known)
    empty = dated.by_period.counts == 0
    return dated.without_periods(empty) if known.any() and empty.any() else dated


@dataclass(frozen=True, eq=False)
class Spells:
    """Event time by cell of unit and period, counted afresh each time that the treatment turns on.

    `since` counts a treated row's periods from the switch, and is -1 where the switch is not seen, or a gap follows
    it. `until` counts an untreated row's periods to its unit's next treated row, and is 0 where there is none.
    """

    cells: Array
    since: Array
    until: Array

    @classmethod
    def of(cls, panel: Panel, exposure: str) -> Self:
        """From every row that has a treatment, whether or not it has an outcome."""
        dose, cells = panel.values(exposure), pair_codes(panel.unit_code, panel.time_code, panel.n_periods)
        rows = np.flatnonzero(~np.isnan(dose))
        rows = rows[np.argsort(cells[rows])]
        unit, time, on, place = panel.unit_code[rows], panel.time_code[rows], dose[rows] == 1, np.arange(len(rows))
        follows = np.append(False, (np.diff(unit) == 0) & (np.diff(time) == 1))
        begins = np.maximum.accumulate(np.where(follows & (on == np.roll(on, 1)), 0, place))
        since = np.where(on & follows[begins], time - time[begins], -1)
        following = np.minimum.accumulate(np.where(on, place, len(rows) - 1)[::-1])[::-1]
        until = np.where(on[following] & (unit[following] == unit), time[following] - time, 0)
        return cls(cells[rows], since, until)

    def at(self, panel: Panel) -> tuple[Array, Array]:
        """`since` and `until` for some of those rows."""
        places = np.searchsorted(self.cells, pair_codes(panel.unit_code, panel.time_code, panel.n_periods))
        return self.since[places], self.until[places]


def horizon_cells(since: Array, units: Array, ledger: Ledger) -> Block:
    """The groups of treated rows within which the variance takes the effect to be the same.

    Switches rarely share a date, and a row that is alone in its group would add nothing to the variance. So the groups
    are horizons, and those that too few units reach are pooled.
    """
    codes = since + 1
    reach = np.bincount(np.unique(np.column_stack([codes, units]), axis=0)[:, 0])
    codes = np.where(reach[codes] < CLUSTERS_PER_TERM, 0, codes)
    if not codes.any():
        ledger.doubt_errors(
            f"Fewer than {CLUSTERS_PER_TERM} units are seen to turn the treatment on, so standard errors are "
            "unreliable."
        )
    elif len(thin := np.flatnonzero((reach[1:] > 0) & (reach[1:] < CLUSTERS_PER_TERM))):
        ledger.doubt_errors(
            f"Fewer than {CLUSTERS_PER_TERM} units reach these event times, so their standard errors are unreliable: "
            f"{listed(map(str, thin))}."
        )
    return Block(codes, len(reach))
