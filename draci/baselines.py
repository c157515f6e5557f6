"""The methods that the paper compares with DR-ACI.

Most take a fitted result and keep its models, so a comparison isolates the rule for the width.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import norm

from draci._arrays import Array, series
from draci.estimator import DRACI
from draci.processes import Sample
from draci.quantiles import WARMUP, quantile_of_sorted
from draci.result import DRACIResult
from draci.scores import noise_scale, pseudo_outcome

__all__ = ["block_bootstrap", "dml_wald", "non_dr_aci", "oracle", "pretrained_split", "split_conformal"]


def split_conformal(result: DRACIResult, calibration: float = 0.6) -> DRACIResult:
    """One quantile from the first `calibration` share of rows, applied to the rest."""
    early, late = _split(result, calibration)
    quantile = quantile_of_sorted(np.sort(np.abs(_residuals(result)[early])), result.alpha)
    return result._with_half_width(np.where(late, quantile, np.nan), "Split conformal")


def pretrained_split(model: DRACI, X: Any, W: Any, Y: Any, training: float = 0.6) -> DRACIResult:
    """Textbook split conformal: train once on the early rows, calibrate on half the rest, test on the last."""
    if not 0 < training < 1:
        raise ValueError(f"training is {training}; it must lie between 0 and 1.")

    def split(x: Array) -> list[tuple[Array, Array]]:
        cut = int(training * len(x))
        return [(np.arange(cut), np.arange(cut, len(x)))]

    return replace(split_conformal(model._fit_splits(X, W, Y, split), 0.5), method="Pretrained split")


def block_bootstrap(result: DRACIResult, calibration: float = 0.6, draws: int = 199, seed: int = 0) -> DRACIResult:
    """The mean quantile of |residual| over circular resamples in blocks of T^(1/3)."""
    early, late = _split(result, calibration)
    sizes = np.abs(_residuals(result)[early])
    length = max(int(np.cbrt(len(late))), 1)
    starts = np.random.default_rng(seed).integers(len(sizes), size=(draws, -(-len(sizes) // length), 1))
    rows = (starts + np.arange(length)).reshape(draws, -1)[:, : len(sizes)] % len(sizes)
    quantile = np.quantile(sizes[rows], 1 - result.alpha, axis=1).mean()
    return result._with_half_width(np.where(late, quantile, np.nan), "Block bootstrap")


def dml_wald(result: DRACIResult, calibration: float = 0.6) -> DRACIResult:
    """A normal interval whose local variance is fitted on the early rows and never updated."""
    early, late = _split(result, calibration)
    inflation = np.sqrt(np.mean((_residuals(result) / result.sigma)[early] ** 2))
    half_width = norm.ppf(1 - result.alpha / 2) * inflation * result.sigma
    return result._with_half_width(np.where(late, half_width, np.nan), "DML-Wald")


def non_dr_aci(result: DRACIResult, X: Any, W: Any, Y: Any) -> DRACIResult:
    """ACI on the raw residuals |Y - mu_W(X)|.

    Its target is Y, not an effect: `cate` holds the fitted outcome and `pseudo_outcome` holds Y.
    """
    _, w, y, _ = series(X, W, Y)
    raw = replace(result, cate=np.where(w, result.mu1, result.mu0), pseudo_outcome=y.copy())
    return replace(raw.recalibrate(score="absolute"), method="ACI on Y (not DR)")


def oracle(sample: Sample, alpha: float = 0.1, gamma: float = 0.005, score: str = "absolute") -> DRACIResult:
    """DR-ACI with the true propensity, outcome functions and CATE."""
    _, w, y, index = series(sample.X, sample.W, sample.Y)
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
    )


def _residuals(result: DRACIResult) -> Array:
    return result.pseudo_outcome - result.cate


def _split(result: DRACIResult, calibration: float) -> tuple[Array, Array]:
    scored = ~np.isnan(result.pseudo_outcome)
    early = scored & (np.cumsum(scored) <= calibration * scored.sum())
    if not 0 < early.sum() < scored.sum():
        raise ValueError(f"calibration is {calibration}; it must leave rows on both sides, as 0.6 does.")
    return early, scored & ~early
