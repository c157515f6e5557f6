"""The size of the panels."""

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Result
from analyses.core.findings import standard_columns
from analyses.render.table import Table, count, number, percent, records
from melo.outcomes import LABELS
from melo.study import Exhibit, Study


def both(study: Study) -> Result:
    found, reasons = [], []
    for frequency in ("daily", "monthly"):
        try:
            panel, outcomes = getattr(study, frequency), study.outcomes(frequency)
        except InputError as reason:
            reasons.append(f"No {frequency} panel. {reason}")
            continue
        for outcome in outcomes:
            values = pd.Series(panel.values(outcome))
            known = values.notna().to_numpy()
            tickers, periods = (
                np.count_nonzero(np.bincount(codes[known])) for codes in (panel.unit_code, panel.time_code)
            )
            heading = f"{frequency.title()}: {panel.span}"
            found.append(
                (outcome, "mean", values.mean(), values.std(), known.sum(), 1 - known.mean(), tickers, periods, heading)
            )
    if not found:
        raise NotApplicable(" ".join(reasons))
    frame = pd.DataFrame(
        found, columns=["outcome", "term", "estimate", "sd", "n_obs", "missing", "tickers", "periods", "panel"]
    )
    rows: list[list[str]] = []
    for heading, part in frame.groupby("panel", sort=False):
        rows.append([str(heading)])
        rows += [
            [
                LABELS[row.outcome],
                number(row.estimate),
                number(row.sd),
                count(row.n_obs),
                percent(row.missing),
                count(row.tickers),
                count(row.periods),
            ]
            for row in records(part)
        ]
    header = ["Outcome", "Mean", "SD", "Rows", "Missing", "Tickers", "Periods"]
    notes = ["Rows, tickers and periods are those with a value.", *reasons]
    return Result.plain(
        Table("dimensions", "Panel dimensions", header, rows, notes, study.synthetic), standard_columns(frame)
    )


EXHIBITS = (
    Exhibit(
        "dimensions",
        "Panel dimensions",
        both,
        "How much data stands behind each outcome. A share is missing where its denominator is zero or the filed "
        "amounts are impossible.",
    ),
)
