"""The test that passes when no lead is significant, for normal coefficients of known covariance.

The chance of passing is a normal integral over a box, found by Genz's (1992) separation of variables on
scrambled Sobol points. The same points give the coefficients' mean given a pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from analyses.core.arrays import Array
from analyses.core.level import significance
from analyses.errors import InputError, NotApplicable, require_share

POINTS = 2**14  # they give a chance to about 1e-4 with a dozen leads, and 1e-6 with three
_JITTER = 1e-9  # added to the leads' correlations' diagonal, so that a singular matrix has a Cholesky factor


@dataclass(frozen=True, eq=False)
class Detection:
    """What follows from one `trend`. Arrays have an entry for each coefficient, and `size` is the power at no trend.

    The Bayes factor compares the chance of passing under the trend with that under parallel trends, and the
    likelihood ratio does the same for the leads that were seen.
    """

    trend: Array
    mean_after_pretest: Array
    power: float
    size: float
    bayes_factor: float
    likelihood_ratio: float


class Pretest:
    """The leads are the coefficients before `reference`, each tested at the level in force."""

    def __init__(self, coef: Any, vcov: Any, times: Any, reference: float = -1, seed: int = 0) -> None:
        from scipy.stats import qmc

        coef, vcov, times = (np.asarray(values, float) for values in (coef, vcov, times))
        if coef.ndim != 1 or times.shape != coef.shape or vcov.shape != 2 * coef.shape:
            raise InputError("coef and times need one entry for each coefficient, and vcov a row and column for each.")
        if not np.isfinite(coef + times + vcov).all() or not (np.diag(vcov) > 0).all():
            raise InputError("Every coefficient needs a finite estimate, event time and a positive variance.")
        self._since, self._leads, errors = times - reference, times < reference, np.sqrt(np.diag(vcov))
        if not self._leads.any():
            raise NotApplicable(f"There is no lead before the reference period, {reference:g}, and so no test.")
        self._errors, self._seen = errors[self._leads], coef[self._leads]
        on_leads = vcov[:, self._leads] / self._errors
        try:
            correlation = on_leads[self._leads] / self._errors[:, None]
            self._root = np.linalg.cholesky(correlation + _JITTER * np.eye(len(correlation)))
        except np.linalg.LinAlgError:
            raise NotApplicable("The leads' covariance is not positive semidefinite.") from None
        self._singular = np.diag(self._root).min() ** 2 < 1e3 * _JITTER
        self._loadings = linalg.solve_triangular(self._root, on_leads.T, lower=True).T
        self._critical = -special.ndtri(significance() / 2)
        self._points = np.ascontiguousarray(qmc.Sobol(len(self._root), seed=seed).random(POINTS).T)
        self.size = 1 - self._passing(np.zeros(len(coef)))[0]

    def _passing(self, trend: Array) -> tuple[float, Array]:
        """The chance of passing, and the mean of the leads' independent parts given a pass."""
        parts, chance = np.zeros(self._points.shape), np.ones(POINTS)
        for at, shift in enumerate(trend[self._leads] / self._errors):
            centre, scale = shift + self._root[at, :at] @ parts[:at], self._root[at, at]
            low, high = (special.ndtr((edge - centre) / scale) for edge in (-self._critical, self._critical))
            chance *= high - low
            parts[at] = special.ndtri((low + self._points[at] * (high - low)).clip(1e-300, 1 - 1e-16))
        total = chance.sum()
        return float(total / POINTS), parts @ chance / (total or np.nan)

    def linear(self, slope: float) -> Array:
        return slope * self._since

    def slope_for(self, power: float) -> float:
        """The slope of the linear trend that the test detects with this chance."""
        from scipy.optimize import brentq

        require_share("power", power)
        if power <= self.size:
            raise NotApplicable(
                f"With {len(self._errors)} leads, one is significant {self.size:.1%} of the time even under parallel "
                f"trends, so no slope has a power as low as {power:g}. Ask for more power, or use a smaller window."
            )
        # The most telling lead alone has more than this power at the upper end.
        step = np.min(self._errors / -self._since[self._leads])
        upper = self._critical + special.ndtri(power) + 0.5
        return float(step * brentq(lambda x: 1 - self._passing(self.linear(x * step))[0] - power, 0, upper, xtol=1e-7))

    def under(self, trend: Array) -> Detection:
        chance, parts = self._passing(trend)
        seen, shift = (
            linalg.solve_triangular(self._root, values / self._errors, lower=True)
            for values in (self._seen, trend[self._leads])
        )
        with np.errstate(over="ignore"):
            ratio = np.nan if self._singular else float(np.exp(seen @ shift - shift @ shift / 2))
        return Detection(trend, trend + self._loadings @ parts, 1 - chance, self.size, chance / (1 - self.size), ratio)


def undetected_trend(
    coef: Any, vcov: Any, times: Any, reference: float = -1, power: float = 0.5, seed: int = 0
) -> tuple[float, Detection]:
    """The slope that the pre-trend test detects with this `power`, and what that trend does to each coefficient.

    >>> slope, found = undetected_trend([0.0, 1.0], np.eye(2), [-2, 0])
    >>> round(slope, 2), found.mean_after_pretest.round(2).tolist()
    (1.96, [-1.16, 1.96])
    """
    test = Pretest(coef, vcov, times, reference, seed)
    slope = test.slope_for(power)
    return slope, test.under(test.linear(slope))
