"""Which cells a factor model can predict, and how many factors predict best."""

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.budget import require_time
from analyses.core.sample import Sample
from analyses.methods.imputation.factor_fit import (
    PER_SECOND,
    Grid,
    Precision,
    as_matrix,
    refit,
    sweep_steps,
    with_no_factor,
    with_one_more,
)

MOST_FACTORS = 5  # that cross-validation tries, as in the papers
ROUGH = Precision(1e-3, 60)  # enough to rank models; one with too many factors may never converge
FOLDS = 5  # each fit then keeps four fifths of the controls
_AHEAD = 3  # hidden periods of a unit that are scored, as in fect; later ones would let a few long forecasts decide
_ENOUGH_SCORED = 2500  # observations; with a few hundred, the choice of a weak factor changed with the seed
_MOST_ROUNDS, _MOST_CELLS = 6, 3_000_000  # more rounds only score the same cells again; 24 MB a matrix
_PATIENCE = 2  # counts in a row that predict no better, after which larger ones are not tried
_LEAST_GAIN = 0.01  # of the prediction error, for a further factor to be worth its noise: fect's rule
_LEAST_KEPT = 0.5  # of the treated observations: a model that loses more answers another question


def fewest_values(factors: int) -> int:
    """A unit needs one more than its effect and loadings, and so does a period. An exact fit extrapolates wildly."""
    return factors + 2


def supported(seen: Array, factors: int) -> Array:
    """Marks the cells, of periods by units, that a model fitted on those `seen` can predict.

    Counts alone would pass two sets of units that share too few periods for their factors to be matched. So the set
    grows from one full block, by each unit or period that has enough cells within it.
    """
    if fewest_values(factors) > min(seen.shape):
        return np.zeros_like(seen)
    periods, units = np.zeros(len(seen), bool), np.ones(seen.shape[1], bool)
    for _ in range(factors + 1):
        fullest = np.argmax(np.where(periods, -1, seen[:, units].sum(axis=1)))
        periods[fullest], units = True, units & seen[fullest]
    for least in (factors + 1, fewest_values(factors)):
        while not np.array_equal(periods, reached := seen[:, units].sum(axis=1) >= least) or not np.array_equal(
            units, seen[periods].sum(axis=0) >= least
        ):
            periods, units = reached, seen[reached].sum(axis=0) >= least
    return np.outer(periods, units)


def residual_variance(grid: Grid, weights: Array, residuals: Array, factors: int) -> float:
    """The weighted mean square, corrected for the number of free parameters."""
    count, (units, periods) = np.count_nonzero(weights), (weights.any(axis=axis).sum() for axis in (0, 1))
    free = count - (units + periods - 1) - factors * (units + periods - 2 - factors) - len(grid.x)
    return float(np.average(residuals**2, weights=weights) * grid.scale**2 * count / free) if free > 0 else np.nan


def cross_validated(sample: Sample, treated: Array, seed: int) -> pd.DataFrame | None:
    """A row for each count of factors that was tried, or None if the untreated rows can test no factor.

    Each unit in turn hides the periods in which another, drawn at random, is treated. That is the task that the model
    will face, and a serially correlated error cannot pass for a factor as it does when single cells are hidden.
    """
    on, seen = as_matrix(sample, treated), as_matrix(sample, ~treated)
    for most in range(MOST_FACTORS, 0, -1):
        known = supported(seen, most)
        if (on & known).sum() >= _LEAST_KEPT * on.sum():
            fitted, scored = _folds(seen & known, on & known, most, np.random.default_rng(seed))
            if scored.any():
                break
    else:
        return None
    seen &= supported(seen, 0)
    grid = Grid.of(sample, seen[sample.panel.time_code, sample.panel.unit_code])
    weights, rows, best, least, steps = grid.weights * seen, [], 0, np.inf, 0.0
    whole, worst = with_no_factor(grid, weights), np.inf
    for factors in range(most + 1):
        steps += (len(fitted) + 2) * ROUGH.sweeps * sweep_steps(sample, factors)
        require_time(
            "Choosing the number of factors", steps, PER_SECOND, "Give factors a number, or use fewer periods."
        )
        if factors:
            whole = with_one_more(grid, weights, whole, ROUGH)
        # No miss counts as more than the two-way fit's worst, or one degenerate fold would decide.
        squares = np.minimum(refit(grid, weights * fitted, whole, ROUGH).residuals[scored] ** 2, worst)
        error = np.average(squares, weights=(weights * scored)[scored])
        worst = worst if factors else squares.max()
        if error < (1 - _LEAST_GAIN) * least - 1e-10:  # what an exact fit leaves is no evidence
            best, least = factors, error
        variance = residual_variance(grid, weights * supported(seen, factors), whole.residuals[0], factors)
        rows.append((factors, error * grid.scale**2, variance))
        if factors == best + _PATIENCE:
            break
    table = pd.DataFrame(rows, columns=["factors", "prediction_mse", "residual_variance"])
    return table.assign(chosen=table.factors == best)


def _folds(seen: Array, on: Array, factors: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each fold, the cells to fit and the hidden cells to score. A small panel is split several times."""
    fitted, scored, adopters = [], list[Array](), np.flatnonzero(on.any(axis=0))
    for _ in range(np.clip(_MOST_CELLS // (FOLDS * seen.size), 1, _MOST_ROUNDS)):
        hidden = seen & on[:, rng.choice(adopters, seen.shape[1])]
        near, fold = hidden & (hidden.cumsum(axis=0) <= _AHEAD), np.full(seen.shape[1], -1)
        hiding = rng.permutation(np.flatnonzero(hidden.any(axis=0)))
        fold[hiding] = np.arange(len(hiding)) % FOLDS
        for at in range(min(FOLDS, len(hiding))):
            left = seen & ~(hidden & (fold == at))
            if (known := supported(left, factors)).any():
                fitted.append(left & known)
                scored.append(near & (fold == at) & known)
        if np.sum(scored) >= _ENOUGH_SCORED:
            break
    return np.array(fitted), np.array(scored)
