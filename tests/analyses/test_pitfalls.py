"""Panels that have broken other packages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from analyses import InputError, NotApplicable, Panel
from analyses.api import registry
from analyses.callaway_santanna import callaway_santanna
from analyses.core.inference.tests import COLUMNS, wald
from analyses.event_study import event_study
from analyses.render.files import result_files
from analyses.twfe import twfe
from tests.analyses.panels import QUICK, naive_twfe, panel_of, random_frame, terms, without_effects

SCRIPTS = registry.ANALYSES
ANALYSES = {name: registry.load(name) for name in SCRIPTS}


def run(name, frame):
    frame = frame.assign(nasdaq_y=frame.y, other_y=frame.x)
    if "eligible" not in frame:
        frame["eligible"] = frame.unit % 2
    return ANALYSES[name](panel_of(frame), "y", **QUICK.get(name, {}))


def same(first, second):
    numbers = ["estimate", "std_error", "p_value"]
    np.testing.assert_allclose(first.to_frame()[numbers], second.to_frame()[numbers], rtol=1e-8, atol=1e-12)


def test_without_never_treated_units_the_last_cohort_is_a_control_only():
    frame = random_frame(cohorts=(4, 6, 9))
    result = callaway_santanna(panel_of(frame), "y")
    assert "cohort 9 is a control only, and the estimate leaves out the 4 periods from 9 on" in " ".join(result.notes)
    same(result, callaway_santanna(panel_of(frame[frame.time < 9]), "y"))


def test_units_treated_from_the_start_change_nothing_in_callaway_santanna():
    frame = random_frame(cohorts=(1, 4, 6, np.nan), units=60)
    result = callaway_santanna(panel_of(frame), "y")
    same(result, callaway_santanna(panel_of(frame[frame.cohort != 1]), "y"))
    assert "no period before adoption: 15." in " ".join(result.notes)


@pytest.mark.parametrize("never", [0, np.inf, 10_000, "never"])
def test_never_treated_has_one_meaning(never):
    frame = random_frame()
    coded = frame.assign(cohort=[never if np.isnan(cohort) else cohort for cohort in frame.cohort])
    same(callaway_santanna(panel_of(coded), "y"), callaway_santanna(panel_of(frame), "y"))


def test_zero_is_ambiguous_where_it_is_also_a_period():
    frame = random_frame().assign(time=lambda f: f.time - 3, cohort=lambda f: (f.cohort - 3).fillna(0))
    with pytest.raises(InputError, match="--zero never"):
        panel_of(frame)
    same(twfe(panel_of(frame, zero="never"), "y"), twfe(panel_of(random_frame()), "y"))


def test_event_time_counts_positions_and_a_weekend_adopts_on_monday():
    frame, days = random_frame(), pd.bdate_range("2024-04-29", periods=13)
    months = np.array([202307, 202308, 202309, 202310, 202311, 202312, *range(202401, 202408)])
    expected = event_study(panel_of(frame), "y", window=3)
    by_month = frame.assign(
        time=months[frame.time - 1], cohort=frame.cohort.map(lambda g: months[int(g) - 1], "ignore")
    )
    same(event_study(panel_of(by_month), "y", window=3), expected)
    adoption = frame.cohort.map({4: days[3], 6: pd.Timestamp("2024-05-04"), 9: days[8]})
    same(
        event_study(panel_of(frame.assign(time=days[frame.time - 1], cohort=adoption)), "y", window=3, bin=1), expected
    )


@pytest.mark.parametrize("first", [20240501, 45413])
def test_dates_written_as_numbers_are_dates(first):
    frame = random_frame().assign(date=lambda f: f.time + first - 1, adoption_date=lambda f: f.cohort + first - 1)
    panel = Panel(frame, "unit")
    assert [panel.period(0), panel.period(panel.cohorts[0])] == ["2024-05-01", "2024-05-04"]


def test_missing_values_that_remove_a_cohort_or_all_controls_are_named():
    frame = random_frame()
    assert "every unit of cohort 6" in twfe(panel_of(frame.assign(y=frame.y.where(frame.cohort != 6))), "y").summary()
    with pytest.raises(NotApplicable, match="every unit of the never-treated group"):
        twfe(panel_of(frame.assign(y=frame.y.where(frame.cohort == 6))), "y")


def test_one_outcome_that_fails_leaves_the_others():
    result = twfe(panel_of(random_frame().assign(flat=3.0)), ["y", "flat"])
    assert result.outcomes == ["y"] and "does not vary" in result.to_frame().note[1]


def test_repeats_and_reversals_are_refused_with_examples():
    frame = random_frame()
    with pytest.raises(InputError, match=r"repeated, such as \(0, 3\)"):
        panel_of(pd.concat([frame, frame[2:3]]))
    frame.loc[11, "treated"] = 0
    with pytest.raises(InputError, match="0 is treated in 4 but not in 12"):
        panel_of(frame, treated="treated")


def test_few_clusters_lone_cohorts_and_singletons():
    frame = random_frame(units=8, cohorts=(4, 6, 6, 6, np.nan, np.nan, np.nan, np.nan))
    result = twfe(panel_of(pd.concat([frame, frame[:1].assign(unit=99)])), "y", cluster="unit")
    row = terms(result).loc["att"]
    assert (row.ci_high - row.estimate) / row.std_error == pytest.approx(2.3646, abs=1e-4)
    assert "only one of a unit or period: 1." in result.summary() and "only 8 clusters" in result.summary()
    assert "cohort of one" in callaway_santanna(panel_of(frame), "y").summary()


def test_an_indefinite_two_way_variance_is_repaired_and_said():
    result = event_study(panel_of(random_frame(units=12)), "y", cluster="two-way")
    assert "not positive semidefinite" in result.summary()
    assert terms(result).filter(like="event_", axis=0).std_error.gt(0).all()


@pytest.mark.parametrize(
    "name", ["twfe", "event_study", "callaway_santanna", "imputation", "sun_abraham", "driscoll_kraay"]
)
def test_an_exact_fit_gives_no_p_value(name):
    frame = random_frame()
    row = terms(run(name, frame.assign(y=frame.unit + np.sqrt(frame.time) + 2 * frame.treated))).loc["att"]
    assert row.estimate == pytest.approx(2) and row[["std_error", "ci_low", "p_value"]].isna().all()


def test_collinear_event_terms_are_named_and_a_singular_test_uses_its_rank():
    everyone = event_study(panel_of(random_frame(cohorts=(4, 6, 9))), "y")
    assert "collinear with a linear trend" in everyone.summary() and "event_5" not in terms(everyone).index
    twice = wald(np.array([1.0, 1.0, 2.0]), np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]))
    assert twice[:3] == pytest.approx((2.5, 2, np.exp(-2.5)))


def test_no_joint_test_is_made_from_too_few_clusters():
    result = callaway_santanna(panel_of(random_frame(units=24)), "y")
    assert np.isnan(terms(result).p_value["pre_trend_F"]) and "fewer than 10 clusters" in result.summary()


def test_event_terms_of_one_period_are_not_clustered_by_period_unless_asked():
    panel = panel_of(random_frame(units=100, periods=20, cohorts=(10, np.nan), effect=0))
    same(event_study(panel, "y"), event_study(panel, "y", cluster="unit"))
    assert "cluster by unit instead" in " ".join(event_study(panel, "y", cluster="two-way").notes)


@pytest.mark.parametrize("name", ["twfe", "imputation", "callaway_santanna", "sun_abraham", "cate"])
@pytest.mark.parametrize("scale", [1e-8, 1e11])
def test_units_of_measurement_change_nothing(name, scale):
    frame, settings = random_frame(units=100, keep=0.8), {"covariates": ["x"], **QUICK.get(name, {})}
    plain = terms(ANALYSES[name](panel_of(frame), "y", **settings)).loc["att"]
    scaled = terms(ANALYSES[name](panel_of(frame.assign(x=frame.x / scale, y=frame.y * scale)), "y", **settings)).loc[
        "att"
    ]
    assert [scaled.estimate / scale, scaled.p_value] == pytest.approx([plain.estimate, plain.p_value], rel=1e-5)


@pytest.mark.parametrize("name", ["twfe", "imputation", "callaway_santanna", "sun_abraham", "synthetic_did", "cate"])
def test_an_outcome_that_the_fixed_effects_explain_gives_no_number(name):
    frame = random_frame(units=60)
    with pytest.raises(NotApplicable, match="does not vary"):
        run(name, frame.assign(y=frame.w + 0.1 * frame.time))


def test_missing_values_act_as_absent_rows():
    frame = random_frame()
    for name, gone in (("event_study", frame.cohort.isna()), ("synthetic_did", frame.time == 12)):
        blanked, dropped = (terms(run(name, rows)) for rows in (frame.assign(y=frame.y.mask(gone)), frame[~gone]))
        assert blanked.estimate["att"] == pytest.approx(dropped.estimate["att"])


def test_time_zones_are_compared_as_instants():
    frame, days = random_frame(), pd.date_range("2024-05-01", periods=13, tz="America/New_York")
    cohort = pd.to_datetime(frame.cohort.map(dict(enumerate(days))), utc=True)
    same(twfe(panel_of(frame.assign(time=days[frame.time], cohort=cohort)), "y"), twfe(panel_of(frame), "y"))


@pytest.mark.parametrize("name", ["callaway_santanna", "imputation", "sun_abraham", "synthetic_did", "event_study"])
def test_a_handful_of_never_treated_units_do_not_carry_the_horizon(name):
    frame = random_frame(units=61, cohorts=(np.nan, *[4, 6, 9] * 20))
    result = run(name, frame)
    assert terms(result).horizon["att"] == 5 and "oo few" in " ".join(result.notes)


def test_anticipation_that_uses_up_the_controls_is_a_reason_even_beside_a_never_treated_unit():
    frame = random_frame(units=41, cohorts=(np.nan, *[5, 6] * 20))
    with pytest.raises(NotApplicable, match="this much anticipation"):
        callaway_santanna(panel_of(frame), "y", anticipation=1)


def test_a_pre_trend_test_that_rests_on_a_small_cohort_is_marked():
    tests = [terms(run("event_study", random_frame(units=units))).reliable["pre_trend_F"] for units in (40, 200)]
    assert tests == [False, True]


def test_doubts_reach_the_notes():
    frame = random_frame(cohorts=(4, *[np.nan] * 39))
    assert all("only 1 cluster," in " ".join(run(name, frame).notes) for name in ("twfe", "event_study", "estimators"))
    assert "during a gap" in twfe(panel_of(frame.drop(index=3), treated="treated"), "y").summary()


def test_a_misspelt_column_or_choice_offers_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'cohort'"):
        Panel(random_frame(), "unit", "time", "cohrt")
    with pytest.raises(InputError, match="Did you mean 'not-yet'"):
        callaway_santanna(panel_of(random_frame()), "y", control="notyet")


# What these lack on a panel of 12 units and 7 periods. Every other analysis must answer there.
NEED_MORE = {
    **dict.fromkeys(("cate", "cate_groups", "gains"), "5 adopters and 5 controls"),
    "history_adjusted": "35 periods of history",
    "long_run": "15 periods of history",
    "unit_effects": "20 periods of history",
    "placebo_dates": "room for 0 placebo rollouts",
}
# These need every unit in every period, so gaps can leave them too few.
NEED_BALANCE = ("bacon", "synthetic_control", "synthetic_did")
# The first estimate of these is the TWFE coefficient, so they must answer wherever least squares can.
STATIC = ("twfe", "driscoll_kraay", "power", "robustness", "sensitivity", "twfe_weights")
# With one adoption date and no gaps, the first estimate of these is a difference of four means.
FOUR_MEANS = (
    *STATIC,
    *("bacon", "callaway_santanna", "cross_check", "estimators", "etwfe", "event_study", "findings", "imputation"),
    *("randomization", "sun_abraham", "switching", "venue_contrast", "wild_bootstrap"),
)


def long_frame():
    """A panel with enough units and history for every analysis, and an effect of 1."""
    frame = random_frame(units=120, periods=48, cohorts=(40, 42, np.nan))
    return frame.assign(eligible=frame.unit // 12 % 2)


@pytest.mark.parametrize("name", SCRIPTS)
def test_every_analysis_answers_with_the_standard_columns_and_files(name):
    result = run(name, long_frame())
    found = result.to_frame()
    assert found.columns[:7].tolist() == ["outcome", *COLUMNS] and np.isfinite(found.estimate[0])
    assert "<table" in result._repr_html_() and f"{name}.tex" in result_files(result)


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_small_panel_is_answered_unless_the_method_needs_more(name):
    whole = random_frame(units=12, periods=7, cohorts=(3, 5, np.nan))
    if name in NEED_MORE:
        with pytest.raises(NotApplicable, match=NEED_MORE[name]):
            run(name, whole)
        return
    for frame in [whole] if name in NEED_BALANCE else [whole, whole.drop(index=range(6, len(whole), 11))]:
        assert np.isfinite(run(name, frame).to_frame().estimate[0])


@pytest.mark.parametrize("name", FOUR_MEANS)
def test_four_units_in_two_periods_give_the_difference_of_four_means(name):
    frame = random_frame(1, units=4, periods=2, cohorts=(2, np.nan))
    means = frame.groupby([frame.cohort.notna(), "time"]).y.mean()
    expected = means[True, 2] - means[True, 1] - means[False, 2] + means[False, 1]
    assert run(name, frame).to_frame().estimate[0] == pytest.approx(expected)


def least_squares_can_answer(frame):
    """Whether the effects leave some of the treatment and of the outcome, in three units and three periods."""
    rows = frame.dropna(subset="y")
    if rows.unit.nunique() < 3 or rows.time.nunique() < 3:
        return False
    return all(np.abs(without_effects(rows, rows[name].to_numpy())).max() > 1e-6 for name in ("treated", "y"))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
@settings(max_examples=25)
@example(units=9, periods=7, cohorts=[3, 5, np.nan], missing=0.3, flat=False)
@given(
    units=st.integers(2, 9),
    periods=st.integers(2, 7),
    cohorts=st.lists(st.sampled_from([1, 2, 3, 5, 7, np.nan]), min_size=1, max_size=3),
    missing=st.sampled_from([0, 0.3, 0.8, 1]),
    flat=st.booleans(),
)
def test_a_tiny_or_gappy_panel_gives_an_honest_result_or_a_reason(name, units, periods, cohorts, missing, flat):
    frame = random_frame(units * periods, units, periods, cohorts)
    frame["y"] = (frame.treated if flat else frame.y).where(np.random.default_rng(units).random(len(frame)) >= missing)
    try:
        result = run(name, frame)
    except NotApplicable as reason:
        assert len(str(reason)) > 20 and not (name in STATIC and least_squares_can_answer(frame)), reason
    else:
        found = result.to_frame()
        assert found.estimate.notna().any() and not (found.std_error <= 1e-10).any() and result.to_latex()
        if name in STATIC:
            rows = frame.dropna(subset="y")
            assert found.estimate[0] == pytest.approx(naive_twfe(rows, rows.treated))
