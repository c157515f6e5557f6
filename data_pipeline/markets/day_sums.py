"""Sum a MIDAS file's days while it is being read, so that the same few megabytes of memory serve all its rows."""

from collections import Counter

import numpy as np
import pyarrow as pa

from data_pipeline.errors import InputError
from data_pipeline.markets import midas
from data_pipeline.reading.sheet import Sheet

# Once glibc has freed a block of this size, which is near the most that counts, it keeps twice as much for reuse.
# Otherwise it asks the system afresh for each block of text and each working array.
_KEPT_BYTES = 31 << 20


class NeedsWholeFile(Exception):
    """The file must be read again in one piece, to bring a day's rows together or to name the row of a fault."""


class DaySums:
    """`batches` holds one row for each ticker and day so far, and `counts` what was seen on the way."""

    def __init__(self, venue: str) -> None:
        self.batches: list[pa.Table] = []
        self.counts: Counter[str] = Counter()
        self._venue = venue
        np.empty(_KEPT_BYTES, np.uint8)
        self._last_day = np.datetime64("NaT", "D")

    def drain(self, piece: Sheet) -> int:
        """Sum the rows before the last day, if they are in order, and return how many were used."""
        if piece.layout.name not in (midas.PER_EXCHANGE, midas.PER_SECURITY):
            return 0
        if not all(text[:4].isdigit() for text in piece.coded("date")[1] if text):
            return 0  # unless the year comes first, later rows may settle what a date means
        try:
            dates = piece.dates("date")
            if not (dates[1:] >= dates[:-1]).all():  # a blank date fails this too
                return 0
            if count := int(np.searchsorted(dates, dates[-1])):
                self._add(piece, count)
                self._last_day = dates[count - 1]
        except InputError:
            raise NeedsWholeFile from None
        return count

    def finish(self, sheet: Sheet) -> None:
        """Sum the rows that the reader was left with, which are all of them if it had to start again."""
        if not sheet.is_drained:
            self.batches, self.counts, self._last_day = [], Counter(), np.datetime64("NaT", "D")
        try:
            self._add(sheet, len(sheet))
        except InputError:
            if sheet.is_drained:
                raise NeedsWholeFile from None
            raise

    def _add(self, sheet: Sheet, count: int) -> None:
        for rows in midas.parse(sheet, self.counts, count):
            if rows.date.to_numpy()[0] <= self._last_day:
                raise NeedsWholeFile
            self.batches.append(midas.aggregate(rows, self.counts, self._venue))
