"""The demo's planted effects beside their estimates."""

from pathlib import Path

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.tests import COLUMNS
from analyses.core.level import level_text
from analyses.render import table
from data_pipeline.markets.calendar import trading_days
from data_pipeline.markets.demo import TRUTH_BY_DAY
from melo.outcomes import LABELS
from melo.report.results import Results

READING = (
    "The truth is the mean planted effect over the days that each estimate covers. One interval in twenty should miss. "
    "Trades, lit trades and volumes share their noise, so they miss together."
)


def compare(results: Results, truth_file: Path) -> tuple[table.Table, pd.DataFrame] | None:
    truth = pd.read_csv(truth_file, keep_default_na=False)
    means = (truth.effect * truth.rows).groupby(truth.outcome).sum() / truth.groupby("outcome").rows.sum()
    means["resting_fill_rate"] = means.get("fill_rate", 0.0)  # the same rise is planted in every order type
    by_day = pd.read_csv(truth_file.with_name(TRUTH_BY_DAY))

    def true_effect(outcome: str, days: Array) -> float:
        """The mean planted effect over rows that are these many days past their adoption."""
        planted = by_day[by_day.outcome == outcome].set_index("days_since_adoption").effect
        return float(planted.reindex(days).mean()) if len(planted) else means.get(outcome, 0.0)

    early = _identified_days(results)
    found = [
        (row, "att", true_effect(row.outcome, early))
        for row in table.records(results.frame("findings"))
        if row.outcome in LABELS
    ]
    for term, name, true in (
        ("nasdaq", "on Nasdaq", true_effect("nasdaq_hidden_share", early)),
        ("other", "elsewhere", 0.0),
    ):
        if row := results.row("venue_contrast", "hidden_share", term):
            found.append((row, name, true))
    if row := results.row("long_run", "hidden_share"):
        found.append((row, "on Nasdaq, long run", true_effect("nasdaq_hidden_share", np.arange(int(row.horizon)))))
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
            LABELS.get(row.outcome, row.outcome) + ("" if row.term == "att" else f" {row.term}"),
            table.number(row.truth, table.decimals(row.std_error)),
            *table.estimate_cells(row)[:4],
            table.BLANK if pd.isna(row.ci_low) else "yes" if row.ci_low <= row.truth <= row.ci_high else "no",
        ]
        for row in table.records(frame)
    ]
    notes = [
        "The estimates are the findings', in each outcome's own units; those by venue are TWFE's or the long run's."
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
    header = ["Outcome", "Truth", "Estimate", "Std. error", f"{level_text()} low", f"{level_text()} high", "Covered"]
    return table.Table("truth", "Truth beside estimate", header, rows, notes, synthetic=True), frame


def _identified_days(results: Results) -> Array:
    """The days since adoption of the treated rows that have controls, one entry for each ticker and day."""
    facts = results.frame("identification").set_index("term").estimate
    cohorts = facts[facts.index.str.startswith("cohort_")]
    if cohorts.empty:
        return np.arange(0)
    starts = pd.to_datetime(cohorts.index.str.removeprefix("cohort_"))
    waits = trading_days(starts[0], starts[-1]).searchsorted(starts)
    spans = (
        np.tile(np.arange(int(facts["clean_horizon"]) - wait), int(size))
        for wait, size in zip(waits, cohorts, strict=True)
    )
    return np.concatenate(list(spans))
