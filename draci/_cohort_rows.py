"""The rows of a rollout, one per unit and block, put in the order of calibration."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from draci._arrays import FEWEST_PER_ARM, Array, matrix, treatment, vector

FEWEST_UNITS = 40  # folds and honest trees each divide the units, and fewer leave too few to split


@dataclass(frozen=True, eq=False)
class CohortRows:
    """`unit` and `block` number each row's unit and block from 0; `unit_names` holds the units' labels."""

    x: Array
    propensity_x: Array
    w: Array
    y: Array
    keys: pd.Index
    unit: Array
    block: Array
    unit_names: pd.Index

    @classmethod
    def of(cls, X: Any, W: Any, Y: Any, unit: Any, block: Any, propensity_X: Any, rng: np.random.Generator) -> Self:
        x = matrix(X, "X")
        propensity_x = x if propensity_X is None else matrix(propensity_X, "propensity_X")
        keys = pd.MultiIndex.from_arrays([np.asarray(block), np.asarray(unit)], names=["block", "unit"])
        if len(keys) != len(x) or len(propensity_x) != len(x) or keys.has_duplicates:
            raise ValueError("X, propensity_X, unit and block must hold one row per unit and block.")
        w, y = treatment(W, len(x)), vector(Y, "Y", len(x))
        # Sort, then shuffle within blocks: input order must not matter, and names may be the treatment.
        by_key = keys.argsort()
        block_number = pd.factorize(keys[by_key].get_level_values("block"))[0]
        order = by_key[_shuffled_within(block_number, rng)]
        unit_number, unit_names = pd.factorize(keys[order].get_level_values("unit"), sort=True)
        rows = cls(
            x[order], propensity_x[order], w[order], y[order], keys[order], unit_number, block_number, unit_names
        )
        rows._check_sizes()
        return rows

    def sum_by_unit(self, values: Array) -> Array:
        return np.bincount(self.unit, weights=values)

    def last_row_of_unit(self) -> Array:
        """The position of each unit's row in its latest block."""
        last_row = np.zeros(len(self.unit_names), int)
        np.maximum.at(last_row, self.unit, np.arange(len(self.unit)))
        return last_row

    def block_dummies(self) -> Array:
        return (self.block[:, None] == np.unique(self.block)).astype(float)

    def block_mean(self, values: Array, among: Array) -> Array:
        """For each row, the mean of `values` over those rows of its block where `among` is true."""
        totals = np.bincount(self.block, weights=values * among)
        counts = np.bincount(self.block, weights=among)
        return (totals / np.maximum(counts, 1))[self.block]

    def deal_folds(self, n_folds: int, rng: np.random.Generator) -> Array:
        """Each unit's fold. Units are dealt cohort by cohort, so that every fold holds both arms."""
        blocks_treated = self.sum_by_unit(self.w)
        dealing_order = _shuffled_within(blocks_treated, rng)
        fold = np.empty(len(dealing_order), int)
        fold[dealing_order] = np.arange(len(dealing_order)) % n_folds
        return fold

    def _check_sizes(self) -> None:
        if len(self.unit_names) < FEWEST_UNITS:
            raise ValueError(f"A causal forest needs at least {FEWEST_UNITS} units; there are {len(self.unit_names)}.")
        treated = np.bincount(self.block, weights=self.w)
        untreated = np.bincount(self.block, weights=1 - self.w)
        smaller_arm = np.minimum(treated, untreated)
        if smaller_arm.min() < FEWEST_PER_ARM:
            raise ValueError(
                f"Block {smaller_arm.argmin() + 1} has {smaller_arm.min():.0f} units in one arm; each arm needs "
                f"{FEWEST_PER_ARM}. Leave that block out."
            )


def _shuffled_within(groups: Array, rng: np.random.Generator) -> Array:
    """Positions that sort by group, in random order within each group."""
    return np.lexsort((rng.random(len(groups)), groups))
