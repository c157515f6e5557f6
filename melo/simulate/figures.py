"""Coverage and width against the covariates' persistence."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses.render import figures
from melo.simulate import design
from melo.simulate.tables import PLAIN, SPLIT, VS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each line's name, and the preset and method that it shows.
LINES = {
    VS: ("paper", VS),
    PLAIN: ("paper", PLAIN),
    "Split conformal, cross-fitted": ("paper", SPLIT),
    "Block bootstrap": ("paper", "Block bootstrap"),
    "DML-Wald": ("paper", "DML-Wald"),
    "VS-DR-ACI, our default": ("default", VS),
    "Oracle DR-ACI": ("oracle", PLAIN),
}
_AXES = {
    "coverage": "coverage of the pseudo-outcome",
    "mean_width": "mean width, in the units of Y",
    "median_width": "median width, in the units of Y",
}
_FIGURES = {"coverage": ["coverage"], "width": ["median_width"], "dependence": ["coverage", "mean_width"]}
_STAGGER = 0.07  # lines are set side by side, so that their bars do not overlap


def files(summary: pd.DataFrame) -> dict[str, bytes]:
    """`dependence` is the paper's figure; `coverage` and `width` show coverage and median width alone."""
    found: dict[str, bytes] = {}
    for name, measures in _FIGURES.items():
        found |= figures.figure_files(name, [partial(draw, summary=summary, measure=one) for one in measures], True)
    return found


def draw(ax: "Axes", summary: pd.DataFrame, measure: str) -> None:
    grid = [scenario for scenario in design.SCENARIOS if scenario.rho is not None]
    for number, (name, cell) in enumerate(LINES.items()):
        rows = summary.reindex([(scenario.name, *cell) for scenario in grid])
        places = np.arange(len(grid)) + _STAGGER * (number - len(LINES) // 2)
        # Our default is run at three values of rho only, and its line breaks at the others.
        ax.errorbar(
            places,
            rows[measure],
            1.96 * rows[f"{measure}_error"],
            marker=figures.MARKERS[number],
            color=figures.PALETTE[number],
            lw=0.8,
            label=name,
        )
    if measure == "coverage":
        ax.axhline(0.9, color="black", lw=0.6, ls=":")
    else:
        ax.set_ylim(bottom=0)
    ax.set_xticks(range(len(grid)), [f"{scenario.rho:g}" for scenario in grid])
    ax.set(xlabel="rho (bars are 95% Monte Carlo intervals)", ylabel=_AXES[measure])
    ax.legend()
