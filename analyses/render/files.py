"""A result as the files that users keep."""

from functools import partial

import pandas as pd

from analyses.render import plots
from analyses.render.figures import figure_files
from analyses.result import Result

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(frame: pd.DataFrame, synthetic: bool) -> bytes:
    """A label that a spreadsheet would run as a formula gets a leading apostrophe."""
    frame = frame.assign(data="synthetic") if synthetic else frame.copy()
    for name in frame.columns[[kind.kind == "O" for kind in frame.dtypes]]:
        frame[name] = frame[name].map(_as_text)
    return frame.to_csv(index=False, float_format="%.12g", lineterminator="\n").encode()


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) and not cell[1:].replace(".", "").isdigit()
    return f"'{cell}" if risky else cell


def rendering_warnings(result: Result) -> list[str]:
    return []


def result_files(result: Result) -> dict[str, bytes]:
    """NAME.csv and NAME.tex, any further CSVs, and the figure if the result has its own."""
    files = {
        f"{result.name}.csv": csv_bytes(result.to_frame(), result.synthetic),
        f"{result.name}.tex": result.to_latex().encode(),
    }
    for extra, frame in result.extras.items():
        files[f"{result.name}_{extra}.csv"] = csv_bytes(frame, result.synthetic)
    if result.display.figure:
        panels = [partial(plots.draw, result, outcome) for outcome in result.outcomes]
        files |= figure_files(result.name, panels, result.synthetic)
    return files
