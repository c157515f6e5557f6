"""Coverage and width against the covariates' persistence."""

from functools import partial

import numpy as np
import pandas as pd

from analyses.render import figures
from melo.simulate import design
from melo.simulate.summary import summarise
from melo.simulate.tables import METHODS, VS

_LINES = {**{method: ("paper", method) for method in METHODS[:5]}, "VS-DR-ACI, our default": ("default", VS)}


def files(measured: pd.DataFrame) -> dict[str, bytes]:
    summary = summarise(measured)
    coverage = partial(_draw, summary=summary, measure="coverage", label="coverage of the pseudo-outcome")
    width = partial(_draw, summary=summary, measure="median_width", label="median width, in the units of Y")
    return figures.figure_files("coverage", [coverage], True) | figures.figure_files("width", [width], True)


def _draw(ax: "figures.Axes", summary: pd.DataFrame, measure: str, label: str) -> None:
    grid = [scenario for scenario in design.SCENARIOS if scenario.rho is not None]
    for number, (name, cell) in enumerate(_LINES.items()):
        rows = summary.reindex([(scenario.name, *cell) for scenario in grid])
        places = np.arange(len(grid)) + 0.09 * (number - 2.5)
        style = {"fmt": figures.MARKERS[number], "color": figures.PALETTE[number], "label": name}
        ax.errorbar(places, rows[measure], 1.96 * rows[f"{measure}_error"], **style)  # type: ignore[arg-type]
    if measure == "coverage":
        ax.axhline(0.9, color=figures.GREY, lw=0.7)
    else:
        ax.set_ylim(bottom=0)
    ax.set_xticks(range(len(grid)), [f"{scenario.rho:g}" for scenario in grid])
    ax.set(xlabel="rho (bars are 95% Monte Carlo intervals)", ylabel=label)
    ax.legend()
