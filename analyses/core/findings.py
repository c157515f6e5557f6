"""Run an estimator on each outcome, and gather its rows, its notes and what it left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analyses.core.inference import COLUMNS
from analyses.core.timing import Array
from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel

Outcomes = str | Sequence[str]
SINGLETONS = "Rows left out as the only one of a unit or period"


def as_names(given: str | Sequence[str]) -> tuple[str, ...]:
    """Wherever columns are named, one name serves as well as a list."""
    return (given,) if isinstance(given, str) else tuple(given)


@dataclass
class Notes:
    """What an estimator has to say about one outcome, and any further tables."""

    said: dict[str, int | None] = field(default_factory=dict)
    extras: dict[str, pd.DataFrame] = field(default_factory=dict)

    def say(self, text: str) -> None:
        self.said[text] = None

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    def count(self, what: str, number: int) -> None:
        if number:
            self.said[what] = int(number)

    def count_missing(self, panel: Panel, observed: Array) -> None:
        """Count rows without a value, and name any cohort that they take with them."""
        per_unit = np.count_nonzero(observed, axis=1) if observed.dtype == bool else observed.sum(axis=1)
        missing = len(panel) - int(per_unit.sum())
        self.count("Rows left out for a missing value", missing)
        if missing and panel.has_treatment:
            had_rows = np.bincount(panel.unit_code, minlength=len(panel.units)) > 0
            for cohort in np.setdiff1d(panel.adoption[had_rows], panel.adoption[per_unit > 0]):
                name = "the never-treated group" if cohort == panel.never else f"cohort {panel.period(cohort)}"
                self.warn(f"Missing values remove every unit of {name}.")


@dataclass(frozen=True)
class Findings:
    table: pd.DataFrame
    notes: list[str]
    extras: dict[str, pd.DataFrame]


def each_outcome(panel: Panel, outcomes: Outcomes, estimate: Callable[[str, Notes], pd.DataFrame]) -> Findings:
    """An outcome that is not identified gets a blank row and a reason; if none is, that is an error."""
    names = list(dict.fromkeys(as_names(outcomes)))
    if not names:
        raise InputError("Name at least one outcome.")
    notes, tables, reasons = {name: Notes() for name in names}, {}, {}
    for name in names:
        try:
            tables[name] = estimate(name, notes[name])
        except NotApplicable as reason:
            warnings = [text.removeprefix("Warning: ") for text in notes[name].said if text.startswith("Warning: Miss")]
            reasons[name] = " ".join([str(reason), *warnings])
            notes[name] = Notes({f"No estimate. {reasons[name]}": None})
            tables[name] = pd.DataFrame({"term": ["att"], "estimate": [np.nan], "note": [reasons[name]]})
        if tables[name].reindex(columns=COLUMNS).query("term == 'att' and estimate == estimate").p_value.isna().any():
            notes[name].warn("Where the error is blank, its estimated variance is zero or cannot be formed.")
    if len(reasons) == len(names):
        distinct = set(reasons.values())
        raise NotApplicable(distinct.pop() if len(distinct) == 1 else " ".join(f"{k}: {v}" for k, v in reasons.items()))
    extras = {
        extra: _stacked({name: notes[name].extras[extra] for name in names if extra in notes[name].extras})
        for extra in dict.fromkeys(extra for name in names for extra in notes[name].extras)
    }
    return Findings(standard_columns(_stacked(tables)), _merged(panel, notes), extras)


def standard_columns(table: pd.DataFrame) -> pd.DataFrame:
    first = ["outcome", *COLUMNS]
    return table.reindex(columns=[*first, *table.columns.drop(first, errors="ignore")])


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table.assign(outcome=name) for name, table in tables.items()], ignore_index=True)


def _merged(panel: Panel, notes: dict[str, Notes]) -> list[str]:
    """Say once what holds for every outcome."""
    merged = []
    for text in dict.fromkeys(text for own in notes.values() for text in own.said):
        counts = {panel.label(name): own.said[text] for name, own in notes.items() if text in own.said}
        values = set(counts.values())
        if len(counts) == len(notes) and len(values) == 1:
            merged.append(text if None in values else f"{text}: {values.pop():,}.")
        elif None in values:
            merged.append(f"{text.removesuffix('.')} ({', '.join(counts)}).")
        else:
            merged.append(f"{text}: {'; '.join(f'{count:,} ({name})' for name, count in counts.items())}.")
    return merged
