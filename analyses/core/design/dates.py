"""Event time, and how long controls last, where units have adoption dates."""

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.notes import counted
from analyses.core.timing.adoption import FAR_AHEAD, periods_past_the_end
from analyses.core.timing.calendar import TRADING_WEEK, days_apart, stray_periods
from analyses.core.timing.steps import steps_of
from analyses.panel import Panel

FEWEST_CONTROLS = 5  # below this, the controls' own noise cannot be estimated
_MONTH = 30.44  # days, on average


def controls_until(adoption: Array) -> int:
    """The position at which controls run out: the last adoption, or the end of the sample.

    A handful of units that outlast a large cohort cannot carry the rest of the sample alone.
    """
    starts, sizes = np.unique(adoption[adoption > 0], return_counts=True)
    handful = len(starts) > 2 and sizes[-1] < FEWEST_CONTROLS and sizes[-2] >= 2 * FEWEST_CONTROLS
    return int(starts[-2 if handful else -1]) if len(starts) else 0


def event_clock(panel: Panel) -> Array:
    """For each position, and the one past the end, how many periods come before it that are not strays."""
    return np.append(0, np.cumsum(~stray_periods(panel.by_period.counts)))


def clean_horizon(panel: Panel) -> int:
    """For how many periods the first cohort can be compared with untreated units."""
    clock = event_clock(panel)
    return int(clock[controls_until(panel.adoption)] - clock[panel.cohorts[0]]) if len(panel.cohorts) else 0


def periods_text(panel: Panel, count: int) -> str:
    return counted(count, panel.period_noun)


def span_text(panel: Panel, first: int, last: int) -> str:
    """Such as "from 2005 to 2010", or "in 2005 alone"."""
    start, end = panel.period_name(first), panel.period_name(last)
    return f"in {start} alone" if first == last else f"from {start} to {end}"


def bin_width(panel: Panel, width: int | None) -> tuple[int, str]:
    """How many periods make one step of event time, and the name of the steps."""
    width = width or (TRADING_WEEK if panel.is_daily else 1)
    if width == 1:
        return 1, f"{panel.period_noun}s"
    weekly = panel.is_daily and width == (TRADING_WEEK if (panel.times.day_of_week < 5).mean() > 0.95 else 7)
    return width, "weeks" if weekly else f"bins of {periods_text(panel, width)}"


def periods_before_the_start(panel: Panel) -> Array:
    """How many periods before the first each unit adopts, at the panel's usual spacing; -1 without such a date."""
    periods, dates, found = panel.times.to_numpy(), panel.adoption_dates, np.full(panel.n_units, -1)
    early = (panel.adoption < 0) & (dates < periods[0])
    if not isinstance(panel.times, pd.DatetimeIndex):
        starts, which = np.unique(dates[early], return_inverse=True)
        # Periods may be codes, as when 201912 comes just before 202001.
        gaps = [np.diff(steps_of(pd.Index(np.append(start, periods))).ticks) for start in starts]
        steps = np.array([gap[0] // np.median(gap[1:]) for gap in gaps])[which]
    elif panel.is_daily and (panel.times.day_of_week < 5).all():
        steps = np.busday_count(dates[early].astype("M8[D]"), periods[0].astype("M8[D]"))
    elif months := round(days_apart(panel.times) / _MONTH):
        apart = (periods[0].astype("M8[M]") - dates[early].astype("M8[M]")).astype(int)
        past_its_day = (pd.DatetimeIndex(dates[early]).day > panel.times[0].day) & (not panel.times[0].is_month_end)
        steps = (apart - past_its_day) // months
    else:
        steps = (periods[0] - dates[early]) // np.median(np.diff(periods))
    # As within the sample, a unit that adopts between two periods starts in the later one.
    found[early] = np.minimum(steps, FAR_AHEAD)
    return found


def anticipated(panel: Panel, anticipation: int) -> Array:
    """Each unit's adoption, placed beyond the sample's end for those that may anticipate it within."""
    if not anticipation:
        return panel.adoption
    ahead = periods_past_the_end(panel.adoption_dates, panel.times)
    late = np.where(ahead <= anticipation, panel.n_periods - 1 + ahead, FAR_AHEAD)
    return np.where(panel.never_treated, late, panel.adoption)
