"""Frames of any library, and their columns as numbers and labels."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data_pipeline import InputError, ReadOptions, read_table
from data_pipeline.errors import MissingColumn, Parser
from data_pipeline.reading.distinct import Distinct
from data_pipeline.reading.frames import (
    as_labels,
    as_numbers,
    as_pandas,
    covariate_kind,
    lookalike_warning,
    missing_code_warning,
)
from data_pipeline.reading.tables import column_names, rows_where, split_names
from tests.data_pipeline.files import put
from tests.data_pipeline.panels import RIGHT, panel, positions

PLAIN = ReadOptions()
DATED = panel(pd.bdate_range("2024-03-04", periods=8))


def in_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.from_pandas(frame).cast({"u": polars.Categorical, "t": polars.Date})


FRAMES = {
    "Arrow": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "polars": in_polars,
    "lazy polars": lambda frame: in_polars(frame).lazy(),
    "Arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow dates": lambda frame: frame.astype(dict.fromkeys("tg", pd.ArrowDtype(pa.date32()))),
    "Arrow categories": lambda frame: frame.astype({"u": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}),
    "nullable": pd.DataFrame.convert_dtypes,
    "objects": lambda frame: frame.astype(object),
    "categories": lambda frame: frame.astype("category"),
    "sparse": lambda frame: frame.astype({"y": "Sparse[float]"}),
    "indexed": lambda frame: frame.set_index(["u", "t"]),
    "indexed and kept": lambda frame: frame.set_index(["u", "t"], drop=False),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_frame_gives_the_same_columns(kind):
    frame = as_pandas(FRAMES[kind](DATED))
    codes, units = as_labels(frame["u"])
    assert positions(frame) == RIGHT and units[codes].tolist() == DATED.u.tolist()
    assert as_numbers(frame["y"], PLAIN).tolist() == DATED.y.tolist()


def test_a_plain_frame_and_its_floats_are_not_copied():
    assert as_pandas(DATED) is DATED and np.shares_memory(as_numbers(DATED.y, PLAIN), DATED.y.to_numpy())


def test_names_become_text_and_attrs_stay():
    frame = pd.DataFrame([[1, 2]], columns=[2019, ("y", "mean")], index=pd.Index(["a"], name="u"))
    frame.attrs["synthetic"] = True
    assert list(as_pandas(frame)) == ["2019", "y_mean", "u"] and as_pandas(frame).attrs == {"synthetic": True}
    assert frame.shape == (1, 2)


@pytest.mark.parametrize(
    "frame", [None, "p.csv", {"y": [1]}, np.eye(2), DATED.y, DATED[["y", "y"]], pa.table([[1], [2]], ["y", "y"])]
)
def test_what_is_not_a_frame_is_refused(frame):
    with pytest.raises(InputError, match="must be a pandas|Two columns are named 'y'"):
        as_pandas(frame)


def test_long_identifiers_beside_a_blank_stay_apart():
    frame = as_pandas(pa.table({"u": [2**60, 2**60 + 1, None]}))
    assert as_labels(frame.u)[0].tolist() == [0, 1, -1]


def test_several_columns_make_one_label_and_never_merge_two_units():
    codes, labels = as_labels(pd.Series(["a, b", "a", "a"]), pd.Series(["c", "b, c", None]))
    assert sorted(codes) == [-1, 0, 1] and len(labels) == 2


@settings(max_examples=40)
@given(st.data())
def test_the_quick_ways_of_coding_a_column_agree_with_its_values(data):
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    step = data.draw(st.sampled_from([1, 3, 86_400, 10**6, 10**15]))
    pool = np.append(rng.integers(-50, 50, 40) * step, data.draw(st.lists(st.integers(-(2**62), 2**62), max_size=1)))
    values = np.repeat(rng.choice(pool[:40], 33_000 // (run := data.draw(st.sampled_from([1, 9]))) + 1), run).astype(
        int
    )
    values[-1], values[-2] = pool[-1], values[-3] + data.draw(st.integers(0, 1))
    column = pd.Series(values).astype(data.draw(st.sampled_from(["int64", "float64", "M8[ns]", "str", "category"])))
    if data.draw(st.booleans()):
        column = pd.concat([column[:99], column[99:].where(values[99:] != values[0])])
    rows = Distinct(column)
    found = pd.Series(rows.values).reindex(rows.spread(np.arange(len(rows.values))))
    known = column.notna().to_numpy()
    assert rows.values.is_unique and (found.notna().to_numpy() == known).all()
    assert (found.to_numpy()[known] == column.to_numpy()[known]).all()


def test_text_is_read_as_in_a_file_and_a_refusal_offers_the_option():
    column = pd.Series(["1,234.5", "C", "-99.0", ".a", None], name="ret")
    with pytest.raises(InputError, match="column ret: 'C'.*--missing C"):
        as_numbers(column, PLAIN)
    np.testing.assert_array_equal(as_numbers(column, ReadOptions(missing="-99,C")), [1234.5, *[np.nan] * 4])
    single = pd.Series([-99.9, 1], dtype="float32")
    np.testing.assert_array_equal(as_numbers(single, ReadOptions(missing="-99.9")), [np.nan, 1])


def test_the_missing_option_may_start_with_a_minus():
    parser = Parser()
    ReadOptions.add_to(parser)
    options = ReadOptions.from_args(parser.parse_args(["--missing", "-99,C", "--missing", "-.5"]))
    assert options.missing == ("-99", "C", "-.5") and ReadOptions.from_args(parser.parse_args([])) == PLAIN


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["farm", "mill", "7"], True),
        (["01", "12", "30"], True),
        (["1", "2.5", "NA"], False),
        (["yes", "no", "no"], False),
        (["1", "2", "3+"] * 2, True),
        (["1", "2", "C"], None),
        ([*map(str, range(30)), "C"] * 2, None),
        (["0.5", "0.7", "C", "C", "C"], None),
    ],
)
def test_a_covariate_is_of_one_kind_in_a_frame_and_in_a_file(cells, expected, tmp_path):
    path = put(tmp_path, {"p.csv": "\n".join(f"{cell},1" for cell in ["x", *cells])}) / "p.csv"
    for kind_of in (
        lambda: covariate_kind(pd.Series(cells, name="x"), PLAIN).is_categorical,
        lambda: isinstance(read_table(path, mixed=["x"]).x.dtype, pd.CategoricalDtype),
    ):
        if expected is None:
            with pytest.raises(InputError, match="--missing C"):
                kind_of()
        else:
            assert kind_of() is expected


@pytest.mark.parametrize(
    ("values", "expected"), [([11, 31, 52], True), (range(300), True), ([0.5, 1.5], True), (np.arange(30) / 4, False)]
)
@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_numbers_stored_as_text_are_categories_unless_they_are_many_and_the_user_is_told(
    values, expected, suffix, tmp_path
):
    frame, path = pd.DataFrame({"x": [*map(str, values)] * 2}), tmp_path / f"p.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else frame.to_stata(path)
    kind, read = covariate_kind(frame.x, PLAIN), read_table(path, mixed=["x"])
    assert kind.is_categorical == isinstance(read.x.dtype, pd.CategoricalDtype) == expected
    assert "stored as text" in kind.doubt and kind.doubt in read.attrs["notes"]
    assert covariate_kind(pd.Series([*values] * 2, dtype=object), PLAIN) == (False, None)


def test_declared_categories_stay_categories_though_they_are_numbers(tmp_path):
    frame = pd.DataFrame({"x": pd.Categorical([1, 2, 3]), "z": [1, 2, 3]})
    frame.to_parquet(tmp_path / "p.parquet")
    for found in (frame, read_table(tmp_path / "p.parquet", mixed=["x", "z"])):
        assert [covariate_kind(found[name], PLAIN).is_categorical for name in "xz"] == [True, False]


def test_missing_codes_never_touch_units(tmp_path):
    path = put(tmp_path, {"p.csv": "u,x,y\nC,C,-99\n-99,farm,1\n"}) / "p.csv"
    frame = read_table(path, labels=["u"], mixed=["x"], numbers=["y"], options=ReadOptions(missing="C,-99"))
    assert frame.isna().to_dict("list") == {"y": [True, False], "x": [True, False], "u": [False, False]}


@pytest.mark.parametrize("pair", [("001004", "1004"), ("TPC", "TpC"), ("New York", "NewYork"), ("A01", "a1")])
def test_lookalike_labels_are_named_and_kept_apart(pair):
    _, labels = as_labels(pd.Series([*pair, "10", "100", "1.05", "1.5"]))
    assert len(labels) == 6 and f"{pair[0]!r} and {pair[1]!r}." in lookalike_warning(labels, "u")


@pytest.mark.parametrize(
    ("rest", "codes", "expected"),
    [
        (np.linspace(-1, 1, 500), [-99, -88, np.inf], "--missing -99,-88."),
        (np.linspace(0, 60, 500), [999, np.nan], "--missing 999."),
        (np.linspace(0, 1e6, 50), [-999], "--missing -999."),
        (np.arange(1, 6), [-9], "--missing -9."),
        (np.arange(90), [99], None),
        (np.linspace(-80, 80, 500), [-99], None),
        (np.array([0, 1]), [-1], None),
        (np.linspace(0, 1, 500), [1234], None),
    ],
)
def test_a_missing_code_is_named_only_when_far_from_the_rest(rest, codes, expected):
    warning = missing_code_warning(np.append(rest, codes).astype(float), "y")
    assert warning is None if expected is None else warning.endswith(expected)


def test_headings_are_found_below_a_title_and_commas_in_them_survive(tmp_path):
    path = put(tmp_path, {"p.csv": "World Bank, 2024\n\nu;Population, total;y;z\na;1,5;2,5;3,5\n"}) / "p.csv"
    assert column_names(path, PLAIN) == ["u", "Population, total", "y", "z"]
    assert split_names("y, population,total,", column_names(path, PLAIN)) == ["y", "population,total"]


def test_a_missing_column_says_which(tmp_path):
    with pytest.raises(MissingColumn, match="Did you mean 'year'") as caught:
        read_table(put(tmp_path, {"p.csv": "u,year\na,1\n"}) / "p.csv", periods=["yaer"])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.column, str(copy)) == ("yaer", str(caught.value))


@pytest.mark.parametrize(
    ("conditions", "rows"),
    [(["u=b"], 8), (["u==b", "y=2.50"], 1), (["t=2024-03-05"], 3), (["t=20240305"], 3), (["u=Beta"], 8)],
)
def test_rows_where(conditions, rows):
    frame = DATED.copy()
    frame.attrs = {"notes": [], "value_labels": {"u": {"b": "Beta"}}}
    kept = rows_where(frame, conditions)
    assert len(kept) == rows and len(kept.attrs["notes"]) == len(conditions) and not frame.attrs["notes"]


@pytest.mark.parametrize(("condition", "message"), [("u", "COLUMN=VALUE"), ("y>=", "COLUMN=VALUE"), ("u=bb", "'b'")])
def test_a_condition_that_cannot_hold_is_refused(condition, message):
    with pytest.raises(InputError, match=message):
        rows_where(DATED, [condition])


@pytest.mark.parametrize("pair", [("ABCDEFG1", "ABCDEFG2"), ("ABCDEFGH1", "ABCDEFGH2"), ("é", "A")])
def test_labels_that_differ_in_their_last_byte_stay_apart_in_a_long_column(pair):
    column = pd.Series(["X", *pair, "Y"] * 10_000)[1:]
    codes, labels = as_labels(column)
    assert labels[codes].tolist() == column.tolist()


def test_percentages_and_accountants_negatives():
    assert as_numbers(pd.Series(["12.5%", "(3.5)", "$1,200.50", "7-"]), PLAIN).tolist() == [0.125, -3.5, 1200.5, -7]


def test_a_value_that_is_also_the_label_of_another_is_refused():
    frame = pd.DataFrame({"children": [1, 2]})
    frame.attrs["value_labels"] = {"children": {"1": "0", "2": "1"}}
    with pytest.raises(InputError, match="both a value of children and the label"):
        rows_where(frame, ["children=1"])
