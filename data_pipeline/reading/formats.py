"""Tell the kinds of file apart, by their first bytes and else by their names, and read each into a Sheet."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_pipeline.reading import stat_files as stat
from data_pipeline.reading.arrow_files import read_feather, read_parquet
from data_pipeline.reading.delimited import HEAD_BYTES, read_delimited
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.r_files import frame_names, read_r
from data_pipeline.reading.sheet import Drain, Recogniser, Sheet
from data_pipeline.reading.sources import WORKBOOKS, Source
from data_pipeline.reading.workbooks import read_workbook, sheet_names

Reader = Callable[[Source, Recogniser, ReadOptions], Sheet | None]
_R_WORKSPACE = rb"RD[XAB][23]\r?\n"
_FORMATS: tuple[tuple[bytes, tuple[str, ...], Reader], ...] = (
    (rb"PAR1", (".parquet",), read_parquet),
    (rb"ARROW1\0|FEA1|\xff{4}.{3}\0", (".feather", ".arrow"), read_feather),
    (rb"<stata_dta>", (".dta",), partial(stat.read_stat_file, stat.STATA)),
    (rb"\0{12}\xc2\xea\x81\x60", (".sas7bdat",), partial(stat.read_stat_file, stat.SAS)),
    (rb"HEADER RECORD\*{7}LIB", (".xpt",), partial(stat.read_stat_file, stat.SAS_TRANSPORT)),
    (rb"\$FL[23]", (".sav", ".zsav"), partial(stat.read_stat_file, stat.SPSS)),
    (rb".{0,500}SPSSPORT", (".por",), partial(stat.read_stat_file, stat.SPSS_PORTABLE)),
    (_R_WORKSPACE + rb"|X\n\0\0\0[\2\3]", (".rds", ".rda", ".rdata"), read_r),
)


def read_sheet(source: Source, recognise: Recogniser, options: ReadOptions, drain: Drain | None = None) -> Sheet | None:
    """The table in `source` that `recognise` accepts, without its empty rows; or None."""
    head = source.head(HEAD_BYTES)
    if read := _reader(source, head):
        sheet = read(source, recognise, options)
    else:
        sheet = read_delimited(source.name, head, source.blocks, recognise, options, drain)
    if sheet is None:
        return None
    sheet.synthetic |= source.synthetic
    return _without_empty_rows(sheet)


def table_names(source: Source, options: ReadOptions) -> list[str]:
    """The sheets of a workbook or the frames of an R workspace; nothing for a file of one table."""
    head = source.head(1024)
    if re.match(_R_WORKSPACE, head):
        return frame_names(source, options)
    return sheet_names(source) if _reader(source, head) is read_workbook else []


def _reader(source: Source, head: bytes) -> Reader | None:
    if source.basename.endswith(WORKBOOKS) and head.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
        return read_workbook
    by_content = (read for start, _, read in _FORMATS if re.match(start, head, re.DOTALL))
    by_name = (read for _, endings, read in _FORMATS if source.basename.endswith(endings))
    return next(by_content, None) or next(by_name, None)


def _without_empty_rows(sheet: Sheet) -> Sheet:
    empty = np.ones(len(sheet), bool)
    for column in sheet.layout.columns:
        if not empty.any():
            return sheet
        if pa.types.is_floating(kind := sheet.table[column].type) or pa.types.is_integer(kind):
            empty &= pc.is_null(sheet.table[column], nan_is_null=True).to_numpy()
        else:
            codes, texts = sheet.coded(column)
            empty &= np.array([not text for text in texts])[codes]
    if empty.any():
        sheet.set_aside += Counter({"empty rows": int(empty.sum())})
        sheet.keep(~empty)
    return sheet
