"""The actual TWFE estimate among those of many earlier, placebo rollouts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Covariates, Draws, Outcomes, Weights
from analyses.api.toolkit import Column, Display, Estimates, Figure, Layout, analysis, each_outcome, main
from analyses.core.arrays import Array, evenly
from analyses.core.design.design import require_adoption
from analyses.core.inference.tests import simulated_p_value
from analyses.core.level import significance
from analyses.core.notes import counted
from analyses.core.residualised import Residualised
from analyses.core.sample import Ledger, Model, Sample
from analyses.methods.randomization.reassign import Reassignments

FEWEST = 19  # the smallest p-value is 1 / (1 + dates), which must reach 5%
_COLUMNS = (
    Column("estimate", "Actual estimate"),
    Column("placebo_low", "Placebo 2.5%"),
    Column("placebo_high", "Placebo 97.5%"),
    Column("p_value", "p", "p"),
    Column("draws", "Dates", "count"),
)


@analysis
def placebo_dates(
    panel: Panel, outcomes: Outcomes, *, draws: Draws = 199, covariates: Covariates = (), weights: Weights = None
) -> Result:
    """Move the whole schedule to each of many earlier dates, and rank the actual TWFE estimate among them.

    Parameters
    ----------
    draws : int
        The most placebo dates to try.

    Returns
    -------
    Result
        "att" has the actual estimate and its p-value. `extras["draws"]` has each placebo date's estimate.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.placebo_dates(panel, "y", draws=49).to_frame().p_value.tolist()
    [0.02]
    """
    model = Model.of(panel, covariates=covariates, weights=weights)
    _shifts(panel, draws)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        actual = Residualised(Sample.of(panel, outcome, model, ledger, keep_stray=True)).effect
        sample = Sample.of(panel, outcome, model, Ledger())
        regular = sample.panel
        require_adoption(regular)
        first, shifts = regular.cohorts[0], _shifts(regular, draws)
        dates, block = np.unique(regular.adoption, return_inverse=True)
        starts = np.where(dates < regular.n_periods, dates - shifts[:, None], dates)
        before = Residualised(replace(sample, panel=regular.keep((regular.time_code < first) & ~regular.treated)))
        placebos = Reassignments(before, block, starts).coefficients(before, before.y)
        found = pd.DataFrame(
            {"first_date": [regular.period(first - shift) for shift in shifts], "estimate": placebos}
        ).dropna()
        if len(found) < FEWEST:
            raise NotApplicable(f"Only {len(found)} placebo rollouts have data, and a 5% test needs {FEWEST}.")
        low, high = found.estimate.quantile([significance() / 2, 1 - significance() / 2])
        p_value = simulated_p_value(found.estimate.abs().to_numpy() >= abs(actual))
        row = {"estimate": actual, "p_value": p_value, "placebo_low": low, "placebo_high": high, "draws": len(found)}
        return Estimates(pd.DataFrame([{"term": "att", **row}]), extras={"draws": found})

    notes = [
        "Each placebo keeps the cohorts and their spacing, and uses only the periods before the real rollout.",
        "p is (1 + count) / (1 + dates). Neighbouring placebos overlap, so it is less exact than it looks.",
    ]
    display = Display("Placebo dates", Layout.COLUMNS, Figure.DRAWS, _COLUMNS, "Outcome", axis="placebo dates")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _shifts(panel: Panel, draws: int) -> Array:
    """A placebo rollout must end before the real one begins, and have a period before it."""
    shifts = evenly(np.arange(np.ptp(panel.cohorts) + 1, panel.cohorts[0]), draws)
    if len(shifts) < FEWEST:
        raise NotApplicable(
            f"The history has room for {counted(len(shifts), 'placebo rollout')}, and a 5% test needs {FEWEST}."
        )
    return shifts


if __name__ == "__main__":
    main(placebo_dates)
