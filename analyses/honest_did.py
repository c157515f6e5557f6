"""Rambachan and Roth (2023): how far may trends differ before the result goes?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.collect import standard_columns
from analyses.api.entry import analysis_of
from analyses.api.options import (
    Absorb,
    AlwaysTreated,
    Anticipation,
    Cluster,
    Covariates,
    Exposure,
    Family,
    Offset,
    Option,
    Outcomes,
    Vcov,
    Weights,
)
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, main
from analyses.core.arrays import Array
from analyses.core.level import USUAL_LEVEL, at_level, confidence, level_text
from analyses.core.notes import Kind, Note, joined, method_notes
from analyses.core.sample import Ledger
from analyses.errors import UnsupportedOption, require_choice, require_share
from analyses.event_study import event_study
from analyses.methods.honest_did import intervals as honest
from analyses.methods.honest_did.event_path import EventPath, reference_of
from analyses.methods.honest_did.trend_changes import Changes, as_vector

NEAREST = 10  # event times on each side by default; distant ones are noisy, and would widen the bounds
_NAMES = {"att": "Parallel trends", "breakdown": "Breakdown value"}
_WORDS = {
    "relative_magnitudes": (
        "Mbar, in multiples of the largest change before adoption",
        "From one step to the next, the gap in trends may change by up to Mbar times its largest change before "
        "adoption. The intervals are Rambachan and Roth's conditional least-favourable hybrid (C-LF).",
    ),
    "smoothness": (
        "M, the largest change of slope in one step",
        "From one step to the next, the slope of the gap in trends may change by up to M, so M = 0 allows a linear "
        "trend. The intervals are Rambachan and Roth's of fixed length (FLCI).",
    ),
}


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES | Accepts.REVERSALS)
def honest_did(
    panel: Panel | Result,
    outcomes: Outcomes = (),
    *,
    restriction: Literal["relative_magnitudes", "smoothness"] = "relative_magnitudes",
    bounds: Sequence[float] | None = None,
    post_weights: Sequence[float] | None = None,
    window: int | tuple[int, int] | None = None,
    bin: Annotated[int | None, Option(least=1)] = None,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: Cluster | None = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    family: Family = "gaussian",
    offset: Offset = None,
    anticipation: Anticipation = 0,
    exposure: Exposure = None,
    always_treated: AlwaysTreated = "drop",
) -> Result:
    """Give intervals for an effect that hold even if trends differ, within bounds that the leads inform.

    Pass a result of event_study, sun_abraham, callaway_santanna or switching. From data it runs
    event_study first, and `bin` and the options after it are those of that fit. Whatever its
    reference step, the bounds start from the last step before adoption. imputation is refused, since
    its leads and effects are measured from different periods.

    Parameters
    ----------
    restriction : str
        "relative_magnitudes" bounds each later change in the gap in trends by Mbar times the largest
        before adoption. "smoothness" bounds each change in its slope by M, in the outcome's units.
    bounds : list of float
        The values of Mbar or M. By default there are five: Mbar from 0 to 2, or M from 0 to the upper
        limit of the largest change of slope before adoption.
    post_weights : list of float
        The weights of event times 0, 1 and so on in the effect, such as 0.5, 0.5 for the mean of the
        first two. By default the effect is that at event time 0.
    window : int
        The event times to use on each side of adoption, or the first and last, such as (-5, 3). By
        default they are the nearest 10, and any more that `post_weights` reach.
    bin : int
        The periods in one step of event time: by default 5 in daily data, and otherwise 1.

    Returns
    -------
    Result
        "att" is the effect under parallel trends. Terms such as "Mbar=0.5" or "M=0.01" have an interval
        and no estimate. "breakdown" is the smallest bound whose interval holds zero.
        `extras["path"]` has the coefficients that were used.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> honest_did(melo.sun_abraham(panel, "l_homicide"), bounds=[0.5, 1]).to_frame().term.tolist()
    ['att', 'Mbar=0.5', 'Mbar=1', 'breakdown']
    """
    chosen = honest.checked_bounds(None if bounds is None else list(dict.fromkeys(bounds)))
    target = np.ones(1) if post_weights is None else as_vector(post_weights, "post_weights")
    if not target.any():
        raise InputError("post_weights are all zero, so they name no effect.")
    span = _span(window, len(target))
    fit = {
        "bin": bin, "covariates": covariates, "weights": weights, "cluster": cluster, "absorb": absorb,
        "vcov": vcov, "family": family, "offset": offset, "anticipation": anticipation,
        "exposure": exposure, "always_treated": always_treated,
    }  # fmt: skip
    source = _event_study(panel, outcomes, span, fit)
    reference_of(source)

    found: dict[str, Estimates] = {}
    notes: list[Note] = []
    refusals: dict[str, str] = {}
    for outcome in _chosen_outcomes(source, outcomes):
        ledger = Ledger()
        try:
            if outcome not in source.outcomes:
                raise NotApplicable(f"The event study has no estimate for {outcome}.")
            path = EventPath.of(source, outcome, span, ledger)
            found[outcome] = honest.estimates(path, path.weights(target), restriction, chosen, ledger)
        except NotApplicable as reason:
            refusals[outcome], ledger = str(reason), Ledger()
            ledger.add(Note(Kind.NO_ESTIMATE, str(reason)))
            found[outcome] = Estimates(pd.DataFrame({"term": ["att"], "estimate": np.nan, "note": str(reason)}))
        notes += [replace(note, outcome=outcome) for note in ledger.notes]
    if len(refusals) == len(found):
        raise NotApplicable(" ".join(dict.fromkeys(refusals.values())))

    axis, meaning = _WORDS[restriction]
    columns = (
        Column("estimate", "Estimate", "estimate"),
        Column("std_error", "Standard error", "error"),
        Column("ci_low", f"{level_text()} low", "estimate"),
        Column("ci_high", f"{level_text()} high", "estimate"),
    )
    display = Display("Honest DiD", Layout.COLUMNS, Figure.BOUNDS, columns, "Assumption", _NAMES, axis=axis)
    opening = [
        f"{_target_text(target)} Event time counts {source.display.axis}.",
        meaning,
        "The breakdown value is the smallest bound whose interval holds zero.",
    ]
    return _gathered(source, display, found, [*method_notes(opening), *notes])


def honest_intervals(
    coef: Any,
    vcov: Any,
    n_pre: int,
    *,
    restriction: str = "relative_magnitudes",
    bounds: Any = None,
    post_weights: Any = None,
    level: float = USUAL_LEVEL,
) -> pd.DataFrame:
    """Give Rambachan and Roth's intervals from any event study's coefficients and covariance.

    Parameters
    ----------
    coef : array-like
        The coefficients of consecutive periods, earliest first, without the reference period.
    vcov : array-like
        Their covariance, in the same order.
    n_pre : int
        How many of them come before the reference period.
    restriction : {"relative_magnitudes", "smoothness"}, default "relative_magnitudes"
        The first gives the C-LF interval, and the second the FLCI.
    bounds : list of float, optional
        The values of Mbar or M. By default there are five, as in `honest_did`.
    post_weights : list of float, optional
        A weight for each coefficient after the reference period. By default the first has it all.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    DataFrame
        The columns are bound, ci_low and ci_high.

    Examples
    --------
    >>> honest_intervals([0.0, 1.0], np.eye(2) / 100, 1, restriction="smoothness", bounds=[0, 0.5]).round(3)
       bound  ci_low  ci_high
    0    0.0   0.723    1.277
    1    0.5   0.267    1.733
    """
    changes = Changes.of(coef, vcov, n_pre, post_weights)
    require_share("level", level)
    with at_level(level):
        return honest.intervals(honest.restricted(restriction, changes), honest.checked_bounds(bounds))


def _span(window: int | tuple[int, int] | None, weighted: int) -> tuple[int, int]:
    if window is None:
        return -NEAREST, max(NEAREST, weighted - 1)
    ends = np.atleast_1d(window).tolist()
    if len(ends) not in (1, 2) or (first := -ends[0] if len(ends) == 1 else ends[0]) > -2 or ends[-1] < 0:
        raise InputError(
            f"window is {', '.join(map(str, ends))}; it must be 2 or more, or else a first event time of -2 or less "
            "and a last of 0 or more."
        )
    return first, ends[-1]


def _event_study(data: Panel | Result, outcomes: Outcomes, span: tuple[int, int], fit: dict[str, Any]) -> Result:
    options = analysis_of(event_study).options
    if isinstance(data, Panel):
        # The end steps pool all beyond them, so they are kept outside the event times that are used.
        usual = options["window"].default
        first = min(span[0] - 1, -usual, -2 - fit["anticipation"])
        return event_study(data, outcomes, window=(first, max(span[1] + 1, usual)), **fit)
    if given := [name for name, value in fit.items() if value != options[name].default]:
        raise UnsupportedOption(
            f"This result is already estimated, so honest_did cannot apply {joined(given)} to it. Give "
            f"{'that option' if len(given) == 1 else 'those options'} to {data.name}, or pass the data."
        )
    return data


def _chosen_outcomes(source: Result, outcomes: Outcomes) -> list[str]:
    present = list(source.to_frame().outcome.unique())
    for outcome in outcomes:
        require_choice("outcome", outcome, present)
    return list(outcomes) or present


def _target_text(weights: Array) -> str:
    steps = np.flatnonzero(weights)
    if len(steps) == 1 and weights[steps[0]] == 1:
        return f"The effect is that at event time {steps[0]}."
    if len(steps) == len(weights) and np.allclose(weights, 1 / len(weights)):
        return f"The effect is the mean over event times 0 to {steps[-1]}."
    return f"The effect is the sum of {joined(f'{weights[step]:.4g} times event time {step}' for step in steps)}."


def _gathered(source: Result, display: Display, found: dict[str, Estimates], notes: list[Note]) -> Result:
    """The event study's notes come along, since whatever it left out or doubted holds for the bounds too."""
    inherited = [note for note in source.ledger if note.outcome in (None, *found) and note.kind is not Kind.PRE_TREND]
    frame = pd.concat([bounded.rows.assign(outcome=name) for name, bounded in found.items()], ignore_index=True)
    for name in found:
        if losses := " ".join(note.text for note in inherited if note.kind is Kind.LOSS and note.outcome == name):
            frame.loc[(frame.outcome == name) & frame.estimate.notna() & (frame.term == "att"), "note"] = losses
    estimated = {name: bounded for name, bounded in found.items() if bounded.covariance is not None}
    paths = pd.concat(
        [bounded.extras["path"].assign(outcome=name) for name, bounded in estimated.items()], ignore_index=True
    )
    handover = Note(Kind.METHOD, f"The other notes are those of the fit that was bounded ({source.display.title}).")
    return replace(
        source,
        display=display,
        _frame=standard_columns(frame),
        ledger=(*notes, handover, *inherited),
        _extras={"path": paths},
        _covariances={name: bounded.covariance for name, bounded in estimated.items()},
        facts={name: facts for name, facts in source.facts.items() if name in estimated},
        level=confidence(),
    )


if __name__ == "__main__":
    main(honest_did)
