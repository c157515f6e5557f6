"""Bias, size and coverage of the estimators that allow for trends that are not parallel."""

from dataclasses import replace
from typing import Any

import pandas as pd

from analyses.render.table import Table
from benchmarks import calibration_designs, calibration_factors, calibration_synthetic


def replicate(seed: int, _forest: bool) -> list[dict[str, Any]]:
    return calibration_synthetic.replicate(seed) + calibration_factors.replicate(seed)


def summary(measured: pd.DataFrame, count: int) -> Table:
    return replace(calibration_designs.summary(measured, count), name="trends", title="Where trends are not parallel")
