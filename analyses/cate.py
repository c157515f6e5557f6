"""Per-unit effects from a causal forest, with the forest's intervals and DR-ACI's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.forest import Forest, pooled_effect
from analyses.core.inference import t_table
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import FOREST, main

if TYPE_CHECKING:
    from draci import CohortResult

_COMPARED = {
    "mean_width": ("Mean width", table.number),
    "median_width": ("Median width", table.number),
    "contains_zero": ("Intervals that contain zero", table.percent),
    "coverage": ("Pseudo-outcomes covered", table.percent),
    "infinite_share": ("Infinite intervals", table.percent),
}
_OVERALL = {
    "att": ("Pooled effect", table.number),
    "calibration_factor": ("Calibration factor", table.number),
    "mean_cate": ("Mean CATE", table.number),
    "cate_p10": ("CATE, 10th percentile", table.number),
    "cate_p50": ("CATE, median", table.number),
    "cate_p90": ("CATE, 90th percentile", table.number),
    "share_positive": ("Positive CATEs", table.percent),
}


def cate(
    panel: Panel,
    outcomes: Outcomes,
    *,
    covariates: Sequence[str] = (),
    propensity: Sequence[str] = (),
    alpha: float = 0.1,
    gamma: float = 0.005,
    guard: int | None = None,
    trees: int = 400,
    seed: int = 0,
) -> Result:
    """Causal-forest CATEs for each unit, with cohort-aligned DR-ACI prediction intervals.

    In the extra table "units", `ci` is the forest's confidence interval for the CATE, and `pi` is
    DR-ACI's prediction interval for the unit's latest pseudo-outcome. "scores" has every block.
    """
    forest = Forest(covariates, propensity, alpha, gamma, guard, trees, seed)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        fitted = forest.fit(panel, outcome, notes)
        notes.extras |= _extras(panel, fitted)
        measures = _measures(fitted, alpha)
        overall = t_table(["att"], *pooled_effect(fitted.units)).assign(n_units=len(fitted.units))
        return pd.concat([overall, pd.DataFrame({"term": list(measures), "estimate": measures.values()})])

    findings = each_outcome(panel, outcomes, estimate)
    rows: list[list[str]] = []
    for outcome, part in findings.table.groupby("outcome", sort=False):
        found = dict(zip(part.term, part.estimate, strict=True))
        rows.append([panel.label(str(outcome))])
        rows += [
            [name, *(show(found.get(f"{kind}_{term}")) for kind in ("forest", "draci"))]
            for term, (name, show) in _COMPARED.items()
        ]
        rows += [[name, show(found.get(term)), ""] for term, (name, show) in _OVERALL.items()]
    notes = [
        f"Both intervals are at {1 - alpha:.0%}, for different targets. The forest's is for a unit's CATE. DR-ACI's "
        "is for its pseudo-outcome, a noisy one-block measure of the effect, so it is far wider and is no test.",
        "The calibration factor is what the forest's intervals must be multiplied by to cover pseudo-outcomes.",
    ]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        effects = rows_of(findings.extras["units"], outcome).cate
        ax.hist(effects, bins=40, color=figures.SKY)
        ax.axvline(0, color=figures.GREY, lw=0.7)
        ax.axvline(effects.mean(), color=figures.ORANGE, label="mean")
        ax.set(xlabel="estimated CATE", ylabel="units")
        ax.legend()

    layout = (["Measure", "Forest", "DR-ACI"], rows)
    return Result.of(panel, "cate", "Per-unit effects and their two intervals", findings, layout, notes, draw)


def _extras(panel: Panel, fitted: "CohortResult") -> dict[str, pd.DataFrame]:
    units, rows = fitted.units, fitted.rows
    named = units[["cate", "ci_low", "ci_high", "pi_low", "pi_high", "std_error"]].set_axis(panel.units[units.index])
    periods = np.array([panel.period(position) for position in range(panel.never)])
    scores = {
        "unit": panel.units[rows.index.get_level_values("unit")],
        "block": periods[rows.index.get_level_values("block")],
        "pseudo_outcome": rows.pseudo_outcome,
        "pi_low": rows.lower,
        "pi_high": rows.upper,
    }
    return {"units": named.sort_index().rename_axis("unit").reset_index(), "scores": pd.DataFrame(scores)}


def _measures(fitted: "CohortResult", alpha: float) -> dict[str, float]:
    units, rows = fitted.units, fitted.rows
    found = {}
    for kind, low, high in (("forest", units.ci_low, units.ci_high), ("draci", units.pi_low, units.pi_high)):
        width = (high - low).dropna().clip(lower=0)
        found[f"{kind}_mean_width"], found[f"{kind}_median_width"] = width[np.isfinite(width)].mean(), width.median()
        found[f"{kind}_contains_zero"] = ((low <= 0) & (high >= 0))[width.index].mean()
        found[f"{kind}_infinite_share"] = np.isinf(width).mean()
    half_width = ((units.ci_high - units.ci_low) / 2)[rows.index.get_level_values("unit")].to_numpy()
    stretch = np.abs(rows.pseudo_outcome - rows.cate) / half_width
    return found | {
        "forest_coverage": np.mean(stretch <= 1),
        "draci_coverage": rows.metrics()["coverage"],
        "calibration_factor": np.quantile(stretch, 1 - alpha),
        "mean_cate": units.cate.mean(),
        **{f"cate_p{level}": units.cate.quantile(level / 100) for level in (10, 50, 90)},
        "share_positive": (units.cate > 0).mean(),
    }


OPTIONS = FOREST

if __name__ == "__main__":
    main(cate, OPTIONS)
