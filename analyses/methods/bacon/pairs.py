"""Every two-by-two comparison of cohorts in a balanced panel."""

from itertools import combinations

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, as_dense, cross, product
from analyses.core.sample import Sample


def comparisons(sample: Sample, periods: Array) -> pd.DataFrame:
    """A comparison's weight is proportional to both groups' sizes and to both windows' lengths."""
    panel, count = sample.panel, len(periods)
    starts, group = np.unique(np.searchsorted(periods, panel.adoption), return_inverse=True)
    labels = dict(zip(group, map(panel.period, panel.adoption), strict=True))
    cohorts = Block(panel.by_unit.times(group), len(starts))
    sizes = cohorts.sums(sample.weights) / count
    totals = as_dense(cross(cohorts, panel.by_period, product(sample.y, sample.weights)))[:, periods]
    running = np.column_stack([np.zeros(len(starts)), ratio(totals, sizes[:, None]).cumsum(axis=1)])
    rows = []
    for first, second in combinations(np.flatnonzero(sizes), 2):
        early, late = starts[first], starts[second]
        until_early, until_late, until_end = (
            running[first, [early, late, count]] - running[second, [early, late, count]]
        )
        between, size = (until_late - until_early) / (late - early), sizes[first] * sizes[second] * (late - early)
        if early > 0:
            kind = "treated_vs_never" if late == count else "earlier_vs_later"
            rows.append((kind, labels[first], labels[second], between - until_early / early, size * early))
        if late < count:
            kind, effect = (
                "later_vs_always" if early == 0 else "later_vs_earlier",
                between - (until_end - until_late) / (count - late),
            )
            rows.append((kind, labels[second], labels[first], effect, size * (count - late)))
    pairs = pd.DataFrame(rows, columns=["kind", "treated", "control", "estimate", "weight"])
    return pairs.assign(weight=pairs.weight / pairs.weight.sum())
