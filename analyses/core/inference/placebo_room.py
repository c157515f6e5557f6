"""How many placebo rollouts, and how long, the periods before a real one have room for."""

import numpy as np

from analyses.core.arrays import Array, evenly
from analyses.core.design.dates import periods_text
from analyses.core.sample import Sample

FEWEST_VALUES = 10  # fewer say too little of a unit's level and variance
FEWEST_PERIODS = 35  # 10 values to learn from, then room for 20 placebo dates and their horizon
CALIBRATION_SPAN = 180  # the periods that placebo dates are drawn from; older ones say little of the noise now
MOST_DATES = 60  # neighbouring dates overlap, so more would add time and little information
FEWEST_DATES = 20  # a root mean square of fewer is too noisy to scale a standard error
DEGREES_OF_FREEDOM = 30  # the widening is itself estimated, from at most 60 dates that overlap
_SPANS_PER_HORIZON = 5  # placebo rollouts that must fit end to end, so that some are independent


def false_horizon(before: int, horizon: int) -> int:
    """How long a placebo rollout can last, if several are to fit apart in the periods `before` the real one."""
    return min(horizon, (min(before - FEWEST_VALUES, CALIBRATION_SPAN + horizon)) // _SPANS_PER_HORIZON)


def placebo_starts(earliest: int, latest: int) -> Array:
    """The periods at which placebo rollouts begin, evenly spread over the most recent of those allowed."""
    return evenly(np.arange(max(earliest, latest - CALIBRATION_SPAN + 1), latest + 1), MOST_DATES)


def warn_of_short_placebos(sample: Sample, short: int, length: int) -> None:
    sample.ledger.warn(
        f"The history has room only for placebo rollouts of {periods_text(sample.panel, short)}, against the real "
        f"one's {length:,}. Shocks that a cohort shares for longer than that are not in the standard errors."
    )
