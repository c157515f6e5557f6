"""Arrange drawn panels on a figure, with room for their rows, titles and legend."""

from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

from analyses.render.cells import one_line
from analyses.render.plain import width, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.text import Text

ROW_LABEL = 28  # characters on a line, which leaves most of the width to the estimates
MOST_LINES = 4  # of a label, so that one long name does not stretch every row
_OVERHANG = 8  # characters by which an axis's label may be longer than a title, as its type is smaller
MOST_IN_TWO_COLUMNS = 8  # panels: four rows of them fill a page
_WIDTH, _ALONE, _PANEL, _FEW_ROWS, _TALLEST = 7.5, 3.6, 2.15, 1.5, 100.0  # inches, to suit a page
_LINE, _MARGINS, _CHARACTER = 0.14, 0.85, 0.08  # inches for a line of text, the title and axis, and a letter
_LEGEND_KEY, _LEGEND_CHARACTER = 0.55, 0.06  # inches for an entry's marker and spacing, and for a letter
_PLAIN = (1e-4, 1e9)  # beyond these sizes, an exponent is easier to read than the zeros
_TICK_GAP = 0.08  # inches: any closer, and two numbers read as one


def folded(text: str, room: int) -> str:
    """Text on a few short lines. What is longer still loses its middle, since names often differ at their ends."""
    lines = wrapped(one_line(text), room)
    return "\n".join(lines if len(lines) <= MOST_LINES else [*lines[: MOST_LINES - 2], "\u2026", lines[-1]])


def height_needed(ax: "Axes") -> float:
    """The inches in which no row's label touches the next."""
    labels = _row_labels(ax)
    lines = max((label.count("\n") + 1 for label in labels), default=0)
    return min(_MARGINS + len(labels) * (0.04 + _LINE * lines), _TALLEST)


def _row_labels(ax: "Axes") -> tuple[str, ...]:
    from matplotlib.ticker import FixedLocator

    named = isinstance(ax.yaxis.get_major_locator(), FixedLocator)
    return tuple(label.get_text() for label in ax.get_yticklabels()) if named else ()


def in_grid(figure: "Figure") -> None:
    """Two columns, or three for many panels. Row labels that all panels share are printed once, on the left."""
    axes = figure.axes
    labels = {_row_labels(ax) for ax in axes}
    shared = len(labels) == 1
    columns = min(len(axes), 3 if shared and len(axes) > MOST_IN_TWO_COLUMNS else 2)
    rows = [axes[start : start + columns] for start in range(0, len(axes), columns)]
    longest = max((width(line) for of_axes in labels for label in of_axes for line in label.split("\n")), default=0)
    gutter = 0.9 * _CHARACTER * longest / (columns if shared else 1) if longest else 0.6
    room = max(int((_WIDTH / columns - gutter - 0.15) / _CHARACTER), 12)
    titles = {ax: folded(ax.get_title("left"), room) for ax in axes}
    for ax in axes:
        ax.set_xlabel(folded(ax.get_xlabel(), room + _OVERHANG))
    breaks = {ax: (titles[ax] + ax.get_xlabel()).count("\n") for ax in axes}
    # Panels of labelled rows need only the room that those take.
    panel, alone = (_FEW_ROWS, _FEW_ROWS) if all(labels) else (_PANEL, _ALONE)
    heights = [max(panel, *map(height_needed, row)) + _LINE * max(breaks[ax] for ax in row) for row in rows]
    figure.set_size_inches(_WIDTH, min(max(sum(heights) + 0.3, alone), _TALLEST))
    grid = figure.add_gridspec(len(rows), columns, height_ratios=[height - _MARGINS for height in heights])
    for at, ax in enumerate(axes):
        ax.set_subplotspec(grid[at])
        if shared and longest and at % columns:
            ax.tick_params(labelleft=False)
        if longest and len(axes) <= 2:
            ax.locator_params(axis="x", nbins=8 // len(axes))
        if columns == 3 and not longest:
            ax.locator_params(axis="x", nbins=4)
        _fix_ticks(ax)
        # The title clears any power of ten that heads the vertical axis.
        ax.set_title(titles[ax], loc="left", pad=14 if ax.yaxis.get_major_formatter().get_offset() else None)
    share_legend(figure)


def _fix_ticks(ax: "Axes") -> None:
    """Choose the ticks once, and make none beyond the limits. Ticks are most of the cost of a figure."""
    from matplotlib.ticker import FixedLocator, MaxNLocator

    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_locator(), MaxNLocator):
            low, high = sorted(axis.get_view_interval())
            slack = 1e-9 * (high - low)
            ticks = [tick for tick in axis.get_majorticklocs() if low - slack <= tick <= high + slack]
            axis.set_major_locator(FixedLocator(ticks))
            axis.get_major_formatter().set_locs(ticks)


def share_legend(figure: "Figure") -> None:
    legends = [legend for axes in figure.axes if (legend := axes.get_legend())]
    if len({tuple(text.get_text() for text in legend.get_texts()) for legend in legends}) == 1:
        handles, labels = legends[0].axes.get_legend_handles_labels()
        for legend in legends:
            legend.remove()
        fitting = int(figure.get_figwidth() / (_LEGEND_KEY + _LEGEND_CHARACTER * max(map(width, labels), default=0)))
        figure.legend(handles, labels, loc="outside lower center", ncols=max(min(len(labels), fitting, 4), 1))


def lay_out(figure: "Figure", prepare: Callable[["Axes"], None] = lambda _: None) -> None:
    """Only once the panels have their sizes is it known which tick labels would touch."""
    for ax in figure.axes:
        spell_out(ax)
        prepare(ax)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        if turned := [ax for ax in figure.axes if part_ticks(ax)]:
            for ax in turned:
                prepare(ax)
            engine.execute(figure)


def spell_out(ax: "Axes") -> None:
    """Write horizontal ticks in full, since a power of ten beneath them would run into the axis's label."""
    from matplotlib.ticker import ScalarFormatter

    formatter = ax.xaxis.get_major_formatter()
    if isinstance(formatter, ScalarFormatter):
        low, high = sorted(ax.get_xlim())
        formatter.set_scientific(False)
        if not _PLAIN[0] < max(-low, high) < _PLAIN[1]:
            noise = 1e-9 * (high - low)
            ax.xaxis.set_major_formatter(lambda x, _: formatter.fix_minus(f"{x if abs(x) > noise else 0:.10g}"))


def part_ticks(ax: "Axes") -> bool:
    """Keep every second tick, or third and so on, until labels are apart. Say whether they had to be turned instead."""
    if not _row_labels(ax):
        _thinned(ax.yaxis, 1)
    if _thinned(ax.xaxis, 0):
        return False
    ax.tick_params(axis="x", labelrotation=90)
    _thinned(ax.xaxis, 0)
    return True


def _shown(axis: "Axis") -> dict[float, "Text"]:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    labels = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    return {tick: label for tick, label in labels if low - slack <= tick <= high + slack and label.get_text()}


def _thinned(axis: "Axis", along: int) -> bool:
    """Whether two or more labels, or all that there are, now stand apart. A numeric axis keeps its zero if it can."""
    from matplotlib.ticker import FixedLocator, ScalarFormatter

    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    boxes = {tick: label.get_window_extent().get_points()[:, along] for tick, label in _shown(axis).items()}
    ticks = sorted(boxes, key=lambda tick: boxes[tick][0])
    gap = _TICK_GAP * axis.figure.dpi if along == 0 else 0
    is_numeric = isinstance(axis.get_major_formatter(), ScalarFormatter)
    zero = next((at for at, tick in enumerate(ticks) if is_numeric and abs(tick) <= slack), 0)
    for stride in range(1, len(ticks)):
        for kept in (ticks[zero % stride :: stride], ticks[::stride]):
            if len(kept) > 1 and all(boxes[right][0] - boxes[left][1] >= gap for left, right in pairwise(kept)):
                if stride > 1:
                    axis.set_major_locator(FixedLocator(kept))
                return True
    return len(ticks) < 2


def freeze(figure: "Figure") -> None:
    """Lay the figure out once. Left to itself, matplotlib draws it twice for each file and measures it each time."""
    for ax in figure.axes:
        if ax.get_yticklabels():  # the spines then lie within the labels, and need no measuring
            ax.spines[:].set_in_layout(False)
    lay_out(figure, _pin_labels)
    figure.set_layout_engine(None)


def _pin_labels(ax: "Axes") -> None:
    """Fix each axis's label beyond its ticks, or every measuring and drawing of it would measure those again."""
    from matplotlib.transforms import offset_copy

    figure = ax.get_figure(root=True)
    for across, axis in enumerate((ax.yaxis, ax.xaxis)):
        labels = _shown(axis).values() if axis.get_label_text() else ()
        reach = max((ax.bbox.min[across] - label.get_window_extent().min[across] for label in labels), default=0)
        points = -(max(reach * 72 / ax.figure.dpi, axis.get_tick_padding()) + axis.labelpad)
        if across:
            axis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=points, units="points"))
        else:
            axis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=points, units="points"))
