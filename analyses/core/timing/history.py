"""Find each row's unit in another period, for lag, lead, diff and at."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.notes import Kind, Note
from analyses.core.timing.steps import steps_of
from analyses.errors import InputError, UnsupportedOption
from data_pipeline.reading import frames
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.periods import timeline


class History:
    """Every row of the data, by unit and period. `kept` marks those that a condition on the rows left in."""

    def __init__(self, unit: Sequence[pd.Series], time: pd.Series, kept: Array | None, options: ReadOptions) -> None:
        if not unit:
            raise UnsupportedOption(
                "lag, lead, diff and at follow a unit over time, and repeated cross-sections see no one twice. Name "
                "the unit column."
            )
        self._time, self._options, line = time, options, timeline(time, None, options=options)
        self._unit, self._period, self._labels = (
            frames.as_labels(*unit)[0].astype(np.int64),
            line.time_code,
            line.labels,
        )
        self._times, self.notes = line.times, list[Note]()
        self._index(np.flatnonzero((self._unit >= 0) & (self._period >= 0)))
        if kept is not None and self._cells.is_unique:
            self.notes.append(Note(Kind.METHOD, "Values from other periods may come from rows that where leaves out."))
        elif kept is not None:
            self._index(self._rows[kept[self._rows]])
            text = "Values from other periods come only from the rows that where keeps, as the rest repeat periods."
            self.notes.append(Note(Kind.METHOD, text))
        if not self._cells.is_unique:
            row = self._rows[self._cells.duplicated().argmax()]
            raise InputError(
                f"Unit {', '.join(str(column.iloc[row]) for column in unit)} has two rows in "
                f"{self._labels[self._period[row]]}, so lag, lead, diff and at cannot tell which to use. Keep one."
            )
        self._ticks, self._step = steps_of(line.times)

    def _index(self, rows: Array) -> None:
        self._rows, self._cells = rows, pd.Index(self._unit[rows] * len(self._times) + self._period[rows])

    @property
    def step_note(self) -> Note:
        return Note(Kind.METHOD, f"For lags, leads and differences, one step of {self._time.name} is {self._step}.")

    def _from(self, values: Array, periods: Array) -> Array:
        """`periods` gives, for each period, the one whose value is wanted, or -1."""
        wanted = periods[self._period[self._rows]]
        source = self._cells.get_indexer(pd.Index(self._unit[self._rows] * len(self._times) + wanted))
        known, found = (wanted >= 0) & (source >= 0), np.full(len(self._unit), np.nan)
        found[self._rows[known]] = values[self._rows[source[known]]]
        return found

    def back(self, values: Array, steps: int) -> Array:
        """The unit's value so many steps earlier."""
        periods = pd.Index(self._ticks).get_indexer(pd.Index(self._ticks - steps))
        if (periods < 0).all():
            raise InputError(
                f"No two periods of {self._time.name} are {abs(steps)} apart, in steps of {self._step}, so the lag or "
                "lead would always be missing. Take a shorter one or, if the periods are uneven, number them 1, 2, 3."
            )
        return self._from(values, periods)

    def at(self, values: Array, period: str) -> Array:
        """The unit's value in one period."""
        return self._from(values, np.full(len(self._times), self._position(period)))

    def _position(self, period: str) -> int:
        if period in self._labels:
            return self._labels.index(period)
        line = timeline(self._time, pd.Series([period], name="the period of at"), zero="period", options=self._options)
        if not len(found := np.flatnonzero(line.times.to_numpy() == line.cohorts[0])):
            raise InputError(
                f"at names {period}, which is no period of {self._time.name}. Choose one from {self._labels[0]} to "
                f"{self._labels[-1]}."
            )
        return int(found[0])
