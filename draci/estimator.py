"""Algorithm 1 of Koukorinis and Silva (2026), and its variance-standardised form."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from threadpoolctl import ThreadpoolController

from draci._arrays import Array, has_both_arms, known_propensity, series
from draci._frames import Column
from draci._learners import choose_learners
from draci._nuisance import Forecast, Nuisance
from draci.average import ONE_SWITCH, switches
from draci.progress import counted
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
    update : {"aci", "dtaci", "pid"}, default="aci"
        The rule that adapts the width: the paper's ACI, DtACI or conformal PID. The last two follow
        drift faster, and do not use `gamma`.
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
        Whether to train each block on earlier rows alone. Leading blocks then get no intervals, until
        the rows before their guard hold both arms.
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

    update = "aci"  # for a model that was pickled before it had a choice

    def __init__(
        self,
        alpha: float = 0.1,
        gamma: float = 0.005,
        n_blocks: int = 5,
        guard: int | None = None,
        score: str = "vs",
        *,
        update: str = "aci",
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
        self.update = update
        self.preset = preset
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model
        self.cate_model = cate_model
        self.past_only = past_only
        self.clip = clip
        self.warmup = warmup
        self.random_state = random_state

    def fit_predict(self, X: Any, W: Any, Y: Any, propensity: Any = None) -> DRACIResult:
        """Cross-fit the models, form the pseudo-outcomes and calibrate an interval for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_covariates)
            Covariates, oldest row first, with no missing values. A frame may hold text, and reaches
            your own learners as a frame.
        W : array-like of shape (n_rows,)
            The treatment, 0 or 1.
        Y : array-like of shape (n_rows,)
            The outcome.
        propensity : float or array-like of shape (n_rows,), optional
            The probability of treatment, where it is known, as in an experiment. It is never clipped.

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
        return self._fit_splits(X, W, Y, BlockSplit(self.n_blocks, self.guard, self.past_only).split, propensity)

    def _fit_splits(
        self, X: Any, W: Any, Y: Any, split: Callable[[Array], Iterable[tuple[Array, Array]]], propensity: Any = None
    ) -> DRACIResult:
        check_levels(self.alpha, self.gamma, self.warmup, self.update)
        check_score(self.score)
        x, w, y, index, columns = series(X, W, Y)
        found = {field.name: np.full(len(y), np.nan) for field in fields(Forecast)}
        known = None if propensity is None else known_propensity(propensity, index)
        splits = list(split(x))
        while self.past_only and len(splits) > 1 and not has_both_arms(w[splits[0][0]]):
            del splits[0]
        if switches(w) == 1 and not all(has_both_arms(w[train]) for train, _ in splits):
            raise ValueError(ONE_SWITCH)
        for train, block in counted(splits, "blocks", len(splits)):
            name = f"The block of rows {block[0]} to {block[-1]}"
            seen = slice(0, block[-1] + 1)
            nuisance = self._learn(x[train], w[train], y[train], name, columns, None if known is None else known[train])
            with few_threads(len(block)):
                forecast = nuisance.forecast(
                    x[seen], w[seen], y[seen], block[0], None if known is None else known[block]
                )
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
            update=self.update,
            treatment=w.copy(),
        )

    def _learn(
        self, x: Array, w: Array, y: Array, name: str, columns: list[Column], known: Array | None = None
    ) -> Nuisance:
        learners = choose_learners(
            self.preset, self.random_state, self.outcome_model, self.propensity_model, self.cate_model, columns
        )
        with few_threads(len(y)):
            return Nuisance(learners, self.clip, x, w, y, name, known)


def few_threads(rows: int) -> Any:
    """On short series threads cost more than they save, most of all on a busy machine."""
    return _THREADS.limit(limits=1 if rows < SMALL_SERIES else None)
