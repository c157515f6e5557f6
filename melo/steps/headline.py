"""The study's findings: one verdict an outcome, across all its panels."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses import InputError, Result
from analyses.api.collect import combined
from analyses.core.level import level_text
from analyses.headline.verdicts import CHANGED, judged
from analyses.render.figures import ORANGE, draw_estimates, figure_files
from melo.steps import options
from melo.study import Study, described

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def findings(study: Study) -> Result:
    def main() -> Result:
        eligible = {"eligible": study["columns"]["eligible"]} if study["columns"]["eligible"] else {}
        return study.run("findings", random_timing=study["schedule"]["random"], **eligible)

    def monthly() -> Result:
        return study.run("findings", **options.monthly(study))

    found, reasons = [], []
    for part in (main, monthly) if study.has_rule605 else (main,):
        try:
            found.append(part())
        except InputError as reason:
            reasons.append(reason)
    if not found:
        raise reasons[0]
    return judged(combined(found))


def figure(study: Study, result: Result) -> dict[str, bytes]:
    """Every effect and interval in natural units, with one panel for each unit."""
    outcomes, rows = described(study.settings), result.to_frame().dropna(subset="estimate")
    for column in ("estimate", "ci_low", "ci_high"):
        rows[column] = [outcomes[name].natural(value) for name, value in zip(rows.outcome, rows[column], strict=True)]
    units = [outcomes[name].effect_unit or f"units of {name}" for name in rows.outcome]

    def draw(unit: str, part: pd.DataFrame, ax: "Axes") -> None:
        draw_estimates(
            ax, part, [outcomes[name].plain_label for name in part.outcome], f"{unit}, with {level_text()} interval"
        )
        changed = (part.verdict == CHANGED).to_numpy()
        ax.plot(part.estimate[changed], np.arange(len(part))[::-1][changed], "D", color=ORANGE, ms=6)

    panels = [partial(draw, str(unit), part) for unit, part in rows.groupby(np.array(units), sort=False)]
    return figure_files(result.name, panels, result.synthetic)
