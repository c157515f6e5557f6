"""What to do where treated rows have a level of a category that their controls lack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.sample.rollout import Rollout
from analyses.errors import listed


def matched_on_controls(rollout: Rollout, eligible: Array | None = None) -> Rollout:
    """For methods that fit covariates on untreated units. With `eligible`, each kind of unit is a comparison."""
    if not _categories(rollout):
        return rollout
    panel, lasting = rollout.sample.panel, rollout.adoption >= rollout.stop
    adopts = (rollout.adoption > 0) & ~lasting
    arms = [adopts, lasting]
    if eligible is not None:
        arms = [adopts & eligible, adopts & ~eligible, lasting & eligible, lasting & ~eligible]
    treated, *controls = (panel.by_unit.rows_of(arm) & (panel.time_code < rollout.stop) for arm in arms)
    return _matched(rollout, treated, [rows for rows in controls if rows.any()])


def matched_on_untreated_rows(rollout: Rollout) -> Rollout:
    """For methods that fit covariates on every row before adoption."""
    if not _categories(rollout):
        return rollout
    panel = rollout.sample.panel
    used = panel.by_unit.rows_of(rollout.adoption > 0) & (panel.time_code < rollout.stop)
    return _matched(rollout, used & panel.treated, [used & ~panel.treated])


def _categories(rollout: Rollout) -> list[str]:
    sample = rollout.sample
    return [name for name in sample.model.covariates if sample.panel.columns.is_categorical(name)]


def _matched(rollout: Rollout, treated: Array, comparisons: Sequence[Array]) -> Rollout:
    """Such a level's dummy is dropped, which merges it with the base level.

    The base is therefore the level that controls have most of, and not the first by name.
    """
    sample, bases = rollout.sample, []
    for name in _categories(rollout) if comparisons else []:
        codes, labels = sample.panel.codes(name)
        had, *found = (Block(codes, len(labels)).sums(rows * 1.0, sample.weights) for rows in (treated, *comparisons))
        least = np.min(found, axis=0)
        if (unmatched := (had > 0) & (least == 0)).any():
            base = int(np.lexsort((np.sum(found, axis=0), least))[-1])
            bases.append((name, base))
            sample.ledger.warn(
                f"Treated rows have levels of {sample.panel.label(name)} that some of their comparisons lack: "
                f"{listed(labels[unmatched])}. There they count as {labels[base]}, the commonest level among controls. "
                "If that is not apt, merge the levels yourself or leave those units out."
            )
    return replace(rollout, sample=replace(sample, model=replace(sample.model, bases=tuple(bases))))
