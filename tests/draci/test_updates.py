import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from draci import adaptive_quantiles
from draci._updates import pid_gap
from draci.quantiles import UPDATES, quantiles_and_levels, tracker

NEW = ["dtaci", "pid"]
SCORES = st.lists(st.one_of(st.floats(1e-6, 1e6), st.integers(0, 3)), max_size=150)
ALPHAS = st.floats(0.01, 0.9)
WARMUPS = st.integers(0, 30)
compiles = settings(deadline=None, max_examples=40)


def half_normal(n, seed=0):
    return np.abs(np.random.default_rng(seed).normal(size=n))


def conformal(scores, level):
    ladder = [-math.inf, *sorted(scores), math.inf]
    return ladder[min(max(math.ceil((1 - level) * (len(scores) + 1)), 0), len(scores) + 1)]


def naive_dtaci(scores, alpha, warmup, window):
    """Algorithm 2 of the paper, with its weights left unnormalised."""
    gammas = np.array([0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128])
    eta = math.sqrt(3 / 500 * (math.log(8 * 500) + 2) / ((1 - alpha) ** 2 * alpha**3 + alpha**2 * (1 - alpha) ** 3))
    levels, weights, found = np.full(8, alpha), np.ones(8), np.full((2, len(scores)), np.nan)
    for t in range(warmup, len(scores)):
        past = sorted(scores[max(0, t - window) : t])
        level = np.average(levels, weights=weights)
        found[:, t] = conformal(past, level), level
        beta = (1 + sum(one >= scores[t] for one in past)) / (len(past) + 1)
        shrunk = weights * np.exp(-eta * np.where(beta > levels, alpha, alpha - 1) * (beta - levels))
        weights = 0.999 * shrunk + 0.001 * shrunk.mean()
        levels = levels + gammas * [alpha - (scores[t] > conformal(past, one)) for one in levels]
    return found


def naive_pid(scores, alpha, warmup, windows, memory):
    """The three terms of the paper's controller, for scores without ties."""
    found, errors, tracked = [math.nan] * warmup, [], 0.0
    pasts = [[scores[max(0, t - window) : t] for window in windows] for t in range(1, len(scores))]
    forecasts = np.array([[min(conformal(past, alpha), max(past)) for past in both] for both in pasts])
    gaps = np.array(scores)[1:, None] - forecasts
    pinball = np.maximum((1 - alpha) * gaps, -alpha * gaps)
    for t in range(warmup, len(scores)):
        losses = (1 - 1 / memory) ** np.arange(t - 1)[::-1] @ pinball[: t - 1]
        scorecast, past = np.average(forecasts[t - 1], weights=losses**-50), pasts[t - 1][0]
        integrated = math.tan(sum(errors) * math.log(len(errors)) / len(errors)) if errors else 0
        unit = scorecast - min(past) if scorecast > min(past) else np.ptp(past)
        quantile = scorecast + unit * (tracked + integrated)
        found.append(quantile if quantile >= 0 else -math.inf)
        errors.append((scores[t] > quantile) - alpha)
        tracked += 0.02 * errors[-1]
    return found


@pytest.mark.parametrize(("alpha", "window", "decimals"), [(0.1, 250, 9), (0.23, 250, 1), (0.05, 500, 9)])
def test_dtaci_equals_the_papers_algorithm(alpha, window, decimals):
    scores = (half_normal(1200) * np.repeat([1, 4, 0.5], 400)).round(decimals)
    expected = naive_dtaci(scores.tolist(), alpha, 20, window)
    np.testing.assert_allclose(quantiles_and_levels(scores, alpha, 0.005, 20, "dtaci"), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("alpha", "windows", "memory"), [(0.1, (29, 500), 100), (0.3, (29, 500), 100), (0.05, (59, 1000), 200)]
)
def test_pid_equals_the_naive_controller_and_has_no_level(alpha, windows, memory):
    scores = half_normal(1200) * np.repeat([1, 4, 0.5], 400)
    quantiles, levels = quantiles_and_levels(scores, alpha, 0.005, 20, "pid")
    np.testing.assert_allclose(quantiles, naive_pid(scores.tolist(), alpha, 20, windows, memory), atol=1e-10)
    assert np.isnan(levels).all()


def streamed(scores, alpha, warmup, update):
    rule, found = tracker(alpha, 0.005, warmup, update), []
    for score in scores:
        found.append(rule.quantile())
        rule.record(score)
    return found


@pytest.mark.parametrize("update", UPDATES)
@compiles
@given(SCORES, ALPHAS, WARMUPS)
def test_a_stream_equals_the_batch_so_neither_looks_ahead(update, scores, alpha, warmup):
    found = adaptive_quantiles(scores, alpha, warmup=warmup, update=update)
    np.testing.assert_array_equal(found, streamed(scores, alpha, warmup, update))
    np.testing.assert_array_equal(np.isnan(found), np.arange(len(scores)) < warmup)


@pytest.mark.parametrize("update", UPDATES)
def test_a_stream_equals_the_batch_after_its_window_has_filled(update):
    scores = half_normal(1300).round(1)
    np.testing.assert_array_equal(adaptive_quantiles(scores, update=update), streamed(scores, 0.1, 20, update))


@pytest.mark.parametrize("update", NEW)
@compiles
@given(SCORES, ALPHAS, WARMUPS, st.integers(-60, 60))
def test_the_units_of_the_scores_do_not_matter(update, scores, alpha, warmup, power):
    plain = adaptive_quantiles(scores, alpha, warmup=warmup, update=update)
    scaled = adaptive_quantiles(np.multiply(scores, 2.0**power), alpha, warmup=warmup, update=update)
    np.testing.assert_array_equal(scaled, plain * 2.0**power)
    assert not (plain[np.isfinite(plain)] < 0).any()


@compiles
@given(st.lists(st.tuples(st.sampled_from([-1, 0, 1]), st.integers(1, 300)), min_size=1, max_size=3), ALPHAS)
def test_pid_keeps_its_bound_when_scores_explode_collapse_or_tie(runs, alpha):
    scores = 2.0 ** np.cumsum(np.repeat(*zip(*runs, strict=True)))
    missed = scores > adaptive_quantiles(scores, alpha, warmup=0, update="pid")
    assert abs(missed.mean() - alpha) <= pid_gap(len(scores))


def test_the_integrator_saturates_against_scores_that_no_finite_step_can_catch():
    scores = 10.0 ** np.arange(-300, 300, 3)
    quantiles = adaptive_quantiles(scores, warmup=0, update="pid")
    assert np.isposinf(quantiles).mean() > 0.5
    assert np.mean(scores > quantiles) - 0.1 == pytest.approx(pid_gap(len(scores)), abs=0.02)


@pytest.mark.parametrize("update", NEW)
@pytest.mark.parametrize("constant", [0, 3])
def test_a_long_run_of_equal_scores_does_not_spoil_what_follows(update, constant):
    scores = np.append(np.full(3000, constant), half_normal(1000))
    covered = scores <= adaptive_quantiles(scores, update=update)
    assert covered[20:3000].mean() > 0.88 and covered[3000:3300].mean() > 0.8


@pytest.mark.parametrize("update", NEW)
@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.parametrize("zeros", [0, 0.5, 0.95])
def test_coverage_holds_with_ties_and_zeros(update, decimals, zeros):
    scores = np.where(np.random.default_rng(1).random(5000) < zeros, 0, half_normal(5000).round(decimals))
    # A quantile covers all of a tied value or none of it, so coverage can rise to the next step of the distribution.
    step = np.mean(scores <= np.quantile(scores, 0.9))
    assert 0.89 < np.mean((scores <= adaptive_quantiles(scores, update=update))[20:]) < step + 0.01


def settled_width(update, factor):
    """The median quantile 200 to 700 steps after the noise changes, over the true one."""
    series = half_normal((40, 2000), seed=2) * np.repeat([1, factor], 1000)
    medians = [np.median(adaptive_quantiles(scores, update=update)[1200:1700]) for scores in series]
    return np.mean(medians) / (factor * norm.ppf(0.95))


@pytest.mark.parametrize("update", NEW)
@pytest.mark.parametrize("factor", [0.25, 1, 4])
def test_the_width_settles_near_the_true_one(update, factor):
    assert settled_width(update, factor) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("update", NEW)
def test_stable_heavy_tailed_scores_cost_little_mean_width(update):
    series = np.abs(np.random.default_rng(3).standard_t(3, size=(40, 2000)))
    found, aci = (np.array([adaptive_quantiles(one, update=rule) for one in series]) for rule in (update, "aci"))
    assert found[np.isfinite(found)].mean() < 1.06 * aci[np.isfinite(aci)].mean()


def test_aci_stays_too_wide_after_the_noise_falls():
    assert settled_width("aci", 0.25) > 1.5


@pytest.mark.parametrize("start", [lambda: adaptive_quantiles([1], update="PID"), lambda: tracker(0.1, 0, 0, None)])
def test_an_unknown_rule_is_refused_with_the_choices(start):
    with pytest.raises(ValueError, match="'aci', 'dtaci', 'pid'"):
        start()
