"""How the treated units' outcome moves once their controls have run out.

Nothing identifies an effect there. The move is a description, which is set against those seen before the rollout.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from analyses.core.arrays import Array
from analyses.core.sample import Rollout
from analyses.core.solve.common_shocks import common_shocks

_MOST_PERIODS = 20  # a trading month: a longer span would say little about the moment at which controls ran out
_FEWEST_BEFORE = 4  # periods, which give three changes to learn the noise from


class Drift(NamedTuple):
    """`change` is the mean over the next `periods`, less that over the treated rows that had controls."""

    periods: int
    change: float
    is_unusual: bool | None  # None if the history is too short to tell


def later_drift(rollout: Rollout) -> Drift | None:
    """None if controls last to the end of the sample, or if no treated unit is seen after they run out."""
    sample, stop = rollout.sample, rollout.stop
    panel, first = sample.panel, int(rollout.cohorts[0])
    if stop == panel.n_periods:
        return None
    end = min(stop + _MOST_PERIODS, panel.n_periods)
    adopters = panel.by_unit.times((rollout.adoption > 0) & (rollout.adoption < stop)).astype(bool)
    treated = adopters & panel.treated & (panel.time_code < end)
    sizes = panel.by_period.sums(treated * (1.0 if sample.weights is None else sample.weights))[first:end]
    early, late = sizes[: stop - first], sizes[stop - first :]
    if not (early.any() and late.any()):
        return None
    contrast = np.append(-early / early.sum(), late / late.sum())
    # Period effects, and not raw means, so that units which come and go do not pass for a move.
    change = float(np.nan_to_num(common_shocks(sample, sample.y, treated)[first:end]) @ contrast)
    history = common_shocks(sample, sample.y, adopters & (panel.time_code < first - rollout.anticipation))
    limit = _usual_limit(history[~np.isnan(history)], contrast)
    return Drift(
        end - stop, change, None if limit is None else bool(abs(change) > limit + 1e-9 * np.abs(sample.y).max())
    )


def _usual_limit(history: Array, contrast: Array) -> float | None:
    """The size that the same contrast passes one time in twenty, in either direction, before the rollout."""
    if len(history) < _FEWEST_BEFORE:
        return None
    if (windows := len(history) / len(contrast)) >= 2:
        spread, degrees = np.sqrt(np.mean(np.correlate(history, contrast) ** 2)), windows
    else:  # too short to slide the contrast along, so take the outcome for a random walk, which is cautious
        steps = np.diff(history)
        spread, degrees = np.sqrt(np.mean(steps**2) * np.sum(np.cumsum(contrast) ** 2)), len(steps)
    return float(stdtrit(degrees, 0.975) * spread)
