"""Damage, limits, kills, full disks and rival runs."""

import errno
import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from data_pipeline import InputError, ReadOptions, build, read_table
from data_pipeline.__main__ import main
from tests.data_pipeline.files import EXCHANGE_HEADER, MIDAS, RULE_605, Built, midas, midas_row, put, zipped

FIRST = {"apr24.csv": MIDAS, "a.dat": RULE_605}
MORE = {"may24.csv": midas(midas_row(20240501))}
ARCHIVE = zipped({"apr24.csv": MIDAS})


def published(out):
    return {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()}


def nested(depth):
    return zipped({"inner.zip": nested(depth - 1)}) if depth > 1 else ARCHIVE


def test_a_rerun_parses_only_what_changed(tmp_path, monkeypatch):
    assert [
        Built(tmp_path, files).parsed for files in (FIRST, {}, MORE, {"a.dat": RULE_605.replace("NAN", "IBM")})
    ] == [2, 0, 1, 1]
    assert Built(tmp_path, {}, options=ReadOptions(decimal="point")).parsed == 3
    monkeypatch.setattr("data_pipeline.markets.building.code_digest", lambda *_: "a later release")
    assert Built(tmp_path, {}, options=ReadOptions(decimal="point")).parsed == 3


def test_a_panel_whose_source_is_gone_does_not_stay(tmp_path):
    Built(tmp_path, FIRST)
    (tmp_path / "data" / "a.dat").unlink()
    assert Built(tmp_path, {}).monthly is None


def test_a_damaged_cache_or_output_is_made_again(tmp_path):
    clean = Built(tmp_path, FIRST)
    for path in (*(clean.out / ".melo" / "cache").glob("*.arrow"), clean.out / "daily.parquet"):
        path.write_bytes(path.read_bytes()[:50])
    pd.testing.assert_frame_equal(Built(tmp_path, {}).daily, clean.daily)


def test_files_that_are_not_ours_are_never_deleted(tmp_path):
    put(tmp_path / "out", {"daily.parquet": "mine", "notes.txt": "also mine"})
    found = Built(tmp_path, FIRST)
    assert (found.out / "daily.kept-1.parquet").read_text() == "mine" and (found.out / "notes.txt").exists()
    shutil.rmtree(found.out / ".melo")
    assert len(list(Built(tmp_path, {}).out.glob("*kept*"))) == 1


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("q.zip", ARCHIVE[:-30], "truncated or corrupt"),
        ("q.zip", ARCHIVE[:100] + b"\xff" * 9 + ARCHIVE[109:], "truncated or corrupt"),
        ("q.zip", "<html>Request Rate Threshold Exceeded</html>", "not a zip"),
        ("q.dat.gz", gzip.compress(RULE_605.encode())[:-9], "truncated or corrupt"),
        ("jun24.csv", MIDAS[:-40], "cut short"),
        ("jun24.csv", EXCHANGE_HEADER, "no rows"),
        ("jun24.csv", "", "empty"),
        ("b.dat", RULE_605[:-30], "cut short"),
        ("q.zip", nested(5), "nested more than 4"),
        ("q.zip", zipped({"jun24.csv": b"0" * (70 << 20)}), "unpacks to more than"),
        ("jun24.csv", MIDAS + "x" * (2 << 20), "longer than the limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and value.isprintable() else "",
)
def test_a_bad_file_stops_the_build_by_name_every_time(tmp_path, name, content, cause):
    before = published(Built(tmp_path, FIRST).out)
    for _ in range(2):
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            Built(tmp_path, {name: content})
    assert published(tmp_path / "out") == before


def test_a_member_named_outside_the_folder_writes_nothing_there(tmp_path):
    found = Built(tmp_path / "a" / "b", {"q.zip": zipped({"../../x.csv": MIDAS})})
    assert len(found.daily) == 8 and not list(tmp_path.rglob("x.csv"))


def test_a_panel_from_a_later_release_is_refused(tmp_path):
    assert b'"format_version": 1' in pq.read_schema(Built(tmp_path, FIRST).out / "daily.parquet").metadata[b"melo"]
    pq.write_table(pa.table({"y": [1.0]}, metadata={"melo": '{"format_version": 2}'}), tmp_path / "p.parquet")
    with pytest.raises(InputError, match="Upgrade melo"):
        read_table(tmp_path / "p.parquet", numbers=["y"])


def test_a_full_disk_leaves_the_earlier_outputs(tmp_path, monkeypatch, capsys):
    first = Built(tmp_path, FIRST)
    before = published(first.out)
    put(first.data, MORE)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert main(["build", str(first.data), "--out", str(first.out)]) == 1
    assert (
        f"{first.out}: No space left on device. Free some space" in capsys.readouterr().err
        and published(first.out) == before
    )
    assert len(Built(tmp_path, {}).daily) == 9


def test_a_panel_whose_last_month_cannot_be_written_is_not_published(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pq.ParquetWriter, "write_table", full)
    with pytest.raises(OSError, match="No space left"):
        Built(tmp_path, FIRST)
    assert not published(tmp_path / "out")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_before_any_rename_leaves_whole_files_and_a_rerun_mends_all(tmp_path):
    script = """
import itertools, os, sys
from pathlib import Path
from data_pipeline import build
from data_pipeline.markets.calendar import trading_days
trading_days("2024-04-15", "2024-05-01")  # once, and not in each child
for moment in itertools.count():
    if not os.fork():
        calls, rename = itertools.count(), Path.replace
        Path.replace = lambda *paths: os._exit(9) if next(calls) == moment else rename(*paths)
        build(Path(sys.argv[1], str(moment), "data"), Path(sys.argv[1], str(moment), "out"), jobs=1)
        os._exit(0)
    if not os.wait()[1]:
        break
print(moment)
"""
    before = published(Built(tmp_path / "first", FIRST).out)
    for moment in range(12):
        shutil.copytree(tmp_path / "first", tmp_path / str(moment))
        put(tmp_path / str(moment) / "data", MORE)
    kills = int(subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, check=True).stdout)
    after = published(Built(tmp_path / "clean", FIRST | MORE).out)
    assert kills >= 7
    for moment in range(kills):
        left = published(tmp_path / str(moment) / "out")
        assert left.keys() == before.keys() and all(left[name] in (before[name], after[name]) for name in left)
        assert published(Built(tmp_path / str(moment), {}).out) == after


def test_two_runs_on_one_folder_take_turns(tmp_path):
    data = put(tmp_path / "data", FIRST)
    command = [sys.executable, "-m", "data_pipeline", "build", data, "--out", tmp_path / "both"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[3]) for _ in range(2)]
    said = sorted(run.communicate()[0].decode().splitlines()[-1][:8] for run in runs)
    build(data, tmp_path / "alone")
    assert said == ["Parsed 0", "Parsed 2"] and published(tmp_path / "both") == published(tmp_path / "alone")
