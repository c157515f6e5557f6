"""Work out which columns of a file an analysis needs, and read them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from analyses.api.options import Reads
from analyses.core import expressions
from analyses.core.sample.model import SHORTHANDS, Absorbed
from analyses.errors import InputError
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import header_key
from data_pipeline.reading.tables import read_table, where_columns


def split_terms(text: str) -> list[str]:
    """Split at the commas that are outside brackets.

    >>> split_terms("state[year, size], industry^year")
    ['state[year, size]', 'industry^year']
    """
    return [term.strip() for term in re.split(r",(?![^\[]*\])", text) if term.strip()]


@dataclass
class Wanted:
    """The columns to read, by role. `headings` are those that the file has."""

    headings: Sequence[str]
    labels: list[str] = field(default_factory=list)
    periods: list[str] = field(default_factory=list)
    numbers: list[str] = field(default_factory=list)
    mixed: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.labels, *self.periods, *self.numbers, *self.mixed, *self.others]))

    def has(self, name: str) -> bool:
        """Whether the file has this column, in any case or spacing."""
        return name in self.headings or header_key(name) in set(filter(None, map(header_key, self.headings)))

    def add(self, reads: Reads | None, names: Iterable[str]) -> None:
        for name in names:
            if name in SHORTHANDS and name not in self.headings and reads in (Reads.LABELS, Reads.EITHER):
                continue
            if reads is Reads.EITHER and not self.has(name) and (column := expressions.factor_of(name)):
                self.labels.append(column)
            elif reads is Reads.LABELS or (reads is Reads.EFFECTS and name in self.headings):
                self.labels.append(name)
            elif reads is Reads.EFFECTS:
                term = Absorbed.parse(name)
                self.labels += term.groups
                self.add(Reads.NUMBERS, term.slopes)
            elif reads in (Reads.NUMBERS, Reads.EITHER):
                columns = self.columns_in(name)
                (self.mixed if reads is Reads.EITHER and columns == [name] else self.numbers).extend(columns)

    def add_keys(self, unit: Sequence[str], periods: Iterable[str | None], where: Sequence[str]) -> None:
        """The unit, the time and cohort, and the columns of conditions on the rows."""
        self.labels += [*unit, *where_columns(where, ordered=False)]
        self.others += where_columns(where, ordered=True)
        self.periods += filter(None, periods)

    def columns_in(self, text: str) -> list[str]:
        """The columns that a name, an expression or a definition such as "y=log(x)" uses."""
        if text in self.headings:
            return [text]
        expression = expressions.split_definition(text)[1]
        if expression in self.headings or not expressions.is_expression(expression):
            return [expression]
        try:
            columns = expressions.parse(expression).columns
        except InputError:
            if not self.has(expression):
                raise
            return [expression]
        return [expression] if self.has(expression) and not all(map(self.has, columns)) else columns

    def read(
        self,
        path: Path,
        options: ReadOptions,
        only: Iterable[str] | None = None,
        aliases: Mapping[str, Sequence[str]] | None = None,
    ) -> pd.DataFrame:
        """A column that has two roles is read for the stricter one."""
        roles = {
            name: role for role in ("others", "labels", "mixed", "numbers", "periods") for name in getattr(self, role)
        }
        roles |= dict.fromkeys(self.labels[:1], "labels")  # the unit keeps its leading zeros
        chosen = roles.keys() if only is None else set(only)
        names = {
            role: [name for name in roles if roles[name] == role and name in chosen] for role in set(roles.values())
        }
        return read_table(path, **names, aliases=aliases, options=options)
