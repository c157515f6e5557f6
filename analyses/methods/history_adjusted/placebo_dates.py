"""An effect whose standard error is checked against placebo rollouts in the periods before the real one.

Units of one cohort often share shocks, which makes standard errors by unit too small. The same t statistic
at placebo dates shows by how much, and the standard error is widened by its root mean square.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, evenly
from analyses.core.budget import affordable, require_time
from analyses.core.inference.by_unit import UnitErrors
from analyses.core.inference.placebo_room import (
    CALIBRATION_SPAN,
    DEGREES_OF_FREEDOM,
    FEWEST_DATES,
    FEWEST_PERIODS,
    FEWEST_VALUES,
    false_horizon,
    placebo_starts,
    warn_of_short_placebos,
)
from analyses.core.inference.tests import t_table
from analyses.core.sample import Rollout
from analyses.core.sample.rollout import require_recent_values
from analyses.core.solve.common_shocks import untreated_shocks
from analyses.errors import NotApplicable
from analyses.methods.history_adjusted import notes
from analyses.methods.history_adjusted.regression import Adjustment, Pooled, Stacks
from draci.history import LOOK_BACK

_PER_SECOND = 5_000_000  # cohort-periods times units


@dataclass(frozen=True)
class _Window:
    """The schedule on the matrices' own periods."""

    adoption: Array
    first: int
    stop: int
    horizon: int

    def placebo_rollouts(self) -> list["_Window"]:
        """Where the real rollout is too long for the history, they keep its order but are faster."""
        length = self.stop - self.first
        short = false_horizon(self.first, length)
        offsets = (np.minimum(self.adoption, self.stop) - self.first) * short // length
        starts = placebo_starts(FEWEST_VALUES, self.first - short)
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


def _with_last_weights(rollout: Rollout) -> Rollout:
    """Each unit keeps its last weight before the rollout, or its first if it enters later, as treatment may move it."""
    sample, panel = rollout.sample, rollout.sample.panel
    assert sample.weights is not None and sample.model.weights
    early, last = panel.time_code < rollout.cohorts[0], np.full(panel.n_units, -1)
    np.maximum.at(last, panel.unit_code[early], panel.time_code[early])
    rows, weights = panel.time_code == last[panel.unit_code], sample.first_weights.copy()
    weights[panel.unit_code[rows]] = sample.weights[rows]
    panel = panel.assign({sample.model.weights: weights[panel.unit_code]})
    return replace(rollout, sample=replace(sample, panel=panel))


def earliest_period(first: int, horizon: int) -> int:
    """The first period that a rollout of this start and length, or any of its placebos, can use."""
    return max(first - min(horizon, CALIBRATION_SPAN) - CALIBRATION_SPAN - LOOK_BACK, 0)


class CalibratedEffects:
    def __init__(self, rollout: Rollout, horizon: int | None = None) -> None:
        self._rollout, sample = rollout, rollout.sample
        panel, first = sample.panel, int(rollout.cohorts[0])
        if first < FEWEST_PERIODS:
            raise notes.short_history(panel, first, FEWEST_PERIODS)
        require_recent_values(rollout, LOOK_BACK, FEWEST_VALUES)
        horizon = horizon or rollout.horizon
        begin = earliest_period(first, rollout.horizon)
        stop = min(rollout.stop, int(rollout.cohorts[-1]) + horizon)
        self._real = _Window(
            np.where(rollout.adoption > 0, rollout.adoption - begin, -1), first - begin, stop - begin, horizon
        )
        self._placebos = self._real.placebo_rollouts()
        # The placebo dates get half of the time, and the real rollout the rest.
        most = max(affordable(self._placebos[0].work, _PER_SECOND, shared_by=2), FEWEST_DATES)
        self._placebos = [self._placebos[at] for at in evenly(np.arange(len(self._placebos)), most)]
        work = self._real.work + len(self._placebos) * self._placebos[0].work
        require_time("The estimate and its placebo dates", work, _PER_SECOND, notes.SHORTEN)
        columns = sample.covariate_columns()
        sample.require_room(
            (stop - begin) * panel.n_units * (1 + len(columns)) * 4, "The units' histories", notes.SHORTEN
        )
        weights = sample.first_weights
        if sample.weights is not None and (panel.by_unit.times(weights) != sample.weights).any():
            sample.ledger.say(notes.CHANGING_WEIGHTS)
            (weights,) = sample.grids([sample.weights], np.arange(begin, stop))
            rollout = _with_last_weights(rollout)
        self._grids = [_net_grid(rollout, values, begin, stop) for values in (sample.y, *columns)]
        self._weights, self._errors = weights, UnitErrors(self._rollout.cut())

    def _stacks_from(self, period: int) -> Stacks:
        y, *covariates = (grid[period:] for grid in self._grids)
        weights = self._weights if self._weights.ndim == 1 else pd.DataFrame(self._weights).ffill().to_numpy()[period:]
        return Stacks(y, covariates, weights)

    @cached_property
    def _stacks(self) -> Stacks:
        return self._stacks_from(0)

    def _fits(self, adjustment: Adjustment) -> list[Pooled]:
        """The real rollout's and then the placebos'. A study asks for the same ones in two of its steps."""
        sample, windows = self._rollout.sample, (self._real, *self._placebos)
        return sample.panel.remember(
            "placebo rollouts",
            (sample.outcome, sample.model, adjustment, self._real.adoption.tobytes(), self._real.horizon),
            lambda: [self._stacks.pooled(w.adoption, w.stop, w.horizon, adjustment, w is self._real) for w in windows],
        )

    def uncalibrated(self, adjustment: Adjustment) -> tuple[float, float]:
        """The estimate and its clustered standard error, with no placebo dates."""
        window, skipped = self._real, max(self._real.first - LOOK_BACK, 0)
        adoption = np.where(window.adoption > 0, window.adoption - skipped, -1)
        real = self._stacks_from(skipped).pooled(adoption, window.stop - skipped, window.horizon, adjustment)
        if np.isnan(real.effect):
            raise NotApplicable(notes.NO_HISTORY)
        return real.effect, float(self._errors.errors(real.influence[None])[0])

    def placebo_effects(self, adjustment: Adjustment) -> pd.DataFrame:
        """Each placebo rollout's first period, estimate and clustered standard error, earliest first."""
        fits = self._fits(adjustment)[1:]
        errors = self._errors.errors(np.array([fit.influence for fit in fits]))
        found = {
            "start": [w.first for w in self._placebos],
            "estimate": [fit.effect for fit in fits],
            "std_error": errors,
        }
        return pd.DataFrame(found).dropna()

    def path(self, adjustment: Adjustment, width: int, leads: int, lags: int) -> tuple[Array, Array, Array]:
        """The steps of `width` periods that have an estimate, their estimates, and their clustered covariance.

        The leads are the effects of the same rollout begun so many steps earlier, which ends where the real one begins.
        """
        real, length = self._real, self._real.stop - self._real.first
        leads = min(leads, length // width, (real.first - FEWEST_VALUES) // width)
        fits = {}
        for step in range(-leads, min(-(-length // width), lags)):
            back = leads * width if step < 0 else 0
            adoption, skip = np.where(real.adoption > 0, real.adoption - back, -1), step * width + back
            fit = self._stacks.pooled(adoption, real.stop - back, skip + width, adjustment, skip=skip)
            if not np.isnan(fit.effect):
                fits[step] = fit
        vcov = self._errors.covariance(list(map(str, fits)), np.array([fit.influence for fit in fits.values()]))
        return np.array(list(fits)), np.array([fit.effect for fit in fits.values()]), vcov.to_numpy()

    def row(self, term: str, adjustment: Adjustment) -> pd.DataFrame:
        """The estimate. `raw_error` is the clustered standard error, and `inflation` is what it was multiplied by."""
        rollout, sample = self._rollout, self._rollout.sample
        real, *placebos = self._fits(adjustment)
        if np.isnan(real.effect):
            raise NotApplicable(notes.NO_HISTORY)
        notes.record_lost(sample, (rollout.adoption > 0) & (rollout.adoption < rollout.stop) & ~real.treated)
        sample.count_observations(real.used)
        sample.name_redundant(np.array(sample.covariate_terms)[real.redundant].tolist())
        error, *errors = self._errors.errors(np.array([found.influence for found in (real, *placebos)]))
        statistics = np.array([found.effect for found in placebos]) / errors
        statistics = statistics[~np.isnan(statistics)]
        if len(statistics) < FEWEST_DATES and error > 0:
            raise notes.few_dates(len(statistics), FEWEST_DATES)
        inflation = max(1.0, np.sqrt(np.mean(statistics**2))) if error > 0 else np.nan
        self._errors.check_influence(real.effect, real.influence)
        short, length = (w.stop - w.first for w in (self._placebos[0], self._real))
        if short < length:
            warn_of_short_placebos(sample, short, length)
        rows = t_table([term], real.effect, error * inflation, min(DEGREES_OF_FREEDOM, self._errors.count - 1))
        return rows.assign(
            raw_error=error,
            inflation=inflation,
            false_dates=len(statistics),
            n_treated=real.treated.sum(),
            horizon=length,
            false_horizon=short,
        )
