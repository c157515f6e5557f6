"""What to do where treated rows have a level of a category that their controls lack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analyses.core.arrays import Array, pair_codes
from analyses.core.blocks import Block
from analyses.core.sample.rollout import Rollout
from analyses.core.sample.sample import Sample
from analyses.errors import listed


def matched_on_controls(rollout: Rollout, eligible: Array | None = None) -> Rollout:
    """For methods that fit covariates on untreated units. With `eligible`, each kind of unit is a comparison."""
    if not _categories(rollout.sample):
        return rollout
    panel, lasting = rollout.sample.panel, rollout.adoption >= rollout.stop
    adopts = (rollout.adoption > 0) & ~lasting
    arms = [adopts, lasting]
    if eligible is not None:
        arms = [adopts & eligible, adopts & ~eligible, lasting & eligible, lasting & ~eligible]
    treated, *controls = (panel.by_unit.rows_of(arm) & (panel.time_code < rollout.stop) for arm in arms)
    return replace(rollout, sample=_matched(rollout.sample, treated, [rows for rows in controls if rows.any()]))


def matched_on_untreated_rows(rollout: Rollout) -> Rollout:
    """For methods that fit covariates on every row before adoption."""
    if not _categories(rollout.sample):
        return rollout
    panel = rollout.sample.panel
    used = panel.by_unit.rows_of(rollout.adoption > 0) & (panel.time_code < rollout.stop)
    return replace(rollout, sample=_matched(rollout.sample, used & panel.treated, [rollout.untreated_rows]))


def matched_within(sample: Sample, groups: Array) -> Sample:
    """For methods that fit covariates on the untreated rows of each group of units. `groups` has a code a unit."""
    if not _categories(sample):
        return sample
    strata = np.unique(groups[sample.panel.unit_code], return_inverse=True)[1]
    return _matched(sample, sample.panel.treated, [~sample.panel.treated], strata)


def _categories(sample: Sample) -> list[str]:
    return [name for name in sample.model.covariates if sample.panel.columns.is_categorical(name)]


def _matched(sample: Sample, treated: Array, comparisons: Sequence[Array], strata: Array | None = None) -> Sample:
    """Such a level's dummy is dropped, which merges it with the base level.

    The base is therefore the level that controls have most of, and not the first by name. A comparison that lacks the
    base too drops its last dummy, so the others run from the rarest to the commonest.
    """
    orders, n_strata = [], 1 if strata is None else int(strata.max()) + 1
    for name in _categories(sample) if comparisons else []:
        codes, labels = sample.panel.codes(name)
        sample.require_room(n_strata * len(labels), f"The levels of {name} in each group", "Use coarser categories.")
        cells = Block(codes if strata is None else pair_codes(strata, codes, len(labels)), n_strata * len(labels))
        had, *found = (cells.sums(rows * 1.0, sample.weights).reshape(n_strata, -1) for rows in (treated, *comparisons))
        least = np.min(found, axis=0)
        *others, base = np.lexsort((np.sum(found, axis=(0, 1)), least.min(axis=0))).tolist()
        orders.append((name, (base, *others)))
        if (unmatched := ((had > 0) & (least == 0)).any(axis=0)).any():
            sample.ledger.warn(
                f"Treated rows have levels of {sample.panel.label(name)} that some of their comparisons lack: "
                f"{listed(labels[unmatched])}. There they count as {labels[base]}, the commonest level among controls. "
                "If that is not apt, merge the levels yourself or leave those units out."
            )
    return replace(sample, model=replace(sample.model, level_orders=tuple(orders)))
