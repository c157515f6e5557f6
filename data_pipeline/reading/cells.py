"""One cell or heading as text."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_INVISIBLE = re.compile("[\u200b-\u200d\u2060\ufeff]")


def header_key(name: str) -> str:
    """A heading without its case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def clean(text: str) -> str:
    if text.isascii() and text.isalnum():
        return text
    text = _INVISIBLE.sub("", text).strip()
    if text.startswith('="') and text.endswith('"'):  # Excel's way to keep a cell as text
        text = text[2:-1]
    return unicodedata.normalize("NFC", text)


def as_text(value: Any) -> str:
    """A typed cell as a CSV would hold it."""
    if isinstance(value, str):
        return clean(value)
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bytes):
        return clean(value.decode(errors="backslashreplace"))
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)
