"""Set models in columns and panels: each estimate with its stars, its standard error beneath, and then the facts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from analyses.core.sample.ledger import OUTCOME_MEAN
from analyses.render import sentences
from analyses.render.cells import BLANK, Role, decimals, fixed, number, one_line
from analyses.render.layouts import row_name
from analyses.render.models import FACT_ORDER, OBSERVATIONS, Model

Row = tuple[Role, list[str]]
NAMES_IN_FACTS = re.compile(r"(, | and |\^|\[|\])")


@dataclass(frozen=True)
class Grid:
    """With `stacked`, each outcome is a panel. Otherwise each model has a column of its own.

    `added` are the user's rows, with one cell for each column.
    """

    models: list[Model]
    terms: list[str]
    labels: Mapping[str, str]
    levels: Sequence[float]
    digits: int | None
    stacked: bool
    mean: bool = False
    added: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def outcome(self, model: Model) -> str:
        return one_line(self.labels.get(model.outcome) or model.result.label(model.outcome))

    @cached_property
    def estimators(self) -> set[str]:
        return {model.result.display.title for model in self.models}

    @cached_property
    def columns(self) -> list[list[Model]]:
        found: dict[object, list[Model]] = {}
        for model in self.models:
            found.setdefault(model.place if self.stacked else model, []).append(model)
        return list(found.values())

    def places(self) -> dict[Model, tuple[str, str]]:
        """The panel and column by which the notes refer to each model."""
        names = [column[0].name for column in self.columns]
        return {
            model: (self.outcome(model) if self.stacked else "", str(at + 1) if self._numbered else names[at])
            for at, column in enumerate(self.columns)
            for model in column
        }

    @cached_property
    def _numbered(self) -> bool:
        names = [column[0].name for column in self.columns]
        return not all(names) or len(set(names)) < len(names)

    def rows(self, most_columns: int) -> list[Row]:
        """A header and its rows, and again for each further set of columns. The sets are about equal in size."""
        columns = self.columns
        size = -(-len(columns) // -(-len(columns) // most_columns))
        rows: list[Row] = []
        for start in range(0, len(columns), size):
            part = slice(start, start + size)
            added: list[Row] = [(Role.FACT, [name, *cells[part]]) for name, cells in self.added.items()]
            rows += [self._header(columns[part], start), *self._panels(columns[part], added)]
        return [(role, row if role is Role.SECTION else row + [""] * (size + 1 - len(row))) for role, row in rows]

    def _header(self, columns: list[list[Model]], start: int) -> Row:
        shared = len({model.outcome for model in self.models}) == 1
        cells = [f"Outcome: {self.outcome(self.models[0])}" if shared and not self.stacked else ""]
        for at, (model, *_) in enumerate(columns, start=start + 1):
            outcome = "" if shared or self.stacked else self.outcome(model)
            cells.append("\n".join(filter(None, (f"({at})" if self._numbered else "", model.name, outcome))))
        return Role.HEADER, cells

    def _panels(self, columns: list[list[Model]], added: list[Row]) -> list[Row]:
        if not self.stacked:
            models: list[Model | None] = [column[0] for column in columns]
            return self._estimates(models) + added + self._facts(models)
        panels = {
            self.outcome(first): [next((m for m in column if m.outcome == outcome), None) for column in columns]
            for outcome, first in {model.outcome: model for model in self.models}.items()
        }
        facts = {title: self._facts(models) for title, models in panels.items()}
        # What is the same in every panel is said once, at the foot.
        common = [row for row in next(iter(facts.values())) if all(row in panel for panel in facts.values())]
        rows: list[Row] = []
        for title, models in panels.items():
            particular = [row for row in facts[title] if row not in common]
            rows += [(Role.SECTION, [title]), *self._estimates(models), *((Role.ASIDE, row) for _, row in particular)]
        return rows + added + common

    def _estimates(self, models: list[Model | None]) -> list[Row]:
        rows: list[Row] = []
        for term in self.terms:
            # One term can mean different things, as group_1 does when results are split by different columns.
            by_name: dict[str, list[tuple[str, str, str]]] = {}
            for at, model in enumerate(models):
                if model and term in model.rows:
                    cells = by_name.setdefault(self._name(model, term), [("", "", "")] * len(models))
                    cells[at] = self._cells(model, term)
            for name, cells in by_name.items():
                estimates, errors, sizes = zip(*cells, strict=True)
                rows.append((Role.BODY, [name, *estimates]))
                size = self.labels.get(OBSERVATIONS, OBSERVATIONS)
                beneath = ((Role.ERROR, "", errors), (Role.ASIDE, size, sizes))
                rows += [(role, [stub, *texts]) for role, stub, texts in beneath if any(texts)]
        return rows

    def _name(self, model: Model, term: str) -> str:
        if term in self.labels or not term:
            return self.labels.get(term, "Estimate")
        if term == "att" and len(self.estimators) > 1:
            return "Overall effect"
        return row_name(model.result, model.rows[term])

    def _cells(self, model: Model, term: str) -> tuple[str, str, str]:
        """The estimate, its standard error, and its observations if the model's terms differ in that."""
        row, places = model.rows[term], self._places[model].get(term, self.digits)
        if pd.isna(row.estimate):
            return BLANK, "", ""
        if places is None and float(row.estimate).is_integer():
            places = 0
        stars = "*" * sum(row.p_value < level for level in self.levels)
        error = "" if pd.isna(row.std_error) else f"({self._number(row.std_error, places)})"
        size = "" if OBSERVATIONS in self._known[model] else model.sizes([term]).get(term, "")
        return self._number(row.estimate, places) + stars, error, size

    def _number(self, value: float, places: int | None) -> str:
        return number(value, places) if self.digits is None else fixed(value, self.digits)

    @cached_property
    def _places(self) -> dict[Model, dict[str, int]]:
        """A column shares its decimal places, except with a term on quite another scale."""
        found = {}
        for model in self.models:
            errors = {term: model.rows[term].std_error for term in self.terms if term in model.rows}
            needed = {term: max(decimals(error), 3 if error < 10 else 0) for term, error in errors.items() if error > 0}
            first = next(iter(needed.values()), 0)
            near = {term: places for term, places in needed.items() if abs(places - first) <= 1}
            found[model] = needed | dict.fromkeys(near, max(near.values(), default=0)) if self.digits is None else {}
        return found

    @cached_property
    def _known(self) -> dict[Model, dict[str, str]]:
        found = {}
        for model in self.models:
            facts = {name: self._relabelled(model, fact) for name, fact in model.facts(self.terms).items()}
            if len(self.estimators) > 1:
                facts["Estimator"] = self._relabelled(model, model.result.display.title)
            if facts.pop(OUTCOME_MEAN, None) and self.mean:
                mean = float(model.facts(self.terms)[OUTCOME_MEAN])
                # It has the places of the effect that it puts in proportion, and at least three significant digits.
                places = max(decimals(mean / 10), next(iter(self._places[model].values()), 0))
                facts[OUTCOME_MEAN] = self._number(mean, places)
            found[model] = facts
        return found

    def _facts(self, models: list[Model | None]) -> list[Row]:
        facts = [self._known[model] if model else {} for model in models]
        last = (OUTCOME_MEAN, OBSERVATIONS)
        names = dict.fromkeys((*FACT_ORDER, *(name for column in facts for name in column if name not in last)))
        return [
            (Role.FACT, [self.labels.get(name, name), *(column.get(name, BLANK) for column in facts)])
            for name in (*names, *last)
            if any(name in column for column in facts)
        ]

    def _relabelled(self, model: Model, fact: str) -> str:
        names = sentences.with_labels(model.result, self.labels)
        return names.get(fact) or "".join(names.get(part, part) for part in NAMES_IN_FACTS.split(fact))
