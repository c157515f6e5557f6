"""Several results on one set of axes, and tick labels that stay apart."""

from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from analyses import InputError, Panel
from analyses.callaway_santanna import callaway_santanna
from analyses.event_study import event_study
from analyses.render import figures
from analyses.render.overlay import draw, plot
from analyses.sun_abraham import sun_abraham
from analyses.twfe import twfe
from tests.analyses.panels import panel_of, random_frame, terms


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def panel():
    return panel_of(random_frame())


def lines(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def test_paths_are_dodged_within_the_window_at_their_own_level(panel):
    results = {"A": event_study(panel, "y", level=0.9), "_b": sun_abraham(panel, "y", level=0.9)}
    ax = plot(results, window=(-2, 1))
    for label, shift in (("A", -0.15), (" _b", 0.15)):
        x, y = lines(ax)[label].get_data()
        np.testing.assert_allclose(x, np.array([-2, 0, 1]) + shift)
        np.testing.assert_allclose(y, terms(results[label.strip()]).estimate[["event_-2", "event_0", "event_1"]])
    assert ax.get_ylabel() == "effect, 90% interval" and len(ax.figure.legends) == 1 and not ax.get_legend()


def test_weeks_are_drawn_among_their_days_and_other_units_are_refused(panel):
    frame, days = random_frame(periods=30, cohorts=(12, 17, np.nan)), pd.bdate_range("2024-01-01", periods=31)
    daily = Panel(
        frame.assign(ticker=frame.unit, date=days[frame.time], adoption_date=frame.cohort.map(dict(enumerate(days))))
    )
    weekly = event_study(daily, "y")
    drawn = lines(plot({"A": weekly, "B": sun_abraham(daily, "y")}, window=(0, 10)))
    np.testing.assert_allclose(
        drawn["A (5 trading days a point, reference \u22125 to \u22121)"].get_xdata(), [1.85, 6.85]
    )
    with pytest.raises(InputError, match="different units"):
        plot([weekly, sun_abraham(panel, "y")])


def test_what_differs_is_in_the_legend(panel):
    ax = plot(
        {"A": event_study(panel, "y", window=2), "B": callaway_santanna(panel, "y"), "C": twfe(panel, "y", level=0.9)}
    )
    expected = {
        "A (95%, reference \u22121)",
        "B (95%, no fixed reference)",
        "C (90%, overall)",
        "boxed: pools all steps beyond",
    }
    assert expected <= lines(ax).keys() and ax.get_ylabel() == "effect, confidence interval"


def test_overall_effects_have_a_row_each_and_the_synthetic_mark(panel):
    first, second = twfe(panel, ["x", "y"]), replace(twfe(panel, "y", weights="w"), synthetic=True)
    ax = plot([first, second], plt.subplots()[1])
    assert list(ax.lines[1].get_xdata()) == [terms(result, "y").estimate["att"] for result in (first, second)]
    assert ax.get_title("right") == "Synthetic data" and len(ax.get_yticklabels()) == 2
    assert "f.pdf" in figures.figure_files("f", [partial(draw, results=first, outcome="x")], False)
    with pytest.raises(InputError, match="no estimate for x in B"):
        plot({"A": first, "B": second}, outcome="x")


@pytest.mark.parametrize(("given", "reason"), [({"window": (3, 1)}, "first and last"), ({"window": (50, 60)}, "Widen")])
def test_a_bad_window_or_result_is_refused(panel, given, reason):
    with pytest.raises(InputError, match=reason):
        plot(event_study(panel, "y"), **given)
    with pytest.raises(InputError, match="takes a result"):
        plot({"A": random_frame()})


@pytest.mark.parametrize(("panels", "scale"), [(4, 0.0031), (4, 3.1e-9), (12, 310_000)])
def test_tick_labels_never_touch_each_other_or_a_power_of_ten(panels, scale):
    drawn = []

    def one(ax):
        ax.plot([-scale, scale / 2], [0, 1])
        ax.set_xticks(np.linspace(-scale, scale / 2, 13))
        ax.locator_params = lambda **_: None  # so that only the measuring of labels can thin them
        drawn.append(ax)

    figures.figure_files("f", [one] * panels, False)
    with figures.style():
        for ax in drawn:
            boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
            assert len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes)
            assert not ax.xaxis.get_offset_text().get_text()
