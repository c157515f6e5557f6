"""Per-unit effects from a causal forest, with the forest's intervals and DR-ACI's."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Alpha, Features, Gamma, Guard, Outcomes, Propensity, Seed, Trees
from analyses.api.toolkit import Accepts, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.sample import Ledger
from analyses.methods.causal_forest.covariates import importance, projection
from analyses.methods.causal_forest.forest import Forest

if TYPE_CHECKING:
    from draci import CohortResult


@accepting(Accepts.NO_LEVEL)
def cate(
    panel: Panel,
    outcomes: Outcomes,
    *,
    covariates: Features = (),
    propensity: Propensity = (),
    alpha: Alpha = 0.1,
    gamma: Gamma = 0.005,
    guard: Guard = None,
    trees: Trees = 400,
    seed: Seed = 0,
) -> Result:
    """Estimate each unit's CATE by a causal forest, with cohort-aligned DR-ACI prediction intervals.

    The CATE is the mean effect of units with the same covariates. For a unit's own effect, see
    unit_effects.

    Returns
    -------
    Result
        In `extras["units"]`, `ci` is the forest's confidence interval for the CATE, and `pi` is DR-ACI's
        prediction interval for the unit's latest pseudo-outcome. `extras["scores"]` has every block.
        `extras["projection"]` has the slopes of the effect's best linear projection on the covariates, and
        `extras["importance"]` has each covariate's share of the heterogeneity that the trees find.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.cate(panel, "y", covariates=["size"], trees=8).extras["units"].columns.tolist()[:4]
    ['unit', 'cate', 'ci_low', 'ci_high']
    """
    forest = Forest(covariates, propensity, alpha, gamma, guard, trees, seed)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        fitted = forest.fit(panel, outcome, ledger)
        measures = _measures(fitted.result, alpha)
        rows = pd.concat([fitted.pooled_row(), pd.DataFrame({"term": list(measures), "estimate": measures.values()})])
        summaries = {"projection": projection(fitted), "importance": importance(fitted)}
        return Estimates(rows, extras=_extras(fitted.panel, fitted.result) | summaries)

    notes = [
        f"Both intervals are at {1 - alpha:.0%}, for different targets. The forest's is for a unit's CATE. DR-ACI's "
        "is for its pseudo-outcome, a noisy one-block measure of the effect, so it is far wider and is no test.",
        "The calibration factor is what the forest's intervals must be multiplied by to cover pseudo-outcomes.",
    ]
    display = Display(
        "Forest effects and their two intervals", Layout.INTERVALS, Figure.UNIT_EFFECTS, axis="estimated CATE"
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


def _extras(panel: Panel, fitted: "CohortResult") -> dict[str, pd.DataFrame]:
    units, rows = fitted.units, fitted.rows
    named = units[["cate", "ci_low", "ci_high", "pi_low", "pi_high", "std_error"]].set_axis(panel.units[units.index])
    periods = np.array([panel.period(position) for position in range(panel.n_periods)])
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
    bounds = units.loc[rows.index.get_level_values("unit"), ["ci_low", "ci_high"]].to_numpy().T
    stretch = np.abs(2 * rows.pseudo_outcome - bounds.sum(axis=0)) / (bounds[1] - bounds[0])
    return found | {
        "forest_coverage": np.mean(stretch <= 1),
        "draci_coverage": rows.metrics()["coverage"],
        "calibration_factor": np.quantile(stretch, 1 - alpha),
        "propensity_min": rows.propensity.min(),
        "propensity_max": rows.propensity.max(),
        "mean_cate": units.cate.mean(),
        **{f"cate_p{level}": units.cate.quantile(level / 100) for level in (10, 50, 90)},
        "share_positive": (units.cate > 0).mean(),
    }


if __name__ == "__main__":
    main(cate)
