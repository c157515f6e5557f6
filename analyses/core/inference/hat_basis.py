"""Each cluster's rows of Q, where Q Q' W is the hat matrix of a regression with all its effects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, intersect
from analyses.core.budget import require_time
from analyses.core.sample import Sample
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.links import Link
from analyses.core.solve.scores import Scores

_OPERATIONS_PER_SECOND = 1e10  # nominal, for the eigenvalues and products of each cluster's matrices
_SHORT = 50  # rows: the algebra of a shorter cluster takes less time than Python's work around it
_BATCH_CELLS = 250_000  # 2 MB a matrix


@dataclass(frozen=True, eq=False)
class Batch:
    """The clusters with these `numbers`, which are alike in size.

    Their rows of Q are the sum of the `parts`, blocks times loadings, in the columns of Q at `places`.
    """

    numbers: Array
    parts: list[tuple[Block, Array]]
    places: Array
    weights: Array
    residuals: Array

    def gram(self, power: float) -> Array:
        """Q' W^power Q."""
        return Scores(self.weights ** (power / 2), self.parts).row_meat()

    def columns(self, powers: Sequence[float], of_residuals: float) -> list[Array]:
        """W^p Q for each power p, and last the residuals times their own power of the weights, each by cluster.

        A tall cluster is alone, and gets fewer rows, made so that every product of two columns is the same.
        """
        weights, residuals, width = self.weights, self.weights**of_residuals * self.residuals, len(self.places)
        if len(self.numbers) > 1 or len(weights) <= len(powers) * width:
            q = Scores(weights, self.parts).directions(np.arange(len(weights)))
            columns = [*(q * weights[:, None] ** power for power in powers), residuals[:, None]]
            return [part.reshape(len(self.numbers), -1, part.shape[1]) for part in columns]
        grams = {total: self.gram(total) for total in {first + second for first in powers for second in powers}}
        moments = [Scores(weights**power * residuals, self.parts).by(Block.column(weights**0)) for power in powers]
        blocks = [
            *(
                [*(grams[power + other] for other in powers), moment.T]
                for power, moment in zip(powers, moments, strict=True)
            ),
            [*moments, np.array([[residuals @ residuals]])],
        ]
        sizes = [row[at].diagonal().max() for at, row in enumerate(blocks)]
        scale = np.sqrt(np.repeat([size if size > 0 else 1 for size in sizes], [width] * len(powers) + [1]))
        upper, order, rank, _ = linalg.lapack.dpstrf(np.block(blocks) / np.outer(scale, scale))
        rows = np.triu(upper[:rank])[:, np.argsort(order)] * scale
        return np.split(rows[None], width * np.arange(1, len(powers) + 1), axis=2)


class HatBasis:
    """The `size` columns of Q are for the inner effects, then the `regressors`, then any outer effects."""

    def __init__(self, fit: LeastSquares, sample: Sample) -> None:
        kind, (clusters,) = sample.model.vcov, sample.clusters.values()
        self._fit, absorber, weights = fit, fit.absorber, fit.weights
        groups = Block(absorber.outer[0].codes, absorber.outer[0].size)
        assert groups.codes is not None and clusters.codes is not None
        # An effect within clusters drops out of the algebra, unless CR2 meets weights that vary within it.
        level = np.zeros(groups.size)
        level[groups.codes] = 1 if weights is None else weights
        steady = weights is None or kind == "CR3" or np.array_equal(level[groups.codes], weights)
        self._outer = 0 if steady and groups.is_nested_in(clusters) else len(absorber.outer)
        self._groups, self._shared = groups.codes, len(absorber.system.scale) + fit.rank
        self.members = np.split(np.argsort(clusters.codes, kind="stable"), np.cumsum(clusters.counts))
        self.members = [rows for rows in self.members if len(rows)]
        self._require_room(sample, clusters, groups, not steady and groups.is_nested_in(clusters))
        self._root = absorber.system.inverse_root()
        self._shared = self._root.shape[1] + fit.rank
        self.regressors, self.size = slice(self._root.shape[1], self._shared), self._shared + self._outer * groups.size

    def _require_room(self, sample: Sample, clusters: Block, groups: Block, weights_vary: bool) -> None:
        """Refuse before anything is factorised, counting every inner level as free."""
        assert clusters.codes is not None
        kind, pairs = sample.model.vcov, intersect(clusters, groups)
        home = np.zeros(pairs.size, int)
        home[pairs.codes] = clusters.codes
        counts, levels = (sizes[sizes > 0].astype(float) for sizes in (clusters.counts, np.bincount(home)))
        columns = self._shared + self._outer * levels
        widths = columns * (1 + (kind == "CR2" and self._fit.weights is not None))
        rows, size = np.minimum(counts, widths), self._shared + self._outer * groups.size
        operations = 4 * rows**2 * widths + 10 * rows**3 + 2 * (levels + widths * (counts > widths)) * widths**2
        stored = max(len(counts) * size * self._fit.size, size**2, ((rows + levels) * widths).max())
        what = f"{kind} on {len(counts):,} clusters of up to {counts.max():,.0f} observations"
        fix = "Use vcov='CR1', which differs little where clusters are many, or wild_bootstrap where they are few."
        if weights_vary:
            fix += " CR3 needs less, and so does CR2 if each unit keeps one weight."
        sample.require_room(int(stored), what, fix)
        require_time(what, operations.sum(), _OPERATIONS_PER_SECOND, fix)

    def _alike(self) -> Iterator[Array]:
        """Short clusters of one size go together, if they have the same columns of Q."""
        sizes = np.array([len(rows) for rows in self.members])
        for size in np.unique(sizes):
            is_short = not self._outer and size <= _SHORT
            step = max(_BATCH_CELLS // (size * max(size, self._shared)), 1) if is_short else 1
            numbers = np.flatnonzero(sizes == size)
            yield from np.split(numbers, range(step, len(numbers), step))

    def batches(self) -> Iterator[Batch]:
        fit, absorber, effects = self._fit, self._fit.absorber, slice(0, self.regressors.start)
        roots = np.split(self._root, np.cumsum([block.size for block in absorber.inner]))
        terms: list[tuple[Block, Callable[[Array], Array], slice]] = [
            *((block, root.__getitem__, effects) for block, root in zip(absorber.inner, roots, strict=False)),
            *((block, loading.__getitem__, self.regressors) for block, loading in fit.scores(fit.root).parts),
            *(
                (block, partial(self._through_outer, link, norm), effects)
                for block, link, norm in zip(absorber.outer, absorber.system.links, absorber.system.norms, strict=True)
            ),
        ]
        for numbers in self._alike():
            rows = np.concatenate([self.members[number] for number in numbers])
            present = np.unique(self._groups[rows])
            places = [self._shared + at * absorber.outer[0].size + present for at in range(self._outer)]
            width, parts = self._shared + self._outer * len(present), []
            for block, loading_of, columns in terms:
                local, levels = _without_empty_levels(block.take(rows))
                parts.append((local, np.zeros((len(levels), width))))
                parts[-1][1][:, columns] = loading_of(levels)
            for at, (_, loading) in enumerate(parts[-len(absorber.outer) :][: self._outer]):
                start = self._shared + at * len(present)
                np.fill_diagonal(loading[:, start:], ratio(1, absorber.system.norms[at][present], 0))
            weights = np.ones(len(rows)) if fit.weights is None else fit.weights[rows]
            yield Batch(
                numbers,
                parts,
                np.concatenate([np.arange(self._shared), *places]),
                weights,
                fit.weighted_residuals[rows] / weights,
            )

    def _through_outer(self, link: Link, norm: Array, levels: Array) -> Array:
        """What some outer levels take from the inner effects' columns of Q."""
        return np.asarray(-ratio(1, norm[levels, None], 0) * link.dense(levels) @ self._root)


def _without_empty_levels(block: Block) -> tuple[Block, Array]:
    """The block without its empty columns, and the places of the others."""
    if block.codes is None:
        return block, np.zeros(1, int)
    levels, codes = np.unique(block.codes, return_inverse=True)
    levels = levels[levels < block.size]
    return Block(codes, len(levels), block.values), levels
