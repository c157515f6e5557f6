"""randomization against independent answers."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from analyses import Panel
from analyses.core.residualised import Residualised
from analyses.core.sample import Ledger, Model, Sample
from analyses.methods.randomization.reassign import Reassignments
from analyses.randomization import randomization
from benchmarks.rollouts import rollout
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0.6, 1))
def test_reassigned_coefficients_equal_refits(seed, keep):
    frame, rng = random_frame(seed, units=24, keep=keep), np.random.default_rng(seed)
    panel, block, starts = panel_of(frame), np.arange(24) // 3, rng.integers(-1, 14, (4, 8))
    cleared = Residualised(Sample.of(panel, "y", Model(), Ledger(), keep_stray=True))
    ours = Reassignments(cleared, block[panel.units.astype(int)], starts).coefficients(cleared, cleared.y)
    np.testing.assert_allclose(ours, [naive_twfe(frame, frame.time > draw[block[frame.unit]]) for draw in starts])


def test_p_is_one_plus_count_over_one_plus_draws():
    result = randomization(panel_of(random_frame(effect=0.2)), "y", draws=99)
    found, draws = terms(result).loc["att"], result.extras["draws"].estimate
    assert found.p_value == (1 + (draws.abs() >= abs(found.estimate)).sum()) / 100
    assert terms(randomization(panel_of(random_frame(effect=9)), "y", draws=99)).p_value["att"] == 0.01


@pytest.mark.parametrize("cohorts", [[4] + [np.nan] * 6, [3, 5, 5] + [np.nan] * 3, [3, 3, 4, 4, 6]])
def test_few_assignments_are_each_tried_once_whatever_the_seed(cohorts):
    frame = random_frame(units=len(cohorts), periods=7, cohorts=cohorts, keep=0.95)
    ways = set(permutations(np.nan_to_num(cohorts, nan=99)))
    every = np.array([naive_twfe(frame, frame.time >= np.array(way)[frame.unit]) for way in ways])
    actual = naive_twfe(frame, frame.treated)
    for seed in (0, 1):
        result = randomization(panel_of(frame), "y", seed=seed)
        np.testing.assert_allclose(np.sort([actual, *result.extras["draws"].estimate]), np.sort(every), atol=1e-10)
        assert terms(result).p_value["att"] == pytest.approx(np.mean(np.abs(every) >= abs(actual) - 1e-10))


@pytest.mark.slow
@pytest.mark.parametrize(("by", "shocks"), [("unit", 0), ("first_letter", 1)])
def test_p_is_uniform_under_the_null(by, shocks):
    panels = (Panel(rollout(52, 10, 10, seed=seed, letter_shocks=shocks)) for seed in range(120))
    p_values = [
        terms(randomization(panel, "null", by=by, draws=99, seed=seed)).p_value["att"]
        for seed, panel in enumerate(panels)
    ]
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_the_interval_is_the_effects_that_are_not_rejected():
    frame = random_frame()
    found = terms(randomization(panel_of(frame), "y")).loc["att"]
    for effect, rejected in ((found.ci_low - 1e-3, True), (found.ci_low + 1e-3, False), (found.ci_high + 1e-3, True)):
        shifted = terms(randomization(panel_of(frame.assign(y=frame.y - effect * frame.treated)), "y"))
        assert (shifted.p_value["att"] <= 0.05 + 1e-12) == rejected


def test_tickers_outside_their_letters_cohort_keep_their_date():
    assert (
        "whose date is not their group's"
        in randomization(Panel(rollout(260, never=0.2)), "y", by="first_letter").summary()
    )


def test_a_units_only_row_is_not_an_observation():
    frame = random_frame(units=40, periods=12)[11:]
    assert randomization(panel_of(frame), "y", draws=19).facts["y"]["Observations"] == str(39 * 12)
