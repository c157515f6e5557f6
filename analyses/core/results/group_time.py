"""How a result made of group-time effects is shown and described."""

from itertools import compress

from analyses.core.design.dates import periods_text
from analyses.core.inference.aggregation import DETAIL, OVERALL
from analyses.core.level import level_text
from analyses.core.notes import Kind, Note, counted
from analyses.core.results.data import Display, Figure, Layout
from analyses.core.sample import Sample
from analyses.core.solve.group_time import Comparison, Omitted, Reason
from analyses.errors import listed
from analyses.panel import Panel

_METHODS = {"dr": "doubly robust", "reg": "by outcome regression", "ipw": "by inverse propensity weights"}
REASONS = {
    Reason.NO_TREATED: "no treated unit has values in both periods",
    Reason.NO_CONTROLS: "no control has values in both periods",
    Reason.NO_OVERLAP: "the covariates all but separate treated units from controls, so there is no overlap",
    Reason.TOO_THIN: "too few units, or units too alike, are left to fit the covariates",
    Reason.NO_VALUES: "they have no value in the base period, or in any period after adoption",
    Reason.OUTSIDE_WINDOW: "they have no period after adoption within the window",
}


def record_omitted(sample: Sample, omitted: Omitted, reasons: dict[Reason, str]) -> None:
    panel, ledger = sample.panel, sample.ledger
    for start, reason, periods in omitted.cells:
        cohort, names = panel.period_name(start), listed(map(panel.period_name, periods), 4)
        ledger.count(f"Cells of cohort {cohort} left out because {reasons[reason]} ({names})", len(periods))
    for units, reason in omitted.units:
        ledger.lose(panel, units, reasons[reason])
    _name_unadjustable(sample, omitted, reasons)
    terms = list(compress(sample.covariate_terms, omitted.redundant))
    sample.name_redundant(terms, ", in the comparisons where they are redundant among the controls,")


def _name_unadjustable(sample: Sample, omitted: Omitted, reasons: dict[Reason, str]) -> None:
    """Cells after adoption that the covariates cost change what the effect averages, though no unit may be lost."""
    parts = []
    for reason in (Reason.TOO_THIN, Reason.NO_OVERLAP):
        cells = [(start, at) for start, why, periods in omitted.cells if why == reason for at in periods if at >= start]
        if cells:
            names = (f"att({sample.panel.period(start)}, {sample.panel.period(at)})" for start, at in cells)
            parts.append(f"{counted(len(cells), 'cell')} after adoption, {listed(names, 3)}, because {reasons[reason]}")
    if parts:
        sample.ledger.add(Note(Kind.LOSS, f"The effect leaves out {'; and '.join(parts)}. Try fewer covariates."))


def group_time_display(title: str, panel: Panel, comparison: Comparison, anticipation: int) -> Display:
    axis, reference = f"{panel.period_noun}s since adoption", -1 - anticipation
    shown = reference if comparison.base == "universal" else None
    return Display(title, Layout.PATH, Figure.PATH, names=OVERALL, hidden=DETAIL, axis=axis, reference=shown)


def group_time_notes(
    panel: Panel, comparison: Comparison, anticipation: int, *, adjusted: bool, bands: bool
) -> list[str]:
    window = comparison.window
    return [
        f"The adjustment for covariates is {_METHODS[comparison.method]}." if adjusted else "",
        f"Anticipation is allowed for {periods_text(panel, anticipation)}." if anticipation else "",
        f"Only event times {window[0]} to {window[1]} are estimated." if window else "",
        "The CSV has every cohort, period and cell" + (f", with uniform {level_text()} bands." if bands else "."),
    ]
