"""Randomisation, placebo dates and the wild bootstrap, against refitting every draw."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from analyses import NotApplicable, Panel
from analyses.core.sample.ledger import Ledger
from analyses.core.sample.model import Model
from analyses.core.sample.sample import Sample
from analyses.core.solve.cleared import Cleared
from analyses.core.solve.reassign import Reassignments
from analyses.placebo_dates import placebo_dates
from analyses.randomization import randomization
from analyses.wild_bootstrap import _multipliers, wild_bootstrap
from benchmarks.rollouts import rollout
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms, without_effects


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0.6, 1))
def test_reassigned_coefficients_equal_refits(seed, keep):
    frame, rng = random_frame(seed, units=24, keep=keep), np.random.default_rng(seed)
    panel, block, starts = panel_of(frame), np.arange(24) // 3, rng.integers(-1, 14, (4, 8))
    cleared = Cleared(Sample.of(panel, "y", Model(), Ledger(), keep_stray=True))
    ours = Reassignments(cleared, block[panel.units.astype(int)], starts).coefficients(cleared, cleared.y)
    np.testing.assert_allclose(ours, [naive_twfe(frame, frame.time > draw[block[frame.unit]]) for draw in starts])


def test_p_is_one_plus_count_over_one_plus_draws():
    result = randomization(panel_of(random_frame(effect=0.2)), "y", draws=99)
    found, draws = terms(result).loc["att"], result.extras["draws"].estimate
    assert found.p_value == (1 + (draws.abs() >= abs(found.estimate)).sum()) / 100
    assert terms(randomization(panel_of(random_frame(effect=9)), "y", draws=99)).p_value["att"] == 0.01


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


def test_placebo_dates_equal_refits_on_the_periods_before_the_rollout():
    frame = random_frame(periods=40, cohorts=(30, 32, np.nan), keep=0.9, effect=5)
    result = placebo_dates(panel_of(frame), "y")
    before, draws = frame[frame.time < 30], result.extras["draws"]
    for row in draws.iloc[::9].itertuples():
        assert row.estimate == pytest.approx(
            naive_twfe(before, before.time >= before.cohort - 30 + int(row.first_date))
        )
    assert terms(result).p_value["att"] == 1 / (1 + len(draws))
    with pytest.raises(NotApplicable, match="needs 19"):
        placebo_dates(panel_of(random_frame()), "y")


@pytest.mark.parametrize("units", [24, 48])
def test_wild_bootstrap_equals_refitting_each_draw(units):
    frame = random_frame(units=units, keep=0.8, effect=0.3)
    cluster = pd.factorize(frame.group, sort=True)[0]
    x, restricted = (without_effects(frame, frame[name].to_numpy()) for name in ("treated", "y"))

    def t_statistic(y):
        y = without_effects(frame, y)
        return x @ y / np.linalg.norm(np.bincount(cluster, x * (y - x * (x @ y) / (x @ x))))

    draws = [
        t_statistic(signs[cluster] * restricted) for signs in _multipliers(np.random.default_rng(0), 99, units // 3)
    ]
    ours = terms(wild_bootstrap(panel_of(frame), "y", cluster="group", draws=99)).loc["att"]
    assert ours.p_value == (1 + (np.abs(draws) >= abs(t_statistic(restricted))).sum()) / 100
    theirs = pyfixest.feols("y ~ treated | unit + time", frame, vcov={"CRV1": "group"})
    assert [ours.std_error, ours.p_analytic] == pytest.approx([theirs.se().iloc[0], theirs.pvalue().iloc[0]], rel=1e-5)
