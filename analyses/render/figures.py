"""One colour-blind-safe style (Okabe and Ito's palette), and the plots that analyses share."""

import io
import logging
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analyses.render import arrange, fonts
from analyses.render.cells import SYNTHETIC

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#666666",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW, GREY)
MARKERS = "os^Dv<>P"
_DASHES = ("--", "-", "-.", (0, (1, 1)), (0, (6, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)), (0, (8, 1)))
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
    "text.usetex": False,
}
# Each of these spares a further measuring of every label whenever a file is saved.
_FILE_STYLE: dict[Any, Any] = {
    "axes.titley": 1.0,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
}
DPI = 130  # about 1,000 pixels across, which suits a screen


@contextmanager
def style() -> Iterator[None]:
    import matplotlib

    # pyfixest turns on INFO logging as it is imported, and then every PDF's fonts are narrated.
    logging.getLogger("fontTools").setLevel(logging.WARNING)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def series_styles() -> list[tuple[str, str, Any]]:
    """A colour, marker and dash for each series. Dark and light alternate, so that neighbours differ in grey too."""
    return list(zip((BLUE, YELLOW, "#7A2E00", SKY, GREEN, PURPLE, GREY, ORANGE), MARKERS, _DASHES, strict=True))


def on_axes(ax: "Axes | None", draw: Callable[["Axes"], object], synthetic: bool) -> "Axes":
    """Draw on the user's axes, or on new ones."""
    is_new = ax is None
    with style():
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=(7, 3.6), layout="constrained")[1]
        draw(ax)
        if synthetic:
            ax.set_title(SYNTHETIC, loc="right", color=GREY)
        finish(ax, resize=is_new)
    return ax


def figure_files(name: str, panels: Sequence[Callable[["Axes"], object]], synthetic: bool) -> dict[str, bytes]:
    """Draw the panels in a grid, as PDF and PNG whose bytes depend on the data alone."""
    if not panels:
        return {}
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    with style(), matplotlib.rc_context(_FILE_STYLE | {"font.family": [fonts.lean_family()]}):
        figure = Figure(dpi=DPI, layout="constrained")
        canvas = FigureCanvasAgg(figure)  # the layout and the PNG share one renderer, so each text is measured once
        for position, draw in enumerate(panels, start=1):
            draw(figure.add_subplot(len(panels), 1, position))
        arrange.in_grid(figure)
        if synthetic:
            figure.suptitle(SYNTHETIC, x=0.99, ha="right", color=GREY, fontsize=9)
        if any(map(_beyond_latin, _choose_fonts(figure))):
            # Thinning the ticks may move such a label to a text whose font lacks its letters.
            for text in figure.findobj(Text):
                text.set_fontfamily([*text.get_fontfamily(), fonts.DEFAULT])
        arrange.freeze(figure)
        canvas.draw()
        png, pdf = _png(np.asarray(canvas.buffer_rgba())), io.BytesIO()
        figure.savefig(pdf, format="pdf", dpi=DPI, metadata={"CreationDate": None})
    return {f"{name}.png": png, f"{name}.pdf": pdf.getvalue()}


def _png(pixels: np.ndarray) -> bytes:
    """Flat colours compress well as they are. Pillow tries a filter on each line, and takes eight times as long."""
    from isal import isal_zlib

    height, width, _ = pixels.shape
    lines = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each starts with the code for no filter
    per_metre = round(DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # eight bits each of red, green, blue and alpha
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + isal_zlib.compress(lines.tobytes()),
        b"IEND",
    )
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", isal_zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def finish(ax: "Axes", resize: bool = False) -> None:
    """Give drawn axes the fonts that their text needs, or warn. With `resize`, the figure is fitted to them."""
    fonts.warn(fonts.figure_warnings(_choose_fonts(ax)))
    if resize and (figure := ax.get_figure(root=True)):
        figure.set_figheight(max(figure.get_figheight(), arrange.height_needed(ax)))
        arrange.share_legend(figure)
        arrange.lay_out(figure)
    else:
        arrange.spell_out(ax)
        arrange.part_ticks(ax)


def _choose_fonts(drawing: "Artist") -> list[str]:
    """Give each text beyond Latin-1 the whole default font and any fallbacks. Return all that are not ASCII."""
    from matplotlib.text import Text

    texts = [text for text in drawing.findobj(Text) if not text.get_text().isascii()]
    for text in texts:
        if (fallbacks := fonts.families(text.get_text())) or _beyond_latin(text.get_text()):
            chosen = [family for family in text.get_fontfamily() if not family.startswith(fonts.DEFAULT)]
            text.set_fontfamily([*chosen, fonts.DEFAULT, *fallbacks])
    return [text.get_text() for text in texts]


def _beyond_latin(text: str) -> bool:
    return max(text.replace("\N{MINUS SIGN}", "-")) > "\xff"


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
    ax.set_yticks(height, [arrange.folded(str(name), arrange.ROW_LABEL) for name in names])
    ax.set(xlabel=xlabel, ylim=(-0.6, max(len(rows), 1) - 0.4))
    ax.locator_params(axis="x", nbins=3)
