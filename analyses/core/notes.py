"""Typed notes on a fit: what it did, what it left out and what is in doubt."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    METHOD = "method"
    MODEL = "model"
    """Names the weights, covariates, effects or clusters of the fit."""
    LEFT_OUT = "left out"
    WARNING = "warning"
    ERRORS = "warning on the errors"
    """The doubt is about the errors alone, so it lapses where another method replaces them."""
    REDUNDANT = "redundant covariates"
    EMPTIED = "emptied"
    """Missing values took a whole group, which may be why nothing is identified."""
    PRE_TREND = "pre-trend warning"
    LOSS = "loss"
    """A cohort, or a tenth of the treated units, is not in the estimate. This is shown in the headline."""
    NO_ESTIMATE = "no estimate"


@dataclass(frozen=True)
class Note:
    """With a `count`, `text` names what was counted. `outcome` is None where the note holds for all."""

    kind: Kind
    text: str
    count: int | None = None
    outcome: str | None = None


def method_notes(texts: Iterable[str]) -> list[Note]:
    return [Note(Kind.METHOD, text) for text in texts if text]


def counted(number: float, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "unit"), counted(1200, "trading day")
    ('1 unit', '1,200 trading days')
    """
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def joined(names: Iterable[str], word: str = "and") -> str:
    *first, last = names
    return f"{', '.join(first)} {word} {last}" if first else last
