"""The results that are made from another's terms: a contrast, an average and a joint test."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from analyses.core.inference.tests import COLUMNS
from analyses.core.level import at_level
from analyses.core.notes import Kind, Note, joined
from analyses.core.results.combinations import Terms
from analyses.core.results.data import Column, Display, Estimation, Layout
from analyses.errors import InputError, NotApplicable

Source = TypeVar("Source", bound=Estimation)
Covariance = Callable[[str], pd.DataFrame]
_BESIDE_THE_NUMBER = (Kind.LOSS, Kind.NO_ESTIMATE)
_TEST_COLUMNS = (
    Column("estimate", "F"),
    Column("rank", "Restrictions", "count"),
    Column("df", "Degrees of freedom"),
    Column("p_value", "p", "p"),
)


def checked_level(level: Any, default: float) -> float:
    if level is not None and not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level is {level!r}; it must be between 0 and 1, as in 0.9.")
    return default if level is None else float(level)


def contrast(result: Source, vcov: Covariance, weights: Any) -> Source:
    given = dict(weights) if isinstance(weights, Mapping | pd.Series) else {}
    if not all(isinstance(weight, Real) and math.isfinite(weight) for weight in given.values()) or not any(
        given.values()
    ):
        raise InputError(
            "weights must be a dict from terms to finite numbers that are not all zero, as in "
            "{'event_1': 1, 'event_0': -1}."
        )
    used = {str(term): float(weight) for term, weight in given.items() if weight}
    text = f"The contrast is the sum of {joined(f'{weight:.4g} times {term}' for term, weight in used.items())}."
    display = Display(result.display.title, names={"contrast": "Contrast"})
    return _derived(result, vcov, display, text, lambda terms: terms.contrast("contrast", used))


def average(result: Source, vcov: Covariance, first: Any, last: Any) -> Source:
    if not (isinstance(first, Integral) and isinstance(last, Integral) and int(first) <= int(last)):
        raise InputError(f"first and last are {first!r} and {last!r}; they must be whole numbers in order, as in 0, 3.")
    text = f"The average gives equal weight to event times {first} to {last}."
    display = Display(result.display.title, names={"average": "Average over event times"})
    return _derived(result, vcov, display, text, lambda terms: terms.average(int(first), int(last)))


def joint_test(result: Source, vcov: Covariance, terms: Any) -> Source:
    given = [terms] if isinstance(terms, str) or not isinstance(terms, Iterable) else terms
    if isinstance(terms, Mapping) or not (names := list(dict.fromkeys(map(str, given)))):
        raise InputError(
            "terms must list at least one term, as in ['event_-3', 'event_-2']. For weights, use contrast."
        )
    text = f"The hypothesis is that {joined(names)} {'are all' if len(names) > 1 else 'is'} zero."
    display = Display(result.display.title, Layout.COLUMNS, None, _TEST_COLUMNS, "Outcome", {"wald_F": "Wald test, F"})
    return _derived(result, vcov, display, text, lambda found: found.test(names).row("wald_F"))


def _derived(
    result: Source, vcov: Covariance, display: Display, text: str, make: Callable[[Terms], pd.DataFrame]
) -> Source:
    """An outcome that cannot have the row gets a blank one and a reason; if none can, that is an error.

    The fit's notes come along, since whatever it left out or doubted holds here too.
    """
    (term,), estimated = display.names, result.outcomes
    rows, notes, refusals = [], [Note(Kind.MODEL, text)], list[InputError]()
    for outcome in result.to_frame().outcome.unique():
        row = pd.DataFrame({"term": [term], "estimate": np.nan})
        if outcome in estimated:
            terms = Terms(result, outcome, vcov(outcome))
            try:
                with at_level(result.level):
                    row = make(terms)
                notes += terms.notes
            except InputError as reason:
                refusals.append(reason)
                notes.append(Note(Kind.NO_ESTIMATE, str(reason), outcome=outcome))
        said = [n.text for n in (*notes, *result.ledger) if n.outcome == outcome and n.kind in _BESIDE_THE_NUMBER]
        rows.append(row.assign(outcome=outcome, **({"note": " ".join(said)} if said else {})))
    if len(refusals) == len(estimated):
        raise refusals[0] if refusals else NotApplicable(f"{result.name} has no estimate.")
    frame, first = pd.concat(rows, ignore_index=True), ["outcome", *COLUMNS]
    return replace(
        result,
        display=display,
        _frame=frame.reindex(columns=[*first, *frame.columns.drop(first, errors="ignore")]),
        ledger=(*notes, *result.ledger),
        _extras={},
        _covariances={},
        _joints={},
    )
