"""When and how each unit's treatment first changes, by de Chaisemartin and D'Haultfoeuille's conventions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analyses.core.arrays import Array
from analyses.panel import Panel


@dataclass(frozen=True, eq=False)
class Paths:
    """One value a unit. Times are positions among the panel's periods, and `n_periods` stands for never.

    A unit has the treatment `baseline` from `first_known` to `last_unchanged`. It is first seen with another,
    `switched_to`, at `first_change`, and from `crossing` on it has been both above and below its baseline.
    `group` numbers the baselines.
    """

    baseline: Array
    group: Array
    first_known: Array
    last_unchanged: Array
    first_change: Array
    switched_to: Array
    crossing: Array
    n_periods: int

    @classmethod
    def of(cls, panel: Panel, dose: Array) -> Self:
        """From every row that has a treatment, whether or not it has an outcome."""
        unit, time, never = panel.unit_code, panel.time_code, panel.n_periods

        def first(rows: Array) -> Array:
            found = np.full(panel.n_units, never)
            np.minimum.at(found, unit[rows], time[rows])
            return found

        def dose_at(times: Array) -> Array:
            found, rows = np.full(panel.n_units, np.nan), np.flatnonzero(time == times[unit])
            found[unit[rows]] = dose[rows]
            return found

        known = ~np.isnan(dose)
        first_known = first(known)
        baseline = dose_at(first_known)
        moved = dose - baseline[unit]
        rise, fall = first(moved > 0), first(moved < 0)
        change, last_unchanged = np.minimum(rise, fall), np.full(panel.n_units, -1)
        rows = known & (time < change[unit])
        np.maximum.at(last_unchanged, unit[rows], time[rows])
        group = np.unique(baseline, return_inverse=True)[1]
        return cls(baseline, group, first_known, last_unchanged, change, dose_at(change), np.maximum(rise, fall), never)

    @property
    def changes(self) -> Array:
        return np.asarray(self.first_change < self.n_periods)

    @property
    def switch(self) -> Array:
        """The first change, where its date is known. A unit whose treatment changes in a gap is only a control."""
        return np.where(self.last_unchanged == self.first_change - 1, self.first_change, self.n_periods)

    def matched(self, only_never: bool) -> Array:
        """Marks the switchers that some unit with the same baseline outlasts."""
        switch, latest = self.switch, np.full(self.group.max() + 1, -1)
        eligible = switch == self.n_periods if only_never else slice(None)
        np.maximum.at(latest, self.group[eligible], self.last_unchanged[eligible])
        return np.asarray(latest[self.group] >= switch)
