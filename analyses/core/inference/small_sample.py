"""CR2 (Bell and McCaffrey, 2002; Pustejovsky and Tipton, 2018) and CR3, the cluster jackknife.

Both adjust each cluster's residuals by a power of its block of I - H, where H = Q Q' W is the hat
matrix of the whole model. The working covariance of CR2 is the identity, as in clubSandwich.
"""

from dataclasses import dataclass
from itertools import product as pairs

import numpy as np

from analyses.core.arrays import Array
from analyses.core.inference.hat_basis import HatBasis
from analyses.core.sample import Sample
from analyses.core.solve.least_squares import LeastSquares
from analyses.errors import NotApplicable

_SINGULAR = 1e-9  # the eigenvalues of I - H are of order one, so a smaller one is zero but for rounding
_LITTLE_LEVERAGE = 0.2  # the series then needs at most 23 terms
_LEAST_SPARE = 1e-3  # of one less the leverage: its square must stay well clear of _SINGULAR


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """With p the adjusted weights on a cluster's residuals: `squares` is p'p, `plain` Q'p, `weighted` Q'Wp."""

    squares: Array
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
        """Clusters i and j have the covariance squares[s, t, i] [i = j] + left[s, i] . right[t, j]."""
        plain, weighted = (
            np.einsum("grk,sk->sgr", part, contrasts, optimize=True) for part in (self.plain, self.weighted)
        )
        squares = np.einsum("sk,gkl,tl->stg", contrasts, self.squares, contrasts, optimize=True)
        return (
            squares,
            np.concatenate([plain @ self.omega - weighted, -plain], axis=2),
            np.concatenate([plain, weighted], axis=2),
        )

    @staticmethod
    def _trace(moments: tuple[Array, Array, Array], s: int, t: int) -> float:
        squares, left, right = moments
        return float(squares[s, t].sum() + np.vdot(left[s], right[t]))

    @staticmethod
    def _inner(moments: tuple[Array, Array, Array], first: tuple[int, int], second: tuple[int, int]) -> float:
        squares, left, right = moments
        (s, t), (u, v) = first, second
        diagonals = np.einsum("gr,gr->g", left[s], right[t]), np.einsum("gr,gr->g", left[u], right[v])
        if left.shape[1] <= left.shape[2]:
            low_rank = np.vdot(left[s] @ right[t].T, left[u] @ right[v].T)
        else:
            low_rank = np.vdot(left[s].T @ left[u], right[t].T @ right[v])
        return float(squares[first] @ (squares[second] + diagonals[1]) + squares[second] @ diagonals[0] + low_rank)


def adjusted_covariance(fit: LeastSquares, sample: Sample) -> tuple[Array, Satterthwaite | None]:
    """The covariance by "CR2" or "CR3". CR3 is NaN for a term that is lost when some cluster is left out."""
    basis = HatBasis(fit, sample)
    return _bell_mccaffrey(fit, basis) if sample.model.vcov == "CR2" else (_jackknife(fit, basis), None)


def _bell_mccaffrey(fit: LeastSquares, basis: HatBasis) -> tuple[Array, Satterthwaite]:
    omega, count = np.eye(basis.size) * (fit.weights is None), len(basis.members)
    for batch in [] if fit.weights is None else basis.batches():
        omega[np.ix_(batch.places, batch.places)] += batch.gram(2)
    scores, squares = np.zeros((count, fit.size)), np.zeros((count, fit.size, fit.size))
    plain, weighted = np.zeros((2, count, basis.size, fit.size))
    for batch in basis.batches():
        if fit.weights is None:
            q, residuals = batch.columns([0], 0)
            wq, b = q, np.eye(q.shape[1]) - q @ q.mT
        else:
            q, wq, residuals = batch.columns([0, 1], 0)
            _refuse_dominant(q[..., : basis.regressors.stop], wq[..., : basis.regressors.stop])
            b = np.eye(q.shape[1]) - q @ wq.mT - wq @ q.mT + q @ omega[np.ix_(batch.places, batch.places)] @ q.mT
        p, cells = _power(b, wq[..., basis.regressors] @ fit.root.T, -0.5)[0], np.ix_(batch.numbers, batch.places)
        scores[batch.numbers], squares[batch.numbers] = (residuals.mT @ p)[:, 0], p.mT @ p
        plain[cells], weighted[cells] = q.mT @ p, wq.mT @ p
    return scores.T @ scores, Satterthwaite(squares, plain, weighted, omega)


def _refuse_dominant(q: Array, wq: Array) -> None:
    """With weights, B holds the square of one less the leverage, which rounding swamps if that is nearly zero."""
    spare = 1 - (np.linalg.eigvals(q @ wq.mT).real if q.shape[1] < q.shape[2] else np.linalg.eigvalsh(q.mT @ wq))
    if ((spare > _SINGULAR) & (spare < _LEAST_SPARE)).any():
        raise NotApplicable(
            f"One cluster has over {1 - _LEAST_SPARE:.1%} of the weight in part of the model, and CR2 cannot then be "
            'computed reliably. Check the weights, or use vcov="CR3".'
        )


def _jackknife(fit: LeastSquares, basis: HatBasis) -> Array:
    scores, lost = np.zeros((len(basis.members), fit.size)), np.zeros(fit.size, bool)
    for batch in basis.batches():
        q, residuals = batch.columns([0.5], 0.5)
        p, vanished = _power(np.eye(q.shape[1]) - q @ q.mT, q[..., basis.regressors] @ fit.root.T, -1)
        scores[batch.numbers] = (residuals.mT @ p)[:, 0]
        lost |= (vanished > 1e-8 * np.diag(fit.bread)).any(axis=0)
    scores[:, lost] = np.nan
    return np.asarray((len(scores) - 1) / len(scores) * scores.T @ scores)


def _power(b: Array, x: Array, power: float) -> tuple[Array, Array]:
    """For each cluster, B^power x, and the squared length of what B annihilates of each column of x."""
    hat = np.eye(b.shape[-1]) - b
    # Among many clusters each has little leverage, and the binomial series is then far quicker than eigenvalues.
    if 0 < (leverage := np.sqrt(np.einsum("gij,gij->g", hat, hat).max())) < _LITTLE_LEVERAGE:
        total, term = x.copy(), x
        for order in range(int(np.log(np.finfo(float).eps) / np.log(leverage)) + 1):
            total += (term := (order - power) / (order + 1) * (hat @ term))
        return total, np.zeros((len(x), x.shape[2]))
    eigenvalues, vectors = np.linalg.eigh(b)
    solid, turned = (eigenvalues > _SINGULAR)[..., None], vectors.mT @ x
    factors = np.where(solid, eigenvalues[..., None], np.inf) ** power
    return vectors @ (factors * turned), np.where(solid, 0, turned**2).sum(axis=1)
