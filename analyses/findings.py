"""One verdict for each outcome, by the most reliable method that the design allows."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import (
    Absorb,
    Anticipation,
    Control,
    Covariates,
    Exposure,
    Option,
    Outcomes,
    Reads,
    Seed,
    UnitCluster,
    Weights,
)
from analyses.api.toolkit import Accepts, Column, Display, accepting, each_outcome, main
from analyses.callaway_santanna import callaway_santanna
from analyses.core.arrays import Array
from analyses.core.design.design import Design
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.sandwich import count_clusters
from analyses.core.inference.tests import COLUMNS, adjust, t_table
from analyses.core.level import significance
from analyses.core.notes import Kind
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.solve.common_shocks import unit_means
from analyses.core.solve.group_time import Comparison, GroupTime
from analyses.errors import TooLarge, UnsupportedOption
from analyses.imputation import imputation
from analyses.methods.findings.drift import later_drift
from analyses.methods.history_adjusted.placebo_dates import FEWEST_PERIODS, CalibratedEffects, false_horizon
from analyses.methods.history_adjusted.regression import Adjustment
from analyses.randomization import randomization
from analyses.switching import switching
from analyses.triple_difference import triple_difference
from analyses.twfe import twfe

CHANGED, UNCHANGED, NOT_IDENTIFIED = "changed", "no detectable change", "not identified"
FEWEST_FOR_HISTORY = 40  # units: about five for each coefficient of a period's regression
MANY_CLUSTERS = 50  # in each arm, above which the usual standard errors hold their size
FEWEST_FOR_JACKKNIFE = 5  # clusters in an arm, below which only randomisation holds its size
MOST_JACKKNIFE_GROUPS = 60  # each costs a fit, and more hardly steady the standard error
DISPLAY = Display(
    "Findings",
    columns=(Column("p_adjusted", "Adjusted p", "p"), Column("verdict", "Verdict", "text")),
)
NOTE = (
    "An outcome has changed if its p-value is under {:.3g}% after Holm's adjustment across the outcomes. The intervals "
    "are not adjusted."
)


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES)
def findings(
    panel: Panel,
    outcomes: Outcomes,
    *,
    random_timing: bool = False,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    absorb: Absorb = (),
    exposure: Exposure = None,
    eligible: Annotated[str | None, Option(reads=Reads.NUMBERS)] = None,
    control: Control = "not-yet",
    anticipation: Anticipation = 0,
    seed: Seed = 0,
) -> Result:
    """Say whether each outcome changed, by a method that is chosen from the design and never from the result.

    With enough history the test is calibrated on placebo dates. Otherwise it is Callaway-Sant'Anna's,
    with jackknife errors where clusters are few, or randomisation inference where hardly any are treated.

    Parameters
    ----------
    random_timing : bool
        Whether the timing is known to be as good as random, which allows the history-adjusted effect.
    eligible : str
        A 0/1 column that marks the units that a cohort's adoption treats. The method is then triple differences.

    Returns
    -------
    Result
        There is one row for each outcome, with its `method`, its `verdict` and `p_adjusted`. Where controls run
        out, `later_change` is how the treated units' outcome moved over the next `later_periods`, and `still_moving`
        says whether that is an unusual move in the direction of the effect.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.findings(panel, "y").to_frame().verdict.tolist()
    ['changed']
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights)
    if eligible and (absorb or exposure):
        raise UnsupportedOption("Triple differences take neither absorb nor exposure. Leave those out, or eligible.")
    if exposure and anticipation:
        raise UnsupportedOption("anticipation counts back from adoption dates, so it cannot be used with a dose.")
    shared: dict[str, Any] = {"covariates": covariates, "weights": weights, "cluster": cluster}

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        if exposure:
            return _by_exposure(panel, outcome, shared | {"exposure": exposure}, absorb, control, ledger)
        rollout = Rollout.of(Sample.of(panel, outcome, model, read := Ledger()), anticipation)
        row = by_design(outcome, rollout, read, ledger)
        if drift := later_drift(rollout):
            away = drift.is_unusual and bool(drift.change * row.estimate.iloc[0] > 0)
            row = row.assign(later_periods=drift.periods, later_change=drift.change, still_moving=away)
        return row.assign(periods_without_controls=rollout.sample.panel.n_periods - rollout.stop)

    def by_design(outcome: str, rollout: Rollout, read: Ledger, ledger: Ledger) -> pd.DataFrame:
        if eligible:
            options = shared | {"eligible": eligible, "shares": "eligible", "control": control, "draws": 0}
            return _by_clusters(panel, rollout, "triple differences", triple_difference, options, seed, ledger)
        if method := _by_history(rollout, random_timing, control):
            try:
                row = CalibratedEffects(rollout).row("att", method[1])
            except NotApplicable as reason:
                ledger.say(f"Placebo dates cannot calibrate the test. {reason}")
            else:
                ledger.merge(read)
                if random_timing:
                    ledger.say(
                        f"The average weights {panel.unit_noun}s by the inverse of their past variance, so it favours "
                        "quiet ones."
                    )
                return row[[*COLUMNS, "horizon", "false_horizon"]].assign(method=method[0])
        if not absorb:
            options = shared | {"control": control, "draws": 0}
            try:
                return _by_clusters(panel, rollout, "Callaway-Sant'Anna", callaway_santanna, options, seed, ledger)
            except TooLarge:
                if panel.is_cross_section or control == "never":
                    raise
                ledger.say("The panel passes the limits of Callaway-Sant'Anna, so the method is imputation.")
        _refuse_never(control, "imputation, because of absorb", rollout)
        return _by_clusters(panel, rollout, "imputation", imputation, shared | {"absorb": absorb}, seed, ledger)

    return each_outcome(panel, outcomes, estimate, DISPLAY, [NOTE.format(100 * significance())], with_verdicts)


def with_verdicts(frame: pd.DataFrame) -> pd.DataFrame:
    """Adjust the p-values across all rows, and give each row its verdict."""
    adjusted = adjust(frame.p_value.to_numpy(float), "holm")
    verdict = np.where(np.isnan(adjusted), NOT_IDENTIFIED, np.where(adjusted <= significance(), CHANGED, UNCHANGED))
    frame = frame.assign(
        method=frame.get("method", pd.Series("none", frame.index)).fillna("none"), verdict=verdict, p_adjusted=adjusted
    )
    first = ["outcome", *COLUMNS, "method", "verdict"]
    return frame[[*first, *frame.columns.drop(first)]]


def _by_exposure(
    panel: Panel, outcome: str, options: dict[str, Any], absorb: Absorb, control: str, ledger: Ledger
) -> pd.DataFrame:
    """With adoption dates, the exposure is the treated share of a period, and that is a regressor."""
    name = panel.label(options["exposure"])
    if not Design.of(panel).has_dates and not absorb:
        try:
            result = switching(panel, outcome, placebos=0, control=control, **options)
        except NotApplicable as reason:
            ledger.say(f"Switchers cannot be compared with units that have not switched. {reason}")
        else:
            return _adopted(result, f"de Chaisemartin and D'Haultfoeuille's average effect of {name}", ledger)
    _refuse_never(control, f"TWFE on {name}")
    return _adopted(twfe(panel, outcome, absorb=absorb, **options), f"TWFE on {name}", ledger)


def _refuse_never(control: str, method: str, rollout: Rollout | None = None) -> None:
    """For a method that takes every untreated row. With one cohort, those are the never-treated units' anyway."""
    if control == "never" and (rollout is None or len(rollout.sample.panel.cohorts) > 1):
        raise UnsupportedOption(
            f"The method for this design is {method}. It compares adopters with each other, so control cannot be "
            '"never". Leave that out, or run callaway_santanna or switching itself.'
        )


def _by_history(rollout: Rollout, random_timing: bool, control: str) -> tuple[str, Adjustment] | None:
    """The method that placebo dates calibrate, if the design allows one."""
    sample, before = rollout.sample, int(rollout.cohorts[0])
    if sample.panel.is_cross_section or sample.model.absorb or rollout.anticipation or control == "never":
        return None
    if before < FEWEST_PERIODS or (rollout.adoption > 0).sum() < FEWEST_FOR_HISTORY:
        return None
    if random_timing:
        return "history-adjusted regression, calibrated on placebo dates", Adjustment.PRECISE
    if false_horizon(before, rollout.horizon) < rollout.horizon:
        return None
    return "difference in differences against units not yet treated, calibrated on placebo dates", Adjustment.DIFFERENCE


def _by_clusters(
    panel: Panel,
    rollout: Rollout,
    name: str,
    estimator: Callable[..., Result],
    options: dict[str, Any],
    seed: int,
    ledger: Ledger,
) -> pd.DataFrame:
    """The estimator is given the whole `panel`, so that it reports everything that is left out."""
    sample, cluster, outcome = rollout.sample, unit_clusters(rollout.sample), rollout.sample.outcome
    arms = ((rollout.adoption > 0) & (rollout.adoption < rollout.stop), rollout.adoption >= rollout.stop)
    treated, controls = (len(np.unique(cluster[arm])) for arm in arms)
    # Cohorts that adopt later also serve as controls.
    fewest = min(treated, max(controls, treated // 2 if len(rollout.cohorts) > 2 else 0))
    is_plain = not (panel.is_cross_section or sample.model.absorb or "eligible" in options)
    if fewest < FEWEST_FOR_JACKKNIFE and is_plain:
        count_clusters(sample)
        method = f"randomisation inference on TWFE, because one arm has under {FEWEST_FOR_JACKKNIFE} clusters"
        _refuse_never(options.get("control", ""), method, rollout)
        if rollout.anticipation:
            raise UnsupportedOption(
                f"The method for this design is {method}, and it takes no anticipation. Leave that out, or give "
                "the dates at which the response could begin as the adoption dates."
            )
        model = {key: options[key] for key in ("covariates", "weights")}
        result = randomization(panel, outcome, by=next(iter(sample.clusters)), seed=seed, **model)
        return _adopted(result, "TWFE with randomisation inference", ledger)
    options = options | {"anticipation": rollout.anticipation}
    try:
        row = _adopted(estimator(panel, outcome, **options), name, ledger, keeps_errors=fewest >= MANY_CLUSTERS)
    except TooLarge as limit:
        raise TooLarge(f"The method for this design is {name}, so run {estimator.__name__} itself. {limit}") from None
    if fewest >= MANY_CLUSTERS:
        return row
    groups = _jackknife_groups(rollout, cluster, seed)

    def effect_without(at: int) -> float:
        rest = sample.panel.keep(groups[sample.panel.unit_code] != at)
        if estimator is not callaway_santanna:
            return float(estimator(rest, outcome, **options).to_frame().estimate[0])
        comparison = Comparison(options["control"], "dr", "varying", not rest.is_cross_section, (0, rest.n_periods))
        fewer = Rollout.of(Sample.of(rest, outcome, sample.model, Ledger()), rollout.anticipation)
        return GroupTime(fewer, comparison).simple_average()

    try:
        shifts = np.array([effect_without(at) for at in range(groups.max() + 1)]) - row.estimate.iloc[0]
    except NotApplicable:
        raise NotApplicable("The effect rests on a single cluster, so it has no reliable standard error.") from None
    error = np.sqrt((len(shifts) - 1) * np.mean(shifts**2)) if row.std_error.iloc[0] > 0 else np.nan
    ledger.say(
        f"One arm has few clusters, so the standard errors come from leaving out each of {len(shifts)} groups "
        "of clusters in turn."
    )
    found = t_table(["att"], row.estimate, error, max(fewest - 1, 1))
    return found.assign(horizon=rollout.horizon, method=f"{name} with jackknife errors")


def _jackknife_groups(rollout: Rollout, cluster: Array, seed: int) -> Array:
    """Each unit's group, or -1. Many clusters are dealt at random within cohorts, in an order that ignores names."""
    sample, used = rollout.sample, rollout.adoption > 0
    means = unit_means(sample, sample.y, 0, sample.panel.n_periods)
    units = pd.DataFrame({"adoption": rollout.adoption, "mean": means, "cluster": cluster})[used]
    clusters = units.groupby("cluster").min().sort_values("mean").sample(frac=1, random_state=seed)
    order = clusters.sort_values("adoption", kind="stable").index
    return np.where(used, order.get_indexer(cluster) % MOST_JACKKNIFE_GROUPS, -1)


def _adopted(result: Result, method: str, ledger: Ledger, keeps_errors: bool = True) -> pd.DataFrame:
    """Another analysis's overall effect, with its notes on the sample. Those on its pre-trend test stay behind."""
    kinds = {Kind.LOSS, Kind.LEFT_OUT, Kind.EMPTIED, Kind.REDUNDANT, Kind.WARNING}
    if keeps_errors:
        kinds.add(Kind.ERRORS)
    ledger.add(*(note for note in result.ledger if note.outcome and note.kind in kinds))
    ledger.add(*(note for note in result.ledger if note.outcome and note.kind is Kind.MODEL))
    ledger.facts |= next(iter(result.facts.values()))
    return (
        result.to_frame()
        .reindex(columns=[*COLUMNS, "horizon", "note"])[:1]
        .dropna(axis=1)
        .assign(term="att", method=method)
    )


if __name__ == "__main__":
    main(findings)
