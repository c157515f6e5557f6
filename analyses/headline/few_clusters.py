"""The headline where one arm has only a handful of clusters: TWFE with randomisation inference."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analyses.core.design.dates import periods_text
from analyses.core.inference.tests import COLUMNS
from analyses.core.sample import Ledger
from analyses.errors import NotApplicable
from analyses.event_study import event_study
from analyses.headline.arms import Arms
from analyses.headline.effects import LEADS, MOST_LAGS, Effect, Path, adopt_notes, overall
from analyses.headline.method import NO_ROOM, Method
from analyses.panel import Panel
from analyses.randomization import randomization
from analyses.result import Result
from analyses.twfe import twfe

MOST_ASSIGNMENTS = 120_000  # enough for three treated states of fifty, each with a date of its own
_MOST_ENTRIES = 20_000_000  # assignments times units, which take about a second
_FEW_DRAWS = 999  # for a check that decides no verdict


@dataclass(frozen=True, eq=False)
class Randomised(Method):
    """Every assignment is tried if there are few enough. Otherwise the draws are many, and ignore the user's seed."""

    arms: Arms

    def _test(self, panel: Panel, outcome: str, draws: int) -> Result:
        by, request = next(iter(self.arms.sample.clusters)), self.request
        return randomization(panel, outcome, by=by, draws=draws, covariates=request.covariates, weights=request.weights)

    def effect(self, panel: Panel, ledger: Ledger) -> Effect:
        draws = int(np.clip(_MOST_ENTRIES // panel.n_units, _FEW_DRAWS, MOST_ASSIGNMENTS))
        result, fit = self._test(panel, self.outcome, draws), twfe(panel, self.outcome, **self.request.options())
        adopt_notes(result, ledger)
        row = _bounded(result).assign(horizon=overall(fit).horizon, method=self.label)
        path = None
        with suppress(NotApplicable):
            events = event_study(panel, self.outcome, window=(-LEADS - 2, MOST_LAGS), bin=1, **self.request.options())
            if path := Path.of(events, self.outcome, np.inf):
                path = replace(path, vcov=path.vcov * np.nan)  # too few clusters for any of its standard errors
        roles = fit.roles[self.outcome]
        return Effect(row, np.nan, roles.influence, roles.lost, path)

    def usual(self, panel: Panel, outcome: str) -> pd.DataFrame:
        return overall(twfe(panel, outcome, **self.request.options()))

    def on_sample(self, effect: Effect, panel: Panel, outcome: str) -> pd.DataFrame:
        return _bounded(self._test(panel, outcome, _FEW_DRAWS))

    def without_cluster(self, effect: Effect, panel: Panel) -> pd.DataFrame:
        return self.effect(panel, Ledger()).row

    def pre_trend(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        """The last period before any adoption against the earlier ones."""
        return self._before_any_adoption(1)

    def placebo(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        return self._before_any_adoption(max(int(self.arms.start[self.arms.treated].min()) // 2, 1))

    def _before_any_adoption(self, periods: int) -> pd.DataFrame:
        """All units end at the first adoption. If controls ran on, their draws would be unlike the real estimate."""
        panel, treated = self.arms.sample.panel, self.arms.treated
        first = int(self.arms.start[treated].min())
        if first <= periods:
            raise NotApplicable(NO_ROOM)
        moved = panel.keep((panel.time_code < first) & ~panel.treated)
        moved = moved.adopting(np.where(treated, first - periods, panel.n_periods))
        row = _bounded(self._test(moved, self.outcome, _FEW_DRAWS))
        return row.assign(label=f"Adoption moved to {periods_text(panel, periods)} before the first real one")


def _bounded(result: Result) -> pd.DataFrame:
    """The test's row, with the least p-value that it could give. It has no interval if it could never reject."""
    row = result.to_frame()
    limits = row[["ci_low", "ci_high"]]
    return row[COLUMNS].assign(**limits.where(np.isfinite(limits).all(axis=1), axis=0), least_p=row.least_p)
