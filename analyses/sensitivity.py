"""How strong a confounder would have to be: Cinelli and Hazlett (2020), VanderWeele and Ding (2017)."""

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Absorb, Cluster, Covariates, Exposure, Outcomes, Vcov, Weights
from analyses.api.toolkit import Accepts, Column, Display, Layout, accepting, each_outcome, main
from analyses.core.arrays import mean_and_spread
from analyses.core.level import level_text
from analyses.core.regression import first_term, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import untreated_mean_and_spread

LOG_RISK_RATIO_PER_SD = 0.91  # VanderWeele and Ding's (2017) conversion for a continuous outcome
_COLUMNS = (
    Column("estimate", "Estimate", "estimate"),
    Column("partial_r2", "Partial R2", "fine percent"),
    Column("robustness_value", "RV", "fine percent"),
    Column("robustness_value_limit", "RV of limit", "fine percent"),
    Column("e_value", "E-value", "fixed"),
    Column("e_value_limit", "E-value of limit", "fixed"),
)


@accepting(Accepts.CROSS_SECTIONS)
def sensitivity(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: Cluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    exposure: Exposure = None,
) -> Result:
    """Say how strong a hidden confounder must be to explain away the TWFE estimate.

    Returns
    -------
    Result
        `robustness_value` and `e_value` are for the estimate. Those that end in `_limit` are for the
        end of its interval that is nearest zero.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.sensitivity(panel, "l_homicide", cluster="unit").to_frame().e_value_limit.tolist()
    [1.0]
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, vcov=vcov, exposure=exposure)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(panel, outcome, model, ledger, keep_stray=True)
        regression = static_regression(sample)
        row = first_term(regression)[0]
        size = abs(row.estimate[0])
        limit = np.maximum(size - (row.ci_high[0] - row.estimate[0]), 0)
        # The bias formula is algebra on the classical error, whatever the true one is.
        unit = np.sqrt(regression.classical_vcov[0, 0] * regression.residual_df) or np.nan
        spread = _untreated_spread(sample) or np.nan
        return row.assign(
            partial_r2=size**2 / (size**2 + unit**2),
            robustness_value=_robustness_value(size / unit),
            robustness_value_limit=_robustness_value(limit / unit),
            e_value=_e_value(size / spread),
            e_value_limit=_e_value(limit / spread),
        )

    notes = [
        "RV is the share of the residual variance of both treatment and outcome that a confounder must explain to "
        "remove the estimate. The E-value is the risk ratio that it needs with both.",
        f"The limit is the end of the {level_text()} interval nearest zero. Where a few periods of a long panel "
        "identify the "
        "effect, RV is small by construction.",
    ]
    if exposure:
        notes.append(
            f"The estimate and its E-values are for a rise of 1 in {panel.label(exposure)}. RV does not depend on the "
            "units of the treatment."
        )
    display = Display("Sensitivity to confounding", Layout.COLUMNS, columns=_COLUMNS, first="Outcome")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _untreated_spread(sample: Sample) -> float:
    """The outcome's standard deviation without treatment; or in all rows, where a dose is hardly ever zero."""
    if not sample.model.exposure:
        return untreated_mean_and_spread(sample)[1]
    rows = sample.panel.values(sample.model.exposure) == 0
    if rows.sum() < 2:
        sample.ledger.say("Too few observations have a dose of zero, so E-values use the spread of them all.")
        rows = np.ones(len(sample), bool)
    return mean_and_spread(sample.y[rows], None if sample.weights is None else sample.weights[rows])[1]


def _robustness_value(cohens_f: float) -> float:
    return float((np.sqrt(cohens_f**4 + 4 * cohens_f**2) - cohens_f**2) / 2)


def _e_value(standardised_effect: float) -> float:
    risk = np.exp(np.minimum(LOG_RISK_RATIO_PER_SD * standardised_effect, 300))
    return float(risk + np.sqrt(risk * (risk - 1)))


if __name__ == "__main__":
    main(sensitivity)
