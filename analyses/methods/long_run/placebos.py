"""The covariance of the estimates from their values at placebo dates, and how well those dates pin it down."""

import numpy as np

from analyses.core.arrays import Array
from analyses.methods.long_run.changes import Changes
from analyses.methods.long_run.schedule import Schedule

# With a smaller share of the real study's observations, a placebo measures the noise of another, thinner sample.
LEAST_SHARE = 0.5
# A gap that is independent over time leaves about 1.4 times a random walk's degrees of freedom where the horizon
# equals the baseline, and more elsewhere. Even on a pure random walk, a 5% test then rejects under 6.5% of the time.
_MEAN_REVERSION = 1.4
_ROUNDING = 1e-11  # of the largest value: what cumulative sums leave of a change that is zero


def history_begins(counts: Array, first: int, baseline: int) -> int:
    """The first period whose count of observations is comparable with the baseline's."""
    return int(np.argmax(counts >= LEAST_SHARE * counts[max(first - baseline, 0) : first].mean()))


def usable(found: Changes, placebos: int) -> Array:
    """Placebos by terms: marks those with enough observations, both in that term and over the whole horizon."""
    enough = found.term_counts[:placebos] >= LEAST_SHARE * found.term_counts[-1]
    return np.asarray(enough & enough[:, :1])


def measurable_steps(found: Changes, marks: Array) -> Array:
    """The steps that have placebos, and that are not so much thinner than them as to be noisier."""
    real, usual = found.counts[-1], np.median(found.counts[: len(marks)][marks[:, 0]], axis=0)
    return np.flatnonzero((real > 0) & (real >= LEAST_SHARE * usual) & marks[:, 1:].any(axis=0))


def covariance(placebos: Array, marks: Array, largest: float) -> Array:
    """Second moments about zero, which is the truth at a placebo date. A steady drift therefore widens them."""
    # Scaling each term by its own count of placebos keeps the matrix positive semidefinite.
    scaled = np.where(marks & (np.abs(placebos) > _ROUNDING * largest), placebos, 0) / np.sqrt(marks.sum(axis=0))
    return np.asarray(scaled.T @ scaled)


def degrees_of_freedom(dates: Array, delays: Array, schedule: Schedule, begin: int, end: int) -> float:
    """Satterthwaite's, for the mean square of overlapping placebos of the periods `begin` to `end` since adoption.

    Neighbouring placebos are correlated as they would be if the gap were a random walk, with an allowance for gaps
    that revert to their mean. There are never more degrees of freedom than placebos.
    """
    after = np.convolve(np.bincount(delays) / len(delays), np.full(end - begin, 1 / (end - begin)))
    on_levels = np.concatenate([np.full(schedule.baseline, -1 / schedule.baseline), np.zeros(begin), after])
    on_steps = np.cumsum(on_levels)
    correlations, pairs = _lagged_products(on_steps), _lagged_products(np.bincount(dates).astype(float))
    lags = min(len(correlations), len(pairs))
    overlap = pairs[:lags] * (correlations[:lags] / correlations[0]) ** 2
    return float(min(_MEAN_REVERSION * len(dates) ** 2 / (2 * overlap.sum() - overlap[0]), len(dates)))


def _lagged_products(series: Array) -> Array:
    """The sum of products of a series with itself, at each lag from 0."""
    return np.correlate(series, series, "full")[len(series) - 1 :]
