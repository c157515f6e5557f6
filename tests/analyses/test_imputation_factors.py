"""imputation with factors against fect, a naive fit and simulations."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import melo
from analyses.api.script import run
from analyses.errors import InputError, NotApplicable, TooLarge, UnsupportedOption
from analyses.imputation import imputation
from analyses.methods.imputation import factor_means
from analyses.methods.imputation.factor_choice import supported
from analyses.methods.imputation.factor_fit import Precision
from tests.analyses.panels import dummies, panel_of, random_frame, terms


def factor_frame(seed=0, units=40, periods=16, cohorts=(10, 13, np.nan, np.nan), keep=1.0, factors=2, noise=1.0):
    """The effect is 1, and adopters load more heavily on a trend and a cycle."""
    frame, rng = random_frame(seed, units, periods, cohorts, keep), np.random.default_rng(seed + 1)
    paths = np.column_stack([frame.time / 2, 3 * np.sin(1.3 * frame.time)])[:, :factors]
    loadings = rng.standard_normal((units, factors))[frame.unit] + frame[["cohort"]].notna().to_numpy()
    rest = frame.y - frame.treated
    return frame.assign(y=noise * rest + frame.treated + (paths * loadings).sum(axis=1))


def fitted(frame, **options):
    return imputation(panel_of(frame), "y", **{"factors": 2, "draws": 0, **options})


def said(result):
    return " ".join(result.notes)


def naive_gaps(frame, used, weights, factors=2):
    """Regress on explicit dummies times the factors, and then on dummies times the loadings, until nothing moves."""
    unit, time = (pd.get_dummies(frame[name]).to_numpy(float) for name in ("unit", "time"))
    root, y = np.sqrt(weights * used).to_numpy(), frame.y.to_numpy()
    known, before = np.column_stack([frame.time, np.sin(1.3 * frame.time)])[:, :factors], np.inf
    for step in range(300):
        side = time if step % 2 else unit
        design = np.column_stack([*(side * column[:, None] for column in known.T), dummies(frame), frame.x])
        weighted = design * root[:, None]
        coef = np.linalg.solve(weighted.T @ weighted + 1e-9 * np.eye(design.shape[1]), weighted.T @ (y * root))
        known, gaps = side @ coef[: factors * side.shape[1]].reshape(factors, -1).T, y - design @ coef
        if np.abs(gaps - before).max() < 1e-8:
            return pd.Series(gaps, frame.index)
        before = gaps
    raise AssertionError("The naive fit did not converge.")


def test_the_published_case(shared):
    columns = {"unit": "id", "time": "time", "treated": "D", "covariates": ["X1", "X2"], "draws": 0}
    result = imputation(shared / "further/fect_simdata.csv", "Y", factors="auto", **columns)
    variances = result.extras["cross_validation"].residual_variance.to_numpy()
    assert terms(result).factors["att"] == 2
    assert variances[0] == pytest.approx(6.3546, abs=5e-5)
    # The tutorial's fits stopped early, so a converged one is a little better.
    assert (shortfall := 1 - variances[1:3] / [4.52698, 3.89603]).min() > 0 and shortfall.max() < 0.005
    # These are from fect 2.4.5, with tol = 1e-8 and min.T0 = 4.
    assert result.params["att"] == pytest.approx(2.397909, abs=5e-6)
    assert result.extras["factor_fit"].residual_variance[0] == pytest.approx(3.88200467, abs=1e-7)


def test_effects_equal_a_naive_fit_with_gaps_weights_and_a_covariate():
    frame = factor_frame(units=24, keep=0.92)
    frame["w"] *= 1 + frame.time % 3
    gaps, since = naive_gaps(frame, frame.treated == 0, frame.w), frame.time - frame.cohort
    found = terms(fitted(frame, covariates="x", weights="w"))
    for term, rows in {"att": since >= 0, "event_0": since == 0, "event_5": since == 5}.items():
        assert found.estimate[term] == pytest.approx(np.average(gaps[rows], weights=frame.w[rows]), abs=1e-5)
        assert found.treated_rows[term] == rows.sum()


def test_leads_are_placebo_effects_from_a_fit_without_them():
    frame = factor_frame(units=24)
    since = frame.time - frame.cohort
    gaps = naive_gaps(frame, ~(since >= -3), 0 * frame.w + 1)
    found = terms(fitted(frame, covariates="x", leads=2, anticipation=1))
    for step in (-3, -2):
        assert found.estimate[f"event_{step}"] == pytest.approx(gaps[since == step].mean(), abs=1e-5)
    early = factor_frame(units=80).eval("y = y + 3 * (time == cohort - 1)")
    assert terms(fitted(early, leads=2, draws=50)).p_value["pre_trend"] < 1e-4


def test_a_treatment_that_turns_off_is_recovered_exactly_without_noise():
    frame = factor_frame(noise=0).eval("d = treated * (time < cohort + 2)").eval("y = y - treated + 2 * d")
    found = terms(imputation(panel_of(frame, cohort=None), "y", exposure="d", factors="auto", draws=20))
    assert found.factors["att"] == 2 and found.std_error.isna().all()
    np.testing.assert_allclose(found.estimate[["att", "event_0", "event_1"]], 2, atol=1e-5)


def test_standard_errors_match_a_jackknife_of_clusters_and_the_covariance_is_joint():
    frame = factor_frame(units=96).eval("pair = unit % 4 + 4 * (unit // 16)")
    frame["y"] += 3 * frame.treated * np.random.default_rng(0).standard_normal(24)[frame.pair]
    result = fitted(frame, cluster="pair", draws=300)
    left_out = np.array([fitted(frame[frame.pair != pair]).params[["att", "event_0", "event_1"]] for pair in range(24)])
    jackknife = np.sqrt(23 * np.var([left_out[:, 0], left_out[:, 1:].mean(axis=1)], axis=1))
    np.testing.assert_allclose(
        [result.std_errors["att"], result.average(0, 1).std_errors.iloc[0]], jackknife, rtol=0.15
    )
    assert fitted(frame, draws=300).std_errors["att"] < 0.8 * jackknife[0]


def test_factors_that_the_data_hardly_determine_are_warned_of():
    castle = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    assert "the refit is degenerate" in said(imputation(castle, "l_homicide", factors=1))


def test_one_degenerate_draw_does_not_decide_the_standard_error(shared):
    columns = {"unit": "id", "time": "time", "treated": "D", "covariates": ["X1", "X2"]}
    result = imputation(shared / "further/fect_simdata.csv", "Y", factors=2, **columns)
    assert result.std_errors["att"] < 0.5 and "capped" in said(result)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_cross_validation_finds_the_number_of_factors(count):
    frame = factor_frame(units=60, factors=count)
    result, fixed = (fitted(frame, factors=factors, draws=20) for factors in ("auto", count))
    table = result.extras["cross_validation"]
    assert terms(result).factors["att"] == count and table.factors[table.chosen].tolist() == [count]
    assert f"chose {count} factor" in said(result)
    pd.testing.assert_frame_equal(result.conf_int(), fixed.conf_int())
    assert ("factors" in fixed.to_frame()) == bool(count)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 100), st.sampled_from([1e-6, -3.0, 1e7]))
def test_row_order_scale_and_two_way_shifts_change_nothing(seed, scale):
    frame = factor_frame(seed, keep=0.95)
    other = frame.assign(y=scale * (frame.y + 100 * frame.unit + frame.time**2)).sample(frac=1, random_state=seed)
    first, second = (terms(fitted(rows, draws=20)) for rows in (frame, other))
    np.testing.assert_allclose(second.estimate / scale, first.estimate, atol=1e-5)
    np.testing.assert_allclose(second.std_error / abs(scale), first.std_error, rtol=1e-3)


def test_units_with_too_few_untreated_periods_are_left_out_and_counted():
    frame = factor_frame(units=50, cohorts=(4, 10, 13, np.nan, np.nan))
    result = fitted(frame)
    assert "loadings on 2 factors need: 10" in said(result) and "all of cohort 4" in terms(result).note["att"]
    assert result.params["att"] == pytest.approx(fitted(frame[frame.cohort != 4]).params["att"], abs=1e-6)
    assert result.nobs == 40 * 16
    with pytest.raises(NotApplicable, match="Use fewer factors"):
        fitted(frame, factors=11)
    assert "too few untreated periods" in said(fitted(factor_frame(cohorts=(3, np.nan)), factors="auto"))


def test_units_that_share_too_few_periods_are_not_joined():
    seen = np.zeros((11, 20), bool)
    seen[:6, :12] = seen[5:, 12:] = True
    assert supported(seen, 0).all()
    assert np.array_equal(supported(seen, 1), np.outer(np.arange(11) < 6, np.arange(20) < 12))


def test_few_treated_clusters_get_a_warning_or_no_standard_error():
    one, three = (fitted(factor_frame(cohorts=[10] * count + [np.nan] * 37, units=37), draws=20) for count in (1, 3))
    assert one.std_errors.isna().all() and one.params.notna().all() and "Only one cluster is treated" in said(one)
    assert terms(three).df["att"] == 2 and "Only 3 clusters are treated" in said(three)
    lone = terms(fitted(factor_frame(cohorts=[9] + [12] * 19 + [np.nan] * 20), draws=20))
    assert lone.index[lone.std_error.isna()].tolist() == ["event_5", "event_6", "event_7"]


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    assert "converged" not in said(fitted(factor_frame(), draws=20))
    monkeypatch.setattr(factor_means, "FINE", Precision(1e-7, 2))
    monkeypatch.setattr(factor_means, "DRAWN", Precision(1e-3, 2))
    result = fitted(factor_frame(), draws=20)
    assert "has not converged in 2 iterations" in said(result) and "20 of 20 draws" in said(result)
    assert not result.extras["factor_fit"].converged[0]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"factors": "two"}, InputError, 'a whole number or "auto"'),
        ({"factors": -1}, InputError, "factors"),
        ({"draws": 5}, InputError, "draws"),
        ({"absorb": "group^time"}, UnsupportedOption, "cannot take absorb"),
        ({"cluster": "time"}, UnsupportedOption, "keeps each unit whole"),
        ({"draws": 10**7}, TooLarge, "Lower draws"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        fitted(factor_frame(), **options)


@pytest.mark.parametrize("factors", [2, "auto"])
def test_the_command_takes_a_count_or_auto(factors, tmp_path):
    factor_frame().to_csv(tmp_path / "panel.csv")
    flags = f"--outcome y --unit unit --time time --cohort cohort --draws 20 --factors {factors}".split()
    assert run(melo.imputation, [str(tmp_path / "panel.csv"), "--out", str(tmp_path / "out"), *flags]) == 0
    assert pd.read_csv(tmp_path / "out/imputation.csv").factors[0] == 2
    assert json.loads((tmp_path / "out/imputation.json").read_text())["settings"]["factors"] == factors
