"""Cohort-aligned DR-ACI: a causal forest's CATEs for the units of a staggered rollout."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from draci._arrays import Array, matrix, treatment, vector
from draci._nuisance import FEWEST_PER_ARM
from draci.estimator import few_threads
from draci.quantiles import WARMUP, check_levels
from draci.result import DRACIResult
from draci.scores import clip_propensity, noise_scale, pseudo_outcome

FEWEST_UNITS = 40
LITTLE_BAG = 4  # EconML grows trees in bags of this many


@dataclass(frozen=True, eq=False)
class CohortResult:
    """Two intervals for each unit, which must not be mixed up.

    `units` has the cross-fitted `cate` with the forest's confidence interval for it (`ci_low`,
    `ci_high`), and DR-ACI's prediction interval for the unit's last pseudo-outcome (`pi_low`,
    `pi_high`). Over any set of units, sum(`moment`) / sum(`weight`) estimates their effect.
    `rows` has every unit and block, in the order of calibration.
    """

    units: pd.DataFrame
    rows: DRACIResult

    def to_frame(self) -> pd.DataFrame:
        return self.units.copy()

    def summary(self) -> str:
        width = (self.units.ci_high - self.units.ci_low).median()
        return f"{self.rows.summary()}\n  forest's median width  {width:.4g} (for the CATE)"

    def plot(self, ax: Any = None) -> Any:
        return self.rows.plot(ax)

    def __repr__(self) -> str:
        return self.summary()


class CohortDRACI(BaseEstimator):
    """DR-ACI around EconML's CausalForestDML, cross-fitted by unit."""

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
        """Fit on one row per unit and block. X is fixed within a unit; blocks sort in time order."""
        check_levels(self.alpha, self.gamma, WARMUP)
        x = matrix(X, "X")
        z = x if propensity_X is None else matrix(propensity_X, "propensity_X")
        keys = pd.MultiIndex.from_arrays([np.asarray(block), np.asarray(unit)], names=["block", "unit"])
        if len(keys) != len(x) or len(z) != len(x) or keys.has_duplicates:
            raise ValueError("X, propensity_X, unit and block must hold one row per unit and block.")
        rng = np.random.default_rng(self.random_state)
        # Sort, then shuffle within blocks: input order must not matter, and names may be the treatment.
        order = keys.argsort()
        blocks = pd.factorize(keys[order].get_level_values("block"))[0]
        order = order[np.lexsort((rng.random(len(x)), blocks))]
        w, y = treatment(W, len(x))[order], vector(Y, "Y", len(x))[order]
        x, z, keys = x[order], z[order], keys[order]
        units, names = pd.factorize(keys.get_level_values("unit"), sort=True)
        _check_sizes(len(names), blocks, w)
        fold = _stratified_folds(np.bincount(units, w), self.n_folds, rng)

        with few_threads(len(y) // 10):
            propensity, mu0, mu1, spread = self._nuisances(x, z, blocks, w, y, fold[units])
        propensity, clipped = clip_propensity(propensity, self.clip)
        w_residual, y_residual = w - propensity, y - propensity * mu1 - (1 - propensity) * mu0
        precision = (spread.mean() / spread) ** 2
        moment = np.bincount(units, precision * w_residual * y_residual)
        weight = np.bincount(units, precision * w_residual**2)
        last_row = np.zeros(len(names), int)
        np.maximum.at(last_row, units, np.arange(len(units)))
        table = self._forest(x[last_row], moment, weight, fold).set_axis(names.rename("unit"))

        rows = DRACIResult.calibrate(
            cate=table.cate.to_numpy()[units],
            pseudo_outcome=pseudo_outcome(w, y, propensity, mu0, mu1),
            sigma=noise_scale(propensity, spread, spread),
            propensity=propensity,
            clipped=clipped,
            mu0=mu0,
            mu1=mu1,
            index=keys,
            alpha=self.alpha,
            gamma=self.gamma,
            score=self.score,
            warmup=WARMUP,
        )
        extra = {"moment": moment, "weight": weight, "fold": fold}
        return CohortResult(table.assign(pi_low=rows.lower[last_row], pi_high=rows.upper[last_row], **extra), rows)

    def _nuisances(self, x: Array, z: Array, blocks: Array, w: Array, y: Array, fold: Array) -> Array:
        """Each row's propensity, mu0, mu1 and outcome spread, learnt without its unit."""
        found = np.empty((4, len(y)))
        for held_out in range(self.n_folds):
            train, test = fold != held_out, fold == held_out
            logit_x = np.hstack([StandardScaler().fit(z[train]).transform(z), 10 * np.eye(blocks.max() + 1)[blocks]])
            logit = LogisticRegression(max_iter=500).fit(logit_x[train], w[train])
            # Block means take out common shocks exactly, which small trees would only approximate.
            level = _block_means(y, blocks, train & (w == 0))
            features, arms = np.column_stack([x, z, blocks]), []
            for arm in (0, 1):
                rows = train & (w == arm)
                trees = HistGradientBoostingRegressor(
                    max_iter=40, max_depth=3, min_samples_leaf=100, early_stopping=False, random_state=0
                )
                arms.append(level + y.std() * trees.fit(features[rows], (y - level)[rows] / y.std()).predict(features))
            variance = _block_means((y - np.where(w, arms[1], arms[0])) ** 2, blocks, train)
            spread = np.sqrt(np.maximum(variance, 1e-12 * y.var()))
            found[:, test] = np.array([logit.predict_proba(logit_x)[:, 1], *arms, spread])[:, test]
        return found

    def _forest(self, x: Array, moment: Array, weight: Array, fold: Array) -> pd.DataFrame:
        """Fit the forest to one row per unit, and predict each unit from forests that never saw it.

        EconML's honest splits and little bags treat rows as independent. A unit's rows are
        therefore folded into one pair (dose, response) with the same residual-on-residual moment.
        """
        from econml.dml import CausalForestDML

        dose = np.sqrt(weight)
        # The trees' thresholds are absolute, so they get everything in units of its own spread.
        spread = (moment / dose).std() or 1.0
        x, response = StandardScaler().fit_transform(x), moment / dose / spread
        zero = DummyRegressor(strategy="constant", constant=0)
        found = np.empty((len(x), 4))

        def fit_fold(held_out: int) -> None:
            train, test = fold != held_out, fold == held_out
            forest = CausalForestDML(
                model_y=zero,
                model_t=zero,
                cv=1,
                n_estimators=-(-self.n_trees // LITTLE_BAG) * LITTLE_BAG,
                fit_intercept=False,
                n_jobs=1,
                random_state=self.random_state + held_out,
            )
            forest.fit(response[train], dose[train], X=x[train])
            effect = forest.const_marginal_effect_inference(x[test])
            parts = (effect.point_estimate, effect.stderr, *effect.conf_int(alpha=self.alpha))
            found[test] = np.column_stack([np.ravel(part) for part in parts])

        # Folds run side by side, not trees: EconML sums trees in whatever order their threads finish.
        Parallel(self.n_jobs, require="sharedmem")(delayed(fit_fold)(held_out) for held_out in range(self.n_folds))
        return pd.DataFrame(spread * found, columns=["cate", "std_error", "ci_low", "ci_high"])


def _check_sizes(units: int, blocks: Array, w: Array) -> None:
    if units < FEWEST_UNITS:
        raise ValueError(f"A causal forest needs at least {FEWEST_UNITS} units; there are {units}.")
    treated = np.bincount(blocks, w)
    smallest = np.minimum(treated, np.bincount(blocks) - treated)
    if smallest.min() < FEWEST_PER_ARM:
        raise ValueError(
            f"Block {smallest.argmin() + 1} has {smallest.min():.0f} units in one arm; each arm needs "
            f"{FEWEST_PER_ARM}. Leave that block out."
        )


def _stratified_folds(strata: Array, count: int, rng: np.random.Generator) -> Array:
    """Deal units to folds cohort by cohort, so that every fold holds both arms."""
    fold = np.empty(len(strata), int)
    fold[np.lexsort((rng.random(len(strata)), strata))] = np.arange(len(strata)) % count
    return fold


def _block_means(values: Array, blocks: Array, rows: Array) -> Array:
    counts = np.bincount(blocks, rows)
    return (np.bincount(blocks, values * rows) / np.maximum(counts, 1))[blocks]
