"""Synthetic DiD's fits, one for each cohort and stretch of periods, and their jackknife and placebo errors."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analyses.core.arrays import Array
from analyses.methods.synthetic_did.weights import synthetic_weights

_CALL_COST = 2e7  # of one fit, in operations, however small it is


@dataclass(frozen=True)
class SyntheticFit:
    """A gap is a unit's mean over the stretch less its weighted past."""

    start: int
    periods: Array
    treated: Array
    donors: Array
    omega: Array
    time_weights: Array
    treated_gaps: Array
    donor_gaps: Array

    @property
    def size(self) -> int:
        return len(self.treated) * (len(self.periods) - len(self.time_weights))

    @property
    def effect(self) -> float:
        return float(self.treated_gaps.mean() - self.omega @ self.donor_gaps)


@dataclass(frozen=True)
class SyntheticDesign:
    """`filled` are the periods that have values, and so the columns of the matrices that are fitted."""

    filled: Array
    stop: int
    history: int
    only_last: bool
    anticipation: int

    def stretches(self, adoption: Array) -> list[tuple[int, Array, Array, int]]:
        """Each fit's cohort, its columns before and after, and the earliest adoption that a donor may have.

        With not-yet-treated donors, a cohort is fitted afresh whenever another leaves the pool.
        """
        starts, found = np.unique(adoption[(adoption > 0) & (adoption < self.stop)]), []
        for start in starts:
            past = np.flatnonzero(self.filled < start - self.anticipation)[-self.history :]
            leaving = [] if self.only_last else starts[starts - self.anticipation > start] - self.anticipation
            for begin, end in pairwise([start, *leaving, self.stop]):
                found.append(
                    (start, past, np.arange(*np.searchsorted(self.filled, [begin, end])), end + self.anticipation)
                )
        return [stretch for stretch in found if len(stretch[1]) > 1 and len(stretch[2])]

    def work(self, adoption: Array) -> float:
        """Roughly how many operations `fit` takes."""
        sizes = [(len(past), (adoption >= least).sum()) for _, past, _, least in self.stretches(adoption)]
        return float(sum(_CALL_COST + 30 * donors * past**2 + 30 * past**3 for past, donors in sizes))

    def fit(self, values: Array, adoption: Array) -> list[SyntheticFit]:
        """`values` is units by filled periods. Only units that are complete in a fit's periods take part in it."""
        fits = []
        for start, past, after, least in self.stretches(adoption):
            columns = np.append(past, after)
            window = values[:, columns]
            complete = ~np.isnan(window).any(axis=1)
            treated, donors = (np.flatnonzero(complete & arm) for arm in (adoption == start, adoption >= least))
            if len(treated) and len(donors) > 1:
                omega, weights = synthetic_weights(window[donors], window[treated], len(past))
                gaps = window[:, len(past) :].mean(axis=1) - window[:, : len(past)] @ weights
                fits.append(SyntheticFit(start, columns, treated, donors, omega, weights, gaps[treated], gaps[donors]))
        return fits


def average(fits: list[SyntheticFit]) -> float:
    return float(np.average([fit.effect for fit in fits], weights=[fit.size for fit in fits]))


def can_jackknife(fits: list[SyntheticFit], cluster: Array) -> bool:
    """Whether every fit still has a treated unit and a weighted donor without any one cluster."""
    return all(
        len(np.unique(cluster[fit.treated])) > 1 and np.bincount(cluster[fit.donors], fit.omega).max() < 1 - 1e-9
        for fit in fits
    )


def jackknife_shifts(fits: list[SyntheticFit], cluster: Array) -> Array:
    """How the estimate moves without each cluster, with the weights held fixed; NaN for one that is not used."""
    size, total = cluster.max() + 1, sum(fit.size for fit in fits)
    shift, used = np.zeros(size), np.zeros(size, bool)
    for fit in fits:
        equal = np.full(len(fit.treated), 1 / len(fit.treated))
        for sign, units, weights, gaps in (
            (-1, fit.treated, equal, fit.treated_gaps),
            (1, fit.donors, fit.omega, fit.donor_gaps),
        ):
            pull = np.bincount(cluster[units], weights * (gaps - weights @ gaps), size)
            shift += sign * fit.size / total * pull / (1 - np.bincount(cluster[units], weights, size))
            used[cluster[units]] = True
    return np.where(used, shift, np.nan)


def placebo_error(
    design: SyntheticDesign, values: Array, cluster: Array, starts: Array, draws: int, seed: int
) -> float:
    """The spread of estimates when the treated clusters' `starts` are dealt to the controls' clusters."""
    rng, cluster = np.random.default_rng(seed), np.unique(cluster, return_inverse=True)[1]
    adoption = np.append(starts, np.full(cluster.max() + 1 - len(starts), design.stop + design.anticipation))
    found = [average(fits) for _ in range(draws) if (fits := design.fit(values, rng.permutation(adoption)[cluster]))]
    return float(np.std(found)) if found else np.nan
