"""The same TWFE by our engine, pyfixest and linearmodels."""

import warnings

import numpy as np
import pandas as pd

from analyses.core.absorb import drop_singletons
from analyses.core.design import Regressors
from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import t_table
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import require_adoption
from analyses.errors import require_at_least
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import SEED, Option, main, whole

AGREEMENT = 1e-4


def cross_check(panel: Panel, outcomes: Outcomes, *, units: int = 150, seed: int = 0) -> Result:
    """Fit TWFE on a random sample of units with three independent programs, side by side."""
    from analyses.core.fixest import fit_with_pyfixest

    require_adoption(panel)
    require_at_least("units", units, 2)
    # Every cohort's first draw is taken first, so that a small cohort is never lost.
    order = np.random.default_rng(seed).permutation(len(panel.units))
    order = order[np.argsort(pd.Index(panel.adoption[order]).duplicated(), kind="stable")]
    sample = panel.keep(np.isin(panel.unit_code, order[:units]))
    model = Model.of(panel)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        ours = StaticEffect(sample, model).row(outcome, Notes(), "melo")
        theirs = fit_with_pyfixest(sample, outcome, Regressors.treatment(panel.adoption, panel.never), model, Notes())
        rows = pd.concat([ours, theirs.table(["pyfixest"]), _by_linearmodels(sample, outcome)], ignore_index=True)
        values = rows[["estimate", "std_error"]]
        rows["gap"] = (values - values.iloc[0]).abs().max(axis=1) / np.nanmax(values.iloc[0].abs())
        if rows.gap.max() > AGREEMENT:
            notes.warn("The programs disagree. Do not rely on this estimate until you know why.")
        return rows

    findings = each_outcome(panel, outcomes, estimate)
    rows: list[list[str]] = []
    for outcome, part in findings.table.groupby("outcome", sort=False):
        part = part.set_index("term").reindex(["melo", "pyfixest", "linearmodels"])
        places = table.decimals(part.std_error.iloc[0]) + 4
        gap = table.BLANK if part.gap.isna().all() else f"{part.gap.max():.1e}"
        rows.append([panel.label(str(outcome)), *(table.number(value, places) for value in part.estimate), gap])
        rows.append(["", *(f"({table.number(value, places)})" for value in part.std_error), ""])
    notes = [
        f"A random {min(units, len(order)):,} units. {model.describe()}",
        "linearmodels' error is given the small-sample correction of the other two. The gap is the largest "
        "difference in an estimate or error, relative to the larger of ours.",
    ]
    header = ["Outcome", "melo", "pyfixest", "linearmodels", "Gap"]
    return Result.of(panel, "cross_check", "TWFE by three programs", findings, (header, rows), notes)


def _by_linearmodels(panel: Panel, outcome: str) -> pd.DataFrame:
    from linearmodels.panel import PanelOLS

    values = panel.wide(outcome)
    observed = ~np.isnan(values)
    drop_singletons(observed)
    unit, time = np.nonzero(observed)
    data = pd.DataFrame({"y": values[observed], "treated": 1.0 * (time >= panel.adoption[unit])}, index=[unit, time])
    with warnings.catch_warnings(action="ignore"):
        fitted = PanelOLS(data.y, data[["treated"]], entity_effects=True, time_effects=True).fit(
            low_memory=True,
            cov_type="clustered",
            cluster_entity=True,
            cluster_time=True,
            debiased=False,
            auto_df=False,
            count_effects=False,
        )
        error = fitted.std_errors.iloc[0]
    if not error > 1e-12 * abs(fitted.params.iloc[0]):
        error = np.nan
    clusters, rows = min(len(np.unique(unit)), len(np.unique(time))), len(data)
    correction = clusters / (clusters - 1) * (rows - 1) / (rows - 2)
    return t_table(["linearmodels"], fitted.params.iloc[0], error * np.sqrt(correction), clusters - 1).assign(
        n_obs=rows
    )


OPTIONS = (Option("units", "how many units to sample", whole), SEED)

if __name__ == "__main__":
    main(cross_check, OPTIONS)
