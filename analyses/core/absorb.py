"""Remove unit and period effects exactly, through one small period x period system."""

import numpy as np

from analyses.core.timing import Array


class TwoWay:
    """The fixed-effects projection for one pattern of observed cells.

    Absorbing units leaves A b = r for the period effects b. A is singular by one for each
    connected set of periods, so one period of each set is pinned at zero.
    """

    def __init__(self, observed: Array) -> None:
        self.observed = observed
        self.unit_counts = np.count_nonzero(observed, axis=1)
        self.period_counts = np.count_nonzero(observed, axis=0)
        self.units, self.periods = int(np.count_nonzero(self.unit_counts)), int(np.count_nonzero(self.period_counts))
        self._divisor = np.maximum(self.unit_counts, 1)
        periods = observed.shape[1]
        gappy = (self.unit_counts < periods) & (self.unit_counts > 0)
        scaled = observed[gappy] / np.sqrt(self.unit_counts[gappy, None])
        links = scaled.T @ scaled + (self.unit_counts == periods).sum() / periods
        self.component = _components(links > 0)
        self._free = np.ones(periods, bool)
        self._free[np.unique(self.component, return_index=True)[1]] = False
        system = (np.diag(self.period_counts) - links)[np.ix_(self._free, self._free)]
        self._inverse = np.linalg.inv(system)

    @property
    def period_rank(self) -> int:
        """How many period effects are free."""
        return int(self._free.sum())

    def solve(self, right: Array) -> Array:
        """Period effects, from period sums of data whose unit means are removed."""
        effects = np.zeros(right.shape)
        effects[self._free] = self._inverse @ right[self._free]
        return effects

    def effects(self, unit_sums: Array, period_sums: Array) -> tuple[Array, Array]:
        """Unit and period effects of several variables (columns), from their sums alone."""
        weights = self.observed.astype(float)
        unit_means = unit_sums / self._divisor[:, None]
        period = self.solve(period_sums - weights.T @ unit_means)
        return unit_means - (weights @ period) / self._divisor[:, None], period

    def residualise(self, values: Array) -> tuple[Array, Array, Array]:
        """Residuals (zero where unobserved), unit effects and period effects. Overwrites `values`."""
        np.copyto(values, 0, where=~self.observed)
        means = values.sum(axis=1) / self._divisor
        values -= means[:, None]
        values *= self.observed
        period = self.solve(values.sum(axis=0))
        shift = np.einsum("it,t->i", self.observed, period) / self._divisor
        values -= period
        values += shift[:, None]
        values *= self.observed
        # What is left of a variable that the effects explain is rounding error, not variation.
        if (
            np.einsum("it,it->", values, values)
            <= (1e-13 * np.abs([*period, means.min(), means.max()]).max()) ** 2 * self.unit_counts.sum()
        ):
            values[:] = 0
        return values, means - shift, period


def _components(linked: Array) -> Array:
    if linked[0].all():  # the usual case, which need not wait for SciPy's import
        return np.zeros(len(linked), int)
    from scipy.sparse.csgraph import connected_components

    return connected_components(linked)[1]


def drop_singletons(observed: Array) -> int:
    """Unmark units and periods with one row, which their own effect would fit. Returns how many."""
    dropped = 0
    while True:
        units = np.count_nonzero(observed, axis=1) == 1
        observed[units] = False
        periods = np.count_nonzero(observed, axis=0) == 1
        observed[:, periods] = False
        dropped += int(units.sum() + periods.sum())
        if not periods.any():
            return dropped
