"""The demo's tables as text, and that text in zips."""

import io
import struct
import zipfile
from collections.abc import Iterable
from typing import IO

import pyarrow as pa
import pyarrow.csv as arrow_csv
from isal import isal_zlib

from data_pipeline.reading.sources import SYNTHETIC_MARK

_BATCH_ROWS = 16_384  # at Arrow's usual 1,024, starting each batch takes a seventh of the time


def as_text(table: pa.Table, delimiter: str) -> bytes:
    text = io.BytesIO()
    options = arrow_csv.WriteOptions(
        include_header=False, batch_size=_BATCH_ROWS, delimiter=delimiter, quoting_style="none"
    )
    arrow_csv.write_csv(table, text, options)
    return text.getvalue()


class DemoZip(zipfile.ZipFile):
    """A new zip that is marked as synthetic. isal deflates its members three times as fast as zlib does."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, "w")
        self.comment, self._output = SYNTHETIC_MARK, file

    def deflate(self, name: str, blocks: Iterable[bytes]) -> None:
        """zipfile stores the deflated bytes as they are, and the member's two headers are then corrected.

        A member must be under 4 GiB, and the largest month that the demo allows is about 3.
        """
        entry, packer, crc, size = zipfile.ZipInfo(name), isal_zlib.compressobj(1, wbits=-15), 0, 0
        with self.open(entry, "w") as member:
            for block in blocks:
                member.write(packer.compress(block))
                crc, size = isal_zlib.crc32(block, crc), size + len(block)
            member.write(packer.flush())
        entry.compress_type, entry.CRC, entry.file_size = zipfile.ZIP_DEFLATED, crc, size
        end = self._output.tell()
        # The header before the data has the method at byte 8, and the checksum and the two sizes at byte 14.
        for offset, layout, values in ((8, "<H", [entry.compress_type]), (14, "<3L", [crc, entry.compress_size, size])):
            self._output.seek(entry.header_offset + offset)
            self._output.write(struct.pack(layout, *values))
        self._output.seek(end)
