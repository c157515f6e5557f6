"""A sample's outcome and treatment with the effects and covariates taken out, for tests that redraw the data."""

from functools import cached_property

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import product
from analyses.core.regression import absorber_of
from analyses.core.sample import Sample
from analyses.core.sample.rollout import NO_VARIATION, unidentified
from analyses.core.solve.least_squares import COLLINEAR, LeastSquares
from analyses.errors import NotApplicable


class Residualised:
    """`basis` spans what the effects leave of the covariates, and is orthonormal under the weights."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample = sample.without_singletons()
        sample.count_observations()
        self.absorber = absorber_of(sample)
        sample.require_room(len(sample) * len(sample.covariate_terms) // 4, "The covariates", "Use fewer of them.")
        solved = LeastSquares(self.absorber, sample.y, [], [covariate.block for covariate in sample.covariates])
        if not solved.total:
            raise NotApplicable(NO_VARIATION)
        sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())
        self.y, self.basis = solved.residuals, [solved.combination(column) for column in solved.root.T]

    def weighted(self, values: Array) -> Array:
        return np.asarray(product(values, self.sample.weights))

    @cached_property
    def treatment(self) -> Array:
        treated = self.sample.panel.treated
        (left,) = self.absorber.residualise([treated])
        for column in self.basis:
            left -= column * (self.weighted(column) @ left)
        if self.weighted(left) @ left <= COLLINEAR * self.weighted(treated).sum():
            raise unidentified(self.sample)
        return left

    @property
    def effect(self) -> float:
        """The TWFE coefficient."""
        weighted = self.weighted(self.treatment)
        return float(weighted @ self.y / (weighted @ self.treatment))
