"""De Chaisemartin and D'Haultfoeuille (2024): effects of a treatment that turns on and off, rises or falls."""

from dataclasses import replace
from operator import attrgetter
from typing import Annotated

import numpy as np

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import Control, Covariates, Exposure, Option, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.budget import require_time
from analyses.core.design.paths import Paths
from analyses.core.inference.by_unit import UnitErrors
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM
from analyses.core.inference.tests import EQUAL, PRE_TREND
from analyses.core.notes import Kind, Note, counted
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.overlap import matched_within
from analyses.core.sample.sample import without_strays
from analyses.errors import TooLarge, listed
from analyses.methods.switching import totals
from analyses.methods.switching.effects import Comparisons, Contrast

MAX_TERMS = 1000  # their covariance and joint tests grow with the square of this
_PER_SECOND = 3_500_000  # rows read over all horizons, with each covariate counting as half as many again
_FEWER = "Ask for fewer horizons, as with effects=20 and placebos=10."
_NAMES = {
    "average_total": "Average total effect",
    totals.JOINT: "Effects are zero, F",
    EQUAL: "Effects are equal, F",
    PRE_TREND: "Placebos are zero, F",
}


@accepting(Accepts.NO_DATES | Accepts.REVERSALS)
def switching(
    panel: Panel,
    outcomes: Outcomes,
    *,
    exposure: Exposure = None,
    effects: Annotated[int, Option(least=1)] = 5,
    placebos: Annotated[int, Option(least=0)] = 3,
    control: Control = "not-yet",
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
) -> Result:
    """Estimate effects by time since a unit's treatment first changes, as did_multiplegt_dyn does.

    The treatment may be binary or a dose, and may change many times. Each switcher is compared with
    the units that started with the same treatment and have not yet changed it.

    Parameters
    ----------
    exposure : str
        The treatment in each period: 0 or 1, a count or a dose. By default it is the panel's treated
        indicator.
    effects : int
        For how many periods from the first change to estimate an effect.
    placebos : int
        For how many periods before it to estimate a placebo.
    control : str
        The controls: all units that have not yet switched, or only those that never do.

    Returns
    -------
    Result
        "effect_1" is for the period of the first change, and "placebo_1" for two periods before it. A
        fall in treatment counts with its sign reversed. "average_total", also named "att", is the total
        of the effects for each unit of treatment. "joint_effects_F", "equal_effects_F" and "pre_trend_F"
        are joint tests. `n_switchers` and `n_controls` count each term's comparisons.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort=None)
    >>> result = switching(panel, "l_homicide", exposure="post", effects=2, placebos=1)
    >>> result.to_frame().term.tolist()[-3:]
    ['placebo_1', 'effect_1', 'effect_2']
    """
    if not exposure and not panel.has_dates:
        raise InputError("switching needs a treatment. Name its column in exposure, or give the panel adoption dates.")
    # The exposure is not in the model, because a row that lacks it may still count.
    model, only_never = Model.of(panel, cluster, covariates, weights=weights), control == "never"

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        dated = without_strays(panel, [outcome, exposure or outcome], ledger)
        paths = Paths.of(dated, dated.values(exposure) if exposure else dated.treated.astype(float))
        _require_comparison(paths, only_never)
        sample = Sample.of(dated.adopting(paths.first_change), outcome, model, ledger, keep_stray=True)
        sample = _usable(paths, sample, only_never)
        if not len(sample):
            raise NotApplicable("No switcher or control has an outcome in a period whose treatment is known.")
        sample = matched_within(sample, paths.group)
        dose = _dose(sample, paths, exposure)
        # The warnings about small cohorts do not apply, since this variance pools a lone switcher with its controls.
        errors = UnitErrors(replace(sample, panel=sample.panel.adopting(np.full(panel.n_units, dated.n_periods))))
        found = _contrasts(Comparisons(sample, paths, dose, errors.cluster, only_never), sample, effects, placebos)
        _account_for_switchers(sample, paths, paths.matched(only_never), found)
        estimates = totals.estimates(sample, found, errors)
        _explain_blanks(estimates, ledger)
        return estimates

    name, noun = panel.label(exposure) if exposure else "the treated indicator", panel.period_noun
    notes = [
        f"A unit switches when {name} first changes. Its controls started with the same treatment, and "
        f"{'never switch' if only_never else 'have not yet switched'}.",
        f"Effect k is for the kth {noun} from the switch, whatever the treatment does after it, and is measured from "
        f"the {noun} before the switch. Placebo k looks as far back.",
        "The average total effect divides the switchers' summed effects by their summed changes in treatment.",
    ]
    columns = (Column("n_switchers", "Switchers", "count"),)
    display = Display(
        "De Chaisemartin-D'Haultfoeuille", Layout.PATH, Figure.PATH, columns,
        names=_NAMES, hidden=("alias",), axis=f"{noun}s since the first switch", reference=-1,
    )  # fmt: skip
    return each_outcome(panel, outcomes, estimate, display, notes)


def _require_comparison(paths: Paths, only_never: bool) -> None:
    if paths.matched(only_never).any():
        return
    if not paths.changes.any():
        raise NotApplicable("No unit's treatment changes within the sample, so there is no switch to measure.")
    if (paths.switch == paths.n_periods).all():
        raise NotApplicable("Every first change of treatment falls in a gap, so no switch has a known date.")
    if (np.bincount(paths.group)[paths.group[paths.changes]] == 1).all():
        raise NotApplicable(
            "The effect is not identified: no switcher has a control with the same first-period treatment, as happens "
            "with a continuous dose. Round the dose into a few levels, or use twfe with it as the exposure."
        )
    raise NotApplicable(
        "The effect is not identified: no switcher has a control with the same first-period treatment that "
        + ('never switches. Try control="not-yet".' if only_never else "is still unchanged when it switches.")
    )


def _usable(paths: Paths, sample: Sample, only_never: bool) -> Sample:
    """The rows in which a unit's place in the design is known. The ledger counts the others."""
    ledger, whole, matched = sample.ledger, sample.panel, paths.matched(only_never)
    undated, switches = paths.changes & (paths.switch == paths.n_periods), paths.switch < paths.n_periods
    ledger.count("Units whose treatment first changes during a gap in it, and that are controls only", undated.sum())
    ledger.lose(whole, undated, "their treatment first changes during a gap in it")
    ledger.count("Switchers left out for having no control with the same first treatment", (switches & ~matched).sum())
    ledger.lose(whole, switches & ~matched, "no unit with the same first treatment is still unchanged")

    unit, time = whole.unit_code, whole.time_code
    known_until = np.where(switches, paths.n_periods, paths.last_unchanged)
    known = (time >= paths.first_known[unit]) & (time <= known_until[unit])
    one_sided = time < paths.crossing[unit]
    compared = np.isin(paths.group, paths.group[matched])
    idle = ~compared & ~paths.changes & (paths.last_unchanged >= 0) & (whole.by_unit.counts > 0)
    ledger.count("Rows left out because it is not known whether treatment had changed by then", (~known).sum())
    ledger.count(
        "Rows left out because the unit has by then been both above and below its first treatment",
        (known & ~one_sided).sum(),
    )
    ledger.count("Units that never switch, left out because no switcher shares their treatment", idle.sum())
    return sample.keep(known & one_sided & compared[unit], None, "they have no usable row after they switch")


def _dose(sample: Sample, paths: Paths, exposure: str | None) -> Array:
    panel, ledger = sample.panel, sample.ledger
    if not exposure:
        return np.where(panel.treated, paths.switched_to[panel.unit_code], paths.baseline[panel.unit_code])
    dose = panel.values(exposure)
    ledger.add(*panel.columns.notes(exposure))
    assumed = {
        "Rows whose missing treatment is taken to be the unit's first, as it is before and after": ~panel.treated,
        "Rows whose missing treatment is taken to be the one that the unit first switched to": panel.treated,
    }
    for text, rows in assumed.items():
        if count := int(np.isnan(dose[rows]).sum()):
            ledger.add(Note(Kind.METHOD, text, count))
    return dose


def _contrasts(comparisons: Comparisons, sample: Sample, effects: int, placebos: int) -> list[Contrast]:
    """Those that are identified, in order of event time."""
    plan = [(step, step <= effects, step <= placebos) for step in comparisons.horizons(max(effects, placebos)).tolist()]
    if (terms := sum(effect + placebo for _, effect, placebo in plan)) > MAX_TERMS:
        raise TooLarge(f"There would be {terms:,} effects and placebos, and the limit is {MAX_TERMS:,}. {_FEWER}")
    sample.require_room(terms * sample.panel.n_units, "The influence of each unit on each term", _FEWER)
    work = sum(comparisons.work(step) * (effect + placebo) for step, effect, placebo in plan)
    work += work * len(sample.covariate_terms) // 2
    require_time("These horizons", work, _PER_SECOND, _FEWER, observations=len(sample))

    found = sorted(
        (contrast for wanted in plan for contrast in comparisons.contrasts(*wanted)), key=attrgetter("event_time")
    )
    if all(contrast.placebo for contrast in found):
        raise NotApplicable(
            "The effect is not identified: no switcher and control with the same first-period treatment both have "
            "an outcome in the period before the switch and in one after it."
        )
    sample.count_observations(comparisons.used)
    for kind, asked in (("effect", effects), ("placebo", placebos)):
        have = {contrast.horizon for contrast in found if contrast.placebo == (kind == "placebo")}
        last = max(have, default=0)
        lacking = [f"{kind}_{step}" for step in range(1, last) if step not in have]
        if asked > last:
            lacking.append(f"{kind}_{last + 1}{' and beyond' if asked > last + 1 else ''}")
        if lacking:
            sample.ledger.warn(
                f"Not identified, as no switcher and control have the periods needed: {listed(lacking)}."
            )
    return found


def _account_for_switchers(sample: Sample, paths: Paths, matched: Array, found: list[Contrast]) -> None:
    ledger, used = sample.ledger, np.zeros(sample.panel.n_units, bool)
    for contrast in found:
        used[contrast.switchers] |= not contrast.placebo
    ledger.count(
        "Switchers left out because they or their controls lack the outcomes to compare", (matched & ~used).sum()
    )
    ledger.lose(sample.panel, matched & ~used, "they or their controls lack the outcomes to compare")
    rises = int((used & (paths.switched_to > paths.baseline)).sum())
    text = f"The effects rest on {counted(used.sum(), 'switcher')}."
    if falls := used.sum() - rises:
        text += f" Treatment first rises for {rises:,} of them and falls for {falls:,}. A fall has its sign reversed."
    ledger.say(text)
    ledger.facts["Switchers"] = f"{used.sum():,}"
    if thin := [contrast.term for contrast in found if contrast.fewest_clusters < CLUSTERS_PER_TERM]:
        ledger.doubt_errors(
            f"These terms have switchers or controls in fewer than {CLUSTERS_PER_TERM} clusters, so their standard "
            f"errors are unreliable: {listed(thin)}."
        )


def _explain_blanks(estimates: Estimates, ledger: Ledger) -> None:
    rows = estimates.rows
    if rows.estimate[rows.term == "att"].isna().any():
        ledger.warn("There is no average total effect: in every period compared, treatment is back where it began.")
    tests, least = rows[rows.kind == "test"], totals.CLUSTERS_PER_RESTRICTION
    if len(blank := tests.term[tests.p_value.isna()]):
        ledger.say(f"Joint tests need standard errors and more clusters than terms. These are blank: {listed(blank)}.")
    if len(doubtful := tests.term[tests.p_value.notna() & ~tests.reliable.astype(bool)]):
        ledger.doubt_errors(
            f"With under {least} clusters of switchers or controls for each term, these joint tests "
            f"may reject too often: {listed(doubtful)}. Ask for fewer effects or placebos."
        )


if __name__ == "__main__":
    main(switching)
