"""Triple differences against R's answers, and against sums of plain differences in differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyses import InputError, NotApplicable, Panel
from analyses.api.script import run
from analyses.callaway_santanna import callaway_santanna
from analyses.errors import TooLarge
from analyses.methods.triple_difference import group_time as triple
from analyses.triple_difference import triple_difference
from tests.analyses.panels import panel_of, random_frame, terms
from tests.analyses.reference import CONTROLS, assert_matches, cases, data_of

NUMBERS = ["estimate", "std_error"]


def rollout(seed=0, units=240, cohorts=(3, 5, np.nan), keep=1.0):
    """Cohorts differ in their trends and in their shares of eligible units, who have a trend of their own."""
    frame = random_frame(seed, units, 6, cohorts, keep, effect=0)
    place = frame.unit // len(cohorts)
    frame["eligible"] = np.where(frame.cohort == 5, place % 4 > 0, place % 2).astype(int)
    trends = frame.time * (frame.cohort.fillna(0) + 3 * frame.eligible)
    return frame.assign(y=frame.y + trends + 2 * frame.treated * frame.eligible)


def fit(frame, **options):
    return triple_difference(panel_of(frame), "y", **{"eligible": "eligible", "draws": 0} | options)


@pytest.mark.parametrize("case", cases("triple_differences"))
def test_the_answers_of_r(case):
    given = case["settings"] | {"control": CONTROLS[case["settings"]["control"]]}
    assert_matches(case, triple_difference(data_of(case), given.pop("outcome"), **given))


@settings(max_examples=6)
@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(["dr", "reg", "ipw"]),
    base=st.sampled_from(["varying", "universal"]),
    weights=st.sampled_from([None, "w"]),
    anticipation=st.integers(0, 1),
)
def test_a_cell_is_two_differences_in_differences_less_a_third(seed, method, base, weights, anticipation):
    frame = rollout(seed, keep=0.9)
    options = {"method": method, "base": base, "weights": weights, "anticipation": anticipation, "covariates": "x"}
    own, never, eligible = frame.cohort == 5, frame.cohort.isna(), frame.eligible == 1
    cells, treated = ["att(5, 2)", "att(5, 5)", "att(5, 6)"], own & eligible
    parts = [
        terms(
            callaway_santanna(
                panel_of(frame.assign(cohort=frame.cohort.where(treated))[treated | arm]), "y", draws=0, **options
            )
        )
        for arm in (own & ~eligible, never & eligible, never & ~eligible)
    ]
    found, (first, second, third) = (
        terms(fit(frame, control="never", **options)).loc[cells],
        (p.loc[cells] for p in parts),
    )
    np.testing.assert_allclose(found.estimate, first.estimate + second.estimate - third.estimate, atol=1e-7)
    assert found.n_treated.equals(first.n_treated) and found.n_ineligible.equals(first.n_control)
    assert found.n_control.equals(first.n_control + second.n_control + third.n_control)


@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_without_covariates_gmm_weights_control_cohorts_by_their_precision(seed):
    frame = rollout(seed)
    y = frame.pivot_table("y", ["unit", "eligible", frame.cohort.fillna(0)], "time")
    arms = (y[3] - y[2]).groupby(["cohort", "eligible"])
    gap, variance = arms.mean().unstack().diff(axis=1)[1], (arms.var(ddof=0) / arms.size()).groupby("cohort").sum()
    precision = 1 / variance[[0.0, 5.0]]
    row = terms(fit(frame)).loc["att(3, 3)"]
    assert row.estimate == pytest.approx(gap[3] - gap[precision.index] @ precision / precision.sum())
    assert row.std_error**2 == pytest.approx((variance[3] + 1 / precision.sum()) * 240 / 239)
    assert row.control_cohorts == 2 and abs(row.estimate - 2) < 4 * row.std_error


def test_a_tiny_control_cohort_does_not_get_the_weight_of_its_tiny_variance():
    frame = rollout(cohorts=(3, np.nan))
    result = fit(pd.concat([frame, frame[frame.unit.isin([1, 3])].assign(unit=lambda f: f.unit + 900, cohort=6)]))
    assert terms(result).estimate["att(3, 3)"] == pytest.approx(terms(fit(frame)).estimate["att(3, 3)"])
    assert "too small for GMM" in " ".join(result.notes) and "fewer than 10 eligible" in " ".join(result.notes)


@pytest.mark.parametrize(("shares", "sizes"), [("all", (80, 80)), ("eligible", (40, 60))])
def test_cohorts_are_weighted_by_all_their_units_or_by_the_eligible(shares, sizes):
    estimate = terms(fit(rollout(), shares=shares)).estimate
    assert estimate["event_0"] == pytest.approx(np.average(estimate[["att(3, 3)", "att(5, 5)"]], weights=sizes))


def test_a_cohort_without_ineligible_units_is_lost_and_named():
    frame = rollout()
    result = fit(frame[(frame.cohort != 5) | (frame.eligible == 1)])
    assert "all of cohort 5" in result.notes[0] and "no ineligible unit" in result.notes[0]
    np.testing.assert_allclose(terms(result)[NUMBERS], terms(fit(frame[frame.cohort != 5]))[NUMBERS])


def test_batches_and_clusters_change_no_estimate(monkeypatch):
    frame = rollout(keep=0.9)
    whole = terms(fit(frame, covariates="x"))
    monkeypatch.setattr(triple, "_IN_BATCH", 500)
    np.testing.assert_allclose(terms(fit(frame, covariates="x"))[NUMBERS], whole[NUMBERS], rtol=1e-6)
    clustered = terms(fit(frame, covariates="x", cluster="group")).drop("pre_trend_F")
    np.testing.assert_allclose(clustered.estimate, whole.estimate[clustered.index], rtol=1e-6)
    assert not np.isclose(clustered.std_error["att"], whole.std_error["att"])


def test_what_it_cannot_do_is_refused_with_the_reason(monkeypatch):
    frame = rollout()
    for changed, error, reason in (
        (frame.assign(eligible=2 * frame.eligible), InputError, "must be 0 or 1"),
        (frame.assign(eligible=frame.eligible * frame.treated), InputError, "changes within unit"),
        (frame.assign(cohort=frame.cohort.where(frame.eligible == 1)), NotApplicable, "for its ineligible units too"),
        (
            frame[frame.cohort != 5].assign(eligible=lambda f: f.eligible * f.cohort.notna()),
            NotApplicable,
            "No control cohort",
        ),
    ):
        with pytest.raises(error, match=reason):
            fit(changed)
    with pytest.raises(NotApplicable, match="cross-sections"):
        triple_difference(Panel(frame, None, "time", "cohort"), "y", eligible="eligible")
    monkeypatch.setattr(triple, "_PER_SECOND", 10)
    with pytest.raises(TooLarge, match="limit is 60.*window"):
        fit(frame, covariates="x")


def test_the_script_writes_its_table_and_figure(tmp_path):
    rollout().to_csv(tmp_path / "panel.csv", index=False)
    flags = "--outcome y --unit unit --time time --cohort cohort --eligible eligible --window -2,1"
    assert run(triple_difference, [str(tmp_path / "panel.csv"), *flags.split(), "--out", str(tmp_path / "out")]) == 0
    rows = pd.read_csv(tmp_path / "out" / "triple_difference.csv")
    assert (
        rows.event_time.dropna().tolist() == [-2, -1, 0, 1]
        and (rows.band_low <= rows.ci_low + 1e-9)[rows.kind == "cell"].all()
    )
    assert list((tmp_path / "out").glob("triple_difference*.png"))
