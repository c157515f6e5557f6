"""The checks of one outcome's headline, each made by the headline's own method."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from analyses.api.overall import subsample
from analyses.core.arrays import Array
from analyses.core.design.design import Design
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.tests import COLUMNS, t_quantile
from analyses.core.level import confidence
from analyses.core.sample import Ledger, Sample
from analyses.core.sample.sample import shown
from analyses.errors import InputError, NotApplicable
from analyses.headline.effects import Effect
from analyses.headline.method import Method
from analyses.honest_did import honest_intervals
from analyses.panel import Panel
from analyses.robustness import robustness_of

PRE_TREND, PLACEBO, ONE_UNIT, FEW_CLUSTERS = "pre_trend", "placebo", "one_unit", "few_clusters"
POWER, BOUNDS, SAMPLE, COHORT = "pre_trend_power", "honest_did", "sample", "cohort"
_DRIFTING = "the outcome, with a trend"
MOST_COHORTS = 40  # the largest; any other is too small a part of the estimate to move it
BOUNDED_STEPS = 3  # the bounds widen with each step after adoption, and soon say nothing


@dataclass(frozen=True, eq=False)
class Checks:
    """Each check is a row with a `kind` and a `label`. One that cannot be made has a `reason` and no numbers."""

    panel: Panel
    method: Method
    effect: Effect

    def for_cautions(self) -> list[pd.DataFrame]:
        panel, method, effect = self.panel, self.method, self.effect
        return [
            _attempt(PRE_TREND, PRE_TREND, "Pre-trend", lambda: method.pre_trend(panel, effect)),
            _attempt(PLACEBO, PLACEBO, "Placebo", lambda: method.placebo(panel, effect)),
            *self._without_weightiest(),
            _attempt(FEW_CLUSTERS, FEW_CLUSTERS, "Usual standard error", self._usual_errors),
        ]

    def further(self, pre_trend: pd.DataFrame, samples: Mapping[str, Array], split: str | None) -> list[pd.DataFrame]:
        return [
            _attempt(POWER, POWER, "Power of the pre-trend test", partial(self._missed_bias, pre_trend)),
            _attempt(BOUNDS, BOUNDS, "Bounds if trends are not parallel", self._bounds),
            *self._other_samples(samples, split),
            *self._without_each_cohort(),
        ]

    def _usual_errors(self) -> pd.DataFrame:
        return (
            self.method.usual(self.panel, self.method.outcome)
            if self.effect.scale != 1 or np.isnan(self.effect.df)
            else self.effect.row
        )

    def _without_weightiest(self) -> Iterator[pd.DataFrame]:
        """The cluster that adds most to the estimate, and the one that takes most from it."""
        panel, method, influence = self.panel, self.method, self.effect.influence
        if influence is None:
            return
        sample = Sample.of(panel, method.outcome, method.request.model(panel), Ledger(), keep_stray=True)
        cluster, name = unit_clusters(sample), next(iter(sample.clusters))
        sums = np.bincount(cluster, np.nan_to_num(influence))
        if method.arms is not None:
            # The last cluster of an arm cannot be left out, and the few clusters already have their caution.
            for arm in (method.arms.treated, method.arms.start >= method.arms.stop):
                if len(members := np.unique(cluster[arm])) == 1 and method.arms.fewest == 1:
                    sums[members] = 0
        codes, labels = panel.codes(name)
        for at in sorted({int(sums.argmax()), int(sums.argmin())}, key=lambda at: -abs(sums[at])):
            if sums[at]:
                rows = cluster[panel.unit_code] == at
                label = f"{shown(panel.label(name))} {labels[codes[rows.argmax()]]}"
                refit = partial(method.without_cluster, self.effect, panel.keep(~rows))
                yield _attempt(ONE_UNIT, f"without_{label}", f"Without {label}", refit)

    def _missed_bias(self, pre_trend: pd.DataFrame) -> pd.DataFrame:
        """The bias from a straight pre-trend that the test would catch only half of the time (Roth, 2022)."""
        path, effect, test = self.effect.path, self.effect, pre_trend.iloc[0]
        if test.get("std_error", np.nan) > 0 and "pre_trend" in effect.tests:  # already on the scale of the effect
            return pd.DataFrame({"estimate": [test.ci_high - test.estimate]})
        if path is None or path.reference is None or not test.get("rank", 0) > 0:
            raise NotApplicable("It needs a joint test of leads that share a reference period with the effects.")
        leads, rank, df = (
            path.leads(self.method.request.anticipation),
            test["rank"],
            min(path.df - test["rank"] + 1, 1e6),
        )
        trend = leads.steps - path.reference
        needed = special.ncfdtrinc(rank, df, 0.5, special.fdtri(rank, df, confidence()))
        slope = np.sqrt(needed / (trend @ np.linalg.pinv(leads.vcov) @ trend))
        # The bias is what the estimator makes of such a trend in the treated observations.
        design, panel = Design.of(self.panel), self.panel
        start = panel.adoption if design.has_dates else design.paths.first_change
        tilt = 1.0 if design.has_dates else design.paths.switched_to - design.paths.baseline
        tilt = np.where(design.switchers, np.sign(tilt) if self.method.name == "switching" else tilt, 0)
        steps = (panel.time_code - start[panel.unit_code]) // path.width
        bias = slope * tilt[panel.unit_code] * np.where(steps >= 0, steps - path.reference, 0)
        if self.method.request.eligible:
            bias *= np.nan_to_num(panel.values(self.method.request.eligible))
        drifting = panel.values(self.method.outcome) + bias
        shifted = self.method.usual(panel.assign({_DRIFTING: drifting}), _DRIFTING).estimate.iloc[0]
        return pd.DataFrame({"estimate": [abs(shifted - effect.estimate)]})

    def _bounds(self) -> pd.DataFrame:
        """Rambachan and Roth's (2023) interval, if trends change after adoption as much as they ever did before."""
        path = self.effect.path
        if path is None or path.reference != -1:
            raise NotApplicable("It needs an event study that is measured from the last period before treatment.")
        known = set(path.steps[np.diag(path.vcov) > 0].tolist())
        leads = next(count for count in range(len(known) + 1) if -2 - count not in known)
        lags = next(count for count in range(BOUNDED_STEPS + 1) if count not in known or count == BOUNDED_STEPS)
        if not leads or not lags:
            raise NotApplicable("It needs a standard error on each side of the reference period.")
        run, upper = path.where((path.steps >= -1 - leads) & (path.steps < lags)), (1 + confidence()) / 2
        stretch = t_quantile(upper, path.df) / t_quantile(upper, np.inf)
        found = honest_intervals(
            run.estimate, run.vcov * stretch**2, leads, bounds=[1], post_weights=[1 / lags] * lags, level=confidence()
        )
        steps = "the first step" if lags == 1 else f"the first {lags} steps"
        label = f"Bounds on {steps}, if trends change as much as before"
        return found[["ci_low", "ci_high"]].assign(
            estimate=run.estimate[leads:].mean(), label=label, is_per_dose=self.method.name != "switching"
        )

    def _other_samples(self, samples: Mapping[str, Array], split: str | None) -> Iterator[pd.DataFrame]:
        method, model = self.method, self.method.request.model(self.panel)
        estimator, known = partial(method.on_sample, self.effect), {method.outcome: self.effect.row[COLUMNS]}
        try:
            result = robustness_of(
                estimator, self.panel, [method.outcome], samples=samples, split=split, model=model, baselines=known
            )
        except InputError:
            return
        # Without the period of a switch, its date is unknown, so that sample is for adoption dates alone.
        for _, row in result.to_frame()[2 if method.name == "switching" else 1 :].groupby("term", sort=False):
            term = row.term.iloc[0]
            found = row[COLUMNS].assign(kind=SAMPLE, label=result.display.names.get(term, term))
            yield found if row.estimate.notna().all() else found.assign(reason="That sample identifies no effect.")

    def _without_each_cohort(self) -> Iterator[pd.DataFrame]:
        panel, design = self.panel, Design.of(self.panel)
        if self.method.arms is None:
            return
        start = np.where(design.switchers, panel.adoption if design.has_dates else design.paths.first_change, -1)
        cohorts, sizes = np.unique(start[self.method.arms.treated & (start > 0)], return_counts=True)
        for at in np.sort(cohorts[np.argsort(-sizes, kind="stable")[:MOST_COHORTS]]) if len(cohorts) > 1 else ():
            refit = partial(
                self.method.on_sample,
                self.effect,
                subsample(panel, (start != at)[panel.unit_code]),
                self.method.outcome,
            )
            yield _attempt(
                COHORT, f"without_cohort_{panel.period(at)}", f"Without cohort {panel.period_name(at)}", refit
            )


def _attempt(kind: str, term: str, label: str, check: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    try:
        row = check()
    except InputError as reason:
        row = pd.DataFrame({"reason": [str(reason)]})
    kept = [name for name in ("rank", "least_p", "is_per_dose", "reason") if name in row]
    return row.reindex(columns=[*COLUMNS, *kept]).assign(term=term, kind=kind, label=row.get("label", label))
