"""Other reference steps, doses, units treated from the start and reversals, and honest_did on each."""

import numpy as np
import pandas as pd
import pytest

import melo
from analyses import InputError, NotApplicable
from analyses.core.design.dates import periods_before_the_start
from analyses.honest_did import honest_intervals
from tests.analyses.helpers import feols, fitted
from tests.analyses.panels import random_frame, terms

NUMBERS = ["estimate", "std_error", "p_value"]


def dosed(**settings):
    frame = random_frame(units=60, **settings)
    return frame.assign(dose=np.random.default_rng(2).uniform(0.5, 3, 60)[frame.unit])


def by_hand(frame, window, reference, dose):
    steps = (frame.time - frame.cohort).clip(*window)
    names = {step: f"s{step - window[0]}" for step in range(window[0], window[1] + 1) if step != reference}
    columns = {name: (steps == step) * dose for step, name in names.items()}
    peer = feols(f"y ~ {' + '.join(columns)}", frame.assign(**columns), "unit")
    return pd.DataFrame({"estimate": peer.coef(), "std_error": peer.se()}).set_axis([f"event_{k}" for k in names])


@pytest.mark.parametrize("reference", [-4, -2, 0, 3])
def test_any_reference_with_a_dose_and_early_adopters_equals_pyfixest(reference):
    frame = dosed(cohorts=(-20, -1, 5, 8, np.nan), keep=0.9)
    options = {"window": (-4, 5), "exposure": "dose", "always_treated": "keep"}
    result, expected = (
        fitted("event_study", frame, reference=reference, **options),
        by_hand(frame, (-4, 5), reference, frame.dose),
    )
    np.testing.assert_allclose(terms(result).loc[expected.index, expected.columns], expected, rtol=1e-6)
    np.testing.assert_allclose(
        np.diag(result.vcov().loc[expected.index, expected.index]), expected.std_error**2, rtol=1e-6
    )
    usual = fitted("event_study", frame, **options)
    assert terms(result).p_value["pre_trend_F"] == pytest.approx(terms(usual).p_value["pre_trend_F"])
    assert terms(result).estimate["att"] == pytest.approx(
        terms(usual).estimate["att"] - terms(usual).estimate[f"event_{reference}"]
    )
    ours, theirs = (melo.honest_did(events, bounds=[1], post_weights=[0.5, 0.5]) for events in (result, usual))
    pd.testing.assert_frame_equal(ours.extras["path"], theirs.extras["path"])
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), rtol=1e-4)


def test_a_dose_that_starts_for_all_on_one_date_needs_no_dates_or_untreated_units():
    frame = dosed(cohorts=(6,), keep=0.9, effect=0)
    frame = frame[(frame.unit > 2) | (frame.time > 7)]  # these enter late, and take the common date
    frame = frame.assign(level=frame.dose * frame.treated, y=frame.y + 2 * frame.dose * frame.treated)
    result = melo.event_study(frame, "y", unit="unit", time="time", exposure="level")
    found, expected = terms(result), by_hand(frame, (-5, 6), -1, frame.dose)
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, rtol=1e-6)
    counts = frame[frame.treated == 1].groupby("time").size()
    assert found.estimate["att"] == pytest.approx(np.average(expected.estimate[-7:], weights=counts))
    assert found.loc["pre_trend_F", "rank"] == 4


def test_a_reversal_equals_the_panel_cut_by_hand_and_names_the_unit():
    frame = random_frame()
    frame.loc[frame.unit == 7, "treated"] = np.nan
    off = (frame.unit == 4) & frame.time.isin([8, 9])
    frame = frame.assign(**{"the law": frame.treated.mask(off, 0), "one": 1})
    result = melo.event_study(frame, "y", unit="unit", time="time", treated="the law*one")
    cut = fitted("event_study", frame[(frame.unit != 7) & ((frame.unit != 4) | (frame.time < 8))])
    pd.testing.assert_frame_equal(terms(result)[NUMBERS], terms(cut)[NUMBERS])
    assert "(unit 4 in 8)" in result.summary() and "reversal on: 5." in " ".join(result.notes)
    assert "with 9 never-treated" in " ".join(result.notes)
    bounded = melo.honest_did(frame, "y", unit="unit", time="time", treated="the law*one", bounds=[1])
    assert terms(bounded).estimate["att"] == pytest.approx(terms(cut).estimate["event_0"])


def test_units_treated_from_an_unknown_date_are_kept_as_controls():
    frame = random_frame(cohorts=(-3, 5, 8))
    result = melo.event_study(frame, "y", unit="unit", time="time", treated="treated", always_treated="keep")
    controls = fitted("event_study", frame.assign(cohort=frame.cohort.where(frame.cohort > 0)))
    np.testing.assert_allclose(terms(result).estimate.drop("att"), terms(controls).estimate.drop("att"))


@pytest.mark.parametrize("frequency", ["B", "D", "W", "MS", "ME", "QS", "YS"])
def test_dates_before_the_sample_are_counted_in_the_panels_periods(frequency):
    dates = pd.date_range("1990-01-01", periods=60, freq=frequency)
    starts = [dates[3], dates[39], dates[20] + pd.Timedelta(days=1), dates[45]]
    rows = [(unit, date, start) for unit, start in enumerate(starts) for date in dates[40:]]
    panel = melo.Panel(pd.DataFrame(rows, columns=["ticker", "date", "adoption_date"]))
    assert sorted(periods_before_the_start(panel)) == [-1, 1, 19, 37]


@pytest.mark.parametrize(
    ("periods", "start", "count"), [([202001, 202002, 202003], 201906, 7), ([1980, 1984, 1988], 1970, 2)]
)
def test_numbered_periods_before_the_sample_follow_the_calendar(periods, start, count):
    rows = [(unit, period, date) for unit, date in enumerate([start, periods[1]]) for period in periods]
    panel = melo.Panel(pd.DataFrame(rows, columns=["ticker", "date", "adoption_date"]))
    assert periods_before_the_start(panel).max() == count


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"exposure": "x"}, NotApplicable, "one dose for each unit"),
        ({"reference": -5, "window": 3}, InputError, "outside the steps"),
        ({"reference": -1.5}, InputError, "whole number"),
        ({"reference": -11}, NotApplicable, "the data have steps -8 to 8"),
        ({"reference": -2, "anticipation": 2}, InputError, "anticipation may affect"),
    ],
)
def test_event_studies_that_cannot_be_fitted_are_refused(options, error, text):
    with pytest.raises(error, match=text):
        fitted("event_study", random_frame(), **options)


@pytest.mark.parametrize("restriction", ["relative_magnitudes", "smoothness"])
@pytest.mark.parametrize(("level", "critical"), [(0.8, 1.2816), (0.99, 2.5758)])
def test_honest_intervals_with_no_room_for_trends_are_the_usual_ones_at_their_level(restriction, level, critical):
    found = honest_intervals([0, 1], np.diag([1e-8, 1]), 1, restriction=restriction, bounds=[0], level=level)
    assert found.ci_high[0] - 1 == pytest.approx(critical, abs=1e-3)


def test_honest_did_reads_degrees_of_freedom_at_the_results_own_level():
    frame = random_frame(units=24, cohorts=(6, np.nan))
    results = [fitted("callaway_santanna", frame, cluster="group", draws=0, level=level) for level in (0.8, 0.95)]
    first, second = (melo.honest_did(result, bounds=[1], level=0.9) for result in results)
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    assert first.level == 0.9 and "90% low" in first.summary()


BECK = {"outcomes": "log(gini)", "unit": "statefip", "time": "wrkyr", "cohort": "branch_reform"}
BECK |= {"window": (-10, 15), "always_treated": "keep"}
LU = {"outcomes": "log(theil)", "unit": "sic3", "time": "year"}
LU |= {"exposure": "at(avgtariff_ind3, 2001) / 100 * (year >= 2002)"}


@pytest.mark.parametrize(
    ("file", "options", "term", "expected"),
    [
        ("macro_workfile.dta", BECK, "event_10", (-0.03892, 0.01146)),
        ("macro_workfile.dta", BECK | {"reference": 0}, "event_10", (-0.02770, 0.01155)),
        ("AEJ_ind_DID_3-digit.dta", LU, "event_0", (-0.29105, 0.09510)),
        ("AEJ_ind_DID_3-digit.dta", LU, "event_3", (-0.44797, 0.15331)),
    ],
)
def test_published_event_studies_equal_fixest(shared, file, options, term, expected):
    row = terms(melo.event_study(shared / "studies" / file, **options)).loc[term]
    assert (row.estimate, row.std_error) == pytest.approx(expected, abs=6e-6)
