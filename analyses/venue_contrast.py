"""The effect on the treated venue, on the others, and on their difference within a unit and period."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import identified_by
from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import CLUSTER, EXPOSURE, Option, main, names


def venue_contrast(
    panel: Panel,
    outcomes: Outcomes,
    *,
    venues: Sequence[str] = ("nasdaq", "other"),
    cluster: str | Sequence[str] = "two-way",
    exposure: str | None = None,
) -> Result:
    """TWFE on the treated venue, on the others (a spillover test), and on their difference, which is `att`.

    For an outcome Y the panel needs a column VENUE_Y for each of the two `venues`.
    """
    if len(venues) != 2 or venues[0] == venues[1]:
        raise InputError("Name two venues, the treated one first, as in --venues nasdaq,other.")
    model = Model.of(panel, cluster)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        here, elsewhere = (panel.values(f"{venue}_{outcome}") for venue in venues)
        difference = here - elsewhere
        if np.isnan(difference).all():
            raise NotApplicable(f"No row has a value for both {venues[0]} and {venues[1]}.")
        columns = {venues[0]: here + 0 * difference, venues[1]: elsewhere + 0 * difference, "att": difference}
        effect = StaticEffect(
            panel.assign({f"{outcome}:{term}": values for term, values in columns.items()}), model, exposure
        )
        return pd.concat([effect.row(f"{outcome}:{term}", notes, term) for term in columns])

    findings = each_outcome(panel, outcomes, estimate)

    def name(term: str) -> str:
        return "Difference" if term == "att" else panel.label(term)

    layout = table.estimate_layout(
        findings.table,
        "Venue",
        lambda row: name(row.term),
        lambda row: panel.label(row.outcome),
        {"Rows": lambda row: table.count(row.n_obs)},
    )
    notes = [
        "All three use the rows that have both venues. The difference removes any shock that a unit's venues share.",
        model.describe(),
        f"The treatment is {panel.label(exposure)}." if exposure else identified_by(panel),
    ]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        rows = rows_of(findings.table, outcome)
        figures.draw_estimates(ax, rows, [name(term) for term in rows.term])

    return Result.of(panel, "venue_contrast", "Venue contrast", findings, layout, notes, draw)


OPTIONS = (
    Option("venues", "prefixes of the two venues' columns, the treated one first", names, reads="prefixes"),
    CLUSTER,
    EXPOSURE,
)

if __name__ == "__main__":
    main(venue_contrast, OPTIONS)
