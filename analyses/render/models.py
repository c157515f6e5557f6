"""The columns of a journal's table: which fits they are, which terms they show, and their notes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from analyses.core.notes import Kind, Note, joined
from analyses.core.results.data import Estimation, Layout, rows_of
from analyses.core.sample.ledger import OUTCOME_MEAN
from analyses.errors import InputError, nearest
from analyses.render import sentences
from analyses.render.cells import count, one_line
from analyses.render.layouts import row_name, shown_rows

EVENTS_SHOWN = 10  # each takes two lines, and the table should fit a page
FACT_ORDER = ("Estimator", "Fixed effects", "Weights", "Clustered by", "Clusters")
OBSERVATIONS = "Observations"


@dataclass(frozen=True, eq=False)
class Model:
    """One outcome of one result. Those with the same `place` share a column across panels."""

    result: Estimation
    outcome: str
    rows: Mapping[str, Any]
    place: tuple[int, str]
    name: str = ""

    def sizes(self, terms: Iterable[str]) -> dict[str, str]:
        """The number of observations behind each of these terms, where the frame has it."""
        found = {term: getattr(self.rows.get(term), "n_obs", None) for term in terms}
        return {term: count(size) for term, size in found.items() if not pd.isna(size)}

    def facts(self, terms: Iterable[str]) -> dict[str, str]:
        facts, sizes = dict(self.result.facts.get(self.outcome, {})), set(self.sizes(terms).values())
        # Where terms are fits of their own, as groups and specifications are, no one count describes them all.
        if len(set(self.sizes(self.rows).values())) > 1 or self.place[1]:
            facts.pop(OBSERVATIONS, None)
            facts.pop(OUTCOME_MEAN, None)
        else:
            sizes = set(self.sizes(self.rows).values())
        return ({OBSERVATIONS: sizes.pop()} if len(sizes) == 1 else {}) | facts


def models_of(results: Any) -> list[Model]:
    """A model for each outcome of each result, including outcomes that have no estimate."""
    if isinstance(results, Mapping):
        named = [(one_line(str(name)), result) for name, result in results.items()]
    else:
        several = isinstance(results, Iterable) and not isinstance(results, str | pd.DataFrame)
        named = [("", result) for result in (results if several else [results])]
    if not named:
        raise InputError("There are no results to put in the table. Give at least one, such as melo.twfe returns.")
    models = []
    for at, (name, result) in enumerate(named):
        if not isinstance(result, Estimation):
            raise InputError(
                f"A table is made from melo's results, and item {at + 1} is a {type(result).__name__}. "
                "Give what an estimator such as melo.twfe returns, or a list or dict of those."
            )
        for outcome, part in result.to_frame().groupby("outcome", sort=False):
            rows = {row.term: row for row in part.drop_duplicates("term").itertuples()}
            models.append(Model(result, str(outcome), rows, (at, ""), name))
    return models


def by_term(models: list[Model], terms: list[str], labels: Mapping[str, str]) -> list[Model]:
    """Make each term a column, for a result whose terms are estimators or specifications."""
    return [
        replace(
            model,
            rows={"": model.rows[term]},
            place=(model.place[0], term),
            name=labels.get(term) or row_name(model.result, model.rows[term]),
        )
        for model in models
        for term in terms
        if term in model.rows
    ] or models


def chosen_terms(models: list[Model], wanted: str | Sequence[str] | None) -> list[str]:
    known = _in_order(models)
    if wanted is None:
        paths = all(model.result.display.layout is Layout.PATH for model in models)
        usual = {term for model in models for term in _usual_terms(model, paths)}
        return [term for term in known if term in usual]
    found: list[str] = []
    for pattern in map(str, [wanted] if isinstance(wanted, str) else wanted):
        matches = [pattern] if pattern in known else [term for term in known if fnmatchcase(term, pattern)]
        if not matches:
            raise InputError(f"No result has the term {pattern!r}. {nearest(pattern, known)}")
        found += matches
    if not found:
        raise InputError("terms is empty. Name at least one, such as 'att', or leave the option out.")
    return list(dict.fromkeys(found))


def _in_order(models: list[Model]) -> list[str]:
    """Terms as they first appear, with the event times of all models merged into their true order."""
    steps = {term: getattr(row, "event_time", None) for model in models for term, row in model.rows.items()}
    events = {term: step for term, step in steps.items() if term.startswith("event_") and not pd.isna(step)}
    ordered = iter(sorted(events, key=lambda term: events[term] or 0))
    return [next(ordered) if term in events else term for term in steps]


def _usual_terms(model: Model, with_events: bool) -> list[str]:
    """The overall effect and other coefficients, but no tests, cells or far event times."""
    rows = rows_of(shown_rows(model.result), model.outcome)
    if rows.std_error.notna().any():
        rows = rows[rows.std_error.notna() | (rows.term == "att") | rows.p_value.isna()]
    if model.result.display.layout is Layout.PATH and "event_time" in rows:
        nearness = (rows.event_time + 0.5).abs().rank(method="first")
        averages = rows.term.str.fullmatch("att_(group|dynamic|calendar)|pre_trend(_F)?")
        rows = rows[(rows.event_time.isna() & ~averages) | (with_events & (nearness <= EVENTS_SHOWN))]
    return list(rows.term)


def notes_of(places: Mapping[Model, tuple[str, str]], kinds: Collection[Kind], labels: Mapping[str, str]) -> list[str]:
    """Each note once, naming the panels and columns in `places` where it does not hold for all."""
    holders: dict[str, dict[int | None, list[Model]]] = {}
    for model in places:
        for note in model.result.ledger:
            if note.kind in kinds and note.outcome in (None, model.outcome):
                (text,) = sentences.merged(model.result, [Note(note.kind, note.text)], labels)
                holders.setdefault(text, {}).setdefault(note.count, []).append(model)
    said = []
    for text, by_count in holders.items():
        parts = {number: _where(models, places) for number, models in by_count.items()}
        if None in parts:
            said.append(f"{text.removesuffix('.')}{parts[None]}." if parts[None] else text)
        else:
            said.append(f"{text}: {'; '.join(f'{number:,}{where}' for number, where in parts.items())}.")
    return said


def _where(models: list[Model], places: Mapping[Model, tuple[str, str]]) -> str:
    held, everywhere = dict.fromkeys(places[model] for model in models), set(places.values())
    if held.keys() == everywhere:
        return ""
    by_columns: dict[str, list[str]] = {}
    for panel in dict.fromkeys(panel for panel, _ in held):
        columns = [column for at, column in held if at == panel]
        noun = "columns" if len(columns) > 1 else "column"
        names = f"{noun} {joined(columns)}" if all(map(str.isdecimal, columns)) else joined(columns)
        whole = len(columns) == sum(at == panel for at, _ in everywhere)
        by_columns.setdefault("" if whole else names, []).append(panel)
    every_panel = {panel for panel, _ in everywhere}
    parts = [
        names if set(panels) == every_panel else " for ".join(filter(None, (names, joined(panels))))
        for names, panels in by_columns.items()
    ]
    return f" ({'; '.join(parts)})"
