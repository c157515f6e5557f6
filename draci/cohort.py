"""Cohort-aligned DR-ACI: a causal forest's CATEs for the units of a staggered rollout."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from draci._arrays import FEWEST_PER_ARM, Array
from draci._cohort_models import cross_fit_forest, cross_fit_nuisances
from draci._cohort_rows import FEWEST_UNITS, CohortRows
from draci.estimator import few_threads
from draci.quantiles import WARMUP, check_levels
from draci.result import DRACIResult
from draci.scores import clip_propensity, noise_scale, pseudo_outcome

__all__ = ["FEWEST_PER_ARM", "FEWEST_UNITS", "CohortDRACI", "CohortResult"]


@dataclass(frozen=True, eq=False)
class CohortResult:
    """Two intervals for each unit of a rollout, which have different targets.

    Attributes
    ----------
    units : pandas.DataFrame
        One row per unit. `cate` is the forest's cross-fitted estimate, and `std_error`, `ci_low` and
        `ci_high` are its standard error and confidence interval. They treat units as independent.
        The interval is centred on `cate` less `bias`, which is the allowance for smoothing. `pi_low` and `pi_high` are
        DR-ACI's prediction interval for the unit's last pseudo-outcome. Over any set of units, the
        sum of `moment` divided by the sum of `weight` estimates their effect. `fold` is the fold
        that held the unit out.
    rows : DRACIResult
        One value per unit and block, in the order of calibration.
    importance : numpy.ndarray or None
        For each column of `X`, its share of the heterogeneity that the trees' first splits find. It is
        None in a result that was stored without it.

    Examples
    --------
    >>> import draci
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> unit, w = np.arange(100), np.arange(100) % 2
    >>> model = draci.CohortDRACI(n_folds=2, n_trees=8)
    >>> result = model.fit_predict(x, w, w + noise, unit=unit, block=np.zeros(100))
    >>> round(result.units.moment.sum() / result.units.weight.sum())
    1
    """

    units: pd.DataFrame
    rows: DRACIResult
    importance: Array | None = None

    def to_frame(self) -> pd.DataFrame:
        """Copy the table of units.

        Returns
        -------
        pandas.DataFrame
            A copy of `units`, indexed by unit.

        Examples
        --------
        >>> import draci
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> unit, w = np.arange(100), np.arange(100) % 2
        >>> model = draci.CohortDRACI(n_folds=2, n_trees=8)
        >>> result = model.fit_predict(x, w, w + noise, unit=unit, block=np.zeros(100))
        >>> list(result.to_frame().columns[:6])
        ['cate', 'std_error', 'ci_low', 'ci_high', 'pi_low', 'pi_high']
        """
        return self.units.copy()

    def summary(self) -> str:
        """Describe both kinds of interval.

        Returns
        -------
        str
            The summary of `rows`, and then the median width of the forest's intervals.

        Examples
        --------
        >>> import draci
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> unit, w = np.arange(100), np.arange(100) % 2
        >>> model = draci.CohortDRACI(n_folds=2, n_trees=8)
        >>> result = model.fit_predict(x, w, w + noise, unit=unit, block=np.zeros(100))
        >>> result.summary().splitlines()[1]
        '  rows with an interval  80 of 100'
        """
        width = (self.units.ci_high - self.units.ci_low).median()
        return f"{self.rows.summary()}\n  forest's median width  {width:.4g} (for the CATE)"

    def plot(self, ax: Any = None) -> Any:
        """Draw DR-ACI's intervals in the order of calibration.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import draci
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> unit, w = np.arange(100), np.arange(100) % 2
        >>> model = draci.CohortDRACI(n_folds=2, n_trees=8)
        >>> result = model.fit_predict(x, w, w + noise, unit=unit, block=np.zeros(100))
        >>> from matplotlib.figure import Figure
        >>> result.plot(Figure().add_subplot()).get_title()
        'VS-DR-ACI'
        """
        return self.rows.plot(ax)

    def __repr__(self) -> str:
        return self.summary()


class CohortDRACI(BaseEstimator):
    """DR-ACI for a staggered rollout, around EconML's CausalForestDML.

    A unit recurs in every block, so models are cross-fitted over units and not over time. The
    propensity is logistic with an intercept for each block, and the outcome models are boosted
    trees. Calibration runs in block order, and in random order within a block. The forest has the
    trees that CausalForestDML would grow, and gives the same answers.

    Parameters
    ----------
    alpha : float, default=0.1
        The share of targets that each kind of interval should miss.
    gamma : float, default=0.005
        The learning rate of the ACI level.
    score : {"vs", "absolute"}, default="vs"
        Whether each score is divided by the local noise ("vs") or not.
    n_folds : int, default=5
        The number of folds of units.
    n_trees : int, default=400
        The number of trees in each fold's forest, rounded up to a multiple of four.
    clip : float, default=0.01
        Propensities are kept between `clip` and 1 - `clip`.
    n_jobs : int, default=-1
        How many folds' forests grow at once; -1 uses every core. Results do not depend on it.
    random_state : int, default=0
        The seed of the folds, the forests and the order within a block.

    Examples
    --------
    >>> import draci
    >>> import numpy as np
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> unit, w = np.arange(100), np.arange(100) % 2
    >>> model = draci.CohortDRACI(n_folds=2, n_trees=8)
    >>> result = model.fit_predict(x, w, w + noise, unit=unit, block=np.zeros(100))
    >>> len(result.units)
    100
    """

    def __init__(
        self,
        alpha: float = 0.1,
        gamma: float = 0.005,
        *,
        score: str = "vs",
        n_folds: int = 5,
        n_trees: int = 400,
        clip: float = 0.01,
        n_jobs: int = -1,
        random_state: int = 0,
    ) -> None:
        self.alpha = alpha
        self.gamma = gamma
        self.score = score
        self.n_folds = n_folds
        self.n_trees = n_trees
        self.clip = clip
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit_predict(self, X: Any, W: Any, Y: Any, *, unit: Any, block: Any, propensity_X: Any = None) -> CohortResult:
        """Estimate each unit's CATE, and calibrate intervals for its pseudo-outcomes.

        Every argument has one row per unit and block. It takes 40 units, and 5 in each arm of every block.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_covariates)
            What the effect may vary with. It is measured before the rollout, so it is the same in all
            of a unit's rows. A column that is constant in a fold's training rows is ignored there.
        W : array-like of shape (n_rows,)
            1 if the unit has adopted by this block, and 0 if not.
        Y : array-like of shape (n_rows,)
            The unit's outcome in this block, usually less its level before the rollout.
        unit : array-like of shape (n_rows,)
            The label of each row's unit.
        block : array-like of shape (n_rows,)
            The label of each row's block. Labels must sort in time order.
        propensity_X : array-like of shape (n_rows, n_propensity_covariates), optional
            What adoption may depend on. By default it is `X`.

        Returns
        -------
        CohortResult
            The forest's interval and DR-ACI's for each unit.

        Examples
        --------
        >>> import draci
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> unit, w = np.arange(100), np.arange(100) % 2
        >>> model = draci.CohortDRACI(n_folds=2, n_trees=8)
        >>> result = model.fit_predict(x, w, w + noise, unit=unit, block=np.zeros(100))
        >>> result.rows.index.names
        FrozenList(['block', 'unit'])
        """
        check_levels(self.alpha, self.gamma, WARMUP)
        rng = np.random.default_rng(self.random_state)
        rows = CohortRows.of(X, W, Y, unit, block, propensity_X, rng)
        fold_of_unit = rows.deal_folds(self.n_folds, rng)
        with few_threads(len(rows.y) // 10):
            propensity, mu0, mu1, spread = cross_fit_nuisances(rows, fold_of_unit[rows.unit], self.n_folds)
        propensity, clipped = clip_propensity(propensity, self.clip)

        w_residual, y_residual = rows.w - propensity, rows.y - propensity * mu1 - (1 - propensity) * mu0
        precision = (spread.mean() / spread) ** 2
        moment = rows.sum_by_unit(precision * w_residual * y_residual)
        weight = rows.sum_by_unit(precision * w_residual**2)
        last_row = rows.last_row_of_unit()
        units, importance = cross_fit_forest(
            rows.x[last_row],
            moment,
            weight,
            fold_of_unit,
            n_trees=self.n_trees,
            alpha=self.alpha,
            n_jobs=self.n_jobs,
            seed=self.random_state,
        )
        units.index = rows.unit_names.rename("unit")

        calibrated = DRACIResult.calibrate(
            cate=units.cate.to_numpy()[rows.unit],
            pseudo_outcome=pseudo_outcome(rows.w, rows.y, propensity, mu0, mu1),
            sigma=noise_scale(propensity, spread, spread),
            propensity=propensity,
            clipped=clipped,
            mu0=mu0,
            mu1=mu1,
            index=rows.keys,
            alpha=self.alpha,
            gamma=self.gamma,
            score=self.score,
            warmup=WARMUP,
        )
        bounds = {"pi_low": calibrated.lower[last_row], "pi_high": calibrated.upper[last_row]}
        bias = units.pop("bias")  # it goes last, so that the other columns keep their places
        units = units.assign(**bounds, moment=moment, weight=weight, fold=fold_of_unit, bias=bias)
        return CohortResult(units, calibrated, importance)
