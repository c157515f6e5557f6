"""The rows that the comparisons can use."""

import numpy as np

from analyses.core.design.paths import Paths
from analyses.core.sample.sample import Sample


def usable(paths: Paths, sample: Sample, only_never: bool) -> Sample:
    """The rows in which a unit's place in the design is known. The ledger counts the others."""
    ledger, whole, matched = sample.ledger, sample.panel, paths.matched(only_never)
    undated, switches = paths.changes & (paths.switch == paths.n_periods), paths.switch < paths.n_periods
    ledger.count("Units whose treatment first changes during a gap in it, and that are controls only", undated.sum())
    ledger.lose(whole, undated, "their treatment first changes during a gap in it")
    ledger.count("Switchers left out for having no control with the same first treatment", (switches & ~matched).sum())
    ledger.lose(whole, switches & ~matched, "no unit with the same first treatment is still unchanged")

    unit, time = whole.unit_code, whole.time_code
    known_until = np.where(switches, paths.n_periods, paths.last_unchanged)
    known = (time >= paths.first_known[unit]) & (time <= known_until[unit])
    one_sided = time < paths.crossing[unit]
    compared = np.isin(paths.group, paths.group[matched])
    idle = ~compared & ~paths.changes & (paths.last_unchanged >= 0) & (whole.by_unit.counts > 0)
    ledger.count("Rows left out because it is not known whether treatment had changed by then", (~known).sum())
    ledger.count(
        "Rows left out because the unit has by then been both above and below its first treatment",
        (known & ~one_sided).sum(),
    )
    ledger.count("Units that never switch, left out because no switcher shares their treatment", idle.sum())
    return sample.keep(known & one_sided & compared[unit], None, "they have no usable row after they switch")
