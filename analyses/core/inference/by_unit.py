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

    def covariance(self, terms: Sequence[str], influence: Array) -> pd.DataFrame:
        sums, blank = self.sums(influence), 0 * self.errors(influence)
        return pd.DataFrame(sums @ sums.T + blank + blank[:, None], list(terms), list(terms))

    def test(self, estimate: Array, influence: Array) -> Wald:
        sums = self.sums(influence) * ~np.isnan(self.errors(influence))[:, None]
        return wald(estimate, sums @ sums.T, self.df)

    def check_influence(self, estimate: float, influence: Array) -> None:
        """Warn if one row or unit drives the headline estimate."""
        warn_of_influence(self._sample, estimate, influence)


class Bands:
    """Uniform bands by the multiplier bootstrap."""

    def __init__(self, errors: UnitErrors, draws: int, seed: int) -> None:
        self._errors, self.draws = errors, draws
        size = (draws, errors.cluster.max() + 1)
        self._signs = np.random.default_rng(seed).integers(2, size=size, dtype=np.int8) * 2 - 1
        if self._signs.size <= 50_000_000:  # else each batch of draws is widened only when it is used
            self._signs = self._signs.astype(np.float32)

    def largest(self, influence: Array) -> Array:
        """In each draw, the largest absolute t statistic."""
        if not self.draws or not len(influence):
            return np.zeros(self.draws)
        scale = ratio(1, np.nan_to_num(self._errors.errors(influence)), 0)
        scaled = (self._errors.sums(influence) * scale[:, None]).astype(np.float32)
        batches = np.array_split(self._signs, -(-self._signs.size // 20_000_000))
        return np.concatenate([np.abs(signs @ scaled.T).max(axis=1) for signs in batches])

    def add_to(self, rows: pd.DataFrame, largest: Array) -> pd.DataFrame:
        if not self.draws:
            return rows
        # A uniform band is never narrower than the pointwise interval.
        margin = np.maximum(np.quantile(largest, confidence()) * rows.std_error, rows.ci_high - rows.estimate)
        return rows.assign(band_low=rows.estimate - margin, band_high=rows.estimate + margin)
