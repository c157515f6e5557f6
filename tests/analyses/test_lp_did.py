"""lp_did against published answers, and against one explicit regression for each horizon."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyses import NotApplicable, Panel
from analyses.callaway_santanna import callaway_santanna
from analyses.lp_did import lp_did
from tests.analyses.panels import panel_of, random_frame, terms
from tests.analyses.test_stacked import NUMBERS, published


def shifted(frame, column, by):
    values = frame.set_index(["unit", "time"])[column]
    return pd.Series(values.reindex(pd.MultiIndex.from_arrays([frame.unit, frame.time + by])).to_numpy(), frame.index)


def on_and_off(seed=0, units=80, periods=14):
    frame, rng = random_frame(seed, units, periods), np.random.default_rng(seed)
    frame["d"] = (rng.random((units, periods)) < 0.12).cumsum(axis=1).ravel() % 2
    return frame.drop(columns=["cohort", "treated"])


def test_the_authors_recipe_is_matched(shared):
    panel = Panel(pd.read_csv(shared / "further" / "lpdid_sim.csv"), "unit", "time", treated="treat")
    case, rows = published(shared, "lpdid_r"), terms(lp_did(panel, "y", window=(-3, 4)))
    found = rows.loc[["att", *(f"event_{step}" for step in case["events"])], NUMBERS].T
    expected = [[case["pooled_post"], *case["estimate"]], [case["pooled_post_se"], *case["se"]]]
    np.testing.assert_allclose(found, expected, atol=1e-11)
    equal = terms(lp_did(panel, "y", window=(-3, 4), reweight=True)).loc["event_0", NUMBERS].tolist()
    assert equal == pytest.approx([case["reweighted_event_0"], case["reweighted_event_0_se"]], abs=1e-11)


@pytest.mark.parametrize(("never", "anticipation"), [(False, 0), (True, 1)])
def test_each_term_is_a_regression_with_gaps_weights_covariates_and_lags(never, anticipation):
    frame, back = random_frame(units=150, periods=14, cohorts=(7, 8, 11, np.nan), keep=0.93), 1 + anticipation
    frame.loc[::17, "x"], frame.loc[::23, "y"] = np.nan, np.nan
    options = {"covariates": "x", "lags": 1, "change_lags": 1, "weights": "w", "cluster": "group"}
    control = "never" if never else "not-yet"
    result = lp_did(panel_of(frame), "y", window=(-4, 2), control=control, anticipation=anticipation, **options)
    base = shifted(frame, "y", -back)
    rows = frame.assign(new=1.0 * (frame.time == frame.cohort), base=base, rise=base - shifted(frame, "y", -back - 1))
    for term, steps in {"event_-4": [-4], "event_0": [0], "event_2": [2], "att": [0, 1, 2]}.items():
        clean = frame.cohort.isna() | ((frame.cohort > frame.time + max(*steps, 0) + anticipation) & (not never))
        rows["change"] = sum(shifted(frame, "y", step) for step in steps) / len(steps) - base
        used = rows[clean | (rows.new == 1)].dropna(subset=["change", "x", "rise"])
        fit = pyfixest.feols("change ~ new + x + base + rise | time", used, weights="w", vcov={"CRV1": "group"})
        expected = [*fit.tidy().iloc[0, :2], len(used)]
        assert terms(result).loc[term, [*NUMBERS, "n_obs"]].tolist() == pytest.approx(expected, rel=1e-7)
    assert f"event_{-back - 1}" not in terms(result).index and "The lags fit the outcome exactly" in result.summary()


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), cohorts=st.sampled_from([(4, 6, 6, 9, np.nan), (3, 5, 10)]))
def test_equal_weights_give_callaway_and_santannas_effects(seed, cohorts):
    panel, events = panel_of(random_frame(seed, cohorts=cohorts)), ["event_0", "event_1", "event_3"]
    ours = lp_did(panel, "y", window=(-1, 3), reweight=True, weights="w")
    theirs = callaway_santanna(panel, "y", weights="w", draws=0)
    np.testing.assert_allclose(terms(ours).estimate[events], terms(theirs).estimate[events], atol=1e-10)


def test_regression_adjustment_predicts_from_controls_and_its_covariance_follows_each_units_weight():
    frame = random_frame(units=15, periods=7, cohorts=(3, 5, np.nan)).assign(w=1.0)
    frame["x"] += frame.treated

    def fit(rows):
        return lp_did(panel_of(rows), "y", window=(-1, 1), covariates="x", weights="w", reweight=True)

    rows = frame.assign(change=shifted(frame, "y", 1) - shifted(frame, "y", -1)).dropna(subset="change")
    new, clean = rows.time == rows.cohort, ~(rows.cohort <= rows.time + 1)
    design = pd.get_dummies(rows.time, dtype=float).assign(x=rows.x)
    gaps = rows.change - design @ np.linalg.lstsq(design[clean], rows.change[clean])[0]
    plain, events = fit(frame), ["event_0", "event_1"]
    assert plain.params["event_1"] == pytest.approx(gaps[new].mean())
    moved = [fit(frame.assign(w=1 + 1e-6 * (frame.unit == unit))).params - plain.params for unit in range(15)]
    influence, size = pd.DataFrame(moved)[events].to_numpy() / 1e-6, terms(plain).n_obs[events].to_numpy()
    influence *= np.sqrt(15 / 14 * (size - 1) / (size - np.array([6, 5]) - 2))
    np.testing.assert_allclose(plain.vcov().loc[events, events], influence.T @ influence, rtol=1e-4)


@pytest.mark.parametrize("step", [-3, 0, 2])
def test_a_treatment_that_reverses_uses_the_papers_clean_sample(step):
    frame, settle = on_and_off(), 2
    frame["moved"] = frame.d - shifted(frame, "d", -1).fillna(0)
    others = [lag for lag in range(min(step, -1) - settle + 1, max(step, 0) + 1) if lag]
    quiet = sum(shifted(frame, "moved", lag).fillna(0).abs() for lag in others) == 0
    rows = frame.assign(change=shifted(frame, "y", step) - shifted(frame, "y", -1))[quiet & (frame.moved >= 0)]
    fit = pyfixest.feols("change ~ moved | time", rows.dropna(subset="change"), vcov={"CRV1": "unit"})
    ours = terms(lp_did(frame, "y", unit="unit", time="time", treated="d", settle=settle, window=(-3, 2)))
    assert ours.loc[f"event_{step}", NUMBERS].tolist() == pytest.approx(fit.tidy().iloc[0, :2].tolist(), rel=1e-7)


@pytest.mark.parametrize("settle", [None, 2])
def test_effects_that_settle_are_recovered_though_changes_fall_in_gaps(settle):
    frame = on_and_off(units=200)
    frame["y"] = frame.unit + np.sin(frame.time) + sum(shifted(frame, "d", -lag).fillna(0) for lag in range(3))
    # A spell that lies wholly within a gap cannot be seen, so none is hidden.
    visible = (frame.d == shifted(frame, "d", -1)) | (frame.d == shifted(frame, "d", 1))
    frame = frame[~(visible & ((frame.unit + frame.time) % 5 == 0) & (frame.time > 1))]
    options = {"unit": "unit", "time": "time", "exposure": "d", "window": (-3, 2)}
    events = ["event_-3", "event_-2", "event_0", "event_1", "event_2", "att"]
    assert lp_did(frame, "y", settle=settle, **options).params[events].tolist() == pytest.approx([0, 0, 1, 2, 3, 2])
    assert lp_did(frame, "y", settle=0, **options).params["event_0"] != pytest.approx(1)


def test_the_default_window_ends_where_spells_do_and_lost_switches_stand_beside_the_estimate():
    frame = random_frame()
    frame["d"] = 1.0 * (frame.time - frame.cohort).between(0, 1)
    for settle in (None, 0):
        rows = terms(lp_did(panel_of(frame), "y", exposure="d", settle=settle))
        assert rows.event_time.dropna().tolist() == [-5, -4, -3, -2, 0, 1] and rows.n_treated["att"] == 30
    frame.loc[frame.cohort == 9, "d"] = frame.treated
    rows = terms(lp_did(panel_of(frame), "y", exposure="d", settle=0, window=3))
    assert "leaves out 20 of 30 switches on" in rows.note["att"]


def test_an_exposure_takes_the_place_of_the_panels_dates():
    frame = random_frame()
    later = frame.assign(cohort=frame.cohort + 1, d=1.0 * (frame.time > frame.cohort))
    expected = lp_did(panel_of(later), "y").params
    pd.testing.assert_series_equal(lp_did(panel_of(frame.assign(d=later.d)), "y", exposure="d").params, expected)
    with pytest.raises(NotApplicable, match="0 or 1, and w has the value"):
        lp_did(panel_of(frame), "y", exposure="w")


def test_a_window_beyond_the_controls_is_cut_and_the_pooled_effect_names_whom_it_leaves_out():
    result = lp_did(panel_of(random_frame(cohorts=(4, 6, 9))), "y", window=20)
    assert terms(result).event_time.dropna().tolist() == [-5, -4, -3, -2, 0, 1, 2, 3, 4]
    assert terms(result).horizon["att"] == 5 and "cut to event times -5 to 4" in " ".join(result.notes)
    assert "all of cohort 6 (13 units), because they cannot be followed against a clean control" in result.notes[0]


def test_covariates_that_period_effects_explain_are_named_and_one_that_explains_the_switch_is_refused():
    frame = random_frame().assign(common=lambda rows: np.sqrt(rows.time))
    result = lp_did(panel_of(frame), "y", covariates=["common"])
    assert "collinear with other terms: common." in " ".join(result.notes)
    assert result.params["att"] == pytest.approx(lp_did(panel_of(frame), "y").params["att"])
    with pytest.raises(NotApplicable, match="allows for treated"):
        lp_did(panel_of(frame), "y", covariates=["treated"])
