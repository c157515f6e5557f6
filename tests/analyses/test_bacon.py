"""bacon against independent answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyses.bacon import bacon
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([(4, 6, 9), (1, 6, np.nan), (1, 3, 12)]))
def test_bacon_sums_to_the_twfe_of_the_balanced_units(seed, cohorts):
    frame = random_frame(seed, units=60, cohorts=cohorts, keep=0.98)
    balanced = frame[frame.groupby("unit").y.transform("size") == 12]
    result = bacon(panel_of(frame), "y")
    pairs = result.extras["comparisons"]
    assert pairs.weight @ pairs.estimate == pytest.approx(naive_twfe(balanced, balanced.treated))
    assert f"lack a period: {60 - balanced.unit.nunique()}." in result.summary()
    assert ("later_vs_always" in terms(result).index) == (1 in cohorts)


def test_units_left_out_to_balance_the_panel_are_not_observations():
    result = bacon(panel_of(random_frame(units=40, periods=12)[1:]), "y")
    assert int(result.facts["y"]["Observations"]) == terms(result).n_obs["att"] == 39 * 12
