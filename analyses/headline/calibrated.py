"""The headline for a long history: each cohort against those not yet treated, calibrated on placebo dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analyses.core.design.dates import bin_width, periods_text
from analyses.core.inference.tests import COLUMNS, t_table
from analyses.core.sample import Ledger, Rollout, Sample
from analyses.core.sample.sample import without_strays
from analyses.headline.arms import Arms
from analyses.headline.effects import LEADS, MOST_LAGS, Effect, Path
from analyses.headline.method import Method, degrees_of_freedom
from analyses.methods.history_adjusted.placebo_dates import CalibratedEffects, earliest_period
from analyses.methods.history_adjusted.regression import Adjustment
from analyses.panel import Panel


@dataclass(frozen=True, eq=False)
class Calibrated(Method):
    arms: Arms
    adjustment: Adjustment

    def usual(self, panel: Panel, outcome: str) -> pd.DataFrame:
        model, ledger = self.arms.sample.model, Ledger()
        panel = without_strays(panel, [outcome], ledger)
        sample = Sample.of(panel if model.weights else _within_reach(panel), outcome, model, ledger, keep_stray=True)
        return t_table(["att"], *CalibratedEffects(Rollout.of(sample)).uncalibrated(self.adjustment))

    def effect(self, panel: Panel, ledger: Ledger) -> Effect:
        effects = CalibratedEffects(Rollout.of(Sample.of(panel, self.outcome, self.arms.sample.model, ledger)))
        row = effects.row("att", self.adjustment)
        df, scale, horizon = degrees_of_freedom(row), float(row.inflation.iloc[0]), int(row.horizon.iloc[0])
        if self.adjustment is Adjustment.PRECISE:
            ledger.say(
                f"The average weights {panel.unit_noun}s by the inverse of their past variance, so it favours quiet "
                "ones."
            )
        width = 1 if horizon <= MOST_LAGS else bin_width(panel, None)[0]
        steps, estimate, vcov = effects.path(self.adjustment, width, LEADS, MOST_LAGS)
        path = Path(steps, estimate, vcov * scale**2, df, None, width)
        tests = _placebo_tests(panel, effects.placebo_effects(self.adjustment), int(row.false_horizon.iloc[0]), df)
        row = row[[*COLUMNS, "horizon", "false_horizon"]].assign(method=self.label)
        return Effect(row, df, ledger.influence, ledger.lost(panel), path, scale, tests)

    def pre_trend(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        return effect.tests["pre_trend"]

    def placebo(self, panel: Panel, effect: Effect) -> pd.DataFrame:
        return effect.tests["placebo"]


def _within_reach(panel: Panel) -> Panel:
    """Without the periods that the method cannot use, which are half of the M-ELO panel."""
    if not len(panel.cohorts):
        return panel
    first, stop = int(panel.cohorts[0]), int(panel.adoption.max())
    return panel.keep((panel.time_code >= earliest_period(first, stop - first)) & (panel.time_code <= stop))


def _placebo_tests(panel: Panel, placebos: pd.DataFrame, length: int, df: float) -> dict[str, pd.DataFrame]:
    """A steady divergence shows in the mean of the placebo rollouts, and a late one in the last of them."""
    if placebos.empty:
        return dict.fromkeys(
            ("pre_trend", "placebo"), pd.DataFrame([{"label": "No placebo date has a standard error"}])
        )
    last, apart = placebos.iloc[-1], placebos[placebos.start <= placebos.start.iloc[-1] - length]
    inflation = np.sqrt(max(np.mean((apart.estimate / apart.std_error) ** 2), 1)) if len(apart) else np.nan
    label = f"Rollout moved to the last {periods_text(panel, length)} before the real one"
    placebo = t_table(["att"], last.estimate, last.std_error * inflation, df).assign(label=label)
    # Rollouts that are closer than this share their days, or the days of their baselines.
    independent = max(np.ptp(placebos.start) / (2 * length) + 1, 2)
    spread = max(placebos.estimate.std(), placebos.std_error.mean())
    steady = t_table(["att"], placebos.estimate.mean(), spread / np.sqrt(independent), min(df, 2 * independent))
    return {"pre_trend": steady.assign(label=f"Mean of {len(placebos)} placebo rollouts"), "placebo": placebo}
