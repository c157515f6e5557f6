"""A folder or a pattern of files is one table."""

import pandas as pd
import pytest

from data_pipeline import InputError, read_table

ROLES = {"labels": ["id"], "periods": ["day"], "numbers": ["y"]}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.csv").write_text("id,day,y\n007,03/04/2024,1.5\n")
    (tmp_path / "b.csv").write_text("Y;ID;Day\n2,5;8;13/04/2024\n")
    (tmp_path / "README.md").write_text("Two days.")
    return tmp_path


@pytest.mark.parametrize("ending", ["", "*.csv"])
def test_files_are_stacked_by_name_and_one_settles_anothers_dates(folder, ending):
    found = read_table(folder / ending, **ROLES)
    assert found.id.tolist() == ["007", "8"] and found.y.tolist() == [1.5, 2.5]
    assert found.day.tolist() == [pd.Timestamp("2024-04-03"), pd.Timestamp("2024-04-13")]
    assert "read from 2 files" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,day\n9,14/04/2024\n", "c.csv: it has no column 'y'"),
        ("id,day,y\n9,14/04/2024,1\n9,15/04/2024,x\n", "c.csv, data row 2, column y"),
        ("id,day,y\n9,45/04/2024,1\n", "c.csv, data row 1, column day"),
    ],
)
def test_the_file_at_fault_is_named(folder, text, message):
    (folder / "c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(folder, **ROLES)


def test_a_pattern_that_matches_nothing_is_refused(folder):
    with pytest.raises(InputError, match="no file is there"):
        read_table(folder / "*.dta", **ROLES)
