"""The average effect when timing is as good as random (McKenzie, 2012; Roth and Sant'Anna, 2023)."""

from typing import Annotated

import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Covariates, Option, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import Column, Display, Figure, analysis, each_outcome, main
from analyses.core.design.dates import periods_text
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.methods.history_adjusted.placebo_dates import CalibratedEffects
from analyses.methods.history_adjusted.regression import Adjustment

_NAMES = {"att": "Weighted by precision", "att_unweighted": "Not weighted by precision"}
_COLUMNS = (Column("inflation", "Standard error widened by", "fixed"), Column("n_treated", "Treated units", "count"))


@analysis
def history_adjusted(
    panel: Panel,
    outcomes: Outcomes,
    *,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    horizon: Annotated[int | None, Option(least=1)] = None,
) -> Result:
    """Estimate the effect of a rollout whose timing is as good as random, from each unit's own history.

    In each period, each cohort is compared with the units still untreated, given their last two
    values and their means over 5, 20 and 60 periods before it adopted. Standard errors are widened to fit
    placebo rollouts in the periods before the real one, of which there must be at least 35.

    Parameters
    ----------
    horizon : int
        The most periods after its adoption for which a cohort counts. By default it counts while it
        has controls.

    Returns
    -------
    Result
        "att" weights units by the inverse of their past variance, so it favours quiet units.
        "att_unweighted" does not. `inflation` says by how much each standard error was widened.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.history_adjusted(panel, "y").to_frame().estimate.round(1).tolist()
    [0.5, 0.5]
    """
    model = Model.of(panel, cluster, covariates, weights=weights)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        effects = CalibratedEffects(Rollout.of(Sample.of(panel, outcome, model, ledger)), horizon)
        return pd.concat([effects.row("att", Adjustment.PRECISE), effects.row("att_unweighted", Adjustment.HISTORY)])

    units = f"{panel.unit_noun}s"
    notes = [
        "This assumes that timing is as good as random, as in a lottery or by letter. Parallel trends are not enough.",
        f"The first estimate is an average that favours quiet {units}, since it weights them by the inverse of their "
        f"past variance. The second is unweighted in that respect. Both average over the treated {panel.period_noun}s "
        "that have controls, and give most weight to those with many units in both arms.",
        "Standard errors are widened by the root mean square of the t statistic at placebo dates, and never narrowed.",
        f"Each cohort counts for at most {periods_text(panel, horizon)}." if horizon else "",
    ]
    display = Display(
        "History-adjusted effect", figure=Figure.ESTIMATES, columns=_COLUMNS, first="Average", names=_NAMES
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


if __name__ == "__main__":
    main(history_adjusted)
