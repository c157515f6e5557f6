"""Calibrate a joint pre-trend test on placebo dates.

A test of many leads multiplies a small error in their variance into a large one in its size, and
real cohorts share shocks that errors by unit do not see. So at each earlier date we compare the
cohorts' changes from one step to the next, and measure by how much that statistic runs too large.
Each cohort's mean change is taken out first, so that a steady pre-trend cannot hide itself.
"""

from functools import partial

import numpy as np
import pandas as pd

from analyses.core.arrays import ratio, sum_by
from analyses.core.blocks import Block, Effect, as_dense, cross, less, product
from analyses.core.inference.tests import PRE_TREND, Wald, f_p_value
from analyses.core.passes import new_column
from analyses.core.sample import Sample
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.common_shocks import common_shocks
from analyses.errors import NotApplicable

CLUSTERS_PER_LEAD = 5  # a rule of thumb: with fewer, the leads' covariance is too noisy to invert
FEWEST_PERIODS = 35  # before the rollout: the fewest steps, at a trading week each
FEWEST_STEPS = 7  # two cohorts then give the inflation five degrees of freedom, the fewest that we accept
MOST_STEPS = 60  # older history adds little precision, and says less about the shocks near the rollout
FEWEST_UNITS = 20  # in a cohort, for the variance of its mean change to be taken as known


def calibrated(test: Wald, sample: Sample, width: int, anticipation: int) -> pd.DataFrame:
    """The test's row. With enough history its p-value allows for the `inflation` found, and is never lowered."""
    row, panel = test.row(PRE_TREND), sample.panel
    # Errors by a coarser cluster already allow for what its units share.
    if (
        np.isnan(test.p_value)
        or panel.is_cross_section
        or panel.unit_name not in sample.clusters
        or not len(panel.cohorts)
    ):
        return row
    stop = int(panel.cohorts[0]) - anticipation
    if stop < FEWEST_PERIODS or (steps := min(stop // width, MOST_STEPS)) < FEWEST_STEPS:
        return row
    try:
        # It does not depend on the estimator, and a study has five that ask for it.
        key = (sample.outcome, sample.model.weights, panel.adoption.tobytes(), stop, width, steps)
        inflation, df = panel.remember("inflation", key, partial(_inflation, sample, stop, width, steps))
    except NotApplicable as reason:
        sample.ledger.warn(f"The pre-trend test could not be calibrated on placebo dates. {reason}")
        return row
    if df < FEWEST_STEPS - 2:
        return row
    sample.ledger.say(
        "The pre-trend test's p-value is calibrated on placebo dates before the rollout, to allow for shocks that a "
        "cohort shares. The CSV also has p_uncalibrated."
    )
    p_value = f_p_value(test.statistic / max(inflation, 1e-12), test.rank, min(df, test.df))
    return row.assign(p_value=max(p_value, test.p_value), p_uncalibrated=test.p_value, inflation=inflation)


def _inflation(sample: Sample, stop: int, width: int, steps: int) -> tuple[float, int]:
    """The mean F statistic for equal changes across cohorts, and its degrees of freedom."""
    panel, back = sample.panel, (stop - 1 - np.arange(sample.panel.n_periods)) // width
    step = panel.by_period.times(np.where((back >= 0) & (back < steps), back, steps))
    by_step = Block(step, steps)
    shocks = common_shocks(sample, sample.y, step < steps)
    net = less(sample.y, [(panel.by_period, np.nan_to_num(shocks))], new_column(len(sample)))
    totals, sizes = (
        as_dense(cross(panel.by_unit, by_step, summed)) for summed in (product(net, sample.weights), sample.weights)
    )
    change = np.diff(ratio(totals, sizes), axis=1)
    known, cohort = ~np.isnan(change), np.unique(panel.adoption, return_inverse=True)[1]
    weights, change = known * sample.unit_weights()[:, None], np.nan_to_num(change)
    totals = sum_by(cohort, weights)
    means = ratio(sum_by(cohort, weights * change), totals, 0)
    variances = ratio(sum_by(cohort, (weights * (change - means[cohort])) ** 2), totals**2, 0)
    precision = ratio(sum_by(cohort, known.astype(int)) >= FEWEST_UNITS, variances, 0)
    # Take out each cohort's steady drift and each step's common change.
    effects = [
        Effect("", Block(codes.ravel(), size)) for codes, size in zip(np.indices(means.shape), means.shape, strict=True)
    ]
    (left,) = Absorber(effects, precision.ravel()).residualise([means.ravel()])
    df = int((precision > 0).sum() - precision.any(axis=0).sum() - precision.any(axis=1).sum() + 1)
    return float(precision.ravel() @ left**2 / max(df, 1)), df
