"""Roth (2022): what trend would the pre-trend test have missed?"""

from dataclasses import replace
from typing import Annotated, Any

import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.collect import each_outcome
from analyses.api.entry import analysis_of
from analyses.api.options import Absorb, Anticipation, Cluster, Covariates, Option, Outcomes, Seed, Vcov, Weights
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, main
from analyses.core.inference.tests import t_table
from analyses.core.level import level_text, significance
from analyses.core.notes import Kind, counted, joined
from analyses.core.sample import Ledger
from analyses.errors import UnsupportedOption, require_choice
from analyses.event_study import event_study
from analyses.methods.honest_did.event_path import EventPath, reference_of
from analyses.methods.pretrend_power.pretest import undetected_trend

NEAREST = 10  # event times on each side by default; with 14 independent leads, half of all tests fail by chance
_NAMES = {
    "slope": "Slope of the trend",
    "effect": "Estimated effect",
    "bias": "Bias from the trend",
    "bias_after_pretest": "Bias if the test passes",
    "size": "Chance of failing with no trend",
    "bayes_factor": "Bayes factor",
    "likelihood_ratio": "Likelihood ratio",
}
_COLUMNS = (Column("estimate", "Value", "estimate"), Column("std_error", "Standard error", "error"))


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES)
def pretrend_power(
    panel: Panel | Result,
    outcomes: Outcomes = (),
    *,
    power: Annotated[float, Option(share=True)] = 0.5,
    window: int | tuple[int, int] = NEAREST,
    seed: Seed = 0,
    bin: Annotated[int | None, Option(least=1)] = None,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: Cluster | None = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    anticipation: Anticipation = 0,
) -> Result:
    """Find the linear trend that a pre-trend test would detect with a given power, and the bias that it would leave.

    The test passes if no lead is significant at one less `level`, as in R's pretrends. Pass a result of
    event_study, sun_abraham, callaway_santanna or switching. From data it runs event_study first, and `bin`
    and the options after it are those of that fit.

    Parameters
    ----------
    power : float
        The chance that the test detects the trend.
    window : int
        The event times to use on each side of adoption, or the first and last, such as (-5, 3).
    bin : int
        The periods in one step of event time: by default 5 in daily data, and otherwise 1.

    Returns
    -------
    Result
        "slope" is the trend's change in one step of event time. "effect" is the mean estimate from event time 0
        on. "bias" is what the trend adds to it, and "bias_after_pretest" is the same given that the test passes.
        "size", "bayes_factor" and "likelihood_ratio" follow. `extras["path"]` has the trend at each event time.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> pretrend_power(melo.sun_abraham(panel, "l_homicide"), window=4).to_frame().term.tolist()[:4]
    ['slope', 'effect', 'bias', 'bias_after_pretest']
    """
    span = (-window, window) if isinstance(window, int) else tuple(window)
    span = (-span[0], span[0]) if len(span) == 1 else span
    if len(span) != 2 or span[0] > -2 or span[1] < 0:
        raise InputError("window must be 2 or more, or else a first event time of -2 or less and a last of 0 or more.")
    fit = {
        "bin": bin, "covariates": covariates, "weights": weights, "cluster": cluster, "absorb": absorb,
        "vcov": vcov, "anticipation": anticipation,
    }  # fmt: skip
    source = _event_study(panel, outcomes, span, fit)
    present = list(source.to_frame().outcome.unique())
    for outcome in outcomes:
        require_choice("outcome", outcome, present)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        if outcome not in source.outcomes:
            raise NotApplicable(f"The event study has no estimate for {outcome}.")
        found = _estimates(_path(source, outcome, span, ledger), power, seed, ledger)
        # Whatever the fit left out or doubted holds here too.
        ledger.add(*(note for note in source.ledger if note.outcome == outcome and note.kind is not Kind.PRE_TREND))
        ledger.facts |= source.facts.get(outcome, {})
        return found

    notes = [
        f"The test passes if no lead is significant at {level_text(significance())}, by the normal distribution. It "
        f"would detect a linear trend of this slope {level_text(power)} of the time, and a smaller one less often.",
        f"Event time counts {source.display.axis}. A trend of the opposite sign leaves the opposite bias.",
        "The Bayes factor and the likelihood ratio compare this trend with parallel trends: the first by the chance "
        "of passing, and the second by the leads that were estimated.",
    ]
    reference_of(source)
    display = Display("Power of the pre-trend test", Layout.COLUMNS, Figure.GROUPS, _COLUMNS, "Measure", _NAMES)
    return each_outcome(source, list(outcomes) or present, estimate, display, notes)


def _event_study(data: Panel | Result, outcomes: Outcomes, span: tuple[int, ...], fit: dict[str, Any]) -> Result:
    options = analysis_of(event_study).options
    if isinstance(data, Panel):
        # The end steps pool all beyond them, so they are kept outside the event times that are used.
        usual = options["window"].default
        window = min(span[0] - 1, -usual, -2 - fit["anticipation"]), max(span[1] + 1, usual)
        return event_study(data, outcomes, window=window, **fit)
    if given := [name for name, value in fit.items() if value != options[name].default]:
        raise UnsupportedOption(
            f"This result is already estimated. Give {joined(given)} to {data.name}, or pass the data."
        )
    return data


def _path(source: Result, outcome: str, span: tuple[int, ...], ledger: Ledger) -> EventPath:
    """The coefficients that honest_did would bound, whose reader speaks of bounds."""
    read, words = Ledger(), ("The bounds", "The calculations")
    try:
        path = EventPath.of(source, outcome, (span[0], span[1]), read)
    except NotApplicable as reason:
        raise NotApplicable(str(reason).replace(*words)) from None
    ledger.add(*(replace(note, text=note.text.replace(*words)) for note in read.notes))
    return path


def _estimates(path: EventPath, power: float, seed: int, ledger: Ledger) -> Estimates:
    slope, found = undetected_trend(path.coef, path.vcov, path.steps, path.reference, power, seed)
    after = (path.steps >= 0) & (path.steps > path.reference)
    shares = after / after.sum()
    effect = t_table(["effect"], shares @ path.coef, (shares @ path.vcov @ shares) ** 0.5, path.df[after].min())
    ledger.say(
        f"The test has {counted((path.steps < path.reference).sum(), 'lead')}. The effect and its biases are means "
        f"over event times {path.steps[after][0]} to {path.steps[-1]}."
    )
    values = {
        "slope": slope,
        "bias": shares @ found.trend,
        "bias_after_pretest": shares @ found.mean_after_pretest,
        **{name: getattr(found, name) for name in ("size", "bayes_factor", "likelihood_ratio")},
    }
    others = pd.DataFrame({"term": list(values), "estimate": list(values.values())})
    rows = pd.concat([others[:1], effect, others[1:]], ignore_index=True)
    rows["kind"] = ["group" if term.startswith(("effect", "bias")) else "measure" for term in rows.term]
    steps = {"event_time": path.steps, "estimate": path.coef, "trend": found.trend}
    return Estimates(rows, extras={"path": pd.DataFrame(steps | {"mean_after_pretest": found.mean_after_pretest})})


if __name__ == "__main__":
    main(pretrend_power)
