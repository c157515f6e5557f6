"""The shock that all units share in each period, and units' means net of it.

Where units are seen in different periods, a raw mean mixes a unit's level with the shocks of its own periods, and a
common trend then passes for a difference between units.
"""

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, Effect, cross, product, sums_by_each
from analyses.core.passes import over_stretches
from analyses.core.sample import Rollout, Sample
from analyses.core.solve.absorb import Absorber

_ROUNDING = 1e-11  # of the largest value: what solving for the effects leaves where they are zero


def common_shocks(sample: Sample, values: Array, rows: Array) -> Array:
    """The period effects of a two-way fit on the marked rows. They average zero, and are NaN where there is no row."""
    panel, known = sample.panel, values
    if (blank := np.isnan(values)).any():
        rows, known = rows & ~blank, np.where(blank, 0, values)
    if not rows.any():
        return np.full(panel.n_periods, np.nan)
    units = sample.by_cohort if panel.is_cross_section else panel.by_unit
    absorber = Absorber([Effect("", units), Effect("", panel.by_period)], product(rows, sample.weights))
    found = {block: effects[:, 0] for block, effects in zip(absorber.blocks, absorber.fit([known]), strict=True)}
    shocks, seen = found[panel.by_period], panel.by_period.sums(absorber.weights) > 0
    if absorber.inner_rank < np.count_nonzero(absorber.system.scale) - 1:
        shocks = shocks + _levels_of_islands(units, panel.by_period, rows, found[units])
    shocks = np.where(seen, shocks - shocks[seen].mean(), np.nan)
    largest = max(over_stretches(lambda part: np.abs(known[part] * rows[part]).max(), len(rows)))
    return np.where(np.abs(shocks) <= _ROUNDING * largest, 0, shocks)


def untreated_shocks(rollout: Rollout, values: Array, since: int) -> Array:
    """The same from the rows that no treatment can have reached, from the period `since` on."""
    return common_shocks(rollout.sample, values, rollout.untreated_rows & (rollout.sample.panel.time_code >= since))


def _levels_of_islands(units: Block, periods: Block, rows: Array, unit_effects: Array) -> Array:
    """For each period, the mean effect of the units that are linked to it through shared periods.

    Sets of units that share no period cannot be compared, so each set is given the same mean level.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    links = sparse.csr_array(cross(units.take(rows), periods.take(rows)))
    count, island = connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)
    of_units = Block(island[: units.size], count)
    return ratio(of_units.sums(unit_effects), of_units.counts, 0)[island[units.size :]]


def unit_means(sample: Sample, values: Array, start: int, stop: int) -> Array:
    """Each unit's weighted mean over a range of periods, as if it had been seen in them all; NaN if it never was."""
    panel = sample.panel
    rows = (panel.time_code >= start) & (panel.time_code < stop) & ~np.isnan(values)
    weights, shocks = product(rows, sample.weights), np.nan_to_num(common_shocks(sample, values, rows))
    (sums,) = sums_by_each([panel.by_unit], [np.where(rows, values, 0), panel.by_period.times(shocks), None], weights)
    raw, luck = ratio(sums[:, :2].T, sums[:, 2])
    # A unit that has every period keeps its raw mean to the last digit, so that ties stay ties.
    return raw - np.where(np.abs(luck) <= _ROUNDING * np.abs(shocks).max(), 0, luck)
