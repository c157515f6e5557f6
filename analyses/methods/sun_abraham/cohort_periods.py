"""The regression in which each cohort has its own period effects.

A term for every cohort and event time gives each cohort its own period effects. So those are
absorbed, the estimates are contrasts of them, and the model's thousand dummies are never formed.
"""

from functools import partial

import numpy as np

from analyses.core.arrays import Array, pair_codes
from analyses.core.blocks import Block, Effect
from analyses.core.inference import sandwich
from analyses.core.inference.fit import Fit
from analyses.core.sample import Rollout, Sample
from analyses.core.sample.rollout import unidentified
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.scores import Scores
from analyses.panel import SYSTEMS


class CohortPeriods:
    def __init__(self, rollout: Rollout, sample: Sample) -> None:
        self._rollout, self._sample, panel, stop = rollout, sample, sample.panel, rollout.stop
        self._group = np.searchsorted(rollout.cohorts, rollout.adoption)  # the controls come last
        codes = pair_codes(panel.by_unit.times(self._group), panel.time_code, stop)
        self._cells = Block(codes, (len(rollout.cohorts) + 1) * stop)
        self._others = [effect for effect in sample.effects if effect.groups is not panel.by_period]
        key = ("cohort periods", sample.model.weights, sample.model.absorb, rollout.adoption.tobytes(), stop)
        effects = [*self._others, Effect("cohort^period", self._cells)]
        self.absorber = absorber = Absorber(effects, sample.weights, partial(panel.remember, SYSTEMS, key))
        self._place = absorber.blocks.index(self._cells)
        made_up, self._columns = absorber.random_effects(), sample.covariate_columns()
        made_up_outcome = -absorber.subtract(np.zeros(len(sample)), made_up)
        self._fitted = absorber.fit([made_up_outcome, sample.y, *self._columns])[self._place]
        self._missed = (self._fitted[:, 0] - made_up[self._place]).reshape(-1, stop)

    def contrasts(self, leads: int, lags: int) -> tuple[Array, Array, Array]:
        """Event times; weights on the groups' period effects for "att" and for each; and the cohorts that count.

        A comparison is identified where it cancels the amounts by which a fit misses made-up effects.
        """
        rollout, missed = self._rollout, self._missed
        sizes = self._cells.sums(self._sample.weights).reshape(missed.shape)
        steps = np.arange(-min(leads, rollout.cohorts[-1]), min(lags, rollout.horizon))
        weights, known = np.zeros((*sizes.shape, 1 + len(steps))), np.zeros(len(rollout.cohorts), bool)
        totals = np.zeros(1 + len(steps))
        for group, start in enumerate(rollout.cohorts):
            base, gaps = start - 1 - rollout.anticipation, missed[group] - missed[-1]
            periods = np.flatnonzero((np.abs(gaps - gaps[base]) < 1e-6) & (np.arange(rollout.stop) != base))
            after, shown = periods[periods >= start], periods[(periods - start >= steps[0]) & (periods - start < lags)]
            weights[group, after, 0], weights[group, shown, 1 + shown - start - steps[0]] = (
                sizes[group, after],
                sizes[group, shown],
            )
            size = weights[group].sum(axis=0)
            weights[group, base], known[group] = -size, len(after) > 0
            totals += size
        if not known.any():
            raise unidentified(rollout.sample)
        weights[-1] = -weights.sum(axis=0)
        return steps[totals[1:] > 0], weights.reshape(sizes.size, -1)[:, totals > 0] / totals[totals > 0], known

    def fit(self, contrasts: Array) -> Fit:
        """These contrasts of the period effects, then the covariates' slopes, with fixest's correction."""
        sample, absorber = self._sample, self.absorber
        solved = LeastSquares(absorber, sample.y, [], [Block.column(column) for column in self._columns])
        sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())
        moved, count = self._fitted[:, 1:].T @ contrasts, contrasts.shape[1]
        on_effects = [np.zeros((block.size, count + solved.size)) for block in absorber.blocks]
        on_effects[self._place][:, :count] = contrasts
        parts = solved.functional(on_effects, np.hstack([-moved[1:], np.eye(solved.size)]))
        coef = np.append(moved[0] - solved.coef @ moved[1:], np.where(solved.redundant, np.nan, solved.coef))
        parameters = solved.rank + 1 + self._cells.levels - len(np.unique(self._group[sample.panel.by_unit.counts > 0]))
        scale = (len(sample) - 1) / max(len(sample) - parameters - sample.effect_parameters(self._others), 1)
        return sandwich.clustered(
            sample,
            np.nan_to_num(coef),
            Scores(solved.weighted_residuals, parts, absorber.blocks),
            correction=lambda clusters: scale * clusters / (clusters - 1),
            rounding=np.append(np.full(count, sandwich.rounding_error(sample) ** 2), np.zeros(solved.size)),
            null_space=np.eye(len(coef))[:, np.isnan(coef)],
            headline=np.eye(len(coef))[0],
        )
