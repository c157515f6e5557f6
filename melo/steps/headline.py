"""The study's findings: one verdict an outcome across all its panels, with its checks and two figures."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses import InputError, Panel, Result
from analyses.api.collect import combined
from analyses.core.design.dates import bin_width
from analyses.core.level import level_text
from analyses.core.results.data import Display, Figure, Layout, rows_of
from analyses.core.threads import one_blas_thread
from analyses.headline.argument import Depth, argue
from analyses.headline.effects import Request
from analyses.headline.rivals import NAMES
from analyses.headline.verdicts import CHANGED, judged
from analyses.render import overlay
from analyses.render.figures import ORANGE, draw_estimates, figure_files
from analyses.render.files import csv_bytes
from melo.outcomes import in_natural_units
from melo.steps.checks import other_samples
from melo.steps.comparisons import as_in_its_step
from melo.study import Study, described

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PATHS = "findings_paths"


def findings(study: Study) -> Result:
    found, reasons = [], []
    for part in (_main, _monthly) if study.has_rule605 else (_main,):
        try:
            with one_blas_thread:
                found.append(part(study))
        except InputError as reason:
            reasons.append(reason)
    if not found:
        raise reasons[0]
    return judged(combined(found))


def _main(study: Study) -> Result:
    panel, columns = study.panel, study["columns"]
    request = Request(
        random_timing=study["schedule"]["random"],
        exposure=(columns["exposure"] or None) if panel is study.whole else None,
        eligible=columns["eligible"] or None,
        control=study["inference"]["control"],
        seed=study["seed"],
        **study.model,
    )
    split, by = "security" if study.is_midas else None, study["heterogeneity"]["by"] or None
    depth = Depth("all", other_samples(study)[0], split, by, lambda name, _: as_in_its_step(study, name))
    return _with_words(argue(panel, study.outcomes, request, depth), panel)


def _monthly(study: Study) -> Result:
    panel = study.monthly
    return _with_words(argue(panel, study.monthly_outcomes, Request(exposure="exposure"), Depth("all")), panel)


def _with_words(result: Result, panel: Panel) -> Result:
    """Each row says what its horizon counts, and each path what its steps are."""
    extras = result.extras
    if "paths" in extras:
        extras["paths"]["step"] = [bin_width(panel, width)[1] for width in extras["paths"].width]
    return replace(result, _frame=result.to_frame().assign(period_name=panel.period_noun), _extras=extras)


def further_files(study: Study, result: Result) -> dict[str, bytes]:
    """checks.csv, the figure of the findings, and that of the event studies."""
    checks = result.extras["checks"]
    return {"checks.csv": csv_bytes(checks, result.synthetic), **_effects(study, result), **_paths(study, result)}


def _effects(study: Study, result: Result) -> dict[str, bytes]:
    """Every effect and interval in natural units, with one panel for each unit."""
    outcomes, frame = described(study.settings), result.to_frame()
    rows = in_natural_units(frame.dropna(subset="estimate"), frame, outcomes)
    units = [outcomes[name].effect_unit or f"units of {outcomes[name].plain_label}" for name in rows.outcome]

    def draw(unit: str, part: pd.DataFrame, ax: "Axes") -> None:
        names = [outcomes[name].plain_label for name in part.outcome]
        draw_estimates(ax, part, names, f"{unit}, with {level_text()} interval")
        changed = (part.verdict == CHANGED).to_numpy()
        ax.plot(part.estimate[changed], np.arange(len(part))[::-1][changed], "D", color=ORANGE, ms=6)

    panels = [partial(draw, str(unit), part) for unit, part in rows.groupby(np.array(units), sort=False)]
    return figure_files(result.name, panels, result.synthetic)


def _paths(study: Study, result: Result) -> dict[str, bytes]:
    """The headline's event study, with the other estimators' on the same axes."""
    if "paths" not in result.extras:
        return {}
    outcomes, frame = described(study.settings), result.to_frame()
    paths = result.extras["paths"]
    # The steps of a switching design are effects of the switch as it was, and not of each unit of a dose.
    paths = paths.assign(is_per_dose=paths.outcome.map(frame.set_index("outcome").estimator) != "switching")
    paths = in_natural_units(paths, frame, outcomes)
    labels = {name: outcome.plain_label for name, outcome in outcomes.items()}
    names = NAMES | {
        "event_study": "TWFE",
        "calibrated": "Difference in differences",
        "triple_difference": "Triple differences",
    }

    # Panels share one legend, so where the headlines differ, each draws only what all have.
    is_mixed = frame.estimator[frame.outcome.isin(paths.outcome)].nunique() > 1
    if is_mixed:
        everywhere = paths.groupby("estimator").outcome.transform("nunique") == paths.outcome.nunique()
        paths, names = paths[everywhere].assign(reference=np.nan), names | {"headline": "Headline"}

    def draw(outcome: str, ax: "Axes") -> None:
        headline, drawn = rows_of(frame, outcome).estimator.iloc[0], {}
        for estimator, rows in rows_of(paths, outcome).groupby("estimator", sort=False):
            axis = f"{rows.step.iloc[0]} since {'the first switch' if headline == 'switching' else 'adoption'}"
            reference = None if pd.isna(rows.reference.iloc[0]) else int(rows.reference.iloc[0])
            display = Display("", Layout.PATH, Figure.PATH, axis=axis, reference=reference)
            label = names.get(str(estimator)) or f"Headline: {(names | NAMES)[headline]}"
            drawn[label] = replace(result, display=display, _frame=rows, labels=labels)
        overlay.draw(ax, drawn, outcome)
        ax.set_ylabel(outcomes[outcome].effect_unit if len(outcomes[outcome].effect_unit) in range(1, 20) else "effect")

    return figure_files(PATHS, [partial(draw, name) for name in paths.outcome.unique()], result.synthetic)
