"""The floor under a study's time: unzip each MIDAS member with isal, parse it with pyarrow, and keep nothing."""

import argparse
import io
import os
import struct
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv
from isal import isal_zlib


def members(packed: bytes) -> Iterator[bytes]:
    """The text of each CSV file in a zip, or in a zip inside it."""
    for entry in zipfile.ZipFile(io.BytesIO(packed)).infolist():
        # The data follow a header of 30 bytes, which ends with the lengths of the two fields that come between.
        start = entry.header_offset + 30 + sum(struct.unpack_from("<HH", packed, entry.header_offset + 26))
        data = memoryview(packed)[start : start + entry.compress_size]
        is_deflated = entry.compress_type == zipfile.ZIP_DEFLATED
        content = isal_zlib.decompress(data, -15, entry.file_size) if is_deflated else bytes(data)
        if entry.filename.endswith(".zip"):
            yield from members(content)
        elif entry.filename.endswith(".csv"):
            yield content


def floor(folder: Path) -> tuple[float, int]:
    """The seconds by the clock, and the rows read. Members go one after another, and pyarrow uses every core."""
    started, rows = time.perf_counter(), 0
    for path in sorted(folder.glob("individual_security*.zip")):
        for text in members(path.read_bytes()):
            rows += arrow_csv.read_csv(pa.BufferReader(text)).num_rows
    if not rows:
        raise SystemExit(f"{folder} has no MIDAS rows. Give a folder of files named individual_security*.zip.")
    return time.perf_counter() - started, rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder of MIDAS zips")
    print("{:.2f} seconds for {:,} rows".format(*floor(parser.parse_args().folder)), flush=True)
    os._exit(0)  # a thread of Arrow may still hold the last text, and would abort a Python that is shutting down
