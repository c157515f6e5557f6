import math
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from draci import adaptive_quantiles

SCORES = st.lists(st.one_of(st.floats(0, 1e6), st.integers(0, 3)), max_size=200)
ALPHAS = st.floats(0.01, 0.9)
GAMMAS = st.floats(0.001, 0.9)


def naive(scores, alpha, gamma, warmup):
    level, found = alpha, []
    for t, score in enumerate(scores):
        if t < warmup:
            found.append(math.nan)
            continue
        ladder = [-math.inf, *sorted(scores[:t]), math.inf]
        found.append(ladder[min(max(math.ceil((1 - level) * (t + 1)), 0), t + 1)])
        level += gamma * (alpha - (score > found[-1]))
    return found


def miss_gap(scores, alpha, gamma):
    return abs(np.mean(np.asarray(scores) > adaptive_quantiles(scores, alpha, gamma, warmup=0)) - alpha)


@given(SCORES, ALPHAS, GAMMAS, st.integers(0, 30))
def test_equals_the_naive_version_exactly(scores, alpha, gamma, warmup):
    for fewest in (0, math.inf):  # compiled, and in Python
        with patch("draci.quantiles.FEWEST_TO_COMPILE", fewest):
            found = adaptive_quantiles(scores, alpha, gamma, warmup=warmup)
        np.testing.assert_array_equal(found, naive(scores, alpha, gamma, warmup))


@given(
    st.lists(st.tuples(st.sampled_from([-1, 0, 1]), st.integers(1, 400)), min_size=1, max_size=8),
    ALPHAS,
    GAMMAS,
)
def test_deterministic_bound_on_runs_of_records_and_ties(runs, alpha, gamma):
    """A rising run beats every finite quantile, and a falling run none."""
    scores, step = [], 0
    for direction, length in runs:
        for _ in range(length):
            step += 1
            scores.append(direction * step)
    assert miss_gap(scores, alpha, gamma) <= (max(alpha, 1 - alpha) + gamma) / (gamma * len(scores)) + 1e-12


def test_without_adaptation_the_same_adversary_wins():
    assert miss_gap(np.arange(2000), 0.1, 0) > 0.8
    assert miss_gap(np.arange(2000), 0.1, 0.05) < 0.01


def test_a_level_outside_the_unit_interval_is_not_clipped():
    assert np.isposinf(adaptive_quantiles(np.arange(500), 0.1, 0.05)).mean() > 0.8
    assert np.isneginf(adaptive_quantiles(-np.arange(500), 0.5, 0.5)).any()


@pytest.mark.parametrize(
    ("scores", "settings", "message"),
    [([1, np.nan], {}, "row 1"), ([1], {"alpha": 90}, "between 0 and 1"), ([1], {"gamma": -1}, "gamma")],
)
def test_bad_input_is_refused(scores, settings, message):
    with pytest.raises(ValueError, match=message):
        adaptive_quantiles(scores, **settings)
