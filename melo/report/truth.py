"""The demo's planted effects beside their estimates."""

from pathlib import Path

import pandas as pd

from analyses.core.inference.tests import COLUMNS
from analyses.render import table
from melo.outcomes import LABELS
from melo.report.results import Results

READING = (
    "One interval in twenty should miss, or somewhat more, as two-way errors run small when few days identify the "
    "effect. Trades, lit trades and volumes share their noise, so they miss together."
)


def compare(results: Results, truth_file: Path) -> tuple[table.Table, pd.DataFrame] | None:
    truth = pd.read_csv(truth_file, keep_default_na=False)
    means = (truth.effect * truth.rows).groupby(truth.outcome).sum() / truth.groupby("outcome").rows.sum()
    found = [(row, "TWFE", means.get(row.outcome, 0.0)) for row, _ in results.headline() if row.outcome in LABELS]
    for term, name, true in (
        ("nasdaq", "on Nasdaq", means.get("nasdaq_hidden_share", 0.0)),
        ("other", "elsewhere", 0.0),
    ):
        if row := results.row("venue_contrast", "hidden_share", term):
            found.append((row, name, true))
    if not found:
        return None
    frame = pd.DataFrame(
        [
            {"outcome": row.outcome, **{key: getattr(row, key) for key in COLUMNS}, "term": term, "truth": true}
            for row, term, true in found
        ]
    )
    rows = [
        [
            LABELS.get(row.outcome, row.outcome) + ("" if row.term == "TWFE" else f" {row.term}"),
            table.number(row.truth, table.decimals(row.std_error)),
            *table.estimate_cells(row)[:4],
            table.BLANK if pd.isna(row.ci_low) else "yes" if row.ci_low <= row.truth <= row.ci_high else "no",
        ]
        for row in table.records(frame)
    ]
    notes = [
        "Estimates are by TWFE. The truth is the mean effect over treated rows; outcomes with none planted have 0."
    ]
    units = results.frame("cate_units")
    if len(units):
        pairs = units.merge(truth, left_on=["outcome", "unit"], right_on=["outcome", "ticker"])
        notes += [
            f"{LABELS.get(str(outcome), outcome)}: per-ticker CATEs correlate {part.cate.corr(part.effect):.2f} with "
            "the truth."
            for outcome, part in pairs.groupby("outcome")
            if part.effect.nunique() > 1 and part.cate.nunique() > 1
        ]
    header = ["Outcome", "Truth", "Estimate", "Error", "95% low", "95% high", "Covered"]
    return table.Table("truth", "Truth beside estimate", header, rows, notes, synthetic=True), frame
