"""The forest's effects by a characteristic of the units."""

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Alpha, By, Features, Gamma, Groups, Guard, Outcomes, Propensity, Seed, Trees
from analyses.api.toolkit import Display, Figure, analysis, each_outcome, main
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.solve.groups import UnitGroups
from analyses.methods.causal_forest.forest import GROUP_COLUMNS, Forest


@analysis
def cate_groups(
    panel: Panel,
    outcomes: Outcomes,
    *,
    by: By = None,
    groups: Groups = 5,
    covariates: Features = (),
    propensity: Propensity = (),
    alpha: Alpha = 0.1,
    gamma: Gamma = 0.005,
    guard: Guard = None,
    trees: Trees = 400,
    seed: Seed = 0,
) -> Result:
    """Average the forest's effects within groups of units, and test whether they differ.

    Quantile groups are formed on the periods before the baseline, so that mean reversion cannot pose
    as an effect.

    Returns
    -------
    Result
        Each group has a doubly robust effect and its `mean_cate`. "equal_effects_F" is the test.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.cate_groups(panel, "y", by="sector", trees=8).to_frame().term.tolist()
    ['group_goods', 'group_services', 'equal_effects_F']
    """
    forest = Forest(covariates, propensity, alpha, gamma, guard, trees, seed)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        fitted = forest.fit(panel, outcome, ledger)
        units, everyone = fitted.result.units, Sample(panel, outcome, Model(), ledger)
        until = int(panel.cohorts[0]) if by and panel.columns.is_categorical(by) else fitted.baseline_start
        if not until:
            raise NotApplicable(
                "Groups by a number are formed before the baseline, and the baseline starts in the panel's first "
                f"{panel.period_noun}. Start the sample earlier, or group by a category."
            )
        formed = UnitGroups.of(everyone, by, groups, until, np.isin(np.arange(panel.n_units), units.index))
        if len(formed.terms) < 2:
            lack = "is the same for all units" if formed.terms else "has no value"
            raise NotApplicable(f"{by or outcome} {lack} before {panel.period_name(until)}, so it forms no groups.")
        return fitted.group_rows(formed.number[units.index], formed.terms, formed.labels)

    notes = ["The estimates are cross-fitted. Standard errors are in parentheses."]
    display = Display("CATEs by group", figure=Figure.GROUPS, columns=GROUP_COLUMNS, first="Group")
    return each_outcome(panel, outcomes, estimate, display, notes)


if __name__ == "__main__":
    main(cate_groups)
