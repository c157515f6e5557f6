"""placebo_dates against independent answers."""

import numpy as np
import pytest

import melo
from analyses import NotApplicable
from analyses.placebo_dates import placebo_dates
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


def test_placebo_dates_count_false_estimates_of_either_sign():
    frame = random_frame(periods=40, cohorts=(35, np.nan))
    small = frame.assign(y=frame.y - (naive_twfe(frame, frame.treated) - 0.01) * frame.treated)
    result = melo.placebo_dates(panel_of(small), "y")
    row, false = terms(result).loc["att"], result.extras["draws"].estimate
    below, above = (false <= -abs(row.estimate)).sum(), (false >= abs(row.estimate)).sum()
    assert below and row.p_value == pytest.approx((1 + below + above) / (1 + len(false)))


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
