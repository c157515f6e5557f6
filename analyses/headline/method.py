"""What every headline method does, and the one for estimators whose standard errors are clustered."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analyses.callaway_santanna import callaway_santanna
from analyses.core.arrays import Array
from analyses.core.design.dates import event_clock, periods_text
from analyses.core.design.design import Design
from analyses.core.inference.tests import implied_df, t_table
from analyses.core.level import confidence
from analyses.core.sample import Ledger, Rollout, Sample
from analyses.core.sample.overlap import matched_on_controls
from analyses.core.sample.rollout import without_anticipation
from analyses.core.solve.common_shocks import unit_means
from analyses.core.solve.group_time import Comparison, GroupTime
from analyses.errors import NotApplicable, TooLarge
from analyses.headline.arms import FEW_CLUSTERS, FEWEST_FOR_JACKKNIFE, MANY_CLUSTERS, Arms
from analyses.headline.effects import Effect, Path, Request, adopt_notes, overall
from analyses.panel import Panel
from analyses.result import Result

MOST_JACKKNIFE_GROUPS = 60  # each costs a fit, and more hardly steady the standard error
NO_ROOM = "Too few periods come before the treatment to hold a placebo date."
SINGLE_CLUSTER = "The effect rests on a single cluster, so it has no reliable standard error."


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A way to estimate one outcome's effect. `name` is the analysis that it rests on, and `label` its words."""

    name: str
    label: str
    outcome: str
    request: Request
    arms: Arms | None

    @abstractmethod
    def effect(self, panel: Panel, ledger: Ledger) -> Effect:
        """The effect with the inference that the design calls for."""

    @abstractmethod
    def usual(self, panel: Panel, outcome: str) -> pd.DataFrame:
        """The same estimate with the estimator's usual standard error, which is much quicker."""

    def on_sample(self, effect: Effect, panel: Panel, outcome: str) -> pd.DataFrame:
        """The estimate on other rows or values. Its standard error is widened as much as that of the `effect` was."""
        row = self.usual(panel, outcome)
        return t_table(["att"], row.estimate, row.std_error * effect.scale, effect.df).assign(df=effect.df)

    def without_cluster(self, effect: Effect, panel: Panel) -> pd.DataFrame:
        return self.on_sample(effect, panel, self.outcome)

    def has_few_clusters(self, panel: Panel, effect: Effect) -> bool:
        assert self.arms is not None
        return self.arms.fewest < FEW_CLUSTERS or self.arms.effective < FEWEST_FOR_JACKKNIFE

    def pre_trend(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        if effect.path is None or not len((leads := effect.path.leads(self.request.anticipation)).steps):
            raise NotApplicable("No period before the reference has an estimate with a standard error.")
        return leads.joint_test().assign(label="Leads are zero")

    def placebo(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        """The whole method again, with adoption moved back by half of the history and true treatment left out."""
        periods = half_the_history(panel, self.request.anticipation)
        moved = earlier(panel, self.outcome, periods, self.request.anticipation)
        if not Design.of(moved).switchers.any():
            raise NotApplicable(NO_ROOM)
        return self.placebo_row(moved).assign(label=f"Adoption moved {periods_text(panel, periods)} earlier")

    def placebo_row(self, moved: Panel) -> pd.DataFrame:
        """The same method on a panel whose adoption has been moved."""
        return self.effect(moved, Ledger()).row


def half_the_history(panel: Panel, anticipation: int) -> int:
    """Half of the periods that the median adopter has before it adopts."""
    starts = panel.adoption[(panel.adoption > 0) & ~panel.never_treated]
    return max((int(event_clock(panel)[int(np.median(starts))]) - anticipation) // 2, 1)


def earlier(panel: Panel, outcome: str, periods: int, anticipation: int) -> Panel:
    """The rows that no treatment can have reached, with every adoption so many periods before the first that it can."""
    clear = without_anticipation(
        Sample(panel.keep(~panel.treated), outcome, Request().model(panel), Ledger()), anticipation
    ).panel
    start = np.where(panel.never_treated, panel.adoption, np.maximum(panel.adoption - anticipation - periods, -1))
    return clear.adopting(start)


@dataclass(frozen=True, eq=False)
class Clustered(Method):
    """With few clusters in an arm, its standard errors come from the jackknife (MacKinnon, Nielsen and Webb, 2023).

    `for_path` holds the further options that give the estimator's event study.
    """

    arms: Arms
    estimator: Callable[..., Result]
    options: dict[str, Any]
    for_path: dict[str, Any]

    @property
    def is_jackknifed(self) -> bool:
        return self.arms.effective < MANY_CLUSTERS

    def usual(self, panel: Panel, outcome: str) -> pd.DataFrame:
        return overall(self.estimator(panel, outcome, **self.options))

    def placebo_row(self, moved: Panel) -> pd.DataFrame:
        arms = Arms.of(Rollout.of(Sample.of(moved, self.outcome, self.arms.sample.model, Ledger())))
        request, options = replace(self.request, anticipation=0), self.options | {"anticipation": 0}
        return replace(self, arms=arms, request=request, options=options, for_path={}).effect(moved, Ledger()).row

    def without_cluster(self, effect: Effect, panel: Panel) -> pd.DataFrame:
        if not self.is_jackknifed:
            return self.usual(panel, self.outcome)
        # The weightiest cluster may have made most of the jackknife's variance.
        start = np.where(panel.by_unit.counts > 0, self.arms.start, -1)
        return replace(self, arms=replace(self.arms, start=start), for_path={}).effect(panel, Ledger()).row

    def effect(self, panel: Panel, ledger: Ledger) -> Effect:
        """The estimator is given the whole `panel`, so that it reports everything that is left out."""
        try:
            result = self._fit(panel)
        except TooLarge as limit:
            raise TooLarge(f"The method for this design is {self.label}, so run {self.name} itself. {limit}") from None
        adopt_notes(result, ledger, with_errors=False)  # its doubts concern single cohorts, or errors that are replaced
        row, roles = overall(result), result.roles[self.outcome]
        df = degrees_of_freedom(row)
        path = Path.of(result, self.outcome, df) if self.for_path else None
        effect = Effect(row.assign(method=self.label), df, roles.influence, roles.lost, path)
        return self._jackknifed(effect, panel, ledger) if self.is_jackknifed else effect

    def _fit(self, panel: Panel) -> Result:
        try:
            return self.estimator(panel, self.outcome, **self.options | self.for_path)
        except NotApplicable:  # a side test that fails must not cost the estimate
            return self.estimator(panel, self.outcome, **self.options)

    def _jackknifed(self, effect: Effect, panel: Panel, ledger: Ledger) -> Effect:
        groups, path = _jackknife_groups(self.arms, self.request.seed), effect.path
        steps = np.arange(0) if path is None else path.steps
        try:
            others = self._without_each(panel, groups, steps)
        except NotApplicable:
            raise NotApplicable(SINGLE_CLUSTER) from None
        shifts = others - np.append(effect.estimate, [] if path is None else path.estimate)
        vcov, usual = (len(shifts) - 1) / len(shifts) * shifts.T @ shifts, effect.row.std_error.iloc[0]
        error, df = np.sqrt(vcov[0, 0]) if usual > 0 else np.nan, max(round(self.arms.effective) - 1, 1)
        ledger.say(
            f"One arm has few clusters, so the standard errors come from leaving out each of {len(shifts)} groups of "
            "clusters in turn."
        )
        row = effect.row.assign(
            **t_table(["att"], effect.estimate, error, df), method=f"{self.label} with jackknife errors"
        )
        path = None if path is None else replace(path, vcov=vcov[1:, 1:], df=df)
        return replace(effect, row=row, df=df, path=path, scale=error / usual)

    def _without_each(self, panel: Panel, groups: Array, steps: Array) -> Array:
        if self.estimator is callaway_santanna and not (panel.is_cross_section or self.arms.sample.model.covariates):
            return self._cells(panel, steps).averages_without(groups, steps)
        return np.array(
            [self._point(panel.keep(groups[panel.unit_code] != at), steps) for at in np.unique(groups[groups >= 0])]
        )

    def _cells(self, panel: Panel, steps: Array) -> GroupTime:
        window = (int(steps.min(initial=0)), panel.n_periods)
        comparison = Comparison(self.request.control, "dr", "universal", not panel.is_cross_section, window)
        sample = Sample.of(panel, self.outcome, self.arms.sample.model, Ledger())
        return GroupTime(matched_on_controls(Rollout.of(sample, self.request.anticipation)), comparison)

    def _point(self, panel: Panel, steps: Array) -> Array:
        """The overall effect, and then that of each step."""
        if self.estimator is callaway_santanna:
            return self._cells(panel, steps).averages(steps)
        rows = (self._fit(panel) if len(steps) else self.estimator(panel, self.outcome, **self.options)).to_frame()
        by_step = rows.dropna(subset="event_time").set_index("event_time").estimate.reindex(steps)
        return np.append(rows.estimate[rows.term == "att"].iloc[0], by_step)


@dataclass(frozen=True, eq=False)
class Switching(Clustered):
    def placebo(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        """The estimator's own placebos mirror its effects, so their mean mirrors the overall one."""
        if effect.path is None or not (count := len((leads := effect.path.leads(0)).steps)):
            raise NotApplicable("No switcher has two periods before its first change.")
        row = t_table(["att"], leads.estimate.mean(), np.sqrt(leads.vcov.sum()) / count, effect.df)
        return row.assign(label="Mean of the placebos before the first change", is_per_dose=False)


def degrees_of_freedom(row: pd.DataFrame) -> float:
    return float(implied_df(row, confidence())[0])


def _jackknife_groups(arms: Arms, seed: int) -> Array:
    """Each unit's group, or -1. Many clusters are dealt at random within cohorts, in an order that ignores names."""
    sample, used = arms.sample, arms.start > 0
    means = unit_means(sample, sample.y, 0, sample.panel.n_periods)
    units = pd.DataFrame({"start": arms.start, "mean": means, "cluster": arms.cluster})[used]
    clusters = units.groupby("cluster").min().sort_values("mean").sample(frac=1, random_state=seed)
    order = clusters.sort_values("start", kind="stable").index
    return np.where(used, order.get_indexer(arms.cluster) % MOST_JACKKNIFE_GROUPS, -1)
