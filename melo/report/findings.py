"""The findings in plain sentences, generated from the results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from analyses.core.level import USUAL_LEVEL as LEVEL
from analyses.core.level import level_text
from analyses.core.notes import counted, joined
from analyses.headline.verdicts import CHANGED, NOT_IDENTIFIED
from analyses.render.table import decimals, number, p_value
from melo.outcomes import Outcome
from melo.report.results import Results

SIGNIFICANCE = round(1 - LEVEL, 9)


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Finding:
    sentence: str
    comment: str
    checks: list[Check]
    changed: bool = False


def findings(results: Results, outcomes: Mapping[str, Outcome], words: Mapping[str, str]) -> list[Finding]:
    return [_finding(results, row, outcomes[row.outcome], words) for row in results.frame("findings").itertuples()]


def methods(results: Results, outcomes: Mapping[str, Outcome]) -> str:
    """Which method gave which verdicts."""
    rows = results.frame("findings")
    if rows.empty or (rows := rows[rows.verdict != NOT_IDENTIFIED]).empty:
        return ""
    groups = rows.groupby("method", sort=False).outcome
    if len(groups) == 1:
        said = f"The method is {rows.method.iloc[0]}."
    else:
        said = " ".join(
            f"For {joined(_mid_sentence(outcomes[name].plain_label) for name in names)}, the method is {method}."
            for method, names in groups
        )
    adjusted = f" Verdicts allow for testing {len(rows)} outcomes at once." if len(rows) > 1 else ""
    if "false_horizon" in rows and len(short := rows[rows.false_horizon < rows.horizon]):
        adjusted += (
            f" The history has room only for placebos of {short.false_horizon.min():.0f} periods, against the real "
            f"{short.horizon.max():.0f}, so the intervals miss any longer shock that a cohort shares."
        )
    return f"{said} The choice follows from the design, and is made before any result is seen.{adjusted}"


def caveat(results: Results, words: Mapping[str, str], random_timing: bool) -> str:
    """What a reader must know before any finding."""
    facts, unit, period = results.frame("identification").set_index("term").estimate, words["unit"], words["period"]
    if facts.empty:
        return ""
    if "design" in words:
        return f"{words['design']} The findings assume that their outcomes would otherwise have moved in parallel."
    if not facts["clean_horizon"]:
        return (
            f"No {period} of the sample compares new adopters with untreated {unit}s, so adoption dates identify "
            "no effect."
        )
    assumed = (
        "The timing is taken to be as good as random."
        if random_timing
        else f"The findings assume that, without treatment, treated and untreated {unit}s would have moved in parallel."
    )
    if facts["clean_horizon"] + facts["periods_before"] == facts["periods"]:
        controls = counted(facts["never_treated"], f"never-treated {unit}")
        return (
            f"Adopters are compared with {controls}, for up to {counted(facts['clean_horizon'], period)} after "
            f"adoption. {assumed}"
        )
    return (
        f"{f'Too few {unit}s stay' if facts['never_treated'] else f'No {unit} stays'} untreated, so adopters have "
        f"controls for only {counted(facts['clean_horizon'], period)}. The findings describe that short time after "
        f"adoption, and say nothing of later effects. {assumed}"
    )


def _finding(results: Results, row: Any, outcome: Outcome, words: Mapping[str, str]) -> Finding:
    label, note = outcome.plain_label[:1].upper() + outcome.plain_label[1:], getattr(row, "note", None)
    label = outcome.plain_label if "_" in label else label  # a column's own name keeps its case
    if row.verdict == NOT_IDENTIFIED:
        return Finding(
            f"{label}: the effect is not identified.",
            note if isinstance(note, str) else "It has no valid standard error.",
            [],
        )
    places = decimals(abs(outcome.natural(row.std_error)))
    estimate, low, high = (number(outcome.natural(value), places) for value in (row.estimate, row.ci_low, row.ci_high))
    unit, interval = f" {outcome.effect_unit}".rstrip(), f"{level_text()} interval {low} to {high}"
    checks = _checks(results, row)
    comments = _later(results, row, outcome, words)
    if row.verdict == CHANGED:
        sentence = f"{label} {'rose' if row.estimate > 0 else 'fell'} by {estimate.lstrip('-')}{unit} ({interval})."
    else:
        sentence = f"{label} showed no detectable change: the estimate is {estimate}{unit} ({interval})."
        if row.p_value < SIGNIFICANCE:
            comments.append("The interval excludes zero, but not by enough once all the outcomes are allowed for.")
    if failed := [check.name for check in checks if not check.passed]:
        comments.append(f"Read it with caution, because it fails {joined(failed)}.")
    if isinstance(note, str) and _losses_differ(results):
        comments.append(note)
    return Finding(sentence, " ".join(comments), checks, row.verdict == CHANGED)


def _mid_sentence(label: str) -> str:
    return label if label[:2].isupper() else label[:1].lower() + label[1:]


def _later(results: Results, row: Any, outcome: Outcome, words: Mapping[str, str]) -> list[str]:
    """What can be said of the time after controls run out."""
    if not getattr(row, "periods_without_controls", 0) > 0:
        return []
    period, unit, places = (
        words["period"],
        f" {outcome.effect_unit}".rstrip(),
        decimals(abs(outcome.natural(row.std_error))),
    )
    said = [f"This covers only the first {counted(row.horizon, period)}, after which controls run out."]
    if str(getattr(row, "still_moving", "")) == "True":
        size, rising = number(abs(outcome.natural(row.later_change)), places), row.later_change > 0
        said.append(
            f"The outcome was still {'rising' if rising else 'falling'}: over the next "
            f"{counted(row.later_periods, period)} it was on average {size}{unit} {'higher' if rising else 'lower'} "
            f"among the same {words['unit']}s, so this should not be read as the lasting effect."
        )
    if lasting := results.row("long_run", row.outcome):
        estimate, low, high = (
            number(outcome.natural(value), places) for value in (lasting.estimate, lasting.ci_low, lasting.ci_high)
        )
        said.append(
            f"Over {counted(lasting.horizon, period)}, the treated venue's gap to the others changed by "
            f"{estimate}{unit} ({low} to {high}), which is that venue's effect only if the gap would have stayed put."
        )
    return said


def _losses_differ(results: Results) -> bool:
    """A loss that outcomes share is stated once, beneath the findings."""
    return bool(results.frame("findings").note.nunique() > 1)


def _checks(results: Results, row: Any) -> list[Check]:
    """Those that this run could make, each at 5%. The venue contrast can only confirm a change."""

    def result(name: str, term: str = "att") -> Any:
        found = results.row(name, row.outcome, term) or results.row(f"{name}_monthly", row.outcome, term)
        return (
            None
            if found is None or pd.isna(found.p_value) or str(getattr(found, "reliable", True)) == "False"
            else found
        )

    def detail(p: float) -> str:
        return f"p {'' if p < 0.001 else '= '}{p_value(p)}"

    tests = {"the pre-trend test": result("event_study", "pre_trend_F"), "the placebo": result("placebo")}
    checks = [
        Check(name, found.p_value >= SIGNIFICANCE, detail(found.p_value)) for name, found in tests.items() if found
    ]
    if row.verdict == CHANGED and (venue := result("venue_contrast")):
        agrees = venue.estimate * row.estimate > 0
        checks.append(
            Check(
                "the venue contrast",
                agrees and venue.p_value < SIGNIFICANCE,
                detail(venue.p_value) if agrees else "opposite sign",
            )
        )
    return checks
