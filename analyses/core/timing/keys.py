"""Read and check the columns that say which unit, period and cohort each row belongs to."""

from functools import partial

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, pair_codes
from analyses.core.blocks import Block
from analyses.core.columns import Columns
from analyses.core.notes import Kind, Note, counted
from analyses.core.passes import Selection, over_stretches
from analyses.core.threads import together
from analyses.core.timing import adoption
from analyses.errors import InputError, UnsupportedOption
from data_pipeline.reading import frames
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.periods import Timeline, timeline

_BITMAP_CELLS_PER_ROW = 32  # a byte each, so about the memory that hashing the rows would take


class Keys:
    """`rows` holds the frame's rows that have every key, or is None if all do."""

    def __init__(
        self,
        columns: Columns,
        unit: tuple[str, ...],
        time: str,
        cohort: str | None,
        treated: str | None,
        zero: str | None,
        options: ReadOptions,
    ) -> None:
        if treated and not unit:
            raise UnsupportedOption(
                "Cross-sections cannot be dated from a treated column, since no one is seen twice. Name a cohort "
                "column."
            )
        self.notes: list[Note] = []
        self.rows: Selection | None = None
        (self.unit_code, self.units), line = together(
            lambda: self._units(columns, unit),
            lambda: timeline(columns[time], columns[cohort] if cohort else None, zero=zero, options=options),
            rows=columns.length,
        )
        self.notes += [Note(Kind.METHOD, text) for text in line.notes]
        self.time_code, self.times, self.periods = line.time_code, line.times.rename(time), list(line.labels)
        flag = _treatment_flag(columns, treated) if treated else None
        self._drop_unkeyed(
            flag, f"Rows left out for lacking a value of {', '.join(unit) or 'unit'}, {time} or treatment"
        )
        if len(self.units) < 2 or len(self.times) < 2:
            raise InputError(
                f"A panel needs two units and two periods; this has {len(self.units)} and {len(self.times)}."
            )
        self.by_unit = Block(self.unit_code, len(self.units))
        self._refuse_repeats(", ".join(unit), time)
        if cohort:
            dates = self._cohorts(line, cohort)
            start = adoption.adoption_positions(dates, self.times, self.notes)
        else:
            start = np.full(len(self.units), len(self.times))
            if flag is not None:
                start = adoption.first_treated(
                    self._kept(flag), self.unit_code, self.time_code, self.units, self.periods, self.notes
                )
            dates = pd.Series(self.times[start.clip(0, len(self.times) - 1)]).where(start < len(self.times)).to_numpy()
        within = (start >= 0) & (start < len(self.times))
        order = np.lexsort((np.where(within, dates, self.times.to_numpy()[0]), start))
        self.units, self.adoption, self.adoption_dates = self.units[order], start[order], dates[order]
        self.by_unit = self.by_unit.renumbered(np.argsort(order))  # which rewrites unit_code

    def _kept(self, values: Array) -> Array:
        return values if self.rows is None else self.rows.of(values)

    def _cohorts(self, line: Timeline, name: str) -> Array:
        assert line.cohort_code is not None
        return adoption.cohort_of_units(self._kept(line.cohort_code), line.cohorts, self.unit_code, self.units, name)

    def _units(self, columns: Columns, unit: tuple[str, ...]) -> tuple[Array, pd.Index]:
        if not unit:
            return np.arange(columns.length), pd.RangeIndex(1, columns.length + 1)
        codes, names = frames.as_labels(*(columns[name] for name in unit))
        is_text = not all(pd.api.types.is_numeric_dtype(columns[name]) for name in unit)
        if is_text and (warning := frames.lookalike_warning(names, ", ".join(unit))):
            self.notes.append(Note(Kind.WARNING, warning))
        return codes, names

    def _drop_unkeyed(self, flag: Array | None, what: str) -> None:
        least = (partial(codes.min, initial=0) for codes in (self.unit_code, self.time_code))
        if flag is None and min(together(*least, rows=len(self.unit_code))) == 0:
            return
        keyed = (self.unit_code >= 0) & (self.time_code >= 0)
        if flag is not None:
            keyed &= ~np.isnan(flag)
        if keyed.all():
            return
        self.notes.append(Note(Kind.LEFT_OUT, what, int((~keyed).sum())))
        self.rows = Selection(keyed)
        self.unit_code, units = pd.factorize(self.unit_code[keyed], sort=True)
        self.time_code, periods = pd.factorize(self.time_code[keyed], sort=True)
        self.units, self.times, self.periods = (
            self.units[units],
            self.times[periods],
            [self.periods[t] for t in periods],
        )

    def _refuse_repeats(self, unit: str, time: str) -> None:
        count, size = len(self.unit_code), len(self.units) * len(self.times)
        if size <= _BITMAP_CELLS_PER_ROW * count:
            seen, first_cells = np.zeros(size, bool), np.arange(0, size + 1, len(self.times))

            def mark(rows: slice) -> None:
                cells = self.by_unit.times_in(rows, first_cells)
                cells += self.time_code[rows]
                seen[cells] = True

            over_stretches(mark, count)
            if np.count_nonzero(seen) == count:
                return
        cells = pair_codes(self.unit_code, self.time_code, len(self.times))
        repeats = np.unique(cells[pd.Index(cells).duplicated()])
        if len(repeats):
            pairs = zip(*np.divmod(repeats[:3], len(self.times)), strict=True)
            shown = ", ".join(f"({self.units[at]}, {self.periods[period]})" for at, period in pairs)
            raise InputError(
                f"{counted(len(repeats), 'pair')} of {unit} and {time} {'is' if len(repeats) == 1 else 'are'} "
                f"repeated, such as {shown}. If these are different individuals within each {unit}, declare repeated "
                f"cross-sections with --unit none (unit=None in Python), and cluster by {unit}. Otherwise keep one row "
                "of each, for instance with --where COLUMN=VALUE."
            )


def _treatment_flag(columns: Columns, treated: str) -> Array:
    factors = [name.strip() for name in treated.split("*")]  # these may have spaces, which an expression's may not
    names = factors if treated not in columns and all(name in columns for name in factors) else [treated]
    flag: Array = np.prod([columns.numbers(name) for name in names], axis=0)
    if len(other := flag[(flag != 0) & (flag != 1) & ~np.isnan(flag)]):
        raise InputError(
            f"{treated} must be 0 or 1, but it holds {other[0]:g}. For adoption dates use --cohort; for a dose, use "
            "--exposure with twfe or switching."
        )
    return flag
