"""The paragraphs of the main report, each made from the results that it describes."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from analyses.core.design.design import Treatment
from analyses.core.level import significance
from analyses.core.notes import counted, joined
from analyses.headline.checks import BOUNDS, COHORT, PLACEBO, POWER, PRE_TREND, SAMPLE
from analyses.headline.rivals import FACTOR_MODEL
from analyses.headline.verdicts import UNCHANGED
from analyses.render.cells import records
from melo.report.findings import Facts, estimator_name, move, p_text

MOST_IN_DETAIL = 2  # outcomes: with more, tables have a row for each, and the details are left to the CSV files


def estimated(facts: Facts) -> pd.DataFrame:
    return facts.natural("findings").dropna(subset="estimate")


def rival_estimates(facts: Facts) -> pd.DataFrame:
    rows = facts.natural("findings_estimators")
    return rows.dropna(subset="estimate") if len(rows) else rows


def short_horizon(facts: Facts) -> str:
    rows = estimated(facts)
    if "periods_without_controls" not in rows or not (short := records(rows[rows.periods_without_controls > 0])):
        return ""
    later = counted(short[0].periods_without_controls, short[0].period_name)
    return (
        f"The sample goes on for {later} after controls run out. No comparison of {facts.words['unit']}s identifies "
        "the effect in that time, and it may be much larger or smaller than the early one."
    )


def dose(facts: Facts) -> str:
    rows = estimated(facts)
    if "dose_change" not in rows or rows.dose_change.isna().all():
        return ""
    if facts.design["kind"] == Treatment.DOSE_ON_ONE_DATE or facts.words["unit"] == "row":
        usual = "the interquartile range of the doses, or the median dose where most are equal"
    else:
        usual = "the median size of a first change"
    return f"Every effect in the main report is for that change of the dose, which is {usual}."


def method(facts: Facts, random_timing: bool) -> str:
    """What is assumed, and which method gave which verdicts."""
    rows, noun = estimated(facts), facts.words["unit"]
    if rows.empty:
        return ""
    groups = list(rows.groupby("method", sort=False).outcome)
    if len(groups) == 1:
        said = [f"The method is {groups[0][0]}."]
    elif rows.groupby("period_name").method.nunique().max() == 1:
        said = [
            f"For outcomes by {part.period_name.iloc[0]}, the method is {name}."
            for name, part in rows.groupby("method", sort=False)
        ]
    else:
        said = [f"For {joined(map(facts.in_sentence, names))}, the method is {name}." for name, names in groups]
    said.append("The choice follows from the design, and not from any estimate.")
    if (by_history := rows.estimator == "history_adjusted").any():
        said.append(
            f"History-adjusted regression assumes that the timing is as good as random. It gives quiet {noun}s "
            "most weight."
        )
    if not by_history.all():
        who = "The others assume" if by_history.any() else "It assumes"
        what = (
            "eligible and other units' gap would have moved alike in every group"
            if (rows.estimator == "triple_difference").any()
            else "the groups compared would have moved in parallel"
        )
        said.append(f"{who} that, without treatment, {what}.")
    if (rows.estimator == "triple_difference").any():
        said.append(f"The answer covers only the eligible {noun}s among the adopters, and the rest serve as controls.")
    if rows.method.str.contains("randomisation").any() and not random_timing:
        said.append("Its test also assumes that any cluster was as likely to be treated as any other.")
    if "dose_change" in rows and rows.dose_change.notna().any():
        said.append("Effects are taken to be in proportion to the dose.")
    if len(rows) > 1:
        said.append(f"Verdicts allow for testing {len(rows)} outcomes at once, and intervals do not.")
    return " ".join(said)


def agreement(facts: Facts) -> list[str]:
    """How many other estimators reject, and why those that say otherwise than the headline do."""
    rivals, headlines = rival_estimates(facts), estimated(facts)
    if rivals.empty:
        return ["No other estimator has a valid test in this design."] if len(headlines) else []
    verdict = rivals.outcome.map(headlines.set_index("outcome").verdict)
    apart = rivals[rivals.disagrees | (rivals.rejects & (verdict == UNCHANGED))]
    said = []
    if len(headlines) <= MOST_IN_DETAIL:
        for outcome, part in rivals.groupby("outcome", sort=False):
            sides = [
                f"{joined(map(estimator_name, names))} {'finds' if len(names) == 1 else 'find'} a {word}"
                for word, names in (
                    ("fall", part.label[part.rejects & (part.estimate < 0)]),
                    ("rise", part.label[part.rejects & (part.estimate > 0)]),
                )
                if len(names)
            ]
            whose = f" for {facts.in_sentence(str(outcome))}" if len(headlines) > 1 else ""
            count = _how_many(int(part.rejects.sum()), len(part))
            detail = f": {', while '.join(sides)}" if sides else ""
            said.append(f"{count} significant at {100 * significance():.3g}%{whose}{detail}.")
    elif len(apart):
        for rows, text in (
            (apart[apart.disagrees], "Another estimator disagrees with the headline for {}."),
            (
                apart[~apart.outcome.isin(apart.outcome[apart.disagrees])],
                "For {}, some are significant, but lie within the headline's interval.",
            ),
        ):
            if len(rows):
                said.append(text.format(joined(map(facts.in_sentence, rows.outcome.unique()))))
        apart = apart[apart.disagrees]
    return [" ".join([*_called_for(facts), *said]), _reasons(apart)]


def _called_for(facts: Facts) -> list[str]:
    """Why synthetic control or the factor model stands among the estimators."""
    rows, noun, said = facts.results.frame("findings_estimators"), facts.words["unit"], []

    def each(part: pd.DataFrame, texts: Iterable[str]) -> str:
        if len(estimated(facts)) == 1:
            return joined(texts)
        return joined(f"{text} for {facts.in_sentence(name)}" for text, name in zip(texts, part.outcome, strict=True))

    if len(part := rows[rows.term == "synthetic_control"]):
        said.append(f"So few {noun}s are treated that only synthetic control stands beside the headline.")
        if len(part := part.dropna(subset="placebo_p")):
            ranks = each(part, map(p_text, part.placebo_p))
            said.append(f"Its test compares with other periods; placebos among the other {noun}s give {ranks}.")
    if len(part := rows[rows.term == FACTOR_MODEL]):
        counts = each(part, (counted(count, "factor") if count else "no factor" for count in part.factors))
        said.append(f"As trends are in doubt, a factor model was tried too. Cross-validation finds {counts}.")
    return said


def _reasons(apart: pd.DataFrame) -> str:
    """Each estimator's two chief differences from the headline. One that is shared is given once."""
    holders: dict[str, list[str]] = {}
    for label, part in apart.groupby("label", sort=False):
        for why in part.why.iloc[0].split("; ")[:2]:
            holders.setdefault(why, []).append(estimator_name(str(label)))
    said, last = [], None
    for why, (first, *others) in holders.items():
        who, last = "It also" if first == last else first[:1].upper() + first[1:], None if others else first
        said.append(f"{who} {why}." + (f" The same holds for {joined(others)}." if others else ""))
    if not said:
        return ""
    return " ".join(
        [f"{'They differ' if apart.label.nunique() > 1 else 'It differs'} from the headline as follows.", *said]
    )


def _how_many(count: int, total: int) -> str:
    if total == 1:
        return "The other estimator is" if count else "The other estimator is not"
    if count == total:
        return "Both other estimators are" if total == 2 else f"All {total} other estimators are"
    return f"Of the {total} other estimators, {count or 'none'} {'are' if count > 1 else 'is'}"


def checks(facts: Facts) -> list[str]:
    """What the table of checks adds to the cautions, which the answer has already given."""
    frame, headlines, said = facts.natural("checks"), estimated(facts), []
    if frame.empty:
        return []
    failed = frame[frame.passed.astype(str) == "False"]
    if len(headlines) <= MOST_IN_DETAIL:
        for row in records(headlines):
            sentences = _about_one(facts, row, failed[failed.outcome == row.outcome])
            if sentences and len(headlines) > 1:
                sentences[0] = f"For {facts.in_sentence(row.outcome)}, {sentences[0][:1].lower()}{sentences[0][1:]}"
            said += sentences
    elif len(moved := failed[failed.kind.isin((SAMPLE, COHORT))]):
        parts = [
            f"{facts.in_sentence(str(name))} ({'; '.join(part.label)})"
            for name, part in moved.groupby("outcome", sort=False)
        ]
        said.append(f"The estimate leaves its own interval for {joined(parts)}.")
    unmade = (
        frame[frame.kind.isin((PRE_TREND, PLACEBO, BOUNDS))].reindex(columns=["kind", "reason", "outcome"]).dropna()
    )
    names = {PRE_TREND: "pre-trend test", PLACEBO: "placebo", BOUNDS: "bounds on trends"}
    # A method that rests on random timing assumes no parallel trends, and so has none to bound.
    by_history = unmade.outcome.isin(headlines.outcome[headlines.estimator == "history_adjusted"])
    for (kind, reason), part in unmade[~(by_history & (unmade.kind == BOUNDS))].groupby(["kind", "reason"], sort=False):
        which = joined(map(facts.in_sentence, part.outcome)) if len(part) <= MOST_IN_DETAIL else f"{len(part)} outcomes"
        whose, why = (
            f" for {which}" if len(part) < len(headlines) else "",
            f"{str(reason)[:1].lower()}{str(reason)[1:]}",
        )
        if kind == BOUNDS:
            why = why.replace("it needs", "they need", 1)
        said.append(f"There {'is' if kind != BOUNDS else 'are'} no {names[str(kind)]}{whose}: {why}")
    return [" ".join(said)]


def _about_one(facts: Facts, row: Any, failed: pd.DataFrame) -> list[str]:
    said, unit = [], facts.unit(row.outcome)
    if (failed.kind == POWER).any():
        said.append("The pre-trend test is weak: it would often miss a steady trend that explains the whole effect.")
    if (failed.kind == BOUNDS).any():
        said.append("The result does not survive a change in trends as large as the largest before treatment.")
    if len(moved := failed[failed.kind.isin((SAMPLE, COHORT))]):
        found = [
            f"{move(check.estimate, row.places, unit)} ({check.label[:1].lower()}{check.label[1:]})"
            for check in records(moved[:3])
        ]
        said.append(
            f"The estimate leaves its own interval in {counted(len(moved), 'other sample')}, with {joined(found)}."
        )
    return said


def groups(facts: Facts, by: str) -> str:
    rows = facts.results.frame("findings_groups")
    if rows.empty:
        return (
            "The effect is not estimated within groups. That needs many clusters in each group, and enough periods "
            "before the first change both to form the groups and to run the method."
            if len(estimated(facts))
            else ""
        )
    tests = rows[rows.term == "equal_effects_F"].dropna(subset="p_value")
    differing = tests.outcome[tests.p_value <= significance() / max(len(tests), 1)]
    basis = f"by {by}" if by else "by the outcome's early level"
    if "period_name" in facts.findings and facts.findings.period_name.nunique() > 1 and by:
        basis += ", or for monthly outcomes by their early level"
    start = f"The headline method is run again within groups of {facts.words['unit']}s, formed {basis}."
    if not by:
        start += " What forms the groups is left out of their estimates, which need not average to the headline."
    if lacking := [name for name in estimated(facts).outcome if name not in set(rows.outcome)]:
        start += (
            f" The groups are too small, or their histories too short, for {joined(map(facts.in_sentence, lacking))}."
        )
    if not len(differing):
        return f"{start} The groups' effects do not differ detectably."
    which = f" for {joined(map(facts.in_sentence, differing))}" if len(estimated(facts)) > 1 else ""
    return f"{start} The groups' effects differ{which}."
