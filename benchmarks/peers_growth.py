"""Each side of the benchmark of Callaway-Sant'Anna from one million rows to ten."""

from pathlib import Path

import pandas as pd

from benchmarks.cases import Work
from benchmarks.measure import Run
from benchmarks.r_side import in_r

_DID = """
cells <- att_gt("y", "period", "unit", "cohort", data = rows, control_group = "notyettreated", faster_mode = TRUE,
  bstrap = FALSE, cband = FALSE{options})
found <- aggte(cells, type = "simple")
c(found$overall.att, found$overall.se)
"""


def did_overall(frame: pd.DataFrame, **options: str) -> Run:
    """R's did makes one of the four averages that we make. The options are R code."""
    work = _DID.format(options="".join(f", {name} = {code}" for name, code in options.items()))
    return in_r("did", frame.astype({"cohort": float}), work, "data.table::setDTthreads(threads)")


def did_group_time(path: Path) -> Run:
    return did_overall(pd.read_parquet(path))


def our_group_time(path: Path, draws: int = 0) -> Work:
    from analyses.callaway_santanna import callaway_santanna

    frame, columns = pd.read_parquet(path), {"unit": "unit", "time": "period", "cohort": "cohort"}
    return lambda: callaway_santanna(frame, "y", draws=draws, **columns).to_frame()[["estimate", "std_error"]][:1]


def our_bands(path: Path) -> Work:
    return our_group_time(path, draws=999)
