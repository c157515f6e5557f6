"""The event study: TWFE with one term for each step of event time."""

from dataclasses import replace
from typing import Annotated

from analyses import Panel, Result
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
from analyses.api.toolkit import Accepts, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.design.dates import bin_width, periods_before_the_start
from analyses.core.design.design import identified_by, require_adoption
from analyses.core.design.spells import as_expression, first_spells, unit_doses
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.timing.calendar import TRADING_WEEK
from analyses.methods.event_study.clock import Clock, dated
from analyses.methods.event_study.terms import Terms


@accepting(Accepts.CROSS_SECTIONS | Accepts.REVERSALS)
def event_study(
    panel: Panel,
    outcomes: Outcomes,
    *,
    window: int | tuple[int, int] = 12,
    bin: Annotated[int | None, Option(least=1)] = None,
    cluster: Cluster | None = None,
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    family: Family = "gaussian",
    offset: Offset = None,
    anticipation: Anticipation = 0,
    reference: float = -1,  # the flag of an int takes no negative numbers
    exposure: Exposure = None,
    always_treated: AlwaysTreated = "drop",
) -> Result:
    """Estimate effects by time since adoption, with a joint test of the steps before it.

    Standard errors are two-way by default where a step holds five periods or more, and otherwise by
    unit, because one period is too few clusters for a term.

    Parameters
    ----------
    window : int
        The steps of event time on each side of adoption, or the first and last, such as (-3, 5). The
        two end steps hold all beyond them.
    bin : int
        The periods in one step: by default 5 in daily data, and otherwise 1.
    reference : int
        The step that the others are measured from. The default, -1, moves back to the last step before
        any anticipation. The pre-trend test is the same for every choice.
    exposure : str
        A dose that multiplies each step, so that effects are for one unit of it. With adoption dates
        it is fixed for each unit. Without them it is zero until it starts, and then stays. A 0/1
        column may turn off again, and that unit's observations from then on are left out.

    Returns
    -------
    Result
        The terms "event_-2", "event_0" and so on are measured from the reference step. "att" averages
        them over the treated observations that have controls, and "pre_trend_F" is the joint test.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.event_study(panel, "l_homicide", window=2).to_frame().term.tolist()
    ['att', 'pre_trend_F', 'event_-2', 'event_0', 'event_1', 'event_2']
    """
    exposure = exposure and as_expression(panel, exposure)
    panel = first_spells(panel.dosed(exposure))
    require_adoption(panel)
    width, step = bin_width(panel, bin)
    clock, doses = Clock.of(window, width, anticipation, reference), unit_doses(panel, exposure) if exposure else None
    if doses is not None and (doses[~panel.never_treated & (panel.by_unit.counts > 0)] == 1).all():
        doses = None  # a 0/1 treatment
    cluster = cluster or ("two-way" if width >= TRADING_WEEK else "unit")
    model = Model.of(
        panel, cluster, covariates, absorb,
        weights=weights, vcov=vcov, family=family, offset=offset, exposure=None if doses is None else exposure,
    )  # fmt: skip

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample, trial = (
            dated(Sample.of(panel, outcome, model, ledger), anticipation, always_treated == "keep"),
            Ledger(),
        )
        if clock.reference >= 0:
            ledger.warn(
                f"Step {clock.reference} is already treated, so every term, and the overall effect, leaves out "
                "whatever effect there is by then."
            )
        terms = Terms(replace(sample, ledger=trial), clock, sample.panel.adoption, sample.panel.n_periods, doses)
        if terms.lack_a_control():
            ledger.say("With every unit adopting, the terms are collinear with a linear trend in event time.")
            rollout = Rollout.of(sample, anticipation)
            return Terms(rollout.cut(), clock, rollout.adoption, rollout.stop, doses).estimates()
        found = terms.estimates()
        ledger.merge(trial)
        return found

    earliest = panel.adoption[panel.adoption >= 0].min()
    if always_treated == "keep" and (early := periods_before_the_start(panel).max()) >= 0:
        earliest = -early
    binned = -panel.cohorts[-1] // width < clock.first or (panel.n_periods - 1 - earliest) // width > clock.last
    notes = [
        f"Event time is in {step}, and step {clock.reference} is the reference.",
        f"Steps {clock.first} and {clock.last} hold all beyond them." if binned else "",
        "The model is Poisson, so effects are in log points." if family == "poisson" else "",
    ]
    if model.exposure:
        notes += [
            f"Each step is multiplied by the {panel.unit_noun}'s dose, so effects are for one unit of "
            f"{panel.label(model.exposure)}. This assumes that they are in proportion to the dose, and that trends "
            "would have been parallel at every dose.",
            "The overall effect averages over the treated observations that have a comparison.",
        ]
    else:
        notes += [
            identified_by(panel),
            "The overall effect averages over the treated observations that have untreated controls.",
        ]
    display = Display("Event study", Layout.PATH, Figure.PATH, axis=f"{step} since adoption", reference=clock.reference)
    return each_outcome(panel, outcomes, estimate, display, notes)


if __name__ == "__main__":
    main(event_study)
