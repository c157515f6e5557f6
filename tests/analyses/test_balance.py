"""balance against independent answers."""

import numpy as np
import pytest
from scipy.stats import ttest_ind

import melo
from analyses.balance import balance
from tests.analyses.naive import means_net_of_periods
from tests.analyses.panels import panel_of, random_frame, terms


def test_the_normalised_difference_is_imbens_and_rubins():
    frame = random_frame(cohorts=(6, np.nan))
    means = frame[frame.time < 6].groupby("unit").y.mean()
    adopters, never = means.iloc[::2], means.iloc[1::2]
    expected = (adopters.mean() - never.mean()) / np.sqrt((adopters.var() + never.var()) / 2)
    assert terms(melo.balance(panel_of(frame), "y")).normalised["adopters_less_never"] == pytest.approx(expected)


def test_balance_is_welchs_test_on_unit_means():
    frame = random_frame(cohorts=(4, 6, 9, 10, np.nan), keep=0.9)
    early = frame[frame.time < 4]
    means = early.groupby("unit")[["cohort"]].first().assign(y=means_net_of_periods(early.unit, early.time, early.y))
    theirs = ttest_ind(means.y[means.cohort < 9], means.y[means.cohort >= 9], equal_var=False)
    assert terms(balance(panel_of(frame), "y")).p_value["early_less_late"] == pytest.approx(theirs.pvalue)
