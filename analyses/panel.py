"""The validated panel that every estimator takes."""

import copy
import hashlib
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, as_names
from analyses.core.blocks import Block
from analyses.core.columns import Columns, Origin, Reader
from analyses.core.notes import Kind, Note, counted
from analyses.core.passes import Selection, first_split
from analyses.core.timing import calendar
from analyses.core.timing.keys import Keys
from analyses.errors import InputError, require_choice
from data_pipeline.reading.filters import split_where
from data_pipeline.reading.frames import as_pandas, with_labelled_periods
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.tables import all_columns, read_table

FIRST_LETTER = "first_letter"
REMEMBERED = 16  # pieces of each kind of shared work: one for each outcome of a large study
SYSTEMS = "systems of effects"  # one such kind
_MADE_FROM = {
    "by_unit": {"unit_code"},
    "by_period": {"time_code"},
    "_printed": {"times"},
    "_treatment": {"unit_code", "time_code", "adoption"},
}
Kept = TypeVar("Kept")


class Panel:
    """One row for each unit and period, with the period in which each unit adopts.

    Every estimator also takes a frame and these arguments directly. Make a Panel to check a large
    frame once and use it many times.

    Parameters
    ----------
    frame : DataFrame or path
        A pandas, polars or Arrow table, or a file. Named levels of a pandas index count as columns.
    unit : str, list of str or None, default "ticker"
        The column, or the columns, that name the unit. None declares repeated cross-sections, in
        which every row is a new individual.
    time : str, default "date"
        The column of periods. Event time counts its distinct values.
    cohort : str or None, default "adoption_date"
        The column with each unit's first treated period. A blank, a code such as 0, or a date
        after the sample means never treated. None means that there are no adoption dates, as
        when treatment is a dose.
    treated : str, optional
        A 0/1 column to use in place of `cohort`. It may be an expression, such as "a*b".
    where : str or list of str, optional
        Conditions that the rows must meet, such as "sex=2", "year>=1979" or "year=1979..1995". Lags
        still see the other rows.
    zero : {"never", "period"}, optional
        What a cohort of 0 means, where 0 is also a period.
    synthetic : bool, default False
        Whether to label every table and figure as made from synthetic data.
    labels : dict, optional
        The names under which tables and figures show columns.
    missing : list of str, optional
        Codes that stand for a missing value, such as -99.
    options : ReadOptions, optional
        How to read text that is ambiguous, such as the date 03/04/2024.

    Raises
    ------
    InputError
        If a column is missing, a unit has two rows in one period, or a treatment turns off again.

    Notes
    -----
    A Panel is made to be passed to an analysis. Its methods and attributes are internal.

    Examples
    --------
    >>> import melo
    >>> melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    Panel(550 rows, 50 units, 11 periods, 5 cohorts)
    """

    dose: str | None = None  # the column that holds the treatment, where there are no adoption dates
    last_selection: Selection  # after `keep`: these rows, among those of the panel that they were kept from

    def __init__(
        self,
        frame: Any,
        unit: str | Sequence[str] | None = "ticker",
        time: str = "date",
        cohort: str | None = "adoption_date",
        treated: str | None = None,
        *,
        where: str | Sequence[str] = (),
        zero: str | None = None,
        synthetic: bool = False,
        labels: Mapping[str, str] | None = None,
        missing: Any = (),
        options: ReadOptions | None = None,
    ) -> None:
        if zero is not None:
            require_choice("meaning of zero", zero, ("never", "period"))
        options = options or ReadOptions()
        options = replace(options, missing=(*options.missing, *as_names(missing)))
        periods = [str(time), *([cohort] if cohort and not treated else [])]
        if isinstance(frame, str | os.PathLike):
            others = all_columns(frame, options)
            frame = read_table(frame, labels=as_names(unit), periods=periods, others=others, options=options)
        whole = with_labelled_periods(as_pandas(frame), periods, options)
        frame, kept = split_where(whole, as_names(where), options)
        self.is_cross_section, self.has_treatment = unit is None, bool(cohort or treated)
        self.unit_name, self.time_name = ", ".join(as_names(unit)) or "row", str(time)
        self.synthetic = synthetic or bool(frame.attrs.get("synthetic"))
        self.labels, self.columns = dict(labels or {}), Columns(frame, options)
        self.columns.origin = Origin(whole, kept, as_names(unit), self.time_name, options)
        keys = Keys(self.columns, as_names(unit), self.time_name, None if treated else cohort, treated, zero, options)
        self.ledger = (*(Note(Kind.LEFT_OUT, text) for text in frame.attrs.get("notes", ())), *keys.notes)
        # Units are ordered by adoption, then by name. `adoption` holds positions in `times`.
        self.units, self.unit_code = keys.units.rename(self.unit_name), keys.unit_code
        vars(self)["by_unit"] = keys.by_unit
        self.times, self.time_code, self._periods = keys.times, keys.time_code, keys.periods
        self.adoption, self.adoption_dates = keys.adoption, keys.adoption_dates
        self._rows, self._rows_key = keys.rows, b""
        self._last_kept: Self | None = None
        self._memory: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.unit_code)

    def __repr__(self) -> str:
        sizes = {"row": len(self), "unit": self.n_units, "period": self.n_periods, "cohort": len(self.cohorts)}
        return f"Panel({', '.join(counted(size, noun) for noun, size in sizes.items())})"

    @property
    def has_dates(self) -> bool:
        """`has_treatment` holds this, since pickled panels have it under that name."""
        return self.has_treatment

    @property
    def n_units(self) -> int:
        return len(self.units)

    @property
    def n_periods(self) -> int:
        return len(self.times)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_units, self.n_periods

    @property
    def never_treated(self) -> Array:
        """Marks the units that do not adopt within the sample. Their `adoption` is `n_periods`."""
        return np.asarray(self.adoption == self.n_periods)

    @property
    def cohorts(self) -> Array:
        """Positions of the adoptions that have an earlier period in the sample."""
        return np.unique(self.adoption[(self.adoption > 0) & ~self.never_treated])

    @cached_property
    def by_unit(self) -> Block:
        return Block(self.unit_code, self.n_units)

    @cached_property
    def by_period(self) -> Block:
        return Block(self.time_code, self.n_periods)

    @cached_property
    def _treatment(self) -> tuple[Array, Array]:
        treated = self.by_unit.reached(self.adoption, self.time_code)
        return treated, self.by_unit.sums(treated)

    @property
    def treated(self) -> Array:
        """Marks the rows on or after their unit's adoption."""
        return self._treatment[0]

    @property
    def treated_counts(self) -> Array:
        """How many treated rows each unit has."""
        return self._treatment[1]

    @property
    def is_daily(self) -> bool:
        return 1 <= calendar.days_apart(self.times) <= 3

    @property
    def unit_noun(self) -> str:
        return (
            "row" if self.is_cross_section else "ticker" if self.unit_name.lower() in ("ticker", "symbol") else "unit"
        )

    @property
    def period_noun(self) -> str:
        return calendar.period_noun(self.times, self.unit_noun == "ticker")

    @property
    def span(self) -> str:
        return f"{self._periods[0]} to {self._periods[-1]}"

    def period(self, position: int) -> str:
        """The period as terms and CSV columns have it, which code can parse."""
        if not 0 <= position < self.n_periods:
            return "before the sample" if position < 0 else "never"
        return self._periods[position]

    @cached_property
    def _printed(self) -> list[str]:
        return calendar.printed_names(self.times, self._periods)

    def period_name(self, position: int) -> str:
        """The period as sentences and labels have it, such as "2024-05" for a month."""
        return self._printed[position] if 0 <= position < self.n_periods else self.period(position)

    def label(self, column: str) -> str:
        return self.labels.get(column, column)

    def values(self, column: str) -> Array:
        """A column or an expression as floats, one a row. Infinite values are missing."""
        values = self.columns.numbers(column)
        return values if self._rows is None else self._rows.of(values)

    def codes(self, column: str) -> tuple[Array, pd.Index]:
        """Each row's position among a column's labels (-1 if blank). Also takes "first_letter"."""
        if column == self.unit_name:
            return self.unit_code, self.units
        if column == self.time_name:
            return self.time_code, pd.Index(self._periods)
        if column == FIRST_LETTER and column not in self.columns and not self.is_cross_section:
            codes, letters = pd.factorize(self.units.str[0].str.upper(), sort=True)
            return self.by_unit.times(codes), letters
        codes, names = self.columns.labels(column)
        return (codes if self._rows is None else self._rows.of(codes)), names

    def groups(self, column: str) -> tuple[Array, pd.Index]:
        """As `codes`, but one a unit, for a column that is fixed within units."""
        codes, names = self.codes(column)
        per_unit = np.zeros(self.n_units, int)
        row = codes.argmin() if codes.min(initial=0) < 0 else first_split(self.unit_code, codes, per_unit)
        if row is not None:
            unit = self.units[self.unit_code[row]]
            raise InputError(f"{column} is blank or changes within unit {unit}. It needs one value for each unit.")
        return per_unit, names

    def adoption_by_source_row(self) -> Array:
        """The date of adoption for each row of the frame, blank for a row that was left out."""
        dates = self.adoption_dates[self.unit_code]
        return dates if self._rows is None else self._rows.spread(dates, None)

    def _derived(self, **changes: Any) -> Self:
        panel = copy.copy(self)
        for cached, sources in _MADE_FROM.items():
            if changes.keys() & sources:
                vars(panel).pop(cached, None)
        vars(panel).update(changes, _last_kept=None)
        return panel

    def keep(self, rows: Array) -> Self:
        """Only the rows marked. Units and periods keep their positions, even when left empty."""
        if rows.all():
            return self
        key = hashlib.sha256(self._rows_key + np.packbits(rows).tobytes()).digest()
        # Outcomes often keep the same rows, one after another.
        if (panel := self._last_kept) is None or panel._rows_key != key:
            self._last_kept = panel = None  # or both sets of rows would be held at once
            kept = Selection(rows)
            by_unit, by_period = self.by_unit.selected(kept), self.by_period.selected(kept)
            panel = self._derived(
                _rows=kept if self._rows is None else self._rows.narrowed(rows),
                _rows_key=key,
                last_selection=kept,
                unit_code=by_unit.codes,
                time_code=by_period.codes,
                by_unit=by_unit,
                by_period=by_period,
            )
            if (gone := kept.few_gone) is not None:
                counts = self.treated_counts - self.by_unit.take(gone).sums(self.treated[gone].astype(float))
                panel._treatment = kept.of(self.treated), counts
            self._last_kept = panel  # only once it is whole, since the user's threads may share this panel
        return panel

    def forget_kept_rows(self) -> None:
        self._last_kept = None

    def without_periods(self, dropped: Array) -> Self:
        """The panel as if it had never had the periods marked."""
        panel, place = self.keep(~dropped[self.time_code]), np.append(0, np.cumsum(~dropped))
        return panel._derived(
            _rows_key=panel._rows_key + np.packbits(dropped).tobytes(),
            _periods=[label for label, gone in zip(self._periods, dropped, strict=True) if not gone],
            times=self.times[~dropped],
            time_code=place[panel.time_code],
            adoption=np.where(self.adoption < 0, self.adoption, place[self.adoption]),
        )

    def as_cross_sections(self) -> Self:
        """The same rows, each now a unit of its own. The unit column is then an ordinary column."""
        order = np.argsort(self.unit_code, kind="stable")
        owners = self.unit_code[order]
        return self._derived(
            is_cross_section=True,
            unit_name="row",
            units=pd.Index(order + 1),
            unit_code=np.argsort(order),
            adoption=self.adoption[owners],
            adoption_dates=self.adoption_dates[owners],
            _memory={},
        )

    def adopting(self, adoption: Array) -> Self:
        """The same rows under other positions of adoption, as in a placebo."""
        return self._derived(adoption=adoption)

    def dosed(self, column: str | None) -> Self:
        """The same rows, whose treatment is this column unless they have adoption dates."""
        return self if self.has_dates or not column or column == self.dose else self._derived(dose=column)

    def assign(self, columns: Mapping[str, Array]) -> Self:
        """The same rows, with numeric columns added or replaced."""
        if self._rows is not None:
            columns = {name: self._rows.spread(np.asarray(values, float), np.nan) for name, values in columns.items()}
        # A new column leaves the effects' systems as they were, but one that is replaced may have been their weights.
        systems = {} if any(map(self.columns.knows, columns)) else self._memory.get(SYSTEMS, {})
        return self._holding(self.columns.assign(columns), {SYSTEMS: dict(systems)})

    def define(self, name: str, expression: str) -> Self:
        """The same rows, with a column that is an expression of others."""
        return self._holding(self.columns.define(name, expression), {})

    def on_demand(self, readers: Mapping[str, Reader]) -> Self:
        """The same rows, with more of the frame's columns, each read when it is first asked for."""
        return self._holding(self.columns.on_demand(readers), {})

    def for_one_outcome(self) -> Self:
        """The same panel, but that the columns which are read through it are let go with it."""
        return self.assign({})

    def _holding(self, columns: Columns, memory: dict[Hashable, Any]) -> Self:
        """The same rows with other columns. Any rows that were last kept need not be chosen again."""
        panel, kept = self._derived(columns=columns, _memory=memory), self._last_kept
        panel._last_kept = None if kept is None else kept._holding(columns, memory)
        return panel

    def remember(self, kind: str, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Share costly work among the analyses that use these same rows. One kind never pushes out another."""
        memory, key = self._memory.setdefault(kind, {}), (self._rows_key, key)
        stored = memory.pop(key, None)
        found: Kept = make() if stored is None else stored
        memory[key] = found
        for old in list(memory)[:-REMEMBERED]:
            memory.pop(old, None)  # another thread may have been first
        return found
