"""How a result made of group-time effects is shown and described."""

from analyses.core.design.dates import periods_text
from analyses.core.inference.aggregation import DETAIL, OVERALL
from analyses.core.results.data import Display, Figure, Layout
from analyses.core.solve.group_time import Comparison
from analyses.panel import Panel

_METHODS = {"dr": "doubly robust", "reg": "by outcome regression", "ipw": "by inverse propensity weights"}


def group_time_display(title: str, panel: Panel, comparison: Comparison, anticipation: int) -> Display:
    axis, reference = f"{panel.period_noun}s since adoption", -1 - anticipation
    shown = reference if comparison.base == "universal" else None
    return Display(title, Layout.PATH, Figure.PATH, names=OVERALL, hidden=DETAIL, axis=axis, reference=shown)


def group_time_notes(
    panel: Panel, comparison: Comparison, anticipation: int, *, adjusted: bool, bands: bool
) -> list[str]:
    window = comparison.window
    return [
        f"The adjustment for covariates is {_METHODS[comparison.method]}." * adjusted,
        f"Anticipation is allowed for {periods_text(panel, anticipation)}." * bool(anticipation),
        f"Only event times {window[0]} to {window[1]} are estimated." if window else "",
        "The CSV has every cohort, period and cell" + (", with uniform 95% bands." if bands else "."),
    ]
