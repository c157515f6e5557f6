"""Headline numbers as LaTeX macros, such as \\meloHiddenShareEstimate."""

from analyses.render.table import BLANK, count, estimate_cells, p_value
from melo.report.results import Results

_FACTS = {"MixedDays": "mixed_periods", "CleanHorizon": "clean_horizon", "NeverTreated": "never_treated"}


def macros(results: Results, synthetic: bool) -> str:
    numbers = {}
    for name, term in _FACTS.items():
        if row := results.row("identification", "all", term):
            numbers[name] = count(row.estimate)
    for row, _ in results.headline():
        cells = [cell.strip("()") for cell in estimate_cells(row)] + [p_value(row.p_bonferroni), count(row.n_obs)]
        parts = ("Estimate", "Error", "Low", "High", "P", "PBonferroni", "Rows")
        numbers |= {row.outcome.title().replace("_", "") + part: cell for part, cell in zip(parts, cells, strict=True)}
    source = "synthetic data" if synthetic else "SEC data"
    lines = [f"% TWFE estimates from {source}, in each outcome's own units.", rf"\newcommand{{\meloData}}{{{source}}}"]
    for name, text in numbers.items():
        value = r"\mbox{--}" if text == BLANK else rf"\ensuremath{{{text.replace(',', '{,}').replace('<', '{<}')}}}"
        lines.append(rf"\newcommand{{\melo{name}}}{{{value}}}")
    return "\n".join([*lines, ""])
