"""Choose the headline method from the design, and from which values are missing. No outcome's value plays a part."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analyses.callaway_santanna import callaway_santanna
from analyses.core.design.design import Design, Treatment
from analyses.core.design.spells import first_spells
from analyses.core.inference.placebo_room import FEWEST_PERIODS, false_horizon
from analyses.core.inference.sandwich import count_clusters
from analyses.core.sample import Ledger, Rollout, Sample
from analyses.errors import NotApplicable, TooLarge, UnsupportedOption
from analyses.event_study import event_study
from analyses.headline.arms import FEWEST_FOR_JACKKNIFE, Arms
from analyses.headline.calibrated import Calibrated
from analyses.headline.doses import OnDose
from analyses.headline.effects import LEADS, TESTED_LEADS, Effect, Request
from analyses.headline.few_clusters import Randomised
from analyses.headline.method import Clustered, Method, Switching
from analyses.imputation import imputation
from analyses.methods.history_adjusted.regression import Adjustment
from analyses.panel import Panel
from analyses.switching import switching
from analyses.triple_difference import triple_difference
from analyses.twfe import twfe

FEWEST_FOR_HISTORY = 40  # units: about five for each coefficient of a period's regression
FEW_REVERSALS = 0.1  # of the switchers: their later rows can go, and the rest is a staggered rollout
MOST_SWITCHERS = 0.75  # must reach the last horizon, or the effects of different horizons describe different units
LONGEST_AFTER_A_SWITCH = 5  # periods: later effects mix more and more with those of later switches


def as_studied(panel: Panel) -> Panel:
    """A 0/1 treatment that turns off for only a few units is studied up to their reversals, with adoption dates."""
    design = Design.of(panel)
    if design.kind is not Treatment.ON_AND_OFF or panel.is_cross_section:
        return panel
    switchers = design.switchers.sum()
    few = max(FEW_REVERSALS * switchers, 1 if switchers > FEWEST_FOR_JACKKNIFE else 0)
    return first_spells(panel) if design.reversers.sum() <= few else panel


def first_that_fits(panel: Panel, outcome: str, request: Request, ledger: Ledger) -> tuple[Method, Effect]:
    """The first of the design's methods that the panel can bear. The ledger says why any before it could not."""
    methods = _for_doses(panel, outcome, request) if request.exposure else _for_dates(panel, outcome, request)
    for method, passed_over, why in methods:
        try:
            effect = method.effect(panel, trial := Ledger())
        except passed_over as reason:
            ledger.say(why.format(reason))
        else:
            ledger.merge(trial)
            return method, effect
    raise AssertionError("The last method of a design is never passed over.")


Candidate = tuple[Method, tuple[type[NotApplicable], ...], str]
"""A method, the refusals after which the next is tried, and what to say then."""


def _for_doses(panel: Panel, outcome: str, request: Request) -> Iterator[Candidate]:
    """With adoption dates too, the exposure is the treated share of a period, and that is a regressor."""
    design, name = Design.of(panel), panel.label(str(request.exposure))
    if design.kind is Treatment.DOSE_ON_ONE_DATE:
        yield OnDose("event_study", f"the event study of {name}", outcome, request, None, event_study), (), ""
    if not design.has_dates and not request.absorb and not panel.is_cross_section:
        sample = Sample.of(panel, outcome, request.model(panel), Ledger(), keep_stray=True)
        arms = Arms.of_switchers(sample, design, request.control == "never")
        options = request.options("exposure", "control") | {"placebos": 0}
        options["effects"] = _reached_by_most(panel, outcome, options)
        label = f"de Chaisemartin and D'Haultfoeuille's average effect of {name}"
        method = Switching("switching", label, outcome, request, arms, switching, options, {"placebos": TESTED_LEADS})
        yield method, (NotApplicable,), "Switchers cannot be compared with units that have not switched. {}"
    _refuse_never(request.control, f"TWFE on {name}")
    yield OnDose("twfe", f"TWFE on {name}", outcome, request, None, twfe), (), ""


def _reached_by_most(panel: Panel, outcome: str, options: dict[str, Any]) -> int:
    """The longest horizon that most of the switchers reach, with a comparison. It reads only counts."""
    try:
        rows = switching(panel, outcome, **options | {"effects": LONGEST_AFTER_A_SWITCH}).to_frame()
    except NotApplicable:
        return 1
    effects = rows[rows.kind == "effect"]
    return int(effects.event_time[effects.n_switchers >= MOST_SWITCHERS * effects.n_switchers.max()].max()) + 1


def _for_dates(panel: Panel, outcome: str, request: Request) -> Iterator[Candidate]:
    rollout = Rollout.of(Sample.of(panel, outcome, request.model(panel), Ledger()), request.anticipation)
    arms, options = Arms.of(rollout), request.options("control", "anticipation") | {"draws": 0}
    path = {"base": "universal", "window": (-1 - LEADS - request.anticipation, panel.n_periods)}
    if request.eligible:
        options |= {"eligible": request.eligible, "shares": "eligible"}
        yield (
            Clustered(
                "triple_difference", "triple differences", outcome, request, arms, triple_difference, options, path
            ),
            (),
            "",
        )
    if by_history := _by_history(rollout, request):
        name = "history_adjusted" if request.random_timing else "calibrated"
        method = Calibrated(name, by_history[0], outcome, request, arms, by_history[1])
        yield method, (NotApplicable,), "Placebo dates cannot calibrate the test. {}"
    if arms.fewest < FEWEST_FOR_JACKKNIFE and not (panel.is_cross_section or request.absorb):
        count_clusters(rollout.sample)
        why = f"randomisation inference on TWFE, because one arm has under {FEWEST_FOR_JACKKNIFE} clusters"
        _refuse_never(request.control, why, rollout)
        if request.anticipation:
            raise UnsupportedOption(
                f"The method for this design is {why}, and it takes no anticipation. Leave that out, or give "
                "the dates at which the response could begin as the adoption dates."
            )
        yield Randomised("twfe", "TWFE with randomisation inference", outcome, request, arms), (), ""
    if not request.absorb:
        method_too_large = () if panel.is_cross_section or request.control == "never" else (TooLarge,)
        grouped = Clustered(
            "callaway_santanna", "Callaway-Sant'Anna", outcome, request, arms, callaway_santanna, options, path
        )
        yield (
            grouped,
            method_too_large,
            "The panel passes the limits of Callaway-Sant'Anna, so the method is imputation.",
        )
    _refuse_never(request.control, "imputation, because of absorb", rollout)
    leads = {"leads": int(np.clip(np.median(rollout.cohorts) // 2, 1, TESTED_LEADS))}
    options = request.options("absorb", "anticipation")
    yield Clustered("imputation", "imputation", outcome, request, arms, imputation, options, leads), (), ""


def _refuse_never(control: str, method: str, rollout: Rollout | None = None) -> None:
    """For a method that takes every untreated row. With one cohort, those are the never-treated units' anyway."""
    if control == "never" and (rollout is None or len(rollout.sample.panel.cohorts) > 1):
        raise UnsupportedOption(
            f"The method for this design is {method}. It compares adopters with each other, so control cannot be "
            '"never". Leave that out, or run callaway_santanna or switching itself.'
        )


def _by_history(rollout: Rollout, request: Request) -> tuple[str, Adjustment] | None:
    """The method that placebo dates calibrate, if the design allows one."""
    before = int(rollout.cohorts[0])
    if rollout.sample.panel.is_cross_section or request.absorb or request.anticipation or request.control == "never":
        return None
    if before < FEWEST_PERIODS or (rollout.adoption > 0).sum() < FEWEST_FOR_HISTORY:
        return None
    if request.random_timing:
        return "history-adjusted regression, calibrated on placebo dates", Adjustment.PRECISE
    if false_horizon(before, rollout.horizon) < rollout.horizon:
        return None
    return "difference in differences against units not yet treated, calibrated on placebo dates", Adjustment.DIFFERENCE
