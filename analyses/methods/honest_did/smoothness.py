"""Rambachan and Roth's (2023) fixed-length interval, where the bias's slope changes by at most M a period.

Every estimator with a finite worst bias extends the last slope before the reference period, and corrects it
by some mix of the earlier bends (changes of slope). Each unit of that mix adds M to the worst bias. So the
least variance for a given bias is a lasso, and the shortest interval is at one value of its penalty.
"""

import math

import numpy as np
from scipy import special

from analyses.core.arrays import Array
from analyses.core.level import confidence
from analyses.errors import NotApplicable
from analyses.methods.honest_did.trend_changes import Changes

_SINGULAR = 1e-10  # a smaller eigenvalue of the correlations is rounding error


class Smoothness:
    symbol = "M"

    def __init__(self, changes: Changes) -> None:
        n_pre, size = changes.n_pre, len(changes.values)
        extended = np.append(np.zeros(n_pre), changes.loading)
        extended[n_pre - 1] = -changes.loading.sum()
        contrasts = np.vstack([np.diff(np.eye(size)[:n_pre], axis=0), extended])
        vcov = contrasts @ changes.vcov @ contrasts.T
        sizes = np.sqrt(contrasts**2 @ np.diag(changes.vcov))
        if np.linalg.eigvalsh(vcov / np.outer(sizes, sizes)).min() < _SINGULAR:
            raise NotApplicable(
                "The covariance is singular, as with fewer clusters than leads, so some mix of the leads would seem "
                'to have no error. Keep fewer leads, or use restriction="relative_magnitudes".'
            )
        root, values = np.linalg.cholesky(vcov).T, contrasts @ changes.values
        self._bends, self._bend_noise = values[:-1], root[:, :-1]
        self._extended, self._extended_noise = float(values[-1]), root[:, -1]
        self._least_bias, self._scale = float(np.abs(np.cumsum(extended)).sum()), changes.scale
        self._pull = self._bend_noise.T @ self._extended_noise

    def default_bounds(self) -> Array:
        """From zero to the upper confidence limit of the largest bend before adoption, as HonestDiD's are."""
        limits = np.abs(self._bends) + special.ndtri(confidence()) * np.linalg.norm(self._bend_noise, axis=0)
        return np.linspace(0, (limits.max() if len(limits) else 1) * self._scale, 5)

    @property
    def small_bound(self) -> float:
        """One that moves the interval by a fraction of a standard error."""
        return 0.25 * self._scale / self._worst_bias(self._mix(0))

    def interval(self, bound: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        bound /= self._scale

        def excess(penalty: float) -> float:
            """The penalty, less the rate at which the interval's length trades variance for bias."""
            mix = self._mix(penalty)
            error = self._error(mix)
            shift = bound * self._worst_bias(mix) / error
            beyond = _beyond_shift(shift)
            slope = math.tanh(shift * (shift + beyond))
            return penalty - error * bound * slope / (beyond + shift * (1 - slope))

        penalty = float(np.abs(self._pull).max(initial=0))  # from here on the mix is zero
        if excess(penalty) > 0:
            penalty = brentq(excess, 0, penalty, xtol=1e-13) if bound else 0
        mix = self._mix(penalty)
        centre, error, bias = self._extended - mix @ self._bends, self._error(mix), bound * self._worst_bias(mix)
        half = bias + error * _beyond_shift(bias / error)
        return float((centre - half) * self._scale), float((centre + half) * self._scale)

    def _error(self, mix: Array) -> float:
        return float(np.linalg.norm(self._extended_noise - self._bend_noise @ mix))

    def _worst_bias(self, mix: Array) -> float:
        """Where M is 1."""
        return self._least_bias + float(np.abs(mix).sum())

    def _mix(self, penalty: float) -> Array:
        """The lasso. Its dual is a least-distance program, which one non-negative least squares solves exactly."""
        from scipy.optimize import nnls

        count = len(self._bends)
        if penalty >= np.abs(self._pull).max(initial=0):
            return np.zeros(count)
        limits = np.append(self._pull, -self._pull) - penalty
        system = np.vstack([np.hstack([-self._bend_noise, self._bend_noise]), limits])
        found = nnls(system, np.eye(len(system))[-1], maxiter=100 * count)[0]
        return np.asarray((found[:count] - found[count:]) / (1 - limits @ found))


def _beyond_shift(shift: float) -> float:
    """By how much the confidence level's quantile of |N(shift, 1)| exceeds the shift."""
    level = confidence()
    beyond = max(float(special.ndtri(level)), -shift)
    for _ in range(7):  # Newton's method, which rises to the root from the one-sided quantile
        other = beyond + 2 * shift
        missed = (math.erfc(beyond / math.sqrt(2)) + math.erfc(other / math.sqrt(2))) / 2 - (1 - level)
        beyond += missed * math.sqrt(2 * math.pi) / (math.exp(-beyond * beyond / 2) + math.exp(-other * other / 2))
    return beyond
