"""A result as the files that users keep."""

import re
from functools import lru_cache, partial
from typing import Any

import pandas as pd

from analyses.core.results.data import Estimation
from analyses.render import layouts, plots
from analyses.render.figures import figure_files
from analyses.render.fonts import text_warnings
from analyses.render.table import Table

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)", re.ASCII)


def csv_bytes(frame: pd.DataFrame, synthetic: bool) -> bytes:
    """A heading or label that a spreadsheet would run as a formula gets a leading apostrophe."""
    frame = frame.assign(data="synthetic") if synthetic else frame.copy()
    as_text = lru_cache(maxsize=None, typed=True)(_as_text)
    for position, kind in enumerate(frame.dtypes):
        if kind.kind in "OU":
            frame.isetitem(position, pd.array(list(map(as_text, frame.iloc[:, position].tolist())), object))
        elif kind == "float64":  # pandas' own float_format takes three times as long
            numbers = frame.iloc[:, position].tolist()
            frame.isetitem(position, pd.array([f"{x:.12g}" if x == x else "" for x in numbers], object))
    write = partial(frame.rename(columns=_as_text).to_csv, index=False, float_format="%.12g")
    text = write(lineterminator="\n")
    # A carriage return is quoted only if lines end in one, and a bare one would start a new row.
    return (write(lineterminator="\r\n") if "\r" in text else text).encode(errors="replace")


def _as_text(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def rendering_warnings(result: Estimation, table: Table | None = None) -> list[str]:
    """What to install or do so that the result's names print in its LaTeX and its figure."""
    texts = [*(table or layouts.table_of(result)).texts(), *map(result.label, result.outcomes)]
    return text_warnings(texts, figures=result.display.figure is not None)


def result_files(result: Estimation, table: Table | None = None) -> dict[str, bytes]:
    """NAME.csv, NAME.tex (of `table`, if one is at hand), any further CSVs, and the result's figure if it has one."""
    files = {
        f"{result.name}.csv": csv_bytes(result.to_frame(), result.synthetic),
        f"{result.name}.tex": (table or layouts.table_of(result)).to_latex(warn=False).encode(),
    }
    for extra, frame in result.extras.items():
        files[f"{result.name}_{extra}.csv"] = csv_bytes(frame, result.synthetic)
    panels = [partial(plots.draw, result, outcome) for outcome in result.outcomes if result.display.figure]
    return files | figure_files(result.name, panels, result.synthetic)
