"""Raw means over time, by cohort."""

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Exposure, Outcomes, Weights
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import ratio
from analyses.core.blocks import Block
from analyses.core.design.design import Design
from analyses.core.design.groups import Groups, design_notes, period_axis
from analyses.core.notes import Kind
from analyses.core.sample import Ledger, Model, Sample

MOST_SHOWN = 6  # periods: more columns would not fit across a page


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES | Accepts.NO_LEVEL)
def trends(panel: Panel, outcomes: Outcomes, *, weights: Weights = None, exposure: Exposure = None) -> Result:
    """Give each cohort's raw mean in each period.

    With a dose or a treatment that turns off, the groups are ranges of the dose or patterns of
    switching. The table and the figure pool many cohorts into a few groups.

    Returns
    -------
    Result
        Rows whose `kind` is "cell" have the mean of one `group` in one `period`, with no pooling. Those whose
        `kind` is "group" are the table's, and their estimate is the mean over all periods. `extras["lines"]`
        has the lines of the figure.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> means = melo.trends(panel, "l_homicide").to_frame().set_index("term")
    >>> int(means.observations["Never treated, 2005"])
    29
    """
    design, model = Design.of(panel), Model(weights=weights)
    pooled, every = Groups.of(design, pooled=True), Groups.of(design, pooled=False)
    valued = np.any([~np.isnan(panel.values(name)) for name in outcomes], axis=0)
    filled = np.array(list(map(panel.period_name, np.flatnonzero(np.bincount(panel.time_code[valued])).tolist())))
    shown = filled[np.linspace(0, len(filled) - 1, min(MOST_SHOWN, len(filled))).round().astype(int)].tolist()

    def means(outcome: str, ledger: Ledger) -> Estimates:
        sample = Sample.of(panel, outcome, model, Ledger(), keep_stray=True)
        # There is no effect here for lost units to be left out of.
        ledger.add(*(note for note in sample.ledger.notes if note.kind is not Kind.LOSS))
        ledger.facts |= sample.ledger.facts
        lines, cells = _cells(sample, pooled), _cells(sample, every).query("observations > 0")
        units = sample.panel.by_unit.counts
        if not panel.is_cross_section and (units[units > 0] < np.count_nonzero(sample.panel.by_period.counts)).any():
            ledger.say(
                f"Some {panel.unit_noun}s lack some {panel.period_noun}s, so a mean also moves as they come and go."
            )
        cells = cells.assign(term=cells.group + ", " + cells.period, kind="cell")
        rows = pd.concat([_overall(sample, pooled, lines, shown), cells.drop(columns=["group_size", "first_treated"])])
        return Estimates(rows, extras={"lines": lines})

    notes = [
        *design_notes(design, exposure),
        "These are raw means, adjusted for nothing.",
        "Neighbouring cohorts are pooled here, and the CSV has each one." if len(every) > len(pooled) else "",
        f"The figure and the CSV have every {panel.period_noun}." if len(shown) < len(filled) else "",
    ]
    columns = (
        Column("units", f"{panel.unit_noun}s".capitalize(), "count"),
        *(Column(f"mean_{period}", period) for period in shown),
    )
    title = "Weighted raw means" if weights else "Raw means"
    display = Display(title, Layout.COLUMNS, Figure.TRENDS, columns, "Group", hidden=("cell",), axis=period_axis(panel))
    return each_outcome(panel, outcomes, means, display, notes)


def _cells(sample: Sample, groups: Groups) -> pd.DataFrame:
    """Every group in every period, in that order."""
    panel, weights = sample.panel, sample.weights
    cells = Block(panel.by_unit.times(groups.code * panel.n_periods) + panel.time_code, len(groups) * panel.n_periods)
    counts, sizes, sums = cells.counts, cells.sums(weights), cells.sums(sample.y, weights)
    group, period = np.divmod(np.arange(len(counts)), panel.n_periods)
    return pd.DataFrame(
        {
            "group": np.array(groups.names)[group],
            "period": list(map(panel.period_name, period)),
            "estimate": ratio(sums, sizes),
            "observations": counts,
            "group_size": np.bincount(groups.code[groups.code >= 0])[group],
            "first_treated": np.array(groups.starts)[group] == period,
        }
    )


def _overall(sample: Sample, groups: Groups, lines: pd.DataFrame, shown: list[str]) -> pd.DataFrame:
    panel, weights = sample.panel, sample.weights
    by_group = Block(panel.by_unit.times(groups.code), len(groups))
    counts, sizes, sums = by_group.counts, by_group.sums(weights), by_group.sums(sample.y, weights)
    units = np.bincount(groups.code[panel.by_unit.counts > 0], minlength=len(groups))
    rows = {
        "term": groups.names,
        "estimate": ratio(sums, sizes),
        "kind": "group",
        "group": groups.names,
        "period": None,
    }
    means = {f"mean_{period}": lines.estimate[lines.period == period].to_numpy() for period in shown}
    return pd.DataFrame(rows | {"observations": counts, "units": units} | means)


if __name__ == "__main__":
    main(trends)
