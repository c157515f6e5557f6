"""Randomisation inference: whole units, or whole letters, are dealt to cohorts again."""

import numpy as np
import pandas as pd

from analyses.core.absorb import TwoWay
from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import invert_test, simulated_p_value
from analyses.core.reassign import Reassignments
from analyses.core.regression import absorbed, residual_treatment
from analyses.core.support import identified_by, require_adoption
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from analyses.render import figures
from analyses.render.table import outcome_layout
from analyses.result import Result, rows_of
from analyses.script import DRAWS, SEED, Option, main

_TIE = 1 - 1e-9


def randomization(panel: Panel, outcomes: Outcomes, *, by: str = "unit", draws: int = 999, seed: int = 0) -> Result:
    """Randomisation inference on the TWFE coefficient, permuting the cohorts of units or groups.

    The interval holds the constant effects that the test does not reject. `std_error` is the
    spread of the draws once the estimate is taken out of the outcome.
    """
    require_adoption(panel)
    require_at_least("draws", draws, 19)
    block, starts, free = _blocks(panel, by)
    if len(np.unique(starts[:free])) < 2:
        raise NotApplicable(f"Every {by} has the same adoption date, so there is nothing to reassign.")
    assignments = np.tile(starts.astype(np.int32), (draws, 1))
    assignments[:, :free] = np.random.default_rng(seed).permuted(assignments[:, :free], axis=1)
    prepared: dict[TwoWay, tuple[Reassignments, Array]] = {}

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        absorb, residuals = absorbed(panel, outcome, notes)
        treatment = residual_treatment(panel, absorb)
        actual = np.vdot(treatment, residuals) / np.vdot(treatment, treatment)
        if absorb not in prepared:
            reassigned = Reassignments(absorb, block, assignments)
            prepared[absorb] = reassigned, reassigned.coefficients(treatment)
        reassigned, overlap = prepared[absorb]
        usable = ~np.isnan(overlap)
        notes.count("Draws left out for identifying nothing", (~usable).sum())
        drawn, overlap = reassigned.coefficients(residuals)[usable], overlap[usable]
        notes.extras["draws"] = pd.DataFrame({"estimate": drawn})

        def p_value(effect: float) -> float:
            return float(simulated_p_value(np.abs(drawn - effect * overlap) >= _TIE * abs(actual - effect)))

        spread = float(np.std(drawn - actual * overlap))
        low, high = invert_test(p_value, actual, spread or 1.0)
        row = {"estimate": actual, "std_error": spread or np.nan, "ci_low": low, "ci_high": high, "p_value": p_value(0)}
        return pd.DataFrame([{"term": "att", **row, "draws": len(drawn)}])

    findings = each_outcome(panel, outcomes, estimate)
    what = "units" if by == "unit" else f"values of {by.replace('first_letter', 'the first letter')}"
    fixed = int((block >= free).sum())
    notes = [
        f"In each of {draws:,} draws, the {free:,} {what} are dealt to cohorts again; p is (1 + count) / (1 + draws).",
        f"The {fixed:,} units whose date is not their group's keep it in every draw." if fixed else "",
        "The interval inverts the test; the figure in parentheses is the spread of the draws.",
        identified_by(panel),
    ]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        drawn, actual = (rows_of(frame, outcome).estimate for frame in (findings.extras["draws"], findings.table))
        figures.draw_null_distribution(ax, drawn, actual.iloc[0], "reassigned cohorts")

    layout = outcome_layout(findings.table, panel.label)
    return Result.of(panel, "randomization", "Randomisation inference", findings, layout, notes, draw)


def _blocks(panel: Panel, by: str) -> tuple[Array, Array, int]:
    """Each unit's block, each block's adoption, and how many of the first blocks are reassigned."""
    if by in ("unit", panel.unit_name):
        return np.arange(len(panel.units)), panel.adoption, len(panel.units)
    group = np.unique(panel.groups(by)[0], return_inverse=True)[1]
    dates, date = np.unique(panel.adoption, return_inverse=True)
    votes = np.zeros((group.max() + 1, len(dates)))
    # A group is never treated only if none of its units adopts.
    np.add.at(votes, (group, date), np.where(panel.adoption < panel.never, 1, 1e-9))
    usual = dates[votes.argmax(axis=1)]
    apart = panel.adoption != usual[group]
    own_dates, own_block = np.unique(panel.adoption[apart], return_inverse=True)
    group[apart] = len(usual) + own_block
    return group, np.append(usual, own_dates), len(usual)


OPTIONS = (
    Option("by", "what is reassigned: unit, first_letter, or a column that is fixed within units", reads="labels"),
    DRAWS,
    SEED,
)

if __name__ == "__main__":
    main(randomization, OPTIONS)
