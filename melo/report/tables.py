"""The tables of the main report. Their effects are in the units of the findings."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from analyses.core.level import level_text, significance
from analyses.core.notes import counted
from analyses.headline.checks import BOUNDS, COHORT, FEW_CLUSTERS, ONE_UNIT, PLACEBO, POWER, PRE_TREND, SAMPLE
from analyses.headline.rivals import ONLY_DRAWN
from analyses.render.cells import BLANK, number, p_value, records
from analyses.render.table import Table
from melo.report.findings import Facts
from melo.report.prose import MOST_IN_DETAIL, estimated, rival_estimates

_PASSED = {"True": "yes", "False": "no"}
_PREFIXES = {PRE_TREND: "Pre-trend: ", PLACEBO: "Placebo: "}
_ORDER = (PRE_TREND, POWER, PLACEBO, BOUNDS, SAMPLE, COHORT, ONE_UNIT, FEW_CLUSTERS)


def _limits() -> list[str]:
    return [f"{level_text()} low", f"{level_text()} high"]


def _cells(row: Any, places: int) -> list[str]:
    return [*(number(value, places) for value in (row.estimate, row.ci_low, row.ci_high)), p_value(row.p_value)]


def _titled(title: str, facts: Facts, outcomes: Iterable[str]) -> str:
    units = {facts.outcomes[name].effect_unit for name in outcomes}
    if len(units) > 1:
        return f"{title}, in the units of the findings"
    return f"{title}, in {unit}" if (unit := units.pop()) else title


def _heading(facts: Facts, outcome: str, headlines: pd.DataFrame) -> list[list[str]]:
    unit = facts.outcomes[outcome].effect_unit
    return [[facts.label(outcome) + (f", in {unit}" if unit else "")]] if len(headlines) > 1 else []


def long_run(facts: Facts) -> Table | None:
    """The early effect beside the change in the gap between venues."""
    lasting, headlines = facts.natural("long_run").query("term == 'att'").dropna(subset="estimate"), estimated(facts)
    early = {row.outcome: row for row in records(headlines)}
    rows = [
        [
            facts.label(row.outcome),
            *_cells(early[row.outcome], early[row.outcome].places)[:3],
            *_cells(row, row.places)[:3],
        ]
        for row in records(lasting)
        if row.outcome in early
    ]
    if not rows:
        return None
    first = early[lasting.outcome.iloc[0]]
    spans = [counted(horizon, first.period_name) for horizon in (first.horizon, lasting.horizon.min())]
    header = ["Outcome", f"Finding,\n{spans[0]}", *_limits(), f"Venue gap,\n{spans[1]}", *_limits()]
    return Table(
        "findings_long_run", _titled("The early effect beside the long run", facts, lasting.outcome), header, rows
    )


def estimators(facts: Facts) -> Table | None:
    rivals, headlines = rival_estimates(facts), estimated(facts)
    if rivals.empty:
        return None
    notes, rows, paths = [], [], facts.results.frame("findings_paths")
    if len(paths) and paths.estimator.isin(ONLY_DRAWN).any():
        notes.append("Stacked DiD and LP-DiD choose their own windows, so they are only drawn.")
    if len(headlines) <= MOST_IN_DETAIL:
        header = ["Estimator", "Estimate", *_limits(), "p"]
        for headline in records(headlines):
            rows += [*_heading(facts, headline.outcome, headlines), ["Headline", *_cells(headline, headline.places)]]
            rows += [
                [row.label, *_cells(row, headline.places)]
                for row in records(rivals[rivals.outcome == headline.outcome])
            ]
    else:
        labels = list(rivals.label.unique())
        header = ["Outcome", "Headline", *labels, "Reject"]
        for headline in records(headlines[headlines.outcome.isin(rivals.outcome)]):
            part = rivals[rivals.outcome == headline.outcome]
            starred = {
                row.label: number(row.estimate, headline.places) + ("*" if row.rejects else "") for row in records(part)
            }
            first = number(headline.estimate, headline.places) + ("*" if headline.p_value <= significance() else "")
            rows.append(
                [
                    facts.label(headline.outcome),
                    first,
                    *(starred.get(name, BLANK) for name in labels),
                    f"{part.rejects.sum()} of {len(part)}",
                ]
            )
        notes.append(f"A star marks p of {significance():.3g} or less, with no allowance for the number of outcomes.")
    return Table("findings_estimators", _titled("The other estimators", facts, rivals.outcome), header, rows, notes)


def checks(facts: Facts) -> Table | None:
    frame, headlines = facts.natural("checks"), estimated(facts)
    if frame.empty:
        return None
    frame = frame.assign(passed=frame.passed.astype(str).map(_PASSED).fillna(BLANK))
    limit = f"{significance() / len(headlines):.2g}"
    note = "Another sample passes if its estimate lies within the headline's interval."
    if (frame.kind.isin((PRE_TREND, PLACEBO)) & (frame.passed != BLANK)).any():
        note = f"The pre-trend test and the placebo fail if p is {limit} or less. {note}"
    if len(headlines) > MOST_IN_DETAIL:
        header = [
            "Outcome",
            "Pre-trend, p",
            "Placebo, p",
            "Samples\npassed",
            "Without each\ncohort, passed",
            "Same verdict without\nany one cluster",
            "Enough\nclusters",
        ]
        rows = [[facts.label(name), *_summary(frame[frame.outcome == name])] for name in headlines.outcome]
        return Table("checks", "Checks of the headline", header, rows, [note])
    rows = []
    for headline in records(headlines):
        part = frame[(frame.outcome == headline.outcome) & (frame.estimate.notna() | (frame.passed != BLANK))]
        rows += _heading(facts, headline.outcome, headlines)
        # With few treated clusters, one placebo serves as the pre-trend test too.
        is_one = part[part.kind.isin((PRE_TREND, PLACEBO))].duplicated(["label", "estimate", "p_value"]).any()
        for kind in (kind for kind in _ORDER if not (is_one and kind == PLACEBO)):
            rows += _details(kind, part[part.kind == kind], headline, is_one)
    header = ["Check", "Estimate", *_limits(), "p", "Passed"]
    return Table("checks", _titled("Checks of the headline", facts, headlines.outcome), header, rows, [note])


def _details(kind: str, part: pd.DataFrame, headline: Any, is_one: bool) -> list[list[str]]:
    places = headline.places
    prefixes = {PRE_TREND: "Pre-trend and placebo: "} if is_one else _PREFIXES
    if kind == COHORT and len(part := part.dropna(subset="estimate")) > 2:
        ends = part.sort_values("estimate").iloc[[0, -1]]
        return [
            [f"{row.label}, the {word} of {len(part)}", *_cells(row, places), row.passed]
            for word, row in zip(("lowest", "highest"), records(ends), strict=True)
        ]
    rows = []
    for row in records(part):
        label, cells = row.label, _cells(row, places)
        if kind in prefixes:
            label = prefixes[kind] + label[:1].lower() + label[1:]
        if pd.notna(getattr(row, "rank", None)):  # a joint test has a statistic, and no effect
            leads = "lead" if row.rank == 1 else counted(row.rank, "lead")
            label, cells = f"Pre-trend: the nearest {leads}", ["", "", "", cells[3]]
        elif kind == POWER:
            label = "Bias that this test misses half the time"
        elif kind == FEW_CLUSTERS:
            same = (row.ci_low, row.ci_high) == (headline.ci_low, headline.ci_high)
            label, cells = (
                ("Enough clusters", [""] * 4) if same else ("Enough clusters; with the usual standard error", cells)
            )
        rows.append([label, *cells, row.passed])
    return rows


def _summary(part: pd.DataFrame) -> list[str]:
    def of(kind: str) -> pd.DataFrame:
        return part[(part.kind == kind) & (part.passed != BLANK)]

    tests = [p_value(rows.p_value.iloc[0]) if len(rows := of(kind)) else BLANK for kind in (PRE_TREND, PLACEBO)]
    counts = [
        f"{(rows.passed == 'yes').sum()} of {len(rows)}" if len(rows := of(kind)) else BLANK
        for kind in (SAMPLE, COHORT)
    ]
    whole = [rows.passed.min() if len(rows := of(kind)) else BLANK for kind in (ONE_UNIT, FEW_CLUSTERS)]
    return [*tests, *counts, *whole]


def groups(facts: Facts) -> Table | None:
    frame, headlines = facts.natural("findings_groups"), estimated(facts)
    if frame.empty:
        return None
    is_group, rows = frame.kind == "group", []
    headlines = headlines[headlines.outcome.isin(frame.outcome)]
    equal = frame[~is_group].set_index("outcome").p_value
    if len(headlines) <= MOST_IN_DETAIL:
        header = ["Group", "Estimate", *_limits(), "p"]
        for headline in records(headlines):
            rows += _heading(facts, headline.outcome, headlines)
            rows += [
                [row.label, *_cells(row, headline.places)]
                for row in records(frame[is_group & (frame.outcome == headline.outcome)])
            ]
            rows.append(["The groups are equal", "", "", "", p_value(equal[headline.outcome])])
    else:
        labels = list(frame.label[is_group].unique())
        header = ["Outcome", *labels, "Equal, p"]
        for headline in records(headlines):
            effects = frame[is_group & (frame.outcome == headline.outcome)].set_index("label").estimate.reindex(labels)
            rows.append(
                [
                    facts.label(headline.outcome),
                    *(number(value, headline.places) for value in effects),
                    p_value(equal[headline.outcome]),
                ]
            )
    return Table("findings_groups", _titled("The headline by group", facts, frame.outcome), header, rows)
