"""TWFE by quantile of a baseline characteristic."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import EQUAL, equal_means
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import identified_by, quantile_groups, require_adoption, unit_means
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.render import table
from analyses.render.groups import draw_groups, group_layout
from analyses.result import Result, rows_of
from analyses.script import BY, CLUSTER, COVARIATES, GROUPS, main


def heterogeneity(
    panel: Panel,
    outcomes: Outcomes,
    *,
    by: str | None = None,
    groups: int = 4,
    cluster: str | Sequence[str] = "two-way",
    covariates: Sequence[str] = (),
) -> Result:
    """TWFE within quantile groups of a column, with a test that the effects differ.

    Groups are formed on the first half of the periods before the rollout, and effects are
    estimated on the rest, so mean reversion cannot pose as an effect.
    """
    require_adoption(panel)
    split = int(panel.cohorts[0]) // 2
    if split < 1:
        raise NotApplicable("Forming groups apart from the comparison takes two periods before the first adoption.")
    model = Model.of(panel, cluster, covariates)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        level = unit_means(panel, by or outcome, 0, split)
        group = quantile_groups(np.where(panel.adoption > 0, level, np.nan), groups)
        notes.count("Units left out for having no untreated value to be grouped by", (group < 0).sum())
        rows, variances = [], []
        for number in range(group.max() + 1):
            part = panel.keep((group[panel.unit_code] == number) & (panel.time_code >= split))
            try:
                fit = StaticEffect(part, model).fit(outcome, Notes())
            except NotApplicable as reason:
                notes.warn(f"Group {number + 1} has no estimate. {reason}")
            else:
                rows.append(fit.first(f"group_{number + 1}").assign(median=np.median(level[group == number])))
                variances.append(fit.joint_vcov[0, 0])
        if len(rows) < 2:
            StaticEffect(panel, model).fit(outcome, notes)  # if the whole panel fails, that is the better reason
            raise NotApplicable(f"Fewer than two groups of {by or outcome} identify an effect. Try fewer groups.")
        found = pd.concat(rows)
        return pd.concat([found, equal_means(found.estimate.to_numpy(), np.array(variances)).row(EQUAL)])

    findings = each_outcome(panel, outcomes, estimate)
    notes = [
        f"Groups are quantiles of mean {panel.label(by) if by else 'outcome'} before {panel.period(split)}. Effects "
        "are estimated from then on, and each group has its own period effects.",
        model.describe(),
        "The test treats groups as independent; with two-way errors it clusters by unit alone.",
        identified_by(panel),
    ]
    return Result.of(
        panel,
        "heterogeneity",
        "Effects by baseline group",
        findings,
        group_layout(findings.table, panel.label, {"Group median": lambda row: table.number(row.median)}),
        notes,
        lambda ax, outcome: draw_groups(ax, rows_of(findings.table, outcome)),
    )


OPTIONS = (BY, GROUPS, CLUSTER, COVARIATES)

if __name__ == "__main__":
    main(heterogeneity, OPTIONS)
