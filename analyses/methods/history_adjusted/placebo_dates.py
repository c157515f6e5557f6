"""An effect whose error is checked against false rollouts in the periods before the real one.

Units of one cohort often share shocks, which makes errors by unit too small. The same t statistic
at false dates shows by how much, and the error is widened by its root mean square.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, evenly
from analyses.core.design.dates import periods_text
from analyses.core.inference.by_unit import UnitErrors
from analyses.core.inference.tests import t_table
from analyses.core.sample.rollout import NO_COMPARISON, Rollout, require_recent_values
from analyses.core.solve.common_shocks import untreated_shocks
from analyses.errors import NotApplicable, TooLarge
from analyses.methods.history_adjusted.regression import FEWEST_VALUES, Adjustment, Stacks
from draci.history import LOOK_BACK

FEWEST_PERIODS = 35
CALIBRATION_SPAN = 180
MOST_DATES = 60
FEWEST_DATES = 20
DEGREES_OF_FREEDOM = 30
MAX_WORK = 150_000_000  # cohort-periods times units
_SPANS_PER_HORIZON = 5


def false_horizon(before: int, horizon: int) -> int:
    """How long a false rollout can last, if several are to fit apart in the periods `before` the real one."""
    return min(horizon, (min(before - FEWEST_VALUES, CALIBRATION_SPAN + horizon)) // _SPANS_PER_HORIZON)


@dataclass(frozen=True)
class _Window:
    """The schedule on the matrices' own periods."""

    adoption: Array
    first: int
    stop: int
    horizon: int

    def false_rollouts(self) -> list["_Window"]:
        """Where the real rollout is too long for the history, they keep its order but are faster."""
        length = self.stop - self.first
        short = false_horizon(self.first, length)
        offsets = (np.minimum(self.adoption, self.stop) - self.first) * short // length
        last = self.first - short
        starts = evenly(np.arange(max(FEWEST_VALUES, last - CALIBRATION_SPAN + 1), last + 1), MOST_DATES)
        return [_Window(np.where(self.adoption > 0, at + offsets, -1), at, at + short, self.horizon) for at in starts]

    @property
    def work(self) -> int:
        starts = np.unique(self.adoption[(self.adoption > 0) & (self.adoption < self.stop)])
        return int((np.minimum(self.stop - starts, self.horizon) + 3).sum()) * len(self.adoption)


def _net_grid(rollout: Rollout, values: Array, begin: int, stop: int) -> Array:
    """Periods by units, less the common shocks. A function of the period alone becomes exactly zero."""
    (grid,) = rollout.sample.grids([values], np.arange(begin, stop))
    if not (np.fmax.reduce(grid, axis=1) > np.fmin.reduce(grid, axis=1)).any():
        return np.asarray(0 * grid)
    return np.asarray(grid - untreated_shocks(rollout, values, begin)[begin:stop, None])


class CalibratedEffects:
    def __init__(self, rollout: Rollout, horizon: int | None = None) -> None:
        self._rollout, sample = rollout, rollout.sample
        panel, first = sample.panel, int(rollout.cohorts[0])
        if first < FEWEST_PERIODS:
            raise NotApplicable(
                f"This needs {periods_text(panel, FEWEST_PERIODS)} of history before the first adoption, to learn from "
                f"and to try false dates on, and the panel has {first:,}. Start the sample earlier."
            )
        require_recent_values(rollout, LOOK_BACK, FEWEST_VALUES)
        horizon = horizon or rollout.horizon
        begin = max(first - min(rollout.horizon, CALIBRATION_SPAN) - CALIBRATION_SPAN - LOOK_BACK, 0)
        stop = min(rollout.stop, int(rollout.cohorts[-1]) + horizon)
        self._real = _Window(
            np.where(rollout.adoption > 0, rollout.adoption - begin, -1), first - begin, stop - begin, horizon
        )
        self._false = self._real.false_rollouts()
        affordable = max(MAX_WORK // max(self._false[0].work, 1), FEWEST_DATES)
        self._false = [self._false[at] for at in evenly(np.arange(len(self._false)), affordable)]
        mend = "Follow each cohort for fewer periods, with horizon. If that is not enough, keep fewer units."
        if (work := self._real.work + len(self._false) * self._false[0].work) > 2 * MAX_WORK:
            raise TooLarge(
                f"This would take {work:,} cohort-periods times units, and the limit is {2 * MAX_WORK:,}. {mend}"
            )
        columns = sample.covariate_columns()
        sample.require_room((stop - begin) * panel.n_units * (1 + len(columns)) * 4, "The units' histories", mend)
        y, *covariates = (_net_grid(rollout, values, begin, stop) for values in (sample.y, *columns))
        weights = sample.first_weights
        if sample.weights is not None and (panel.by_unit.times(weights) != sample.weights).any():
            sample.ledger.say("The weights change over time, so each comparison takes the last ones before adoption.")
            (weights,) = sample.grids([sample.weights], np.arange(begin, stop))
        self._stacks, self._errors = Stacks(y, covariates, weights), UnitErrors(rollout.cut())

    def row(self, term: str, adjustment: Adjustment) -> pd.DataFrame:
        """The estimate. `raw_error` is the clustered error, and `inflation` is what it was multiplied by."""
        rollout, sample, ledger = self._rollout, self._rollout.sample, self._rollout.sample.ledger
        windows = (self._real, *self._false)
        # A study asks for the same fits in its findings and in their own table.
        real, *false = sample.panel.remember(
            (sample.outcome, sample.model, adjustment, self._real.adoption.tobytes(), self._real.horizon),
            lambda: [self._stacks.pooled(w.adoption, w.stop, w.horizon, adjustment) for w in windows],
        )
        if np.isnan(real.effect):
            raise NotApplicable(
                f"{NO_COMPARISON} Each unit also needs {FEWEST_VALUES} values in the {LOOK_BACK} periods before "
                "adoption."
            )
        lost = (rollout.adoption > 0) & (rollout.adoption < rollout.stop) & ~real.treated
        ledger.count("Treated units left out for too short a history, or no value after adoption", lost.sum())
        ledger.lose(
            sample.panel,
            lost,
            f"they have under {FEWEST_VALUES} values in the {LOOK_BACK} periods before adoption, or none after it",
        )
        sample.name_redundant(np.array(sample.covariate_terms)[real.redundant].tolist())
        error, *errors = self._errors.errors(np.array([found.influence for found in (real, *false)]))
        statistics = np.array([found.effect for found in false]) / errors
        statistics = statistics[~np.isnan(statistics)]
        if len(statistics) < FEWEST_DATES and error > 0:
            raise NotApplicable(
                f"Only {len(statistics)} false dates have data, and the errors need {FEWEST_DATES}. Start the sample "
                "earlier."
            )
        inflation = max(1.0, np.sqrt(np.mean(statistics**2))) if error > 0 else np.nan
        self._errors.check_influence(real.effect, real.influence)
        short, length = (w.stop - w.first for w in (self._false[0], self._real))
        if short < length:
            ledger.warn(
                f"The history has room only for false rollouts of {periods_text(sample.panel, short)}, against the "
                f"real one's {length:,}. Shocks that a cohort shares for longer than that are not in the errors."
            )
        rows = t_table([term], real.effect, error * inflation, min(DEGREES_OF_FREEDOM, self._errors.count - 1))
        return rows.assign(
            raw_error=error,
            inflation=inflation,
            false_dates=len(statistics),
            n_treated=real.treated.sum(),
            horizon=length,
            false_horizon=short,
        )
