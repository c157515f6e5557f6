"""The steps of an event study, and the rows that can be placed on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analyses.core.design.dates import anticipated
from analyses.core.sample import Sample
from analyses.errors import InputError


@dataclass(frozen=True)
class Clock:
    """`first` and `last` are the end steps, each `width` periods long, and `reference` is the omitted one."""

    first: int
    last: int
    width: int
    anticipation: int
    reference: int

    @classmethod
    def of(cls, window: int | tuple[int, int], width: int, anticipation: int, reference: float) -> Self:
        if not float(reference).is_integer():
            raise InputError(f"reference is {reference:g}; it must be a whole number of steps.")
        reference = int(reference)
        ends, clear = np.atleast_1d(window).tolist(), _last_clear(anticipation, width)
        first, last = -ends[0] if len(ends) == 1 else ends[0], ends[-1]
        if len(ends) > 2 or first > clear or last < 0:
            raise InputError(
                f"window is {', '.join(map(str, ends))}; it must be {-clear} or more, or else a first step of "
                f"{clear} or less and a last of 0 or more."
            )
        if clear < reference < -1:
            raise InputError(f"reference is {reference}, which anticipation may affect. Use {clear} or less.")
        if not first <= reference <= last:
            raise InputError(f"reference is {reference}, outside the steps {first} to {last}. Widen the window.")
        return cls(first, last, width, anticipation, clear if reference == -1 else reference)

    @property
    def last_clear(self) -> int:
        """The last step before adoption or anticipation."""
        return _last_clear(self.anticipation, self.width)


def _last_clear(anticipation: int, width: int) -> int:
    return -1 + -anticipation // width


def dated(sample: Sample, anticipation: int, keep_always_treated: bool) -> Sample:
    """Only the rows whose event time is known, or that are clear of any adoption."""
    panel = sample.panel
    undated = (panel.adoption < 0) & (panel.by_unit.counts > 0)
    if undated.any() and not keep_always_treated:
        sample.ledger.count("Units left out because they are treated from a date before the sample", undated.sum())
        sample.ledger.lose(panel, undated, "they have no untreated period in the sample")
        sample = sample.keep(~undated[panel.unit_code], None, "")
    if anticipation:
        panel = sample.panel
        clear_until = np.where(panel.never_treated, anticipated(panel, anticipation) - anticipation, panel.n_periods)
        what = "Rows left out as anticipating an adoption after the sample"
        sample = sample.keep(panel.time_code < clear_until[panel.unit_code], what, "")
    return sample
