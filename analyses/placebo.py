"""The placebo: adoption moved earlier, on rows that are truly untreated."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, Anticipation, Cluster, Covariates, Option, Outcomes, Vcov, Weights
from analyses.api.toolkit import Accepts, Display, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.design.dates import periods_text
from analyses.core.design.design import require_adoption
from analyses.core.regression import Regression, treatment_column
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import without_anticipation
from analyses.core.sample.sample import without_strays


@accepting(Accepts.CROSS_SECTIONS)
def placebo(
    panel: Panel,
    outcomes: Outcomes,
    *,
    days: Annotated[int, Option(least=1)] = 180,
    periods: Annotated[int | None, Option(least=1)] = None,
    cluster: Cluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    anticipation: Anticipation = 0,
) -> Result:
    """Run TWFE with adoption moved earlier and every truly treated row left out. It should find nothing.

    Parameters
    ----------
    days : int
        The calendar days by which adoption moves.
    periods : int
        Move adoption by this many periods instead. Where time is a number, or too coarse for `days`,
        the default is half the periods before the median adoption.

    Returns
    -------
    Result
        "att" is the effect of the placebo adoption.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.placebo(panel, "l_homicide", periods=2).to_frame().n_obs.tolist()
    [455]
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, vcov=vcov)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        real = without_strays(panel, [outcome], ledger)
        moved, shift = _moved(real, days, periods)
        ledger.say(
            f"Adoption is moved {shift} earlier, and the {real.treated.sum():,} treated observations are left out."
        )
        sample = without_anticipation(
            Sample.of(real.keep(~real.treated), outcome, model, ledger, keep_stray=True), anticipation
        )
        regression = Regression.of(replace(sample, panel=sample.panel.adopting(moved)), treatment_column)
        first = np.eye(regression.solved.size)[:1]
        fit = regression.infer()
        if not fit.identifies(first)[0]:
            raise NotApplicable(
                f"With adoption {shift} earlier, no unit adopts within the untreated sample while another does "
                "not. Start the sample earlier, or move adoption by fewer days or periods."
            )
        if fit.one_way is not None:
            ledger.say(
                "The standard error by unit alone is used if larger, so that the placebo does not fire by chance."
            )
            fit = replace(fit, raw_vcov=fit.one_way) if fit.one_way[0, 0] > fit.vcov[0, 0] else fit
        return regression.sizes(fit.table(["att"], first))

    notes = ["An estimate far from zero means that cohorts diverged without treatment."]
    return each_outcome(panel, outcomes, estimate, Display("Placebo adoption"), notes)


def _moved(panel: Panel, days: int, periods: int | None) -> tuple[Array, str]:
    require_adoption(panel)
    adopts = (panel.adoption >= 0) & ~panel.never_treated
    if periods is None and isinstance(panel.times, pd.DatetimeIndex):
        earlier = np.searchsorted(panel.times.to_numpy(), panel.adoption_dates - np.timedelta64(days, "D"))
        if (earlier < panel.adoption)[adopts & (panel.adoption > 0)].all():
            return np.where(adopts, earlier, panel.adoption), f"{days} calendar days"
    periods = periods or max(int(np.median(panel.cohorts)) // 2, 1)
    return np.where(adopts, panel.adoption - periods, panel.adoption), periods_text(panel, periods)


if __name__ == "__main__":
    main(placebo)
