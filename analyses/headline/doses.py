"""The headlines that regress on a dose: its event study if it starts on one date, and otherwise TWFE."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analyses.core.design.dates import bin_width, periods_text
from analyses.core.design.design import Design, Treatment
from analyses.core.design.paths import Paths
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.sample import Ledger, Sample
from analyses.errors import NotApplicable
from analyses.event_study import event_study
from analyses.headline.arms import FEW_CLUSTERS, FEWEST_FOR_JACKKNIFE
from analyses.headline.effects import Effect, Path, adopt_notes, overall
from analyses.headline.method import SINGLE_CLUSTER, Method, degrees_of_freedom, half_the_history
from analyses.panel import Panel
from analyses.result import Result

# A few large doses can carry a regression of hundreds of clusters, so Imbens and Kolesar (2016) advise CR2 as a
# routine. Only its cost sets these limits: a short panel can afford it with more clusters.
_MOST_CLUSTERS_FOR_CR2 = 250
_MOST_CLUSTERS_IF_SHORT, _MOST_ROWS_IF_SHORT = 2000, 30_000  # under a second a fit
_EARLY = "the dose, moved earlier"


@dataclass(frozen=True, eq=False)
class OnDose(Method):
    estimator: Callable[..., Result]

    def _fit(self, panel: Panel, outcome: str) -> Result:
        options = self.request.options("absorb", "exposure")
        most = _MOST_CLUSTERS_IF_SHORT if len(panel) <= _MOST_ROWS_IF_SHORT else _MOST_CLUSTERS_FOR_CR2
        if len(np.unique(self.clusters(panel))) <= most:
            with suppress(NotApplicable):
                return self.estimator(panel, outcome, vcov="CR2", **options)
        return self.estimator(panel, outcome, **options)

    def clusters(self, panel: Panel) -> np.ndarray:
        return unit_clusters(Sample.of(panel, self.outcome, self.request.model(panel), Ledger(), keep_stray=True))

    def _clusters_apart(self, panel: Panel) -> float:
        """The clusters whose dose does not follow the commonest path. They alone identify the effect."""
        if panel.is_cross_section:
            return np.inf
        sample = Sample.of(panel, self.outcome, self.request.model(panel), Ledger(), keep_stray=True)
        paths, cluster = Paths.of(sample.panel, sample.panel.values(str(self.request.exposure))), unit_clusters(sample)
        units = pd.DataFrame(
            {"cluster": cluster, "at": paths.first_change, "by": np.nan_to_num(paths.switched_to - paths.baseline)}
        )[paths.first_known < paths.n_periods]
        path = units.groupby(["at", "by"]).ngroup()
        return int(units.cluster[path != units.cluster.groupby(path).nunique().idxmax()].nunique())

    def has_few_clusters(self, panel: Panel, effect: Effect) -> bool:
        return effect.df < FEWEST_FOR_JACKKNIFE - 1 or 0 < self._clusters_apart(panel) < FEW_CLUSTERS

    def usual(self, panel: Panel, outcome: str) -> pd.DataFrame:
        return overall(self._fit(panel, outcome))

    def on_sample(self, effect: Effect, panel: Panel, outcome: str) -> pd.DataFrame:
        return self.usual(panel, outcome)

    def effect(self, panel: Panel, ledger: Ledger) -> Effect:
        result = self._fit(panel, self.outcome)
        if self._clusters_apart(panel) == 1:  # its residuals are fitted away (MacKinnon and Webb, 2017)
            raise NotApplicable(SINGLE_CLUSTER)
        adopt_notes(result, ledger)
        row, roles = overall(result), result.roles[self.outcome]
        df = degrees_of_freedom(row)
        path = Path.of(result, self.outcome, df, bin_width(panel, None)[0]) if self.estimator is event_study else None
        return Effect(row.assign(method=self.label), df, roles.influence, roles.lost, path)

    def pre_trend(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        if effect.path is not None or self.estimator is event_study:
            return super().pre_trend(panel, effect)
        if panel.is_cross_section:
            raise NotApplicable("Cross-sections have no unit whose next dose could be known.")
        dose = str(self.request.exposure)
        led = panel.assign({_EARLY: _from_later(panel, panel.values(dose), 1)})
        request = replace(self.request, exposure=_EARLY, covariates=(*self.request.covariates, dose))
        return (
            replace(self, request=request).usual(led, self.outcome).assign(label=f"The next {panel.period_noun}'s dose")
        )

    def placebo(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        """On the rows before any dose has changed, each unit takes a dose that it truly takes later."""
        if panel.is_cross_section:
            raise NotApplicable("Cross-sections have no unit whose later dose could be known.")
        design, dose = Design.of(panel), panel.values(str(self.request.exposure))
        if design.kind is Treatment.DOSE_ON_ONE_DATE:
            start = int(design.first_change or 0)
            periods, untouched = start // 2, panel.time_code < start
        elif panel.has_dates:
            periods, untouched = half_the_history(panel, 0), dose == 0
        else:
            raise NotApplicable("The dose has no first date to move.")
        if not periods:
            raise NotApplicable("Only one period comes before the treatment.")
        if panel.has_dates:
            early = _from_later(panel, dose, periods)
        else:
            early = np.nan_to_num(design.paths.switched_to)[panel.unit_code] * (panel.time_code >= start - periods)
        moved = panel.assign({_EARLY: early}).keep(untouched).dosed(_EARLY)
        row = replace(self, request=replace(self.request, exposure=_EARLY)).usual(moved, self.outcome)
        return row.assign(label=f"Dose moved {periods_text(panel, periods)} earlier")


def _from_later(panel: Panel, values: np.ndarray, periods: int) -> np.ndarray:
    """Each row's value so many of the panel's periods later."""
    cells = pd.MultiIndex.from_arrays([panel.unit_code, panel.time_code])
    later = cells.get_indexer(pd.MultiIndex.from_arrays([panel.unit_code, panel.time_code.astype(int) + periods]))
    return np.where(later >= 0, values[later], np.nan)


def usual_change(design: Design) -> float:
    """A change of the dose that occurs in the data, for which its effect is stated."""
    if design.is_binary:
        return 1.0
    paths, seen = design.paths, design.seen
    if design.kind is Treatment.DOSE_ON_ONE_DATE or design.panel.is_cross_section:
        doses = np.where(paths.changes, paths.switched_to, paths.baseline)[seen]
        if spread := float(np.subtract(*np.quantile(doses, [0.75, 0.25]))):
            return spread
        return float(np.quantile(np.abs(doses[doses != 0]), 0.5, method="lower"))
    changes = np.abs(paths.switched_to - paths.baseline)[design.switchers]
    return float(np.quantile(changes, 0.5, method="lower")) if len(changes) else 1.0
