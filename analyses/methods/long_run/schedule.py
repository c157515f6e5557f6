"""Where the real study and its placebos lie in the panel's periods."""

from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array

# Three studies end to end leave the standard error five or six degrees of freedom. With fewer, the interval would rest
# on the assumed shape of the noise more than on the placebos.
FEWEST_STUDIES = 3
# Three years of trading days. One calm year alone understates the next one's noise, and older years narrow nothing.
RECENT_PERIODS = 750
# A quarter of trading days. The longer the horizon, the less credible it is that the gap would have stayed put.
LONGEST_DEFAULT_HORIZON = 60


@dataclass(frozen=True)
class Schedule:
    """`begin`, `first` and `last` are the positions at which the history begins, and of the first and last adoption."""

    begin: int
    first: int
    last: int
    baseline: int
    horizon: int

    @property
    def length(self) -> int:
        """The periods that one study takes, from the start of its baseline to the end of the last cohort's horizon."""
        return self.baseline + self.last - self.first + self.horizon

    @property
    def history(self) -> int:
        return self.first - self.begin

    @property
    def history_needed(self) -> int:
        return FEWEST_STUDIES * self.length

    @property
    def longest_horizon(self) -> int:
        """The most that the history allows, which is below 1 if it allows none."""
        return self.history // FEWEST_STUDIES - (self.length - self.horizon)

    @property
    def periods(self) -> Array:
        """The positions that the placebos and the real study read."""
        used = min(self.history, max(RECENT_PERIODS, self.history_needed))
        return np.arange(self.first - used, self.last + self.horizon)

    @property
    def placebos(self) -> int:
        """How many studies fit in `periods`, one period apart, and end before the first adoption."""
        return self.first - int(self.periods[0]) - self.length + 1

    @property
    def fewest_placebos(self) -> int:
        """Gaps may spoil some of the placebos, but those left must fill two studies' periods."""
        return self.length + 1

    def edges(self, width: int) -> Array:
        """The periods since adoption at which steps of this width begin, then the horizon."""
        return np.append(np.arange(0, self.horizon, width), self.horizon)
