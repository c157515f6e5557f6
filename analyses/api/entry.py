"""The door of every analysis: it takes a frame or a Panel, checks the options and records them."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from enum import Flag, auto
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from analyses.api.loading import Wanted
from analyses.api.options import Option, Reads
from analyses.api.registry import ANALYSES, load
from analyses.api.signatures import Argument, arguments_of, with_parameters
from analyses.core.arrays import as_names
from analyses.core.design.design import require_adoption, require_units
from analyses.core.expressions import split_definition
from analyses.core.level import USUAL_LEVEL, at_level
from analyses.core.threads import one_blas_thread
from analyses.errors import InputError, MissingColumn, UnsupportedOption, nearest
from analyses.panel import Panel
from analyses.result import Result
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.tables import column_names
from data_pipeline.runtime.progress import Progress

FRAME_ARGUMENTS = {
    "unit": (
        'str, list of str or None, default "ticker"',
        "For a frame, the unit column. None declares cross-sections.",
    ),
    "time": ('str, default "date"', "For a frame, the column of periods."),
    "cohort": (
        'str or None, default "adoption_date"',
        "For a frame, the column with each unit's first treated period.",
    ),
    "treated": ("str, optional", "For a frame, a 0/1 column to use in place of `cohort`."),
    "where": ("str or list of str, optional", 'For a frame, conditions on its rows, such as "year>=1979".'),
}
_PANEL_ARGUMENTS = dict(inspect.signature(Panel).parameters)
_LEVEL = Argument("level", USUAL_LEVEL, float, Option("The confidence level of the intervals.", share=True), float)
_DATA = ("panel", "DataFrame, path or Panel", "The data. A frame or a file also takes the other arguments of `Panel`.")


class Accepts(Flag):
    """What an analysis takes, beyond units that are followed over time and have adoption dates."""

    NOTHING_MORE = 0
    CROSS_SECTIONS = auto()
    NO_DATES = auto()
    """It runs without adoption dates. One that is given an `exposure` does so anyway."""
    NO_LEVEL = auto()
    """It gives no confidence intervals, and so takes no `level`."""
    REVERSALS = auto()
    """Its `treated` column may turn off again, and is then its `exposure`."""


class Analysis:
    """What the commands and the study know of an analysis."""

    def __init__(self, function: Callable[..., Result], accepts: Accepts) -> None:
        self.function, self.name, self.accepts = function, function.__name__, accepts
        self.outcomes, *options = arguments_of(function)
        self.options: dict[str, Argument] = {option.name: option for option in options}
        if Accepts.NO_LEVEL not in accepts:
            self.options["level"] = _LEVEL

    def __call__(self, panel: Any, outcomes: Any = None, **given: Any) -> Result:
        if self.takes_columns and "columns" in given:
            if outcomes is not None:
                raise InputError(f"{self.name} was given its columns twice. Give one list.")
            outcomes = given.pop("columns")
        given = self.with_exposure(given)
        columns = {name: given.pop(name) for name in list(given) if name in _PANEL_ARGUMENTS}
        for name in given.keys() - self.options.keys():
            raise self.unsupported(name)
        settings = {name: option.checked(given.get(name)) for name, option in self.options.items()}
        for name, value in settings.items():
            if value is None and self.options[name].required:
                raise InputError(f"{self.name} needs the argument {name}. {self.options[name].option.description}")
        names = list(self.outcomes.checked(outcomes) or ())
        if isinstance(panel, Result) and self.takes_results:
            if columns:
                raise InputError(
                    f"This result is already estimated. Leave out {', '.join(columns)}, or pass the frame."
                )
        else:
            if not names and self.outcomes.required:
                raise InputError(f"Name at least one {'column' if self.takes_columns else 'outcome'}.")
            make = functools.partial(self._panel_of, panel, names, given)
            panel = _as_panel(panel, make, columns, self.needs_no_dates(settings), self.wants_cross_sections(settings))
            panel = panel.dosed(settings.get("exposure"))
            if Accepts.NO_DATES not in self.accepts and not settings.get("exposure"):
                require_adoption(panel)
            if Accepts.CROSS_SECTIONS not in self.accepts:
                require_units(panel, self.name)
            for at, text in enumerate(names):
                names[at], expression = (text, text) if text in panel.columns else split_definition(text)
                if expression != text:
                    panel = panel.define(names[at], expression)
        settings.pop("level", None)
        level = None if given.get("level") is None else _LEVEL.checked(given["level"])
        with one_blas_thread, at_level(level or (panel.level if isinstance(panel, Result) else None)):
            result = self.function(panel, names, **settings)
        return replace(result, name=self.name, settings={k: v for k, v in settings.items() if self.options[k].kind})

    def _panel_of(self, data: Any, outcomes: list[str], given: dict[str, Any], **columns: Any) -> Panel:
        """Of a file, only the columns in use are read, as by the command."""
        if isinstance(data, str | os.PathLike):
            keys = {name: argument.default for name, argument in _PANEL_ARGUMENTS.items()} | columns
            options = keys["options"] or ReadOptions()
            options = replace(options, missing=(*options.missing, *as_names(keys["missing"])))
            wanted, cohort = Wanted(column_names(data, options)), None if keys["treated"] else keys["cohort"]
            wanted.add_keys(as_names(keys["unit"]), [keys["time"], cohort], as_names(keys["where"]))
            data = self.read(Path(data), wanted, keys["treated"], outcomes, given, options)
        return Panel(data, **columns)

    def read(
        self,
        path: Path,
        wanted: Wanted,
        treated: str | None,
        outcomes: list[str],
        given: dict[str, Any],
        options: ReadOptions,
    ) -> pd.DataFrame:
        """The columns already `wanted`, and those that the outcomes and the options name."""
        wanted.add(Reads.NUMBERS, [treated] if treated else [])
        prefixes: list[str] = []
        for name, option in self.options.items():
            names = as_names(option.checked(given.get(name)) or ()) if option.option.reads else ()
            wanted.add(option.option.reads, names)
            if option.option.reads is Reads.PREFIXES:
                prefixes += names
        reads = Reads.EITHER if self.takes_columns else Reads.NUMBERS
        wanted.add(reads, [f"{prefix}_{name}" for prefix in prefixes for name in outcomes] or outcomes)
        return wanted.read(path, options)

    def with_exposure(self, given: dict[str, Any]) -> dict[str, Any]:
        """A treatment that may reverse has no adoption dates, so its column is the exposure."""
        if Accepts.REVERSALS not in self.accepts or not given.get("treated") or given.get("exposure"):
            return given
        return given | {"exposure": given["treated"], "treated": None, "cohort": None}

    @property
    def takes_columns(self) -> bool:
        """Whether the second argument names any columns, which may be categories, and not outcomes."""
        return self.outcomes.name == "columns"

    @property
    def takes_results(self) -> bool:
        """Whether the first argument may be another analysis's result."""
        return Result in get_args(next(iter(inspect.signature(self.function).parameters.values())).annotation)

    def needs_no_dates(self, settings: dict[str, Any]) -> bool:
        """A regression on a dose, or on covariates alone, needs no adoption dates."""
        return "exposure" in self.options and bool(settings.get("exposure") or settings.get("covariates"))

    def wants_cross_sections(self, settings: dict[str, Any]) -> bool:
        """Whether an option declares that every row is a new individual, so that no unit column is needed."""
        declaring = {name: argument.option.cross_sections_if for name, argument in self.options.items()}
        return any(value and settings.get(name) == value for name, value in declaring.items())

    def unsupported(self, name: str) -> UnsupportedOption:
        others = [other for other in ANALYSES if name in analysis_of(load(other)).options]
        fix = f"These take it: {', '.join(others)}." if others else nearest(name, [*self.options, *FRAME_ARGUMENTS])
        return UnsupportedOption(f"{self.name} does not take the option {name!r}. {fix}")


def _as_panel(
    data: Any, make: Callable[..., Panel], columns: dict[str, Any], dates_optional: bool, cross_sections: bool
) -> Panel:
    if isinstance(data, Panel):
        if columns:
            raise InputError(
                f"This Panel already knows its columns. Leave out {', '.join(columns)}, or pass the frame."
            )
        return data
    if cross_sections:
        columns = {"unit": None} | columns
    try:
        return make(**columns)
    except MissingColumn as error:
        unnamed = [
            name for name in FRAME_ARGUMENTS if name not in columns and _PANEL_ARGUMENTS[name].default == error.column
        ]
        if unnamed == ["cohort"] and dates_optional:
            return make(**columns, cohort=None)
        if unnamed:
            raise InputError(f"{error} Name your columns with unit=, time=, and cohort= or treated=.") from None
        raise


def accepting(accepts: Accepts) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """As `analysis`, for a method that takes more kinds of panel."""
    return functools.partial(analysis, accepts=accepts)


def analysis(function: Callable[..., Result], accepts: Accepts = Accepts.NOTHING_MORE) -> Callable[..., Result]:
    """Make `function(panel, outcomes, *, ...)` public, with the shared arguments in its signature and help.

    The function is given only panels that follow units over time, and in which some unit adopts.
    """
    known = Analysis(function, accepts)

    @functools.wraps(function)
    def public(panel: Any, outcomes: Any = None, **given: Any) -> Result:
        with Progress(known.name):
            return known(panel, outcomes, **given)

    first, second, *keywords = inspect.signature(function).parameters.values()
    shared = [_PANEL_ARGUMENTS[name].replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in FRAME_ARGUMENTS]
    plain = [parameter.replace(annotation=known.options[parameter.name].annotation) for parameter in keywords]
    if "level" in known.options:
        plain.append(inspect.Parameter("level", inspect.Parameter.KEYWORD_ONLY, default=USUAL_LEVEL, annotation=float))
    parameters = [first.replace(annotation=Any), second.replace(annotation=known.outcomes.annotation), *shared, *plain]
    entries = [(a.name, a.type_text, a.option.description) for a in (known.outcomes, *known.options.values())]
    data = (
        _DATA
        if not known.takes_results
        else ("panel", "Result, DataFrame, path or Panel", "An event study, or the data for one.")
    )
    entries = [data, entries[0], *((name, *entry) for name, entry in FRAME_ARGUMENTS.items()), *entries[1:]]
    public.__doc__ = with_parameters(inspect.getdoc(function) or "", entries)
    vars(public).update(__signature__=inspect.Signature(parameters, return_annotation=Result), analysis=known)
    return public


def analysis_of(public: Callable[..., Result]) -> Analysis:
    found: Analysis = vars(public)["analysis"]
    return found
