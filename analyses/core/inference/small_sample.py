"""CR2 (Bell and McCaffrey, 2002; Pustejovsky and Tipton, 2018) and CR3, the cluster jackknife.

Both adjust each cluster's residuals by a power of its block of I - H, where H = Q Q' W is the hat
matrix of the whole model. The working covariance of CR2 is the identity, as in clubSandwich.
"""

from dataclasses import dataclass
from itertools import product as pairs

import numpy as np

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block
from analyses.core.solve.least_squares import LeastSquares
from analyses.errors import TooLarge

MAX_OPERATIONS = 5e11
MAX_NUMBERS = 5e7
_SINGULAR = 1e-9


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """With p the adjusted weights on a cluster's residuals: `own` is p'p, `plain` Q'p, `weighted` Q'Wp."""

    own: Array
    plain: Array
    weighted: Array
    omega: Array

    def df(self, contrasts: Array) -> float:
        """The degrees of freedom of the Wishart law that has the estimated covariance's total variance."""
        size = len(contrasts)
        moments = self._moments(contrasts)
        expected = np.array([[self._trace(moments, s, t) for t in range(size)] for s in range(size)])
        eigenvalues, vectors = np.linalg.eigh(expected)
        if not eigenvalues.min() > 1e-12 * eigenvalues.max():
            return np.nan
        moments = self._moments((vectors / np.sqrt(eigenvalues)) @ vectors.T @ contrasts)
        variance = sum(
            self._inner(moments, (s, t), (t, s)) + self._inner(moments, (s, s), (t, t))
            for s, t in pairs(range(size), repeat=2)
        )
        return float(size * (size + 1) / variance)

    def _moments(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """Clusters i and j have the covariance own[s, t, i] [i = j] + left[s, i] . right[t, j]."""
        plain, weighted = (
            np.einsum("grk,sk->sgr", part, contrasts, optimize=True) for part in (self.plain, self.weighted)
        )
        own = np.einsum("sk,gkl,tl->stg", contrasts, self.own, contrasts, optimize=True)
        return (
            own,
            np.concatenate([plain @ self.omega - weighted, -plain], axis=2),
            np.concatenate([plain, weighted], axis=2),
        )

    @staticmethod
    def _trace(moments: tuple[Array, Array, Array], s: int, t: int) -> float:
        own, left, right = moments
        return float(own[s, t].sum() + np.vdot(left[s], right[t]))

    @staticmethod
    def _inner(moments: tuple[Array, Array, Array], first: tuple[int, int], second: tuple[int, int]) -> float:
        own, left, right = moments
        (s, t), (u, v) = first, second
        diagonals = np.einsum("gr,gr->g", left[s], right[t]), np.einsum("gr,gr->g", left[u], right[v])
        if left.shape[1] <= left.shape[2]:
            low_rank = np.vdot(left[s] @ right[t].T, left[u] @ right[v].T)
        else:
            low_rank = np.vdot(left[s].T @ left[u], right[t].T @ right[v])
        return float(own[first] @ (own[second] + diagonals[1]) + own[second] @ diagonals[0] + low_rank)


class _Basis:
    """The rows of Q that belong to one cluster."""

    def __init__(self, fit: LeastSquares, clusters: Block, kind: str) -> None:
        self._absorber, self._regressors = fit.absorber, fit.scores(fit.root)
        groups, weights = fit.absorber.outer[0], fit.weights
        assert groups.codes is not None and clusters.codes is not None
        # An effect within clusters drops out of the algebra, unless CR2 meets weights that vary within it.
        level = np.zeros(groups.size)
        level[groups.codes] = 1 if weights is None else weights
        steady = weights is None or kind == "CR3" or np.array_equal(level[groups.codes], weights)
        self._outer = [] if steady and groups.is_nested_in(clusters) else fit.absorber.outer
        self._shared = fit.absorber.inner_rank + fit.rank
        self.size = self._shared + sum(block.size for block in self._outer)
        self.rows = np.split(
            np.argsort(clusters.codes, kind="stable"), np.cumsum(clusters.counts[clusters.counts > 0])
        )[:-1]
        counts = np.array([len(rows) for rows in self.rows], float)
        widths = (self._shared + len(self._outer) * np.minimum(counts, groups.size)) * (1 if weights is None else 2)
        rank = np.minimum(counts, widths)
        stored = max(len(counts) * self.size * fit.size, self.size**2, (counts * widths).max())
        if (4 * counts * widths * rank + 10 * rank**3).sum() > MAX_OPERATIONS or stored > MAX_NUMBERS:
            raise TooLarge(
                f"{kind} on {len(counts):,} clusters of up to {counts.max():,.0f} rows passes the limit of "
                f"{MAX_OPERATIONS:.0e} operations or {MAX_NUMBERS:.0e} numbers in memory. Use vcov='CR1', which "
                "differs little where clusters are many, or wild_bootstrap where they are few."
            )

    def of(self, rows: Array) -> tuple[Array, Array]:
        """The columns of Q that are not zero in these rows, and their places in Q."""
        parts, places, start = (
            [self._absorber.basis(rows), self._regressors.directions(rows)],
            [np.arange(self._shared)],
            self._shared,
        )
        for block, norm in zip(self._outer, self._absorber.system.norms, strict=False):
            assert block.codes is not None
            levels, codes = np.unique(block.codes[rows], return_inverse=True)
            own = Block(codes, len(levels), None if block.values is None else block.values[rows])
            parts.append(own.dense() * ratio(1, norm[levels], 0))
            places.append(start + levels)
            start += block.size
        return np.hstack(parts), np.concatenate(places)


def adjusted_covariance(fit: LeastSquares, clusters: Block, kind: str) -> tuple[Array, Satterthwaite | None]:
    """The covariance by "CR2" or "CR3". CR3 is NaN for a term that is lost when some cluster is left out."""
    basis, directions = _Basis(fit, clusters, kind), fit.scores()
    weights = np.ones(len(fit.residuals)) if fit.weights is None else fit.weights
    omega = np.eye(basis.size)
    if fit.weights is not None and kind == "CR2":
        omega[:] = 0
        for rows in basis.rows:
            q, places = basis.of(rows)
            omega[np.ix_(places, places)] += (q.T * weights[rows] ** 2) @ q
    count, size = len(basis.rows), fit.size
    scores, lost = np.zeros((count, size)), np.zeros(size, bool)
    own, (plain, weighted) = np.zeros((count, size, size)), np.zeros((2, count, basis.size * (kind == "CR2"), size))
    for cluster, rows in enumerate(basis.rows):
        (q, places), w = basis.of(rows), weights[rows, None]
        residuals = fit.weighted_residuals[rows] / weights[rows]
        if kind == "CR3":
            x, root = np.sqrt(w) * directions.directions(rows), np.sqrt(w) * q
            p, vanished = _power(root, None, None, x, -1)
            scores[cluster] = (np.sqrt(w) * p).T @ residuals
            lost |= vanished > 1e-8 * np.diag(fit.bread)
        else:
            wq, spread = (None, None) if fit.weights is None else (w * q, omega[np.ix_(places, places)])
            p = _power(q, wq, spread, w * directions.directions(rows), -0.5)[0]
            scores[cluster], own[cluster] = p.T @ residuals, p.T @ p
            plain[cluster, places], weighted[cluster, places] = q.T @ p, q.T @ (w * p)
    if kind == "CR2":
        return scores.T @ scores, Satterthwaite(own, plain, weighted, omega)
    scores[:, lost] = np.nan
    return (count - 1) / count * scores.T @ scores, None


def _power(q: Array, wq: Array | None, omega: Array | None, x: Array, power: float) -> tuple[Array, Array]:
    """B^power x, and the squared length of what B annihilates of each column of x.

    B is I - Q Q', or with weights I - Q Q'W - W Q Q' + Q omega Q'. It differs from the identity only in
    the span of Q and WQ, which also holds x, so a large cluster is worked on in that span.
    """
    span = q if wq is None else np.hstack([q, wq])
    if len(span) > span.shape[1]:
        frame, span = np.linalg.qr(span)
        found, vanished = _power(
            span[:, : q.shape[1]], None if wq is None else span[:, q.shape[1] :], omega, frame.T @ x, power
        )
        return frame @ found, vanished
    b = np.eye(len(q)) - (q @ q.T if wq is None else q @ wq.T + wq @ q.T - q @ omega @ q.T)
    eigenvalues, vectors = np.linalg.eigh(b)
    solid, turned = eigenvalues > _SINGULAR, vectors.T @ x
    return (vectors[:, solid] * eigenvalues[solid] ** power) @ turned[solid], (turned[~solid] ** 2).sum(axis=0)
