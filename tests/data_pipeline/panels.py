"""A panel of eight periods, in which one unit adopts in the fourth, one in the sixth and one never."""

import numpy as np
import pandas as pd

from data_pipeline.reading.periods import timeline

ORDER = [5, 0, 7, 3, 1, 6, 2, 4]  # rows are not sorted, so that no reader gets the order for free
RIGHT = (ORDER * 3, [3] * 8 + [5] * 8 + [None] * 8)


def panel(periods, cohorts=None, never=None):
    """`cohorts` spells the same eight periods in another way."""
    periods = list(periods)
    cohorts = periods if cohorts is None else list(cohorts)
    starts = [cohorts[3]] * 8 + [cohorts[5]] * 8 + [never] * 8
    return pd.DataFrame(
        {"u": np.repeat(["a", "b", "c"], 8), "t": [periods[k] for k in ORDER] * 3, "g": starts, "y": np.arange(24) / 4}
    )


def positions(frame, **settings):
    """Each row's period and first treated period, as an estimator would number them."""
    line = timeline(frame["t"], frame["g"], **settings)
    first = np.searchsorted(line.times.to_numpy(), line.cohorts)
    starts = [None if pd.isna(line.cohorts[code]) else int(first[code]) for code in line.cohort_code]
    return line.time_code.tolist(), starts
