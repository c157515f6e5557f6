"""Which units turn the treatment on in each period, and which are clean controls for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analyses.core.arrays import Array
from analyses.core.sample import Rollout
from analyses.panel import Panel

_FOR_GOOD = 2**30  # periods: longer than any panel, and safe to add to in 32 bits


@dataclass(frozen=True, eq=False)
class Switches:
    """Matrices of periods by units. `starts` marks where treatment turns on, and `steady` the possible controls.

    `ahead` counts the periods until a unit's next change, less anticipation. `behind` counts the earlier periods in
    which any past effect had settled, and is None where no unit that is compared has such a past.
    """

    starts: Array
    steady: Array
    ahead: Array
    behind: Array | None
    anticipation: int

    @classmethod
    def of_rollout(cls, rollout: Rollout, whole: Panel, only_never: bool) -> Self:
        """An adoption is followed to its unit's last row in the `whole` panel, which ends at any reversal."""
        panel, adoption = rollout.sample.panel, rollout.adoption
        until = np.minimum(adoption, _FOR_GOOD).astype(np.int32) - np.arange(rollout.stop, dtype=np.int32)[:, None]
        starts, steady = until == 0, until > 0
        if only_never:
            steady &= panel.never_treated if rollout.stop == panel.n_periods else adoption >= rollout.stop
        until -= rollout.anticipation
        last, units = np.zeros(panel.n_units, whole.time_code.dtype), np.flatnonzero(starts.any(axis=0))
        np.maximum.at(last, whole.unit_code, whole.time_code)
        until[adoption[units], units] = last[units] + 1 - adoption[units]
        return cls(starts, steady, until, None, rollout.anticipation)

    @classmethod
    def of_treatment(cls, treatment: Array, settle: int, anticipation: int, only_never: bool) -> Self:
        """From a matrix of 0, 1 and NaN. A change that falls in a gap may have come in any period of it.

        A unit that is treated when first seen counts as having changed then.
        """
        known, time = ~np.isnan(treatment), np.arange(len(treatment), dtype=np.int32)[:, None]
        before, after = _carried(treatment), _carried(treatment[::-1])[::-1]
        previous = np.vstack([np.full(treatment.shape[1], np.nan), before[:-1]])
        moved = np.where(np.isnan(previous), treatment == 1, previous != after)
        starts = np.zeros_like(known)
        starts[1:] = (treatment[1:] == 1) & (treatment[:-1] == 0)
        steady = ~moved & ~np.isnan(previous)
        if only_never:
            steady &= ~(treatment == 1).any(axis=0)
        last, following = np.full(known.shape, -_FOR_GOOD, np.int32), np.full(known.shape, _FOR_GOOD, np.int32)
        last[1:] = np.maximum.accumulate(np.where(moved, time, -_FOR_GOOD), axis=0)[:-1]
        following[:-1] = np.minimum.accumulate(np.where(moved, time, _FOR_GOOD)[::-1], axis=0)[::-1][1:]
        settled = time - last - min(settle, len(treatment))
        return cls(starts, steady, following - time - anticipation, settled, anticipation)

    def clean(self, dates: slice | Array, step: int) -> Array:
        """Marks the units that no other change of treatment reaches, between the base period and this event time."""
        clean = self.ahead[dates] > max(step, 0)
        if self.behind is not None:
            clean &= self.behind[dates] >= max(1 + self.anticipation, -step)
        return np.asarray(clean)

    def reach(self) -> tuple[Array, Array]:
        """For each switch that has a clean control, the earliest and latest event time that the design allows."""
        dates = np.flatnonzero(self.starts.any(axis=1))
        dates = dates[dates > self.anticipation]
        clean = self.clean(dates, 0)
        controls = self.steady[dates] & clean
        switches = self.starts[dates] & clean & controls.any(axis=1, keepdims=True)

        def shortest(periods: Array, limit: Array) -> Array:
            best = np.where(controls, periods, 0).max(axis=1)
            return np.asarray(np.minimum(periods, np.minimum(best, limit)[:, None])[switches])

        behind = np.full(clean.shape, _FOR_GOOD) if self.behind is None else self.behind[dates]
        return -shortest(behind, dates), shortest(self.ahead[dates], len(self.starts) - dates) - 1


def _carried(values: Array) -> Array:
    """Each unit's latest known value."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, latest, axis=0)
