"""The window of event time, for estimators that follow each adoption over the same span."""

import numpy as np

from analyses.core.arrays import Array
from analyses.errors import InputError
from analyses.panel import Panel

USUAL_REACH = 5  # periods on each side, as most published figures show
DAILY_REACH = 20  # about a month of trading days
KEPT_SHARE = 0.75  # of the adoptions, on each side, so that over half of them have the whole window


def given_window(window: int | tuple[int, int] | None, anticipation: int) -> tuple[int, int] | None:
    """The first and last event time, from those two or from the periods on each side.

    >>> given_window(3, 0), given_window((-2, 5), 0)
    ((-3, 3), (-2, 5))
    """
    if window is None:
        return None
    ends, base = np.atleast_1d(window).tolist(), -1 - anticipation
    if len(ends) in (1, 2):
        first, last = -ends[0] if len(ends) == 1 else ends[0], ends[-1]
        if first <= base and last >= 0:
            return first, last
    raise InputError(
        f"window is {', '.join(map(str, ends))}; it must be {-base} or more, or else a first event time of {base} or "
        "less and a last of 0 or more."
    )


def usual_window(panel: Panel, earliest: Array, latest: Array, anticipation: int, *, balanced: bool) -> tuple[int, int]:
    """The widest window that most adoptions have, from the `earliest` and `latest` event time open to each.

    Unless it must be `balanced`, a further lead costs no adoption, so it is enough that some have it.
    """
    reach = DAILY_REACH if panel.is_daily else USUAL_REACH
    last = min(_reached_by(latest, KEPT_SHARE), reach)
    leads = _reached_by(-earliest[latest >= last], KEPT_SHARE) if balanced else _reached_by(-earliest, 1 - KEPT_SHARE)
    return -min(leads, reach + anticipation), last


def _reached_by(lengths: Array, share: float) -> int:
    return int(np.sort(lengths)[int(len(lengths) * (1 - share))])
