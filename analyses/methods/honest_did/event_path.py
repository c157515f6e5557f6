"""Read, from any event-study result, an unbroken run of coefficients that share one reference period."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from analyses.core.arrays import Array
from analyses.core.results.data import rows_of
from analyses.core.sample import Ledger
from analyses.errors import NotApplicable
from analyses.result import Result

_FIX = "Use a result of event_study, sun_abraham, callaway_santanna or switching, or pass the data."
_NORMAL_FROM = 1e6  # degrees of freedom


def reference_of(result: Result) -> int:
    """The last event time before adoption or anticipation, from which the path is measured."""
    frame = result.to_frame()
    if "event_time" not in frame or frame.event_time.isna().all():
        raise NotApplicable(f"The result of {result.name} has no effects by event time. {_FIX}")
    if _leads_are_changes(result):
        return -1 - int(result.settings["anticipation"])
    if "last_clear_step" in frame:
        return int(frame.last_clear_step.max())
    if result.name == "imputation":
        raise NotApplicable(
            "The leads and effects of imputation do not share one reference period. Its leads are measured from "
            "earlier periods and its effects from all untreated ones, so even a straight trend shows a kink at "
            f"adoption (Roth 2024), and bounds on changes in that path would be wrong. {_FIX}"
        )
    if result.display.reference is None:
        raise NotApplicable(
            f"The result of {result.name} has no leads that share one reference period with its effects, so its "
            f"trend before adoption cannot be carried over to them. {_FIX}"
        )
    return result.display.reference


def _leads_are_changes(result: Result) -> bool:
    return result.settings.get("base") == "varying"


@dataclass(frozen=True, eq=False)
class EventPath:
    """`steps` are the event times of `coef`, without the reference. `df` are those of each one's interval."""

    steps: Array
    coef: Array
    vcov: Array
    df: Array
    reference: int

    @classmethod
    def of(cls, result: Result, outcome: str, window: tuple[int, int], ledger: Ledger) -> Self:
        reference, covariance = reference_of(result), result.vcov(outcome)
        rows = rows_of(result.to_frame(), outcome).dropna(subset="event_time")
        rows = rows.set_index(rows.event_time.astype(int))
        if rows.index.has_duplicates:
            raise NotApplicable(f"The result of {result.name} has several estimates for one event time. {_FIX}")
        if result.display.reference not in (None, reference):
            rows, covariance = _rebased(result, outcome, rows, reference)
            ledger.say(
                f"The event study's reference is step {result.display.reference}. Its terms are measured again from "
                f"step {reference}, since the bounds start where treatment does."
            )
        # Under a varying base, the row of event time e is the change that leads to e from the period before.
        shift = int(_leads_are_changes(result))
        rows.index -= shift * (rows.index <= reference)
        faults = _faults(result, rows, covariance.index)
        usable = set(rows.index.difference([step for steps in faults.values() for step in steps]))
        before = list(takewhile(usable.__contains__, range(reference - 1, window[0] - 1, -1)))[::-1]
        after = list(takewhile(usable.__contains__, range(reference + 1, window[1] + 1)))
        reasons = [
            f"Event time {edges[0]} is left out, with any beyond it, because {fault}."
            if len(edges) == 1
            else f"Event times {edges[0]} and {edges[1]} are left out, with any beyond them, because {fault}."
            for fault, steps in faults.items()
            if (edges := _next_to(steps, reference - len(before) - 1, reference + len(after) + 1, window))
        ]
        if not before or not after or after[-1] < 0:
            lacks = "an effect at event time 0" if before else f"a lead just before the reference period, {reference}"
            fix = "A wider window, in the event study or here, may give one."
            raise NotApplicable(" ".join([f"The bounds need {lacks}, and there is none to use.", *reasons, fix]))

        used = rows.loc[[*before, *after]]
        vcov = covariance.loc[used.term, used.term].to_numpy()
        if np.isnan(vcov).any():
            raise NotApplicable(f"The result of {result.name} lacks the covariances between its event times. {_FIX}")
        levels = np.eye(len(used))
        if shift:
            levels[: len(before), : len(before)] = -np.triu(np.ones((len(before), len(before))))
            ledger.say("Under the varying base each lead is a change over one period, so the leads are cumulated.")
        ledger.say(f"The bounds use event times {before[0]} to {after[-1]}, measured from {reference}.")
        for reason in reasons:
            ledger.say(reason)
        outside = [step for step in usable if not window[0] <= step <= window[1]]
        ledger.count("Event times left out to keep to those nearest adoption, which window sets", len(outside))
        coef = levels @ used.estimate.to_numpy()
        return cls(
            used.index.to_numpy(), coef, levels @ vcov @ levels.T, _degrees_of_freedom(used, result.level), reference
        )

    @property
    def n_pre(self) -> int:
        return int((self.steps < self.reference).sum())

    def weights(self, post_weights: Array) -> Array:
        """A weight for every coefficient, from those of event times 0, 1 and so on."""
        wanted = np.trim_zeros(post_weights, "b")
        if len(wanted) - 1 > self.steps[-1]:
            raise NotApplicable(
                f"post_weights reach event time {len(wanted) - 1}, but the effects that can be used end at "
                f"{self.steps[-1]}. Give fewer weights, or widen the window if the data go further."
            )
        weights = np.zeros(len(self.steps))
        weights[np.searchsorted(self.steps, np.arange(len(wanted)))] = wanted
        return weights


def _rebased(result: Result, outcome: str, rows: pd.DataFrame, base: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows by event time and their covariance, as if `base` had been the reference step."""
    if base not in rows.index or np.isnan(rows.std_error[base]):
        raise NotApplicable(
            f"The bounds are measured from event time {base}, and the event study has no estimate there."
        )
    old, term = result.display.reference, rows.term[base]
    vcov = result.vcov(outcome).loc[rows.term, rows.term]
    # The old reference is a zero with no variance, and takes the base's place.
    others = (rows.index != base).astype(float)
    shared = vcov[term].to_numpy() * others
    moved = vcov.to_numpy() * np.outer(others, others) - shared - shared[:, None] + vcov.loc[term, term]
    rows = rows.assign(estimate=rows.estimate * others - rows.estimate[base], df=np.minimum(rows.df, rows.df[base]))
    rows.loc[base, "pooled"] = bool(rows_of(result.to_frame(), outcome).reference_pooled.max())
    return rows.rename(index={base: old}).sort_index(), pd.DataFrame(moved, vcov.index, vcov.columns)


def _faults(result: Result, rows: pd.DataFrame, with_covariance: pd.Index) -> dict[str, list[int]]:
    """The event times that cannot be used, by reason. Each has only its first."""
    marks = {
        "an end step of the event study may pool several periods": _pooled(result, rows),
        "no untreated controls remain by then": (rows.clean == 0) if "clean" in rows else False,
        "the result has no estimate, standard error or covariance there": (
            rows.std_error.isna() | ~rows.term.isin(with_covariance)
        ),
    }
    found, taken = {}, np.zeros(len(rows), bool)
    for reason, marked in marks.items():
        found[reason] = rows.index[np.asarray(marked) & ~taken].tolist()
        taken |= np.asarray(marked)
    return found


def _pooled(result: Result, rows: pd.DataFrame) -> Array:
    """Marks the steps that hold all beyond them. Unless the result says which do, both ends of its window may."""
    if "pooled" in rows:
        return np.asarray(rows.pooled == 1)
    if "bin" not in result.settings:
        return np.zeros(len(rows), bool)
    ends = np.atleast_1d(result.settings["window"])
    return np.asarray(rows.index.isin([-ends[0] if len(ends) == 1 else ends[0], ends[-1]]))


def _next_to(steps: list[int], first: int, last: int, window: tuple[int, int]) -> list[int]:
    return [step for step in (first, last) if step in steps and window[0] <= step <= window[1]]


def _degrees_of_freedom(rows: pd.DataFrame, level: float) -> Array:
    if "df" in rows and rows.df.notna().all():
        return rows.df.to_numpy(float)
    # Not every result lists them, but the width of its intervals gives them away.
    critical = ((rows.ci_high - rows.ci_low) / (2 * rows.std_error)).to_numpy(float)
    uses_t = critical > special.stdtrit(_NORMAL_FROM, (1 + level) / 2)
    return np.where(uses_t, special.stdtridf((1 + level) / 2, critical).round(4), np.inf)
