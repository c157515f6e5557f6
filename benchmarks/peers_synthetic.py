"""Each side of the benchmarks of synthetic control.

A side makes its own seeded input, then returns the work to be timed. That returns numbers to compare.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import Work

UNITS, PERIODS, BEFORE = 200, 100, 80


def one_treated_unit() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((3, PERIODS)).cumsum(axis=1)
    y = rng.standard_normal((UNITS, 3)) @ factors + rng.standard_normal((UNITS, PERIODS))
    unit, period = np.divmod(np.arange(y.size), PERIODS)
    treated = 1 * ((unit == 0) & (period >= BEFORE))
    return pd.DataFrame({"unit": unit, "period": period + 1, "treated": treated, "y": y.ravel() + 2 * treated})


def our_synthetic_control(_: Path) -> Work:
    """The fit, a placebo for every donor, and the conformal interval."""
    from analyses.synthetic_control import synthetic_control

    frame = one_treated_unit()

    def work() -> np.ndarray:
        rows = synthetic_control(frame, "y", unit="unit", time="period", treated="treated").to_frame()
        return rows.set_index("term").estimate[["att", "pre_rmspe", "rmspe_ratio"]].to_numpy()

    return work


def diff_diff_synthetic_control(_: Path) -> Work:
    """The same weights, with no search over predictors, and its placebos. It is spared the conformal interval."""
    from diff_diff import SyntheticControl

    frame = one_treated_unit()

    def work() -> np.ndarray:
        model = SyntheticControl(v_method="custom", custom_v=np.ones(BEFORE), standardize="none")
        fit = model.fit(frame, "y", "treated", "unit", "period", pre_period_outcomes="all")
        fit.in_space_placebo()
        return np.array([fit.att, fit.pre_rmspe, fit.rmspe_ratio])

    return work
