"""Two-way fixed effects: Y[i, t] = unit effect + period effect + att * treated[i, t] + error."""

from collections.abc import Sequence

import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import adjust
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import full_horizon, identified_by
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import CLUSTER, COVARIATES, EXPOSURE, WEIGHTS, Option, main


def twfe(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: str | Sequence[str] = "two-way",
    covariates: Sequence[str] = (),
    weights: str | None = None,
    exposure: str | None = None,
    conventional: bool = False,
) -> Result:
    """Two-way fixed-effects estimates, with Bonferroni and Benjamini-Hochberg p-values across outcomes.

    `exposure` names a dose that stands in for the treated indicator. `conventional` gives each
    way of clustering its own G / (G - 1), as lfe and Stata do, in place of the smaller G's.
    """
    model = Model.of(panel, cluster, covariates, weights, conventional)
    effect = StaticEffect(panel, model, exposure)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        fit = effect.fit(outcome, notes)
        rows = fit.table(effect.terms).assign(n_units=fit.units)
        if lost := list(rows.term[rows.estimate.isna()]):
            notes.warn(f"Not identified, being collinear with the fixed effects or other terms: {', '.join(lost)}.")
        return rows

    findings = each_outcome(panel, outcomes, estimate)
    frame = findings.table
    family = frame.p_value.where(frame.term == effect.terms[0]).to_numpy()
    frame["p_bonferroni"], frame["p_bh"] = adjust(family, "bonferroni"), adjust(family, "bh")
    source = (
        f"The treatment is {panel.label(exposure)}; only its differences within a period count." if exposure else ""
    )
    if panel.has_treatment and not exposure:
        frame["horizon"], source = full_horizon(panel), identified_by(panel)
    more = {
        "Bonferroni": lambda row: table.p_value(row.p_bonferroni),
        "BH": lambda row: table.p_value(row.p_bh),
        "Rows": lambda row: table.count(row.n_obs),
    }
    if len(effect.terms) == 1:
        layout = table.outcome_layout(frame, panel.label, more)
    else:
        layout = table.estimate_layout(frame, "Term", lambda row: row.term, lambda row: panel.label(row.outcome), more)
    notes = [model.describe(), source, "Bonferroni and BH (Benjamini-Hochberg) adjust p across these outcomes."]
    return Result.of(panel, "twfe", "Two-way fixed effects", findings, layout, notes)


OPTIONS = (
    CLUSTER,
    COVARIATES,
    WEIGHTS,
    EXPOSURE,
    Option("conventional", "correct each way of clustering by its own count, as lfe does", bool),
)

if __name__ == "__main__":
    main(twfe, OPTIONS)
