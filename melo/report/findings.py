"""The findings in plain sentences, generated from the results."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from analyses.render.table import decimals, number, p_value
from melo.outcomes import OUTCOMES
from melo.report.results import Results

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Check:
    """`passed` is None where the check could not be made."""

    name: str
    passed: bool | None
    detail: str


@dataclass(frozen=True)
class Finding:
    sentence: str
    verdict: str
    checks: list[Check]


def findings(results: Results) -> list[Finding]:
    return [_finding(results, row, suffix) for row, suffix in results.headline()]


def caveat(results: Results) -> str:
    """What a reader must know before any finding."""
    facts = results.frame("identification").set_index("term").estimate
    if facts.empty:
        return ""
    if not facts["clean_horizon"]:
        return "No day of the sample compares new adopters with untreated tickers, so daily effects are not identified."
    if facts["clean_horizon"] + facts["periods_before"] == facts["periods"]:
        return f"Adopters are compared with each other and with never-treated tickers: {facts['never_treated']:,.0f}."
    return (
        f"{'Too few tickers are' if facts['never_treated'] else 'No ticker is'} never treated, so adopters have "
        f"untreated controls on only {facts['clean_horizon']:,.0f} trading days. These findings describe the first "
        "days after adoption; anything longer assumes a constant effect."
    )


def _finding(results: Results, row: Any, suffix: str) -> Finding:
    label, unit = OUTCOMES[row.outcome]
    label = label.removesuffix(" (log)")
    if pd.isna(row.p_value):
        return Finding(f"{label}: the data support no estimate with an interval.", "", [])
    places = decimals(unit.convert(row.std_error))

    def shown(effect: float) -> str:
        return number(unit.convert(effect), places)

    interval = f"95% interval {shown(row.ci_low)} to {shown(row.ci_high)}"
    found = row.p_value < SIGNIFICANCE
    checks = [
        _check("multiple testing", row.p_bonferroni, True, "Bonferroni p"),
        _check("pre-trends", _p(results.row(f"event_study{suffix}", row.outcome, "pre_trend_F")), False),
        _check("the placebo", _p(results.row(f"placebo{suffix}", row.outcome)), False),
        _venue_check(results.row(f"venue_contrast{suffix}", row.outcome), row),
    ]
    if found:
        change = f"{'rose' if row.estimate > 0 else 'fell'} by {shown(row.estimate).lstrip('-')} {unit.name}"
        return Finding(f"{label} {change} ({interval}).", _verdict(checks), checks)
    power = results.row(f"power{suffix}", row.outcome)
    verdict = [f"A change smaller than {shown(power.mde)} could well be missed."] if power else []
    if failed := [check.name for check in checks[1:3] if check.passed is False]:
        verdict.append(f"It fails {_joined(failed)}.")
    sentence = f"{label} showed no detectable change: {shown(row.estimate)} {unit.name} ({interval})."
    return Finding(sentence, " ".join(verdict), checks[1:3])


def _p(row: Any) -> float:
    """NaN if there is no test, or one that its step marked as unreliable."""
    return float("nan") if row is None or str(getattr(row, "reliable", True)) == "False" else row.p_value


def _check(name: str, p: float, should_reject: bool, label: str = "p") -> Check:
    if pd.isna(p):
        return Check(name, None, "no valid test in this run")
    return Check(name, bool(p < SIGNIFICANCE) == should_reject, f"{label} {'' if p < 0.001 else '= '}{p_value(p)}")


def _venue_check(difference: Any, overall: Any) -> Check:
    check = _check("the venue contrast", _p(difference), True)
    if check.passed and difference.estimate * overall.estimate < 0:
        return Check(check.name, False, "opposite sign")
    return check


def _verdict(checks: list[Check]) -> str:
    forms = {True: "It survives {}.", False: "It does not survive {}.", None: "It was not checked against {}."}
    groups = {form: [check.name for check in checks if check.passed is state] for state, form in forms.items()}
    return " ".join(
        form.format(_joined(names, "and" if "survives" in form else "or")) for form, names in groups.items() if names
    )


def _joined(names: list[str], word: str = "and") -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"
