"""The figure of each kind of result."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses.core.level import level_text
from analyses.core.results.data import Estimation, Figure, rows_of
from analyses.render.bounds import draw_bounds
from analyses.render.figures import BLUE, GREY, MARKERS, ORANGE, PALETTE, SKY, draw_estimates
from analyses.render.layouts import row_name, shown_rows
from analyses.render.looking import draw_differences, draw_timing, draw_trends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEADS_DRAWN = 30  # or as many as there are lags, so that a long history does not squeeze the effects
MOST_POINTS = 400  # more would be under two pixels apart
CROWDED = 60  # points: beyond this, markers of the usual size touch
WORST_FIT_DRAWN = 20**0.5  # times the real RMSPE, the loosest limit in Abadie, Diamond and Hainmueller (2010)
NO_UNTREATED = "no untreated units left"


def draw(result: Estimation, outcome: str, ax: "Axes") -> None:
    _PLOTS[result.display.figure or Figure.ESTIMATES](result, rows_of(shown_rows(result), outcome), ax)
    ax.set_title(result.display.title if outcome == "all" else result.label(outcome))


def _extra(result: Estimation, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    return rows_of(result.extras[name], rows.outcome.iloc[0])


def _estimates(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    rows = rows[rows.estimate.notna()]
    rows = rows[rows.std_error.notna()] if result.display.figure is None and rows.std_error.notna().any() else rows
    draw_estimates(
        ax,
        rows,
        [row_name(result, row) for row in rows.itertuples()],
        f"effect, with {level_text(result.level)} interval",
    )


def _sorted(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    ax.axvline(rows.estimate.iloc[0], color=ORANGE, lw=0.8, ls="--")
    _estimates(result, rows.sort_values("estimate", ascending=False), ax)


def _groups(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    _estimates(result, rows[rows.kind == "group"], ax)


def nearest_steps(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.event_time >= -max(LEADS_DRAWN, rows.event_time.max())].head(MOST_POINTS)


def _path(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    """Effects by event time. Those at which no unit is still untreated are hollow."""
    from matplotlib.ticker import MaxNLocator

    rows = nearest_steps(rows)
    clean = rows.clean.astype(bool) if "clean" in rows else pd.Series(True, rows.index)
    ax.axhline(0, color=GREY, lw=0.7)
    ax.axvline(-0.5, color=GREY, lw=0.7, ls=":")
    kinds = (
        (rows.event_time < 0, GREY, GREY, "before"),
        ((rows.event_time >= 0) & clean, BLUE, BLUE, "after" if clean.all() else "after, while untreated units remain"),
        ((rows.event_time >= 0) & ~clean, ORANGE, "white", f"after, with {NO_UNTREATED}"),
    )
    crowded = len(rows) > CROWDED
    for chosen, colour, face, label in kinds:
        if len(part := rows[chosen]):
            ax.vlines(part.event_time, part.ci_low, part.ci_high, color=colour, lw=1, alpha=0.3 if crowded else 1)
            ax.plot(part.event_time, part.estimate, "o", color=colour, mfc=face, ms=2 if crowded else 3.5, label=label)
    if result.display.reference is not None:
        ax.plot(result.display.reference, 0, "x", color=GREY)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    ax.set(xlabel=result.display.axis, ylabel=f"effect, {level_text(result.level)} interval")
    ax.legend()


def _draws(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    draws = _extra(result, "draws", rows).estimate
    ax.hist(draws, bins=min(40, max(len(draws) // 4, 5)), histtype="stepfilled", color=SKY, label=result.display.axis)
    ax.axvline(rows.estimate.iloc[0], color=ORANGE, label="actual estimate")
    ax.set(xlabel="effect", ylabel="count")
    ax.locator_params(axis="x", nbins=5)
    ax.legend()


def _comparisons(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    pairs = _extra(result, "comparisons", rows)
    ax.axhline(rows.estimate.iloc[0], color=GREY, ls="--", lw=0.8, label="TWFE")
    for (kind, name), colour, marker in zip(result.display.names.items(), PALETTE, MARKERS, strict=False):
        if len(part := pairs[pairs.kind == kind]):
            ax.plot(part.weight, part.estimate, marker, color=colour, alpha=0.8, label=name.lower())
    ax.set(xlabel="weight", ylabel="two-by-two estimate")
    ax.legend()


def _unit_effects(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    """The second column of the table of units. The most extreme values are gathered in the end bars."""
    effects = _extra(result, "units", rows).iloc[:, 1].dropna()
    ax.hist(effects.clip(*np.quantile(effects, [0.005, 0.995])), bins=40, histtype="stepfilled", color=SKY)
    ax.axvline(0, color=GREY, lw=0.7)
    ax.axvline(effects.mean(), color=ORANGE, label="mean")
    ax.set(xlabel=result.display.axis, ylabel="count")
    ax.locator_params(axis="x", nbins=6)
    ax.legend()


def _trajectory(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    path = _extra(result, "trajectory", rows)
    first = path.cohort.iloc[0]
    path, name = path[path.cohort == first], result.display.names.get(f"cohort_{first}", f"cohort {first}")
    ax.axvline(-0.5, color=GREY, lw=0.7, ls=":")
    ax.plot(path.event_time, path.treated, color=BLUE, label=name)
    ax.plot(path.event_time, path.synthetic, color=ORANGE, ls="--", label="its synthetic control")
    ylabel = "mean outcome, net of covariates" if result.settings.get("covariates") else "mean outcome"
    ax.set(xlabel=result.display.axis, ylabel=ylabel)
    ax.legend()


def _placebos(result: Estimation, rows: pd.DataFrame, ax: "Axes") -> None:
    """The real gaps over those of the placebos, less any that fit so badly that they would set the scale."""
    from matplotlib.ticker import MaxNLocator

    placebos, path = _extra(result, "placebos", rows), nearest_steps(rows)
    gaps = _extra(result, "placebo_gaps", rows).pivot(index="event_time", columns="placebo", values="gap")
    usual = max(rows.estimate[rows.term == "pre_rmspe"].iloc[0], placebos.pre_rmspe.median())
    drawn = placebos.placebo[placebos.pre_rmspe <= WORST_FIT_DRAWN * usual]
    lines = ax.plot(path.event_time, gaps.loc[path.event_time, drawn], color=GREY, lw=0.5, alpha=0.3)
    label = f"{len(drawn)} placebos"
    if len(drawn) < len(placebos):
        label += f" ({len(placebos) - len(drawn)} more fit too poorly to draw)"
    lines[0].set_label(label)
    ax.axhline(0, color=GREY, lw=0.7)
    ax.axvline(-0.5, color=GREY, lw=0.7, ls=":")
    ax.plot(path.event_time, path.estimate, color=BLUE, lw=2, label="treated")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    ax.set(xlabel=result.display.axis, ylabel="gap from the synthetic control")
    ax.legend()


_PLOTS: dict[Figure, Callable[[Estimation, pd.DataFrame, "Axes"], None]] = {
    Figure.ESTIMATES: _estimates,
    Figure.SORTED: _sorted,
    Figure.GROUPS: _groups,
    Figure.PATH: _path,
    Figure.DRAWS: _draws,
    Figure.COMPARISONS: _comparisons,
    Figure.UNIT_EFFECTS: _unit_effects,
    Figure.TRAJECTORY: _trajectory,
    Figure.PLACEBOS: _placebos,
    Figure.BOUNDS: draw_bounds,
    Figure.TIMING: draw_timing,
    Figure.TRENDS: draw_trends,
    Figure.DIFFERENCES: draw_differences,
}
