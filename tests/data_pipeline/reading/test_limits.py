"""Input past a stated limit is refused quickly, and without first being held in memory."""

import bz2
import lzma
import struct
import subprocess
import sys

import pandas as pd
import pytest

from tests.data_pipeline.files import put
from tests.data_pipeline.panels import panel
from tests.data_pipeline.programs import WRITERS, r_file, r_frame, r_vector

DAYS = pd.bdate_range("2016-09-28", periods=8)
CAPPED = """
import resource, sys, time
from pathlib import Path
import pyreadstat, python_calamine, rdata
from data_pipeline import InputError, read_table
used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + (400 << 20), -1))
for path in sorted(Path(sys.argv[1]).iterdir()):
    start = time.process_time()
    try:
        read_table(path, numbers=["y"])
    except InputError as error:
        print(path.name, time.process_time() - start < 5, "limit" in str(error).partition(path.name)[2], error)
"""


def declared_too_large(folder):
    """Small files that ask for far more memory than any limit allows."""
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "y", 1
    book.save(folder / "far.xlsx")
    WRITERS["p.dta"](panel(DAYS), folder / "rows.dta")
    rows = (folder / "rows.dta").read_bytes().replace(b"<N>" + struct.pack("<q", 24), b"<N>" + struct.pack("<q", 10**9))
    symbols = b"".join(struct.pack(">4i", 2, 1, 9, len(name)) + name for name in (b"compact_intseq", b"base"))
    sequence = struct.pack(">i", 238) + symbols + struct.pack(">5i", 2, 13, 1, 13, 254) + r_vector([2e9, 1.0, 1.0])
    zeros = b"y\n" + b"0\n" * (4 << 20)
    return put(
        folder,
        {
            "rows.dta": rows,
            "sequence.rds": r_file(r_frame({"y": sequence + struct.pack(">i", 254)})),
            "zeros.rds": lzma.compress(r_file(b"") + zeros, preset=0) * 400,
            "zeros.sav.bz2": bz2.compress(b"$FL2" + bytes(8 << 20)) * 400,
            "line.csv.xz": lzma.compress(b"y\n" + b"1" * (8 << 20), preset=0) * 400,
        },
    )


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set in Linux's way")
def test_each_is_refused_by_its_limit_under_a_cap_on_memory(tmp_path):
    names = sorted(path.name for path in declared_too_large(tmp_path).iterdir())
    said = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True, check=True).stdout
    assert [line.split()[:3] for line in said.splitlines()] == [[name, "True", "True"] for name in names], said


SQUEEZED = """
import os, resource, sys
from pathlib import Path
from data_pipeline import read_table
from data_pipeline.errors import Parser, run_command
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
for spare in (10, 30, 50, 70, 90, 120, 400):
    if not (child := os.fork()):
        resource.setrlimit(resource.RLIMIT_AS, (used + (spare << 20), -1))
        os._exit(run_command(Parser(), lambda _: read_table(sys.argv[1], labels=["u"], numbers=["y"]), []))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is set in Linux's way")
def test_parquet_under_a_cap_on_address_space_is_read_or_ends_with_a_message(tmp_path):
    rows = pd.RangeIndex(1_000_000)
    pd.DataFrame({"u": (rows // 20).astype(str), "y": rows / 7}).to_parquet(path := tmp_path / "p.parquet")
    done = subprocess.run([sys.executable, "-c", SQUEEZED, path], capture_output=True, text=True, timeout=60)
    codes = done.stdout.split()
    assert set(codes) <= {"0", "1", "2"} and codes[0] != "0" and codes[-1] == "0", done.stderr
    assert all(line.startswith("error: ") and "memory" in line for line in done.stderr.splitlines()), done.stderr
