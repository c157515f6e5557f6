"""What treated rows exceed their imputed outcomes by, and the variance of its means."""

from dataclasses import replace

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, cross, product
from analyses.core.inference import sandwich
from analyses.core.inference.fit import Fit
from analyses.core.sample import Sample
from analyses.core.sample.rollout import unidentified
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.scores import Scores


def imputable(sample: Sample, treated: Array) -> tuple[Absorber, Array]:
    """The effects on untreated rows, and the treated rows that they identify: where made-up effects are recovered."""
    absorber = Absorber(sample.effects, product(1.0 * ~treated, sample.weights))
    made_up = absorber.subtract(np.zeros(len(sample)), absorber.random_effects())
    known = treated & (np.abs(absorber.residualise([made_up])[0]) < 1e-6)
    if not known.any():
        raise unidentified(sample)
    return absorber, known


def mean_gaps(
    sample: Sample, absorber: Absorber, untreated: Array, rows: Array, since: Array, cells: Block, listed: int
) -> tuple[Fit, Array, list[int]]:
    """The mean gap of all these rows and then of each horizon under `listed`; those horizons; and each mean's count.

    `since` is each row's horizon, or -1 if it is unknown. Within `cells`, the variance takes effects to be equal.
    """
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    solved = LeastSquares(absorber, sample.y, [], [covariate.block for covariate in sample.covariates])
    sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())

    # Horizons beyond those listed share one last column, which counts in the overall effect alone.
    codes = np.full(len(sample), listed + 1)
    codes[rows] = np.where(since < 0, listed, np.minimum(since, listed))
    horizons, few = Block(codes, listed + 1), Block(codes[rows], listed + 1)
    sizes = few.sums(weights[rows])
    steps = np.flatnonzero(sizes[:listed])
    means = np.column_stack([np.full(listed + 1, 1 / sizes.sum()), np.eye(listed + 1)[:, steps] / sizes[steps]])
    effects = few.sums(weights[rows] * solved.residuals[rows]) @ means

    on_effects = [cross(block.take(rows), few, weights[rows]) @ means for block in absorber.blocks]
    predicted = solved.functional(on_effects, solved.sums_by(horizons, weights).T @ means)
    parts = [(horizons, means), *((block.scaled(untreated), -loading) for block, loading in predicted)]
    residuals = solved.weighted_residuals.copy()
    residuals[rows] = weights[rows] * _centred(cells, solved.residuals[rows], weights[rows])
    fit = sandwich.clustered(
        sample,
        effects,
        Scores(residuals, parts),
        correction=lambda _: 1,
        rounding=np.full(len(effects), sandwich.rounding_error(sample) ** 2),
        headline=np.eye(len(effects))[0],
    )
    return replace(fit, df=sandwich.normal_or_t(sample, int(fit.df) + 1)), steps, [len(rows), *few.counts[steps]]


def _centred(cells: Block, gaps: Array, weights: Array) -> Array:
    """Each gap less its cell's mean, which makes the variance conservative (their Theorem 3)."""
    return np.asarray(gaps - cells.times(ratio(cells.sums(weights**2 * gaps), cells.sums(weights**2), 0)))
