"""Stacked difference in differences (Cengiz et al. 2019; Wing, Freedman and Hollingsworth 2024)."""

from typing import Literal

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Anticipation, Control, Covariates, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import Display, Estimates, Figure, Layout, analysis, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.design.window import given_window
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.inference.paths import arm_counts, clusters_among, path_estimates
from analyses.core.notes import Kind, Note, counted
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.errors import listed
from analyses.methods.stacked.plan import Plan
from analyses.methods.stacked.regression import Regression, corrective, covariance, unweighted
from analyses.methods.stacked.stacks import Grid, Stack

_INFLATED = 1.25  # times the standard error with stack effects: a test with 80% power then has about 60%


@analysis
def stacked(
    panel: Panel,
    outcomes: Outcomes,
    *,
    window: int | tuple[int, int] | None = None,
    weighting: Literal["corrective", "none"] = "corrective",
    control: Control = "not-yet",
    partial: bool = False,
    stack_effects: bool = False,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    cluster_by_stack: bool = False,
    anticipation: Anticipation = 0,
) -> Result:
    """Compare each cohort with clean controls over one window of event time, and pool the comparisons.

    A cohort and its controls are a stack. A clean control is untreated to the end of that stack's
    window. Covariates enter with one slope each, so those that are fixed within units drop out.

    Parameters
    ----------
    window : int
        The periods on each side of adoption, or the first and last event time, such as (-3, 2). A cohort
        that lacks some of it is left out and named. By default each side is the longest that keeps three
        quarters of the treated units, up to 5 periods, or 20 in daily data.
    weighting : str
        "corrective" weights each stack by its treated units, as Wing, Freedman and Hollingsworth do.
        "none" is the regression of Cengiz et al., with effects of unit by stack and period by stack.
    partial : bool
        Keep a cohort that lacks some of the window, for the periods that it has. Without a window, every
        period is then used.
    stack_effects : bool
        Give each stack its own period effects under corrective weights too. The estimates stay the same,
        and the standard errors no longer count shocks that are common to all units in a period.
    cluster_by_stack : bool
        Treat a cluster as a new one in each stack. This ignores that stacks share their controls.

    Returns
    -------
    Result
        "event_-2", "event_0" and so on are measured from event time -1, and "pre_trend_F" tests the
        leads. With corrective weights "att" is the mean of the effects from event time 0 on. With none it
        is the coefficient of one treated indicator, so it is measured from all the window's earlier periods.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.stacked(panel, "l_homicide", window=(-2, 1)).to_frame().term.tolist()
    ['att', 'pre_trend_F', 'event_-2', 'event_0', 'event_1']
    """
    span, model = given_window(window, anticipation), Model.of(panel, cluster, covariates, weights=weights)
    is_pooled = weighting == "corrective" and not stack_effects

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample = Sample.of(panel, outcome, model, ledger)
        plan = Plan.of(Rollout.of(sample, anticipation), span, partial)
        grid, stacks = plan.stacks(control == "never")
        steps = np.unique(np.concatenate([stack.steps for stack in stacks]))
        _record(plan, grid, stacks, steps)
        effects = f"{panel.unit_name}^stack, {panel.time_name}^stack"
        ledger.facts["Fixed effects"] = "treated group, event time" if is_pooled else effects
        if weighting == "none":
            static = np.column_stack([steps >= 0, steps[:, None] == steps[(steps < 0) & (steps >= -anticipation)]])
            fits = [unweighted(stacks, steps, 1.0 * static, 1), unweighted(stacks, steps, np.eye(len(steps)))]
        else:
            fits = [corrective(stacks, steps, stack_effects)]
        if is_pooled and len(stacks) > 1:
            fits.append(corrective(stacks, steps, stack_effects=True))
        return _estimates(sample, grid, fits, steps, cluster_by_stack, anticipation)

    notes = [
        f"Each cohort is measured from event time {-1 - anticipation}, against units that "
        f"{'are never treated' if control == 'never' else 'stay untreated to the end of its window'}.",
        "Corrective weights make each stack count by its treated units. The overall effect is the mean over the "
        "treated observations in the window."
        if weighting == "corrective"
        else "The stacks are not reweighted, so each counts by the variance of its treatment. The overall effect is "
        "the coefficient of one treated indicator, and is measured from all the earlier periods in the window.",
    ]
    axis = f"{panel.period_noun}s since adoption"
    display = Display("Stacked DiD", Layout.PATH, Figure.PATH, axis=axis, reference=-1 - anticipation)
    return each_outcome(panel, outcomes, estimate, display, notes)


def _record(plan: Plan, grid: Grid, stacks: list[Stack], steps: Array) -> None:
    sample, size = plan.rollout.sample, sum(stack.size for stack in stacks)
    ledger, distinct = sample.ledger, sample.count_observations(grid.used)
    ledger.facts |= {"Observations": f"{size:,}", "Stacks": f"{len(stacks):,}"}
    ledger.say(
        f"The window is event times {plan.first} to {plan.last}. There are {size:,} observations in "
        f"{counted(len(stacks), 'stack')}, of which {distinct:,} are distinct."
    )
    lacking = np.setdiff1d(np.arange(plan.first, plan.last + 1), [*steps, -1 - plan.rollout.anticipation])
    if len(lacking):
        ledger.warn(f"No stack has both treated units and controls at these event times: {listed(map(str, lacking))}.")
    if any(len(stack.steps) < len(steps) for stack in stacks):
        ledger.say("Not every cohort has every event time, so the path also reflects which cohorts are in each term.")


def _estimates(
    sample: Sample, grid: Grid, fits: list[Regression], steps: Array, by_stack: bool, anticipation: int
) -> Estimates:
    """The regressions' coefficients are "att" and the steps, and perhaps all of those again with stack effects."""
    stacks, ledger, cluster = fits[0].stacks, sample.ledger, unit_clusters(sample)
    coef, terms = np.concatenate([fit.coef for fit in fits]), 1 + len(steps)
    count = clusters_among(sample, grid.used)
    by_unit, vcov = covariance(grid, fits, cluster, by_stack)
    if by_stack:
        ledger.facts["Clustered by"] += "^stack"
        ledger.facts["Clusters"] = f"{sum(stack.clusters(cluster) for stack in stacks):,}"
        ledger.doubt_errors(
            "Each cluster counts as a new one in each stack, so the standard errors ignore that stacks share units."
        )
    vcov, apart = vcov[:terms, :terms], vcov[-terms:, -terms:]
    if len(coef) > terms and (steps < -anticipation).any():
        ledger.say("The pre-trend test gives each stack its own period effects, so common shocks cannot hide a trend.")
    if vcov[0, 0] > _INFLATED**2 * apart[0, 0] > 0:
        text = (
            "The stacks share their period effects, as in the published regression, so shocks that are common to all "
            f"units widen the intervals. With stack_effects, the overall effect's standard error is "
            f"{np.sqrt(apart[0, 0]):.3g}."
        )
        ledger.add(Note(Kind.MODEL, text))
    names = sample.covariate_terms
    sample.name_redundant([name for at, name in enumerate(names, 1) if any(at not in fit.kept for fit in fits)])
    warn_of_influence(sample, float(coef[0]), by_unit[:, -terms], variance=apart[0, 0])
    counts = _counts(grid, stacks, steps, cluster).assign(n_obs=sum(stack.size for stack in stacks))
    return path_estimates(
        sample, steps, coef[:terms], vcov, counts, df=count - 1, anticipation=anticipation, test_vcov=apart
    )


def _counts(grid: Grid, stacks: list[Stack], steps: Array, cluster: Array) -> pd.DataFrame:
    """The distinct units in each arm, overall and at each step."""
    present = np.zeros((2, 1 + len(steps), len(cluster)), bool)
    for stack in stacks:
        for side, arm in enumerate(stack.arms):
            places = np.ix_(1 + np.searchsorted(steps, stack.steps), arm.units)
            present[side][places] |= grid.seen(stack.rows[1:], arm.units)
    present[:, 0] = present[:, 1:][:, steps >= 0].any(axis=1)
    return arm_counts(present[0], present[1], cluster)


if __name__ == "__main__":
    main(stacked)
