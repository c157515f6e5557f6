"""The placebo: adoption moved earlier, on rows that are truly untreated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analyses.core.design import Regressors
from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.model import Model
from analyses.core.regression import Regression
from analyses.core.support import period_word, require_adoption
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from analyses.render.table import outcome_layout
from analyses.result import Result
from analyses.script import CLUSTER, COVARIATES, WEIGHTS, Option, main, whole


def placebo(
    panel: Panel,
    outcomes: Outcomes,
    *,
    days: int = 180,
    periods: int | None = None,
    cluster: str | Sequence[str] = "two-way",
    covariates: Sequence[str] = (),
    weights: str | None = None,
) -> Result:
    """TWFE with adoption moved earlier and every truly treated row left out. It should find nothing.

    Dates move by calendar `days`. Where time is a number, or too coarse for that, adoption moves
    by `periods`: by default half of those before the median adoption.
    """
    require_adoption(panel)
    require_at_least("days", days, 1)
    require_at_least("periods", periods, 1)
    moved, shift = _moved(panel, days, periods)
    untreated = panel.keep(panel.time_code < panel.adoption[panel.unit_code])
    model = replace(Model.of(panel, cluster, covariates, weights), floor_by_unit=True)
    regression = Regression(untreated, Regressors.treatment(moved, periods=panel.never), model)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        fit = regression.fit(outcome, notes)
        if fit.one_way is not None:
            notes.say(
                "Where the error by unit alone is larger it is used, so that the placebo does not fire by chance."
            )
        rows = fit.first()
        if np.isnan(rows.estimate[0]):
            raise NotApplicable(
                f"With adoption {shift} earlier, no unit adopts within the untreated sample while another does "
                "not. Start the sample earlier, or move adoption by fewer days or periods."
            )
        return rows

    findings = each_outcome(panel, outcomes, estimate)
    notes = [
        f"Adoption is moved {shift} earlier, and the {len(panel) - len(untreated):,} truly treated rows are left out.",
        model.describe(),
        "An estimate far from zero means that cohorts diverged without treatment.",
    ]
    return Result.of(panel, "placebo", "Placebo adoption", findings, outcome_layout(findings.table, panel.label), notes)


def _moved(panel: Panel, days: int, periods: int | None) -> tuple[Array, str]:
    adopts = (panel.adoption >= 0) & (panel.adoption < panel.never)
    if periods is None and panel.is_dated:
        earlier = np.searchsorted(panel.times.to_numpy(), panel.adoption_dates - np.timedelta64(days, "D"))
        if (earlier < panel.adoption)[adopts & (panel.adoption > 0)].all():
            return np.where(adopts, earlier, panel.adoption), f"{days} calendar days"
    periods = periods or max(int(np.median(panel.cohorts)) // 2, 1)
    return np.where(adopts, panel.adoption - periods, panel.adoption), period_word(panel, periods)


OPTIONS = (
    Option("days", "calendar days by which adoption moves", whole),
    Option("periods", "move by this many periods instead", whole),
    CLUSTER,
    COVARIATES,
    WEIGHTS,
)

if __name__ == "__main__":
    main(placebo, OPTIONS)
