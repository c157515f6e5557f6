"""A conformal interval for each treated unit's own effect.

A treated unit's outcome is seen, so only its untreated path is unknown. That path is predicted from
its history, by a regression on its peers: the units that stay untreated over the same periods. The
peers' own prediction errors, each in units of its predicted size, give the conformal quantile.
"""

from dataclasses import dataclass

import numpy as np

from draci._arrays import Array
from draci.history import History, Past, shrunk
from draci.quantiles import check_levels, quantile_of_sorted

FEWEST_VALUES = 10  # of history: a variance from fewer is too noisy to scale by
FEWEST_PEERS = 20  # a 95% conformal quantile is infinite with fewer than 19 scores
PEERS_FOR_A_SCALE_MODEL = 500  # about 50 then lie in the tail, to fit its six coefficients
TAIL = 0.9  # the scale model fits the upper tail, since that is where coverage is decided


@dataclass(frozen=True, eq=False)
class CohortEffects:
    """One cohort. `predicted` is periods by `units`, and `level` is the miscoverage that ACI chose for it.

    `peers_gap` is the peers' mean prediction error. A weighted fit does not make it zero.
    """

    units: Array
    predicted: Array
    effect: Array
    margin: Array
    p_value: Array
    level: float
    peers: int
    peers_gap: float


def own_effects(
    values: Array, adoption: Array, stop: int, horizon: int, alpha: float, gamma: float
) -> dict[int, CohortEffects]:
    """Each cohort's effects over at most `horizon` periods before `stop`, by its position of adoption.

    `values` is periods by units, NaN where missing, and a unit whose `adoption` is negative is left out.
    Before each cohort the method is tried on its last untreated periods. ACI moves the level by the
    misses found there, and carries it on to the next cohort. A cohort without peers is absent.
    """
    check_levels(alpha, gamma, 0)
    history, level, found = History(values), alpha, {}
    for start in np.unique(adoption[(adoption > 0) & (adoption < stop)]).tolist():
        length = min(stop - start, horizon)
        cohort, peers = adoption == start, adoption >= start + length
        trial = min(length, start // 2)
        if gamma and (placebo := _compare(values[start - trial : start], history.before(start - trial), cohort, peers)):
            missed = np.mean(np.abs(placebo.gap) > placebo.scale * quantile_of_sorted(placebo.scores, level))
            # What one ACI step for each unit would do on average, so that the units' order is of no account.
            level += (1 - (1 - min(gamma, 1)) ** len(placebo.units)) * (alpha - missed)
        if real := _compare(values[start : start + length], history.before(start), cohort, peers):
            as_large = len(real.scores) - np.searchsorted(real.scores, np.abs(real.gap) / real.scale)
            margin = real.scale * quantile_of_sorted(real.scores, level)
            p_value = (1 + as_large) / (1 + len(real.scores))
            found[start] = CohortEffects(
                real.units, real.predicted, real.gap, margin, p_value, level, len(real.scores), real.peers_gap
            )
    return found


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The cohort's mean gaps from their predictions, with their scales; and the peers' scores, in order."""

    units: Array
    predicted: Array
    gap: Array
    scale: Array
    scores: Array
    peers_gap: float


def _compare(window: Array, past: Past, cohort: Array, peers: Array) -> _Comparison | None:
    units = np.flatnonzero((cohort | peers) & (past.count >= FEWEST_VALUES))
    is_peer = peers[units]
    if is_peer.sum() < FEWEST_PEERS or is_peer.all():
        return None
    typical = float(np.median(past.variance[units][is_peer]))
    variances = [shrunk(variance[units], typical) for variance in (past.variance, past.recent_variance)]
    x = _design(past.levels[:, units], is_peer)
    predicted, errors = np.full((2, len(window), len(units)), np.nan)
    for period, y in enumerate(window[:, units]):
        rows = is_peer & ~np.isnan(y)
        if rows.sum() >= FEWEST_PEERS:
            predicted[period], errors[period] = _predict(x, y, rows / variances[0])
    seen = np.count_nonzero(~np.isnan(errors), axis=0)
    gap, known = np.nansum(errors, axis=0) / np.maximum(seen, 1), seen > 0
    calibration, treated = known & is_peer, known & ~is_peer
    if (
        not treated.any()
        or not calibration.any()
        or not np.abs(gap[calibration]).max() > 1e-12 * np.nanmax(np.abs(window))
    ):
        return None
    scale = np.sqrt(variances[0])
    if calibration.sum() >= PEERS_FOR_A_SCALE_MODEL:
        moves = shrunk(past.move[units] ** 2, float(np.median(past.move[units] ** 2)))
        logs = np.log([*variances, moves, np.maximum(seen, 1)])
        traits = np.vstack([logs, _ranks(past.levels[-1, units]), _ranks(variances[0])])
        scale = _predicted_size(np.abs(gap) / scale, _design(traits, calibration), calibration) * scale
    scores = np.sort(np.abs(gap[calibration]) / scale[calibration])
    return _Comparison(
        units[treated], predicted[:, treated], gap[treated], scale[treated], scores, gap[calibration].mean()
    )


def _design(columns: Array, rows: Array) -> Array:
    """An intercept, and the columns in standard deviations over these rows."""
    centre, spread = columns[:, rows].mean(axis=1, keepdims=True), columns[:, rows].std(axis=1, keepdims=True)
    return np.vstack(
        [np.ones(columns.shape[1]), (columns - centre) / np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)]
    )


def _predict(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Weighted least squares. A peer's error is that of the fit without it, as a treated unit's is."""
    weighted = x * weights
    solved = np.linalg.pinv(weighted @ x.T, rtol=1e-10, hermitian=True) @ weighted
    predicted = solved @ np.nan_to_num(y) @ x
    return predicted, (y - predicted) / np.maximum(1 - np.einsum("ki,ki->i", solved, x), 1e-6)


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values)


def _predicted_size(sizes: Array, x: Array, rows: Array) -> Array:
    """A log-linear model of the errors' upper tail: quantile regression, by reweighted least squares."""
    design, floor = x[:, rows], 0.1 * sizes[rows].mean()
    logs, weights = np.log(sizes[rows] + floor), np.ones(rows.sum())
    for _ in range(25):
        coef = np.linalg.lstsq((design * weights) @ design.T, (design * weights) @ logs, rcond=1e-10)[0]
        residuals = logs - coef @ design
        weights = np.where(residuals > 0, TAIL, 1 - TAIL) / np.maximum(np.abs(residuals), 0.05)
    return np.asarray(np.exp(coef @ x))
