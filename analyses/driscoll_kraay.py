"""TWFE with Driscoll and Kraay's (1998) standard errors, which allow any dependence across units."""

from typing import Annotated

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Absorb, Covariates, Option, Outcomes, Weights
from analyses.api.toolkit import Accepts, Column, Display, accepting, each_outcome, main
from analyses.core.blocks import product
from analyses.core.inference.tests import t_table
from analyses.core.notes import counted
from analyses.core.regression import static_regression
from analyses.core.sample import Ledger, Model, Sample

PERIODS_PER_LAG = 10  # a rule of thumb: the kernel is biased down unless it spans a small share of the periods


@accepting(Accepts.CROSS_SECTIONS)
def driscoll_kraay(
    panel: Panel,
    outcomes: Outcomes,
    *,
    lags: Annotated[int | None, Option(least=0)] = None,
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
) -> Result:
    """Give TWFE standard errors that allow any dependence across units, as linearmodels' kernel covariance does.

    They need many periods that identify the effect, and the result warns where there are few.

    Parameters
    ----------
    lags : int
        The lags of the Bartlett kernel. By default they are 4 (T / 100)^(2/9), rounded down.

    Returns
    -------
    Result
        "att" has the estimate. `effective_periods` counts the periods that it rests on.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.driscoll_kraay(panel, "l_homicide").to_frame().estimate.round(4).tolist()
    [0.0818]
    """
    model = Model.of(panel, "none", covariates, absorb, weights=weights)
    width = int(4 * (panel.n_periods / 100) ** (2 / 9)) if lags is None else min(lags, panel.n_periods - 1)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        regression = static_regression(Sample.of(panel, outcome, model, ledger, keep_stray=True))
        solved, sample = regression.solved, regression.sample
        direction, periods = solved.combination(solved.bread[0]), sample.panel.by_period
        scores, size = (
            periods.sums(direction * solved.weighted_residuals),
            periods.sums(product(direction**2, sample.weights)),
        )
        kernel = 1 - np.arange(width + 1) / (width + 1)
        variance = scores @ scores + 2 * sum(kernel[lag] * scores[lag:] @ scores[:-lag] for lag in range(1, width + 1))
        variance *= len(sample) / regression.residual_df
        effective = size.sum() ** 2 / (size @ size)
        if effective < PERIODS_PER_LAG * (width + 1):
            ledger.doubt_errors(
                "These standard errors need many informative periods, and this design has few, so they are too small. "
                "Rely on the wild bootstrap or on randomisation inference."
            )
        error = np.sqrt(variance) if variance > 1e-14 * regression.classical_vcov[0, 0] else np.nan
        rows = t_table(["att"], solved.coef[0], error, periods.levels - 1)
        return rows.assign(n_obs=sample.count_observations(), effective_periods=effective)

    notes = [
        f"Driscoll-Kraay standard errors with {counted(width, 'lag')} are in parentheses.",
        "Effective periods count those that the estimate rests on, as the inverse of their Herfindahl index.",
    ]
    display = Display("Driscoll-Kraay standard errors", columns=(Column("effective_periods", "Effective periods"),))
    return each_outcome(panel, outcomes, estimate, display, notes)


if __name__ == "__main__":
    main(driscoll_kraay)
