"""Goodman-Bacon's (2021) decomposition of TWFE into two-by-two comparisons."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.model import Model
from analyses.core.regression import NO_COMPARISON, StaticEffect
from analyses.core.support import require_adoption
from analyses.core.timing import Array
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import main

KINDS = {
    "treated_vs_never": "Treated against never treated",
    "earlier_vs_later": "Earlier against later",
    "later_vs_earlier": "Later against earlier",
    "later_vs_always": "Later against always treated",
}


def bacon(panel: Panel, outcomes: Outcomes) -> Result:
    """Split the TWFE estimate into its two-by-two comparisons, on the units that have every period."""
    require_adoption(panel)
    findings = each_outcome(panel, outcomes, lambda outcome, notes: _estimate(panel, outcome, notes))
    rows: list[list[str]] = []
    for row in table.records(findings.table):
        if row.term == "att":
            rows.append([panel.label(row.outcome)])
        rows.append(
            [KINDS.get(row.term, "TWFE, balanced panel"), table.number(row.estimate), table.percent(row.weight)]
        )
    notes = [
        "The weighted comparisons sum to the balanced panel's TWFE.",
        "Those against earlier or always-treated units mislead if effects change over time.",
    ]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        pairs = rows_of(findings.extras["comparisons"], outcome)
        ax.axhline(rows_of(findings.table, outcome).estimate.iloc[0], color=figures.GREY, ls="--", lw=0.8, label="TWFE")
        for (kind, name), colour, marker in zip(KINDS.items(), figures.PALETTE, figures.MARKERS, strict=False):
            if len(part := pairs[pairs.kind == kind]):
                ax.plot(part.weight, part.estimate, marker, color=colour, alpha=0.8, label=name.lower())
        ax.set(xlabel="weight", ylabel="two-by-two estimate")
        ax.legend()

    layout = (["Comparison", "Estimate", "Weight"], rows)
    return Result.of(panel, "bacon", "Goodman-Bacon decomposition", findings, layout, notes, draw)


def _estimate(panel: Panel, outcome: str, notes: Notes) -> pd.DataFrame:
    values = panel.wide(outcome)
    observed = ~np.isnan(values)
    periods = observed.sum(axis=0) > 0
    units = observed.sum(axis=1) == periods.sum()
    notes.count("Units left out to balance the panel, because they lack a period", (~units).sum())
    notes.count("Periods left out because no unit has a value", (~periods).sum())
    starts = np.searchsorted(np.flatnonzero(periods), panel.adoption[units])
    labels = dict(zip(starts, map(panel.period, panel.adoption[units]), strict=True))
    pairs = _comparisons(values[np.ix_(units, periods)], starts, labels)
    if pairs.empty:
        gaps = "Too few units have every period to balance the panel. Shorten the sample."
        raise NotApplicable(NO_COMPARISON if units.all() else gaps)
    pairs["weight"] /= pairs.weight.sum()
    notes.extras["comparisons"] = pairs
    balanced = panel if observed.all() else panel.keep(units[panel.unit_code] & periods[panel.time_code])
    overall = StaticEffect(balanced, Model.of(panel)).fit(outcome, Notes()).table(["att"]).assign(weight=1.0)
    parts = pairs.weight * pairs.estimate
    if abs(parts.sum() - overall.estimate[0]) > 1e-8 * np.nanmax(np.abs(values)):
        raise NotApplicable(f"The comparisons sum to {parts.sum():g}, not to TWFE's {overall.estimate[0]:g}.")
    kinds = pairs.assign(estimate=parts).groupby("kind")[["estimate", "weight"]].sum().reindex(list(KINDS)).dropna()
    kinds["estimate"] /= kinds.weight
    return pd.concat([overall, kinds.rename_axis("term").reset_index()], ignore_index=True)


def _comparisons(values: Array, starts: Array, labels: dict[Any, str]) -> pd.DataFrame:
    """A comparison's weight is proportional to both group sizes and to both window lengths."""
    periods = values.shape[1]
    groups = {
        int(start): (values[starts == start].mean(axis=0), (starts == start).sum()) for start in np.unique(starts)
    }
    rows = []
    for early, late in combinations(groups, 2):
        gap, size = groups[early][0] - groups[late][0], groups[early][1] * groups[late][1] * (late - early)
        if early > 0:
            kind = "treated_vs_never" if late == periods else "earlier_vs_later"
            rows.append((kind, labels[early], labels[late], gap[early:late].mean() - gap[:early].mean(), size * early))
        if late < periods:
            kind = "later_vs_always" if early == 0 else "later_vs_earlier"
            effect = gap[early:late].mean() - gap[late:].mean()
            rows.append((kind, labels[late], labels[early], effect, size * (periods - late)))
    return pd.DataFrame(rows, columns=["kind", "treated", "control", "estimate", "weight"])


OPTIONS = ()

if __name__ == "__main__":
    main(bacon, OPTIONS)
