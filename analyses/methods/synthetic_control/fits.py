"""One synthetic control for each cohort's mean, and the same for placebo cohorts.

`values` is periods by units. `cohort` numbers each unit's cohort from 0, and is DONOR for the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analyses.core.arrays import Array
from analyses.methods.synthetic_control.weights import cross_validated_penalty, donor_weights

DONOR = -1


@dataclass(frozen=True, eq=False)
class Schedule:
    """`since` is cohorts by periods, and holds event times. A gap below `negligible` is left by the solver alone."""

    since: Array
    sizes: Array
    anticipation: int
    augment: bool
    negligible: float

    @cached_property
    def before(self) -> Array:
        return self.since < -self.anticipation

    @cached_property
    def after(self) -> Array:
        return self.since >= 0

    @cached_property
    def steps(self) -> Array:
        return np.unique(self.since)

    def penalties(self, values: Array, cohort: Array) -> Array:
        """Each cohort's ridge penalty; infinite for no correction."""
        if not self.augment:
            return np.full(len(self.sizes), np.inf)
        pasts = [values[before] for before in self.before]
        return np.array(
            [
                cross_validated_penalty(past[:, cohort == DONOR], past[:, cohort == at].mean(axis=1))
                for at, past in enumerate(pasts)
            ]
        )

    def weights(self, values: Array, cohort: Array, penalties: Array) -> Array:
        """Cohorts by units: what turns the values into each cohort's mean less its synthetic control."""
        found, is_donor = np.zeros((len(self.sizes), len(cohort))), cohort == DONOR
        donors = values[:, is_donor]
        for at, before in enumerate(self.before):
            found[at, cohort == at] = 1 / self.sizes[at]
            found[at, is_donor] = -donor_weights(donors[before], (values @ found[at])[before], penalties[at])
        return found

    def gaps(self, values: Array, weights: Array) -> Array:
        gaps = weights @ values.T
        return np.where(np.abs(gaps) > self.negligible, gaps, 0)

    def mean(self, gaps: Array, periods: Array) -> Array:
        """Over the treated units and the marked periods. `gaps` may have draws along its first axis."""
        counts = self.sizes[:, None] * periods
        return np.asarray((gaps * counts).sum(axis=(-2, -1)) / counts.sum())

    def rmspe(self, gaps: Array, periods: Array) -> Array:
        return np.sqrt(self.mean(gaps**2, periods))

    def ratio(self, gaps: Array) -> Array:
        """The RMSPE after adoption over that before. Exact fits share one floor, so their later gaps rank them."""
        return np.asarray(self.rmspe(gaps, self.after) / np.maximum(self.rmspe(gaps, self.before), self.negligible))

    def path(self, gaps: Array) -> Array:
        """The treated units' mean gap at each of `steps`."""
        places, counts = np.searchsorted(self.steps, self.since).ravel(), np.repeat(self.sizes, self.since.shape[1])
        return np.bincount(places, counts * gaps.ravel()) / np.bincount(places, counts)

    def without_effects(self, values: Array, cohort: Array, gaps: Array) -> Array:
        effects = np.where(self.before, 0, self.path(gaps)[np.searchsorted(self.steps, self.since)])
        return np.asarray(values - np.where(cohort == DONOR, 0, effects[cohort].T))


def reassignments(cohort: Array, draws: int, seed: int) -> list[Array]:
    """One treated unit changes places with each donor, or `draws` of them. More are dealt to all units at random."""
    rng, donors = np.random.default_rng(seed), np.flatnonzero(cohort == DONOR)
    if len(donors) < len(cohort) - 1:
        return [rng.permutation(cohort) for _ in range(draws)]
    return [np.where(np.arange(len(cohort)) == donor, 0, DONOR) for donor in np.sort(rng.permutation(donors)[:draws])]


def placebo_gaps(schedule: Schedule, values: Array, untreated: Array, placebos: list[Array]) -> tuple[Array, Array]:
    """Draws by cohorts by periods, in the values as they are and in those without the estimated effects.

    The first make an exact test of no effect, since the treated units are dealt like any other. The second measure
    noise. With one cohort the two agree before adoption, and so share their weights.
    """
    as_given, noise = [], []
    for cohort in placebos:
        penalties = schedule.penalties(values, cohort)  # with the real fit's penalty, the test rejects too often
        weights = schedule.weights(values, cohort, penalties)
        as_given.append(schedule.gaps(values, weights))
        if len(schedule.sizes) > 1:
            weights = schedule.weights(untreated, cohort, penalties)
        noise.append(schedule.gaps(untreated, weights))
    return np.array(as_given), np.array(noise)
