"""Any data frame's columns as numbers and labels, by the rules that apply to files."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from data_pipeline.errors import InputError
from data_pipeline.reading.covariates import CovariateKind
from data_pipeline.reading.distinct import Distinct
from data_pipeline.reading.numbers import is_coded, without_codes
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout, Sheet, as_text
from data_pipeline.reading.sheet_periods import period_columns
from data_pipeline.reading.suspects import lookalike_warning, missing_code_warning

__all__ = ["as_labels", "as_numbers", "as_pandas", "covariate_kind", "lookalike_warning", "missing_code_warning"]
Array = NDArray[Any]
_PLAIN_TEXT = re.compile(r"[!#-~]*")  # no spaces, quotes or accents, so there is nothing to clean


def as_pandas(frame: Any) -> pd.DataFrame:
    """A pandas, polars or Arrow frame as pandas, with text column names and named index levels as columns."""
    if not isinstance(frame, pd.DataFrame):
        frame = _converted(frame)
    if not all(isinstance(name, str) for name in frame.columns):
        parts = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
        frame = frame.set_axis(["_".join(filter(None, map(as_text, name))) for name in parts], axis=1)
    named = [level for level, name in enumerate(frame.index.names) if name is not None]
    if named:
        index, frame = frame.index, frame.reset_index(drop=True)
        for level in named:
            if (name := as_text(index.names[level])) not in frame:
                frame[name] = index.get_level_values(level).array
    _refuse_repeated(list(frame.columns))
    return frame


def _refuse_repeated(names: list[Any]) -> None:
    if len(repeated := pd.Index(names)[pd.Index(names).duplicated()]):
        raise InputError(f"Two columns are named {repeated[0]!r}. Rename one.")


def _converted(frame: Any) -> pd.DataFrame:
    import narwhals as nw

    if isinstance(frame, pa.RecordBatch | pa.RecordBatchReader):
        frame = pa.table(frame)
    if isinstance(frame, pa.Table):
        _refuse_repeated(frame.column_names)
    try:
        wrapped = nw.from_native(frame)
    except TypeError:
        raise InputError(
            f"The data must be a pandas, polars or Arrow frame, not {type(frame).__name__}. A path will also do."
        ) from None
    try:
        table = (wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped).to_arrow()
        # Left to itself, pandas would round long identifiers that have a blank among them.
        exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        gappy = any(column.null_count and column.type in exact for column in table.columns)
        table = table.cast(pa.schema(map(_signed_codes, table.schema), table.schema.metadata))
        converted: pd.DataFrame = table.to_pandas(date_as_object=False, types_mapper=exact.get if gappy else None)
    except Exception as error:  # each library has its own errors
        raise InputError(f"The frame cannot be read ({str(error)[:200]}). Convert it to pandas first.") from None
    return converted


def _signed_codes(field: pa.Field) -> pa.Field:
    """polars numbers its categories without a sign, which pandas does not take."""
    kind = field.type
    unsigned = pa.types.is_dictionary(kind) and pa.types.is_unsigned_integer(kind.index_type)
    return field.with_type(pa.dictionary(pa.int32(), kind.value_type, kind.ordered)) if unsigned else field


def as_numbers(column: pd.Series, options: ReadOptions) -> Array:
    """A column as floats. Text is read as in a file, and the codes of `options.missing` become NaN."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind == "c":
        what = "complex numbers" if column.dtype.kind == "c" else "dates"
        raise InputError(f"Column {column.name!r} is not numeric (it holds {what}). Convert it, or name another.")
    if column.dtype.kind not in "iufb":
        return _sheet(options, column).numbers(str(column.name))
    values = column.to_numpy(float) if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)
    return np.where(is_coded(values, options.missing), np.nan, values) if options.missing else values


def covariate_kind(column: pd.Series, options: ReadOptions) -> CovariateKind:
    """Whether a covariate is a set of categories or a quantity. A quantity with words among its values is refused."""
    stored = column.dtype
    if isinstance(stored, pd.CategoricalDtype) or pa.types.is_dictionary(getattr(stored, "pyarrow_dtype", pa.null())):
        return CovariateKind(True)
    if stored.kind in "iufbmMc":
        return CovariateKind(False)
    sheet = _sheet(options, column)
    if not (kind := sheet.covariate_kind(str(column.name))).is_categorical:
        sheet.numbers(str(column.name))
    return kind


def _sheet(options: ReadOptions, *columns: pd.Series) -> Sheet:
    cells, is_text = {}, True
    for column in columns:
        rows = Distinct(column)
        texts = pa.array([*map(as_text, rows.values), ""], pa.string())
        codes = rows.spread(np.arange(len(rows.values)), len(rows.values))
        cells[str(column.name)] = pa.DictionaryArray.from_arrays(codes, texts)
        is_text &= all(isinstance(value, str) for value in rows.values)
    layout = Layout("frame", {name: at for at, name in enumerate(cells)}, frozenset(), len(cells))
    return Sheet("The panel", layout, pa.table(cells), options, has_types=is_text)


def with_labelled_periods(frame: pd.DataFrame, names: list[str], options: ReadOptions) -> pd.DataFrame:
    """Read the time and cohort columns as a file's are, where either may still hold the codes of value labels."""
    labels, replaced = (frame.attrs.get(key, {}) for key in ("value_labels", "replaced_codes"))
    if not all(name in frame for name in names):
        return frame
    coded = [name for name in names if name in labels and _holds_codes(frame[name])]
    if not coded and not (names[0] in replaced and any(name not in replaced for name in names)):
        return frame
    sheet, notes = _sheet(options, *(frame[name] for name in names)), list(frame.attrs.get("notes", ()))
    sheet.replaced_codes = {name: replaced[name] for name in names if name in replaced}
    for name in names if names[0] in coded else coded:
        sheet.label_values(name, labels.get(name, {}))
    frame = frame.assign(**period_columns(sheet, names, notes))
    frame.attrs |= {"notes": list(dict.fromkeys(notes)), "replaced_codes": replaced | sheet.replaced_codes}
    return frame


def _holds_codes(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.dtype.kind == "i"


def as_labels(*columns: pd.Series, missing: Sequence[str] = ()) -> tuple[Array, pd.Index]:
    """Codes (-1 if blank or `missing`) into sorted text labels, so that 7, 7.0 and "7" are alike in every format.

    >>> as_labels(pd.Series(["b", "a", "b"]), pd.Series([7.0, 7.0, None]))
    (array([ 1,  0, -1]), Index(['a, 7', 'b, 7'], dtype='str'))
    """
    if len(columns) == 1:
        rows = Distinct(columns[0])
        if rows.values.dtype == "int64" and not missing:  # Arrow spells and sorts a million identifiers far sooner
            names = pd.Index(pa.array(rows.values).cast(pa.large_string()), dtype="str")
            labels, order = names.sort_values(return_indexer=True)
            return rows.spread(np.argsort(order)), labels
        texts = rows.values.tolist()
        if not (rows.values.dtype == "str" and _PLAIN_TEXT.fullmatch("".join(texts))):
            texts = [as_text(value) for value in texts]
        return _sorted(rows, without_codes(texts, missing) if missing else texts)
    (first, heads), (last, tails) = as_labels(*columns[:-1], missing=missing), as_labels(columns[-1], missing=missing)
    rows = Distinct(pd.Series(np.where((first < 0) | (last < 0), -1, first * len(tails) + last)))
    before, after = heads.tolist(), tails.tolist()
    pairs = [(before[pair // len(after)], after[pair % len(after)]) if pair >= 0 else () for pair in rows.values]
    texts = [", ".join(pair) for pair in pairs]
    if len(set(texts)) < len(texts):  # ("a, b", "c") and ("a", "b, c") are two units
        texts = [", ".join(f'"{part}"' if "," in part else part for part in pair) for pair in pairs]
    return _sorted(rows, texts)


def _sorted(rows: Distinct, texts: list[str]) -> tuple[Array, pd.Index]:
    names = pd.Index([text or None for text in texts], dtype="str")
    if all(texts) and all(map(str.__lt__, texts, texts[1:])):
        return rows.spread(np.arange(len(texts))), names
    codes, labels = pd.factorize(names, sort=True)
    return rows.spread(codes.astype(np.int64)), labels
