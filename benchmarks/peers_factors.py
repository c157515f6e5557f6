"""Each side of the benchmarks of imputation with factors.

Both sides resample, but with different draws, so only the estimates are compared.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration_factors import simulate
from benchmarks.cases import Work
from benchmarks.measure import Run
from benchmarks.r_side import in_r

UNITS, PERIODS, DRAWS = 200, 30, 200
_FECT = """
fitted <- function(...) fect(
  adjusted ~ treated + x, data = rows, index = c("unit", "time"), force = "two-way", method = "ife", parallel = FALSE,
  seed = 1, ...
)
"""


def _frame() -> pd.DataFrame:
    frame = simulate(np.random.default_rng(0), UNITS, PERIODS)
    return frame.assign(treated=1 * (frame.time >= frame.cohort))[frame.kept > 0.05]


def our_factors(_: Path, factors: int | str = 2) -> Work:
    from analyses.imputation import imputation

    frame, columns = _frame(), {"unit": "unit", "time": "time", "cohort": "cohort"}
    return lambda: imputation(frame, "adjusted", covariates="x", factors=factors, draws=DRAWS, **columns).params[:1]


def fect_factors(_: Path, count: str = "2") -> Run:
    rows = _frame()[["unit", "time", "treated", "x", "adjusted"]]
    return in_r("fect", rows, f"fitted(CV = FALSE, r = {count}, se = TRUE, nboots = {DRAWS})$att.avg", _FECT)


def our_chosen_factors(path: Path) -> Work:
    return our_factors(path, "auto")


def fect_chosen_factors(path: Path) -> Run:
    """The estimate that comes with cross-validation stops far short of convergence, so its model is fitted again."""
    return fect_factors(path, "as.integer(fitted(CV = TRUE, r = c(0, 5))$r.cv)")
