"""Who is treated when, against counts made by hand."""

import numpy as np
import pandas as pd
import pytest

from analyses import InputError, Panel
from analyses.render.files import result_files
from analyses.timing import timing
from tests.analyses.panels import panel_of, random_frame, terms


def dosed(*paths):
    rows = [(unit, time, dose) for unit, path in enumerate(paths) for time, dose in enumerate(path, 1)]
    return panel_of(pd.DataFrame(rows, columns=["unit", "time", "d"]), cohort=None)


def test_absent_rows_and_blank_values_are_both_missing():
    frame = random_frame(keep=0.8)
    frame["y"] = frame.y.mask(frame.x > 1)
    for names, rows in (((), frame), ("y", frame.dropna(subset="y"))):
        result, cohort = timing(panel_of(frame), names), rows[rows.cohort == 6]
        found = terms(result).loc["Cohort 6", ["estimate", "observations", "treated", "missing"]]
        assert found.tolist() == pytest.approx([10, len(cohort), cohort.treated.mean(), 1 - len(cohort) / 120])
        assert result.extras["periods"].missing.tolist() == (40 - rows.groupby("time").size()).tolist()
        picture = result.extras["picture"].astype({"unit": int}).set_index("unit").sort_index()
        expected = rows.pivot_table("treated", "unit", "time")
        np.testing.assert_array_equal(picture.drop(columns=["group", "outcome"]), expected)


@pytest.mark.parametrize(
    ("paths", "groups"),
    [
        (
            [(0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 1, 1), (0, 0, 0), (np.nan,) * 3],
            ["Cohort 2", "Turns on, then off", "Starts on, turns off", "Always treated", "Never treated"],
        ),
        ([(0, 2, 2), (0, 0.5, 0.5), (0, 0, 0)], ["Dose 0.5", "Dose 2", "Never treated"]),
        (
            [(0, 1, 2), (3, np.nan, 1), (1, 3, 2), (2, 2, 2)],
            ["Dose only rises", "Dose only falls", "Dose rises and falls", "Dose never changes"],
        ),
    ],
)
def test_each_design_has_its_groups(paths, groups):
    result = timing(dosed(*paths), exposure="d")
    assert list(zip(result.extras["picture"].group, result.extras["picture"].unit, strict=True))[: len(groups)] == list(
        zip(groups, map(str, [1, 0, 2] if "Dose 2" in groups else range(len(groups))), strict=True)
    )
    assert terms(result).estimate["Whole sample"] == len(paths) and "timing.pdf" in result_files(result)


def test_a_large_panel_has_a_short_table_and_a_small_figure():
    result = timing(panel_of(random_frame(units=10_000, periods=30, cohorts=(*range(5, 25), np.nan), keep=0.9)))
    assert len(result.to_table().rows) == 7 and terms(result).estimate["Cohort 5"] == 477
    assert len(result_files(result)["timing.pdf"]) < 40_000 and "evenly spaced" in " ".join(result.notes)


def test_cross_sections_have_a_line_for_each_cohort_and_no_absent_rows():
    result = timing(Panel(random_frame(keep=0.8), None, "time", "cohort"))
    assert result.extras["picture"]["6"].tolist() == [1, 1, 0, 0] and not terms(result).missing.any()
    by_level = timing(Panel(random_frame(), None, "time", None), exposure="treated")
    assert terms(by_level).estimate["Treated"] == 200 and "timing.png" in result_files(by_level)


def test_a_treatment_is_needed_and_an_unused_exposure_is_named():
    with pytest.raises(InputError, match="no treatment"):
        timing(panel_of(random_frame(), cohort=None))
    assert "follow the adoption dates" in " ".join(timing(panel_of(random_frame()), exposure="x").notes)
