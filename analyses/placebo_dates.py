"""The actual TWFE estimate among those of many earlier, false rollouts."""

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import simulated_p_value
from analyses.core.reassign import Reassignments
from analyses.core.regression import absorbed, residual_treatment
from analyses.core.support import require_adoption
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import Option, main, whole

FEWEST = 19


def placebo_dates(panel: Panel, outcomes: Outcomes, *, draws: int = 199) -> Result:
    """Move the whole schedule to each of many earlier dates, on untreated rows, and rank the actual estimate."""
    require_adoption(panel)
    require_at_least("draws", draws, FEWEST)
    first, span = panel.cohorts[0], panel.cohorts[-1] - panel.cohorts[0]
    # A false rollout must end before the real one begins, and have a period before it.
    shifts = np.array(table.evenly(range(span + 1, first), draws))
    if len(shifts) < FEWEST:
        raise NotApplicable(
            f"Only {len(shifts)} false rollouts fit before the real one, and a 5% test needs {FEWEST}. "
            "Start the sample earlier, or use placebo."
        )
    dates, block = np.unique(panel.adoption, return_inverse=True)
    starts = np.where(dates < panel.never, dates - shifts[:, None], dates)
    before = panel.keep(panel.time_code < np.minimum(panel.adoption, first)[panel.unit_code])

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        absorb, residuals = absorbed(panel, outcome, notes)
        treatment = residual_treatment(panel, absorb)
        actual = np.vdot(treatment, residuals) / np.vdot(treatment, treatment)
        absorb, residuals = absorbed(before, outcome, Notes())
        false = Reassignments(absorb, block, starts).coefficients(residuals)
        draws = pd.DataFrame({"first_date": [panel.period(first - shift) for shift in shifts], "estimate": false})
        notes.extras["draws"] = draws = draws.dropna()
        if len(draws) < FEWEST:
            raise NotApplicable(f"Only {len(draws)} false rollouts have data, and a 5% test needs {FEWEST}.")
        low, high = draws.estimate.quantile([0.025, 0.975])
        p_value = simulated_p_value(draws.estimate.abs().to_numpy() >= abs(actual))
        row = {"estimate": actual, "p_value": p_value, "placebo_low": low, "placebo_high": high, "draws": len(draws)}
        return pd.DataFrame([{"term": "att", **row}])

    findings = each_outcome(panel, outcomes, estimate)
    rows = [
        [
            panel.label(row.outcome),
            *map(table.number, (row.estimate, row.placebo_low, row.placebo_high)),
            table.p_value(row.p_value),
            table.count(row.draws),
        ]
        for row in table.records(findings.table)
    ]
    header = ["Outcome", "Actual estimate", "Placebo 2.5%", "Placebo 97.5%", "p", "Dates"]
    notes = [
        "Each placebo keeps the cohorts and their spacing, and uses only the periods before the real rollout.",
        "p is (1 + count) / (1 + dates). Neighbouring placebos overlap, so it is less exact than it looks.",
    ]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        false, actual = (rows_of(frame, outcome).estimate for frame in (findings.extras["draws"], findings.table))
        figures.draw_null_distribution(ax, false, actual.iloc[0], "placebo dates")

    return Result.of(panel, "placebo_dates", "Placebo dates", findings, (header, rows), notes, draw)


OPTIONS = (Option("draws", "most false dates to try", whole),)

if __name__ == "__main__":
    main(placebo_dates, OPTIONS)
