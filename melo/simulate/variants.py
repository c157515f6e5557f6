"""Other readings of the paper's methods, each one step away from ours.

They exist to show where a published figure comes from. Several look at the row that they predict,
which is why `draci` does not offer them.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.stats import norm

from draci import DRACIResult, baselines
from draci.processes import Sample
from draci.scores import noise_scale, pseudo_outcome

# The defaults of the authors' package.
NEIGHBOURS = 50
RESAMPLES = 199


def with_propensity(fitted: DRACIResult, sample: Sample, propensity: NDArray[np.float64]) -> DRACIResult:
    """DR-ACI with the fitted outcome models, but residuals divided by this propensity."""
    psi = pseudo_outcome(sample.W, sample.Y, propensity, fitted.mu0, fitted.mu1)
    return replace(fitted, pseudo_outcome=psi).recalibrate(score="absolute")


def unweighted(fitted: DRACIResult, sample: Sample) -> DRACIResult:
    """DR-ACI whose pseudo-outcome adds each residual without dividing it by a propensity."""
    signed_residual = np.where(sample.W, sample.Y - fitted.mu1, fitted.mu0 - sample.Y)
    return replace(fitted, pseudo_outcome=fitted.mu1 - fitted.mu0 + signed_residual).recalibrate(score="absolute")


def without_forest(fitted: DRACIResult) -> DRACIResult:
    """DR-ACI centred on the difference of the two outcome models."""
    return replace(fitted, cate=fitted.mu1 - fitted.mu0).recalibrate(score="absolute")


def oracle_with_fitted_cate(fitted: DRACIResult, sample: Sample) -> DRACIResult:
    """The true pseudo-outcomes, around the forest's CATE."""
    return replace(baselines.oracle(sample), cate=fitted.cate).recalibrate(score="absolute")


def scaled_by_own_outcome(fitted: DRACIResult, sample: Sample) -> DRACIResult:
    """VS-DR-ACI whose scale is built from the very outcome that the interval predicts."""
    sigma = noise_scale(fitted.propensity, sample.Y - fitted.mu0, sample.Y - fitted.mu1)
    return replace(fitted, sigma=sigma).recalibrate(score="vs")


def in_standardised_units(scaled: DRACIResult) -> DRACIResult:
    """The same hits and misses, but a width of twice the quantile, not multiplied by the scale."""
    return replace(scaled, lower=scaled.cate - scaled.quantile, upper=scaled.cate + scaled.quantile)


def bootstrap_by_row(fitted: DRACIResult, rng: np.random.Generator) -> DRACIResult:
    """Resample every row's signed residual in circular blocks, and take the larger of each row's two tails."""
    residuals = fitted.pseudo_outcome - fitted.cate
    resampled = residuals[baselines._circular_blocks(len(residuals), int(np.cbrt(len(residuals))), RESAMPLES, rng)]
    tails = np.quantile(resampled, [fitted.alpha / 2, 1 - fitted.alpha / 2], axis=0)
    return fitted._with_half_width(np.abs(tails).max(axis=0), "Block bootstrap")


def wald_by_neighbours(fitted: DRACIResult, sample: Sample) -> DRACIResult:
    """A normal interval from the residuals of a row and its nearest neighbours in X, past or future."""
    nearest = KDTree(sample.X).query(sample.X, NEIGHBOURS + 1)[1]
    spread = (fitted.pseudo_outcome - fitted.cate)[nearest].std(axis=1, ddof=1)
    return fitted._with_half_width(norm.ppf(1 - fitted.alpha / 2) * spread, "DML-Wald")
