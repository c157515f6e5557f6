"""Each caution is raised where its fault is planted, and nowhere else."""

import numpy as np
import pytest

import melo
from benchmarks.rollouts import rollout
from tests.analyses.panels import panel_of, random_frame

ONE_DATE = random_frame(units=40, periods=12, cohorts=(9, np.nan), effect=3)
DAILY = rollout(156, 70, 8, never=0.3, effect=0.1)


def found(frame, **options):
    return melo.findings(panel_of(frame) if "unit" in frame else frame, "y", **options).to_frame().iloc[0]


def cautions(frame, **options):
    return set(filter(None, found(frame, **options).cautions.split(";")))


def plus(frame, shift):
    return frame.assign(y=frame.y + shift)


def test_a_sound_study_has_no_caution():
    assert cautions(ONE_DATE) == cautions(DAILY) == cautions(DAILY, random_timing=True) == set()


@pytest.mark.parametrize(
    ("shift", "raised", "spared"),
    [
        (0.8 * ONE_DATE.time, {"pre_trend", "placebo"}, set()),
        (-3 * (ONE_DATE.time == 8), {"pre_trend"}, set()),
        (-3 * (ONE_DATE.time < 5), {"placebo"}, {"pre_trend"}),
    ],
    ids=["trend", "dip", "early step"],
)
def test_adopters_that_part_from_their_controls_early_are_caught(shift, raised, spared):
    codes = cautions(plus(ONE_DATE, shift * ONE_DATE.cohort.notna()))
    assert raised <= codes and not spared & codes


@pytest.mark.parametrize("random_timing", [False, True])
def test_placebo_dates_catch_a_trend_and_a_dip(random_timing):
    day, adopts = DAILY.date.rank(method="dense"), DAILY.adoption_date.notna()
    assert "pre_trend" in cautions(plus(DAILY, 0.005 * day * adopts), random_timing=random_timing)
    assert "placebo" in cautions(plus(DAILY, -0.2 * day.between(66, 70) * adopts), random_timing=random_timing)


def test_twfe_disagrees_where_effects_grow_and_cohorts_are_each_others_controls():
    frame = random_frame(units=60, periods=16, cohorts=(4, 8, 12), effect=2)
    assert cautions(frame) == {"short_horizon"}
    result = melo.findings(panel_of(plus(frame, 5 * (frame.time - frame.cohort).clip(0))), "y")
    twfe = result.extras["estimators"].set_index("term").loc["twfe"]
    assert "disagreement" in result.to_frame().cautions[0] and twfe.disagrees and "negative weight" in twfe.why


@pytest.mark.parametrize(("treated", "is_raised"), [(3, True), (9, True), (10, False)])
def test_few_clusters_means_under_ten_in_an_arm(treated, is_raised):
    frame = random_frame(units=30, cohorts=[6] * treated + [np.nan] * (30 - treated))
    assert ("few_clusters" in cautions(frame, checks="none")) == is_raised


def test_one_unit_that_hides_an_effect_is_named():
    result = melo.findings(panel_of(plus(ONE_DATE, -60 * ONE_DATE.treated * (ONE_DATE.unit == 4))), "y")
    row, checks = result.to_frame().iloc[0], result.extras["checks"].set_index("term")
    assert row.verdict == "no detectable change" and "one_unit" in row.cautions
    assert not checks.passed["without_unit 4"]


def test_an_outcome_that_moves_on_after_controls_run_out_is_still_moving():
    frame = random_frame(units=40, periods=24, cohorts=(17, 20), effect=3)
    assert cautions(frame) == {"short_horizon"}
    assert "still_moving" in cautions(plus(frame, 20 * (frame.time >= 20)))
    assert "still_moving" not in cautions(plus(frame, -20 * (frame.time >= 20)))


def test_checks_never_change_the_verdict():
    frame, columns = plus(ONE_DATE, ONE_DATE.time * ONE_DATE.cohort.notna()), ["estimate", "p_value", "verdict"]
    assert found(frame, checks="none")[columns].equals(found(frame)[columns])


@pytest.mark.parametrize(("units", "outcomes"), [(12, ["y"]), (25, ["y", "x"])])
def test_a_test_that_could_never_reject_gives_no_verdict(units, outcomes):
    frame = random_frame(units=units, cohorts=[6] + [np.nan] * (units - 1), effect=100)
    result = melo.findings(panel_of(frame), outcomes)
    rows = result.to_frame()
    assert set(rows.verdict) == {"not identified"} and rows.cautions.str.contains("few_clusters").all()
    for table in (rows, result.extras["checks"]):
        assert not np.isinf(table[["ci_low", "ci_high"]].astype(float)).any(axis=None)


@pytest.mark.parametrize("treated", [1, 4])
def test_no_seed_decides_a_verdict_on_few_treated_units(treated):
    frame = random_frame(units=20, cohorts=[6] * treated + [np.nan] * (20 - treated))
    assert len({found(frame, seed=seed, checks="none").p_value for seed in range(3)}) == 1


def test_a_treatment_that_switches_in_few_clusters_is_not_trusted():
    frame = random_frame(units=30).assign(on=lambda rows: rows.time.between(5, 7) * 1.0)
    panel = panel_of(frame.assign(one=frame.on * (frame.unit < 1), six=frame.on * (frame.unit < 6)), cohort=None)
    with pytest.raises(melo.NotApplicable, match="single cluster"):
        melo.findings(panel, "y", exposure="one")
    by_twfe = melo.findings(panel, "y", exposure="six", absorb="unit[time]", checks="none").to_frame()
    assert by_twfe.cautions[0] == "few_clusters"
