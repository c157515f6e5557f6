"""Which units gain: sorted group effects (Chernozhukov, Demirer, Duflo and Fernández-Val), and a list."""

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Alpha, Fdr, Features, Gamma, Groups, Guard, Outcomes, Propensity, Seed, Trees
from analyses.api.toolkit import Display, Estimates, Figure, analysis, each_outcome, main
from analyses.core.inference.tests import EQUAL, adjust, t_table
from analyses.core.sample import Ledger
from analyses.core.solve.groups import quantile_groups, quantile_labels
from analyses.methods.causal_forest.forest import GROUP_COLUMNS, Forest

# Each fold's predictions come from the other folds' outcomes. Under the null that can double a variance.
CROSS_FITTING = np.sqrt(2)
_NAMES = {"att": "All units", "cate_slope": "Slope on predicted CATE"}


@analysis
def gains(
    panel: Panel,
    outcomes: Outcomes,
    *,
    groups: Groups = 5,
    fdr: Fdr = 0.05,
    covariates: Features = (),
    propensity: Propensity = (),
    alpha: Alpha = 0.1,
    gamma: Gamma = 0.005,
    guard: Guard = None,
    trees: Trees = 400,
    seed: Seed = 0,
) -> Result:
    """Sort units by their predicted CATE, test for any heterogeneity, and list those whose CATE is not zero.

    Returns
    -------
    Result
        Each group has its effect, and "cate_slope" is the test. `extras["units"]` lists the discoveries.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.gains(panel, "y", covariates=["size"], groups=2, trees=8).to_frame().term.tolist()
    ['att', 'group_1', 'group_2', 'cate_slope']
    """
    forest = Forest(covariates, propensity, alpha, gamma, guard, trees, seed)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        fitted = forest.fit(panel, outcome, ledger)
        units = fitted.result.units
        # Within folds, so that no unit's rank depends on its own outcome through another fold's forest.
        group = units.groupby("fold").cate.transform(lambda cate: quantile_groups(cate.to_numpy(), groups)).to_numpy()
        found, labels = _discoveries(units, fdr), quantile_labels(int(group.max()) + 1)
        if len(labels) == 1:
            ledger.say("The predicted CATEs are too nearly equal to rank, so all units form one group.")
        ledger.say(
            f"The CSV of units lists {(found.cate > 0).sum():,} with a CATE that is clearly positive, and "
            f"{(found.cate < 0).sum():,} with one that is clearly negative."
        )
        rows = fitted.group_rows(group, [f"group_{n + 1}" for n in range(len(labels))], labels, CROSS_FITTING)
        overall = fitted.pooled_row().assign(mean_cate=units.cate.mean())
        rows = pd.concat([overall.assign(discoveries=len(found)), rows[rows.term != EQUAL], _slope(units)])
        return Estimates(rows, extras={"units": found.assign(unit=panel.units[found.index])[["unit", *found.columns]]})

    notes = [
        "Units are grouped by a CATE predicted without them. The slope of effects on that prediction is 0 if the "
        "forest finds no real heterogeneity, and 1 if it is well calibrated.",
        "Standard errors, in parentheses, are widened by the square root of 2 for cross-fitting.",
        f"Units are listed at a false discovery rate of {fdr:.0%} (Benjamini-Yekutieli). That concerns the mean effect "
        "of units with the same covariates, not a unit's own.",
    ]
    display = Display(
        "Effects by predicted CATE", figure=Figure.GROUPS, columns=GROUP_COLUMNS, first="Group", names=_NAMES
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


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
    # The allowance for smoothing may bring a CATE nearer to zero, but is too noisy to make a discovery.
    tested = np.clip(units.cate - units.bias, np.minimum(units.cate, 0), np.maximum(units.cate, 0))
    p_value = t_table([""] * len(units), tested, error).p_value.to_numpy()
    found = pd.DataFrame(
        {"cate": units.cate, "std_error": error, "p_value": p_value, "q_value": adjust(p_value, "fdr_by")}
    )
    return found[found.q_value <= fdr].sort_values("p_value")


if __name__ == "__main__":
    main(gains)
