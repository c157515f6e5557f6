"""Each side of the benchmarks of imputation with factors. RSCRIPT names an Rscript that has the package fect.

Both sides resample, but with different draws, so only the estimates are compared.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration_factors import simulate
from benchmarks.cases import Work

UNITS, PERIODS, DRAWS = 200, 30, 200
# R stays open and fits once for each line that it reads, so its start and its reading are not timed.
_FECT = """
suppressMessages(library(fect))
given <- commandArgs(TRUE)
rows <- read.csv(given[1])
auto <- given[2] == "auto"
asks <- file("stdin", "r")
cat("answer 0\\n")
fitted <- function(...) suppressMessages(fect(
  adjusted ~ treated + x, data = rows, index = c("unit", "time"), force = "two-way", method = "ife", parallel = FALSE,
  seed = 1, ...
))
while (length(readLines(asks, 1))) {
  # The estimate that comes with cross-validation stops far short of convergence, so the chosen model is fitted again.
  count <- if (auto) as.integer(fitted(CV = TRUE, r = c(0, 5))$r.cv) else 2
  fit <- fitted(CV = FALSE, r = count, se = TRUE, nboots = as.integer(given[3]))
  cat(sprintf("\\nanswer %.12g\\n", fit$att.avg))
  flush(stdout())
}
"""


def _frame() -> pd.DataFrame:
    frame = simulate(np.random.default_rng(0), UNITS, PERIODS)
    return frame.assign(treated=1 * (frame.time >= frame.cohort))[frame.kept > 0.05]


def our_factors(_: Path, factors: int | str = 2) -> Work:
    from analyses.imputation import imputation

    frame, columns = _frame(), {"unit": "unit", "time": "time", "cohort": "cohort"}
    return lambda: imputation(frame, "adjusted", covariates="x", factors=factors, draws=DRAWS, **columns).params[:1]


def fect_factors(_: Path, factors: int | str = 2) -> Work:
    with tempfile.TemporaryDirectory() as folder:
        rows, script = Path(folder, "rows.csv"), Path(folder, "fit.R")
        _frame().drop(columns="cohort").to_csv(rows, index=False)
        script.write_text(_FECT)
        words = [os.environ.get("RSCRIPT", "Rscript"), str(script), str(rows), str(factors), str(DRAWS)]
        session = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        _answer(session)

    def work() -> list[float]:
        print(file=session.stdin, flush=True)
        return [_answer(session)]

    return work


def _answer(session: "subprocess.Popen[str]") -> float:
    for line in session.stdout or ():
        if line.startswith("answer "):
            return float(line.split()[1])
    raise SystemExit("R gave no answer. Set RSCRIPT to an Rscript that has the package fect.")


def our_chosen_factors(path: Path) -> Work:
    return our_factors(path, "auto")


def fect_chosen_factors(path: Path) -> Work:
    return fect_factors(path, "auto")
