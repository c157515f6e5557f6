"""Intervals along a series, with their summary, frame and figure."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from draci._arrays import Array
from draci.quantiles import quantiles_and_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_score(score: str) -> None:
    if score not in ("vs", "absolute"):
        raise ValueError(f'score is {score!r}; choose "vs" or "absolute".')


@dataclass(frozen=True, eq=False, repr=False)
class DRACIResult:
    """One value a row, in the units of Y.

    `lower` and `upper` bound the pseudo-outcome, not the CATE. They are NaN during warm-up,
    (-inf, inf) for the whole line, and (inf, -inf) for the empty set. `mu0` and `mu1` include
    `lag_term`, the part of Y that was forecast from earlier residuals.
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

    def __post_init__(self) -> None:
        for values in self._columns().values():
            values.flags.writeable = False

    @classmethod
    def calibrate(cls, *, score: str, **parts: Any) -> Self:
        """Run ACI over the rows that have a pseudo-outcome."""
        check_score(score)
        cate = parts["cate"]
        parts.setdefault("lag_term", np.zeros(len(cate)))
        scale = parts["sigma"] if score == "vs" else 1.0
        scores = np.abs(parts["pseudo_outcome"] - cate) / scale
        scored = ~np.isnan(scores)
        if scored.sum() <= parts["warmup"]:
            raise ValueError(
                f"Only {scored.sum()} rows have a score, and warm-up takes {parts['warmup']}. "
                "Use a longer series or lower warmup."
            )
        quantile, alpha_path = np.full((2, len(scores)), np.nan)
        quantile[scored], alpha_path[scored] = quantiles_and_levels(
            scores[scored], parts["alpha"], parts["gamma"], parts["warmup"]
        )
        return cls(
            lower=cate - quantile * scale,
            upper=cate + quantile * scale,
            scores=scores,
            quantile=quantile,
            alpha_path=alpha_path,
            method="VS-DR-ACI" if score == "vs" else "DR-ACI",
            **parts,
        )

    def recalibrate(self, *, score: str, alpha: float | None = None, gamma: float | None = None) -> Self:
        """The same fitted models under another score, level or learning rate."""
        derived = {"lower", "upper", "scores", "quantile", "alpha_path", "method"}
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in derived}
        parts["alpha"] = self.alpha if alpha is None else alpha
        parts["gamma"] = self.gamma if gamma is None else gamma
        return self.calibrate(score=score, **parts)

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
        """1 where the interval holds the pseudo-outcome, 0 where not, NaN where there is none."""
        return np.where(np.isnan(self.quantile), np.nan, self.scores <= self.quantile)

    @property
    def width(self) -> Array:
        return np.maximum(self.upper - self.lower, 0)

    def metrics(self) -> dict[str, float]:
        """Coverage and widths. The mean width leaves out infinite intervals; the median does not."""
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
        found = self.metrics()
        return "\n".join(
            [
                f"{self.method}: {1 - self.alpha:.0%} prediction intervals for the pseudo-outcome",
                f"  rows with an interval  {found['intervals']:,} of {len(self.cate):,}",
                f"  coverage               {found['coverage']:.1%}",
                f"  median width           {found['median_width']:.4g}",
                f"  mean finite width      {found['mean_width']:.4g}",
                f"  infinite, empty        {found['infinite_share']:.1%}, {found['empty_share']:.1%}",
                f"  propensities clipped   {found['clipped_share']:.1%}",
                f"  mean CATE              {np.nanmean(self.cate):.4g}",
            ]
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({**self._columns(), "covered": self.covered}, index=self.index)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the intervals, the CATE and the pseudo-outcomes that were missed."""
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
        return pd.DataFrame([self.metrics()], index=[self.method]).to_html()
