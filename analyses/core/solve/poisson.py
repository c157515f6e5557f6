"""Poisson pseudo-maximum likelihood with absorbed effects, by iteratively reweighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block, Effect, product
from analyses.core.passes import stretches
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.notes import PoissonDiverged

MAX_ITERATIONS = 100  # a backstop: Newton's method usually needs about ten
_CONVERGED = 1e-7  # in the log of any mean; convergence is quadratic, so the next step would be rounding error
_LONGEST_STEP = 4.0  # in logs: Newton's step overshoots where a mean is far under its count
_LARGEST_RATIO = 1e7  # of a count to its mean, which leaves the step nine of its sixteen digits


@dataclass(frozen=True, eq=False)
class PoissonFit:
    """`step` is the last weighted regression, whose coefficients and scores are the model's."""

    step: LeastSquares
    mean: Array


def zero_groups(y: Array, blocks: Sequence[Block]) -> Array:
    """Marks the rows of any group or dummy whose outcomes are all zero. Its coefficient is minus infinity."""
    separated = np.zeros(len(y), bool)
    for block in blocks:
        if (
            block.codes is not None
            and block.values is None
            and (empty := (block.sums(y) == 0) & (block.counts > 0)).any()
        ):
            separated |= np.append(empty, False)[block.codes]
    return separated


def fit_poisson(
    y: Array,
    effects: Sequence[Effect],
    terms: Sequence[Block],
    covariates: Sequence[Block],
    weights: Array | None,
    offset: Array | None,
) -> PoissonFit | Array:
    """The fit; or else a mask of separated rows, which must be dropped before there can be one."""
    index = _starting_mean(y, effects, weights, offset)
    np.log(index, out=index)
    curvature, working, target = (np.empty(len(y)) for _ in range(3))
    for _ in range(MAX_ITERATIONS):
        for rows in stretches(len(y)):
            mean = np.exp(index[rows])
            # Where an outlying covariate puts a mean far under its count, y / mean would swamp the step in rounding.
            np.maximum(mean, y[rows] / _LARGEST_RATIO, out=curvature[rows])
            np.divide(y[rows] - mean, curvature[rows], out=working[rows])
            np.add(index[rows], working[rows] if offset is None else working[rows] - offset[rows], out=target[rows])
        step = LeastSquares(Absorber(effects, product(curvature, weights)), target, terms, covariates)
        change = np.subtract(working, step.residuals, out=working)
        fall, rise = -change.min(), change.max()
        if max(fall, rise) < _CONVERGED:
            return PoissonFit(step, np.exp(np.add(index, change, out=index), out=index))
        del step  # or two would be held at once
        # A step that lowers some zeros and moves nothing else can be repeated for ever.
        if fall > 0.5 and rise < 1e-4 and np.abs(change[y > 0]).max() < 1e-4:
            return np.asarray(change < -0.01)
        index += change * (_LONGEST_STEP / rise) if rise > _LONGEST_STEP else change
        np.maximum(index, -600, out=index)
    raise PoissonDiverged(MAX_ITERATIONS)


def _starting_mean(y: Array, effects: Sequence[Effect], weights: Array | None, offset: Array | None) -> Array:
    """The effects alone, by proportional fitting. It is cheap, and saves most of the regressions."""
    mean, weighted = np.ones(len(y)) if offset is None else np.exp(offset), product(y, weights)
    groups = [(effect.groups, effect.groups.sums(weighted)) for effect in effects if effect.intercept]
    for block, totals in groups * 3:
        mean *= block.times(totals / np.maximum(block.sums(product(mean, weights)), 1e-300))
    return mean
