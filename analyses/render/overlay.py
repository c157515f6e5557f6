"""Several results on one set of axes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analyses.core.level import level_text
from analyses.core.results.data import Estimation, Figure, rows_of
from analyses.core.timing.calendar import TRADING_WEEK
from analyses.errors import InputError, listed, require_choice
from analyses.render import figures
from analyses.render.figures import GREY
from analyses.render.layouts import shown_rows
from analyses.render.plots import CROWDED, NO_UNTREATED, nearest_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Results = Mapping[str, Estimation] | Sequence[Estimation] | Estimation
Window = int | Sequence[int] | None
_SPREAD = 0.6  # of a step, which leaves a clear gap between one step's points and the next's
_BINS = re.compile(r"bins of ([\d,]+) (.+)")


def plot(results: Results, ax: "Axes | None" = None, *, outcome: str | None = None, window: Window = None) -> "Axes":
    """Draw several results side by side on one set of axes.

    Event studies are drawn by event time, and a result without one is then a level line. If none has
    one, each overall effect has a row. No estimate is changed: where steps, reference periods or
    confidence levels differ, the legend says so, and a week is drawn at the middle of its days.

    Parameters
    ----------
    results : dict of Result, list of Result or Result
        The results, by their labels. In a list they are labelled by their titles.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are made.
    outcome : str, optional
        The outcome. By default it is the first that all share, or else each result's only one.
    window : int or (int, int), optional
        The event times to show on each side of adoption, or the first and last, in the shortest steps.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> both = {"TWFE": melo.event_study(panel, "l_homicide"), "Sun-Abraham": melo.sun_abraham(panel, "l_homicide")}
    >>> melo.plot(both, window=4).get_xlabel()
    'years since adoption'
    """
    named = _named(results)
    drawing = partial(draw, results=named, outcome=outcome, window=window)
    return figures.on_axes(ax, drawing, any(result.synthetic for result in named.values()))


def draw(ax: "Axes", results: Results, outcome: str | None = None, window: Window = None) -> None:
    """The drawing alone, as `figure_files` takes it: `partial(draw, results=..., outcome=...)`."""
    named = _named(results)
    series = [_Series(label, named[label], name) for label, name in _outcomes(named, outcome).items()]
    levels = {one.result.level for one in series}
    interval = f"{level_text(levels.pop())} interval" if len(levels) == 1 else "confidence interval"
    if any(one.has_path for one in series):
        _paths(ax, series, window)
        ax.set_ylabel(f"effect, {interval}")
    elif window is not None:
        raise InputError("window chooses event times, and none of these results has any. Leave it out.")
    else:
        rows = pd.concat([one.overall for one in series])
        figures.draw_estimates(ax, rows, _labels(series, {}), f"effect, with {interval}")
    titles = {one.result.label(one.outcome) for one in series}
    ax.set_title(titles.pop() if len(titles) == 1 else "")


@dataclass(frozen=True)
class _Series:
    label: str
    result: Estimation
    outcome: str

    @property
    def rows(self) -> pd.DataFrame:
        return rows_of(shown_rows(self.result), self.outcome).dropna(subset="estimate")

    @property
    def has_path(self) -> bool:
        rows = self.rows
        by_event_time = self.result.display.figure in (Figure.PATH, Figure.PLACEBOS)
        return by_event_time and "event_time" in rows and bool(rows.event_time.notna().any())

    @property
    def overall(self) -> pd.DataFrame:
        rows = self.rows
        found = rows[rows.term == "att"]
        if not len(found) and len(rows) == 1 and rows.std_error.notna().all():
            found = rows
        if len(found) != 1:
            raise InputError(f"{self.label} has no event study and no single overall effect. Use its own plot().")
        return found


def _named(results: Any) -> dict[str, Estimation]:
    given = list(results.values() if isinstance(results, Mapping) else results if _is_list(results) else [results])
    if not given or not all(isinstance(result, Estimation) for result in given):
        raise InputError('plot takes a result, a list of results, or a dict such as {"TWFE": result}.')
    if isinstance(results, Mapping):
        return {str(label): result for label, result in results.items()}
    titles = Counter(result.display.title for result in given)
    return {
        result.display.title + (f" ({at})" if titles[result.display.title] > 1 else ""): result
        for at, result in enumerate(given, start=1)
    }


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _outcomes(named: Mapping[str, Estimation], outcome: str | None) -> dict[str, str]:
    each = {label: result.outcomes for label, result in named.items()}
    shared = [name for name in next(iter(each.values())) if all(name in names for names in each.values())]
    if outcome is None and not shared:
        if any(len(names) != 1 for names in each.values()):
            raise InputError("These results share no outcome. Give results of one outcome each, or of the same ones.")
        return {label: names[0] for label, names in each.items()}
    outcome = outcome or shared[0]
    require_choice("outcome", outcome, list(dict.fromkeys(name for names in each.values() for name in names)))
    if lacking := [label for label, names in each.items() if outcome not in names]:
        raise InputError(f"There is no estimate for {outcome} in {listed(lacking)}. Leave out what lacks it.")
    return dict.fromkeys(each, outcome)


def _labels(series: list[_Series], widths: dict[str, int], step: str = "") -> list[str]:
    """Each label, with whatever sets its result apart from the others."""
    paths = [one for one in series if one.label in widths]
    traits = [
        {one.label: one.result.label(one.outcome) for one in series},
        {one.label: level_text(one.result.level) for one in series},
        {one.label: "Poisson" if one.result.settings.get("family") == "poisson" else "" for one in series},
        {one.label: "" if one in paths else "overall" for one in series},
        {label: f"{width} {step} a point" if width > 1 else "" for label, width in widths.items()},
        {one.label: _reference(one, widths[one.label]) for one in paths},
    ]
    differing = [trait for trait in traits if len(set(trait.values())) > 1]
    labels = []
    for one in series:
        said = [text for trait in differing if (text := trait.get(one.label)) and text != one.label]
        labels.append(f"{one.label} ({', '.join(said)})" if said else one.label)
    return labels


def _reference(one: _Series, width: int) -> str:
    if (step := one.result.display.reference) is None:
        return "no fixed reference"
    span = f"{step * width}" if width == 1 else f"{step * width} to {step * width + width - 1}"
    return f"reference {span}".replace("-", "\N{MINUS SIGN}")


def _clock(paths: list[_Series]) -> tuple[dict[str, int], str]:
    """How many of the shortest steps make one step of each result, and the name of the shortest."""
    steps = {one.label: one.result.display.axis.partition(" since ")[0] for one in paths}
    if len(set(steps.values())) == 1:
        return dict.fromkeys(steps, 1), steps[paths[0].label]
    sized = {
        label: (int(m[1].replace(",", "")), m[2]) if (m := _BINS.fullmatch(s)) else (1, s) for label, s in steps.items()
    }
    if days := next((noun for _, noun in sized.values() if noun.endswith("days")), None):
        for one in paths:
            settings = one.result.settings
            if steps[one.label] == "weeks" and ("bin" in settings or days == "trading days"):
                sized[one.label] = settings.get("bin") or TRADING_WEEK, days
    if len(nouns := {noun for _, noun in sized.values()}) > 1:
        counts = "; ".join(f"{label} in {step}" for label, step in steps.items())
        raise InputError(f"These results count event time in different units ({counts}). Draw them on separate axes.")
    return {label: width for label, (width, _) in sized.items()}, nouns.pop()


def _ends(window: Any) -> tuple[float, float]:
    ends: list[Any] = list(window) if _is_list(window) else [-window, window] if isinstance(window, Real) else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or ends[0] > ends[1]:
        raise InputError(f"window is {window!r}; it must be a number of steps, or the first and last, such as (-3, 5).")
    return ends[0], ends[1]


def _paths(ax: "Axes", series: list[_Series], window: Window) -> None:
    from matplotlib.ticker import MaxNLocator

    styles = figures.series_styles()
    if len(series) > len(styles):
        raise InputError(f"At most {len(styles)} results can be told apart by event time, and these are {len(series)}.")
    paths = [one for one in series if one.has_path]
    widths, step = _clock(paths)
    first, last = (-np.inf, np.inf) if window is None else _ends(window)
    points = {}
    for one in paths:
        rows, width = one.rows.dropna(subset="event_time"), widths[one.label]
        rows = nearest_steps(rows) if window is None else rows
        points[one.label] = rows.assign(x=rows.event_time * width + (width - 1) / 2).query("@first <= x <= @last")
    drawn = pd.concat(points.values())
    if drawn.empty:
        raise InputError(f"No estimate lies in the window from {first} to {last}. Widen it.")
    size = 2.5 if len(drawn) > CROWDED else 4
    shifts = dict(zip(points, _SPREAD * ((np.arange(len(paths)) + 0.5) / len(paths) - 0.5), strict=True))
    ax.axhline(0, color=GREY, lw=0.7)
    if drawn.x.min() < 0 <= drawn.x.max():
        ax.axvline(-0.5, color=GREY, lw=0.7, ls=":")
    keys: dict[str, str] = {}
    for one, label, (colour, marker, dashes) in zip(series, _labels(series, widths, step), styles, strict=False):
        label = f" {label}" if label.startswith("_") else label  # matplotlib would leave it out of the legend
        if one.label not in points:
            row, span = one.overall.iloc[0], [-0.5, max(drawn.x.max(), 0) + 0.5]
            ax.fill_between(span, row.ci_low, row.ci_high, color=colour, alpha=0.12, lw=0)
            ax.plot(span, [row.estimate] * 2, color=colour, ls=dashes, lw=1, label=label)
            continue
        rows, shift, width = points[one.label], shifts[one.label], widths[one.label]
        keys |= _points(ax, rows.assign(x=rows.x + shift), label, {"color": colour, "marker": marker, "ms": size})
        if (base := one.result.display.reference) is not None and first <= (
            x := base * width + (width - 1) / 2
        ) <= last:
            ax.plot(x + shift, 0, "x", color=colour, ms=size)
            keys["reference period"] = "x"
    for label, marker in keys.items():
        ax.plot([], [], ls="", marker=marker, color=GREY, mfc="white", label=label)
    origins = dict.fromkeys(one.result.display.axis.partition(" since ")[2] for one in paths)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=12, steps=[1, 2, 5, 10]))
    ax.set_xlabel(f"{step} since {' or '.join(origins)}")
    ax.legend()


def _points(ax: "Axes", rows: pd.DataFrame, label: str, look: dict[str, Any]) -> dict[str, str]:
    """Draw one path, and return the markers that the legend must explain."""
    keys = {}
    ax.vlines(rows.x, rows.ci_low, rows.ci_high, color=look["color"], lw=look["ms"] / 4)
    ax.plot(rows.x, rows.estimate, ls="", label=label, **look)
    if "clean" in rows and len(alone := rows[(rows.event_time >= 0) & ~rows.clean.astype(bool)]):
        ax.plot(alone.x, alone.estimate, ls="", mfc="white", **look)
        keys[f"hollow: {NO_UNTREATED}"] = "o"
    if "pooled" in rows and len(ends := rows[rows.pooled.eq(True)]):
        ax.plot(ends.x, ends.estimate, "s", ms=look["ms"] + 4, mfc="none", mec=GREY, mew=0.6)
        keys["boxed: pools all steps beyond"] = "s"
    return keys
