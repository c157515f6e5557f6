"""The files of Stata, SAS, SPSS, R and Arrow give what the frame behind them gives."""

import bz2
import lzma
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_pipeline import InputError, ReadOptions, read_table
from data_pipeline.reading import r_parsing
from data_pipeline.reading.periods import timeline
from data_pipeline.reading.tables import column_names, rows_where
from tests.data_pipeline.files import put
from tests.data_pipeline.panels import RIGHT, panel, positions
from tests.data_pipeline.programs import WRITERS, r_file, r_frame, r_pairs, r_vector

FROM_R = Path(__file__).with_name("from_r")
DAYS = pd.bdate_range("2016-09-28", periods=8)
HOURS = pd.date_range("2024-03-04 09:00", periods=8, freq="h")
COLUMNS = {"labels": ["u"], "periods": ["t", "g"], "numbers": ["y"]}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("periods", [DAYS, HOURS, range(1, 9), [f"wave {k}" for k in range(6, 14)]])
def test_every_format_gives_the_frames_answer(name, periods, tmp_path):
    frame = panel(periods).replace({"u": {"a": "Société A"}, "y": {1.0: np.nan}})
    if name.endswith(".txt") and frame.t.dtype.kind == "M":
        frame = frame.assign(t=frame.t.astype(str), g=frame.g.astype(str))
    if name == "p.dta" and frame.g.dtype == "str":
        frame = frame.fillna({"g": ""})
    WRITERS[name](frame, tmp_path / name)
    read = read_table(tmp_path / name, **COLUMNS)
    assert positions(read) == RIGHT and timeline(read.t, None).labels == timeline(frame.t, None).labels
    assert read.u.tolist() == frame.u.tolist() and column_names(tmp_path / name, ReadOptions()) == list(frame)
    np.testing.assert_array_equal(read.y, frame.y)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "p.xlsx"])
@settings(max_examples=8)
@given(st.lists(st.tuples(st.text("aZ09é株_.", min_size=1), st.floats(-(2.0**50), 2.0**50, width=32)), min_size=2))
def test_any_labels_and_numbers_come_back(name, tmp_path_factory, rows):
    frame, path = pd.DataFrame(rows, columns=["u", "y"]), tmp_path_factory.mktemp("any") / name
    WRITERS[name](frame, path)
    read = read_table(path, labels=["u"], numbers=["y"])
    assert read.u.tolist() == frame.u.tolist() and read.y.tolist() == pytest.approx(frame.y.tolist(), rel=1e-14)


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["bare.rds", "p.dta", "p.sas7bdat", "p.feather"])
def test_compressed_files_are_known_by_their_content(name, pack, tmp_path):
    WRITERS[name](panel(DAYS), tmp_path / name)
    assert positions(read_table(put(tmp_path, {"p": pack((tmp_path / name).read_bytes())}) / "p", **COLUMNS)) == RIGHT


FORMATS = {
    "%td": (pyreadstat.write_dta, 20_725, 1, "2016-09-28"),
    "%tdCCYY-NN-DD": (pyreadstat.write_dta, 20_725, 1, "2016-09-28"),
    "%tw": (pyreadstat.write_dta, 3_118, 1, "2019-12-17"),
    "%tm": (pyreadstat.write_dta, 715, 1, "2019-08-01"),
    "%tq": (pyreadstat.write_dta, 238, 1, "2019-07-01"),
    "%th": (pyreadstat.write_dta, 117, 1, "2018-07-01"),
    "%ty": (pyreadstat.write_dta, 2013, 1, "2013-01-01"),
    "%tc": (pyreadstat.write_dta, 2_025_162_000_000, 3_600_000, "2024-03-04 09:00:00"),
    "%tC": (pyreadstat.write_dta, 2_025_162_027_000, 3_600_000, "2024-03-04 09:00:00"),
    "YYMMDDN8": (pyreadstat.write_sas7bdat, 20_725, 1, "2016-09-28"),
    "DATETIME20": (pyreadstat.write_sas7bdat, 2_025_162_000, 3_600, "2024-03-04 09:00:00"),
    "ADATE10": (pyreadstat.write_sav, 13_694_400_000, 86_400, "2016-09-28"),
}


@pytest.mark.parametrize(
    ("shown", "formatted", "never"),
    [
        *((shown, "tg", never) for shown in FORMATS for never in (0, np.nan)),
        *((shown, column, 0) for shown in FORMATS if shown != "%tC" for column in "tg"),
        *((shown, "tg", never) for shown in ("%td", "%tm", "%ty") for never in (-1, 9999, 99_999_999)),
    ],
)
def test_date_formats_on_either_column_and_codes_under_them(shown, formatted, never, tmp_path):
    write, first, step, label = FORMATS[shown]
    frame = panel([float(first + step * k) for k in range(8)], never=never)
    write(frame, tmp_path / "p", variable_format=dict.fromkeys(formatted, shown))
    read = read_table(tmp_path / "p", **COLUMNS)
    line = timeline(read.t, read.g)
    assert positions(read) == RIGHT and label in (line.labels[0], f"{line.labels[0]}-01-01")


@pytest.mark.parametrize("version", [114, 117, 119])
def test_each_stata_version_with_value_labels(version, tmp_path):
    frame = panel(range(1, 9)).assign(sex=[1, 2] * 12, u=lambda f: f.u + "é")
    labels = {"sex": {1: "Male", 2: "Female"}, "y": {0: "Nothing"}}
    frame.to_stata(tmp_path / "p.dta", write_index=False, version=version, value_labels=labels)
    read = read_table(tmp_path / "p.dta", labels=["u"], mixed=["sex", "y"])
    assert read.u[0] == "aé" and read.y.dtype == float and list(read.sex.cat.categories) == ["1", "2"]
    assert [rows_where(read, [f"sex={value}"]).index[0] for value in ("Female", "2", "Male")] == [1, 1, 0]


def test_extended_and_declared_missing_values_are_blank(tmp_path):
    frame = pd.DataFrame({"u": list("abc"), "y": pd.Series([1.5, "a", "z"], dtype=object)})
    pyreadstat.write_dta(frame, tmp_path / "p.dta", missing_user_values={"y": ["a", "z"]})
    pyreadstat.write_sav(frame.assign(y=[1.5, 98, 99]), tmp_path / "p.sav", missing_ranges={"y": [98, 99]})
    put(tmp_path, {"p.csv": "u,y\na,1.5\nb,.a\nc,.Z\n"})
    for name in ("p.dta", "p.sav", "p.csv"):
        np.testing.assert_array_equal(read_table(tmp_path / name, labels=["u"], numbers=["y"]).y, [1.5, np.nan, np.nan])


@pytest.mark.parametrize("labels", [[f"wave {k}" for k in range(6, 14)], [f"wave {k}" for k in range(1, 9)]])
def test_periods_that_stata_encoded_by_the_alphabet_are_read_by_their_labels(labels, tmp_path):
    panel(labels).astype(dict.fromkeys("tg", "category")).to_stata(tmp_path / "p.dta", write_index=False)
    assert positions(read_table(tmp_path / "p.dta", **COLUMNS)) == positions(pd.read_stata(tmp_path / "p.dta")) == RIGHT


def test_the_classes_of_r(tmp_path):
    ids = np.array([2**60, 2**60 + 1]).view(float)
    columns = {
        "id": r_vector(ids, class_=["integer64"]),
        "t": r_vector([2019.5, 2019.75], class_=["yearqtr"]),
        "when": pd.Series(pd.date_range("2024-03-04", periods=2, tz="Asia/Tokyo")),
        "kind": pd.Series(pd.Categorical([20, None], [10, 20])),
        "sex": r_vector([1.0, 2.0], labels=r_vector([1.0, 2.0], names=["M", "F"]), class_=["haven_labelled"]),
        "flag": pd.Series([True, False]),
        "nested": r_vector([r_vector([1.0]), r_vector([2.0])]),
    }
    path = put(tmp_path, {"p.rds": r_file(r_frame(columns))}) / "p.rds"
    read = read_table(path, labels=["id", "sex"], periods=["t", "when"], mixed=["kind", "flag"])
    assert rows_where(read, ["sex=M"]).astype(str).iloc[0].to_dict() == {
        "id": str(2**60), "sex": "1", "t": "2019-07-01", "when": "2024-03-04", "kind": "20", "flag": "1.0",
    }  # fmt: skip
    assert read.id.nunique() == 2 and read.kind.isna().tolist() == [False, True]
    with pytest.raises(InputError, match="column nested holds lists"):
        read_table(path, numbers=["nested"])


def test_an_ordered_factor_from_r(tmp_path):
    levels = ["base", "spring", "harvest", "a", "z", "b", "y", "end"]
    WRITERS["p.rds"](panel(levels).astype({"t": pd.CategoricalDtype(levels, ordered=True)}), tmp_path / "p.rds")
    assert positions(read_table(tmp_path / "p.rds", **COLUMNS)) == RIGHT


def test_a_workspace_of_several_frames_needs_a_choice(tmp_path):
    frames = {name: r_frame(pd.DataFrame({"y": [y], name: [0.0]})) for name, y in (("one", 1.0), ("two", 2.0))}
    put(tmp_path, {"p.rda": r_file(r_pairs(frames), True), "v.rds": r_file(r_vector([1.0]))})
    with pytest.raises(InputError, match="one, two all hold.*--sheet"):
        read_table(tmp_path / "p.rda", numbers=["y"])
    assert read_table(tmp_path / "p.rda", numbers=["y"], options=ReadOptions(sheet="two")).y[0] == 2
    assert column_names(tmp_path / "p.rda") == ["y", "one", "two"]
    with pytest.raises(InputError, match="no data frame"):
        read_table(tmp_path / "v.rds", numbers=["y"])


def test_a_file_that_r_itself_wrote():
    from rdata import TESTDATA_PATH

    read = read_table(TESTDATA_PATH / "test_dataframe.rds", mixed=["class", "value"])
    assert read.to_dict("list") == {"class": ["a", "b", "b"], "value": [1, 2, 3]}


def test_columns_aligned_with_spaces(tmp_path):
    path = put(tmp_path, {"p.txt": "My u and y data\n   u     y\n   a   1.5\n  bb  12.5\n"}) / "p.txt"
    assert read_table(path, labels=["u"], numbers=["y"]).to_dict("list") == {"y": [1.5, 12.5], "u": ["a", "bb"]}


@pytest.mark.parametrize("rows", ["1,1,5\n1,2,5\n", "a,1,5\nb,2,5\n", "1,1\n2,2,5\n"])
def test_a_stray_field_is_not_taken_for_row_names(rows, tmp_path):
    with pytest.raises(InputError, match="3 fields where 2"):
        read_table(put(tmp_path, {"p.csv": "u,y\n" + rows}) / "p.csv", labels=["u"], numbers=["y"])


@pytest.mark.parametrize(
    "header",
    ["2010,2011,2012", "y2010,y2011,y2012", "y_1,y_2,y_3", "Jan-20,Feb-20,Mar-20", "1990 [YR1990],1991 [YR1991],x"],
)
def test_a_wide_file_is_recognised(header, tmp_path):
    put(tmp_path, {"wide.csv": f"u,g,{header}\na,1,2,3,4\n", "long.csv": "u,g,year,y,x1,x2,x3\na,1,2,3,4,5,6\n"})
    with pytest.raises(InputError, match="looks wide.*reshape it to long form"):
        read_table(tmp_path / "wide.csv", **COLUMNS)
    with pytest.raises(InputError, match=r"no column 't'(?!.*wide)"):
        read_table(tmp_path / "long.csv", **COLUMNS)


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".txt")])
@pytest.mark.parametrize("kept", [0.5, 0.9])
def test_a_file_cut_short_never_gives_part_of_its_rows(name, kept, tmp_path):
    WRITERS[name](pd.concat([panel(DAYS)] * 40, ignore_index=True), path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}: .* again"):
        read_table(path, **COLUMNS)


def test_latin_text_and_missing_integers_from_r(tmp_path):
    latin = struct.pack(">4i", 16, 2, 9 | 4 << 12, 1) + b"\xe9" + struct.pack(">2i", 9, -1)
    path = put(tmp_path, {"p.rds": r_file(r_frame({"u": latin, "y": r_vector([-(2**31), 7], 13)}))}) / "p.rds"
    read = read_table(path, labels=["u"], numbers=["y"])
    assert read.u[0] == "é" and read.y[1] == 7 and pd.isna(read.u[1]) and pd.isna(read.y[0])


@pytest.mark.parametrize("spoiled", [b"of ~ y", b"value ~"])
def test_a_stray_byte_in_a_label_spoils_no_other_text(spoiled, tmp_path):
    frame, path = pd.DataFrame({"lieu": ["Zürich", "Москва"], "année": [1, 2]}), tmp_path / "p.dta"
    labels = {"variable_labels": {"lieu": "of ~ y"}, "value_labels": {"année": {1: "value ~", 2: "été"}}}
    frame.to_stata(path, version=118, write_index=False, **labels)
    path.write_bytes(path.read_bytes().replace(spoiled, spoiled.replace(b"~", b"\x96")))
    assert rows_where(read_table(path, labels=list(frame)), ["année=été"]).lieu.tolist() == ["Москва"]


def test_a_users_sas_format_is_no_date_format():
    read = read_table(FROM_R / "formats.xpt")
    assert read.t.tolist() == [2001, 2002] and read.y.tolist() == [0.5, 2] and read.day[0] == pd.Timestamp("2001-03-01")


def test_a_workspace_with_raw_vectors_and_posixlt_is_parsed_once(monkeypatch):
    parse, calls = r_parsing._parse, []
    monkeypatch.setattr(r_parsing, "_parse", lambda source: calls.append(source) or parse(source))
    read = read_table(FROM_R / "workspace.RData")
    assert read.byte.tolist() == [0, 7, 255] and len(calls) == 1 and calls[0] not in r_parsing._kept
    assert list(map(str, read.local)) == ["2024-03-04 09:30:15", "NaT", "1959-12-31 23:00:00"]
    assert list(map(str, read.day)) == ["2024-02-29 00:00:00", "2024-03-01 00:00:00", "NaT"]
