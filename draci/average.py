"""The average effect along a series: the mean of its pseudo-outcomes, with a HAC standard error."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from draci._arrays import FEWEST_PER_ARM, Array, has_both_arms

ONE_SWITCH = (
    "The treatment switches only once, so its effect cannot be told from anything else that changed at that time. "
    "Add series that were not treated then, and use melo.synthetic_did or melo.callaway_santanna."
)
_LAGS_PER_ROOT = 1.3  # times the root of the length: the rule of Lazarus, Lewis, Stock and Watson (2018)
_RUNS_SPANNED = 3  # in a Markov chain, the treatment's autocorrelation is under 1% after this many mean runs
_BEYOND_CHANCE = 4  # standard errors, which a true propensity reaches in any check about once in 3,000 series
# Penalised models always leave a little of the treatment unexplained, which a long series detects. So a pattern must
# also exceed the usual limit for imbalance (Austin 2009), at which it explains 1% of the treatment's variance.
_MATERIAL = 0.1
_STRETCHES = 5  # as many as the default blocks, each of which has models of its own


class AverageEffect(NamedTuple):
    """The average treatment effect, with its confidence interval.

    Attributes
    ----------
    estimate, std_error : float
        The mean pseudo-outcome and its HAC standard error, in the units of Y.
    ci_low, ci_high : float
        The confidence interval.
    p_value : float
        The two-sided test that the average effect is zero.
    n_obs : int
        The number of observations that have a pseudo-outcome.

    Examples
    --------
    >>> from draci import baselines, processes
    >>> baselines.oracle(processes.simulate("ar", 500, rho=0.3)).ate().n_obs
    500
    """

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    n_obs: int


def switches(w: Array) -> int:
    return int(np.count_nonzero(np.diff(w)))


def average_effect(psi: Array, w: Array, level: float) -> AverageEffect:
    from scipy.stats import t
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    if not 0 < level < 1:
        raise ValueError(f"level is {level}; it must lie between 0 and 1 (0.95 gives a 95% interval).")
    psi, w = psi[~np.isnan(psi)], w[~np.isnan(psi)]
    n, treated = len(psi), int(w.sum())
    if not has_both_arms(w):
        raise ValueError(
            f"An average effect needs {FEWEST_PER_ARM} observations in each arm, and there are {treated} treated and "
            f"{n - treated} untreated."
        )
    if switches(w) == 1:
        raise ValueError(ONE_SWITCH)
    width = min(int(np.ceil(max(_LAGS_PER_ROOT * np.sqrt(n), _RUNS_SPANNED * n / (switches(w) + 1)))), n)
    # So wide a Bartlett window gives a variance that is too small and noisy. These are its bias and its degrees of
    # freedom, which together come close to the fixed-b critical values of Kiefer and Vogelsang (2005).
    share, estimate = width / n, float(psi.mean())
    variance = S_hac_simple(psi - estimate, nlags=width - 1).item() / n**2 / (1 - share + share**2 / 3)
    error, reference = float(np.sqrt(variance)), t(1.5 / share)
    half_width = float(reference.isf((1 - level) / 2)) * error
    p_value = float(2 * reference.sf(abs(estimate) / error)) if error else np.nan
    return AverageEffect(estimate, error, estimate - half_width, estimate + half_width, p_value, n)


def effects_by_group(psi: Array, w: Array, level: float, by: Any, index: pd.Index) -> pd.DataFrame:
    if isinstance(by, pd.Series) and not by.index.equals(index):
        raise ValueError("by has another index than the series. Align it, or pass a plain array.")
    if np.shape(by) != psi.shape:
        raise ValueError(f"by must hold {len(psi)} labels, one a row; its shape is {np.shape(by)}.")
    labels = pd.Series(by).reset_index(drop=True)[~np.isnan(psi)]
    if labels.isna().any():
        raise ValueError(f"by has {labels.isna().sum()} missing values. Give those rows a group of their own.")
    found = {}
    for label, rows in labels.groupby(labels, observed=True).groups.items():
        try:
            found[label] = average_effect(psi[rows], w[rows], level)
        except ValueError as refusal:
            raise ValueError(f"In the group {label}: {refusal} Coarser groups may help.") from None
    return pd.DataFrame(list(found.values()), pd.Index(list(found), name=labels.name or "group"))


def doubt(w: Array, propensity: Array) -> str | None:
    """Say so if the treatment can be predicted beyond the propensity: from the row before, or from the date."""
    w, propensity = w[~np.isnan(propensity)], propensity[~np.isnan(propensity)]
    surprise = w - propensity
    said = []
    if _predicts(w[:-1] - w.mean(), surprise[1:], w.std()):
        said.append("The last treatment predicts the next. If X holds lags of Y, see that it has the same lags of W.")
    stretch = np.arange(len(w)) * _STRETCHES // len(w)
    if any(_predicts(stretch == one, surprise, w.std()) for one in range(_STRETCHES)):
        said.append("The propensity is wrong in part of the series, as when X drifts, so this effect may be biased.")
    return " ".join(said) or None


def _predicts(signal: Array, surprise: Array, spread: float) -> bool:
    """Whether the signal predicts the surprise, both beyond chance and by enough to matter."""
    terms = signal * surprise
    chance = _BEYOND_CHANCE * float(np.linalg.norm(terms))
    material = _MATERIAL * spread * float(np.linalg.norm(signal)) * np.sqrt(len(terms))
    return bool(abs(terms.sum()) > max(chance, material))
