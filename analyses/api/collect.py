"""Run an estimator on each outcome, and gather its rows, covariances and notes into a Result."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Names, as_names
from analyses.core.inference.estimates import Estimates
from analyses.core.inference.tests import COLUMNS
from analyses.core.level import confidence
from analyses.core.notes import Kind, Note, counted, method_notes
from analyses.core.results.data import Display, Roles
from analyses.core.sample import Ledger
from analyses.core.sample.covariates import PREFIX
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.result import Result


def each_outcome(
    panel: Panel | Result,
    outcomes: Names,
    estimate: Callable[[str, Ledger], Estimates | pd.DataFrame],
    display: Display,
    notes: Iterable[str] = (),
    across: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> Result:
    """An outcome that is not identified gets a blank row and a reason; if none is, that is an error.

    `across` adds whatever needs all outcomes' rows together, such as adjusted p-values. An analysis of
    another's result gives that in place of the panel, and keeps its notes on the whole.
    """
    found: dict[str, Estimates] = {}
    refusals: dict[str, NotApplicable] = {}
    outcome_notes: list[Note] = []
    facts, roles = {}, {}
    for name in as_names(outcomes):
        ledger = Ledger()
        try:
            made = estimate(name, ledger)
        except NotApplicable as reason:
            causes = [note.text for note in ledger.notes if note.kind is Kind.EMPTIED]
            refusals[name] = type(reason)(" ".join([str(reason), *causes]))
            outcome_notes.append(Note(Kind.NO_ESTIMATE, str(refusals[name]), outcome=name))
            found[name] = Estimates(pd.DataFrame({"term": ["att"], "estimate": np.nan, "note": str(refusals[name])}))
            continue
        found[name], facts[name] = (
            _annotated(made if isinstance(made, Estimates) else Estimates(made), ledger),
            ledger.facts,
        )
        if isinstance(panel, Panel):
            roles[name] = Roles(ledger.influence, ledger.lost(panel))
        outcome_notes += [replace(note, outcome=name) for note in ledger.notes]
    if len(refusals) == len(found):
        reasons = {str(reason): reason for reason in refusals.values()}
        raise (
            reasons.popitem()[1]
            if len(reasons) == 1
            else NotApplicable(" ".join(f"{k}: {v}" for k, v in refusals.items()))
        )
    frame = standard_columns(_stacked({name: estimates.rows for name, estimates in found.items()}))
    shared = panel_notes(panel) if isinstance(panel, Panel) else [note for note in panel.ledger if not note.outcome]
    terms = set(frame.term)
    renamed = {PREFIX + name: label for name, label in panel.labels.items() if PREFIX + name in terms}
    return Result(
        "",
        display,
        across(frame) if across else frame,
        (*method_notes(notes), *outcome_notes, *shared),
        {**renamed, **panel.labels},
        panel.synthetic,
        {
            extra: _stacked(
                {name: estimates.extras[extra] for name, estimates in found.items() if extra in estimates.extras}
            )
            for extra in dict.fromkeys(extra for estimates in found.values() for extra in estimates.extras)
        },
        {name: estimates.covariance for name, estimates in found.items() if estimates.covariance is not None},
        facts,
        level=confidence(),
        roles=roles,
        _joints={name: estimates.joint for name, estimates in found.items() if estimates.joint},
    )


def _annotated(made: Estimates, ledger: Ledger) -> Estimates:
    """Put any loss beside the overall effect, so that it travels with the number."""
    rows = made.rows.reset_index(drop=True)
    overall = (rows.term == "att").to_numpy()
    blank = "p_value" in rows and (overall & rows.estimate.notna() & rows.p_value.isna()).any()
    if blank and not ledger.blank_is_explained:
        ledger.doubt_errors("Where the standard error is blank, its estimated variance is zero or cannot be formed.")
    if headline := " ".join(note.text for note in ledger.notes if note.kind is Kind.LOSS):
        rows["note"] = pd.Series(headline, rows.index).where(overall if overall.any() else rows.index == 0)
    return replace(made, rows=rows)


def panel_notes(panel: Panel) -> list[Note]:
    units = "" if panel.is_cross_section else f" of {counted(panel.by_unit.levels, panel.unit_noun)}"
    span = f"{panel.period_name(0)} to {panel.period_name(panel.n_periods - 1)}"
    return [Note(Kind.METHOD, f"The panel has {counted(len(panel), 'row')}{units}, {span}."), *panel.ledger]


def standard_columns(table: pd.DataFrame) -> pd.DataFrame:
    first = ["outcome", *COLUMNS]
    return table.reindex(columns=[*first, *table.columns.drop(first, errors="ignore")])


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table.assign(outcome=name) for name, table in tables.items()], ignore_index=True)


def combined(results: list[Result]) -> Result:
    """Results of one analysis on different outcomes, as one. Notes on a whole result go to its own outcomes."""
    if len(results) == 1:
        return results[0]
    frame = pd.concat([result.to_frame() for result in results], ignore_index=True)
    notes = [
        replace(note, outcome=outcome)
        for result in results
        for note in result.ledger
        for outcome in ([note.outcome] if note.outcome else result.to_frame().outcome.unique())
    ]
    extras = [result.extras for result in results]
    by_outcome: dict[str, Any] = {
        name: {key: value for result in results for key, value in getattr(result, name).items()}
        for name in ("facts", "labels", "_covariances", "_joints")
    }
    return replace(
        results[0],
        _frame=frame,
        _extras={
            name: pd.concat([extra[name] for extra in extras if name in extra], ignore_index=True)
            for name in dict.fromkeys(chain(*extras))
        },
        ledger=tuple(notes),
        **by_outcome,
    )
