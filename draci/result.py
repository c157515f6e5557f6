"""Intervals along a series, with their summary, frame and figure."""

import warnings
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
import pandas as pd

from draci._arrays import Array
from draci.average import AverageEffect, average_effect, doubt, effects_by_group
from draci.quantiles import UPDATES, quantiles_and_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_score(score: str) -> None:
    if score not in ("vs", "absolute"):
        raise ValueError(f'score is {score!r}; choose "vs" or "absolute".')


@dataclass(frozen=True, eq=False, repr=False)
class DRACIResult:
    """Prediction intervals along a series. Each array is read-only and has one value a row.

    Attributes
    ----------
    cate : ndarray
        The estimated conditional average treatment effect, on which the interval is centred.
    pseudo_outcome : ndarray
        The doubly robust measure of the row's effect, which the interval predicts.
    lower, upper : ndarray
        The interval, in the units of Y. Both are NaN during warm-up. The whole line is
        (-inf, inf), and the empty set is (inf, -inf).
    sigma : ndarray
        The estimated standard deviation of the pseudo-outcome around the CATE.
    scores : ndarray
        The distance from the pseudo-outcome to the CATE, divided by `sigma` under the "vs" score.
    quantile : ndarray
        The largest score that the row's interval covers.
    alpha_path : ndarray
        The level that was in force at the row. It is NaN under PID, which has none.
    propensity : ndarray
        The estimated probability of treatment, after clipping.
    clipped : ndarray of bool
        Whether clipping moved the propensity.
    mu0, mu1 : ndarray
        The predicted outcome, untreated and treated. Both include `lag_term`.
    lag_term : ndarray
        The part of the outcome that was forecast from earlier residuals.
    index : pandas.Index
        The rows' labels.
    alpha, gamma : float
        The target share of misses, and the learning rate.
    warmup : int
        The number of scores that were collected before the first interval.
    method : str
        The method's name, such as "VS-DR-ACI".
    update : str
        The rule that adapted the width.
    treatment : ndarray or None
        W, where the rows are one series whose pseudo-outcomes measure its effect.

    Examples
    --------
    >>> import draci
    >>> sample = draci.processes.simulate("ar", 500, rho=0.3)
    >>> result = draci.DRACI(preset="linear").fit_predict(sample.X, sample.W, sample.Y)
    >>> result.method, bool(result.lower[-1] < result.cate[-1] < result.upper[-1])
    ('VS-DR-ACI', True)
    """

    cate: Array
    pseudo_outcome: Array
    lower: Array
    upper: Array
    sigma: Array
    scores: Array
    quantile: Array
    alpha_path: Array
    propensity: Array
    clipped: Array
    mu0: Array
    mu1: Array
    lag_term: Array
    index: pd.Index
    alpha: float
    gamma: float
    warmup: int
    method: str
    update: str = "aci"
    treatment: Array | None = None

    def __post_init__(self) -> None:
        for values in self._columns().values():
            values.flags.writeable = False

    @classmethod
    def calibrate(cls, *, score: str, **parts: Any) -> Self:
        """Build a result by running ACI over the rows that have a pseudo-outcome.

        Parameters
        ----------
        score : {"vs", "absolute"}
            Whether each score is divided by `sigma` ("vs") or not.
        **parts
            The attributes that ACI does not compute: `cate`, `pseudo_outcome`, `sigma`, `propensity`,
            `clipped`, `mu0`, `mu1`, `index`, `alpha`, `gamma`, `warmup` and, optionally, `lag_term`,
            `update` and `treatment`.

        Returns
        -------
        DRACIResult
            The parts, with their scores, quantiles and intervals.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from draci import DRACIResult
        >>> zero, half = np.zeros(4), np.full(4, 0.5)
        >>> DRACIResult.calibrate(
        ...     score="absolute", cate=zero, pseudo_outcome=np.array([3.0, -1, 2, 5]), sigma=half, propensity=half,
        ...     clipped=zero > 0, mu0=zero, mu1=zero, index=pd.RangeIndex(4), alpha=0.5, gamma=0, warmup=1,
        ... ).upper
        array([nan,  3.,  3.,  2.])
        """
        check_score(score)
        cate = parts["cate"]
        parts.setdefault("lag_term", np.zeros(len(cate)))
        update = parts.setdefault("update", "aci")
        scale = parts["sigma"] if score == "vs" else 1.0
        scores = np.abs(parts["pseudo_outcome"] - cate) / scale
        scored = ~np.isnan(scores)
        if scored.sum() <= parts["warmup"]:
            raise ValueError(
                f"Only {scored.sum()} observations have a score, and warm-up takes {parts['warmup']}. "
                "Use a longer series or lower warmup."
            )
        quantile, alpha_path = np.full((2, len(scores)), np.nan)
        quantile[scored], alpha_path[scored] = quantiles_and_levels(
            scores[scored], parts["alpha"], parts["gamma"], parts["warmup"], update
        )
        return cls(
            lower=cate - quantile * scale,
            upper=cate + quantile * scale,
            scores=scores,
            quantile=quantile,
            alpha_path=alpha_path,
            method=("VS-DR-" if score == "vs" else "DR-") + UPDATES[update],
            **parts,
        )

    def recalibrate(
        self, *, score: str, alpha: float | None = None, gamma: float | None = None, update: str | None = None
    ) -> Self:
        """Calibrate again under another score, level, learning rate or rule, without refitting any model.

        Parameters
        ----------
        score : {"vs", "absolute"}
            Whether each score is divided by the local noise ("vs") or not.
        alpha : float, optional
            The share of pseudo-outcomes to miss. By default it is this result's.
        gamma : float, optional
            The learning rate. By default it is this result's.
        update : {"aci", "dtaci", "pid"}, optional
            The rule that adapts the width. By default it is this result's.

        Returns
        -------
        DRACIResult
            A new result with the same CATEs and pseudo-outcomes.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> round(result.recalibrate(score="vs", alpha=0.2).metrics()["coverage"], 1)
        0.8
        """
        derived = {"lower", "upper", "scores", "quantile", "alpha_path", "method"}
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in derived}
        parts["alpha"] = self.alpha if alpha is None else alpha
        parts["gamma"] = self.gamma if gamma is None else gamma
        parts["update"] = self.update if update is None else update
        return self.calibrate(score=score, **parts)

    @overload
    def ate(self, level: float = ..., *, by: None = ...) -> AverageEffect: ...
    @overload
    def ate(self, level: float = ..., *, by: pd.Series | Array | list[Any]) -> pd.DataFrame: ...
    def ate(self, level: float = 0.95, *, by: Any = None) -> AverageEffect | pd.DataFrame:
        """Estimate the average treatment effect, with a standard error that allows for serial correlation.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        by : array-like of shape (n_rows,), optional
            A group for each row. It must not depend on the row's treatment or outcome.

        Returns
        -------
        AverageEffect or pandas.DataFrame
            The mean pseudo-outcome with its interval, or a row of the same for each group.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> effect = baselines.oracle(sample).ate()
        >>> bool(effect.ci_low < sample.cate.mean() < effect.ci_high)
        True
        """
        if self.treatment is None:
            raise ValueError("This result is not that of one treated series. Use DRACI.fit_predict to get one.")
        if said := doubt(self.treatment, self.propensity):
            warnings.warn(said, stacklevel=2)
        if by is None:
            return average_effect(self.pseudo_outcome, self.treatment, level)
        return effects_by_group(self.pseudo_outcome, self.treatment, level, by, self.index)

    def _average_lines(self) -> list[str]:
        if self.treatment is None:
            return []
        try:
            effect = average_effect(self.pseudo_outcome, self.treatment, 0.95)
        except ValueError as refusal:
            return [f"No average effect. {refusal}"]
        lines = [
            f"Average effect: {effect.estimate:.4g} (95% confidence interval {effect.ci_low:.4g} to "
            f"{effect.ci_high:.4g}; HAC standard error {effect.std_error:.3g})"
        ]
        if said := doubt(self.treatment, self.propensity):
            lines.append(f"  {said}")
        return lines

    def _with_half_width(self, half_width: Array, method: str) -> Self:
        """The same pseudo-outcomes under a rule that is not adaptive."""
        return replace(
            self,
            lower=self.cate - half_width,
            upper=self.cate + half_width,
            scores=np.abs(self.pseudo_outcome - self.cate),
            quantile=half_width,
            alpha_path=np.where(np.isnan(half_width), np.nan, self.alpha),
            method=method,
        )

    @property
    def covered(self) -> Array:
        """Whether each interval holds its pseudo-outcome.

        Returns
        -------
        ndarray of shape (n_rows,)
            1 where it does, 0 where it does not, and NaN where there is no interval.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> result.covered[18:22]
        array([nan, nan,  1.,  1.])
        """
        return np.where(np.isnan(self.quantile), np.nan, self.scores <= self.quantile)

    @property
    def width(self) -> Array:
        """The width of each interval, in the units of Y.

        Returns
        -------
        ndarray of shape (n_rows,)
            `upper` less `lower`. It is 0 for the empty set, and NaN where there is no interval.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> bool(result.width[-1] == result.upper[-1] - result.lower[-1])
        True
        """
        return np.maximum(self.upper - self.lower, 0)

    def metrics(self) -> dict[str, float]:
        """Measure the intervals' coverage and width.

        Returns
        -------
        dict of str to float
            The count of `intervals`, their `coverage`, `median_width` and `mean_width`, and the shares
            `infinite_share`, `empty_share` and `clipped_share`. The mean width leaves out infinite
            intervals, and the median does not.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> result.metrics()["intervals"]
        480
        """
        width = self.width[~np.isnan(self.quantile)]
        bounded = width[np.isfinite(width)]
        return {
            "intervals": len(width),
            "coverage": float(np.nanmean(self.covered)),
            "median_width": float(np.median(width)),
            "mean_width": float(bounded.mean()) if len(bounded) else np.inf,
            "infinite_share": float(np.isinf(width).mean()),
            "empty_share": float(np.isneginf(self.quantile).sum() / len(width)),
            "clipped_share": float(self.clipped[~np.isnan(self.propensity)].mean()),
        }

    def summary(self) -> str:
        """Describe the average effect and the intervals for a reader.

        Returns
        -------
        str
            The average effect, and then the figures of `metrics`, one a line.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> print(result.summary().splitlines()[1])
        DR-ACI: 90% prediction intervals for the pseudo-outcome
        """
        found = self.metrics()
        return "\n".join(
            [
                *self._average_lines(),
                f"{self.method}: {1 - self.alpha:.0%} prediction intervals for the pseudo-outcome",
                f"  rows with an interval  {found['intervals']:,} of {len(self.cate):,}",
                f"  coverage               {found['coverage']:.1%}",
                f"  median width           {found['median_width']:.4g}",
                f"  mean finite width      {found['mean_width']:.4g}",
                f"  infinite, empty        {found['infinite_share']:.1%}, {found['empty_share']:.1%}",
                f"  propensities clipped   {found['clipped_share']:.1%}",
            ]
        )

    def to_frame(self) -> pd.DataFrame:
        """Gather the arrays in one table.

        Returns
        -------
        pandas.DataFrame
            A column for each array but `treatment`, and one for `covered`, under the input's index.

        Examples
        --------
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> list(result.to_frame().columns[:4])
        ['cate', 'pseudo_outcome', 'lower', 'upper']
        """
        columns = {name: values for name, values in self._columns().items() if name != "treatment"}
        return pd.DataFrame({**columns, "covered": self.covered}, index=self.index)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the intervals, the CATE and the pseudo-outcomes that were missed.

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
        >>> from draci import baselines, processes
        >>> sample = processes.simulate("ar", 500, rho=0.3)
        >>> result = baselines.oracle(sample)
        >>> from matplotlib.figure import Figure
        >>> result.plot(Figure().add_subplot()).get_title()
        'DR-ACI'
        """
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(figsize=(8, 3.5), layout="constrained")[1]
        numeric = pd.api.types.is_numeric_dtype(self.index) or isinstance(self.index, pd.DatetimeIndex)
        time = np.asarray(self.index) if numeric else np.arange(len(self.cate))
        missed = self.covered == 0
        label = f"{1 - self.alpha:.0%} interval"
        ax.fill_between(time, self.lower, self.upper, color="#56B4E9", alpha=0.5, lw=0, label=label)
        ax.plot(time, self.cate, color="#0072B2", lw=0.6, label="CATE")
        ax.plot(time[missed], self.pseudo_outcome[missed], ".", color="#D55E00", ms=3, label="missed")
        ax.set(xlabel=self.index.name or "time", ylabel="pseudo-outcome", title=self.method)
        ax.legend(frameon=False, ncols=3)
        return ax

    def _columns(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        average = "".join(f"<p>{line}</p>" for line in self._average_lines())
        return average + pd.DataFrame([self.metrics()], index=[self.method]).to_html()
