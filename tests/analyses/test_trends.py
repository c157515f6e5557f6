"""Raw means, against pandas and a published table."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from analyses import Panel
from analyses.trends import trends
from tests.analyses.panels import panel_of, random_frame, terms


@pytest.mark.parametrize("unit", ["unit", None])
def test_every_cohort_has_its_weighted_mean_and_the_figure_pools_them(unit):
    frame = random_frame(units=120, periods=15, cohorts=(*range(3, 14), np.nan), keep=0.9)
    result = trends(Panel(frame, unit, "time", "cohort"), "y", weights="w")
    for (cohort, time), rows in frame.groupby(["cohort", "time"]):
        assert terms(result).estimate[f"Cohort {cohort:.0f}, {time}"] == pytest.approx(
            np.average(rows.y, weights=rows.w)
        )
    lines, rows = result.extras["lines"].set_index(["group", "period"]), frame.query("cohort <= 4 and time == 7")
    assert lines.estimate["Cohorts 3 to 4", "7"] == pytest.approx(np.average(rows.y, weights=rows.w))
    assert len(lines) == 6 * 15


def test_units_without_values_are_not_said_to_be_left_out_of_an_effect():
    frame = random_frame()
    notes = " ".join(trends(panel_of(frame.assign(y=frame.y.where(frame.cohort != 6))), "y").notes)
    assert "every unit of cohort 6" in notes and "effect" not in notes


@pytest.mark.parametrize(
    ("step", "cohort", "tick"), [("MS", "2020-04", "2020-01"), ("QS", "2020Q4", "2020Q1"), ("YS", "2023", "2020")]
)
def test_months_quarters_and_years_print_as_such(step, cohort, tick):
    frame, dates = random_frame(), dict(enumerate(pd.date_range("2020-01-01", periods=12, freq=step), 1))
    ax = trends(panel_of(frame.assign(time=frame.time.map(dates), cohort=frame.cohort.map(dates))), "y").plot()
    assert (
        ax.get_legend_handles_labels()[1][0] == f"Cohort {cohort} (n = 10)"
        and ax.get_xticklabels()[0].get_text() == tick
    )
    plt.close(ax.figure)


def test_table_2_of_baker_and_others(shared):
    panel = Panel(pd.read_csv(shared / "reference/medicaid_2x2.csv"), "county_code", "year", "treat_year")
    for weights, published in ((None, [419.2, 428.5, 474.0, 483.1]), ("set_wt", [322.7, 326.5, 376.4, 382.7])):
        cells = trends(panel, "crude_rate_20_64", weights=weights).to_frame().query("kind == 'cell'")
        assert cells.estimate.round(1).tolist() == published
