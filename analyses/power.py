"""The minimum detectable effect, so that a null result can be read."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import LEVEL, t_quantile
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import untreated_values
from analyses.errors import require_at_least, require_share
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import CLUSTER, COVARIATES, EXPOSURE, Option, main


def power(
    panel: Panel,
    outcomes: Outcomes,
    *,
    target: float = 0.8,
    cluster: str | Sequence[str] = "two-way",
    covariates: Sequence[str] = (),
    exposure: str | None = None,
) -> Result:
    """The smallest true effect that a 5% TWFE test would detect with probability `target`."""
    require_share("target", target)
    require_at_least("target", target, 0.5)
    model = Model.of(panel, cluster, covariates)
    effect = StaticEffect(panel, model, exposure)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        fit = effect.fit(outcome, notes)
        row, untreated = fit.first(), untreated_values(panel, outcome)
        detectable = (t_quantile((1 + LEVEL) / 2, fit.df) + t_quantile(target, fit.df)) * row.std_error
        return row.assign(
            mde=detectable, untreated_mean=untreated.mean(), mde_in_sd=detectable / (untreated.std() or np.nan)
        )

    findings = each_outcome(panel, outcomes, estimate)
    header = ["Outcome", "Estimate", "Error", "Detectable effect", "Untreated mean", "Detectable, in SDs"]
    rows = [
        [
            panel.label(row.outcome),
            *table.estimate_cells(row)[:2],
            *map(table.number, (row.mde, row.untreated_mean, row.mde_in_sd)),
        ]
        for row in table.records(findings.table)
    ]
    notes = [
        f"A two-sided 5% test finds a true effect of the detectable size {target:.0%} of the time. A null result says "
        "little about anything smaller.",
        model.describe(),
    ]
    return Result.of(panel, "power", "Minimum detectable effects", findings, (header, rows), notes)


OPTIONS = (Option("target", "the power wanted", float), CLUSTER, COVARIATES, EXPOSURE)

if __name__ == "__main__":
    main(power, OPTIONS)
