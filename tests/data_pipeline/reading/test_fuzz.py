"""Seeded mutations of every kind of file: each gives a result or our own error.

MELO_FUZZ_SECONDS=600 runs each test for that long instead of for a fixed, small number of cases.
"""

import gzip
import itertools
import os
import random
import re
import shutil
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from data_pipeline import InputError, ReadOptions, read_table
from data_pipeline.markets import midas, rule605
from data_pipeline.reading.periods import timeline
from data_pipeline.reading.tables import column_names
from melo.listing import read_listing
from tests.data_pipeline.files import Built, as_bytes, put, zipped
from tests.data_pipeline.forms import FORMS
from tests.data_pipeline.panels import panel
from tests.data_pipeline.programs import WRITERS
from tests.data_pipeline.reading.test_forms import PANEL, SEC_FILES, rows_of
from tests.data_pipeline.reading.test_periods import DAYS, SPELLINGS, TWO_SPELLINGS

SECONDS = float(os.environ.get("MELO_FUZZ_SECONDS", 0))
QUICK_CASES = 120
TOKENS = [b"", b",", b"|", b";", b"\t", b'"', b"\n", b"\r", b"\0", b"-", b".", b" ", b"\xff\xfe", b"\xc3"]
TOKENS += [b"1e999", b"nan", b"inf", b"9" * 30, b"00000000", b"13/13/13"]

VALUES = [b"", b"0", b"-1", b"1e-320", b"1e17", b"-1e17", b"inf", b"nan", b"0.5", b"99991231", b"202413", b"="]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 3, 8, 40, len(content)])
        if rng.random() < 0.6 and (fields := list(re.finditer(rb"[\w.-]+", content))):
            start, end = rng.choice(fields).span()  # a whole field, which gets past the parser to the arithmetic
            content = content[:start] + rng.choice([*VALUES, rng.choice(fields)[0]]) + content[end:]
            continue
        elsewhere = content[rng.randrange(len(content) + 1) :][: rng.randrange(60)]
        content = (
            content[:start]
            + rng.choice([rng.choice(TOKENS), rng.choice(TOKENS), rng.randbytes(1), elsewhere])
            + content[end:]
        )
    return content


def case(rng):
    content, delimiter, forms = rng.choice([*SEC_FILES.values(), (PANEL, ",", FORMS)])
    suffix, saved = (
        forms[rng.choice(list(forms))](rows_of(content, delimiter)) if rng.random() < 0.5 else ("dat", content)
    )
    name, saved = f"file.{suffix}", mutated(as_bytes(saved), rng)
    if rng.random() < 0.15:
        name, saved = rng.choice([("file.zip", zipped({name: saved})), (f"{name}.gz", gzip.compress(saved, mtime=0))])
    return content is PANEL, name, saved


def seeds(quick):
    deadline = time.monotonic() + SECONDS
    return itertools.takewhile(lambda seed: seed < quick or time.monotonic() < deadline, itertools.count())


def test_every_mutation_gives_a_result_or_our_error(tmp_path):
    outcomes = Counter()
    for seed in seeds(QUICK_CASES):
        is_panel, name, content = case(random.Random(seed))
        folder = tmp_path / str(seed)
        try:
            if is_panel:
                read_table(put(folder, {name: content}) / name, labels=["ticker"], periods=["date"], numbers=["y"])
            else:
                found = Built(folder, {name: content})
                rows, names = (
                    (found.daily, midas.OUTCOMES) if found.monthly is None else (found.monthly, rule605.OUTCOMES)
                )
                assert not np.isinf(rows[list(names)]).any(axis=None), f"seed {seed}"
            outcomes["result"] += 1
        except InputError as error:
            assert "file." in str(error), f"seed {seed}"
            outcomes["our error"] += 1
        shutil.rmtree(folder)
    print(dict(outcomes))
    assert min(outcomes["result"], outcomes["our error"]) > QUICK_CASES / 10


def overwritten(content, rng):
    """Binary files are full of offsets, so most damage must keep the length to get past the first check."""
    if rng.random() < 0.2:
        return mutated(content, rng)
    content = bytearray(content)
    used = [position for position, byte in enumerate(content) if byte not in b"\0 "]
    for _ in range(rng.choice([1, 1, 2, 6])):
        start = max(rng.choice(used) - rng.choice([0, 0, 1, 3]), 0)
        patch = rng.choice(
            [b"\0", b"\1", b"\xff", b"\x7f\xff\xff\xff", b"\xff" * 8, rng.randbytes(1), rng.randbytes(4)]
        )
        content[start : start + len(patch)] = patch
    return bytes(content)


@pytest.mark.parametrize("name", WRITERS)
def test_every_damaged_file_of_each_program_gives_a_result_or_our_error(name, tmp_path):
    frame, path = panel(DAYS).assign(x=pd.Categorical(["farm", "mill"] * 12)), tmp_path / name
    WRITERS[name](frame.astype({"t": str, "g": str}) if name.endswith(".txt") else frame, path)
    content, outcomes = path.read_bytes(), Counter()
    for seed in seeds(15):
        path.write_bytes(overwritten(content, random.Random(seed)))
        try:
            column_names(path)
            read = read_table(path, labels=["u"], periods=["t", "g"], numbers=["y"], mixed=["x"])
        except InputError as error:
            assert name in str(error), f"seed {seed}"
            outcomes["our error"] += 1
            continue
        with suppress(InputError):
            assert len(timeline(read.t, read.g).time_code) == len(read), f"seed {seed}"
        outcomes["result"] += 1
    print(name, dict(outcomes))
    assert outcomes["our error"]


def test_every_mix_of_periods_gives_a_timeline_in_order_or_our_error():
    columns = [*SPELLINGS.values(), *(column for pair in TWO_SPELLINGS.values() for column in pair)]
    strays = [None, 0, -1, 0.5, 9999, 1e300, -np.inf, "never", "", "x", "9" * 20, pd.Timestamp.max, "1000-01-01", True]
    outcomes = Counter()
    for seed in seeds(400):
        rng = random.Random(seed)
        time_cells = list(rng.choice(columns))
        cohort_cells = list(rng.choice([time_cells, rng.choice(columns)]))[rng.randrange(8) :]
        for cells in rng.choices([time_cells, cohort_cells], k=rng.randrange(3)):
            damaged = mutated(str(rng.choice(cells)).encode(), rng).decode(errors="replace")
            cells[rng.randrange(len(cells))] = rng.choice([damaged, rng.choice(strays)])
        options = ReadOptions(date_order=rng.choice([None, "dmy"]), missing=rng.choice([(), "-1,x"]))
        try:
            line = timeline(pd.Series(time_cells), pd.Series(cohort_cells), options=options)
        except InputError:
            outcomes["our error"] += 1
            continue
        assert line.times.is_monotonic_increasing and line.times.is_unique and not line.times.hasnans, f"seed {seed}"
        assert len(line.labels) == len(line.times) and line.cohort_code.min() >= 0, f"seed {seed}"
        assert line.cohorts.dtype == line.times.dtype or not len(line.times), f"seed {seed}"
        outcomes["result"] += 1
    print(dict(outcomes))
    assert min(outcomes["result"], outcomes["our error"]) > 40


def test_every_damaged_ticker_list_gives_tickers_or_our_error(tmp_path):
    outcomes, path = Counter(), tmp_path / "list.txt"
    for seed in seeds(60):
        rng = random.Random(seed)
        path.write_bytes(mutated(rng.choice([b"AAPL\nAGM A\nBRK/B\nNA\n", b"AAPL, IBM, NA"]), rng))
        try:
            assert all(ticker == ticker.strip().upper() for ticker in read_listing(path, ReadOptions())), f"seed {seed}"
            outcomes["result"] += 1
        except InputError as error:
            assert "list.txt" in str(error), f"seed {seed}"
            outcomes["our error"] += 1
    print(dict(outcomes))
    assert len(outcomes) == 2
