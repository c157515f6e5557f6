"""Warnings about values that are readable, but probably not what was meant."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]
_BLOCK = 1 << 16  # values at a time, so that working arrays stay small
_MISSING_CODE = re.compile(r"-?9{2,}(?:\.9+)?|-?9+[5-8]|-([5-8])\1+|([78])\2{2,}|-[1-9]|-?1e\+\d+|-10{3,}")
# What a missing value becomes when one program's storage is read by another.
_STORED_MISSING = (-(2.0**31), 2.0**31 - 1, 2_147_483_621.0, 32_741.0, -32_768.0, 32_767.0)


def lookalike_warning(labels: pd.Index, name: str) -> str | None:
    """A warning if labels differ only in case, spaces or leading zeros. They are never merged."""
    texts, seen, pairs = list(map(str, labels.tolist())), dict[str, str](), []
    if not re.search(r"[\s0]", "".join(texts)) and len(set(map(str.casefold, texts))) == len(texts):
        return None
    for label in texts:
        key = label.casefold()
        if not key.isalpha():
            key = re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$|\s+", "", key)
        if seen.setdefault(key, label) != label:
            pairs.append(f"{seen[key]!r} and {label!r}")
    if not pairs:
        return None
    shown = "; ".join(pairs[:3]) + (f"; {len(pairs) - 3:,} more pairs" if len(pairs) > 3 else "")
    return (
        f"Some labels of {name} differ only in case, spaces or leading zeros: {shown}. They are kept apart. "
        "If they are the same, spell them alike."
    )


def missing_code_warning(values: Array, name: str) -> str | None:
    """A warning if the lowest or highest values look like missing codes, and lie far from the rest."""
    if not len(values) or not _may_hold_codes(values):
        return None
    distinct = np.unique(values[np.isfinite(values)])
    low = next((k for k, value in enumerate(distinct) if not (value < 0 and _looks_like_code(value))), len(distinct))
    high = next((k for k, value in enumerate(distinct[::-1]) if not (value > 0 and _looks_like_code(value))), 0)
    rest = distinct[low : len(distinct) - high]
    if len(rest) < 2:
        return None
    span = rest[-1] - rest[0]
    below, above = distinct[:low], distinct[len(distinct) - high :]
    # A negative code needs no distance where nothing else is negative, as among incomes or prices.
    out_of_sign = (rest[0] >= 0) & (((below <= -55) & (len(rest) > 10)) | (rest[0] - below > 5 * np.diff(rest).max()))
    codes = [*below[(rest[0] - below > 2 * span) | out_of_sign], *above[above - rest[-1] > span]]
    if not codes:
        return None
    shown = [_as_code(code) for code in codes]
    return (
        f"{name} holds {' and '.join(shown)} in {np.isin(values, codes).sum():,} of its rows, far from its other "
        f"values ({rest[0]:.6g} to {rest[-1]:.6g}). If that is a code for a missing value, use "
        f"--missing {','.join(shown)}."
    )


def _may_hold_codes(values: Array) -> bool:
    """A test that spares most columns a sort."""
    low, high = np.inf, -np.inf
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        ends = np.fmin.reduce(block), np.fmax.reduce(block)
        if np.isinf(ends).any():
            block = block[np.isfinite(block)]
            ends = block.min(initial=np.inf), block.max(initial=-np.inf)
        low, high = np.fmin(low, ends[0]), np.fmax(high, ends[1])
    if not _looks_like_code(low) and not _looks_like_code(high):
        return False
    sample = [
        value for value in values[:: len(values) // 100 + 1] if np.isfinite(value) and not _looks_like_code(value)
    ]
    least, most = min(sample, default=0), max(sample, default=0)
    far_below = _looks_like_code(low) and low < 0 and (least >= 0 or least - low > 2 * (most - least))
    return bool(far_below or (_looks_like_code(high) and high - most > most - least))


def _as_code(value: float) -> str:
    """As the user would type it, even if it was stored in single precision."""
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e15 else f"{value:.7g}"


def _looks_like_code(value: float) -> bool:
    return bool(np.isfinite(value)) and (value in _STORED_MISSING or bool(_MISSING_CODE.fullmatch(_as_code(value))))
