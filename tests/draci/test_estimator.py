import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import LinearSVC

from draci import DRACI, adaptive_quantiles, baselines
from draci.processes import simulate

SHORT = simulate("ar", 600, rho=0.6, seed=1)
DATA = SHORT.X, SHORT.W, SHORT.Y


def test_algorithm_one_equals_a_naive_version():
    x, w, y = DATA
    psi, cate = np.empty((2, 600))
    for start in range(0, 600, 120):
        test = np.arange(start, start + 120)
        train = np.array([t for t in range(600) if t < start - 120 or t >= start + 240])
        e = LogisticRegression().fit(x[train], w[train]).predict_proba(x[test])[:, 1].clip(0.05, 0.95)
        arms = [train[w[train] == arm] for arm in (0, 1)]
        mu0, mu1 = (LinearRegression().fit(x[rows], y[rows]).predict(x[test]) for rows in arms)
        cate[test] = mu1 - mu0
        psi[test] = mu1 - mu0 + np.where(w[test], (y[test] - mu1) / e, (mu0 - y[test]) / (1 - e))
    result = DRACI(score="absolute", preset="linear", propensity_model=LogisticRegression()).fit_predict(*DATA)
    np.testing.assert_allclose(result.pseudo_outcome, psi, atol=1e-8)
    np.testing.assert_allclose(result.upper, cate + adaptive_quantiles(np.abs(psi - cate)), atol=1e-8)
    assert np.isnan(result.lower[:20]).all() and np.isfinite(result.lower[20])


@given(st.integers(200, 600), st.integers(4, 9), st.none() | st.integers(0, 90))
@example(591, 5, None)
@example(500, 5, 98)
def test_any_length_can_be_fitted_from_the_past_alone(n, blocks, guard):
    x, w, y = (values[:n] for values in DATA)
    result = DRACI(preset="linear", n_blocks=blocks, guard=guard, past_only=True, warmup=5).fit_predict(x, w, y)
    first = np.isnan(result.cate).sum()
    assert first < n and np.isfinite(result.cate[first:]).all() and not np.isnan(result.upper[first + 5 :]).any()
    assert first <= 2 * (n // blocks + 1) + (guard or 0) + 20


@pytest.mark.parametrize("update", ["dtaci", "pid"])
def test_another_rule_changes_the_widths_alone(update):
    usual, other = (DRACI(preset="linear", update=rule).fit_predict(*DATA) for rule in ("aci", update))
    np.testing.assert_array_equal(other.quantile, adaptive_quantiles(usual.scores, update=update))
    np.testing.assert_array_equal(other.upper, usual.recalibrate(score="vs", update=update).upper)
    assert other.recalibrate(score="absolute").method.lower() == f"dr-{update}"


def test_bounds_are_in_the_units_of_y():
    x, w, y = DATA
    small, large = (DRACI().fit_predict(x, w, scale * y) for scale in (1, 1024))
    np.testing.assert_allclose(large.width, 1024 * small.width, rtol=1e-4)
    inside = (small.lower <= small.pseudo_outcome) & (small.pseudo_outcome <= small.upper)
    assert inside[20:].mean() == small.metrics()["coverage"]


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(("past_only", "guard", "t"), [(False, None, 360), (False, 0, 479), (True, 0, 400)])
def test_a_rows_own_outcome_never_reaches_its_interval(preset, past_only, guard, t):
    x, w, y = DATA
    model = DRACI(preset=preset, past_only=past_only, guard=guard)
    before, after = model.fit_predict(x, w, y), model.fit_predict(x, w, y + 50 * (np.arange(600) == t))
    assert after.pseudo_outcome[t] != before.pseudo_outcome[t]
    assert (after.sigma[t], after.cate[t]) == (before.sigma[t], before.cate[t])
    if past_only:
        np.testing.assert_array_equal(after.lower[: t + 1], before.lower[: t + 1])
        assert np.isfinite(after.lower[t])


@pytest.mark.slow
def test_default_covers_and_is_much_narrower_than_the_papers_split_conformal():
    ours, theirs = [], []
    for seed in range(8):
        sample = simulate("ar", seed=seed)
        data = sample.X, sample.W, sample.Y
        ours.append(DRACI().fit_predict(*data).metrics())
        theirs.append(baselines.split_conformal(DRACI(preset="paper").fit_predict(*data)).metrics())
    ours, theirs = pd.DataFrame(ours).mean(), pd.DataFrame(theirs).mean()
    assert 0.89 <= ours.coverage <= 0.91
    assert ours.median_width <= 0.65 * theirs.median_width
    assert ours.mean_width <= 0.75 * theirs.mean_width


@pytest.mark.slow
@pytest.mark.parametrize("process", ["steps", "interactions", "heavy_tails"])
def test_default_costs_nothing_on_other_processes(process):
    sample = simulate(process, seed=3)
    ours, theirs = (DRACI(preset=p).fit_predict(sample.X, sample.W, sample.Y) for p in ("default", "paper"))
    assert ours.metrics()["median_width"] <= 1.05 * theirs.metrics()["median_width"]


def test_pseudo_outcomes_are_unbiased_when_only_the_propensity_is_right():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (20_000, 1))
    w = rng.random(20_000) < 1 / (1 + np.exp(-x[:, 0]))
    y = w * (1 + 3 * x[:, 0] ** 2) + rng.normal(size=20_000)
    result = DRACI(preset="linear").fit_predict(x, w, y)
    assert result.pseudo_outcome.mean() == pytest.approx(5, abs=0.15)
    assert abs(result.cate.mean() - 5) > 0.15


def test_any_learner_and_any_cate_estimator():
    from econml.dml import LinearDML
    from econml.metalearners import TLearner

    for learners in (
        {"outcome_model": KNeighborsRegressor(1), "propensity_model": RandomForestClassifier(10)},
        {"propensity_model": LinearRegression(), "cate_model": LinearRegression()},
        {"cate_model": TLearner(models=LinearRegression())},
        {"cate_model": LinearDML(model_y="linear", model_t=LogisticRegression(), discrete_treatment=True)},
    ):
        model = DRACI(preset="linear", **learners)
        result = model.fit_predict(*DATA)
        assert result.metrics()["coverage"] == pytest.approx(0.9, abs=0.03)
        np.testing.assert_array_equal(clone(model).fit_predict(*DATA).upper, result.upper)


def test_a_classifier_can_model_a_binary_outcome():
    result = DRACI(preset="linear", outcome_model=LogisticRegression()).fit_predict(*DATA[:2], SHORT.Y > 2.5)
    assert ((result.mu1 > 0) & (result.mu1 < 1)).all()


def test_frames_keep_their_index_and_results_are_frozen():
    index = pd.date_range("2020-01-01", periods=600)
    x, w, y = pd.DataFrame(SHORT.X, index), pd.Series(SHORT.W, index), pd.Series(SHORT.Y, index)
    result = DRACI(preset="linear", clip=0.3).fit_predict(x, w, y)
    assert result.to_frame().index.equals(index)
    assert result.clipped.sum() == np.isin(result.propensity, (0.3, 0.7)).sum() > 0
    assert f"clipped   {result.clipped.mean():.1%}" in result.summary()
    assert result.plot().get_title() == "VS-DR-ACI"
    with pytest.raises(ValueError, match="read-only"):
        result.cate[0] = 1
    with pytest.raises(ValueError, match="different indexes"):
        DRACI().fit_predict(x, w, y[::-1])


@pytest.mark.parametrize(
    ("model", "w", "message"),
    [
        (DRACI(), np.arange(600) >= 300, "switches only once"),
        (DRACI(), np.arange(600) % 100 == 0, "each arm needs 5"),
        (DRACI(), SHORT.W * 2, "0 or 1"),
        (DRACI(), SHORT.W[:-1], "600 values"),
        (DRACI(guard=240), SHORT.W, "no training rows"),
        (DRACI(score="scaled"), SHORT.W, '"vs" or "absolute"'),
        (DRACI(preset="papre"), SHORT.W, "default, paper"),
        (DRACI(propensity_model=LinearSVC()), SHORT.W, "no probabilities"),
    ],
)
def test_clear_errors(model, w, message):
    with pytest.raises(ValueError, match=message):
        model.fit_predict(SHORT.X, w, SHORT.Y)


def test_rows_must_be_oldest_first():
    sample = simulate("ar", 300)
    newest_first = pd.DataFrame(sample.X, pd.date_range("2024-01-01", periods=300)[::-1])
    with pytest.raises(ValueError, match="time order"):
        DRACI().fit_predict(newest_first, sample.W, sample.Y)
