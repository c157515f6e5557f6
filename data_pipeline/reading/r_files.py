"""R's .rds and .RData files: data frames, tibbles and data tables, with their factors and dates.

rdata parses the file. Only the wanted columns are then converted, by what their R classes mean.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from data_pipeline.reading import r_parsing
from data_pipeline.reading.failures import chosen, layout_of, readable
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_numbers import from_count
from data_pipeline.reading.sheet import Layout, Recogniser, Sheet, clean
from data_pipeline.reading.sources import Source

_LATIN_1, _UTF_8 = 1 << 2, 1 << 3


def read_r(source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    with readable(source, "R"):
        file = _File(source, options)
        names = chosen(source, list(file.frames), options) if file.is_workspace else list(file.frames)
        layouts = {name: layout_of(source, file.attribute(file.frames[name], "names"), recognise) for name in names}
        found = {name: layout for name, layout in layouts.items() if layout}
        if found:
            r_parsing.release(source)
        if len(found) > 1:
            raise source.error(f"data frames {', '.join(found)} all hold such a table. Choose one with --sheet.")
        return next((file.sheet(name, layout) for name, layout in found.items()), None)


def frame_names(source: Source, options: ReadOptions) -> list[str]:
    with readable(source, "R"):
        return list(_File(source, options).frames)


class _File:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source, self._options = source, options
        parsed = r_parsing.parsed(source)
        self._encoding = options.encoding or parsed.extra.encoding or "utf-8"
        self._guessed = False
        self.is_workspace = source.head(2) == b"RD"
        objects = dict(self._pairs(parsed.object)) if self.is_workspace else {"": parsed.object}
        self.frames = {name: item for name, item in objects.items() if "data.frame" in self.attribute(item, "class")}

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            tag = node.tag.referenced_object or node.tag
            yield self._text(tag.value) or "", node.value[0]
            node = node.value[1]

    def _text(self, cell: Any) -> str | None:
        if cell.value is None:
            return None
        encoding = "cp1252" if cell.info.gp & _LATIN_1 else "utf-8" if cell.info.gp & _UTF_8 else self._encoding
        try:
            return str(cell.value.decode(encoding))
        except (UnicodeError, LookupError):
            # R keeps the bytes of text that it imported from an old Stata file, and does not mark them.
            if not self._options.encoding and not cell.info.gp & (_LATIN_1 | _UTF_8):
                self._guessed = True
                return str(cell.value.decode("latin1"))
            raise self._source.error(f"its text is not valid {encoding}. Name its code page with --encoding.") from None

    def _values(self, item: Any) -> Any:
        return [self._text(cell) for cell in item.value] if item.info.type.name == "STR" else item.value

    def attribute(self, item: Any, name: str) -> list[Any]:
        found = dict(self._pairs(item.attributes)).get(name)
        values = [] if found is None else ["" if value is None else value for value in self._values(found)]
        return [clean(value) if isinstance(value, str) else value for value in values]

    def sheet(self, name: str, layout: Layout) -> Sheet:
        items = {column: self.frames[name].value[position] for column, position in layout.columns.items()}
        remarks: list[str] = []
        table = pa.table({column: self._column(column, item, remarks) for column, item in items.items()})
        sheet = Sheet(self._source.name, layout, table, self._options, has_types=True, remarks=remarks)
        if self._guessed:
            sheet.code_page_guessed = True
            remarks.append("read as Latin-1; name another code page with --encoding")
        for column, item in items.items():
            if "factor" in (classes := self.attribute(item, "class")):
                sheet.levels[column] = self.attribute(item, "levels") if "ordered" in classes else None
            elif labels := dict(self._pairs(item.attributes)).get("labels"):  # as haven imports Stata's
                names = self.attribute(labels, "names")
                sheet.label_values(column, dict(zip(self.attribute(item, "labels"), names, strict=False)))
        return sheet

    def _clock_times(self, item: Any) -> pa.Array:
        """POSIXlt is a list of the seconds, minutes, hours, days, months, years and so on, in local time."""
        parts = [np.ma.filled(part.value.astype(float), np.nan) for part in (*item.value[:6], item.value[8])]
        second, minute, hour, day, month, year, summer = (np.resize(part, max(map(len, parts))) for part in parts)
        months = from_count((year - 60) * 12 + month, "months since 1960")
        seconds = (months - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        clock = from_count(seconds + ((day - 1) * 24 + hour) * 3600 + minute * 60 + second, "seconds since 1970")
        if (zone := "".join(self.attribute(item, "tzone")[:1])) in ("", "UTC", "GMT"):
            return pa.array(clock, from_pandas=True)
        return pa.array(pd.DatetimeIndex(clock).tz_localize(zone, ambiguous=summer > 0, nonexistent="shift_forward"))

    def _column(self, column: str, item: Any, remarks: list[str]) -> pa.Array:
        kind, classes = item.info.type.name, self.attribute(item, "class")
        if kind == "STR":
            return pa.array(self._values(item), pa.string())
        if "POSIXlt" in classes:
            return self._clock_times(item)
        if kind == "RAW":
            return pa.array(np.frombuffer(item.value, np.uint8))
        if kind not in ("LGL", "INT", "REAL") or np.prod(self.attribute(item, "dim")[1:]) != 1:
            raise self._source.error(f"column {column} holds lists or a matrix. It needs one value in each cell.")
        values, blank = np.ma.getdata(item.value), np.ma.getmaskarray(item.value)
        if "factor" in classes:
            levels = pa.array(self.attribute(item, "levels"), pa.string())
            return pa.DictionaryArray.from_arrays(pa.array(values - 1, pa.int32(), mask=blank), levels)
        if "integer64" in classes:  # whole numbers kept in the bits of doubles
            return pa.array(values.view(np.int64), mask=values.view(np.int64) == np.iinfo(np.int64).min)
        if kind == "LGL":
            return pa.array(values, mask=blank)
        numbers = np.where(blank, np.nan, values.astype(float))
        if "Date" in classes or "yearquarter" in classes or "yearmonth" in classes or "yearweek" in classes:
            return pa.array(from_count(np.floor(numbers), "days since 1970"), from_pandas=True)
        if "yearmon" in classes or "yearqtr" in classes:
            return pa.array(from_count((numbers - 1960) * 12, "months since 1960"), from_pandas=True)
        if "POSIXct" in classes:
            moments = pa.array(from_count(numbers, "seconds since 1970"), from_pandas=True)
            if not (zone := "".join(self.attribute(item, "tzone")[:1])):
                remarks.append(f"saved with no time zone for {column}, which is read in UTC")
            return moments if zone in ("", "UTC", "GMT") else moments.cast(pa.timestamp(moments.type.unit, zone))
        return pa.array(numbers, from_pandas=True)
