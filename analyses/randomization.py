"""Randomisation inference: whole units, or whole groups of them, are dealt to cohorts again."""

from typing import Annotated

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Covariates, Draws, Option, Outcomes, Reads, Seed, Weights
from analyses.api.toolkit import Display, Estimates, Figure, analysis, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.design.design import identified_by
from analyses.core.inference.tests import invert_test, simulated_p_value
from analyses.core.residualised import Residualised
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.sample import shown
from analyses.core.solve.absorb import System
from analyses.methods.randomization.reassign import Reassignments, other_assignments

_FAR = 1e6  # spreads from the estimate: an effect that the test rejects if it can reject any
_TIE = 1 - 1e-9  # a draw that equals the actual estimate but for rounding counts as no less extreme


@analysis
def randomization(
    panel: Panel,
    outcomes: Outcomes,
    *,
    by: Annotated[str, Option(reads=Reads.LABELS)] = "unit",
    draws: Draws = 999,
    seed: Seed = 0,
    covariates: Covariates = (),
    weights: Weights = None,
) -> Result:
    """Test the TWFE coefficient against those of other assignments of adoption dates.

    Parameters
    ----------
    by : str
        What is reassigned: "unit", "first_letter", or a column that has one value for each unit.

    Returns
    -------
    Result
        The interval of "att" holds the constant effects that the test does not reject, and
        `std_error` is the spread of the draws. `extras["draws"]` has their estimates. If `draws`
        covers every other assignment, each is tried once. `least_p` is the smallest p-value that the test could give.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> len(melo.randomization(panel, "l_homicide", draws=99).extras["draws"])
    99
    """
    model = Model.of(panel, covariates=covariates, weights=weights)
    block, starts, free = _blocks(panel, by)
    if len(np.unique(starts[:free])) < 2:
        raise NotApplicable(f"Every {shown(by)} has the same adoption date, so there is nothing to reassign.")
    assignments, is_exact = other_assignments(starts, free, draws, seed)
    prepared: dict[System, tuple[Reassignments, Array]] = {}

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        cleared = Residualised(Sample.of(panel, outcome, model, ledger, keep_stray=True))
        actual = cleared.effect
        if cleared.absorber.system not in prepared:
            reassigned = Reassignments(cleared, block, assignments)
            prepared[cleared.absorber.system] = reassigned, reassigned.coefficients(cleared, cleared.treatment)
        reassigned, overlap = prepared[cleared.absorber.system]
        usable = ~np.isnan(overlap)
        ledger.count("Draws left out for identifying nothing", (~usable).sum())
        if not usable.any():
            raise NotApplicable("No other assignment identifies an effect among the rows that have a value.")
        drawn, overlap = reassigned.coefficients(cleared, cleared.y)[usable], overlap[usable]

        def p_value(effect: float) -> float:
            return float(simulated_p_value(np.abs(drawn - effect * overlap) >= _TIE * abs(actual - effect)))

        spread = float(np.std(drawn - actual * overlap))
        spread = spread if spread > 1e-12 * abs(actual) else 0.0
        low, high = invert_test(p_value, actual, spread or 1.0)
        if np.isinf(low) or np.isinf(high):
            low = high = np.nan
            ledger.warn("There are too few assignments for this test ever to reject, so it gives no interval.")
        row = {"estimate": actual, "std_error": spread or np.nan, "ci_low": low, "ci_high": high, "p_value": p_value(0)}
        rows = pd.DataFrame(
            [{"term": "att", **row, "draws": len(drawn), "least_p": p_value(actual + _FAR * (spread or 1.0))}]
        )
        return Estimates(rows, extras={"draws": pd.DataFrame({"estimate": drawn})})

    what = f"{panel.unit_noun}s" if by in ("unit", panel.unit_name) else f"values of {shown(by)}"
    fixed = int((block >= free).sum())
    notes = [
        f"All {len(assignments) + 1:,} ways to deal the {free:,} {what} to cohorts are tried, so p is exact."
        if is_exact
        else f"In each of {draws:,} draws, the {free:,} {what} are dealt to cohorts again. "
        "p is (1 + count) / (1 + draws).",
        f"The {fixed:,} units whose date is not their group's keep their own date in every draw." if fixed else "",
        "The interval inverts the test, and the figure in parentheses is the spread of the draws.",
        identified_by(panel),
    ]
    display = Display("Randomisation inference", figure=Figure.DRAWS, axis="reassigned cohorts")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _blocks(panel: Panel, by: str) -> tuple[Array, Array, int]:
    """Each unit's block, each block's adoption, and how many of the first blocks are reassigned."""
    if by in ("unit", panel.unit_name):
        return np.arange(panel.n_units), panel.adoption, panel.n_units
    group = np.unique(panel.groups(by)[0], return_inverse=True)[1]
    dates, date = np.unique(panel.adoption, return_inverse=True)
    votes = np.zeros((group.max() + 1, len(dates)))
    # A group is never treated only if none of its units adopts.
    np.add.at(votes, (group, date), np.where(panel.never_treated, 1e-9, 1))
    usual = dates[votes.argmax(axis=1)]
    apart = panel.adoption != usual[group]
    other_dates, other_block = np.unique(panel.adoption[apart], return_inverse=True)
    group[apart] = len(usual) + other_block
    return group, np.append(usual, other_dates), len(usual)


if __name__ == "__main__":
    main(randomization)
