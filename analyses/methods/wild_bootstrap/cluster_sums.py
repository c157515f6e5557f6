"""Bootstrap t statistics from cluster sums, so that no draw passes over the rows (Roodman et al., 2019)."""

from collections.abc import Callable

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block, cross
from analyses.core.budget import require_time
from analyses.core.inference.tests import simulated_p_value
from analyses.core.residualised import Residualised

FEWEST_FOR_SIGNS = 13  # clusters: Webb (2023) advises six points for twelve or fewer
WEBB = np.sqrt([0.5, 1.0, 1.5])
_OPERATIONS_PER_SECOND = 5e10  # nominal, for products of large matrices
_FEW = 500  # clusters: up to here each is refitted once, and a draw is then one small product
_BATCH_CELLS = 2_000_000  # draws times levels held at once, which is 16 MB an array


def draw_multipliers(rng: np.random.Generator, draws: int, clusters: int) -> Array:
    """Random signs; with few clusters Webb's six points, since signs alone give too few samples."""
    signs = rng.choice([-1.0, 1.0], (draws, clusters))
    return signs if clusters >= FEWEST_FOR_SIGNS else signs * rng.choice(WEBB, signs.shape)


class ClusterSums:
    """All that the bootstrap needs of the cleared outcome y and treatment x."""

    def __init__(self, cleared: Residualised, treatment: Array, groups: Block, draws: int) -> None:
        groups = Block(groups.times(np.cumsum(groups.counts > 0) - 1), groups.levels)
        self._absorber, weighted = cleared.absorber, [cleared.weighted(cleared.y), cleared.weighted(treatment)]
        self.product, self.size = (groups.sums(column * treatment) for column in weighted)
        self.estimate = self.product.sum() / self.size.sum()
        self.spread = float(np.linalg.norm(self.product - self.estimate * self.size) / self.size.sum())
        self.width = max(groups.size, *(block.size for block in self._absorber.blocks))
        # Effects and covariates that cut across clusters must be taken out of each draw again.
        blocks = self._absorber.blocks
        self._effects = [
            [None if b.is_nested_in(groups) else cross(b, groups, column) for b in blocks] for column in weighted
        ]
        self._covariates = [
            np.array([groups.sums(values * column) for column in cleared.basis]).reshape(-1, groups.size)
            for values in weighted
        ]
        self._refits = [self._refit(part, np.eye(groups.size)) for part in (0, 1)] if groups.size <= _FEW else None
        work = draws * (40 * len(cleared.y) + 60 * sum(block.size for block in self._absorber.inner) ** 2)
        if self._refits is None:
            require_time(f"{draws:,} draws on {groups.size:,} clusters", work, _OPERATIONS_PER_SECOND, "Lower draws.")

    def test(self, draws: int, seed: int) -> Callable[[float], float]:
        """The p-value of any null effect, from one set of draws."""
        rng, batch = np.random.default_rng(seed), int(np.clip(_BATCH_CELLS // self.width, 10, 1000))
        batches = np.diff([*range(0, draws, batch), draws])
        y, x, yy, xy, xx = np.hstack([self.resampled(draw_multipliers(rng, size, len(self.size))) for size in batches])

        def p_value(effect: float) -> float:
            statistic = (self.estimate - effect) / self.spread
            extreme = (y - effect * x) ** 2 >= (1 - 1e-9) * statistic**2 * (yy - 2 * effect * xy + effect**2 * xx)
            return float(simulated_p_value(extreme))

        return p_value

    def _refit(self, part: int, multipliers: Array) -> Array:
        """What the effects and covariates take from each cluster's score: draws by clusters."""
        sums = [
            np.zeros((block.size, len(multipliers))) if crossed is None else crossed @ multipliers.T
            for block, crossed in zip(self._absorber.blocks, self._effects[part], strict=True)
        ]
        shift = multipliers @ self._covariates[part].T @ self._covariates[1]
        for crossed, found in zip(self._effects[1], self._absorber.coefficients(sums), strict=True):
            if crossed is not None:
                shift += found.T @ crossed
        return np.asarray(shift)

    def resampled(self, multipliers: Array) -> Array:
        """Under a null effect b, a draw's t is (y - b x) / sqrt(yy - 2 b xy + b^2 xx)."""
        totals, scores = [], []
        for part, sums in enumerate((self.product, self.size)):
            totals.append(multipliers @ sums)
            shift = multipliers @ self._refits[part] if self._refits else self._refit(part, multipliers)
            scores.append(multipliers * sums - shift - np.outer(totals[-1], self.size / self.size.sum()))
        y, x = scores
        return np.array([*totals, *(np.einsum("bg,bg->b", *pair) for pair in ((y, y), (x, y), (x, x)))])
