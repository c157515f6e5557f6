"""Find installed fonts for the letters that the default one lacks, and say what to install where none has them."""

import atexit
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from analyses.errors import listed
from analyses.render.letters import unprintable

DEFAULT = "DejaVu Sans"
# Tried first, since a search of every font is slow where there are thousands.
_LIKELY = ("Noto Sans", "Source Han", "Hiragino", "PingFang", "Yu Gothic", "Microsoft YaHei", "Malgun", "Arial Unicode")


class FontWarning(UserWarning):
    """Some letters will not print with the fonts or the TeX engine at hand."""


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, FontWarning, stacklevel=4)  # the line that called a public method


def text_warnings(texts: Iterable[str], figures: bool = True) -> list[str]:
    """What to install or do so that these texts print in LaTeX and, if asked, in figures."""
    texts = list(texts)
    return [f"Warning: {text}" for text in latex_warnings(texts) + (figure_warnings(texts) if figures else [])]


def latex_warnings(texts: Iterable[str]) -> list[str]:
    if not (words := _words(texts, unprintable)):
        return []
    east_asian = re.search("[\u2e80-\u9fff\uac00-\ud7af]", "".join(words))
    return [
        f"pdflatex cannot print {listed(words)}, and shows Latin letters or code points instead. Compile with xelatex "
        "or lualatex, install a font that has the letters, and name it in the preamble, as in "
        rf"\usepackage{{fontspec}}\setmainfont{{{'Noto Serif CJK JP' if east_asian else 'Noto Serif'}}}."
    ]


def figure_warnings(texts: Iterable[str]) -> list[str]:
    if not (words := _words(texts, lambda word: "".join(char for char in word if _family(char) is None))):
        return []
    return [
        f"No installed font has the letters of {listed(words)}, so figures show boxes instead. Install one that does, "
        "such as Noto Sans for that script (fonts-noto and fonts-noto-cjk on Debian and Ubuntu), and run again."
    ]


@cache
def lean_family() -> str:
    """The default font cut down to Latin-1. Each PDF reads its whole font, which is most of the cost of saving it."""
    from fontTools import subset
    from matplotlib.font_manager import FontEntry, findfont, fontManager

    folder, name = tempfile.TemporaryDirectory(ignore_cleanup_errors=True), f"{DEFAULT} Lean"
    atexit.register(folder.cleanup)
    options = subset.Options(legacy_kern=True, notdef_outline=True, prune_unicode_ranges=False)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    cutter = subset.Subsetter(options)
    cutter.populate(unicodes=[*range(0x100), ord("\N{MINUS SIGN}")])
    with subset.load_font(findfont(DEFAULT), options, dontLoadGlyphNames=True) as font:
        cutter.subset(font)
        font.save(path := Path(folder.name, "lean.ttf"))
    fontManager.ttflist.append(FontEntry(fname=str(path), name=name, size="scalable"))
    return name


def families(text: str) -> list[str]:
    """The installed families to fall back on for this text."""
    return sorted({family for char in set(text) if (family := _family(char))} - {DEFAULT})


def _words(texts: Iterable[str], lacking: Callable[[str], str]) -> list[str]:
    words = dict.fromkeys(word.strip(".,;:()") for text in texts if not text.isascii() for word in text.split())
    return [repr(word) for word in words if lacking(word)]


@cache
def _family(char: str) -> str | None:
    if char.isascii() or not char.isprintable():
        return DEFAULT
    from matplotlib.font_manager import findfont

    if ord(char) in _letters(findfont(DEFAULT)):
        return DEFAULT
    return next((family for family, path in _installed().items() if ord(char) in _letters(path)), None)


@cache
def _installed() -> dict[str, str]:
    """Each family's plainest file, in a fixed order, with any fonts installed since matplotlib made its list."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in sorted(set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # bitmap and damaged fonts
            fontManager.addfont(path)
    found: dict[str, str] = {}
    for font in sorted(fontManager.ttflist, key=_preference):
        # A last-resort font has a box for every letter, and TeX's fonts put other shapes at their code points.
        if not re.match(r"\.|Last ?Resort|cm|STIX(Non|Size)", font.name):
            found.setdefault(font.name, font.fname)
    return found


def _preference(font: Any) -> tuple[Any, ...]:
    plain = font.style == font.stretch == "normal" and font.weight in (400, "normal")
    return not font.name.startswith(_LIKELY), "Sans" not in font.name, font.name, not plain, font.fname


@cache
def _letters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError, ValueError):
        return frozenset()
