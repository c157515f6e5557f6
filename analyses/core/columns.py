"""A frame's columns as numbers or labels, each converted once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from analyses.core import expressions
from analyses.core.arrays import Array
from analyses.core.notes import Kind, Note
from analyses.core.timing.history import History
from analyses.errors import InputError, MissingColumn, nearest
from data_pipeline.reading import frames
from data_pipeline.reading.covariates import CovariateKind
from data_pipeline.reading.options import ReadOptions

Reader = Callable[[], pd.Series]


class Columns:
    """Where a number is wanted, a name may also be an expression of other columns."""

    origin: "Origin | None" = None  # panels that were pickled without one have no lags

    def __init__(self, frame: pd.DataFrame, options: ReadOptions) -> None:
        self._sources: dict[str, pd.Series | Reader] = {str(name): values for name, values in frame.items()}
        self._options, self.length = options, len(frame)
        self._definitions: dict[str, expressions.Expression] = {}
        self._numbers: dict[str, tuple[Array, bool]] = {}
        self._labels: dict[str, tuple[Array, pd.Index]] = {}
        self._notes: dict[str, list[Note]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __getitem__(self, name: str) -> pd.Series:
        if name in self._definitions:
            return pd.Series(self.numbers(name), copy=False)
        if name not in self._sources and (inner := expressions.factor_of(name)):
            return self[inner].astype("category")
        if name not in self._sources:
            raise MissingColumn(f"The panel has no column {name!r}. {nearest(name, self._sources)}", name)
        return source if isinstance(source := self._sources[name], pd.Series) else source()

    def knows(self, name: str) -> bool:
        """Whether this is a column, or a name that has been read as one, so that assigning it would change a value."""
        return any(name in known for known in (self._sources, self._definitions, self._numbers, self._labels))

    def _copy(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update({key: dict(kept) if isinstance(kept, dict) else kept for key, kept in vars(self).items()})
        return other

    def assign(self, columns: Mapping[str, Array]) -> Self:
        other = self._copy()
        for name, values in columns.items():
            other._sources[name], other._notes[name] = pd.Series(values, name=name, copy=False), []
            for converted in (other._definitions, other._numbers, other._labels):
                converted.pop(name, None)
        return other

    def on_demand(self, readers: Mapping[str, Reader]) -> Self:
        """The same columns, and more that are read only when they are asked for."""
        other = self._copy()
        other._sources |= readers
        return other

    def define(self, name: str, text: str) -> Self:
        """The same columns, and one more that is an expression of them."""
        if name in self._sources:
            raise InputError(f"The panel already has a column {name!r}. Give {text!r} another name.")
        other = self._copy()
        other._definitions[name] = expressions.Expression("column", text) if text in self else expressions.parse(text)
        for column in other._definitions[name].columns:
            self[column]  # an unknown column, or the name itself, is refused now
        other._numbers.pop(name, None)
        return other

    def _expression(self, name: str) -> expressions.Expression | None:
        if name in self._definitions:
            return self._definitions[name]
        is_arithmetic = name not in self and expressions.is_expression(name) and not expressions.factor_of(name)
        return expressions.parse(name) if is_arithmetic else None

    def looks_over_time(self, name: str) -> bool:
        """Whether this is an expression that takes values from other periods."""
        return bool((expression := self._expression(name)) and expression.over_time)

    def numbers(self, name: str) -> Array:
        """Floats, with NaN for whatever is missing or infinite."""
        return self._converted(name)[0]

    def is_complete(self, name: str) -> bool:
        return self._converted(name)[1]

    def _converted(self, name: str) -> tuple[Array, bool]:
        if name not in self._numbers:
            if expression := self._expression(name):
                values = self._evaluate(name, expression)
            else:
                values = frames.as_numbers(self[name], self._options)
            with np.errstate(all="ignore"):
                complete = bool(np.isfinite(values.sum()))
            if not complete and (infinite := np.isinf(values)).any():
                values = np.where(infinite, np.nan, values)
            self._numbers[name] = values, complete
        return self._numbers[name]

    def _evaluate(self, name: str, expression: expressions.Expression) -> Array:
        if expression.over_time:
            return self._evaluate_over_time(name, expression)
        values: Array = expression.evaluate(self.numbers)
        undefined = np.isnan(values)
        for column in expression.columns:
            undefined &= ~np.isnan(self.numbers(column))
        self._notes[name] = [note for column in expression.columns for note in self.notes(column)]
        if undefined.any():
            text = f"Rows in which {name} is missing because it is undefined, as the log of zero is"
            self._notes[name].append(Note(Kind.LEFT_OUT, text, int(undefined.sum())))
        return values

    def _evaluate_over_time(self, name: str, expression: expressions.Expression) -> Array:
        if (origin := self.origin) is None:
            raise InputError(f"{name} needs the units and periods of the data. Make the Panel again from its frame.")

        def read(column: str) -> Array:
            if column in self._definitions:
                return np.asarray(self._definitions[column].evaluate(read, origin.history))
            return origin.columns.numbers(column) if column in origin.columns else origin.spread(self.numbers(column))

        values: Array = expression.evaluate(read, origin.history)
        values = values if origin.kept is None else values[origin.kept]
        notes = [*origin.history.notes, *(note for column in expression.columns for note in self.notes(column))]
        if expression.over_time != {"at"}:
            notes.append(origin.history.step_note)
        if lacking := int(np.isnan(values).sum()):
            text = f"Observations in which {name} is missing, as where the unit has no value in the period it needs"
            notes.append(Note(Kind.LEFT_OUT, text, lacking))
        self._notes[name] = notes
        return values

    def notes(self, name: str) -> list[Note]:
        """What a reader should know of a numeric column."""
        values = self.numbers(name)
        if name not in self._notes:
            warning = frames.missing_code_warning(values, name)
            self._notes[name] = [Note(Kind.WARNING, warning)] if warning else []
        return self._notes[name]

    def is_categorical(self, name: str) -> bool:
        return self.kind(name).is_categorical

    def kind(self, name: str) -> CovariateKind:
        return CovariateKind(False) if self._expression(name) else frames.covariate_kind(self[name], self._options)

    def labels(self, name: str) -> tuple[Array, pd.Index]:
        """Each row's position among the column's sorted labels, or -1 where it is blank."""
        if name not in self._labels:
            self._labels[name] = frames.as_labels(self[name], missing=self._options.missing)
        return self._labels[name]


class Origin:
    """The rows that a panel was made from, in which lags look. `kept` marks those that it has, unless it has all."""

    def __init__(
        self, frame: pd.DataFrame, kept: Array | None, unit: Sequence[str], time: str, options: ReadOptions
    ) -> None:
        self.columns, self.kept = Columns(frame, options), None if kept is None or kept.all() else kept
        self._unit, self._time, self._options = unit, time, options

    @cached_property
    def history(self) -> History:
        return History([self.columns[name] for name in self._unit], self.columns[self._time], self.kept, self._options)

    def spread(self, values: Array) -> Array:
        if self.kept is None:
            return values
        found = np.full(len(self.kept), np.nan)
        found[self.kept] = values
        return found
