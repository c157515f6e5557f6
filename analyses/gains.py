"""Which units gain: sorted group effects (Chernozhukov, Demirer, Duflo and Fernández-Val), and a list."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.forest import Forest, group_effects, pooled_effect
from analyses.core.inference import EQUAL, adjust, t_table
from analyses.core.support import quantile_groups
from analyses.errors import require_share
from analyses.panel import Panel
from analyses.render import table
from analyses.render.groups import draw_groups, group_layout
from analyses.result import Result, rows_of
from analyses.script import FOREST, GROUPS, Option, main

# Each fold's predictions come from the other folds' outcomes. Under the null that can double a variance.
CROSS_FITTING = np.sqrt(2)


def gains(
    panel: Panel,
    outcomes: Outcomes,
    *,
    groups: int = 5,
    fdr: float = 0.05,
    covariates: Sequence[str] = (),
    propensity: Sequence[str] = (),
    alpha: float = 0.1,
    gamma: float = 0.005,
    guard: int | None = None,
    trees: int = 400,
    seed: int = 0,
) -> Result:
    """Effects by predicted CATE, a test of any heterogeneity, and the units whose CATE is not zero.

    The extra table "units" lists the discoveries, at a false discovery rate of `fdr`.
    """
    require_share("fdr", fdr)
    forest = Forest(covariates, propensity, alpha, gamma, guard, trees, seed)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        units = forest.fit(panel, outcome, notes).units
        # Within folds, so that no unit's rank depends on its own outcome through another fold's forest.
        group = units.groupby("fold").cate.transform(lambda cate: quantile_groups(cate.to_numpy(), groups)).to_numpy()
        found = _discoveries(units, fdr)
        notes.extras["units"] = found.assign(unit=panel.units[found.index])[["unit", *found.columns]]
        notes.say(f"Discoveries: {(found.cate > 0).sum():,} units gain and {(found.cate < 0).sum():,} lose.")
        rows = group_effects(units, group, CROSS_FITTING)
        overall = t_table(["att"], *pooled_effect(units)).assign(mean_cate=units.cate.mean(), n_units=len(units))
        return pd.concat([overall.assign(discoveries=len(found)), rows[rows.term != EQUAL], _slope(units)])

    findings = each_outcome(panel, outcomes, estimate)
    notes = [
        "Units are grouped by a CATE predicted without them. The slope of effects on that prediction is 0 if the "
        "forest finds no real heterogeneity, and 1 if it is well calibrated.",
        "Errors, in parentheses, are widened by the square root of 2 for cross-fitting.",
        f"Discoveries are at a false discovery rate of {fdr:.0%} (Benjamini-Yekutieli). They concern the mean effect "
        "of units with the same covariates, not a unit's own.",
    ]
    return Result.of(
        panel,
        "gains",
        "Which units gain",
        findings,
        group_layout(findings.table, panel.label, {"Mean CATE": lambda row: table.number(row.mean_cate)}),
        notes,
        lambda ax, outcome: draw_groups(ax, rows_of(findings.table, outcome)),
    )


def _slope(units: pd.DataFrame) -> pd.DataFrame:
    """The best linear predictor's slope, with an intercept for each fold."""
    sums = (
        units.assign(weighted=units.weight * units.cate)
        .groupby("fold")[["weighted", "moment", "weight"]]
        .transform("sum")
    )
    centred, moment = units.cate - sums.weighted / sums.weight, units.moment - units.weight * sums.moment / sums.weight
    size = units.weight @ centred**2
    if not size > 1e-20 * (units.weight @ units.cate**2):
        return t_table(["cate_slope"], np.nan, np.nan)
    slope = centred @ moment / size
    error = np.linalg.norm(centred * (moment - slope * units.weight * centred)) / size
    return t_table(["cate_slope"], slope, CROSS_FITTING * error)


def _discoveries(units: pd.DataFrame, fdr: float) -> pd.DataFrame:
    # The forest's own errors are noisy, and the smallest would make the false discoveries.
    error = np.maximum(units.std_error, units.std_error.median())
    p_value = t_table([""] * len(units), units.cate, error).p_value.to_numpy()
    found = pd.DataFrame({"cate": units.cate, "std_error": error, "p_value": p_value, "q_value": adjust(p_value, "by")})
    return found[found.q_value <= fdr].sort_values("p_value")


OPTIONS = (GROUPS, Option("fdr", "false discovery rate of the list", float), *FOREST)

if __name__ == "__main__":
    main(gains, OPTIONS)
