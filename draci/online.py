"""DR-ACI one observation at a time."""

import json
import os
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from draci._arrays import Array, finite, series, treatment, vector
from draci._dynamics import MEMORY
from draci._frames import Column, encoded
from draci._nuisance import Forecast
from draci.estimator import DRACI, few_threads
from draci.quantiles import tracker
from draci.scores import pseudo_outcome

FORMAT_VERSION = 2  # version 1 had no rule of update, and only the names of the columns
LEARNERS = ("outcome_model", "propensity_model", "cate_model")


class Interval(NamedTuple):
    """A prediction interval for the next pseudo-outcome.

    Attributes
    ----------
    cate : float
        The estimated effect, on which the interval is centred.
    lower, upper : float
        The bounds, in the units of Y. They are NaN during warm-up, and can be infinite.
    sigma : float
        The estimated standard deviation of the pseudo-outcome around the CATE.
    quantile : float
        The largest score that the interval covers.

    Examples
    --------
    >>> import math
    >>> import draci
    >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
    >>> X, W, Y = sample.X, sample.W, sample.Y
    >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
    >>> interval = stream.predict(X[300])
    >>> math.isclose(interval.upper, interval.cate + interval.quantile * interval.sigma)
    True
    """

    cate: float
    lower: float
    upper: float
    sigma: float
    quantile: float


class OnlineDRACI:
    """DR-ACI for rows that arrive one at a time.

    Call `fit` on a history, and then `predict` and `update` as each row arrives. The history is
    cross-fitted to seed the calibration. New rows are scored by models that were trained on the
    whole history, until `refit` trains them again.

    Parameters
    ----------
    model : DRACI, optional
        The settings and learners, which are copied. By default they are those of ``DRACI()``.

    Examples
    --------
    >>> import draci
    >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
    >>> X, W, Y = sample.X, sample.W, sample.Y
    >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
    >>> stream.predict(X[300]) == stream.update(X[300], W[300], Y[300])
    True
    """

    def __init__(self, model: DRACI | None = None) -> None:
        self.model: DRACI = DRACI() if model is None else clone(model)
        self._rows: list[Array] = []

    def fit(self, X: Any, W: Any, Y: Any) -> Self:
        """Train on a history and seed the calibration with its scores. Any earlier state is dropped.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_covariates)
            Covariates, oldest row first, with no missing values. A frame may hold text.
        W : array-like of shape (n_rows,)
            The treatment, 0 or 1.
        Y : array-like of shape (n_rows,)
            The outcome.

        Returns
        -------
        OnlineDRACI
            This stream.

        Examples
        --------
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> len(stream.scores)
        300
        """
        x, w, y, _, columns = series(X, W, Y)
        scores = self.model.fit_predict(X, W, Y).scores
        self._restore(np.column_stack([x, w, y]), scores[~np.isnan(scores)], len(y), columns)
        return self

    def predict(self, x: Any) -> Interval:
        """Give the interval for a new row, before its treatment and outcome are known.

        Parameters
        ----------
        x : array-like of shape (n_covariates,)
            The row's covariates. If the history was a DataFrame, a pandas row is matched by name.

        Returns
        -------
        Interval
            The prediction interval for the row's pseudo-outcome. The stream does not change.

        Examples
        --------
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> interval = stream.predict(X[300])
        >>> interval.lower < interval.cate < interval.upper
        True
        """
        return self._interval(self._forecast(self._covariates(x)))

    def update(self, x: Any, w: Any, y: Any) -> Interval:
        """Take in a finished row, and adapt the width by whether its interval held.

        Parameters
        ----------
        x : array-like of shape (n_covariates,)
            The row's covariates. If the history was a DataFrame, a pandas row is matched by name.
        w : {0, 1}
            The row's treatment.
        y : float
            The row's outcome.

        Returns
        -------
        Interval
            The interval that the row was given before `w` and `y` were seen.

        Examples
        --------
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> interval = stream.update(X[300], W[300], Y[300])
        >>> len(stream.scores)
        301
        """
        covariates = self._covariates(x)
        arm, outcome = treatment(np.ravel(w), 1), vector(np.ravel(y), "Y", 1)
        forecast = self._forecast(covariates)
        interval = self._interval(forecast)
        psi = pseudo_outcome(arm, outcome, forecast.propensity, forecast.mu0, forecast.mu1)[0]
        self._record(abs(psi - interval.cate) / self._scale(interval.sigma))
        self._rows.append(np.concatenate([covariates, arm, outcome]))
        return interval

    def refit(self) -> Self:
        """Train the models again on every row so far. The calibration carries on.

        Returns
        -------
        OnlineDRACI
            This stream.

        Examples
        --------
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> before = stream.update(X[300], W[300], Y[300])
        >>> stream.refit().predict(X[300]).cate == before.cate
        False
        """
        self._train(len(self._rows))
        return self

    @property
    def scores(self) -> Array:
        """The conformity scores so far.

        Returns
        -------
        ndarray of shape (n_scores,)
            The scores of the history, and then one for each update.

        Examples
        --------
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> stream.scores.shape
        (300,)
        """
        return np.array(self._scores)

    @property
    def quantiles(self) -> Array:
        """The quantile that each score was compared with.

        Returns
        -------
        ndarray of shape (n_scores,)
            The same values as `adaptive_quantiles` gives for `scores`, under the model's settings.

        Examples
        --------
        >>> import numpy as np
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> np.array_equal(stream.quantiles, draci.adaptive_quantiles(stream.scores), equal_nan=True)
        True
        """
        return np.array(self._quantiles)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the stream to one file.

        The file holds data and settings and no pickled models, so later releases can open it.

        Parameters
        ----------
        path : str or path-like
            The file to write, in NumPy's npz format. An existing file is replaced.

        Examples
        --------
        >>> import os
        >>> import tempfile
        >>> from pathlib import Path
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     stream.save(Path(folder, "stream.npz"))
        ...     os.listdir(folder)
        ['stream.npz']
        """
        self._require_fit()
        settings = self.model.get_params(deep=False)
        header = {
            "format_version": FORMAT_VERSION,
            "own_learners": [name for name in LEARNERS if settings.pop(name) is not None],
            "settings": settings,
            "trained_on": self._trained_on,
            "columns": [asdict(column) for column in self._columns],
        }
        text = json.dumps(header, default=lambda number: number.item())
        with tempfile.TemporaryDirectory(dir=Path(path).parent) as scratch:
            partial = Path(scratch) / "state.npz"
            np.savez(partial, header=text, rows=np.array(self._rows), scores=self.scores)
            partial.replace(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **learners: Any) -> Self:
        """Resume a saved stream. Its models are trained again on the saved rows.

        Parameters
        ----------
        path : str or path-like
            A file that `save` wrote.
        **learners : estimator
            Whichever of `outcome_model`, `propensity_model` and `cate_model` the stream was given.

        Returns
        -------
        OnlineDRACI
            A stream that carries on where the saved one stopped.

        Examples
        --------
        >>> import tempfile
        >>> from pathlib import Path
        >>> import draci
        >>> sample = draci.processes.simulate("ar", 301, rho=0.3)
        >>> X, W, Y = sample.X, sample.W, sample.Y
        >>> stream = draci.OnlineDRACI(draci.DRACI(preset="linear")).fit(X[:300], W[:300], Y[:300])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     stream.save(Path(folder, "stream.npz"))
        ...     resumed = draci.OnlineDRACI.load(Path(folder, "stream.npz"))
        >>> resumed.predict(X[300]) == stream.predict(X[300])
        True
        """
        try:
            with Path(path).open("rb") as file, np.load(file) as stored:
                header, rows, scores = json.loads(str(stored["header"])), stored["rows"], stored["scores"]
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError(f"{path} is damaged, or was not written by OnlineDRACI.save.") from None
        if header["format_version"] > FORMAT_VERSION:
            raise ValueError(f"{path} was saved by a newer release. Upgrade melo to open it.")
        if sorted(learners) != sorted(header["own_learners"]):
            wanted = ", ".join(f"{name}=..." for name in header["own_learners"]) or "no learners"
            raise ValueError(f"{path} must be loaded with the learners that it had: pass {wanted}.")
        stream = cls(DRACI(**header["settings"], **learners))
        columns = [Column(each) if isinstance(each, str) else Column(**each) for each in header["columns"] or ()]
        stream._restore(rows, scores, header["trained_on"], columns)
        return stream

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if vars(self).pop("_sorted", None):  # pickled when a stream had only ACI, and only the names of its columns
            columns = [Column(name) for name in state["_columns"] or ()]
            self._restore(np.array(self._rows), self.scores, self._trained_on, columns)

    def _restore(self, rows: Array, scores: Array, trained_on: int, columns: list[Column]) -> None:
        self._rows, self._columns = list(rows), columns
        self._scores: list[float] = []
        self._quantiles: list[float] = []
        self._tracker = tracker(self.model.alpha, self.model.gamma, self.model.warmup, self.model.update)
        for score in scores:
            self._record(float(score))
        self._train(trained_on)

    def _train(self, count: int) -> None:
        self._require_fit()
        rows = np.array(self._rows[:count])
        self._nuisance = self.model._learn(rows[:, :-2], rows[:, -2], rows[:, -1], "The stream", self._columns)
        self._trained_on = count

    def _require_fit(self) -> None:
        if not self._rows:
            raise ValueError("This stream has no history yet. Call fit(X, W, Y) first.")

    def _covariates(self, x: Any) -> Array:
        self._require_fit()
        if self._columns and isinstance(x, pd.Series | pd.DataFrame):
            named = (x.to_frame().T if isinstance(x, pd.Series) else x).rename(columns=str)
            names = [str(column.name) for column in self._columns]
            if missing := [name for name in names if name not in named]:
                raise ValueError(f"x lacks {', '.join(missing)}, which the history had.")
            x = encoded(self._columns, named[names])
        elif any(column.dummies for column in self._columns):
            if np.size(x) != len(self._columns):
                raise ValueError(f"x has {np.size(x)} values; pass one row of {len(self._columns)} covariates.")
            x = encoded(self._columns, pd.DataFrame(np.asarray(x, object).reshape(1, -1)))
        values, expected = finite(x, "x").ravel(), len(self._rows[0]) - 2
        if len(values) != expected:
            raise ValueError(f"x has {len(values)} values; pass one row of {expected} covariates.")
        return values

    def _forecast(self, covariates: Array) -> Forecast:
        # A forecast never reads its own row's W and Y, so zeros can stand in for them.
        rows = np.array([*self._rows[-MEMORY:], np.append(covariates, [0, 0])])
        with few_threads(len(rows)):
            return self._nuisance.forecast(rows[:, :-2], rows[:, -2], rows[:, -1], len(rows) - 1)

    def _interval(self, forecast: Forecast) -> Interval:
        cate, sigma, quantile = float(forecast.cate[0]), float(forecast.sigma[0]), self._tracker.quantile()
        half_width = quantile * self._scale(sigma)
        return Interval(cate, cate - half_width, cate + half_width, sigma, quantile)

    def _scale(self, sigma: float) -> float:
        return sigma if self.model.score == "vs" else 1.0

    def _record(self, score: float) -> None:
        self._scores.append(score)
        self._quantiles.append(self._tracker.quantile())
        self._tracker.record(score)
