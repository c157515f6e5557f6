"""A panel's rows as the cells of a matrix of periods by units."""

from collections.abc import Sequence

import numpy as np

from analyses.core.arrays import Array
from analyses.core.passes import filled, over_stretches
from analyses.panel import Panel


class Grid:
    """These periods by these units, or by all. Rows outside it fall in a spare last row and column, which are cut."""

    def __init__(self, panel: Panel, periods: Array, units: Array | None) -> None:
        self._panel, self.shape = panel, (len(periods), panel.n_units if units is None else len(units))
        self._spare = (0, 1), (0, 0 if units is None else 1)
        self._width = self.shape[1] + self._spare[1][1]
        self._first_cells = _places(periods, panel.n_periods) * self._width
        self._columns = None if units is None else _places(units, panel.n_units)

    def _cells(self, rows: slice) -> Array:
        panel = self._panel
        columns = panel.unit_code[rows] if self._columns is None else panel.by_unit.times_in(rows, self._columns)
        return np.asarray(panel.by_period.times_in(rows, self._first_cells) + columns)

    def matrices(self, columns: Sequence[Array]) -> list[Array]:
        """Each column as a matrix, NaN where there is no row."""
        matrices = [np.full((self.shape[0] + 1, self._width), np.nan) for _ in columns]

        def place(rows: slice) -> None:
            cells = self._cells(rows)
            for matrix, values in zip(matrices, columns, strict=True):
                matrix.ravel()[cells] = values[rows]

        over_stretches(place, len(self._panel))
        return [matrix[:-1, : self.shape[1]] for matrix in matrices]

    def rows_of(self, marks: Array) -> Array:
        """Marks the rows of the marked cells."""
        padded = np.pad(marks, self._spare).ravel()
        return filled(lambda rows: padded.take(self._cells(rows)), len(self._panel))


def _places(chosen: Array, size: int) -> Array:
    """Each position's place among those chosen, or one past the last. It is padded, as `Block.times_in` needs."""
    places = np.full(size + 1, len(chosen))
    places[chosen] = np.arange(len(chosen))
    return places
