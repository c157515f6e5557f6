"""Figures of the data themselves: who is treated when, raw means, and differences between arms."""

import re
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.results.data import Estimation, rows_of
from analyses.render import arrange
from analyses.render.figures import BLUE, GREY, series_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNTREATED, _TREATED, _MISSING = "#BCD7EA", "#003A5C", "#FFFFFF"  # far apart in grey too
_SLOT, _THINNEST, _GAP = 0.075, 0.015, 0.02  # shares of the units: for a label, a visible block, and between blocks
_MOST_TICKS = 8
_STEPS = (1, 2, 5, 10, 20, 25, 50, 100)
_MOST_MARKERS = 25  # on a line: more would hide it
_LARGE_DIFFERENCE = 0.25  # Imbens and Rubin's (2015) rule of thumb
_DATED = re.compile(r"\d{4}(-\d\d|-?Q\d).*")


def label_periods(ax: "Axes", periods: Sequence[str]) -> None:
    """Period k is at k, under the panel's own name for it. Ticks fall on round numbers or on the starts of years."""
    places = np.arange(len(periods))
    counts, names = places, periods
    if all(period.lstrip("-").isdigit() for period in periods):
        counts = np.array(periods, np.int64)
    elif all(map(_DATED.fullmatch, periods)) and int(periods[-1][:4]) - int(periods[0][:4]) >= 3:
        years = np.array([period[:4] for period in periods], int)
        places = np.flatnonzero(np.diff(years)) + 1
        counts, names = years[places], [period[:4] for period in periods]
    ticks = places[:: -(-len(places) // _MOST_TICKS)]
    for step in _STEPS:
        round_ones = places[counts % step == 0]
        if 3 <= len(round_ones) <= _MOST_TICKS:
            ticks = round_ones
            break
    ax.set_xticks(ticks, [names[at] for at in ticks])
    ax.set_xlim(-0.5, len(periods) - 0.5)


def draw_timing(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    """A block for each group, as tall as its share of the units unless it could not then be seen."""
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm
    from matplotlib.patches import Rectangle
    from matplotlib.ticker import NullLocator

    picture = result.extras["picture"].drop(columns=["outcome", "unit"]).set_index("group")
    sizes = rows.set_index("term").estimate[picture.index.unique()]
    keys = _keys(picture.to_numpy(float), is_dose="mean_dose" in rows)
    colours = LinearSegmentedColormap.from_list("", [_UNTREATED, _TREATED]).with_extremes(bad=_MISSING)
    # Doses are often skewed, and a square root keeps the small ones apart.
    scale, width = PowerNorm(0.5, min(keys.values()), max(keys.values())), picture.shape[1]
    heights = np.maximum(sizes.to_numpy() / sizes.sum(), _THINNEST)
    slots = np.maximum(heights + _GAP, _SLOT)
    middles = np.cumsum(slots) - slots / 2
    for name, middle, height in zip(sizes.index, middles, heights, strict=True):
        extent = (-0.5, width - 0.5, middle + height / 2, middle - height / 2)
        ax.imshow(
            picture.loc[[name]].to_numpy(float), colours, scale, aspect="auto", interpolation="none", extent=extent
        )
        ax.add_patch(Rectangle((-0.5, extent[3]), width, height, fill=False, ec=GREY, lw=0.4, clip_on=False))
    swatches: dict[str, Any] = {name: colours(scale(value)) for name, value in keys.items()}
    if picture.isna().any(axis=None):
        swatches["missing"] = _MISSING
    for name, colour in swatches.items():
        ax.plot([], [], "s", ms=8, mfc=colour, mec=GREY, mew=0.4, label=name)
    # As major ticks these would be taken for rows of estimates, and the panel made as short as its labels allow.
    ax.yaxis.set_major_locator(NullLocator())
    ax.set_yticks(middles, [f"{name} (n = {size:,.0f})" for name, size in sizes.items()], minor=True)
    ax.tick_params(axis="y", which="minor", length=0)
    ax.spines[["left", "bottom"]].set_visible(False)
    label_periods(ax, list(picture.columns))
    ax.set(xlabel=result.display.axis, ylim=(slots.sum(), 0))
    ax.legend()


def _keys(cells: Array, is_dose: bool) -> dict[str, float]:
    """The legend's values. The top hundredth of doses share a shade, so that a few do not wash out the rest."""
    doses = cells[~np.isnan(cells)]
    if not is_dose or not len(doses):
        return {"untreated": 0, "treated": 1}
    low = doses.min()
    high = np.quantile(doses[doses > low], 0.99, method="higher") if doses.max() > low else low
    middle = doses[np.abs(doses - low - (high - low) / 4).argmin()]
    keys = {f"dose {value:.3g}": value for value in (low, middle) if value < high}
    return keys | {f"dose {high:.3g}" + (" or more" if doses.max() > high else ""): high}


def draw_trends(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    """A line breaks where its group has no observation."""
    lines = rows_of(result.extras["lines"], rows.outcome.iloc[0])
    starts = lines.period[lines.first_treated]
    is_shared = len(starts) > 1 and starts.nunique() == 1
    for (name, line), (colour, marker, dashes) in zip(lines.groupby("group", sort=False), cycle(series_styles())):
        means = line.estimate.to_numpy()
        known = np.pad(~np.isnan(means), 1)
        marked = (np.arange(len(means)) % -(-len(means) // _MOST_MARKERS) == 0) | ~(known[:-2] | known[2:])
        colour, dashes = ("black", "-") if name == "Never treated" else (colour, dashes)
        label = f"{name} (n = {line.group_size.iloc[0]:,})"
        ax.plot(means, color=colour, marker=marker, ms=3, ls=dashes, lw=1, markevery=marked.tolist(), label=label)
        for start in np.flatnonzero(line.first_treated):
            ax.axvline(start - 0.5, color=GREY, lw=0.6, ls=":")
            if not is_shared:
                ax.plot(start - 0.5, 1, marker=marker, color=colour, transform=ax.get_xaxis_transform(), clip_on=False)
    if lines.first_treated.any():
        ax.plot(
            [],
            [],
            color=GREY,
            lw=0.8,
            ls=":",
            label="treatment starts" if is_shared else "a group's first treatment",
        )
    label_periods(ax, list(lines.period.unique()))
    ax.set(xlabel=result.display.axis, ylabel="weighted mean" if result.settings.get("weights") else "mean")
    ax.legend()


def draw_differences(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    height = np.arange(len(rows))[::-1]
    ax.axvspan(-_LARGE_DIFFERENCE, _LARGE_DIFFERENCE, color=GREY, alpha=0.12, lw=0, label=f"within {_LARGE_DIFFERENCE}")
    ax.axvline(0, color=GREY, lw=0.7)
    ax.hlines(height, 0, rows.normalised.fillna(0), color=GREY, lw=0.5, ls=":")
    ax.plot(rows.normalised, height, "o", color=BLUE)
    for place in height[rows.normalised.isna()]:
        ax.annotate("not defined", (0, place), (5, -2), textcoords="offset points", color=GREY, fontsize=7)
    ax.set_yticks(height, [arrange.folded(label, arrange.ROW_LABEL) for label in rows.label])
    ax.set(xlabel=result.display.axis, ylim=(-0.6, len(rows) - 0.4))
    ax.legend()
