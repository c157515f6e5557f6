"""Run one side of a benchmark in R. It has a process of its own, so the memory is R's alone."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.cases import MOST_RUNS, SECONDS_FOR_REPEATS, TOO_LONG_TO_REPEAT
from benchmarks.measure import Run, answered, program
from benchmarks.rscripts import rscripts
from data_pipeline.errors import InputError

# The columns come as raw numbers, which is exact, and leaves no parser's memory in the peak.
_SCRIPT = """
suppressMessages(library({package}))
threads <- parallel::detectCores()
given <- file(commandArgs(TRUE), "rb")
rows <- list2DF(lapply(c({kinds}), function(kind) readBin(given, kind, {count})))
close(given)
{prepare}
work <- function() {{
{work}
}}
seconds <- c()
repeat {{
  invisible(gc())
  started <- Sys.time()
  answer <- suppressWarnings(suppressMessages(work()))
  seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
  if (seconds[1] >= {too_long} || length(seconds) >= {runs} || sum(seconds[-1]) >= {repeats}) break
}}
cat(sprintf('\\n{{"seconds": %g, "answer": [%s]}}\\n', min(seconds), toString(sprintf("%.17g", t(answer)))))
"""


class MissingPeer(InputError):
    """No R that was found has the package."""


@cache
def rscript_with(package: str) -> str:
    for rscript in rscripts(".r-bench", ".r-fect"):
        if not subprocess.run([rscript, "-e", f"library({package})"], capture_output=True, check=False).returncode:
            return rscript
    raise MissingPeer(
        f"R's {package} was not found. make bench installs it if micromamba is there and RSCRIPT is not set."
    )


def in_r(package: str, frame: pd.DataFrame, work: str, prepare: str = "", runs: int = MOST_RUNS) -> Run:
    """Time the code `work`, repeated as a side in Python is. Its value is the answer, and a matrix is read by rows.

    The code sees the numeric frame as `rows`, and the number of cores as `threads`. `prepare` is not timed.
    """
    rscript = rscript_with(package)
    kinds = {name: "double" if values.dtype.kind == "f" else "integer" for name, values in frame.items()}
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder, "side.R"), Path(folder, "rows")
        with rows.open("wb") as file:
            for name, values in frame.items():
                values.to_numpy("f8" if kinds[name] == "double" else "i4").tofile(file)
        script.write_text(
            _SCRIPT.format(
                package=package, prepare=prepare, work=work, count=len(frame),
                kinds=", ".join(f'{name} = "{kind}"' for name, kind in kinds.items()),
                runs=runs, too_long=TOO_LONG_TO_REPEAT, repeats=SECONDS_FOR_REPEATS,
            )
        )  # fmt: skip
        return answered(program(rscript, script, rows))
