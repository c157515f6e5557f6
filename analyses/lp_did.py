"""Local projections difference in differences (Dube, Girardi, Jordà and Taylor 2025)."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Anticipation, Control, Covariates, Exposure, Option, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import Accepts, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array, sum_by
from analyses.core.budget import require_time
from analyses.core.design.dates import periods_text
from analyses.core.design.spells import as_expression, first_spells, without_dates
from analyses.core.design.window import given_window, usual_window
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.inference.paths import arm_counts, clusters_among, path_estimates
from analyses.core.notes import Kind, Note
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.ledger import HEADLINE_SHARE
from analyses.core.sample.rollout import unidentified
from analyses.core.sample.sample import without_strays
from analyses.errors import listed
from analyses.methods.lp_did.projections import Projection, Projections, Regressors
from analyses.methods.lp_did.switches import Switches

_PER_SECOND = 30_000_000  # cells of periods by units, for each horizon and column
_MARKS_PER_CELL = 20  # a date with no switch and no covariate is only counted, which is this much quicker
_NARROWER = "Use a narrower window, or fewer covariates and lags."


@accepting(Accepts.REVERSALS)
def lp_did(
    panel: Panel,
    outcomes: Outcomes,
    *,
    window: int | tuple[int, int] | None = None,
    reweight: bool = False,
    control: Control = "not-yet",
    covariates: Covariates = (),
    lags: Annotated[int, Option(least=0)] = 0,
    change_lags: Annotated[int, Option(least=0)] = 0,
    exposure: Exposure = None,
    settle: Annotated[int | None, Option(least=0)] = None,
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    anticipation: Anticipation = 0,
) -> Result:
    """Regress the outcome's change since before adoption on adoption, at each horizon, with clean controls.

    A clean control is still untreated at that horizon. Covariates and weights are taken from the period
    of adoption, so give a covariate that the treatment may move as "lag(x)".

    Parameters
    ----------
    window : int
        The periods on each side of adoption, or the first and last event time, such as (-3, 4). By default
        it has the effects that three quarters of the adoptions reach and the leads that a quarter do, up to
        5 periods on each side, or 20 in daily data.
    reweight : bool
        Weight every treated unit equally, and not by the variance of treatment at its date. Covariates'
        slopes then come from the controls alone, which is regression adjustment.
    lags : int
        How many lags of the outcome to adjust for, starting with the base period.
    change_lags : int
        How many lags of the outcome's change from one period to the next to adjust for.
    exposure : str
        A 0/1 treatment, which may turn off again, in place of adoption dates.
    settle : int
        The periods after which the effect of a change in treatment stops moving. Every switch on then
        counts, and any unit that has not changed for that long is a control, even if it is treated.
        Without it, only first adoptions count, for as long as they last.

    Returns
    -------
    Result
        "event_-2", "event_0" and so on are measured from event time -1, and "pre_trend_F" tests the
        leads. "att" is the pooled effect: that on the mean outcome from event time 0 to the window's
        end, among the units that have all those periods. `n_obs` is the size of each regression.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.lp_did(panel, "l_homicide", window=(-2, 1)).to_frame().term.tolist()
    ['att', 'pre_trend_F', 'event_-2', 'event_0', 'event_1']
    """
    span, only_never, back = given_window(window, anticipation), control == "never", 1 + anticipation
    if exposure:
        exposure = as_expression(panel, exposure)
        panel = _treated_by(panel, exposure)
    if settle is None:
        panel = first_spells(panel)
    model = Model.of(panel, cluster, covariates, weights=weights, exposure=None if panel.has_dates else exposure)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        whole = without_strays(panel, [outcome], ledger)
        ledger.add(*(Note(Kind.MODEL, text) for text in model.describe(panel)))
        sample = Sample.of(whole, outcome, replace(model, covariates=()), ledger, keep_stray=True)
        sample = replace(sample, model=model)
        sample.require_room(whole.n_periods * whole.n_units, "A matrix of periods by units", "Use coarser periods.")
        if settle is None:
            switches = Switches.of_rollout(Rollout.of(sample, anticipation), whole, only_never)
        else:
            switches = Switches.of_treatment(_treatment(replace(sample, panel=whole)), settle, anticipation, only_never)
        periods = np.arange(len(switches.starts))
        regressors, (y,) = Regressors.of(whole, model, periods, ledger), sample.grids([sample.y], periods)
        sample.require_room(y.size * (lags + change_lags), "The lags", "Use fewer of them.")
        for lag in range(lags):
            regressors = regressors.with_lag(f"lag {lag + 1} of the outcome", y, back + lag)
        for lag in range(change_lags):
            regressors = regressors.with_lag(
                f"lag {lag + 1} of its change", np.diff(y, axis=0, prepend=np.nan), back + lag
            )
        steps = _steps(sample, switches, span, max(lags - 1, change_lags), len(regressors.names))
        projections = Projections(y, switches, regressors, unit_clusters(sample), reweight)
        return _estimates(sample, projections, steps, regressors.names, switches)

    notes = [
        f"Each event time has its own regression, of the change since event time {-back}, with period effects.",
        _controls(panel, settle, only_never),
        "Every switch has equal weight." if reweight else "Each date is weighted by the variance of its treatment.",
        "The estimates adjust for the outcome's past, so trends must be parallel among units with the same past."
        if lags or change_lags
        else "",
    ]
    axis = f"{panel.period_noun}s since {'adoption' if settle is None else 'the treatment turned on'}"
    display = Display("Local projections DiD", Layout.PATH, Figure.PATH, axis=axis, reference=-back)
    return each_outcome(panel, outcomes, estimate, display, notes)


def _controls(panel: Panel, settle: int | None, only_never: bool) -> str:
    if settle is None:
        return f"The controls are {'never treated' if only_never else 'still untreated at that event time'}."
    return (
        f"Effects are taken to settle {periods_text(panel, settle)} after a change of treatment. Each switch on is "
        f"followed while it lasts, against units that {'are never treated' if only_never else 'do not change'}, and "
        "all earlier changes must have settled. A unit that is treated when first seen counts as having changed then."
    )


def _treated_by(panel: Panel, exposure: str) -> Panel:
    """The panel with this column as its only treatment."""
    values = panel.values(exposure)
    if (other := (values != 0) & (values != 1) & ~np.isnan(values)).any():
        raise NotApplicable(
            f"lp_did needs a treatment that is 0 or 1, and {panel.label(exposure)} has the value "
            f"{values[other][0]:.10g}. For a dose, use switching."
        )
    return without_dates(panel, exposure)


def _treatment(sample: Sample) -> Array:
    panel, exposure = sample.panel, sample.model.exposure
    if exposure is None:
        treatment = 1.0 * (np.arange(panel.n_periods)[:, None] >= panel.adoption)
        return np.where(panel.by_unit.counts > 0, treatment, np.nan)
    (treatment,) = sample.grids([panel.values(exposure)], np.arange(panel.n_periods))
    known = ~np.isnan(treatment)
    gaps = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1] & ~known
    sample.ledger.count(
        "Units with a gap in their treatment, which is taken not to change there if it is the same on both sides",
        gaps.any(axis=0).sum(),
    )
    return treatment


def _steps(sample: Sample, switches: Switches, window: tuple[int, int] | None, fitted: int, columns: int) -> list[int]:
    """The event times to try. Lags fit the first `fitted` before the base exactly."""
    (earliest, latest), ledger, base = switches.reach(), sample.ledger, -1 - switches.anticipation
    if not len(latest):
        raise NotApplicable(
            "The effect is not identified: no unit turns the treatment on while another is a clean control."
            + ("" if switches.behind is None else " A smaller settle may leave some.")
        )
    asked = window or usual_window(sample.panel, earliest, latest, switches.anticipation, balanced=False)
    first, last = max(asked[0], int(earliest.min())), min(asked[1], int(latest.max()))
    if (first, last) != asked:
        ledger.warn(f"The window is cut to event times {first} to {last}, since no switch has clean controls beyond.")
    if fitted and first < base:
        ledger.say(f"The lags fit the outcome exactly back to event time {base - fitted}, so leads start before it.")
    steps = [step for step in range(first, last + 1) if not base - fitted <= step <= base]
    cells = switches.starts.size * (
        1 + columns if columns else 1 / _MARKS_PER_CELL + switches.starts.any(axis=1).mean()
    )
    require_time("These regressions", len(steps) * cells, _PER_SECOND, _NARROWER, observations=len(sample))
    sample.require_room(len(steps) * max(sample.panel.n_units, len(steps)), "The influence on each term", _NARROWER)
    return steps


def _estimates(
    sample: Sample, projections: Projections, steps: list[int], names: list[str], switches: Switches
) -> Estimates:
    ledger, found = sample.ledger, {step: made for step in steps if (made := projections.at(step, step))}
    for last in sorted((step for step in found if step >= 0), reverse=True):
        if pooled := projections.at(0, last):
            break
    else:
        raise unidentified(sample)
    if lacking := [str(step) for step in steps if step not in found]:
        ledger.warn(f"These event times are not identified from the observations with values: {listed(lacking)}.")
    _account_for_switches(sample, switches, pooled, last)
    terms, cluster = [pooled, *found.values()], unit_clusters(sample)
    kept = np.array([term.kept for term in terms])
    for dropped, where in ((~kept.any(axis=0), ""), (kept.any(axis=0) & ~kept.all(axis=0), " at some event times")):
        sample.name_redundant(np.array(names)[dropped].tolist(), where)
    sample.count_observations(projections.used)
    count = clusters_among(sample, projections.used)
    ledger.facts["Fixed effects"] = sample.panel.time_name
    sums = sum_by(cluster, np.column_stack([term.influence for term in terms]))
    coef, vcov = np.array([term.estimate for term in terms]), sums.T @ sums
    warn_of_influence(sample, pooled.estimate, pooled.influence, variance=vcov[0, 0])
    counts = arm_counts(
        np.array([term.treated for term in terms]), np.array([term.controls for term in terms]), cluster
    )
    counts["n_obs"] = [term.size for term in terms]
    path = path_estimates(
        sample, np.array(list(found)), coef, vcov, counts, df=count - 1, anticipation=switches.anticipation
    )
    return replace(path, rows=path.rows.assign(horizon=last + 1))


def _account_for_switches(sample: Sample, switches: Switches, pooled: Projection, last: int) -> None:
    ledger, because = (
        sample.ledger,
        f"they cannot be followed against a clean control from their base period to event time {last}",
    )
    ledger.say(
        f"The overall effect is that on the mean outcome over event times 0 to {last}."
        if last
        else "The overall effect is that at event time 0."
    )
    total, ledger.facts["Switches"] = int(switches.starts.sum()), f"{pooled.switches:,}"
    lost = total - pooled.switches
    if switches.behind is None:
        ledger.lose(sample.panel, switches.starts.any(axis=0) & ~pooled.treated, because)
    if switches.behind is not None and lost >= HEADLINE_SHARE * total:
        text = f"The overall effect leaves out {lost:,} of {total:,} switches on, because {because}."
        ledger.add(Note(Kind.LOSS, text))
    elif not ledger.headline():
        ledger.count(f"Switches left out of the overall effect, because {because}", lost)


if __name__ == "__main__":
    main(lp_did)
