"""From a staggered panel to the blocks of cohort-aligned DR-ACI, and effects for groups of its units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, evenly, pair_codes, ratio
from analyses.core.design.dates import span_text
from analyses.core.inference.tests import EQUAL, equal_means, t_table
from analyses.core.notes import joined
from analyses.core.results.data import Column
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.solve.common_shocks import unit_means, untreated_shocks
from analyses.core.solve.groups import MOST_CATEGORIES, first_levels
from analyses.errors import NotApplicable, TooLarge
from analyses.methods.causal_forest.placebos import Placebos
from analyses.panel import Panel
from draci import progress

if TYPE_CHECKING:
    from draci import CohortResult

LONGEST_BASELINE = 60  # a quarter of trading days; older periods say less of a unit's level now
DAILY_GUARD = 5  # a trading week, in which a change that was announced may already show
MOST_ROWS = 120_000  # units times blocks; the forest's time grows with these
ALWAYS_ALLOWED_BLOCKS = 12  # so that a panel of many units still follows the rollout in some detail
GROUP_COLUMNS = (Column("mean_cate", "Mean CATE"), Column("n_units", "Units", "count"))


@dataclass(frozen=True, eq=False)
class FittedForest:
    """The result's `units` and `rows` are indexed by positions in `panel`, and so are the `features`.

    The baseline starts at `baseline_start`.
    """

    result: "CohortResult"
    panel: Panel
    baseline_start: int
    placebos: Placebos
    features: pd.DataFrame

    def pooled_row(self) -> pd.DataFrame:
        """The effect of all units. `raw_error` treats them as independent, and `inflation` is what widened it."""
        units, inflation = self.result.units, float(self.placebos.inflation(pooled_effect))
        effect, error = pooled_effect(units.moment.to_numpy(), units.weight.to_numpy())
        row = t_table(["att"], effect, error * inflation, self.placebos.df)
        return row.assign(n_units=len(units), raw_error=error, inflation=inflation)

    def group_rows(self, groups: Array, terms: list[str], labels: list[str], widening: float = 1.0) -> pd.DataFrame:
        """The effect and the mean CATE in each group (numbered from 0), then a test that the effects are equal."""
        units, members = self.result.units, [groups == group for group in range(len(terms))]

        def effects(moment: Array, weight: Array) -> Array:
            with np.errstate(invalid="ignore"):  # at a placebo date, a group may have no unit
                return np.array([pooled_effect(moment[member], weight[member]) for member in members]).T

        def differences(moment: Array, weight: Array) -> tuple[Array, Array]:
            effect, error = effects(moment, weight)
            return np.sqrt(equal_means(effect, error**2).statistic), np.array(1.0)

        effect, error = effects(units.moment.to_numpy(), units.weight.to_numpy())
        # Placebo dates show shocks that part a cohort's groups. Those that move all alike are no part of the test.
        error *= widening * self.placebos.inflation(differences)
        rows = t_table(terms, effect, np.hypot(error, self.shared_error)).assign(kind="group", label=labels)
        rows = rows.assign(mean_cate=[units.cate[member].mean() for member in members], n_units=np.sum(members, axis=1))
        return pd.concat([rows, equal_means(effect, error**2, self.placebos.df).row(EQUAL)], ignore_index=True)

    @property
    def shared_error(self) -> float:
        """The part of the pooled effect's standard error that comes from shocks that a cohort shares."""
        row = self.pooled_row().iloc[0]
        return float(row.raw_error * np.sqrt(row.inflation**2 - 1))

    def with_shared_error(self, alpha: float) -> "FittedForest":
        """Such a shock is in every CATE too, and no number of neighbours averages it away."""
        from draci._cohort_models import with_intervals

        units = self.result.units.assign(std_error=np.hypot(self.result.units.std_error, self.shared_error))
        return replace(self, result=replace(self.result, units=with_intervals(units, alpha)))


@dataclass(frozen=True)
class Forest:
    """The settings that `cate`, `cate_groups` and `gains` share, so that one fit serves all three."""

    covariates: Sequence[str]
    propensity: Sequence[str]
    alpha: float
    gamma: float
    guard: int | None
    trees: int
    seed: int

    def fit(self, panel: Panel, outcome: str, ledger: Ledger) -> FittedForest:
        if find_spec("econml") is None:
            raise NotApplicable("The forest needs EconML, which is not installed. Install melo[forest].")
        fitted, recorded = panel.remember(
            "forest", (self, outcome), lambda: (self._fit(panel, outcome, recorded := Ledger()), recorded)
        )
        ledger.merge(recorded)
        return fitted

    def _fit(self, panel: Panel, outcome: str, ledger: Ledger) -> FittedForest:
        from draci.cohort import CohortDRACI

        rollout = Rollout.of(Sample.of(panel, outcome, Model(), ledger))
        sample, kept = rollout.sample, rollout.sample.panel
        # The baseline is the later half of the periods before the rollout, at most 60, and short of it by the guard.
        guard = self.guard if self.guard is not None else DAILY_GUARD * kept.is_daily
        stop = int(kept.cohorts[0]) - guard
        if stop < 1:
            raise NotApplicable(f"A guard of {guard} periods leaves no baseline before the rollout. Lower the guard.")
        start, covariates = max(stop - LONGEST_BASELINE, stop // 2), self.covariates or (outcome,)
        everyone, early = Sample(panel, outcome, Model(), ledger), panel.times.get_loc(kept.times[stop])
        features = _features(everyone, covariates, early)
        x, z = features.to_numpy(), _features(everyone, self.propensity or covariates, early).to_numpy()
        net = sample.y - kept.by_period.times(untreated_shocks(rollout, sample.y, start))
        unmatched = np.isnan(net) & (kept.time_code >= rollout.cohorts[0]) & (kept.time_code < rollout.stop)
        ledger.count("Treated rows left out as their period has no untreated row", unmatched.sum())
        baseline = _means(kept, net, [start, stop])[:, 0]
        usable = (rollout.adoption > 0) & ~np.isnan(baseline + x.sum(axis=1) + z.sum(axis=1))
        rows = _blocks(rollout, net, baseline, usable)
        if not rows.groupby("block").Y.std().gt(1e-10 * np.abs(sample.y).max()).all():
            raise NotApplicable("The outcome changes alike for every unit, so there is nothing to learn.")
        rows["Y"] = _rounded(rows.Y.to_numpy())
        ledger.count(
            "Units left out for lacking a baseline, a covariate or a block",
            (rollout.adoption > 0).sum() - rows.unit.nunique(),
        )
        lost = (rollout.adoption > 0) & ~np.isin(np.arange(kept.n_units), rows.unit[rows.W])
        ledger.lose(kept, lost, "they lack a baseline, a covariate or a block with enough controls")
        ledger.say(
            f"The baseline is measured {span_text(kept, start, stop - 1)}. The forest uses "
            f"{joined(map(panel.label, covariates))}, as measured before the rollout. Every mean is net of the shocks "
            "that untreated units share."
        )
        model = CohortDRACI(self.alpha, self.gamma, n_trees=self.trees, random_state=self.seed)
        try:
            with progress.hidden():
                fitted = model.fit_predict(
                    x[rows.unit], rows.W, rows.Y, unit=rows.unit, block=rows.block, propensity_X=z[rows.unit]
                )
        except ValueError as refusal:
            raise NotApplicable(str(refusal)) from None
        rows = rows.set_index(["block", "unit"]).loc[fitted.rows.index].reset_index()
        placebos = Placebos.of(rollout, rows.assign(residual=rows.W - fitted.rows.propensity), stop - start, guard)
        baseline_start = int(panel.times.get_loc(kept.times[start]))
        return FittedForest(fitted, kept, baseline_start, placebos, features.loc[fitted.units.index]).with_shared_error(
            self.alpha
        )


def _means(panel: Panel, values: Array, edges: Sequence[int]) -> Array:
    """Units by spans of periods."""
    rows = np.flatnonzero((panel.time_code >= edges[0]) & (panel.time_code < edges[-1]) & ~np.isnan(values))
    spans = len(edges) - 1
    cells = pair_codes(panel.unit_code[rows], np.searchsorted(edges, panel.time_code[rows], side="right") - 1, spans)
    totals, counts = (np.bincount(cells, summed, panel.n_units * spans) for summed in (values[rows], None))
    return ratio(totals, counts).reshape(-1, spans)


def _rounded(values: Array) -> Array:
    """To nine digits of their spread, since a last digit, as from the order of a sum, can move a tree's split."""
    known = values[~np.isnan(values)]
    if not len(known) or not np.ptp(known):
        return values
    step = 2.0 ** (np.floor(np.log2(np.ptp(known))) - 30)
    return np.asarray(np.round(values / step) * step)


def _features(sample: Sample, names: Sequence[str], stop: int) -> pd.DataFrame:
    """Each unit's mean of a number before `stop`, or dummies for its level of a category.

    A column is named by its covariate, its term, and whether it is the level that a regression leaves out.
    """
    columns, keys = [], []
    for name in names:
        if not sample.panel.columns.is_categorical(name):
            means = unit_means(sample, sample.panel.values(name), 0, stop)
            rise = means - np.fmin.reduce(means)
            columns.append(_rounded(np.where(rise <= 1e-12 * np.abs(means), 0, rise)))
            keys.append((name, name, False))
            continue
        codes, labels = first_levels(sample, name, stop)
        levels = np.unique(codes[codes >= 0])
        if len(levels) > MOST_CATEGORIES:
            raise TooLarge(
                f"{name} has {len(levels):,} levels, and the forest's limit is {MOST_CATEGORIES}. Use a coarser column."
            )
        for level in levels[1:] if len(levels) == 2 else levels:
            columns.append(np.where(codes < 0, np.nan, codes == level))
            keys.append((name, f"{name}={labels[level]}", len(levels) > 2 and level == levels[0]))
    if not columns:
        raise NotApplicable(f"No unit has a value of {joined(names)} before the rollout.")
    named = pd.MultiIndex.from_tuples(keys, names=["covariate", "term", "reference"])
    return pd.DataFrame(np.column_stack(columns), columns=named)


def _blocks(rollout: Rollout, net: Array, baseline: Array, usable: Array) -> pd.DataFrame:
    """One row for each unit and block: whether it has adopted, and its change from the baseline."""
    from draci.cohort import FEWEST_PER_ARM

    sample, panel, starts = rollout.sample, rollout.sample.panel, rollout.cohorts
    change = _means(panel, net, [*starts, rollout.stop]) - baseline[:, None]
    blocks = []
    for begin, in_block in zip(starts, change.T, strict=True):
        units = np.flatnonzero(usable & ~np.isnan(in_block))
        adopted = rollout.adoption[units] <= begin
        if min(adopted.sum(), (~adopted).sum()) >= FEWEST_PER_ARM:
            blocks.append(pd.DataFrame({"unit": units, "block": begin, "W": adopted, "Y": in_block[units]}))
    sample.ledger.count(f"Blocks left out for having under {FEWEST_PER_ARM} units in an arm", len(starts) - len(blocks))
    if not blocks:
        raise NotApplicable(f"No block has {FEWEST_PER_ARM} adopters and {FEWEST_PER_ARM} controls with a baseline.")
    chosen = evenly(np.arange(len(blocks)), max(MOST_ROWS // usable.sum(), ALWAYS_ALLOWED_BLOCKS))
    sample.ledger.count(
        f"Blocks left out, at even intervals, to keep to about {MOST_ROWS:,} rows", len(blocks) - len(chosen)
    )
    return pd.concat([blocks[at] for at in chosen], ignore_index=True)


def pooled_effect(moment: Array, weight: Array) -> tuple[Any, Any]:
    """The residual-on-residual effect of a set of units, and its standard error if they are independent."""
    effect = moment.sum() / weight.sum()
    error = np.linalg.norm(moment - effect * weight) / weight.sum()
    return effect, error * np.sqrt(len(moment) / (len(moment) - 1)) if len(moment) > 1 else np.nan
