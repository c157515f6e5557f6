"""Stata, SAS and SPSS files, with their date formats, value labels and extended missing values."""

import codecs
import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from data_pipeline.reading.failures import MAX_CELLS, check_cells, layout_of, readable
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_numbers import from_count
from data_pipeline.reading.sheet import Recogniser, Sheet
from data_pipeline.reading.sources import Source

STATA, SAS, SAS_TRANSPORT, SPSS, SPSS_PORTABLE = "Stata", "SAS", "SAS transport", "SPSS", "SPSS portable"
_READERS = {
    STATA: "read_dta",
    SAS: "read_sas7bdat",
    SAS_TRANSPORT: "read_xport",
    SPSS: "read_sav",
    SPSS_PORTABLE: "read_por",
}
# For each program, the start of a display format, and what the numbers under it count.
_DATE_FORMATS = {
    STATA: {
        r"%-?(td|d)": "days since 1960",
        r"%-?t[cC]": "milliseconds since 1960",
        r"%-?tw": "weeks since 1960",
        r"%-?tm": "months since 1960",
        r"%-?tq": "quarters since 1960",
        r"%-?th": "half-years since 1960",
        r"%-?ty": "years, each from 1 January",
    },
    # SAS's names must match whole, up to the width, since users name formats of their own, such as DAYSF.
    SAS: {
        r"(?i)(DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|MDYAMPM|EURDFDT|(E|B|IS)8601(DT|DZ|DN|DX|LX)"
        r"|NLDATM(AP|DT|MN|TM|TZ|WN|WZ|YW|YR|W|Z|(MD|YM|YQ)?[LMS]?))[\d.]*$": "seconds since 1960",
        r"(?i)(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|YYQZ|(YY)?WEEK[UVW]|MON(YY|TH|NAME)|YEAR"
        r"|QTRR?|WEEKDAY|(WEEK|WORD)DAT[EX]|JUL(DAY|IAN)|DAY|DOWNAME|NLDATE(MN|WN|YW|YR|W|(MD|YM|YQ)?[LMS]?)"
        r"|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|(E|B|IS)8601DA)[\d.]*$": "days since 1960",
    },
    SPSS: {r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS": "seconds since 1582"},
}
# The months that began after a leap second, which Stata's %tC counts and a calendar does not.
_LEAP_SECONDS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    "M8[ms]",
)
_CELLS_A_BYTE = 200  # beyond what these formats compress to, so a header that claims more is damaged


def read_stat_file(kind: str, source: Source, recognise: Recogniser, options: ReadOptions) -> Sheet | None:
    with readable(source, kind):
        content = source.read()
        _, about, encoding = _read(kind, content, options.encoding, metadataonly=True)
        text = _Text(encoding != options.encoding)
        layout = layout_of(source, [text(name or "") for name in about.column_names], recognise)
        if layout is None:
            return None
        names = {column: about.column_names[position] for column, position in layout.columns.items()}
        check_cells(source, (about.number_rows or 0) * len(names), min(MAX_CELLS, _CELLS_A_BYTE * len(content)))
        row_bytes = sum(about.variable_storage_width.values())
        data, about, encoding = _read(kind, content, encoding, usecols=list(set(names.values())))
        if kind == SAS_TRANSPORT:
            _check_whole(content, row_bytes, about.number_rows)
        text.is_bytes = encoding != options.encoding
        columns = {column: _column(data[name], name, about, kind, text) for column, name in names.items()}
        sheet = Sheet(source.name, layout, pa.table(columns), options, has_types=True, code_page_guessed=text.guessed)
        for column, name in names.items():
            if not pa.types.is_timestamp(columns[column].type):
                labels = about.variable_value_labels.get(name, {})
                sheet.label_values(column, {text(code): text(label) for code, label in labels.items()})
        if text.guessed:
            sheet.remarks.append("read as Latin-1; name another code page with --encoding")
    return sheet


@dataclass
class _Text:
    """One stray byte makes us read a whole file as Latin-1, which keeps its bytes. Sound UTF-8 is then restored."""

    is_bytes: bool
    guessed: bool = False

    def __call__(self, value: Any) -> Any:
        if not self.is_bytes or not isinstance(value, str) or value.isascii():
            return value
        try:
            return value.encode("latin1").decode()
        except UnicodeError:
            self.guessed = True
            return value


def _check_whole(content: bytes, row_bytes: int, rows: int) -> None:
    """A transport file does not say how many rows it has, but only blanks may follow its last."""
    start = re.search(rb"HEADER RECORD\*{7}OBS(V8)? ", content)
    if len(content) % 80 or not start or content[start.start() + 80 + rows * row_bytes :].strip(b" \0"):
        raise ValueError("it is cut short, or holds several tables")


def _read(kind: str, content: bytes, encoding: str | None, **settings: Any) -> tuple[Any, Any, str | None]:
    import pyreadstat

    read = getattr(pyreadstat, _READERS[kind])
    settings |= {"disable_datetime_conversion": True, "output_format": "dict"}
    named = {"encoding": _iconv_name(encoding)} if encoding and kind != SPSS_PORTABLE else {}
    try:
        return (*read(io.BytesIO(content), **settings, **named), encoding)  # type: ignore[return-value]
    except (pyreadstat.ReadstatError, UnicodeError):
        if encoding or kind == SPSS_PORTABLE:
            raise
    # Older programs leave Western text in files that claim to be UTF-8.
    return (*read(io.BytesIO(content), **settings, encoding="LATIN1"), "latin1")  # type: ignore[return-value]


def _iconv_name(encoding: str) -> str:
    return codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859").removesuffix("-SIG")


def _column(values: Any, name: str, about: Any, kind: str, text: _Text) -> pa.Array:
    if about.readstat_variable_types[name] == "string":
        return pa.array(list(map(text, values)) if text.is_bytes else values, pa.string(), from_pandas=True)
    numbers: NDArray[Any] = np.array(values, float)
    shown = about.original_variable_types.get(name) or ""
    for start, count in _DATE_FORMATS[kind.split()[0]].items():
        if re.match(start, shown):
            dates = from_count(numbers, count)
            if kind == STATA and re.match("%-?tC", shown):
                dates = dates - np.searchsorted(np.sort(_LEAP_SECONDS), dates, side="right").astype("m8[s]")
            return pa.array(dates, from_pandas=True)
    return pa.array(numbers, from_pandas=True)
