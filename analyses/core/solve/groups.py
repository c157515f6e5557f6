"""Sort units into groups by a category, or by quantile of a number."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, quantiles
from analyses.core.sample import Sample
from analyses.core.solve.common_shocks import unit_means
from analyses.core.solve.notes import TooManyGroups, describe_groups
from analyses.panel import Panel

MOST_CATEGORIES = 60  # room for the states of the US, and about the most that one table can show


def quantile_groups(values: Array, count: int, weights: Array | None = None) -> Array:
    """Groups numbered from 0, lowest first; -1 where the value is missing. Ties stay together."""
    known, groups = ~np.isnan(values), np.full(len(values), -1)
    if known.any():
        edges = quantiles(values[known], np.arange(1, count) / count, None if weights is None else weights[known])
        groups[known] = np.unique(np.searchsorted(edges, values[known]), return_inverse=True)[1]
    return groups


def quantile_labels(count: int) -> list[str]:
    ends = {count: " (highest)", 1: " (lowest)"} if count > 1 else {}
    return [f"Group {n}{ends.get(n, '')}" for n in range(1, count + 1)]


def first_levels(sample: Sample, column: str, stop: int) -> tuple[Array, pd.Index]:
    """Each unit's level of a category in its first row before `stop` that has one, or -1."""
    panel = sample.panel
    if column in panel.columns or panel.columns.is_categorical(column):
        codes, labels = panel.codes(column)
    else:  # an expression whose values are 0 and 1
        codes, labels = np.nan_to_num(panel.values(column), nan=-1).astype(int), pd.Index(["0", "1"])
    rows, found = first_rows(panel, (codes >= 0) & (panel.time_code < stop)), np.full(panel.n_units, -1)
    found[panel.unit_code[rows]] = codes[rows]
    return found, labels


def is_category(panel: Panel, column: str) -> bool:
    """Whether a moderator's values are its groups, as they are for text, and for 0 and 1 or yes and no."""
    if panel.columns.is_categorical(column):
        return True
    values = panel.values(column)
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def first_rows(panel: Panel, known: Array) -> Array:
    """Marks each unit's earliest row among those `known`."""
    first = np.full(panel.n_units, panel.n_periods)
    np.minimum.at(first, panel.unit_code[known], panel.time_code[known])
    return np.asarray(panel.time_code == first[panel.unit_code])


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
            found = cls._of_levels(sample, column, stop, eligible)
        else:
            found = cls._of_quantiles(sample, unit_means(sample, panel.values(column), 0, stop), count, eligible)
        describe_groups(sample, by, stop, eligible & (found.number < 0))
        return found

    @classmethod
    def as_first_seen(cls, sample: Sample, by: str | None, count: int | None, stop: int, eligible: Array) -> Self:
        """Groups by each unit's first value before `stop`: `count` quantiles of it, or else its levels."""
        panel, ledger, column = sample.panel, sample.ledger, by or sample.outcome
        name = panel.label(by) if by else "the outcome"
        if count:
            values, level = panel.values(column), np.full(panel.n_units, np.nan)
            rows = first_rows(panel, ~np.isnan(values) & (panel.time_code < stop))
            level[panel.unit_code[rows]] = values[rows]
            found = cls._of_quantiles(sample, level, count, eligible)
            ledger.say(f"The groups are quantiles of each unit's first value of {name}, which may be a treated one.")
        else:
            found = cls._of_levels(sample, column, stop, eligible)
            when = " before the rollout" if stop < panel.n_periods else ""
            ledger.say(f"The groups are the levels of {name}, as first seen{when}.")
        ungrouped = eligible & (found.number < 0)
        ledger.count("Units left out for having no early value to be grouped by", ungrouped.sum())
        ledger.lose(panel, ungrouped, f"they have no early value of {column}")
        return found

    @classmethod
    def _of_levels(cls, sample: Sample, column: str, stop: int, eligible: Array) -> Self:
        codes, labels = first_levels(sample, column, stop)
        used = np.unique(codes[eligible & (codes >= 0)])
        if len(used) > MOST_CATEGORIES:
            raise TooManyGroups(column, len(used), MOST_CATEGORIES)
        number = np.where(eligible & (codes >= 0), np.searchsorted(used, codes), -1)
        shown = list(labels[used])
        if not sample.panel.columns.is_categorical(column):  # a bare 0 or 1 says too little
            shown = [f"{sample.panel.label(column)} = {label}" for label in shown]
        return cls(number, [f"group_{label}" for label in labels[used]], shown)

    @classmethod
    def _of_quantiles(cls, sample: Sample, level: Array, count: int, eligible: Array) -> Self:
        level = np.where(eligible, level, np.nan)
        number = quantile_groups(level, count, None if sample.weights is None else sample.unit_weights())
        made = int(number.max()) + 1
        return cls(number, [f"group_{n + 1}" for n in range(made)], quantile_labels(made), level)
