"""Do the cohorts look alike before the rollout?"""

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import t_table
from analyses.core.support import require_adoption, unit_means
from analyses.core.timing import Array
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import main

MOST_SHOWN = 6


def balance(panel: Panel, outcomes: Outcomes) -> Result:
    """Means before the rollout by cohort, and Welch tests of early against late adopters.

    Where there are never-treated units, adopters are also compared with them.
    """
    require_adoption(panel)
    cohorts, adoption = panel.cohorts, panel.adoption
    late_from = cohorts[len(cohorts) // 2]
    adopts = np.isin(adoption, cohorts)
    pairs = {
        "early_less_late": (adopts & (adoption < late_from), adopts & (adoption >= late_from)),
        "adopters_less_never": (adopts, adoption == panel.never),
    }
    groups = {panel.period(start): adoption == start for start in np.unique(adoption[adoption > 0])}

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        means = unit_means(panel, outcome, 0, cohorts[0])
        known = ~np.isnan(means)
        notes.count("Units left out for having no value before the rollout", (~known).sum())
        rows = [_welch(term, means[first & known], means[second & known]) for term, (first, second) in pairs.items()]
        if all(row is None for row in rows):
            raise NotApplicable("There are not two groups, of two units each, with values before the rollout.")
        by_cohort = {f"mean_{name}": pd.Series(means[units]).mean() for name, units in groups.items()}
        return pd.concat([row for row in rows if row is not None]).assign(**by_cohort)

    findings = each_outcome(panel, outcomes, estimate)
    shown = list(groups) if len(groups) <= MOST_SHOWN else []
    rows: list[list[str]] = []
    for term, part in findings.table.dropna(subset="estimate").groupby("term", sort=False):
        rows.append(["Early less late adopters" if term == "early_less_late" else "Adopters less never treated"])
        for _, row in part.iterrows():
            estimate_cell, error, *_, p_value = table.estimate_cells(row)
            means = (table.number(row[f"mean_{name}"]) for name in shown)
            rows.append(
                [panel.label(row.outcome), *means, estimate_cell, error, p_value, table.number(row.normalised, 2)]
            )
    rows.append(["Units", *(table.count(groups[name].sum()) for name in shown), *[""] * 4])
    notes = [
        f"Means of each unit's mean before {panel.period(cohorts[0])}.",
        f"Late adopters start on or after {panel.period(late_from)}.",
        "Errors, in parentheses, and p treat each unit as one observation. The last column is the difference in "
        "standard deviations. Differences in levels do not bias a difference in differences; those in trends do.",
    ]
    header = ["Variable", *shown, "Difference", "Error", "p", "In SDs"]
    return Result.of(panel, "balance", "Balance before the rollout", findings, (header, rows), notes)


def _welch(term: str, first: Array, second: Array) -> pd.DataFrame | None:
    sizes = np.array([len(first), len(second)])
    if sizes.min() < 2:
        return None
    variances = np.array([first.var(ddof=1), second.var(ddof=1)])
    parts, gap = variances / sizes, first.mean() - second.mean()
    if not parts.any():
        return t_table([term], gap, np.nan).assign(normalised=np.nan)
    df = parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()
    return t_table([term], gap, np.sqrt(parts.sum()), df).assign(normalised=gap / np.sqrt(variances.mean()))


OPTIONS = ()

if __name__ == "__main__":
    main(balance, OPTIONS)
