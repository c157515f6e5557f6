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

SMALL_SERIES = 20_000
_THREADS = ThreadpoolController()


class DRACI(BaseEstimator):
    """Prediction intervals for doubly robust pseudo-outcomes along a time series.

    Args:
        alpha: Share of pseudo-outcomes that the intervals should miss.
        gamma: Learning rate of the ACI level.
        n_blocks: Number of contiguous cross-fitting blocks.
        guard: Rows left out of training on each side of a block; None means one block.
        score: "vs" divides each score by the local noise; "absolute" does not.
        preset: "default" (stacked learners, lagged residuals, a volatility forecast), "paper"
            (XGBoost and a forest) or "linear".
        outcome_model: Any regressor or classifier, fitted once per arm.
        propensity_model: Any classifier or regressor.
        cate_model: Any regressor, fitted to pseudo-outcomes, or an EconML estimator.
        past_only: Train each block on earlier rows alone. Leading blocks get no intervals.
        clip: Propensities are kept inside [clip, 1 - clip]; the result counts those moved.
        warmup: Scores collected before the first interval.
        random_state: Seed for every learner that has none of its own.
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
        """Cross-fit, form pseudo-outcomes and calibrate. Rows must be in time order."""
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
