"""The effect on the treated venue, on the others, and on their difference within a unit and period."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import Absorb, Cluster, Covariates, Exposure, Option, Outcomes, Reads, Vcov, Weights
from analyses.api.toolkit import Accepts, Column, Display, Figure, accepting, each_outcome, main
from analyses.core.design.design import identified_by
from analyses.core.regression import first_term, static_regression
from analyses.core.sample import Ledger, Model, Sample

Venues = Annotated[Sequence[str], Option(reads=Reads.PREFIXES)]
DEFAULT_VENUES = ("nasdaq", "other")


def venue_columns(venues: Sequence[str], outcome: str) -> tuple[str, str]:
    """The outcome's column on the treated venue, and on the others."""
    if len(venues) != 2:
        raise InputError("Name two venues, the treated one first, as in --venues nasdaq,other.")
    return f"{venues[0]}_{outcome}", f"{venues[1]}_{outcome}"


def venue_gap(panel: Panel, venues: Sequence[str], outcome: str, ledger: Ledger) -> Panel:
    """The panel in which the outcome is the treated venue's value less the others'."""
    here, elsewhere = venue_columns(venues, outcome)
    gap = panel.values(here) - panel.values(elsewhere)
    if np.isnan(gap).all():
        raise NotApplicable(f"No row has a value for both {venues[0]} and {venues[1]}.")
    ledger.add(*panel.columns.notes(here), *panel.columns.notes(elsewhere))
    return panel.assign({outcome: gap})


@accepting(Accepts.CROSS_SECTIONS)
def venue_contrast(
    panel: Panel,
    outcomes: Outcomes,
    *,
    venues: Venues = DEFAULT_VENUES,
    cluster: Cluster = "two-way",
    exposure: Exposure = None,
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
) -> Result:
    """Run TWFE on the treated venue, on the others, and on their difference, which removes shared shocks.

    Parameters
    ----------
    venues : list of str
        The prefixes of the two venues' columns, the treated one first. For an outcome Y the panel
        needs the column VENUE_Y of each.

    Returns
    -------
    Result
        There is a term for each venue, and "att" is the difference.

    Examples
    --------
    >>> import melo
    >>> frame = melo.example("synthetic").assign(here_y=lambda rows: 2 * rows.y, there_y=lambda rows: rows.y)
    >>> melo.venue_contrast(frame, "y", venues=["here", "there"]).to_frame().term.tolist()
    ['here', 'there', 'att']
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, exposure=exposure, vcov=vcov)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        here, elsewhere = venue_columns(venues, outcome)
        gaps = venue_gap(panel.for_one_outcome(), venues, outcome, ledger)
        sample = Sample.of(gaps, outcome, model, ledger, keep_stray=True).without_singletons()
        columns = {venues[0]: here, venues[1]: elsewhere, "att": outcome}
        return pd.concat(
            [first_term(static_regression(replace(sample, outcome=name)), term)[0] for term, name in columns.items()]
        )

    notes = [
        "All three use the observations with both venues. The difference removes any shock that a unit's venues share.",
        f"The treatment is {panel.label(exposure)}." if exposure else identified_by(panel),
    ]
    counts = (Column("n_obs", "Observations", "count"),)
    display = Display(
        "Venue contrast", figure=Figure.ESTIMATES, columns=counts, first="Venue", names={"att": "Difference"}
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


if __name__ == "__main__":
    main(venue_contrast)
