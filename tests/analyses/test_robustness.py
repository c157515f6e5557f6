"""robustness against independent answers."""

import numpy as np
import pytest
from scipy.stats.mstats import winsorize

import melo
from analyses.robustness import robustness
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms


def test_robustness_skips_exactly_the_periods_asked_for():
    frame = random_frame()
    kept = frame[~(frame.time - frame.cohort).isin([0, 1])]
    found = melo.robustness(panel_of(frame), "y", skip=2).to_frame()
    assert found.estimate[1] == pytest.approx(naive_twfe(kept, kept.treated))


def test_each_specification_equals_twfe_on_that_sample():
    frame = random_frame(units=100)
    frame["kind"] = np.where(frame.unit < 50, "Stock", "ETF")
    found = terms(
        robustness(panel_of(frame), "y", window=2, split="kind", samples={"Mine": frame.x > 0, "Empty": frame.x > 99})
    )
    samples = {
        "att": frame,
        "Without first 1 period": frame[frame.time != frame.cohort],
        "Within 2 periods": frame[frame.time.between(2, 10)],
        "Mine": frame[frame.x > 0],
        "ETF only": frame[frame.unit >= 50],
    }
    for name, sample in samples.items():
        assert found.estimate[name] == pytest.approx(naive_twfe(sample, sample.treated))
    clipped = frame.assign(y=np.asarray(winsorize(frame.y.to_numpy(), (0.05, 0.05))))
    assert found.estimate["Winsorised at 5%"] == pytest.approx(naive_twfe(clipped, frame.treated), abs=2e-3)
    assert np.isnan(found.estimate["Empty"])
