"""The validated panel that every estimator takes."""

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from analyses.core import timing
from analyses.core.timing import Array
from analyses.errors import InputError, NotApplicable, nearest, require_choice
from data_pipeline.reading.sheet import as_text

FIRST_LETTER = "first_letter"
MAX_CELLS = 500_000_000
REMEMBERED = 12
Kept = TypeVar("Kept")


class Panel:
    """One row per unit and period, with the period in which each unit adopts.

    Args:
        frame: The data. Any numeric column can later be an outcome or a covariate.
        unit: Column that names the unit.
        time: Column of dates or numbers. Event time counts its distinct values.
        cohort: Column with the first treated period. Blank, 0, infinite or after the sample means
            never treated. None means that the panel has no adoption dates.
        treated: A 0/1 column to use in place of `cohort`; "a*b" multiplies two.
        zero: "never" or "period": what a cohort of 0 means where 0 is also a period.
        synthetic: Label every table and figure as made from synthetic data.
        labels: Display names for columns.

    `units` are ordered by adoption, then by name. `adoption` holds positions in `times`: its
    length for never treated, and -1 for treated since before the sample.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        unit: str = "ticker",
        time: str = "date",
        cohort: str | None = "adoption_date",
        treated: str | None = None,
        *,
        zero: str | None = None,
        synthetic: bool = False,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        if zero is not None:
            require_choice("meaning of zero", zero, ("never", "period"))
        if frame.columns.has_duplicates:
            raise InputError(f"Two columns are named {frame.columns[frame.columns.duplicated()][0]!r}. Rename one.")
        self.unit_name, self.time_name = unit, time
        self.synthetic = synthetic or bool(frame.attrs.get("synthetic"))
        self.notes: tuple[str, ...] = tuple(frame.attrs.get("notes", ()))
        self._labels = dict(labels or {})
        self._columns: dict[str, Any] = dict(frame.items())
        self._rows: Array | None = None
        self._memory: dict[Hashable, Any] = {}
        cohort = None if treated else cohort
        self.has_treatment = bool(cohort or treated)

        periods = timing.comparable_periods({name: self._column(name) for name in (time, cohort) if name})
        flag = self._treatment_flag(treated) if treated else np.zeros(0)
        unit_code, names = _code_units(self._column(unit))
        keyed = (unit_code >= 0) & np.isfinite(periods[time])
        if treated:
            keyed &= ~np.isnan(flag)
        if not keyed.all():
            self._note(f"Rows without a {unit}, {time} or treatment are left out: {(~keyed).sum():,}.")
            self._rows = np.flatnonzero(keyed)
            present, unit_code = np.unique(unit_code[keyed], return_inverse=True)
            names, flag = names[present], flag[keyed] if treated else flag
            periods = {name: values[keyed] for name, values in periods.items()}
        self.time_code, times = pd.factorize(periods[time], sort=True)
        self.times = pd.Index(times, name=time)
        if len(names) < 2 or len(times) < 2:
            raise InputError(f"A panel needs two units and two periods; this has {len(names)} and {len(times)}.")

        if cohort:
            dates = timing.cohort_of_units(periods[cohort], unit_code, names, cohort)
            adoption = timing.adoption_positions(dates, self.times, zero, self._note)
        else:
            adoption = np.full(len(names), len(times))
            if treated:
                adoption = timing.first_treated(flag, unit_code, self.time_code, names, self.times, self._note)
            dates = times[adoption.clip(0, len(times) - 1)]
        known = (adoption >= 0) & (adoption < len(times))
        dates = np.where(known, dates, times[0])
        order = np.lexsort((names.to_numpy(), dates, adoption))
        self.units, self.adoption, self.adoption_dates = names[order].rename(unit), adoption[order], dates[order]
        self.unit_code = np.argsort(order)[unit_code]
        self._cell = self.unit_code * len(times) + self.time_code
        self._refuse_repeats()

    def __len__(self) -> int:
        return len(self._cell)

    def __repr__(self) -> str:
        units, periods = self.shape
        return f"Panel({len(self):,} rows, {units:,} units, {periods:,} periods, {len(self.cohorts)} cohorts)"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), len(self.times)

    @property
    def never(self) -> int:
        """The adoption position of never-treated units."""
        return len(self.times)

    @property
    def cohorts(self) -> Array:
        """Positions of the adoptions that have an earlier period in the sample."""
        return np.unique(self.adoption[(self.adoption > 0) & (self.adoption < self.never)])

    @property
    def is_dated(self) -> bool:
        return isinstance(self.times, pd.DatetimeIndex)

    @property
    def is_daily(self) -> bool:
        return self.is_dated and 1 <= np.median(np.diff(self.times) / np.timedelta64(1, "D")) <= 3

    @property
    def span(self) -> str:
        return f"{self.period(0)} to {self.period(self.never - 1)}"

    def period(self, position: int) -> str:
        if position < 0 or position >= self.never:
            return "before the sample" if position < 0 else "never"
        return timing.show(self.times[position])

    def label(self, column: str) -> str:
        return self._labels.get(column, column)

    def values(self, column: str) -> Array:
        """A column as floats, one a row. Infinite values are missing."""
        source = self._column(column)
        try:
            if source.dtype.kind in "mM":
                raise TypeError("it holds dates")
            values = source.to_numpy(float, na_value=np.nan) if isinstance(source, pd.Series) else source
        except (TypeError, ValueError) as error:
            raise InputError(f"Column {column!r} is not numeric ({error}). Convert it, or name another.") from None
        values = values if self._rows is None else values[self._rows]
        infinite = np.isinf(values)
        return np.where(infinite, np.nan, values) if infinite.any() else values

    def wide(self, column: str) -> Array:
        """A column as a new units x periods matrix, NaN where it is missing."""
        if np.prod(self.shape) > MAX_CELLS:
            raise NotApplicable(
                f"{self.shape[0]:,} units by {self.shape[1]:,} periods is more than the {MAX_CELLS:,} cells "
                "that this estimator holds in memory. Use coarser periods."
            )
        matrix = np.full(self.shape, np.nan)
        matrix.ravel()[self._cell] = self.values(column)
        return matrix

    def codes(self, column: str) -> tuple[Array, pd.Index]:
        """Each row's position among a column's labels (-1 if blank). Also takes "first_letter"."""
        if column in (self.unit_name, self.time_name):
            return (self.unit_code, self.units) if column == self.unit_name else (self.time_code, self.times)
        if column == FIRST_LETTER and column not in self._columns:
            codes, letters = pd.factorize(self.units.str[0].str.upper(), sort=True)
            return codes[self.unit_code], letters
        codes, names = _code_units(pd.Series(self._column(column)))
        return (codes if self._rows is None else codes[self._rows]), names

    def groups(self, column: str) -> tuple[Array, pd.Index]:
        """As `codes`, but one a unit, for a column that is fixed within units."""
        codes, names = self.codes(column)
        per_unit = np.zeros(len(self.units), int)
        per_unit[self.unit_code] = codes
        if (wrong := (per_unit[self.unit_code] != codes) | (codes < 0)).any():
            unit = self.units[self.unit_code[wrong.argmax()]]
            raise InputError(f"{column} is blank or changes within unit {unit}. It needs one value for each unit.")
        return per_unit, names

    def keep(self, rows: Array) -> Self:
        """Only the rows marked. Units and periods keep their positions, even when left empty."""
        kept, panel = np.flatnonzero(rows), copy.copy(self)
        panel._rows = kept if self._rows is None else self._rows[kept]
        panel.unit_code, panel.time_code, panel._cell = self.unit_code[kept], self.time_code[kept], self._cell[kept]
        panel._memory = {}
        return panel

    def assign(self, columns: Mapping[str, Array]) -> Self:
        """The same rows, with numeric columns added or replaced."""
        panel = copy.copy(self)
        panel._columns = dict(self._columns)
        for name, values in columns.items():
            panel._columns[name] = values
            if self._rows is not None:
                panel._columns[name] = np.full(len(self._columns[self.unit_name]), np.nan)
                panel._columns[name][self._rows] = values
        panel._memory = {}
        return panel

    def remember(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Share costly work among the analyses of this panel."""
        self._memory[key] = self._memory.pop(key) if key in self._memory else make()
        if len(self._memory) > REMEMBERED:
            del self._memory[next(iter(self._memory))]
        return self._memory[key]

    def _note(self, text: str) -> None:
        self.notes += (text,)

    def _column(self, name: str) -> Any:
        if name not in self._columns:
            raise InputError(f"The panel has no column {name!r}. {nearest(name, self._columns)}")
        return self._columns[name]

    def _treatment_flag(self, treated: str) -> Array:
        flag = np.prod([self.values(name) for name in treated.split("*")], axis=0)
        if len(other := flag[(flag != 0) & (flag != 1) & ~np.isnan(flag)]):
            raise InputError(
                f"{treated} must be 0 or 1, but it holds {other[0]:g}. For adoption dates use --cohort; "
                "for a dose, use twfe's --exposure."
            )
        return flag

    def _refuse_repeats(self) -> None:
        if np.prod(self.shape) <= MAX_CELLS:
            seen = np.zeros(np.prod(self.shape), bool)
            seen[self._cell] = True
            if np.count_nonzero(seen) == len(self):
                return
        repeats = np.unique(self._cell[pd.Index(self._cell).duplicated()])
        if len(repeats):
            shown = ", ".join(f"({self.units[c // self.never]}, {self.period(c % self.never)})" for c in repeats[:3])
            raise InputError(
                f"{len(repeats):,} pairs of {self.unit_name} and {self.time_name} are repeated, such as {shown}. "
                "Keep one row of each, for instance with --where COLUMN=VALUE."
            )


def _code_units(column: pd.Series) -> tuple[Array, pd.Index]:
    """Codes into sorted text labels, so that 7, 7.0 and "7" order alike in every file format."""
    codes, distinct = pd.factorize(column)
    relabel, names = pd.factorize(pd.Index([as_text(value) or None for value in distinct], dtype="str"), sort=True)
    return np.append(relabel, -1)[codes], names
