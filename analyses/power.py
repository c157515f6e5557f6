"""The minimum detectable effect, so that a null result can be read."""

from typing import Annotated

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Absorb, Cluster, Covariates, Exposure, Option, Outcomes, Vcov, Weights
from analyses.api.toolkit import Accepts, Column, Display, Layout, accepting, each_outcome, main
from analyses.core.inference.tests import t_quantile
from analyses.core.level import confidence
from analyses.core.regression import first_term, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import untreated_mean_and_spread

_COLUMNS = (
    Column("estimate", "Estimate", "estimate"),
    Column("std_error", "Standard error", "error"),
    Column("mde", "Detectable effect"),
    Column("untreated_mean", "Untreated mean"),
    Column("mde_in_sd", "Detectable, in SDs"),
)


@accepting(Accepts.CROSS_SECTIONS)
def power(
    panel: Panel,
    outcomes: Outcomes,
    *,
    target: Annotated[float, Option(least=0.5, share=True)] = 0.8,
    cluster: Cluster = "two-way",
    covariates: Covariates = (),
    exposure: Exposure = None,
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
) -> Result:
    """Find the smallest true effect that a 5% TWFE test would usually detect.

    Parameters
    ----------
    target : float
        The probability with which the effect should be detected.

    Returns
    -------
    Result
        `mde` is the minimum detectable effect, and `mde_in_sd` the same in standard deviations of
        the untreated outcome.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.power(panel, "l_homicide", cluster="unit").to_frame().mde.round(2).tolist()
    [0.17]
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, exposure=exposure, vcov=vcov)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(panel, outcome, model, ledger, keep_stray=True)
        row, (mean, spread) = first_term(static_regression(sample))[0], untreated_mean_and_spread(sample)
        detectable = (t_quantile((1 + confidence()) / 2, row.df) + t_quantile(target, row.df)) * row.std_error
        return row.assign(mde=detectable, untreated_mean=mean, mde_in_sd=detectable / (spread or np.nan))

    notes = [
        f"A two-sided 5% TWFE test finds a true effect of the detectable size {target:.0%} of the time. A null result "
        "says little about anything smaller."
    ]
    display = Display("Minimum detectable effects", Layout.COLUMNS, columns=_COLUMNS, first="Outcome")
    return each_outcome(panel, outcomes, estimate, display, notes)


if __name__ == "__main__":
    main(power)
