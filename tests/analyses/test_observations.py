"""Each estimator counts only the observations that it compares. The counts here are made by hand."""

import numpy as np
import pytest

import melo
from tests.analyses.panels import panel_of, random_frame


def observations(name, frame, **options):
    return int(getattr(melo, name)(panel_of(frame), "y", **options).facts["y"]["Observations"].replace(",", ""))


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        # Ten units are always treated, and the other 30 have controls in periods 1 to 8.
        ("callaway_santanna", {}, 30 * 8),
        ("callaway_santanna", {"sampling": "unbalanced"}, 30 * 8),
        ("callaway_santanna", {"covariates": "x"}, 30 * 8),
        ("etwfe", {}, 30 * 8),
        ("synthetic_did", {}, 30 * 8),
        ("triple_difference", {"eligible": "eligible"}, 30 * 8),
        # All 30 units are in periods 3 and 4, and the last two cohorts in periods 5 and 6.
        ("callaway_santanna", {"window": (0, 0)}, 30 * 2 + 20 * 2),
        ("triple_difference", {"eligible": "eligible", "window": (0, 0)}, 30 * 2 + 20 * 2),
        ("switching", {"effects": 1, "placebos": 0}, 30 * 2 + 20 * 2),
    ],
)
def test_units_and_periods_with_no_comparison_do_not_count(name, options, count):
    frame = random_frame(cohorts=(1, 4, 6, 9)).assign(eligible=lambda rows: rows.unit // 4 % 2)
    assert observations(name, frame, **options) == count


def test_synthetic_did_does_not_count_a_unit_with_a_gap():
    assert observations("synthetic_did", random_frame().drop(index=1)) == 39 * 12


def test_history_adjusted_counts_the_comparisons_and_their_histories():
    frame = random_frame(units=120, periods=80, cohorts=(1, 71, 74))
    assert observations("history_adjusted", frame) == 80 * (60 + 3)


def test_long_run_counts_the_adopters_baseline_and_horizon():
    frame = random_frame(units=30, periods=60, cohorts=(50, 52, np.nan))
    frame = frame.assign(here_y=frame.y, there_y=frame.x)
    assert observations("long_run", frame, venues=["here", "there"], baseline=4, horizon=3) == 20 * (4 + 3)


def test_synthetic_did_does_not_count_a_year_with_one_donor():
    adopters = melo.example("castle").query("first_year > 0")
    result = melo.synthetic_did(melo.Panel(adopters, "sid", "year", "first_year"), "l_homicide", draws=20)
    assert result.facts["l_homicide"]["Observations"] == str(21 * 8)  # only one state is untreated in 2008
    assert "or two donors" in result.notes[0]
