"""One colour-blind-safe style (Okabe and Ito's palette), and the plots that analyses share."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analyses.render.table import SYNTHETIC

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#666666",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW, GREY)
MARKERS = "os^Dv<>"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4,
    "lines.linewidth": 1.2,
    "date.converter": "concise",
    "pdf.fonttype": 42,
    "text.parse_math": False,
}


@contextmanager
def style() -> Iterator[None]:
    import matplotlib

    # pyfixest turns on INFO logging as it is imported, and then every PDF's fonts are narrated.
    logging.getLogger("fontTools").setLevel(logging.WARNING)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def figure_files(name: str, panels: Sequence[Callable[["Axes"], object]], synthetic: bool) -> dict[str, bytes]:
    """Draw the panels in a grid, as PDF and PNG whose bytes depend on the data alone."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    files = {}
    with style():
        figure = Figure(figsize=(7.5, 3.6 if rows == 1 else 2.15 * rows + 0.3), layout="constrained")
        for position, draw in enumerate(panels, start=1):
            draw(figure.add_subplot(rows, columns, position))
        legends = [legend for axes in figure.axes if (legend := axes.get_legend())]
        if len({tuple(text.get_text() for text in legend.get_texts()) for legend in legends}) == 1:
            handles, labels = legends[0].axes.get_legend_handles_labels()
            for legend in legends:
                legend.remove()
            figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 3))
        if synthetic:
            figure.suptitle(SYNTHETIC, x=0.99, ha="right", color=GREY, fontsize=9)
        for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")
            files[f"{name}.{kind}"] = buffer.getvalue()
    return files


def draw_estimates(
    ax: "Axes", rows: pd.DataFrame, names: Sequence[str], xlabel: str = "effect, with 95% interval"
) -> None:
    """One labelled line per estimate, first at the top."""
    height = np.arange(len(rows))[::-1]
    ax.axvline(0, color=GREY, lw=0.7)
    ax.hlines(height, rows.ci_low, rows.ci_high, color=BLUE)
    bounded = np.isfinite(rows.ci_low + rows.ci_high).to_numpy()
    ax.plot(rows.estimate[bounded], height[bounded], "o", color=BLUE)
    # A bare dot would look exact, so an estimate without an interval says so.
    for estimate, place in zip(rows.estimate[~bounded], height[~bounded], strict=True):
        ax.plot(estimate, place, "x", color=GREY)
        ax.annotate("no interval", (estimate, place), (5, -2), textcoords="offset points", color=GREY, fontsize=7)
    ax.set_yticks(height, names)
    ax.set(xlabel=xlabel, ylim=(-0.6, len(rows) - 0.4))
    ax.locator_params(axis="x", nbins=3)
