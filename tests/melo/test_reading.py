"""melo.read."""

import pandas as pd
import pytest

import melo
from data_pipeline import read_table


def test_every_column_is_typed_by_what_it_holds(tmp_path):
    path = tmp_path / "d.csv"
    path.write_text("id;day;n;big;x;name\n007;13.05.2024;1;1.234;0,5;NA\n010;02.06.2024;-99;2.000;NA;US\n")
    expected = {
        "id": ["007", "010"],
        "day": pd.to_datetime(["2024-05-13", "2024-06-02"]).as_unit("s"),
        "n": [1, None],
        "big": [1234, 2000],
        "x": [0.5, None],
        "name": ["NA", "US"],
    }
    pd.testing.assert_frame_equal(melo.read(path, missing=-99), pd.DataFrame(expected))
    assert list(read_table(path)) == list(expected)


def test_one_of_several_sheets_must_be_named(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "d.xlsx") as book:
        for name in ("first", "second"):
            pd.DataFrame({name: [1, 2], "y": [0.5, 1.5]}).to_excel(book, sheet_name=name, index=False)
    assert melo.read(path, sheet="second").to_dict("list") == {"second": [1, 2], "y": [0.5, 1.5]}
    with pytest.raises(melo.InputError, match="sheet="):
        melo.read(path)


def test_value_labels_are_read_as_by_a_command(tmp_path):
    rows = melo.example("castle")[["sid", "year", "first_year", "l_homicide"]]
    rows = rows.assign(kind=(rows.sid + rows.year // 2) % 3)
    expected = melo.twfe(rows, "l_homicide", unit="sid", time="year", cohort="first_year", covariates="factor(kind)")
    # As Stata's encode does, each column numbers its own labels.
    coded = {name: rows[name].astype("Int64").astype("str").astype("category") for name in ("year", "first_year")}
    rows.assign(**coded, kind=pd.Categorical.from_codes(rows.kind, [*"abc"])).to_stata(path := tmp_path / "d.dta")
    for data in (path, melo.read(path)):
        found = melo.twfe(data, "l_homicide", unit="sid", time="year", cohort="first_year", covariates="kind")
        assert found.params["att"] == pytest.approx(expected.params["att"])
    assert set(melo.read(path, where="kind=b").kind) == {1}
