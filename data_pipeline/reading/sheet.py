"""The wanted columns of a table, and their conversion to labels, numbers and dates."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from data_pipeline.errors import InputError
from data_pipeline.reading.cells import as_text, clean, header_key
from data_pipeline.reading.covariates import TRUTHS, CovariateKind, kind_of_text
from data_pipeline.reading.dates import date_orders, parse_dates
from data_pipeline.reading.numbers import BadValue, decimal_marks, is_coded, parse_numbers, without_codes
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.value_labels import are_real_values

__all__ = ["LARGEST", "Drain", "Layout", "Recogniser", "Rows", "Sheet", "as_text", "clean", "header_key"]
LARGEST = 1e18  # far above any real amount, and still within a 64-bit integer
# What UTF-8, Cyrillic and East Asian text look like when read as Windows-1252.
_GARBLED = re.compile("[\u00c2\u00c3][\u00a0-\u00bf]|[^\x00-\x7f]{4}|\u0192.\u0192")


@dataclass(frozen=True)
class Layout:
    """Where the wanted columns sit. `width` counts the fields that a row must have."""

    name: str
    columns: Mapping[str, int]
    numeric: frozenset[str]
    width: int
    has_header: bool = True
    fewest: int | None = None  # if set, a row of this many fields or more is padded with blanks
    may_state_rows: bool = False  # whether a last line that is one number counts the rows


Rows = slice | NDArray[Any]
Recogniser = Callable[[list[str]], Layout | None]
"""Returns the layout that a row opens, or None. Raises InputError for a near miss."""
Drain = Callable[["Sheet"], int]
"""Uses the first rows of a long file while the rest is read, and returns how many. After 0, it is offered no more."""


@dataclass
class Sheet:
    """Columns by our names. `set_aside` counts the rows that were not data, by kind."""

    name: str
    layout: Layout
    table: pa.Table
    options: ReadOptions
    delimiter: str = ","
    set_aside: Counter[str] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)
    synthetic: bool = False
    code_page_guessed: bool = False
    ends_mid_line: bool = False
    stated_rows: int | None = None
    is_drained: bool = False  # whether it lacks rows that a Drain has used
    origins: list[tuple[int, str]] = field(default_factory=list)  # if stacked, each file's first row and its name
    has_types: bool = False  # whether the format itself tells text from numbers
    levels: dict[str, list[str] | None] = field(default_factory=dict)  # declared categories, with their order if any
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    replaced_codes: dict[str, dict[str, str]] = field(default_factory=dict)  # the labels that stand in their place
    _coded: dict[str, tuple[NDArray[Any], list[str]]] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.table.num_rows)

    def keep(self, rows: NDArray[np.bool_]) -> None:
        self.table = self.table.filter(pa.array(rows))
        self._coded = {}

    def replace(self, column: str, values: pa.Array) -> None:
        self.table = self.table.set_column(self.table.column_names.index(column), column, values)
        self._coded.pop(column, None)

    def coded(self, column: str) -> tuple[NDArray[Any], list[str]]:
        """Each row's position among the column's distinct texts, so that each is parsed once."""
        if column not in self._coded:
            values = self.table[column]
            if pa.types.is_nested(values.type):
                raise InputError(
                    f"{self.name}: column {column} holds lists or records. It needs one value in each cell."
                )
            if not pa.types.is_dictionary(values.type):
                values = pc.dictionary_encode(values)
            values = values.unify_dictionaries().combine_chunks()
            try:
                texts = [*map(as_text, values.dictionary.to_pylist()), ""]
            except (OverflowError, ValueError, KeyError) as error:  # a date past 9999, or an unknown time zone
                raise InputError(f"{self.name}: column {column} cannot be read ({error}). Save it again.") from None
            codes = values.indices.cast(pa.int32()).fill_null(len(texts) - 1).to_numpy()
            self._coded[column] = codes, texts
        return self._coded[column]

    def label_values(self, column: str, labels: Mapping[Any, Any]) -> None:
        """Record the names that a file gives to a column's values. With a name for each, they are categories.

        Names that are numbers or dates are the real values, and take the place of the codes.
        """
        if not labels:
            return
        named = {as_text(value): as_text(name) for value, name in labels.items()}
        codes = [text for text in self.coded(column)[1] if text]
        if all(code in named for code in codes):
            self.levels[column] = None
        if are_real_values(named, codes):
            self.replace_codes(column, named)
        else:
            self.value_labels[column] = named

    def replace_codes(self, column: str, labels: dict[str, str]) -> None:
        codes, texts = self.coded(column)
        values = pa.array([labels.get(text, text) for text in texts]).dictionary_encode()
        self.replace(column, values.take(codes))
        self.replaced_codes[column] = labels
        self.value_labels.pop(column, None)

    def labels(self, column: str, spell: Callable[[str], str] = str) -> pd.Categorical:
        """Text that stays text: NAN and TRUE are tickers. Only an empty cell is missing."""
        codes, texts = self.coded(column)
        if self.code_page_guessed:
            garbled = np.array([bool(_GARBLED.search(text)) for text in texts])[codes]
            self.refuse(
                column, garbled, "is garbled, so the file is not Western text. Name its code page with --encoding."
            )
        spelled = pa.array([spell(text) or None for text in texts], pa.large_string())
        names = spelled.unique().drop_null().sort()
        kind = pd.CategoricalDtype(pd.Index(names, dtype="str"))
        places = pc.index_in(spelled, names).fill_null(-1).to_numpy()
        narrow = pd.Categorical.from_codes(places, dtype=kind, validate=False).codes
        return pd.Categorical.from_codes(narrow.take(codes), dtype=kind, validate=False)

    def numbers(self, column: str) -> NDArray[np.float64]:
        return self.numbers_in_parts(column)(slice(None))

    def numbers_in_parts(self, column: str) -> Callable[[Rows], NDArray[np.float64]]:
        """A function that gives some rows' numbers, without ever copying the whole column."""
        values = self.table[column]
        if _is_numeric(values.type):
            floats = values.cast(pa.float64(), safe=False)
            if self.options.missing:
                floats = pa.chunked_array([self._uncoded(floats.to_numpy())])
            return lambda rows: _with_nan(floats[rows] if isinstance(rows, slice) else floats.take(rows))
        codes, texts = self.coded(column)
        texts = [TRUTHS.get(text.lower(), text) for text in without_codes(texts, self.options.missing)]
        mark = self.decimal_mark(column)
        usual = "comma" if self.delimiter == ";" else "point"
        distinct = self._uncoded(self._parsed(column, lambda: parse_numbers(texts, mark, usual)))
        return lambda rows: distinct[codes[rows]]

    def covariate_kind(self, column: str) -> CovariateKind:
        kind = self.table[column].type
        if column in self.levels or _is_numeric(kind) or pa.types.is_temporal(kind):
            return CovariateKind(column in self.levels)
        codes, texts = self.coded(column)
        rows = np.bincount(codes, minlength=len(texts))
        return kind_of_text(column, without_codes(texts, self.options.missing), rows, self.has_types)

    def decimal_mark(self, column: str) -> str | None:
        return self.options.decimal or self._mark_of(column)

    def _uncoded(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(is_coded(values, self.options.missing), np.nan, values) if self.options.missing else values

    def dates(self, column: str) -> NDArray[np.datetime64]:
        codes, texts = self.coded(column)
        return self._parsed(column, lambda: parse_dates(texts, self._date_order)).take(codes)

    def refuse(self, column: str, bad: NDArray[np.bool_], problem: str) -> None:
        """Stop at the first row marked `bad`, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            raise self._error(column, row, f"{as_text(self.table[column][row].as_py())[:60]!r} {problem}")

    def _error(self, column: str, row: int, problem: str) -> InputError:
        first, name = max((origin for origin in self.origins if origin[0] <= row), default=(0, self.name))
        return InputError(f"{name}, data row {row - first + 1:,}, column {column}: {problem}")

    def _parsed(self, column: str, parse: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        try:
            return parse()
        except BadValue as bad:
            raise self.located(column, bad) from None

    def located(self, column: str, bad: BadValue) -> InputError:
        codes, texts = self.coded(column)
        rows = np.isin(codes, [code for code, text in enumerate(texts) if text == bad.value])
        return self._error(column, int(rows.argmax()), str(bad))

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        texts = [name for name in self.layout.numeric if not _is_numeric(self.table[name].type)]
        return {name: decimal_marks(without_codes(self.coded(name)[1], self.options.missing)) for name in texts}

    def _mark_of(self, column: str) -> str | None:
        """The column's own evidence, else the table's, else what its delimiter allows."""
        in_column = self._marks[column] if column in self._marks else decimal_marks(self.coded(column)[1])
        for proved in (in_column, set().union(*self._marks.values())):
            if len(proved) == 1:
                return next(iter(proved))
        if in_column:  # both marks in one column: the one that does not fit is then reported
            return "comma" if self.delimiter == ";" else "point"
        return "point" if self.delimiter == "," else None

    @cached_property
    def _date_order(self) -> str | None:
        if self.options.date_order:
            return self.options.date_order
        texts = (name for name in self.layout.columns if name not in self.layout.numeric)
        proved = set().union(*(date_orders(self.coded(name)[1]) for name in texts))
        if len(proved) > 1:
            raise InputError(f"{self.name}: some dates are day-first and some month-first. Write all as 2024-05-06.")
        return next(iter(proved), None)


def _with_nan(floats: pa.ChunkedArray) -> NDArray[np.float64]:
    """Arrow's own conversion of several chunks is far slower than filling the blanks and copying."""
    chunks = (floats.fill_null(np.nan) if floats.null_count else floats).chunks
    return np.concatenate([np.empty(0), *(chunk.to_numpy() for chunk in chunks)])


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_floating(kind)
        or pa.types.is_integer(kind)
        or pa.types.is_boolean(kind)
        or pa.types.is_decimal(kind)
    )
