"""Bias, size and coverage where the design is not a plain rollout: doses, counts, cross-sections and the like."""

from typing import Any

import numpy as np
import pandas as pd

from analyses.render.table import Table, number, percent
from benchmarks import calibration_extended, calibration_honest, calibration_stacked


def replicate(seed: int, _forest: bool) -> list[dict[str, Any]]:
    return [
        row for part in (calibration_extended, calibration_honest, calibration_stacked) for row in part.replicate(seed)
    ]


def summary(measured: pd.DataFrame, count: int) -> Table:
    header, shares = ["Method", "Bias", "Standard error", "Size", "Coverage"], ["rejects", "covers"]
    rows = [
        [str(name), number(runs.error.mean(), 4), number(runs.error.sem(), 4), *map(percent, runs[shares].mean())]
        for name, runs in measured.groupby("name", sort=False)
    ]
    notes = [f"There are {count} rollouts. The Monte Carlo standard error of a size is {np.sqrt(0.0475 / count):.1%}."]
    return Table("designs", "Other designs", header, rows, notes, synthetic=True)
