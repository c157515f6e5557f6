"""Any text as LaTeX that compiles under pdflatex with no package, and prints in full under a Unicode engine."""

# ruff: noqa: SIM905
import unicodedata
from functools import cache
from itertools import groupby

from analyses.render.cells import BLANK, one_line

_MATHS = dict(
    zip(
        "\u2212\u00d7\u00f7\u00b1\u2264\u2265\u2260\u2248\u221e\u00b7\u2022\u2192\u2190\u00ac\u00b5\u00b0\u00b9\u00b2\u00b3\u2020\u2021",
        r"- \times \div \pm \leq \geq \neq \approx \infty \cdot \bullet \rightarrow \leftarrow \neg \mu "
        r"^\circ ^1 ^2 ^3 \dagger \ddagger".split(),
        strict=True,
    )
)


def _overlaid(letter: str, mark: str, up: float, left: float) -> str:
    """A letter with a mark that the default fonts cannot attach to it."""
    return rf"{letter}\makebox[0pt][r]{{\raisebox{{{up}ex}}[0pt][0pt]{{{mark}}}\kern{left}em}}"


_SPECIAL = {
    **{char: f"\\{char}" for char in "_%&#${}"},
    **{char: f"{{{char}}}" for char in "[]*"},
    **{char: rf"\ensuremath{{{command}}}" for char, command in _MATHS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\u2013": "{--}",
    "\u2014": "{---}",
    "\u2018": "{`}",
    "\u2019": "'",
    "\u201c": "{``}",
    "\u201d": "{''}",
    "\u201e": "{,,}",
    "\u2026": r"\dots{}",
    "\u00ab": r"\ensuremath{\ll}",
    "\u00bb": r"\ensuremath{\gg}",
    "\u00ad": "",
}
_AS_TYPED = "ßæÆøØœŒłŁ\u0131¡¿£§¶©®¢¥€¼½¾ªº‰™"
_BARRED = {
    "đ": _overlaid("d", "-", 0.8, 0),
    "Đ": _overlaid("D", "-", 0.25, 0.42),
    "Ð": _overlaid("D", "-", 0.25, 0.42),
    "ħ": _overlaid("h", "-", 0.8, 0.22),
    "Ħ": _overlaid("H", "--", 0.55, 0.12),
    "ð": r"\ensuremath{\partial}" + _overlaid("", "-", 0.75, 0),
    "þ": _overlaid("p", "l", 0, 0.28),
    "Þ": _overlaid("I", r"\ensuremath{\scriptstyle\supset}", 0.35, -0.35) + r"\kern.3em{}",
}
# Each mark above a letter, as a text accent and as the maths accent that can be stacked on another.
_ABOVE = {
    "\u0300": ("`", "grave"), "\u0301": ("'", "acute"), "\u0302": ("^", "hat"), "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"), "\u0306": ("u", "breve"), "\u0307": (".", "dot"), "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"), "\u030b": ("H", "ddot"), "\u030c": ("v", "check"),
}  # fmt: skip
_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b"}
_DRAWN = {"\u0328": ("`", -1.55, 0.0), "\u031b": ("'", -0.35, -0.12), "\u0309": (r"\tiny ?", 1.15, 0.08)}
_GREEK = dict(
    zip(
        [*map(chr, range(0x3B1, 0x3CA)), *(chr(code) for code in range(0x391, 0x3AA) if code != 0x3A2)],
        r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho "
        r"\varsigma \sigma \tau \upsilon \varphi \chi \psi \omega \mathrm{A} \mathrm{B} \Gamma \Delta \mathrm{E} "
        r"\mathrm{Z} \mathrm{H} \Theta \mathrm{I} \mathrm{K} \Lambda \mathrm{M} \mathrm{N} \Xi \mathrm{O} \Pi "
        r"\mathrm{P} \Sigma \mathrm{T} \Upsilon \Phi \mathrm{X} \Psi \Omega".split(),
        strict=True,
    )
)
_CYRILLIC = dict(
    zip(
        [*map(chr, range(0x430, 0x450)), *"\u0451\u0454\u0456\u0457\u0491"],
        "a b v g d e zh z i y k l m n o p r s t u f kh ts ch sh shch ' y ' e yu ya yo ye i yi g".split(),
        strict=True,
    )
)


def escape(text: str) -> str:
    r"""Text that stays text. A script that pdflatex lacks is kept for XeLaTeX and LuaLaTeX, with a stand-in.

    >>> print(escape("50% of a_b & Łódź"))
    50\% of a\_b \& Łódź
    >>> print(escape("株"))
    {\ifdefined\Umathcode 株\else\tiny(U+682A)\fi}
    """
    if text == BLANK:
        return text
    before, after = " " if text[:1].isspace() else "", " " if text[-1:].isspace() and not text.isspace() else ""
    runs = ((script, "".join(chars)) for script, chars in groupby(one_line(text), _script))
    return before + "".join(_run(script, run) for script, run in runs) + after


def unprintable(text: str) -> str:
    """The characters for which pdflatex prints only a stand-in."""
    return "" if text.isascii() else "".join(c for c in one_line(text) if _script(c) in ("cyrillic", "other"))


@cache
def _script(char: str) -> str:
    if _latin(char) is not None:
        return "latin"
    return "greek" if _greek(char) else "cyrillic" if char.lower() in _CYRILLIC else "other"


def _run(script: str, run: str) -> str:
    if script == "latin":
        # Two hyphens or two apostrophes would merge into one mark.
        parts = [_latin(char) or "" for char in run]
        return "".join(
            part + "{}" if part == after and part in "-'," else part
            for part, after in zip(parts, [*parts[1:], None], strict=True)
        )
    if script == "other":
        points = r"\allowbreak".join(f"(U+{ord(char):04X})" for char in run)
        return rf"{{\ifdefined\Umathcode {run}\else\tiny{points}\fi}}" if run.isprintable() else points
    if script == "greek":
        stand_in = rf"\ensuremath{{{' '.join(map(_greek, run))}}}"
        if len(run) == 1:
            return stand_in
    else:
        stand_in = "".join(_CYRILLIC.get(char) or _CYRILLIC[char.lower()].capitalize() for char in run)
    # A Unicode engine's default font lacks these letters too, and would leave a gap.
    has_letter = rf'0\ifdefined\Umathcode\iffontchar\font"{ord(run[-1]):X} 1\fi\fi'
    return rf"{{\ifnum{has_letter}>0 {run}\else {stand_in}\fi}}"


def _greek(char: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base not in _GREEK or not set(marks) <= _ABOVE.keys():
        return ""
    letter = _GREEK[base]
    for mark in marks:
        letter = rf"\{_ABOVE[mark][1]}{{{letter}}}"
    return letter


@cache
def _latin(char: str) -> str | None:
    if char in _SPECIAL or char.isascii() or char in _AS_TYPED:
        return _SPECIAL.get(char, char)
    base, *marks = list(unicodedata.normalize("NFD", char))
    known = marks and base.isascii() and base.isalpha() and set(marks) <= {*_ABOVE, *_BELOW, *_DRAWN}
    if not known and char not in _BARRED:
        return None
    if known and ord(char) < 0x180 and marks[0] not in _DRAWN:
        return char
    return rf"{{\ifdefined\Umathcode {char}\else {_BARRED.get(char) or _built(base, marks)}\fi}}"


def _built(base: str, marks: list[str]) -> str:
    above = [_ABOVE[mark] for mark in marks if mark in _ABOVE]
    letter = rf"\{base}" if base in "ij" and (above or "\u0309" in marks) else base
    if above:
        letter = rf"\{above[0][0]}{{{letter}}}"
    for _, accent in above[1:]:
        letter = rf"\ensuremath{{\{accent}{{\mbox{{{letter}}}}}}}"
    for mark in marks:
        if mark in _BELOW:
            letter = rf"\{_BELOW[mark]}{{{letter}}}"
    for mark in marks:
        if mark in _DRAWN:
            shape, up, left = _DRAWN[mark]
            lift = 0.55 * (base.isupper() * (up > -1) + len(above) * (up > 0))
            letter = _overlaid(letter, shape, round(up + lift, 2), left)
    return letter
