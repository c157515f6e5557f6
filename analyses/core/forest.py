"""From a staggered panel to the blocks of cohort-aligned DR-ACI, and effects for groups of its units."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, as_names
from analyses.core.inference import EQUAL, equal_means, t_table
from analyses.core.support import CleanSample, describe_horizon, row_means, unit_means
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least, require_share
from analyses.panel import Panel

if TYPE_CHECKING:
    from draci import CohortResult

LONGEST_BASELINE = 60
DAILY_GUARD = 5


@dataclass(frozen=True)
class Forest:
    """The settings that `cate`, `cate_groups` and `gains` share, so that one fit serves all three."""

    covariates: Sequence[str] = ()
    propensity: Sequence[str] = ()
    alpha: float = 0.1
    gamma: float = 0.005
    guard: int | None = None
    trees: int = 400
    seed: int = 0

    def __post_init__(self) -> None:
        require_share("alpha", self.alpha)
        for name, least in (("gamma", 0), ("guard", 0), ("trees", 8)):
            require_at_least(name, getattr(self, name), least)
        for name in ("covariates", "propensity"):
            object.__setattr__(self, name, as_names(getattr(self, name)))

    def baseline(self, panel: Panel) -> tuple[int, int]:
        """The later half of the periods before the rollout, at most 60, and short of it by the guard."""
        guard = self.guard if self.guard is not None else DAILY_GUARD * panel.is_daily
        stop = int(panel.cohorts[0]) - guard
        if stop < 1:
            raise NotApplicable(f"A guard of {guard} periods leaves no baseline before the rollout. Lower the guard.")
        return max(stop - LONGEST_BASELINE, stop // 2), stop

    def fit(self, panel: Panel, outcome: str, notes: Notes) -> "CohortResult":
        """`units` and `rows` are indexed by positions in the panel."""
        result, said = panel.remember((self, outcome), lambda: self._fit(panel, outcome))
        notes.said |= said.said
        return result

    def _fit(self, panel: Panel, outcome: str) -> tuple["CohortResult", Notes]:
        from draci.cohort import FEWEST_PER_ARM, CohortDRACI

        notes, values = Notes(), panel.wide(outcome)
        sample = CleanSample.of(panel, values, notes)
        describe_horizon(panel, sample, notes)
        start, stop = self.baseline(panel)
        covariates = self.covariates or (outcome,)
        x, z = (
            np.column_stack([unit_means(panel, name, 0, stop) for name in names])
            for names in (covariates, self.propensity or covariates)
        )
        baseline = row_means(values[:, start:stop])
        usable = (sample.adoption > 0) & ~np.isnan(baseline + x.sum(axis=1) + z.sum(axis=1))
        blocks = []
        for begin, end in pairwise([*sample.cohorts, sample.stop]):
            change = row_means(values[:, begin:end]) - baseline
            units = np.flatnonzero(usable & ~np.isnan(change))
            adopted = sample.adoption[units] <= begin
            if min(adopted.sum(), (~adopted).sum()) >= FEWEST_PER_ARM:
                blocks.append(pd.DataFrame({"unit": units, "block": begin, "W": adopted, "Y": change[units]}))
        notes.count(
            f"Blocks left out for having under {FEWEST_PER_ARM} units in an arm", len(sample.cohorts) - len(blocks)
        )
        if not blocks:
            raise NotApplicable(
                f"No block has {FEWEST_PER_ARM} adopters and {FEWEST_PER_ARM} controls with a baseline."
            )
        rows = pd.concat(blocks)
        if not rows.groupby("block").Y.std().gt(1e-12 * np.nanmax(np.abs(baseline))).all():
            raise NotApplicable("The outcome changes alike for every unit, so there is nothing to learn.")
        notes.count(
            "Units left out for lacking a baseline, a covariate or a block",
            (sample.adoption > 0).sum() - rows.unit.nunique(),
        )
        notes.say(
            f"The baseline runs from {panel.period(start)} to {panel.period(stop - 1)}. The forest uses the means, "
            f"before the rollout, of {', '.join(map(panel.label, covariates))}."
        )
        model = CohortDRACI(self.alpha, self.gamma, n_trees=self.trees, random_state=self.seed)
        try:
            fitted = model.fit_predict(
                x[rows.unit], rows.W, rows.Y, unit=rows.unit, block=rows.block, propensity_X=z[rows.unit]
            )
        except ValueError as refusal:
            raise NotApplicable(str(refusal)) from None
        return fitted, notes


def pooled_effect(units: pd.DataFrame) -> tuple[float, float]:
    """The residual-on-residual effect of a set of units, and its error."""
    weight = units.weight.sum()
    effect = units.moment.sum() / weight
    error = np.linalg.norm(units.moment - effect * units.weight) / weight
    return effect, error * np.sqrt(len(units) / (len(units) - 1)) if len(units) > 1 else np.nan


def group_effects(units: pd.DataFrame, groups: Array, inflation: float = 1.0) -> pd.DataFrame:
    """The effect and the mean CATE in each group (numbered from 0), then a test that the effects are equal."""
    parts = [units[groups == group] for group in np.unique(groups[groups >= 0])]
    effect, error = np.array([pooled_effect(part) for part in parts]).T * [[1], [inflation]]
    rows = t_table([f"group_{number + 1}" for number in range(len(parts))], effect, error)
    rows = rows.assign(mean_cate=[part.cate.mean() for part in parts], n_units=[len(part) for part in parts])
    return pd.concat([rows, equal_means(effect, error**2).row(EQUAL)], ignore_index=True)
