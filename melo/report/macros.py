"""Headline numbers as LaTeX macros, such as \\meloHiddenShareEstimate."""

import re

from analyses.render.table import BLANK, count, estimate_cells, p_value
from melo.report.results import Results

_DIGITS = ("Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine")
_FACTS = {"MixedDays": "mixed_periods", "CleanHorizon": "clean_horizon", "NeverTreated": "never_treated"}


def macros(results: Results, source: str) -> str:
    numbers = {}
    for name, term in _FACTS.items():
        if row := results.row("identification", "all", term):
            numbers[name] = count(row.estimate)
    for row, _ in results.headline():
        cells = [cell.strip("()") for cell in estimate_cells(row)] + [p_value(row.p_bonferroni), count(row.n_obs)]
        parts = ("Estimate", "Error", "Low", "High", "P", "PBonferroni", "Rows")
        name = _letters(row.outcome)
        while name + parts[0] in numbers:
            name += "X"
        numbers |= {name + part: cell for part, cell in zip(parts, cells, strict=True)}
    lines = [f"% TWFE estimates from {source}, in each outcome's own units.", rf"\newcommand{{\meloData}}{{{source}}}"]
    for name, text in numbers.items():
        value = r"\mbox{--}" if text == BLANK else rf"\ensuremath{{{text.replace(',', '{,}').replace('<', '{<}')}}}"
        lines.append(rf"\newcommand{{\melo{name}}}{{{value}}}")
    return "\n".join([*lines, ""])


def _letters(outcome: str) -> str:
    """A LaTeX command's name holds only letters.

    >>> _letters("crude_rate_20")
    'CrudeRateTwoZero'
    """
    return re.sub("[^A-Za-z]", "", re.sub("[0-9]", lambda digit: _DIGITS[int(digit[0])], outcome.title())) or "Outcome"
