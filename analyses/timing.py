"""Who is treated when, and what is missing."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import InputError, Panel, Result
from analyses.api.options import Exposure, Option
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array, ratio
from analyses.core.design.design import Design, Treatment
from analyses.core.design.groups import Groups, design_notes, period_axis
from analyses.core.sample import Ledger
from analyses.methods.timing.picture import picture

Needed = Annotated[
    str | Sequence[str], Option("Columns or expressions. An observation that lacks any of them counts as missing.")
]


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES | Accepts.NO_LEVEL)
def timing(panel: Panel, outcomes: Needed = (), *, exposure: Exposure = None) -> Result:
    """Show who is treated when, and what is missing.

    Units are grouped by cohort, by dose or by how they switch. The figure has a line for each unit,
    or for evenly spaced ones in a large panel.

    Returns
    -------
    Result
        Each group is a term whose estimate is its number of units, with its `observations`, the share of those
        that are `treated` and the share that is `missing`. `extras["periods"]` has the counts of each period,
        and `extras["picture"]` has the lines of the figure.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> int(melo.timing(panel).to_frame().set_index("term").estimate["Never treated"])
    29
    """
    design = Design.of(panel)
    if design.kind is Treatment.NONE:
        raise InputError("The panel has no treatment. Name a cohort or treated column, or an exposure.")
    present = ~np.any([np.isnan(values) for values in (design.level, *map(panel.values, outcomes))], axis=0)
    pooled, every = Groups.of(design, pooled=True), Groups.of(design, pooled=False)

    def count(_: str, ledger: Ledger) -> Estimates:
        for name in outcomes:
            ledger.add(*panel.columns.notes(name))
        whole = Groups(np.where(every.code < 0, -1, 0), ["Whole sample"], [])
        rows = pd.concat([_counts(design, groups, present) for groups in (pooled, whole)]).assign(kind="group")
        if len(every) > len(pooled):
            ledger.say("Neighbouring cohorts are pooled here, and the CSV has each one.")
            rows = pd.concat([rows, _counts(design, every, present).assign(kind="cohort")]).drop_duplicates("term")
        drawn = picture(design, pooled, present, ledger)
        return Estimates(rows, extras={"periods": _by_period(design, present), "picture": drawn})

    needed = [*([] if design.has_dates else ["the treatment"]), *map(panel.label, outcomes)]
    causes = [] if panel.is_cross_section else [f"the {panel.unit_noun} has no row in that {panel.period_noun}"]
    if needed:
        causes.append(f"it lacks {' or '.join(needed)}")
    notes = [
        *design_notes(design, exposure),
        f"An observation is missing if {', or if '.join(causes)}." if causes else "",
        "Shares treated are of the observations that are present." if design.is_binary else "",
    ]
    columns = (
        Column("estimate", f"{panel.unit_noun}s".capitalize(), "count"),
        Column("observations", "Observations", "count"),
        Column("treated", "Treated" if design.is_binary else "Dose not zero", "percent"),
        *([] if design.is_binary else [Column("mean_dose", "Mean dose")]),
        Column("missing", "Missing", "percent"),
    )
    title, axis = "Who is treated when", period_axis(panel)
    display = Display(title, Layout.COLUMNS, Figure.TIMING, columns, "Group", hidden=("cohort",), axis=axis)
    return each_outcome(panel, "all", count, display, notes)


def _counts(design: Design, groups: Groups, present: Array) -> pd.DataFrame:
    panel, level = design.panel, design.level[present]
    code = groups.code[panel.unit_code[present]]
    units = np.bincount(groups.code[groups.code >= 0], minlength=len(groups))
    observations, treated, dose = (np.bincount(code, values, len(groups)) for values in (None, level != 0, level))
    possible = units if panel.is_cross_section else units * panel.n_periods
    rows = pd.DataFrame({"term": groups.names, "estimate": units.astype(float), "observations": observations})
    rows = rows.assign(treated=ratio(treated, observations), missing=1 - observations / possible)
    return rows if design.is_binary else rows.assign(mean_dose=ratio(dose, observations))


def _by_period(design: Design, present: Array) -> pd.DataFrame:
    panel = design.panel
    treated, untreated = (
        np.bincount(panel.time_code[present & rows], minlength=panel.n_periods)
        for rows in (design.level != 0, design.level == 0)
    )
    possible = panel.by_period.counts if panel.is_cross_section else panel.by_unit.levels
    counts = {"treated": treated, "untreated": untreated, "missing": possible - treated - untreated}
    return pd.DataFrame({"period": list(map(panel.period_name, range(panel.n_periods))), **counts})


if __name__ == "__main__":
    main(timing)
