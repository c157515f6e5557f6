"""Standard errors, covariances and uniform bands for estimators that give one influence function a unit.

Influence functions are matrices of estimates by units, scaled so that a variance is a sum of squares.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, ratio, sum_by
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.inference.sandwich import count_clusters, normal_or_t, rounding_error, warn_of_small_arms
from analyses.core.inference.tests import Wald, t_table, wald
from analyses.core.level import confidence
from analyses.core.sample import Sample
from analyses.errors import UnsupportedOption

_WIDE_SIGNS = 50_000_000  # of the bootstrap's signs: so many take 200 MB as floats, and more are kept as bits
_TILE = 1024  # clusters at a time: a multiple of 8, for the bits, and few, so that they stay in the processor's cache


def unit_clusters(sample: Sample) -> Array:
    """Each unit's cluster, for a method whose scores belong to whole units."""
    panel = sample.panel
    if len(sample.clusters) != 1:
        given = ", ".join(sample.clusters) or "none"
        raise UnsupportedOption(f"This estimator clusters in one way, so cluster cannot be {given!r}. Name one column.")
    ((name, groups),) = sample.clusters.items()
    if not panel.by_unit.is_nested_in(groups):
        raise UnsupportedOption(
            f"This estimator keeps each unit whole, so cluster cannot be {name!r}, which changes within units. "
            "Name a column that has one value for each unit."
        )
    if name == panel.unit_name:
        return np.arange(panel.n_units)
    assert groups.codes is not None
    codes = np.full(panel.n_units, groups.codes[0])
    codes[panel.unit_code] = groups.codes
    return np.unique(codes, return_inverse=True)[1]


class UnitErrors:
    """Sums influence functions within the sample's clusters."""

    def __init__(self, sample: Sample) -> None:
        panel = sample.panel
        self._sample, self.cluster = sample, unit_clusters(sample)
        self._by_unit = panel.unit_name in sample.clusters
        self.count = count_clusters(sample)
        self.df = normal_or_t(sample, self.count)
        self._rounding = rounding_error(sample)
        if panel.has_dates:
            warn_of_small_arms(sample)

    def spanned(self, units: Array) -> int:
        """How many clusters the marked units belong to."""
        return int(np.count_nonzero(np.bincount(self.cluster[units])))

    def sums(self, influence: Array) -> Array:
        return influence if self._by_unit else sum_by(self.cluster, influence.T).T

    def errors(self, influence: Array) -> Array:
        sums = self.sums(influence)
        error = np.sqrt(np.einsum("kg,kg->k", sums, sums))
        # An exact fit leaves rounding error, which must not pass for precision.
        return np.where(error > self._rounding, error, np.nan)

    def table(self, terms: Sequence[str], estimate: Array, influence: Array) -> pd.DataFrame:
        """The rows of these terms. The overall effect, if it is among them, is checked for outliers."""
        if "att" in terms:
            at = list(terms).index("att")
            self.check_influence(float(estimate[at]), influence[at])
        return self.rows(terms, estimate, self.errors(influence))

    def rows(self, terms: Sequence[str], estimate: Array, errors: Array) -> pd.DataFrame:
        return t_table(terms, estimate, errors, self.df)

    def _products(self, parts: Sequence[Array]) -> tuple[Array, Array]:
        """The covariance of the parts' estimates, without a copy of them all, and marks for the exact fits."""
        sums = [self.sums(part) for part in parts]
        joined = (np.concatenate([part[:, clusters] for part in sums]) for clusters in _tiles(sums[0].shape[1]))
        products = np.asarray(sum(block @ block.T for block in joined))
        return products, ~(np.sqrt(products.diagonal()) > self._rounding)

    def covariance(self, terms: Sequence[str], *influence: Array) -> pd.DataFrame:
        products, exact = self._products(influence)
        return pd.DataFrame(np.where(exact | exact[:, None], np.nan, products), list(terms), list(terms))

    def test(self, estimate: Array, *influence: Array) -> Wald:
        products, exact = self._products(influence)
        return wald(estimate, products * ~(exact | exact[:, None]), self.df)

    def check_influence(self, estimate: float, influence: Array) -> None:
        """Warn if one row or unit drives the headline estimate."""
        warn_of_influence(self._sample, estimate, influence)


def _tiles(clusters: int) -> list[slice]:
    return [slice(start, start + _TILE) for start in range(0, clusters, _TILE)]


class Bands:
    """Uniform bands by the multiplier bootstrap."""

    def __init__(self, errors: UnitErrors, draws: int, seed: int) -> None:
        self._errors, self.draws = errors, draws
        rng, clusters = np.random.default_rng(seed), errors.cluster.max() + 1
        self._is_packed = draws * clusters > _WIDE_SIGNS
        # NumPy draws four bytes at a time, so these batches give what one call would.
        heads = (rng.integers(2, size=(min(draws - at, 4), clusters), dtype=np.int8) for at in range(0, draws, 4))
        self._signs = (
            np.empty((draws, -(-clusters // 8)), np.uint8)
            if self._is_packed
            else np.empty((draws, clusters), np.float32)
        )
        for at, batch in enumerate(heads):
            self._signs[4 * at : 4 * at + 4] = np.packbits(batch, axis=1) if self._is_packed else batch * 2 - 1

    def largest(self, *influence: Array) -> Array:
        """In each draw, the largest absolute t statistic."""
        parts = [self._scaled(part) for part in influence if self.draws and len(part)]
        if not parts:
            return np.zeros(self.draws)
        if not self._is_packed:
            return np.asarray(np.max([np.abs(self._signs @ part.T).max(axis=1) for part in parts], axis=0))
        total = np.zeros((self.draws, sum(map(len, parts))))
        for clusters in _tiles(parts[0].shape[1]):
            scaled = np.concatenate([part[:, clusters] for part in parts])
            heads = np.unpackbits(self._signs[:, clusters.start // 8 : clusters.stop // 8], 1, scaled.shape[1])
            total += 2 * (heads.astype(np.float32) @ scaled.T) - scaled.sum(axis=1)
        return np.asarray(np.abs(total).max(axis=1))

    def _scaled(self, influence: Array) -> Array:
        scale, sums = ratio(1, np.nan_to_num(self._errors.errors(influence)), 0), self._errors.sums(influence)
        return np.multiply(sums, scale[:, None], out=np.empty(sums.shape, np.float32))

    def add_to(self, rows: pd.DataFrame, largest: Array) -> pd.DataFrame:
        if not self.draws:
            return rows
        # A uniform band is never narrower than the pointwise interval.
        margin = np.maximum(np.quantile(largest, confidence()) * rows.std_error, rows.ci_high - rows.estimate)
        return rows.assign(band_low=rows.estimate - margin, band_high=rows.estimate + margin)
