"""The methods that the paper compares with DR-ACI.

Most take a fitted result and keep its models, so a comparison isolates the rule for the width.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import norm

from draci._arrays import Array, series
from draci.processes import Sample
from draci.quantiles import WARMUP, quantile_of_sorted
from draci.result import DRACIResult
from draci.scores import noise_scale, pseudo_outcome

if TYPE_CHECKING:
    from draci.estimator import DRACI

__all__ = ["block_bootstrap", "dml_wald", "non_dr_aci", "oracle", "pretrained_split", "split_conformal"]


def split_conformal(result: DRACIResult, calibration: float = 0.6) -> DRACIResult:
    """Apply one conformal quantile of the early rows to all later rows.

    The scores are the result's cross-fitted ones, so their models have seen later rows.
    `pretrained_split` also trains on the past alone.

    Parameters
    ----------
    result : DRACIResult
        A fitted result, whose CATEs and pseudo-outcomes are kept.
    calibration : float, default=0.6
        The share of rows, from the start, that set the width. Only the later rows get intervals.

    Returns
    -------
    DRACIResult
        Intervals of one constant width.

    Examples
    --------
    >>> from draci import baselines, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> baselines.split_conformal(result).metrics()["intervals"]
    200
    """
    early, late = _split(result, calibration)
    quantile = quantile_of_sorted(np.sort(np.abs(_residuals(result)[early])), result.alpha)
    return result._with_half_width(np.where(late, quantile, np.nan), "Split conformal")


def pretrained_split(model: "DRACI", X: Any, W: Any, Y: Any, training: float = 0.6) -> DRACIResult:
    """Run textbook split conformal, which never looks ahead.

    The models are trained once, on the early rows. The first half of the remaining rows sets the
    width, and the second half gets the intervals.

    Parameters
    ----------
    model : DRACI
        The learners and the level. Its blocks, guard and score play no part in the intervals.
    X : array-like of shape (n_rows, n_covariates)
        Numeric covariates, oldest row first, with no missing values.
    W : array-like of shape (n_rows,)
        The treatment, 0 or 1.
    Y : array-like of shape (n_rows,)
        The outcome.
    training : float, default=0.6
        The share of rows, from the start, that the models are trained on.

    Returns
    -------
    DRACIResult
        Intervals of one constant width.

    Examples
    --------
    >>> from draci import DRACI, baselines, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.pretrained_split(DRACI(preset="linear"), sample.X, sample.W, sample.Y)
    >>> result.metrics()["intervals"]
    100
    """
    if not 0 < training < 1:
        raise ValueError(f"training is {training}; it must lie between 0 and 1.")

    def split(x: Array) -> list[tuple[Array, Array]]:
        cut = int(training * len(x))
        return [(np.arange(cut), np.arange(cut, len(x)))]

    return replace(split_conformal(model._fit_splits(X, W, Y, split), 0.5), method="Pretrained split")


def block_bootstrap(result: DRACIResult, calibration: float = 0.6, draws: int = 199, seed: int = 0) -> DRACIResult:
    """Set the width by a circular block bootstrap of the early rows' absolute residuals.

    The half-width is the mean, over resamples, of their 1 - alpha quantile. A block's length is the
    cube root of the series' length.

    Parameters
    ----------
    result : DRACIResult
        A fitted result, whose CATEs and pseudo-outcomes are kept.
    calibration : float, default=0.6
        The share of rows, from the start, that set the width. Only the later rows get intervals.
    draws : int, default=199
        The number of resamples.
    seed : int, default=0
        The seed of the resamples.

    Returns
    -------
    DRACIResult
        Intervals of one constant width.

    Examples
    --------
    >>> from draci import baselines, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> baselines.block_bootstrap(result, draws=19).method
    'Block bootstrap'
    """
    early, late = _split(result, calibration)
    sizes = np.abs(_residuals(result)[early])
    length = max(int(np.cbrt(len(late))), 1)
    rows = _circular_blocks(len(sizes), length, draws, np.random.default_rng(seed))
    quantile = np.quantile(sizes[rows], 1 - result.alpha, axis=1).mean()
    return result._with_half_width(np.where(late, quantile, np.nan), "Block bootstrap")


def dml_wald(result: DRACIResult, calibration: float = 0.6) -> DRACIResult:
    """Give normal intervals whose variance is fitted on the early rows and never updated.

    A row's standard deviation is the result's `sigma`, times the root mean square of the early rows'
    standardised residuals.

    Parameters
    ----------
    result : DRACIResult
        A fitted result, whose CATEs and pseudo-outcomes are kept.
    calibration : float, default=0.6
        The share of rows, from the start, that set the width. Only the later rows get intervals.

    Returns
    -------
    DRACIResult
        Intervals whose width is proportional to `sigma`.

    Examples
    --------
    >>> import numpy as np
    >>> from draci import baselines, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> wald = baselines.dml_wald(result)
    >>> bool(np.ptp((wald.width / wald.sigma)[300:]) < 1e-9)
    True
    """
    early, late = _split(result, calibration)
    inflation = np.sqrt(np.mean((_residuals(result) / result.sigma)[early] ** 2))
    half_width = norm.ppf(1 - result.alpha / 2) * inflation * result.sigma
    return result._with_half_width(np.where(late, half_width, np.nan), "DML-Wald")


def non_dr_aci(result: DRACIResult, X: Any, W: Any, Y: Any) -> DRACIResult:
    """Run ACI on the outcome's own residuals, without pseudo-outcomes.

    These intervals predict Y and not an effect. No residual is divided by a propensity, so they are
    far narrower than DR-ACI's, and they say nothing about the CATE.

    Parameters
    ----------
    result : DRACIResult
        A result that was fitted to the same series, whose outcome models are kept.
    X : array-like of shape (n_rows, n_covariates)
        Numeric covariates, oldest row first, with no missing values.
    W : array-like of shape (n_rows,)
        The treatment, 0 or 1.
    Y : array-like of shape (n_rows,)
        The outcome.

    Returns
    -------
    DRACIResult
        Intervals for Y. Its `cate` holds the fitted outcome, and its `pseudo_outcome` holds Y.

    Examples
    --------
    >>> from draci import baselines, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> on_y = baselines.non_dr_aci(result, sample.X, sample.W, sample.Y)
    >>> on_y.metrics()["median_width"] < result.metrics()["median_width"]
    True
    """
    _, w, y, _, _ = series(X, W, Y)
    raw = replace(result, cate=np.where(w, result.mu1, result.mu0), pseudo_outcome=y.copy(), treatment=None)
    return replace(raw.recalibrate(score="absolute"), method="ACI on Y (not DR)")


def oracle(sample: Sample, alpha: float = 0.1, gamma: float = 0.005, score: str = "absolute") -> DRACIResult:
    """Run DR-ACI with the true propensity, outcome functions and CATE.

    Parameters
    ----------
    sample : Sample
        A synthetic series with its true functions.
    alpha : float, default=0.1
        The share of pseudo-outcomes that the intervals should miss.
    gamma : float, default=0.005
        The learning rate of the ACI level.
    score : {"absolute", "vs"}, default="absolute"
        Whether each score is divided by the local noise ("vs") or not.

    Returns
    -------
    DRACIResult
        Intervals that are centred on the true CATE.

    Examples
    --------
    >>> import numpy as np
    >>> from draci import baselines, processes
    >>> sample = processes.simulate("ar", 500, rho=0.3)
    >>> result = baselines.oracle(sample)
    >>> np.array_equal(result.cate, sample.cate)
    True
    """
    _, w, y, index, _ = series(sample.X, sample.W, sample.Y)
    spread = np.full(len(y), np.std(y - np.where(w, sample.mu1, sample.mu0)))
    return DRACIResult.calibrate(
        cate=sample.cate,
        pseudo_outcome=pseudo_outcome(w, y, sample.propensity, sample.mu0, sample.mu1),
        sigma=noise_scale(sample.propensity, spread, spread),
        propensity=sample.propensity.copy(),
        clipped=np.zeros(len(y), bool),
        mu0=sample.mu0.copy(),
        mu1=sample.mu1.copy(),
        index=index,
        alpha=alpha,
        gamma=gamma,
        score=score,
        warmup=WARMUP,
        treatment=w.copy(),
    )


def _circular_blocks(count: int, length: int, draws: int, rng: np.random.Generator) -> Array:
    """Resamples of `count` rows, one a draw, each made of blocks of `length` that wrap around the end."""
    starts = rng.integers(count, size=(draws, math.ceil(count / length), 1))
    return (starts + np.arange(length)).reshape(draws, -1)[:, :count] % count


def _residuals(result: DRACIResult) -> Array:
    return result.pseudo_outcome - result.cate


def _split(result: DRACIResult, calibration: float) -> tuple[Array, Array]:
    scored = ~np.isnan(result.pseudo_outcome)
    early = scored & (np.cumsum(scored) <= calibration * scored.sum())
    if not 0 < early.sum() < scored.sum():
        raise ValueError(f"calibration is {calibration}; it must leave rows on both sides, as 0.6 does.")
    return early, scored & ~early
