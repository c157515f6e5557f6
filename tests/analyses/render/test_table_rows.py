"""A journal table's outcome mean, the user's rows, numbers at any scale and labels in notes."""

import numpy as np
import pytest

import melo
from analyses import InputError
from tests.analyses.panels import panel_of, random_frame


def cells(table):
    return {row[0]: row[1:] for row in table.to_table().rows}


@pytest.mark.parametrize(
    ("name", "options", "used"),
    [
        ("twfe", {}, "time > 0"),
        ("imputation", {}, "cohort > 1 and time < 9"),
        ("callaway_santanna", {}, "cohort > 1 and time < 9"),
        ("callaway_santanna", {"sampling": "unbalanced"}, "cohort > 1 and time < 9"),
        ("callaway_santanna", {"window": (0, 0)}, "cohort > 1 and 3 <= time <= 4 or cohort > 4 and 5 <= time <= 6"),
        (
            "switching",
            {"effects": 1, "placebos": 0},
            "cohort > 1 and 3 <= time <= 4 or cohort > 4 and 5 <= time <= 6",
        ),
        ("synthetic_did", {"draws": 20}, "cohort > 1 and time < 9"),
    ],
)
def test_the_mean_is_that_of_the_observations_used(name, options, used):
    frame = random_frame(cohorts=(1, 4, 6, 9)).sample(frac=1, random_state=0)
    weights = {} if name == "synthetic_did" else {"weights": "w"}
    result, rows = getattr(melo, name)(panel_of(frame), "y", **options, **weights), frame.query(used)
    expected = np.average(rows.y, weights=rows.w if weights else None)
    assert result.nobs == len(rows)
    assert cells(melo.table(result, mean=True, digits=6))["Outcome mean"] == [f"{expected:.6f}"]
    assert "Outcome mean" not in cells(melo.table(result))


def test_rows_of_the_user_follow_their_columns():
    results = [melo.twfe(panel_of(random_frame()), "y")] * 4
    table = melo.table(results, rows={"Mine": ["a_b", True, 0.123456, None]}, max_columns=2).to_table()
    assert [row[1:] for row in table.rows if row[0] == "Mine"] == [["a_b", "Yes"], ["0.123", ""]]
    with pytest.raises(InputError, match="has 4 columns"):
        melo.table(results, rows={"Mine": ["Yes"]})


@pytest.mark.parametrize("scale", [1e-13, 1e-40, 1e20])
def test_digits_survive_at_any_scale(scale):
    frame = random_frame()
    result = melo.twfe(panel_of(frame.assign(x=-frame.x / scale)), "y", covariates="x", cluster="unit")
    for table in (melo.table(result).to_table(), result.to_table()):
        printed = next(row[1] for row in table.rows if row[0] == "x")
        assert float(printed.rstrip("*")) / result.params["x"] == pytest.approx(1, abs=0.02)
        assert r"\times10^{" in table.to_latex()


def test_notes_use_labels():
    result = melo.twfe(panel_of(random_frame()), "y", covariates="x", weights="w", cluster="unit")
    notes = " ".join(melo.table(result, labels={"x": "Income", "w": "Size", "unit": "State"}).to_table().notes)
    assert all(text in notes for text in ("weighted by Size.", "adjust for Income.", "clustered by State."))
