"""The figure of intervals under ever looser bounds on the gap in trends."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses.core.level import level_text
from analyses.core.results.data import Estimation
from analyses.render.cells import number
from analyses.render.figures import BLUE, GREY, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 7  # more labels would touch in a half-width panel


def draw_bounds(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    """The usual interval stands apart on the left, and a dashed line marks the breakdown value."""
    terms, bounded = rows.set_index("term"), rows.dropna(subset="bound").sort_values("bound")
    usual, limit = terms.loc["att"], float(terms.estimate["breakdown"])
    first, last = float(bounded.bound.iloc[0]), float(bounded.bound.iloc[-1])
    # A breakdown value far beyond the bounds would squeeze them into a corner.
    drawn = 0 < limit <= 2 * last
    left, right = (min(first, limit), max(last, limit)) if drawn else (first, last)
    gap = (right - left or right or 1) / 4

    ax.axhline(0, color=GREY, lw=0.7)
    ax.vlines(left - gap, usual.ci_low, usual.ci_high, color=GREY, lw=2)
    ax.plot(left - gap, usual.estimate, "o", color=GREY, label="if trends are parallel")
    ax.fill_between(bounded.bound, bounded.ci_low, bounded.ci_high, color=BLUE, alpha=0.1, lw=0)
    ax.vlines(bounded.bound, bounded.ci_low, bounded.ci_high, color=BLUE, lw=2, label="if they differ within the bound")
    if drawn:
        ax.axvline(limit, color=ORANGE, lw=0.9, ls="--")
    ax.annotate(
        f"breakdown at {number(limit) if limit else 0}", (1, 1), (0, 4), "axes fraction", "offset points",
        ha="right", color=ORANGE, fontsize=8,
    )  # fmt: skip

    ticks = np.unique(bounded.bound)
    if len(ticks) > _MOST_TICKS or np.diff(ticks).min(initial=np.inf) < gap / 2:
        ticks = np.linspace(first, last, 5 if last - first >= 2 * gap else 1)
    ax.set_xticks([left - gap, *ticks], ["parallel", *(f"{tick:.3g}" for tick in ticks)])
    ax.set(
        xlabel=result.display.axis,
        ylabel=f"effect, {level_text(result.level)} interval",
        xlim=(left - 1.5 * gap, right + gap / 2),
    )
    ax.legend()
