"""Sort units into groups by a category, or by quantile of a number."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, quantiles
from analyses.core.sample import Sample
from analyses.core.solve.common_shocks import unit_means
from analyses.core.solve.notes import TooManyGroups, describe_groups

MOST_CATEGORIES = 60  # room for the states of the US, and about the most that one table can show


def quantile_groups(values: Array, count: int, weights: Array | None = None) -> Array:
    """Groups numbered from 0, lowest first; -1 where the value is missing. Ties stay together."""
    known, groups = ~np.isnan(values), np.full(len(values), -1)
    if known.any():
        edges = quantiles(values[known], np.arange(1, count) / count, None if weights is None else weights[known])
        groups[known] = np.unique(np.searchsorted(edges, values[known]), return_inverse=True)[1]
    return groups


def quantile_labels(count: int) -> list[str]:
    ends = {count: " (highest)", 1: " (lowest)"}
    return [f"Group {n}{ends.get(n, '')}" for n in range(1, count + 1)]


def first_levels(sample: Sample, column: str, stop: int) -> tuple[Array, pd.Index]:
    """Each unit's level of a category in its first row before `stop` that has one, or -1."""
    panel, (codes, labels) = sample.panel, sample.panel.codes(column)
    rows = np.flatnonzero((codes >= 0) & (panel.time_code < stop))
    first, found = np.full(panel.n_units, stop), np.full(panel.n_units, -1)
    np.minimum.at(first, panel.unit_code[rows], panel.time_code[rows])
    rows = rows[panel.time_code[rows] == first[panel.unit_code[rows]]]
    found[panel.unit_code[rows]] = codes[rows]
    return found, labels


@dataclass(frozen=True, eq=False)
class UnitGroups:
    """`number` is each unit's group, or -1. `level` is the value that it was sorted by, for a number."""

    number: Array
    terms: list[str]
    labels: list[str]
    level: Array | None = None

    @classmethod
    def of(cls, sample: Sample, by: str | None, count: int, stop: int, eligible: Array) -> Self:
        """Groups of the eligible units, from their rows before `stop`."""
        panel, column = sample.panel, by or sample.outcome
        if panel.columns.is_categorical(column):
            codes, labels = first_levels(sample, column, stop)
            used = np.unique(codes[eligible & (codes >= 0)])
            if len(used) > MOST_CATEGORIES:
                raise TooManyGroups(column, len(used), MOST_CATEGORIES)
            number = np.where(eligible & (codes >= 0), np.searchsorted(used, codes), -1)
            found = cls(number, [f"group_{label}" for label in labels[used]], list(labels[used]))
        else:
            level = np.where(eligible, unit_means(sample, panel.values(column), 0, stop), np.nan)
            number = quantile_groups(level, count, None if sample.weights is None else sample.unit_weights())
            made = int(number.max()) + 1
            found = cls(number, [f"group_{n + 1}" for n in range(made)], quantile_labels(made), level)
        describe_groups(sample, by, stop, eligible & (found.number < 0))
        return found
