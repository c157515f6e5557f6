"""Callaway and Sant'Anna's (2021) group-time effects ATT(g, t), one cohort at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analyses.core import two_by_two
from analyses.core.findings import Notes
from analyses.core.support import CleanSample
from analyses.core.timing import Array
from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel


@dataclass(frozen=True)
class Comparison:
    """How each cell's controls, base period and estimate are chosen."""

    control: str
    method: str
    base: str
    anticipation: int
    covariates: tuple[str, ...]
    weights: str | None


@dataclass(frozen=True)
class Cohort:
    """A cohort's cells. `members` is each unit's weight in it, and `influence` is units x cells."""

    start: int
    members: Array
    periods: Array
    effect: Array
    influence: Array


class GroupTime:
    def __init__(self, panel: Panel, outcome: str, comparison: Comparison, notes: Notes) -> None:
        self._comparison, self._notes = comparison, notes
        values = panel.wide(outcome)
        self._covariates = [panel.wide(name) for name in comparison.covariates]
        self._weights = panel.wide(comparison.weights) if comparison.weights else None
        if self._weights is not None:
            if (self._weights < 0).any():
                raise InputError(f"{comparison.weights} has negative values. Weights must be zero or more.")
            values[~(self._weights > 0)] = np.nan
        for covariate in self._covariates:
            values[np.isnan(covariate)] = np.nan
        observed = ~np.isnan(values)
        notes.count_missing(panel, observed)
        self.sample = CleanSample.of(panel, values, notes, comparison.anticipation)
        self._values = values[:, : self.sample.stop]
        self.used = self.sample.adoption > 0
        gappy = self.used & ~observed[:, : self.sample.stop].all(axis=1)
        notes.count("Units with gaps, each used in the comparisons for which it has both periods", gappy.sum())

    def cohorts(self) -> Iterator[Cohort]:
        failed, any_effect = 0, False
        for start in self.sample.cohorts:
            cohort = self._cohort(int(start))
            known = ~np.isnan(cohort.effect) & cohort.members.any()
            failed += int((~known).sum())
            any_effect |= bool((cohort.periods[known] >= start).any())
            if known.all():
                yield cohort
            elif known.any():
                parts = cohort.periods[known], cohort.effect[known], cohort.influence[:, known]
                yield Cohort(cohort.start, cohort.members, *parts)
        if not any_effect:
            names = ", ".join(self._comparison.covariates)
            raise NotApplicable(
                "No cohort and period after adoption has treated units and controls with values in both periods"
                + (f", overlap, and covariates ({names}) that vary and are not collinear." if names else ".")
            )
        self._notes.count("Cells left out for an empty arm, collinear covariates or no overlap", failed)

    def _cohort(self, start: int) -> Cohort:
        comparison, adoption, values = self._comparison, self.sample.adoption, self._values
        anchor, periods = start - 1 - comparison.anticipation, np.arange(self.sample.stop)
        if comparison.base == "universal":
            periods = periods[periods != anchor]
            bases = np.full(len(periods), anchor)
        else:
            periods = periods[1:]
            bases = np.where(periods >= start, anchor, periods - 1)
        change = values.take(periods, axis=1)
        change -= values.take(bases, axis=1)
        paired = ~np.isnan(change)
        np.copyto(change, 0, where=~paired)
        untreated_until = np.maximum(periods, bases) + comparison.anticipation
        if comparison.control == "never":
            untreated_until[:] = adoption.max() - 1
        own = adoption == start
        treated, control = paired & own[:, None], paired & (adoption[:, None] > untreated_until) & ~own[:, None]
        earlier = np.minimum(periods, bases)
        weights = None if self._weights is None else np.nan_to_num(self._weights[:, earlier])
        members = (own & ~np.isnan(values[:, anchor])).astype(float)
        if self._weights is not None:
            members *= np.nan_to_num(self._weights[:, anchor])
        if not self._covariates:
            arms = (treated, control) if weights is None else (treated * weights, control * weights)
            return Cohort(start, members, periods, *two_by_two.unconditional(change, *arms))
        effect, influence = np.empty(len(periods)), np.zeros(change.shape)
        for cell, period in enumerate(earlier):
            rows = np.flatnonzero(treated[:, cell] | control[:, cell])
            effect[cell], influence[rows, cell] = two_by_two.conditional(
                change[rows, cell],
                own[rows],
                np.ones(len(rows)) if weights is None else weights[rows, cell],
                np.column_stack([covariate[rows, period] for covariate in self._covariates]),
                comparison.method,
            )
        return Cohort(start, members, periods, effect, influence)


class Aggregate:
    """Averages of cohorts' effects in `slots` places, each cohort weighted by its size.

    The influence functions include the sampling error of the cohort shares.
    """

    def __init__(self, units: int, slots: int) -> None:
        self._size, self._total, self._influence = np.zeros(slots), np.zeros(slots), np.zeros((units, slots))
        self._added: list[tuple[Array, Array, Array, float]] = []

    def add(self, members: Array, slots: Array, effect: Array, influence: Array, cells: float = 1) -> None:
        """`cells` counts the cohort that many times, as the simple average does."""
        if not len(slots):
            return
        size = members.sum() * cells
        self._size[slots] += size
        self._total[slots] += size * effect
        consecutive = slots[-1] - slots[0] == len(slots) - 1
        self._influence[:, slice(slots[0], slots[-1] + 1) if consecutive else slots] += size * influence
        self._added.append((members, slots, effect, cells))

    def result(self) -> tuple[Array, Array, Array]:
        """The filled slots, their estimates and their influence functions."""
        size = np.where(self._size > 0, self._size, np.inf)
        estimate = self._total / size
        for members, slots, effect, cells in self._added:
            rows = np.flatnonzero(members)
            self._influence[np.ix_(rows, slots)] += np.outer(members[rows], cells * (effect - estimate[slots]))
        self._influence /= size
        filled = np.flatnonzero(self._size)
        return filled, estimate[filled], self._influence.take(filled, axis=1)
