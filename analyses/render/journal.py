"""Set models side by side, as journals do."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from inspect import signature
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from analyses.core.notes import Kind, counted
from analyses.core.results.data import Estimation
from analyses.core.sample.ledger import OUTCOME_MEAN
from analyses.errors import InputError, UnsupportedOption, nearest, require_choice
from analyses.render.cells import Role, fixed, number
from analyses.render.exports import JournalTable
from analyses.render.grid import NAMES_IN_FACTS, Grid
from analyses.render.models import Model, by_term, chosen_terms, models_of, notes_of
from analyses.render.table import Table

STARS = (0.1, 0.05, 0.01)  # the convention of economics journals


def table(
    results: Estimation | Sequence[Estimation] | Mapping[str, Estimation],
    *,
    terms: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    stars: bool | Sequence[float] = True,
    digits: int | None = None,
    title: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] = (),
    details: bool = False,
    panels: Literal["outcomes"] | None = None,
    columns: Literal["models", "terms"] = "models",
    max_columns: int = 7,
    mean: bool = False,
    rows: Mapping[str, Sequence[Any]] | None = None,
    **unknown: Any,
) -> JournalTable:
    """Set models side by side, with each standard error beneath its estimate.

    Rows for the fixed effects, weights, clusters and observations follow the estimates. Every
    model's warnings are in the notes, and any cohorts that a model lost are named under the title.

    Parameters
    ----------
    results : Result, list of Result, or dict of str to Result
        The models. The keys of a dict head the columns, which are otherwise numbered. A result
        with several outcomes gives a column for each.
    terms : str or list of str, optional
        The terms to show, in order, as `Result.to_frame` names them. A star matches anything, as
        in "event_*". The default is the overall effect and any other coefficients, with the ten
        event times nearest to adoption if every model has event times.
    labels : dict of str to str, optional
        Names to print for terms, outcomes, fixed effects, clusters, weights and the rows at the
        foot, in the notes too. One dict can serve many tables, since a key is refused only if it looks misspelt.
    stars : bool or list of float, default True
        An estimate gets a star for each level that its own p-value is below. True means 0.1, 0.05
        and 0.01, and False means no stars.
    digits : int, optional
        The decimal places. The default is three, or more where a standard error needs them to show two
        digits, or fewer where it is 10 or more.
    title : str, optional
        The caption. The default is the estimator's name.
    label : str, optional
        The LaTeX label, such as "tab:main".
    notes : str or list of str, optional
        Your own notes, which come first. Like all text here, they are printed as typed.
    details : bool, default False
        Whether to add each model's notes on its method, such as what it is compared with.
    panels : {"outcomes"}, optional
        "outcomes" stacks a panel for each outcome, with one column for each result.
    columns : {"models", "terms"}, default "models"
        "terms" gives each term a column. It suits `estimators` and `robustness`, whose terms are models.
    max_columns : int, default 7
        A table with more columns is broken into panels, one beneath another.
    mean : bool, default False
        Whether to add a row for the outcome's mean over the observations that each model used, weighted
        if the model is.
    rows : dict of str to list, optional
        Your own rows, with a value for each column, as in {"Controls": ["No", "Yes"]}. Text is printed as
        typed, a number is formatted, True and False are Yes and No, and None is an empty cell.
    **unknown
        Any other option is refused, and the nearest is offered.

    Returns
    -------
    JournalTable
        It prints as text, shows as a table in a notebook, and has `to_latex()`, `to_html()`,
        `to_markdown()` and `save(path)`.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> plain = melo.twfe(panel, "l_homicide", cluster="unit")
    >>> weighted = melo.twfe(panel, "l_homicide", cluster="unit", weights="popwt")
    >>> print(melo.table([plain, weighted], labels={"att": "Castle law"}))  # doctest: +ELLIPSIS
    Two-way fixed effects
    -----------------------------------------------
    Outcome: l_homicide        (1)           (2)
    -----------------------------------------------
    Castle law               0.082         0.059**
                            (0.059)       (0.028)
    -----------------------------------------------
    Fixed effects        sid, year     sid, year
    Weights                   None         popwt
    Clustered by               sid           sid
    Clusters                    50            50
    Observations               550           550
    -----------------------------------------------
    Standard errors are in parentheses.
    ...
    """
    for option in unknown:
        offer = nearest(option, list(signature(table).parameters)[1:-1])
        raise UnsupportedOption(f"table has no option {option!r}. {offer}")
    _check_layout(digits, max_columns, label)
    require_choice("columns", columns, ("models", "terms"))
    if panels is not None:
        require_choice("panels", panels, ("outcomes",))
    models = models_of(results)
    names, levels, shown = _labels(labels or {}, models), _levels(stars), chosen_terms(models, terms)
    if columns == "terms":
        models, shown = by_term(models, shown, names), [""]
    grid = Grid(models, shown, names, levels, digits, stacked=panels is not None, mean=mean)
    grid = replace(grid, added=_added_rows({} if rows is None else rows, len(grid.columns), digits))
    (_, header), *lines = grid.rows(max_columns)
    estimator = models[0].result.display.title if len(grid.estimators) == 1 else None
    kinds = set(Kind) - {Kind.LOSS} - (set() if details else {Kind.METHOD})
    legend = [f"{'*' * at} p < {level:g}" for at, level in enumerate(levels, start=1)]
    omitted = {term for model in models for term in model.rows if term.startswith("event_")} - set(shown)
    clipped = terms is None and omitted and any(term.startswith("event_") for term in shown)
    footer = [
        *([notes] if isinstance(notes, str) else map(str, notes or ())),
        *([f"Method: {estimator}."] if estimator and title and title != estimator and columns == "models" else []),
        *(["Standard errors are in parentheses."] if any(role is Role.ERROR for role, _ in lines) else []),
        *([", ".join(legend) + "."] if legend else []),
        *(["Event times further from adoption are estimated but not shown."] if clipped else []),
        *_notes_on_means(models, shown, mean),
        *notes_of(grid.places(), kinds, names),
    ]
    title = str(title or estimator or "Estimates compared")
    return JournalTable(
        Table(
            name="_".join(re.findall(r"[a-z0-9]+", title.lower())) or "estimates",
            title=title,
            header=header,
            rows=[row for _, row in lines],
            notes=footer,
            synthetic=any(model.result.synthetic for model in models),
            headlines=notes_of(grid.places(), {Kind.LOSS}, names),
            roles=[role.value for role, _ in lines],
            label=label or "",
        )
    )


def _check_layout(digits: Any, max_columns: Any, label: Any) -> None:
    if digits is not None and not (isinstance(digits, Integral) and 0 <= int(digits) <= 15):
        raise InputError(f"digits is {digits!r}; it must be a whole number from 0 to 15.")
    if not (isinstance(max_columns, Integral) and int(max_columns) > 0):
        raise InputError(f"max_columns is {max_columns!r}; it must be a whole number of 1 or more.")
    if label and not (isinstance(label, str) and re.fullmatch(r"[\w:./ +-]+", label, re.ASCII)):
        raise InputError(
            f"label is {label!r}, which LaTeX cannot use as a label. Use letters, digits and : . _ - as in 'tab:main'. "
            "To rename terms, use labels."
        )


def _added_rows(rows: Any, columns: int, digits: int | None) -> dict[str, list[str]]:
    if not isinstance(rows, Mapping):
        raise InputError("rows must be a dict from each row's label to its values, as in {'Controls': ['No', 'Yes']}.")
    found = {}
    for name, values in rows.items():
        cells = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        if isinstance(values, Mapping | Set) or len(cells) != columns:
            raise InputError(
                f"The row {name!r} is {values!r}, and the table has {counted(columns, 'column')}. "
                "Give a list with one value for each column, in order."
            )
        found[str(name)] = [_cell(value, digits) for value in cells]
    return found


def _cell(value: Any, digits: int | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return number(value) if digits is None or np.isnan(float(value)) else fixed(float(value), digits)
    return "" if value is None else str(value)


def _notes_on_means(models: list[Model], terms: list[str], mean: Any) -> list[str]:
    if not isinstance(mean, bool):
        raise InputError(f"mean is {mean!r}; it must be True or False. For a mean of your own, use rows.")
    if not mean:
        return []
    known = [model for model in models if OUTCOME_MEAN in model.facts(terms)]
    if not known:
        raise InputError(
            "These results hold no mean of the outcome: their terms rest on different samples, or an earlier version "
            "saved them. Estimate them again, or give the means in rows."
        )
    notes = ["The outcome's mean is over the observations used, and is weighted where the estimates are."]
    if any(model.result.name == "long_run" for model in known):
        notes.append("For the long-run effect, it is the mean gap between the venues.")
    return notes if len(known) == len(models) else [*notes, "It is blank for a result that does not record it."]


def _levels(stars: Any) -> list[float]:
    if isinstance(stars, bool) or stars is None:
        return list(STARS) if stars else []
    levels = list(stars) if isinstance(stars, Iterable) else [stars]
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
        raise InputError(f"stars is {stars!r}; it must be True, False, or levels between 0 and 1, as in (0.05, 0.01).")
    return sorted(set(map(float, levels)), reverse=True)


def _labels(labels: Any, models: list[Model]) -> dict[str, str]:
    """Refuse a key that is a slip for a name in the table. Any other may be meant for another table."""
    if not isinstance(labels, Mapping):
        raise InputError("labels must be a dict from names to what is printed, as in {'att': 'Castle law'}.")
    known = {"Estimator"}
    for model in models:
        facts = model.facts(model.rows)
        parts = (part for fact in facts.values() for part in (fact, *NAMES_IN_FACTS.split(fact)))
        known |= {model.outcome, *model.rows, *facts, *parts}
    names = {str(key): str(value) for key, value in labels.items()}
    for key in sorted(names.keys() - known):
        for near in difflib.get_close_matches(key, sorted(known - names.keys()), n=1, cutoff=0.8):
            # event_5 is no slip for event_4, nor l_larceny for larceny.
            related = re.sub(r"[-\d]", "", key) == re.sub(r"[-\d]", "", near) or abs(len(key) - len(near)) > 1
            if not related:
                raise InputError(f"labels has the key {key!r}, which is not in the table. Did you mean {near!r}?")
    return names
