"""Forecast the next residual, and its size, from the residuals before it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from draci._arrays import Array

MAX_LAGS = 3  # residuals seldom remember more, and each further lag is another fit
WINDOW = 64  # the slowest decay has fallen to 4% by then
MEMORY = WINDOW + MAX_LAGS
DECAYS = (0.0, 0.5, 0.8, 0.95)  # memories of 1, 2, 5 and 20 periods


@dataclass(frozen=True)
class Dynamics:
    """An autoregression, and a volatility that averages recent absolute residuals.

    Each part is kept only if it earns its parameters by BIC, so independent noise pays nothing.
    """

    autoregression: Array
    volatility: Array
    typical: float

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0), np.zeros(0), 1.0)

    @classmethod
    def fit(cls, residuals: Array) -> Self:
        typical = float(np.abs(residuals).mean())
        if len(residuals) < WINDOW or typical == 0:
            return cls.none()
        scaled = residuals / typical
        autoregression = _fit_autoregression(scaled)
        surprise = scaled - _lags(scaled, len(autoregression)) @ autoregression
        return cls(autoregression, _fit_volatility(_recent_sizes(scaled, surprise), np.abs(surprise)), typical)

    def forecast(self, residuals: Array) -> tuple[Array, Array]:
        """Return the mean and relative size of each residual, given only the earlier ones."""
        scaled = residuals / self.typical
        mean = _lags(scaled, len(self.autoregression)) @ self.autoregression
        if not len(self.volatility):
            return mean * self.typical, np.ones(len(residuals))
        return mean * self.typical, _recent_sizes(scaled, scaled - mean) @ self.volatility


def _lags(values: Array, count: int) -> Array:
    lags = np.zeros((len(values), count))
    for lag in range(1, count + 1):
        lags[lag:, lag - 1] = values[:-lag]
    return lags


def _recent_sizes(residuals: Array, surprises: Array) -> Array:
    """A constant, and decaying averages of the absolute values strictly before each row."""
    columns = [np.ones(len(residuals))]
    for values in (residuals, surprises):
        past = np.concatenate([np.ones(WINDOW), np.abs(values[:-1])])
        for decay in DECAYS:
            kernel = decay ** np.arange(WINDOW)
            columns.append(np.convolve(past, kernel / kernel.sum(), mode="valid"))
    return np.column_stack(columns)


def _fit_autoregression(residuals: Array) -> Array:
    n = len(residuals)
    best: Array = np.zeros(0)
    best_criterion = 2 * n * np.log(np.abs(residuals).mean())
    for count in range(1, MAX_LAGS + 1):
        lags, weight = _lags(residuals, count), np.ones(n)
        for _ in range(4):  # Huber weights: one outlier must not set the slope
            coef = np.linalg.lstsq(lags * weight[:, None], residuals * weight, rcond=None)[0]
            error = np.abs(residuals - lags @ coef)
            weight = 1 / np.sqrt(np.maximum(error, 1))
        criterion = 2 * n * np.log(max(error.mean(), 1e-12)) + count * np.log(n)
        if criterion < best_criterion:
            best, best_criterion = coef, criterion
    return best


def _fit_volatility(recent: Array, sizes: Array) -> Array:
    n, typical = len(sizes), max(sizes.mean(), 1e-12)
    floor, fitted = 0.1 * typical, np.full(n, typical)
    for _ in range(3):
        coef = nnls(recent / fitted[:, None], (sizes - floor) / fitted)[0]
        coef[0] += floor
        fitted = recent @ coef
    gain = 2 * (n * (np.log(typical) + 1) - np.sum(np.log(fitted) + sizes / fitted))
    return coef if gain > np.log(n) else np.zeros(0)
