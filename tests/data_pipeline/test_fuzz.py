"""Seeded mutations of every kind of file: each gives a result or our own error.

MELO_FUZZ_SECONDS=600 runs for that long instead of for a fixed, small number of cases.
"""

import gzip
import itertools
import os
import random
import re
import shutil
import time
from collections import Counter

import numpy as np

from data_pipeline import InputError, midas, read_table, rule605
from tests.data_pipeline.files import Built, as_bytes, put, zipped
from tests.data_pipeline.forms import FORMS
from tests.data_pipeline.test_forms import PANEL, SEC_FILES, rows_of

SECONDS = float(os.environ.get("MELO_FUZZ_SECONDS", 0))
QUICK_CASES = 400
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


def test_every_mutation_gives_a_result_or_our_error(tmp_path):
    outcomes, deadline = Counter(), time.monotonic() + SECONDS
    for seed in itertools.takewhile(lambda seed: seed < QUICK_CASES or time.monotonic() < deadline, itertools.count()):
        is_panel, name, content = case(random.Random(seed))
        folder = tmp_path / str(seed)
        try:
            if is_panel:
                read_table(put(folder, {name: content}) / name, labels=["ticker"], periods=["date"], numbers=["y"])
            else:
                found = Built(folder, {name: content})
                panel, names = (
                    (found.daily, midas.OUTCOMES) if found.monthly is None else (found.monthly, rule605.OUTCOMES)
                )
                assert not np.isinf(panel[list(names)]).any(axis=None), f"seed {seed}"
            outcomes["result"] += 1
        except InputError as error:
            assert "file." in str(error), f"seed {seed}"
            outcomes["our error"] += 1
        shutil.rmtree(folder)
    print(dict(outcomes))
    assert min(outcomes["result"], outcomes["our error"]) > QUICK_CASES / 10
