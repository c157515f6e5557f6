"""The answer: one sentence for each outcome, with its unit, its horizon, whom it covers and every caution."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from analyses.core.design.design import Treatment
from analyses.core.level import level_text
from analyses.core.notes import counted, joined
from analyses.headline import verdicts
from analyses.headline.checks import FEW_CLUSTERS, ONE_UNIT, PLACEBO, PRE_TREND
from analyses.headline.verdicts import CHANGED, DISAGREEMENT, NOT_IDENTIFIED, SHORT_HORIZON, STILL_MOVING
from analyses.render.cells import number, p_value, records
from melo.outcomes import Outcome, in_natural_units
from melo.report.results import Results


@dataclass(frozen=True)
class Facts:
    """What the report is written from. `design` holds the Design's sentences, and `words` the panel's nouns."""

    results: Results
    outcomes: Mapping[str, Outcome]
    words: Mapping[str, str]
    design: Mapping[str, Any]
    synthetic: bool = False

    @property
    def findings(self) -> pd.DataFrame:
        return self.results.frame("findings")

    def natural(self, name: str) -> pd.DataFrame:
        """One of the results, in the units of the findings."""
        frame = self.results.frame(name)
        return in_natural_units(frame, self.findings, self.outcomes) if len(frame) else frame

    def label(self, outcome: str) -> str:
        """For the start of a sentence or a row. A column's name keeps its case."""
        label = self.outcomes[outcome].plain_label
        return label if label == outcome or "_" in label else label[:1].upper() + label[1:]

    def in_sentence(self, outcome: str) -> str:
        label = self.outcomes[outcome].plain_label
        return label if label == outcome or label[:2].isupper() else label[:1].lower() + label[1:]

    def unit(self, outcome: str) -> str:
        return f" {self.outcomes[outcome].effect_unit}".rstrip()


@dataclass(frozen=True)
class Finding:
    sentence: str
    comment: str = ""
    changed: bool = False


def answer(facts: Facts) -> list[Finding]:
    return [_finding(facts, row) for row in records(facts.natural("findings"))]


def p_text(p: float) -> str:
    return f"p {p_value(p).replace('<', '< ')}" if p < 0.001 else f"p = {p_value(p)}"


def move(value: float, places: int, unit: str = "") -> str:
    """A change in words, with no minus sign.

    >>> move(-1.84, 1, " percent")
    'a fall of 1.8 percent'
    """
    return f"a {'fall' if value < 0 else 'rise'} of {number(abs(value), places)}{unit}"


def _finding(facts: Facts, row: Any) -> Finding:
    label, unit = facts.label(row.outcome), facts.unit(row.outcome)
    if pd.isna(row.estimate):
        return Finding(f"{label}: the effect is not identified.", str(row.note))
    scope, places = _scope(facts, row), row.places
    if row.verdict == NOT_IDENTIFIED:
        why = "there are too few clusters for any test to reject" if row.cannot_reject else "it has no standard error"
        claim = f"{label} has no verdict: the estimate is {move(row.estimate, places, unit)}{scope}, and {why}"
    elif row.verdict == CHANGED:
        near, far = (number(end, places) for end in sorted(map(abs, (row.ci_low, row.ci_high))))
        size, verb = number(abs(row.estimate), places), "rose" if row.estimate > 0 else "fell"
        claim = f"{label} {verb} by {size}{unit} ({level_text()} interval {near} to {far}){scope}"
    elif row.ci_low * row.ci_high > 0:
        near, far = (number(end, places) for end in sorted(map(abs, (row.ci_low, row.ci_high))))
        claim = (
            f"{label} showed no detectable change{scope}: the estimate is {move(row.estimate, places, unit)} "
            f"({near} to {far}), which could be chance among {len(facts.findings)} outcomes, and larger ones are "
            "ruled out"
        )
    else:
        fall, rise = (number(abs(end), places) for end in (row.ci_low, row.ci_high))
        claim = (
            f"{label} showed no detectable change{scope}: the {level_text()} interval rules out a fall of more than "
            f"{fall} or a rise of more than {rise}{unit}"
        )
    cautions = _cautions(facts, row)
    return Finding(
        f"{claim}; but {joined(cautions)}." if cautions else f"{claim}.", _later(facts, row), row.verdict == CHANGED
    )


def _codes(row: Any) -> list[str]:
    return row.cautions.split(";") if isinstance(row.cautions, str) else []


def _scope(facts: Facts, row: Any) -> str:
    """For which dose, in whom, and over how long."""
    noun, period, dose = facts.words["unit"], row.period_name, facts.design.get("dose")
    count, horizon, change = (getattr(row, name, float("nan")) for name in ("n_treated", "horizon", "dose_change"))
    switches = row.estimator == "switching"
    text = ""
    if pd.notna(change):
        text = f" for each rise of {change:.3g} in {dose}"
        if facts.design["kind"] == Treatment.DOSE_ON_ONE_DATE:
            text = f" for a dose that is {change:.3g} higher"
    elif row.method.startswith("TWFE on") and not dose:
        text = f" in a fully treated {period}"
    if pd.notna(count):
        whom = "treated observation" if noun == "row" else noun if switches else f"treated {noun}"
        covered = counted(count, whom) + (" that switched" if switches else "")
        text += f"{',' if text else ''} {'among' if count > 1 else 'in'} {covered}"
    if pd.isna(horizon):
        return f"{text}, over the whole sample"
    span = f"the first {period}" if horizon == 1 else f"up to {counted(horizon, period)}"
    text += f", over {span} {'from the switch' if switches else 'of treatment'}"
    return f"{text}, after which controls run out" if SHORT_HORIZON in _codes(row) else text


def _cautions(facts: Facts, row: Any) -> list[str]:
    checks = facts.results.frame("checks")
    failed = checks[(checks.outcome == row.outcome) & (checks.passed.astype(str) == "False")] if len(checks) else checks
    clauses = []
    for code in (code for code in verdicts.CAUTIONS if code in _codes(row)):
        if code in (PRE_TREND, PLACEBO):
            p = p_text(failed.p_value[failed.kind == code].iloc[0])
            clauses.append(
                f"there is a pre-trend ({p})" if code == PRE_TREND else f"a placebo also shows an effect ({p})"
            )
        elif code == ONE_UNIT:
            label = failed.label[failed.kind == code].iloc[0]
            clauses.append(f"the verdict changes {label[:1].lower()}{label[1:]}")
        elif code == DISAGREEMENT:
            rivals = facts.results.frame("findings_estimators")
            names = rivals.label[(rivals.outcome == row.outcome) & rivals.disagrees]
            clauses.append(f"{joined(map(estimator_name, names))} {'disagrees' if len(names) == 1 else 'disagree'}")
        elif code == FEW_CLUSTERS and not row.cannot_reject:
            clauses.append("one arm has too few clusters for the test to be fully trusted")
        elif code == STILL_MOVING:
            clauses.append(f"it was still {'rising' if row.later_change > 0 else 'falling'} when they did")
    if STILL_MOVING in _codes(row) and len(clauses) > 1:
        clauses[-1] = clauses[-1].replace("they did", "controls ran out")
    return clauses


def estimator_name(label: str) -> str:
    """As it stands within a sentence."""
    if label in ("Imputation", "Synthetic DiD", "Synthetic control"):
        return label[:1].lower() + label[1:]
    return {"Event study": "the TWFE event study", "Factor model": "the factor model"}.get(label, label)


def _later(facts: Facts, row: Any) -> str:
    if STILL_MOVING not in _codes(row):
        return ""
    change = facts.outcomes[row.outcome].natural(row.later_change)
    return (
        f"Over the next {counted(row.later_periods, row.period_name)} it averaged {number(abs(change), row.places)}"
        f"{facts.unit(row.outcome)} {'higher' if change > 0 else 'lower'} among them, so this is not to be read as the "
        "lasting effect."
    )
