"""Choose the units that the figure shows, and lay out their treatment by period."""

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, ratio
from analyses.core.design.design import Design
from analyses.core.design.groups import Groups
from analyses.core.sample import Ledger

MOST_LINES = 200  # each is then still a pixel high
MOST_PERIODS = 700  # and each of these a pixel wide


def picture(design: Design, groups: Groups, present: Array, ledger: Ledger) -> pd.DataFrame:
    """The columns are `group`, `unit` and then the periods. A cell is the treatment, or NaN where it is missing.

    Lines are real units, because an average of many would show a gap as a weaker treatment.
    """
    panel = design.panel
    if panel.is_cross_section:
        every = Groups.of(design, pooled=False)
        line, names = every.code, every.names
        members = np.array([np.argmax(line == at) for at in range(len(every))])
        ledger.say("Each line of the figure is a cohort." if design.has_dates else "The figure shows groups' means.")
    else:
        members = _spaced(design, groups, present)
        line, names = np.full(panel.n_units, -1), list(panel.units[members])
        line[members] = np.arange(len(members))
        if len(members) < panel.by_unit.levels:
            ledger.say(
                f"The figure shows {len(members):,} {panel.unit_noun}s, evenly spaced in order of treatment within "
                "each group. The table counts them all."
            )
    rows = present & (line[panel.unit_code] >= 0)
    cell = line[panel.unit_code[rows]] * panel.n_periods + panel.time_code[rows]
    sums, counts = (np.bincount(cell, values, len(members) * panel.n_periods) for values in (design.level[rows], None))
    stride = -(-panel.n_periods // MOST_PERIODS)
    if stride > 1:
        ledger.say(f"The figure shows one {panel.period_noun} in every {stride}.")
    cells = ratio(sums, counts).reshape(len(members), -1)[:, ::stride]
    keys = pd.DataFrame({"group": np.array(groups.names)[groups.code[members]], "unit": names})
    return keys.join(pd.DataFrame(cells, columns=list(map(panel.period_name, range(0, panel.n_periods, stride)))))


def _spaced(design: Design, groups: Groups, present: Array) -> Array:
    """Units in order of group, first change, mean dose and gaps. Each group has its share, or at least one."""
    panel = design.panel
    unit = panel.unit_code[present]
    seen, dose, when = (
        np.bincount(unit, values, panel.n_units) for values in (None, design.level[present], panel.time_code[present])
    )
    change = panel.adoption if design.has_dates else design.paths.first_change
    order = np.lexsort(
        (ratio(when, seen), -seen, np.zeros(len(seen)) if design.has_dates else -ratio(dose, seen), change)
    )
    share, chosen = min(MOST_LINES / panel.by_unit.levels, 1), []
    for at in range(len(groups)):
        members = order[groups.code[order] == at]
        lines = max(round(share * len(members)), 1)
        chosen.append(members[((np.arange(lines) + 0.5) * len(members) / lines).astype(int)])
    return np.concatenate(chosen)
