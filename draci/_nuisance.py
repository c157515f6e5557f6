"""Everything that is learnt from one set of training rows."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from draci._arrays import FEWEST_PER_ARM, Array, has_both_arms
from draci._dynamics import MEMORY, Dynamics
from draci._learners import Learners, expected_value
from draci._smooth import SmoothRidge
from draci.scores import clip_propensity, noise_scale, pseudo_outcome


@dataclass(frozen=True)
class Forecast:
    """What is known about a row before its W and Y are seen."""

    propensity: Array
    clipped: Array
    mu0: Array
    mu1: Array
    lag_term: Array
    cate: Array
    sigma: Array


class Nuisance:
    """The propensity, outcome, CATE and variance models of one fold. A `known` propensity needs no model."""

    def __init__(
        self, learners: Learners, clip: float, x: Array, w: Array, y: Array, name: str, known: Array | None = None
    ) -> None:
        treated = int(w.sum())
        if not has_both_arms(w):
            raise ValueError(
                f"{name} is trained on {treated} treated and {len(w) - treated} untreated observations; each "
                f"arm needs {FEWEST_PER_ARM}. Lower guard, or use a series where W varies throughout."
            )
        xw = np.column_stack([x, w])
        self._clip = clip
        self._outcome = clone(learners.outcome).fit(xw, y)
        if known is None:
            self._propensity = clone(learners.propensity, safe=False).fit(x, w.astype(int))
        fitted = self._outcome.predict(xw)
        # Residuals on new rows lie between the in-sample ones and those of half-sample fits.
        residuals = y - (fitted + getattr(self._outcome, "held_out_", fitted)) / 2
        self._dynamics = Dynamics.fit(residuals) if learners.use_past else Dynamics.none()
        mean, volatility = self._dynamics.forecast(residuals)
        sizes = np.abs(residuals - mean) / volatility
        self._typical_size = float(sizes.mean()) or 1.0
        self._size = SmoothRidge(fine=False).fit(xw, np.minimum(sizes / self._typical_size, 5))
        self._cate = None if learners.cate is None else self._fit_cate(learners.cate, x, w, y, residuals, known)

    def _fit_cate(self, model: Any, x: Array, w: Array, y: Array, residuals: Array, known: Array | None) -> Any:
        model = clone(model, safe=False)
        if hasattr(model, "effect"):  # EconML's interface
            model.fit(y, w.astype(int), X=x, **_without_inference(model))
            return model
        propensity = self._chances(x, known)[0]
        mu0, mu1 = _both_arms(self._outcome, x)
        return model.fit(x, pseudo_outcome(w, np.where(w, mu1, mu0) + residuals, propensity, mu0, mu1))

    def _chances(self, x: Array, known: Array | None) -> tuple[Array, Array]:
        if known is not None:
            return known, np.zeros(len(x), bool)
        return clip_propensity(expected_value(self._propensity, x), self._clip)

    def forecast(self, x: Array, w: Array, y: Array, start: int, known: Array | None = None) -> Forecast:
        """Forecast the rows from `start` on, each from its X, any `known` propensity and the rows before it."""
        first = max(start - MEMORY, 0)
        x, w, y, new = x[first:], w[first:], y[first:], slice(start - first, None)
        mu0, mu1 = _both_arms(self._outcome, x)
        mean, volatility = self._dynamics.forecast(y - np.where(w, mu1, mu0))
        x, mu0, mu1 = x[new], (mu0 + mean)[new], (mu1 + mean)[new]
        propensity, clipped = self._chances(x, known)
        # A mean absolute deviation times sqrt(pi / 2) is a standard deviation under normality.
        unit = volatility[new] * self._typical_size * np.sqrt(np.pi / 2)
        spread0, spread1 = (np.clip(size, 0.25, 5) * unit for size in _both_arms(self._size, x))
        if self._cate is None:
            cate = mu1 - mu0
        elif hasattr(self._cate, "effect"):
            cate = np.asarray(self._cate.effect(x), dtype=float).ravel()
        else:
            cate = expected_value(self._cate, x)
        sigma = noise_scale(propensity, spread0, spread1)
        return Forecast(propensity, clipped, mu0, mu1, mean[new], cate, sigma)


def _both_arms(model: Any, x: Array) -> tuple[Array, Array]:
    stacked = np.column_stack([np.tile(x, (2, 1)), np.repeat([0.0, 1.0], len(x))])
    untreated, treated = np.split(model.predict(stacked), 2)
    return untreated, treated


def _without_inference(model: Any) -> dict[str, None]:
    return {"inference": None} if "inference" in inspect.signature(model.fit).parameters else {}
