"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller, 2008), from cluster sums."""

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, Cluster, Covariates, Draws, Exposure, Outcomes, Seed, Weights
from analyses.api.overall import treatment_note
from analyses.api.toolkit import Accepts, Column, Display, accepting, each_outcome, main
from analyses.core.blocks import Block
from analyses.core.design.design import Design, Treatment
from analyses.core.inference.tests import invert_test
from analyses.core.notes import counted
from analyses.core.regression import first_term, static_regression
from analyses.core.residualised import Residualised
from analyses.core.sample import Ledger, Model, Sample
from analyses.errors import UnsupportedOption
from analyses.methods.wild_bootstrap.cluster_sums import ClusterSums
from analyses.panel import FIRST_LETTER

FEWEST_IN_AN_ARM = 5  # clusters: with fewer, the test is far from its level (MacKinnon and Webb, 2017 and 2018)
_COLUMNS = (Column("p_analytic", "Analytic p", "p"), Column("clusters", "Clusters", "count"))


@accepting(Accepts.CROSS_SECTIONS)
def wild_bootstrap(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: Cluster | None = None,
    draws: Draws = 9999,
    seed: Seed = 0,
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    exposure: Exposure = None,
) -> Result:
    """Give TWFE a p-value and an interval that hold with few clusters, by the wild cluster bootstrap.

    They do not hold where only a handful of the clusters are treated, or untreated, and a warning says so.

    Parameters
    ----------
    cluster : str
        The one way of clustering. By default it is the first letter if the unit column is "ticker",
        and otherwise the unit.

    Returns
    -------
    Result
        "att" has the bootstrap's p-value and interval. `p_analytic` is the usual t test's.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.wild_bootstrap(panel, "l_homicide", draws=99).to_frame().clusters.tolist()
    [50]
    """
    cluster = cluster or (FIRST_LETTER if panel.unit_name.lower() == "ticker" else "unit")
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, exposure=exposure)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        regression = static_regression(Sample.of(panel, outcome, model, ledger, keep_stray=True))
        if len(regression.sample.clusters) != 1:
            raise UnsupportedOption("The wild bootstrap redraws one set of clusters, so cluster must name one column.")
        (groups,) = regression.sample.clusters.values()
        if groups.levels < 3:
            raise NotApplicable(f"There are {groups.levels} clusters, and a wild bootstrap needs at least three.")
        found, solved = first_term(regression)[0], regression.solved
        treatment = solved.combination(solved.bread[0] / solved.bread[0, 0])  # what the other terms leave of it
        sums = ClusterSums(Residualised(regression.sample), treatment, groups, draws)
        if np.isnan(found.std_error[0]):
            raise NotApplicable("The clusters' scores are all zero, so no standard error can be formed.")
        _warn_of_a_small_arm(regression.sample, groups)
        p_value = sums.test(draws, seed)
        low, high = invert_test(p_value, sums.estimate, sums.spread)
        return found.assign(
            clusters=groups.levels, p_analytic=found.p_value, p_value=p_value(0), ci_low=low, ci_high=high
        )

    notes = [
        f"p and the interval come from {draws:,} wild bootstrap draws with the null imposed.",
        treatment_note(panel, exposure),
    ]
    return each_outcome(panel, outcomes, estimate, Display("Wild cluster bootstrap", columns=_COLUMNS), notes)


def _warn_of_a_small_arm(sample: Sample, groups: Block) -> None:
    panel, exposure = sample.panel, sample.model.exposure
    level = panel.values(exposure) if exposure else panel.treated
    any_level = np.zeros(panel.n_units, level.dtype)
    any_level[panel.unit_code] = level
    changes = panel.by_unit.sums(level != panel.by_unit.times(any_level)) > 0
    # A unit whose treatment never changes is a control. In cross-sections no unit is seen to change.
    rows = panel.by_unit.rows_of(changes) if changes.any() else level != 0
    treated = int(np.count_nonzero(groups.sums(rows)))
    design = Design.of(panel)
    one_date = design.kind is Treatment.ONE_DATE and not (exposure and design.has_dates)
    controls = int(np.count_nonzero(groups.sums(~rows))) if one_date and changes.any() else groups.levels
    if min(treated, controls) < FEWEST_IN_AN_ARM:
        arm = counted(treated, "treated cluster") if treated <= controls else counted(controls, "control cluster")
        sample.ledger.warn(
            f"With only {arm}, the wild bootstrap does not hold, so do not rely on its p-value or interval. "
            "Use randomization."
        )


if __name__ == "__main__":
    main(wild_bootstrap)
