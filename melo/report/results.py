"""Look up what the steps wrote."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

_TEXTS = ("outcome", "unit", "period", "cohort", "label")


class Results:
    def __init__(self, locate: Callable[[str], Path], names: Sequence[str]) -> None:
        self.locate, self._names = locate, set(names)
        self._frames: dict[str, pd.DataFrame] = {}

    def has(self, name: str) -> bool:
        return name in self._names

    def frame(self, name: str) -> pd.DataFrame:
        """results/NAME.csv; empty if that step did not run or did not apply."""
        if name not in self._frames:
            file = f"results/{name}.csv"
            self._frames[name] = (
                pd.read_csv(self.locate(file), keep_default_na=False, na_values=[""], dtype=dict.fromkeys(_TEXTS, str))
                if file in self._names
                else pd.DataFrame(columns=["outcome", "term", "estimate"], dtype=str)
            )
            for column in set(_TEXTS) & set(
                self._frames[name]
            ):  # the mark that keeps spreadsheets from running a label
                self._frames[name][column] = self._frames[name][column].str.replace(r"^'(?=[-=+@])", "", regex=True)
        return self._frames[name]

    def row(self, name: str, outcome: str, term: str = "att") -> Any:
        """One row, or None if it has no estimate."""
        frame = self.frame(name)
        rows = frame[(frame.outcome == outcome) & (frame.term == term) & frame.estimate.notna()]
        return next(rows.itertuples(), None)

    def headline(self) -> list[tuple[Any, str]]:
        """Each outcome's TWFE row, with the suffix of its frequency's files."""
        return [(row, suffix) for suffix in ("", "_monthly") for row in self.frame(f"twfe{suffix}").itertuples()]
