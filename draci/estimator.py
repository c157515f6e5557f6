"""Algorithm 1 of Koukorinis and Silva (2026), and its variance-standardised form."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from threadpoolctl import ThreadpoolController

from draci._arrays import Array, series
from draci._learners import choose_learners
from draci._nuisance import Forecast, Nuisance
from draci.quantiles import WARMUP, check_levels
from draci.result import DRACIResult, check_score
from draci.scores import pseudo_outcome
from draci.splitting import BlockSplit

SMALL_SERIES = 20_000  # on shorter series, starting threads costs more than it saves
_THREADS = ThreadpoolController()


class DRACI(BaseEstimator):
    """Prediction intervals for doubly robust pseudo-outcomes along a time series.

    A pseudo-outcome is a noisy but unbiased measure of one row's effect. The intervals predict it,
    so they are much wider than confidence intervals for the CATE would be.

    Parameters
    ----------
    alpha : float, default=0.1
        The share of pseudo-outcomes that the intervals should miss.
    gamma : float, default=0.005
        The learning rate of the ACI level. With 0, the level never moves.
    n_blocks : int, default=5
        The number of contiguous cross-fitting blocks.
    guard : int, optional
        The rows left out of training on each side of a block. By default it is one block.
    score : {"vs", "absolute"}, default="vs"
        Whether each score is divided by the local noise ("vs") or not.
    preset : {"default", "paper", "linear"}, default="default"
        The learners. "default" stacks a smoother and boosted trees, and uses earlier residuals to
        forecast the outcome and its volatility. "paper" uses XGBoost and a random forest, and needs
        the `paper` extra. "linear" uses linear and logistic regression.
    outcome_model : estimator, optional
        A regressor or classifier that replaces the preset's. It is fitted once for each arm.
    propensity_model : estimator, optional
        A classifier or regressor that replaces the preset's.
    cate_model : estimator, optional
        A regressor, which is fitted to pseudo-outcomes, or an EconML estimator.
    past_only : bool, default=False
        Whether to train each block on earlier rows alone. The leading blocks then get no intervals.
    clip : float, default=0.05
        Propensities are kept between `clip` and 1 - `clip`. The result counts those that were moved.
    warmup : int, default=20
        The number of scores that are collected before the first interval.
    random_state : int, default=0
        The seed of every learner that has none of its own.

    Examples
    --------
    >>> import draci
    >>> sample = draci.processes.simulate("ar", 500, rho=0.3)
    >>> result = draci.DRACI(preset="linear").fit_predict(sample.X, sample.W, sample.Y)
    >>> round(result.metrics()["coverage"], 1)
    0.9
    """

    def __init__(
        self,
        alpha: float = 0.1,
        gamma: float = 0.005,
        n_blocks: int = 5,
        guard: int | None = None,
        score: str = "vs",
        *,
        preset: str = "default",
        outcome_model: Any = None,
        propensity_model: Any = None,
        cate_model: Any = None,
        past_only: bool = False,
        clip: float = 0.05,
        warmup: int = WARMUP,
        random_state: int = 0,
    ) -> None:
        self.alpha = alpha
        self.gamma = gamma
        self.n_blocks = n_blocks
        self.guard = guard
        self.score = score
        self.preset = preset
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model
        self.cate_model = cate_model
        self.past_only = past_only
        self.clip = clip
        self.warmup = warmup
        self.random_state = random_state

    def fit_predict(self, X: Any, W: Any, Y: Any) -> DRACIResult:
        """Cross-fit the models, form the pseudo-outcomes and calibrate an interval for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_covariates)
            Numeric covariates, oldest row first, with no missing values.
        W : array-like of shape (n_rows,)
            The treatment, 0 or 1.
        Y : array-like of shape (n_rows,)
            The outcome.

        Returns
        -------
        DRACIResult
            The CATEs, pseudo-outcomes and intervals. It keeps the index of any pandas input.

        Examples
        --------
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 500, rho=0.3)
        >>> result = draci.DRACI(preset="linear").fit_predict(sample.X, sample.W, sample.Y)
        >>> result.lower.shape
        (500,)
        """
        return self._fit_splits(X, W, Y, BlockSplit(self.n_blocks, self.guard, self.past_only).split)

    def _fit_splits(
        self, X: Any, W: Any, Y: Any, split: Callable[[Array], Iterable[tuple[Array, Array]]]
    ) -> DRACIResult:
        check_levels(self.alpha, self.gamma, self.warmup)
        check_score(self.score)
        x, w, y, index = series(X, W, Y)
        found = {field.name: np.full(len(y), np.nan) for field in fields(Forecast)}
        for train, block in list(split(x)):
            name = f"The block of rows {block[0]} to {block[-1]}"
            seen = slice(0, block[-1] + 1)
            nuisance = self._learn(x[train], w[train], y[train], name)
            with few_threads(len(block)):
                forecast = nuisance.forecast(x[seen], w[seen], y[seen], block[0])
            for field, values in found.items():
                values[block] = getattr(forecast, field)
        found["clipped"] = found["clipped"] == 1
        return DRACIResult.calibrate(
            **found,
            pseudo_outcome=pseudo_outcome(w, y, found["propensity"], found["mu0"], found["mu1"]),
            index=index,
            alpha=self.alpha,
            gamma=self.gamma,
            score=self.score,
            warmup=self.warmup,
        )

    def _learn(self, x: Array, w: Array, y: Array, name: str) -> Nuisance:
        learners = choose_learners(
            self.preset, self.random_state, self.outcome_model, self.propensity_model, self.cate_model
        )
        with few_threads(len(y)):
            return Nuisance(learners, self.clip, x, w, y, name)


def few_threads(rows: int) -> Any:
    """On short series threads cost more than they save, most of all on a busy machine."""
    return _THREADS.limit(limits=1 if rows < SMALL_SERIES else None)
