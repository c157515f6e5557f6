"""The learners of each preset, and the stack that picks among them by blocked validation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from draci._arrays import Array
from draci._frames import Column, decoded
from draci._smooth import SmoothRidge
from draci.splitting import BlockSplit

VALIDATION_BLOCKS = 2  # the fewest possible, since each one refits every candidate
SMALLEST_WEIGHT = 0.15  # a learner with less changes the blend too little to pay for its refit


@dataclass(frozen=True)
class Learners:
    """`outcome` takes [X, W]. Without `cate`, the CATE is mu1 - mu0."""

    outcome: Any
    propensity: Any
    cate: Any
    use_past: bool


def choose_learners(
    preset: str, seed: int, outcome: Any, propensity: Any, cate: Any, columns: list[Column]
) -> Learners:
    """Fill what the user did not give from the preset. `columns` are those of X, if it was a frame."""

    def prepared(model: Any) -> Any:
        model = _seeded(model, seed)
        return OnFrames(model, columns) if columns and not hasattr(model, "effect") else model  # EconML wants numbers

    presets = {"default": _default, "paper": _paper, "linear": _linear}
    if preset not in presets:
        raise ValueError(f"preset is {preset!r}; choose one of {', '.join(presets)}.")
    base = presets[preset](seed)
    return Learners(
        base.outcome if outcome is None else BlockedStack([PerArm(prepared(outcome))]),
        base.propensity if propensity is None else prepared(propensity),
        base.cate if cate is None else prepared(cate),
        base.use_past,
    )


def _seeded(model: Any, seed: int) -> Any:
    """A copy whose unset random states are fixed, so that a refit gives the same model."""
    model = clone(model, safe=False)
    if hasattr(model, "get_params"):
        settings = model.get_params().items()
        model.set_params(**{k: seed for k, v in settings if k.endswith("random_state") and v is None})
    elif getattr(model, "random_state", 0) is None:
        model.random_state = seed
    return model


def _default(seed: int) -> Learners:
    trees = {"max_bins": 48, "early_stopping": False, "random_state": seed}
    outcome = HistGradientBoostingRegressor(max_iter=30, max_depth=3, learning_rate=0.25, **trees)
    steps = HistGradientBoostingClassifier(max_iter=12, max_depth=2, learning_rate=0.25, min_samples_leaf=40, **trees)
    curved = make_pipeline(StandardScaler(), FunctionTransformer(_with_squares), LogisticRegression(C=0.1))
    return Learners(BlockedStack([SmoothRidge(), outcome]), BlockedStack([curved, steps]), None, True)


def _with_squares(z: Array) -> Array:
    return np.hstack([z, np.minimum(z**2, 16) / 3])


def _paper(seed: int) -> Learners:
    try:
        from xgboost import XGBClassifier, XGBRegressor, XGBRFRegressor
    except ImportError:
        raise ImportError('The paper preset needs XGBoost. In the melo folder, run: pip install ".[paper]"') from None
    shared = {"n_estimators": 100, "subsample": 0.8, "max_bin": 64, "n_jobs": 1, "random_state": seed}
    boosted = {"max_depth": 4, "learning_rate": 0.1, **shared}
    forest = XGBRFRegressor(max_depth=6, min_child_weight=10, **shared)
    return Learners(PerArm(XGBRegressor(**boosted)), XGBClassifier(**boosted), forest, False)


def _linear(_seed: int) -> Learners:
    logit = make_pipeline(StandardScaler(), LogisticRegression())
    return Learners(PerArm(LinearRegression()), logit, None, False)


def expected_value(model: Any, x: Array) -> Array:
    """E[y | x] from a regressor, or from a classifier of a 0/1 target."""
    if hasattr(model, "predict_proba"):
        return np.asarray(model.predict_proba(x), dtype=float) @ np.asarray(model.classes_, float)
    if hasattr(model, "decision_function"):
        raise ValueError(f"{type(model).__name__} gives no probabilities. Wrap it in CalibratedClassifierCV.")
    return np.asarray(model.predict(x), dtype=float).ravel()


class OnFrames(BaseEstimator):
    """Give a learner the user's frame. One that cannot take it gets the matrix, with dummies for text."""

    def __init__(self, model: Any, columns: list[Column]) -> None:
        self.model = model
        self.columns = columns

    def fit(self, x: Array, y: Array) -> Self:
        try:
            self.fitted_, self.takes_frames_ = clone(self.model, safe=False).fit(decoded(self.columns, x), y), True
        except Exception as on_frame:  # a learner may object to a frame in any way
            parts = self.model.get_params().values() if hasattr(self.model, "get_params") else ()
            if x.shape[1] != len(self.columns) and any(isinstance(part, ColumnTransformer) for part in parts):
                raise  # among dummies, a position would pick another column
            try:
                self.fitted_, self.takes_frames_ = clone(self.model, safe=False).fit(x, y), False
            except Exception:
                raise on_frame from None
        return self

    def predict(self, x: Array) -> Array:
        return expected_value(self.fitted_, decoded(self.columns, x) if self.takes_frames_ else x)


class PerArm(BaseEstimator):
    """Fit one copy of a learner to each arm; the last column is the treatment."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, XW: Array, y: Array) -> Self:
        self.arms_ = []
        for arm in (0, 1):
            rows = XW[:, -1] == arm
            if rows.sum() < 2:  # only a validation block can lack an arm
                rows = np.ones(len(y), bool)
            self.arms_.append(clone(self.model, safe=False).fit(XW[rows, :-1], y[rows]))
        return self

    def predict(self, XW: Array) -> Array:
        result = np.empty(len(XW))
        for arm, model in enumerate(self.arms_):
            rows = XW[:, -1] == arm
            if rows.any():
                result[rows] = expected_value(model, XW[rows, :-1])
        return result


class BlockedStack(BaseEstimator):
    """Average learners with the weights that do best on held-out blocks."""

    def __init__(self, members: list[Any]) -> None:
        self.members = members

    def fit(self, x: Array, y: Array) -> Self:
        held_out = np.empty((len(y), len(self.members)))
        for train, test in BlockSplit(VALIDATION_BLOCKS, guard=0).split(x):
            for column, member in enumerate(self.members):
                if np.ptp(y[train]) == 0:
                    held_out[test, column] = y[train][0]
                else:
                    held_out[test, column] = expected_value(clone(member).fit(x[train], y[train]), x[test])
        weights = _simplex_weights(held_out - y[:, None])
        self.held_out_ = held_out @ weights
        self.fitted_ = [
            (weight, clone(member).fit(x, y)) for weight, member in zip(weights, self.members, strict=True) if weight
        ]
        return self

    def predict(self, x: Array) -> Array:
        return np.sum([weight * expected_value(model, x) for weight, model in self.fitted_], axis=0)


def _simplex_weights(errors: Array) -> Array:
    scaled = errors / (np.linalg.norm(errors) or 1)
    target = np.append(np.zeros(len(errors)), 1)
    weights = nnls(np.vstack([scaled, np.ones(errors.shape[1])]), target)[0]
    weights[weights < SMALLEST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()
