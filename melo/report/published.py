"""The M-ELO estimates that Koukorinis and Silva (2026) publish, beside those of this run."""

from math import isnan, nan
from string import ascii_lowercase
from typing import NamedTuple

import pandas as pd

from analyses.render.table import BLANK, Table, decimals, number, p_value
from melo.report.published_figures import EVERY_OUTCOME, PAPER, Published
from melo.report.results import Results

READING = "The paper's columns are quoted, not computed here. Its sample and control group may differ from yours."
_HEADER = [
    "Quantity",
    "Paper's estimate",
    "Paper's std. error",
    "Paper's p",
    "Your estimate",
    "Your std. error",
    "Your p",
    "Note",
]
_NOTE = (
    "The paper's figures are as published by Koukorinis and Silva (2026), with its percentages as shares. It "
    "publishes no figures for its Rule 605 outcomes or its other samples."
)


class Counterpart(NamedTuple):
    """This run's counterpart of a published figure. `reason` says why there is none."""

    estimate: float = nan
    std_error: float = nan
    ci_low: float = nan
    ci_high: float = nan
    p_value: float = nan
    reason: str = ""


def compare(results: Results) -> tuple[Table, pd.DataFrame] | None:
    """Every published figure beside this run's, as a table and as a frame; None if the run has no counterpart."""
    rows: list[list[str]] = []
    records = []
    letters: dict[str, str] = {}
    for section, figures in PAPER.items():
        rows.append([section])
        for figure in figures:
            ours = _counterpart(results, figure)
            note = ours.reason or figure.remark
            if note and note not in letters:
                letters[note] = _letter(len(letters))
            rows.append([figure.label, *_paper_cells(figure), *_our_cells(figure, ours), letters.get(note, "")])
            records.append(_record(section, figure, ours, note))
    frame = pd.DataFrame(records)
    if frame.estimate.isna().all():
        return None
    notes = [_NOTE, *(f"({letter}) {note}" for note, letter in letters.items())]
    return Table("paper", "The paper's estimates beside yours", _HEADER, rows, notes), frame


def _counterpart(results: Results, figure: Published) -> Counterpart:
    frame = results.frame(figure.result)
    if frame.empty:
        return Counterpart(reason=f"The step {figure.result} did not run, or does not apply to your data.")
    if figure.outcome == EVERY_OUTCOME:
        rows = frame[frame.term == figure.term].set_index("outcome")
        missing = "The count needs a result for each of the paper's seven daily outcomes."
    else:
        rows = frame[frame.outcome == figure.outcome].set_index("term")
        # An analysis that cannot identify an outcome says why in its column `note`.
        reasons = rows.reindex(columns=["note"]).note.dropna()
        missing = str(reasons.iloc[0]) if len(reasons) else f"Your results/{figure.result}.csv has no value for this."
    try:
        value = figure.derive(rows) if figure.derive else float(rows[figure.column][figure.term])
    except (KeyError, AttributeError):  # the file lacks the outcome, the term or the column
        value = nan
    if isnan(value):
        return Counterpart(reason=missing)
    if figure.derive or figure.column != "estimate":
        return Counterpart(value)  # the row's error and p-value belong to its estimate, not to this
    row = rows.loc[figure.term]
    error, low, high, p = (float(row.get(name, nan)) for name in ("std_error", "ci_low", "ci_high", "p_value"))
    return Counterpart(value, error, low, high, p)


def _letter(position: int) -> str:
    """a to z, then aa, bb and so on."""
    return ascii_lowercase[position % 26] * (position // 26 + 1)


def _paper_cells(figure: Published) -> list[str]:
    return [figure.estimate or BLANK, f"({figure.error})" if figure.error else BLANK, figure.p_value or BLANK]


def _our_cells(figure: Published, ours: Counterpart) -> list[str]:
    places = 0 if figure.estimate and "." not in figure.estimate else 3
    error = BLANK if isnan(ours.std_error) else f"({number(ours.std_error, max(decimals(ours.std_error) - 1, places))})"
    return [number(ours.estimate, places), error, p_value(ours.p_value)]


def _record(section: str, figure: Published, ours: Counterpart, note: str) -> dict[str, object]:
    # The Bacon weight is what the paper publishes for that term, so its name takes no suffix.
    suffix = "" if figure.column in ("estimate", "weight") else f":{figure.column}"
    return {
        "outcome": figure.outcome,
        "term": f"{figure.result}:{figure.term}{suffix}",
        **{name: value for name, value in ours._asdict().items() if name != "reason"},
        "paper_estimate": _as_number(figure.estimate),
        "paper_error": _as_number(figure.error),
        "paper_p_value": figure.p_value,
        "section": section,
        "note": note,
    }


def _as_number(printed: str) -> float:
    return float(printed.replace(",", "")) if printed else nan
