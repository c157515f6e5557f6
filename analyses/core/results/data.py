"""A result's data, and the description of its kind from which tables and figures are made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

import pandas as pd

from analyses.core.inference.estimates import Joint
from analyses.core.level import USUAL_LEVEL
from analyses.core.notes import Note


class Layout(StrEnum):
    ESTIMATES = auto()
    """Estimate, standard error, interval and p-value, then any further columns."""
    PATH = auto()
    """The same, for effects by event time."""
    COLUMNS = auto()
    """Only the columns that the result names."""
    MODELS = auto()
    """Terms side by side, each with its standard error beneath."""
    INTERVALS = auto()
    """The forest's and DR-ACI's intervals, measure by measure."""


class Figure(StrEnum):
    ESTIMATES = auto()
    SORTED = auto()
    GROUPS = auto()
    PATH = auto()
    DRAWS = auto()
    COMPARISONS = auto()
    UNIT_EFFECTS = auto()
    TRAJECTORY = auto()
    BOUNDS = auto()
    TIMING = auto()
    TRENDS = auto()
    DIFFERENCES = auto()
    PLACEBOS = auto()


@dataclass(frozen=True)
class Column:
    """A column of the frame in a table. `form` is a key of `analyses.render.layouts.FORMS`."""

    source: str
    heading: str
    form: str = "number"


@dataclass(frozen=True)
class Display:
    """`names` label terms, and rows whose `kind` is `hidden` are in the CSV alone.

    `axis` says what a figure's horizontal axis counts, and `reference` is the omitted event time.
    """

    title: str
    layout: Layout = Layout.ESTIMATES
    figure: Figure | None = None
    columns: tuple[Column, ...] = ()
    first: str = "Term"
    names: Mapping[str, str] = field(default_factory=dict)
    hidden: tuple[str, ...] = ()
    axis: str = ""
    reference: int | None = None


@dataclass(frozen=True, eq=False)
class Roles:
    """In the order of the panel's units: roughly what each adds to the overall effect, and the treated ones lost."""

    influence: Any
    lost: Any


@dataclass(frozen=True, eq=False, repr=False)
class Estimation:
    """`facts`, `_covariances`, `_joints` and `roles` are keyed by outcome."""

    name: str
    display: Display
    _frame: pd.DataFrame
    ledger: tuple[Note, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    synthetic: bool = False
    _extras: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    _covariances: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    facts: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    level: float = USUAL_LEVEL
    _joints: Mapping[str, Joint] = field(default_factory=dict)
    roles: Mapping[str, Roles] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that an earlier release pickled lacks the later fields."""
        vars(self).update({"_joints": {}, "roles": {}} | state)

    @property
    def outcomes(self) -> list[str]:
        """The outcomes that have an estimate."""
        return list(self._frame.outcome[self._frame.estimate.notna()].unique())

    @property
    def extras(self) -> dict[str, pd.DataFrame]:
        """Further tables by name, such as weights or each unit's effect."""
        return {name: frame.copy() for name, frame in self._extras.items()}

    def to_frame(self) -> pd.DataFrame:
        """Give every estimate as a row.

        Returns
        -------
        DataFrame
            The columns are outcome, term, estimate, std_error, ci_low, ci_high and p_value, then
            the analysis's own. The overall effect is the term "att".

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> result.to_frame().term.tolist()
        ['att']
        """
        return self._frame.copy()

    def label(self, column: str) -> str:
        return self.labels.get(column, column)


def rows_of(frame: pd.DataFrame, outcome: str) -> pd.DataFrame:
    return frame[frame.outcome == outcome]
