"""The checks on any estimator, and on a dose, against that estimator called by hand."""

import numpy as np
import pandas as pd
import pytest

import melo
from analyses import InputError
from analyses.api.overall import NAMES
from analyses.heterogeneity import heterogeneity_of
from analyses.placebo import placebo_of
from analyses.robustness import robustness_of
from tests.analyses.panels import panel_of, random_frame, terms
from tests.analyses.test_imputation import on_and_off_frame

NUMBERS = ["estimate", "std_error", "p_value"]


def assert_by_hand(row, name, frame, cohort="cohort", **options):
    expected = terms(getattr(melo, name)(panel_of(frame, cohort=cohort), "y", **options)).loc["att"]
    assert row[NUMBERS].tolist() == pytest.approx(expected[NUMBERS].tolist(), rel=1e-7)


@pytest.fixture(scope="module")
def frame():
    """One half has no never-treated unit, and the other lacks the first cohort."""
    rows = random_frame(units=96, periods=52, cohorts=(44, 46, 49, np.nan))
    return rows.assign(half=1 * (rows.cohort.isna() | ((rows.cohort > 44) & (rows.unit >= 48))))


@pytest.mark.parametrize("name", NAMES)
def test_each_group_is_the_estimator_on_its_units(name, frame):
    found = terms(melo.heterogeneity(panel_of(frame), "y", by="half", estimator=name))
    for half in (0, 1):
        assert_by_hand(found.loc[f"group_{half}"], name, frame[frame.half == half])
    assert 0 < found.p_value["equal_effects_F"] < 1


@pytest.mark.parametrize("name", NAMES)
def test_each_specification_is_the_estimator_on_its_sample(name, frame):
    samples = {"Mine": (frame.time != 45) & (frame.time < 49)}
    found = terms(melo.robustness(panel_of(frame), "y", split="half", samples=samples, estimator=name))
    limits = np.quantile(frame.y, [0.05, 0.95], method="averaged_inverted_cdf")
    by_hand = {"att": frame, "0 only": frame[frame.half == 0], "Mine": frame[samples["Mine"]]}
    for term, rows in by_hand.items():
        assert_by_hand(found.loc[term], name, rows)
    clipped = terms(getattr(melo, name)(panel_of(frame.assign(y=frame.y.clip(*limits))), "y"))
    assert found.estimate["Winsorised at 5%"] == pytest.approx(clipped.estimate["att"], abs=2e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("never", [True, False])
def test_the_placebo_is_the_estimator_on_earlier_dates(name, never, frame):
    frame = frame if never else frame.dropna(subset="cohort")
    options = {} if name == "synthetic_control" else {"cluster": "unit"}
    found = terms(melo.placebo(panel_of(frame), "y", periods=3, estimator=name, **options)).loc["att"]
    if never and name.startswith("synthetic"):  # these need units that have every period
        frame = frame[frame.time < 44]
    assert_by_hand(found, name, frame[frame.treated == 0].assign(cohort=frame.cohort - 3), **options)


@pytest.mark.parametrize("check", ["heterogeneity", "robustness", "placebo"])
def test_an_option_that_the_estimator_lacks_is_refused_by_name(check, frame):
    with pytest.raises(InputError, match="synthetic_did does not take the option 'weights'"):
        getattr(melo, check)(panel_of(frame), "y", estimator="synthetic_did", weights="w")


@pytest.mark.parametrize("check", [heterogeneity_of, robustness_of, placebo_of])
def test_any_function_that_gives_a_row_can_be_checked(check, frame):
    def row(panel, outcome):
        return melo.imputation(panel, outcome).to_frame()[:1]

    expected = getattr(melo, check.__name__.removesuffix("_of"))(panel_of(frame), "y", estimator="imputation")
    pd.testing.assert_frame_equal(terms(check(row, panel_of(frame), ["y"]))[NUMBERS], terms(expected)[NUMBERS])


@pytest.mark.parametrize("name", ["twfe", "imputation", "switching"])
def test_the_checks_take_a_treatment_that_reverses(name):
    frame = on_and_off_frame().assign(large=lambda rows: np.where(rows.unit % 2, "yes", "no"))
    panel, options = panel_of(frame, cohort=None), {"exposure": "d", "cluster": "unit"}

    def check(function, term, rows, **more):
        assert_by_hand(
            terms(function(panel, "y", estimator=name, **options, **more)).loc[term], name, rows, None, **options
        )

    check(melo.heterogeneity, "group_yes", frame[frame.large == "yes"], by="large")
    first = frame[frame.time == 1].set_index("unit")
    check(melo.heterogeneity, "group_1", frame[frame.unit.map(first.y < first.y.median()) & (frame.time > 1)], groups=2)
    change = frame.unit.map(frame[frame.d != frame.unit.map(first.d)].groupby("unit").time.min())
    check(melo.robustness, "1 only", frame[frame.unit % 2 == 1], split="odd")
    if name != "switching":  # which needs the period of the switch
        check(melo.robustness, "Without first 1 period", frame[frame.time != change])
    early = frame[~(frame.time >= change) & (frame.d == 0)].assign(d=1.0 * (frame.time >= change - 2))
    check(melo.placebo, "att", early, periods=2)


@pytest.mark.parametrize("name", ["wild_bootstrap", "sensitivity"])
def test_a_dose_of_twice_the_indicator_halves_the_estimate_and_keeps_its_test(name):
    frame = random_frame(keep=0.8, effect=0.2).assign(dose=lambda rows: 2 * rows.treated)
    options = {"covariates": "x", "weights": "w", "cluster": "group"}
    plain = terms(getattr(melo, name)(panel_of(frame), "y", **options)).loc["att"]
    dosed = terms(getattr(melo, name)(panel_of(frame, cohort=None), "y", **options, exposure="dose"))
    assert [*2 * dosed.loc["att", ["estimate", "ci_low"]], dosed.p_value["att"]] == pytest.approx(
        [plain.estimate, plain.ci_low, plain.p_value]
    )


def test_the_label_says_which_periods_are_left_out():
    assert "Without first period of treatment" in melo.robustness(panel_of(random_frame()), "y").summary()
