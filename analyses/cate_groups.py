"""The forest's effects by quantile of one characteristic, such as volume."""

from collections.abc import Sequence

import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.forest import Forest, group_effects
from analyses.core.support import quantile_groups, unit_means
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.render import table
from analyses.render.groups import draw_groups, group_layout
from analyses.result import Result, rows_of
from analyses.script import BY, FOREST, GROUPS, main


def cate_groups(
    panel: Panel,
    outcomes: Outcomes,
    *,
    by: str | None = None,
    groups: int = 5,
    covariates: Sequence[str] = (),
    propensity: Sequence[str] = (),
    alpha: float = 0.1,
    gamma: float = 0.005,
    guard: int | None = None,
    trees: int = 400,
    seed: int = 0,
) -> Result:
    """Mean CATEs and doubly robust effects by quantile of a column, with a test that they differ.

    Groups are formed on the periods before the baseline, so mean reversion cannot pose as an effect.
    """
    forest = Forest(covariates, propensity, alpha, gamma, guard, trees, seed)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        units = forest.fit(panel, outcome, notes).units
        start = forest.baseline(panel)[0]
        group = quantile_groups(unit_means(panel, by or outcome, 0, start)[units.index], groups)
        if group.max() < 1:
            raise NotApplicable(f"{by or outcome} has no spread before the baseline, so it cannot form groups.")
        notes.say(f"Groups are quantiles of mean {panel.label(by) if by else 'outcome'} before {panel.period(start)}.")
        notes.count("Units left out for having no value to be grouped by", (group < 0).sum())
        return group_effects(units, group)

    findings = each_outcome(panel, outcomes, estimate)
    return Result.of(
        panel,
        "cate_groups",
        "CATEs by group",
        findings,
        group_layout(findings.table, panel.label, {"Mean CATE": lambda row: table.number(row.mean_cate)}),
        ["Estimates are cross-fitted; errors, in parentheses, treat units as independent."],
        lambda ax, outcome: draw_groups(ax, rows_of(findings.table, outcome)),
    )


OPTIONS = (BY, GROUPS, *FOREST)

if __name__ == "__main__":
    main(cate_groups, OPTIONS)
