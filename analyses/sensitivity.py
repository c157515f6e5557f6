"""How strong a confounder would have to be: Cinelli and Hazlett (2020), VanderWeele and Ding (2017)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import untreated_values
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import CLUSTER, COVARIATES, main

LOG_RISK_RATIO_PER_SD = 0.91


def sensitivity(
    panel: Panel, outcomes: Outcomes, *, cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = ()
) -> Result:
    """Robustness values and E-values of the TWFE estimate, and of its interval's limit nearest zero."""
    model = Model.of(panel, cluster, covariates)
    effect = StaticEffect(panel, model)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        fit = effect.fit(outcome, notes)
        row = fit.first()
        size = abs(fit.coef[0])
        limit = np.maximum(size - (row.ci_high[0] - row.estimate[0]), 0)
        # The bias formula is algebra on the classical error, whatever the true one is.
        unit = np.sqrt(fit.classical_variance[0] * fit.residual_df) or np.nan
        spread = untreated_values(panel, outcome).std() or np.nan
        return row.assign(
            partial_r2=size**2 / (size**2 + unit**2),
            robustness_value=_robustness_value(size / unit),
            robustness_value_limit=_robustness_value(limit / unit),
            e_value=_e_value(size / spread),
            e_value_limit=_e_value(limit / spread),
        )

    findings = each_outcome(panel, outcomes, estimate)
    header = ["Outcome", "Estimate", "Partial R2 (%)", "RV (%)", "RV of limit (%)", "E-value", "E-value of limit"]
    rows = [
        [
            panel.label(row.outcome),
            table.estimate_cells(row)[0],
            *(
                table.number(100 * share, 3)
                for share in (row.partial_r2, row.robustness_value, row.robustness_value_limit)
            ),
            *(table.number(value, 2) for value in (row.e_value, row.e_value_limit)),
        ]
        for row in table.records(findings.table)
    ]
    notes = [
        "RV is the share of the residual variance of both treatment and outcome that a confounder must explain to "
        "remove the estimate; the E-value is the risk ratio that it needs with both.",
        "The limit is the end of the 95% interval nearest zero. Where a few periods of a long panel identify the "
        "effect, RV is small by construction.",
        model.describe().replace(", in parentheses,", ""),
    ]
    return Result.of(panel, "sensitivity", "Sensitivity to confounding", findings, (header, rows), notes)


def _robustness_value(cohens_f: float) -> float:
    return float((np.sqrt(cohens_f**4 + 4 * cohens_f**2) - cohens_f**2) / 2)


def _e_value(standardised_effect: float) -> float:
    ratio = np.exp(np.minimum(LOG_RISK_RATIO_PER_SD * standardised_effect, 300))
    return float(ratio + np.sqrt(ratio * (ratio - 1)))


OPTIONS = (CLUSTER, COVARIATES)

if __name__ == "__main__":
    main(sensitivity, OPTIONS)
