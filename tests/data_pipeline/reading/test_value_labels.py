"""Factors give their labels' numbers and dates, and never the codes behind them."""

from pathlib import Path

import pandas as pd
import pytest

import melo
from data_pipeline import InputError, read_table
from tests.data_pipeline.panels import RIGHT, panel, positions

FROM_R = Path(__file__).with_name("from_r")
COLUMNS = {"labels": ["u"], "periods": ["t", "g"], "numbers": ["y"]}


def stata(path, frame, **labels):
    frame.to_stata(path, write_index=False, value_labels=labels)
    return path


@pytest.mark.parametrize(
    "name", ["factors.dta", "factors.sav", "factors.rds", "labelled.rds", "p.parquet", "p.feather"]
)
def test_factors_in_every_role_give_the_answer_of_plain_values(name, tmp_path):
    plain, path = pd.read_csv(FROM_R / "plain.csv"), FROM_R / name
    if name.startswith("p."):
        getattr(plain.astype(str).astype("category"), f"to_{name[2:]}")(path := tmp_path / name)
    roles = {"labels": ["id"], "periods": ["day"], "numbers": ["y", "w", "treated", "g"]}
    pd.testing.assert_frame_equal(read_table(path, **roles), read_table(FROM_R / "plain.csv", **roles))
    for timing in ({"cohort": "g"}, {"treated": "treated"}):
        model = {"unit": "id", "time": "t", "weights": "w", "where": ["t>=2002", "y!=2"], **timing}
        right = melo.twfe(plain, "y", **model).params["att"]
        for data in (path, melo.read(path)):
            assert melo.twfe(data, "y", **model).params["att"] == pytest.approx(right)


@pytest.mark.parametrize("shown", ["{}", "{}-01-15", "Q1 {}", "FY{}", "wave {}"])
@pytest.mark.parametrize("coded", ["t", "g", "tg", "time's codes"])
def test_either_period_column_may_be_the_factor(shown, coded, tmp_path):
    names = [shown.format(year) for year in range(2001, 2009)]
    frame, labels = panel(names), {}
    if coded == "time's codes":
        frame, labels = panel(range(1, 9)), {"t": dict(enumerate(names, 1))}
    else:
        for column in coded:
            codes, levels = pd.factorize(frame[column], sort=True)
            frame[column], labels[column] = pd.Series(codes + 1).where(codes >= 0), dict(enumerate(levels, 1))
        frame = frame if "g" in coded else frame.fillna({"g": ""})
    path = stata(tmp_path / "p.dta", frame, **labels)
    assert positions(read_table(path, **COLUMNS)) == RIGHT
    found, right = (melo.Panel(data, "u", "t", "g") for data in (melo.read(path), panel(names)))
    assert found.adoption.tolist() == right.adoption.tolist()


def test_labels_that_are_partly_numbers_are_never_passed_over_in_silence(tmp_path):
    frame = pd.DataFrame({"top": [1, 2, 3], "some": [1, 2, 3], "scale": [1, 2, 3]})
    labels = {"top": {1: "0", 2: "1", 3: "2+"}, "some": {1: "10"}, "scale": {1: "Low", 2: "2", 3: "High"}}
    path = stata(tmp_path / "p.dta", frame, **labels)
    with pytest.raises(InputError, match=r"2\+"):
        read_table(path, numbers=["top"])
    read = read_table(path, numbers=["some", "scale"])
    assert read.scale.tolist() == [1, 2, 3] and "Warning: Only some value labels of some " in read.attrs["notes"][0]


def test_files_that_each_number_their_own_factor_are_stacked_by_label(tmp_path):
    for name, labels in {"a": {1: "5", 2: "9"}, "b": {1: "1", 2: "2"}, "c": {1: "9", 2: "20"}}.items():
        stata(tmp_path / f"{name}.dta", pd.DataFrame({"y": [1, 2]}), y=labels)
    assert read_table(tmp_path, numbers=["y"]).y.tolist() == [5, 9, 1, 2, 9, 20]
