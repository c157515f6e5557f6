"""Whether a covariate that is stored as text is a set of categories or a quantity."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_pipeline.errors import listed
from data_pipeline.reading.numbers import BLANKS, is_number

TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
FEW_LEVELS = 20  # a list of categories is seldom longer, and a measurement seldom has fewer values
MOST_CODES = 1000  # as many as three digits can number, as in codes of industries
_LEADING_ZERO = re.compile(r"0\d+")


class CovariateKind(NamedTuple):
    """`doubt` is a sentence for the user, where the column could be meant the other way."""

    is_categorical: bool
    doubt: str | None = None


def kind_of_text(column: str, texts: Sequence[str], rows: NDArray[Any], is_declared: bool) -> CovariateKind:
    """`rows` counts each distinct text. `is_declared` is false where numbers too are text, as in a CSV file."""
    said = (rows > 0) & np.array([text.lower() not in BLANKS for text in texts])
    numeric = said & np.array([is_number(text) for text in texts])
    numbers, words = list(compress(texts, numeric)), list(compress(texts, said & ~numeric))
    if any(map(_LEADING_ZERO.fullmatch, numbers)):
        return CovariateKind(True)
    levels, repeats = int(said.sum()), rows[said].sum() >= 2 * said.sum()
    if not all(text.lower() in TRUTHS for text in words):
        if rows[said & ~numeric].sum() > rows[numeric].sum() and len(words) >= len(numbers):
            return CovariateKind(True)
        if levels > FEW_LEVELS or not repeats:
            return CovariateKind(False)  # the words are then refused as numbers
        return CovariateKind(
            True,
            f"{column} has words among its numbers ({listed(words)}), so it is read as {levels} categories. If those "
            "words mean a missing value, use --missing.",
        )
    if words or not is_declared or not numbers or set(numbers) == {"0", "1"}:
        return CovariateKind(False)
    if repeats and levels <= (MOST_CODES if all(map(str.isdigit, numbers)) else FEW_LEVELS):
        return CovariateKind(
            True,
            f"{column} is stored as text, so its {levels:,} values are read as categories. If it is a quantity, "
            "store it as numbers.",
        )
    return CovariateKind(
        False,
        f"{column} is stored as text, but it has {levels:,} different numbers, so it is read as a quantity. For "
        f"categories, name it as factor({column}).",
    )
