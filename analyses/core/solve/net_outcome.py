"""The outcome net of covariates, for methods that weight whole paths."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.sample import Rollout
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares


def net_of_covariates(rollout: Rollout) -> Array:
    """The outcome less the covariates' part, with slopes from the untreated rows (Kranz, 2022)."""
    sample = rollout.sample
    if not (columns := sample.covariate_columns()):
        return sample.y
    absorber = Absorber(sample.effects, rollout.untreated_rows.astype(float))
    solved = LeastSquares(absorber, sample.y, [], [covariate.block for covariate in sample.covariates])
    sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())
    return np.asarray(sample.y - solved.coef @ np.array(columns))
