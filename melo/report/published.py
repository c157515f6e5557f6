"""The M-ELO estimates that Koukorinis and Silva (2026) publish, beside those of this run."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analyses import Result
from analyses.core.findings import standard_columns
from analyses.render import table
from melo.outcomes import LABELS
from melo.report.results import Results

READING = "The paper's columns are quoted, not computed here. Its sample and control group may differ from yours."


class Published(NamedTuple):
    """A figure of the paper, and where the same one is in our results."""

    label: str
    estimate: float
    error: float
    result: str
    outcome: str = "hidden_share"
    term: str = "att"
    column: str = "estimate"


_TWFE = {
    "hidden_share": (0.036, 0.006),
    "odd_lot_share": (-0.023, 0.005),
    "log_lit_trades": (-0.036, 0.012),
    "log_trades": (0.016, 0.013),
    "log_order_volume": (-0.083, 0.041),
    "log_trade_volume": (-0.001, 0.009),
    "cancels_per_order_volume": (0.159, 0.802),
}
_QUARTILES = ((0.049, 0.012), (0.060, 0.014), (0.020, 0.011), (-0.007, 0.015))
PAPER = {
    "TWFE": [Published(LABELS[name], *figures, "twfe", name) for name, figures in _TWFE.items()],
    "Hidden share": [
        Published("Callaway-Sant'Anna", 0.105, np.nan, "callaway_santanna"),
        Published("Synthetic DiD", 0.116, np.nan, "synthetic_did"),
        Published("Placebo", -0.018, np.nan, "placebo"),
        Published("Bacon weight, later on earlier", 0.023, np.nan, "bacon", term="later_vs_earlier", column="weight"),
        *(
            Published(f"Baseline quartile {number}", *figures, "heterogeneity", term=f"group_{number}")
            for number, figures in enumerate(_QUARTILES, start=1)
        ),
    ],
    "CATEs for hidden share": [
        Published(label, value, np.nan, "cate", term=term)
        for label, value, term in (
            ("Mean CATE", 0.012, "mean_cate"),
            ("Share positive", 0.703, "share_positive"),
            ("Forest's median width", 0.042, "forest_median_width"),
            ("DR-ACI's median width", 0.021, "draci_median_width"),
            ("Calibration factor", 0.50, "calibration_factor"),
        )
    ],
}


def compare(results: Results) -> Result | None:
    rows, found = [], []
    for heading, figures in PAPER.items():
        rows.append([heading])
        for figure in figures:
            row = results.row(figure.result, figure.outcome, figure.term)
            own = (getattr(row, figure.column), row.std_error) if row else (np.nan, np.nan)
            found.append((figure.outcome, f"{figure.result}:{figure.term}", *own, figure.estimate, figure.error))
            rows.append([figure.label, *_cells(figure.estimate, figure.error), *_cells(*own)])
    frame = pd.DataFrame(found, columns=["outcome", "term", "estimate", "std_error", "paper_estimate", "paper_error"])
    if frame.estimate.isna().all():
        return None
    notes = [
        "The paper's figures are as published by Koukorinis and Silva (2026). Errors are in parentheses.",
        "Its Bacon weight implies many never-treated tickers, which it does not list, so expect differences.",
        "Its CATE intervals are at 95%; set cate.alpha = 0.05 to match.",
    ]
    header = ["Quantity", "Paper's estimate", "Paper's error", "Your estimate", "Your error"]
    return Result.plain(
        table.Table("paper", "The paper's estimates beside yours", header, rows, notes), standard_columns(frame)
    )


def _cells(estimate: float, error: float) -> list[str]:
    return [
        table.number(estimate, 3),
        table.BLANK if np.isnan(error) else f"({table.number(error, max(table.decimals(error) - 1, 3))})",
    ]
