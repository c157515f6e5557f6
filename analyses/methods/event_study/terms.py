"""The regression on event-time dummies, its overall effect and its pre-trend test."""

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.blocks import Block, product
from analyses.core.design.dates import controls_until, periods_before_the_start
from analyses.core.inference.estimates import Estimates, event_terms
from analyses.core.inference.fit import Fit
from analyses.core.inference.pre_trend import CLUSTERS_PER_LEAD, calibrated
from analyses.core.inference.sandwich import warn_of_small_two_way_errors
from analyses.core.inference.tests import PRE_TREND
from analyses.core.notes import Kind, Note, counted
from analyses.core.passes import filled
from analyses.core.regression import Regression
from analyses.core.sample import Sample
from analyses.core.sample.rollout import unidentified
from analyses.errors import NotApplicable, listed
from analyses.methods.event_study.clock import Clock


class Terms:
    """The regression on the event-time dummies of one sample. With `doses`, each is multiplied by its unit's."""

    def __init__(self, sample: Sample, clock: Clock, adoption: Array, stop: int, doses: Array | None = None) -> None:
        self._sample, self._clock, self._doses = sample, clock, doses
        periods, present = sample.panel.n_periods, sample.panel.by_unit.counts > 0
        if doses is not None:  # a unit with no dose is a control, whatever its date
            adoption = np.where((doses == 0) & (adoption < stop), stop, adoption)
        self._adopts = adopts = (adoption >= 0) & (adoption < stop)
        if not adopts.any():
            raise unidentified(sample)
        self._starts = np.minimum(adoption, stop)[present]
        self._doses_compare = doses is not None and any(
            np.ptp(doses[present & (adoption == start)]) > 0 for start in np.unique(adoption[adopts & present])
        )
        early = self._early_starts(present & (adoption < 0))
        adoption, adopts = np.where(early >= 0, -early, adoption), adopts | (early >= 0)
        span = periods + int(early.max(initial=0))
        step_of = (np.arange(-periods, span) // clock.width).clip(clock.first, clock.last)
        seen = step_of[periods - adoption[adopts].max() : periods + stop - adoption[adopts].min()]
        self._steps = np.setdiff1d(seen, [clock.reference])
        if clock.reference != clock.last_clear and clock.reference not in seen:
            raise NotApplicable(f"reference is {clock.reference}, but the data have steps {seen[0]} to {seen[-1]}.")
        earliest, latest = -adoption[adopts].max() // clock.width, (stop - 1 - adoption[adopts].min()) // clock.width
        self._pooled_ends = np.array([clock.first, clock.last])[[earliest < clock.first, latest > clock.last]]
        # A row's dummy is found at its period plus its unit's shift. Controls are shifted past every dummy.
        dummy = np.where(np.isin(step_of, self._steps), np.searchsorted(self._steps, step_of), len(self._steps))
        self._dummy_at = np.append(dummy, np.full(periods, len(self._steps)))
        self._shift = np.where(adopts, periods - adoption, periods + span)
        self._regression = Regression.of(sample, self._regressors)
        null_space = np.linalg.qr(self._regression.solved.null_space)[0]
        self._known = np.linalg.norm(null_space[: len(self._steps)], axis=1) < 1e-6

    def _early_starts(self, kept: Array) -> Array:
        """How many periods before the sample each of these units adopts; -1 for the others, or with no date."""
        panel, clock, ledger = self._sample.panel, self._clock, self._sample.ledger
        if not kept.any():
            return np.full(panel.n_units, -1)
        # Any date further back puts all of a unit's rows in the last step too.
        early = np.where(kept, periods_before_the_start(panel), -1).clip(max=(clock.last + 1) * clock.width)
        if count := int((early >= 0).sum()):
            ledger.say(
                f"The sample keeps {counted(count, panel.unit_noun)} treated before it began, with event time counted "
                "from their dates. They help to estimate the steps, and have no weight in the overall effect."
            )
        if count := int((kept & (early < 0)).sum()):
            ledger.say(
                f"The sample keeps {counted(count, panel.unit_noun)} treated from an unknown date as controls, which "
                "assumes that their effect no longer changes."
            )
        return early

    def _dummies(self, sample: Sample) -> Block:
        panel = sample.panel
        shift = np.append(self._shift, 0)

        def codes(rows: slice) -> Array:
            return self._dummy_at.take(panel.time_code[rows] + panel.by_unit.times_in(rows, shift))

        return Block(filled(codes, len(panel)), len(self._steps))

    def _regressors(self, sample: Sample) -> list[Block]:
        dummies = self._dummies(sample)
        return [dummies if self._doses is None else dummies.scaled(sample.panel.by_unit.times(self._doses))]

    @property
    def _controls_until(self) -> int:
        """Where doses differ within a cohort, smaller ones are a comparison to the end."""
        return self._sample.panel.n_periods if self._doses_compare else controls_until(self._starts)

    def lack_a_control(self) -> bool:
        """Whether a term that has rows is unidentified, with no never-treated controls to anchor it."""
        if self._known.all() or self._controls_until >= self._sample.panel.n_periods:
            return False
        return bool(((self._dummies(self._regression.sample).counts > 0) & ~self._known).any())

    def estimates(self) -> Estimates:
        sample, steps, ledger, clock = self._sample, self._steps, self._sample.ledger, self._clock
        panel, last = sample.panel, self._controls_until
        last -= clock.anticipation * (last < panel.n_periods)
        averaged = (panel.time_code < last) & panel.treated & panel.by_unit.rows_of(self._adopts)
        with_controls = np.asarray(product(averaged, sample.weights))
        by_step = self._dummies(sample).sums(with_controls)
        clean = by_step * self._known
        if not clean.any():
            raise unidentified(sample, ", or use a narrower window")
        self._warn_of_lone_steps()
        # A reference step after adoption counts in the average, with its effect of zero.
        total = clean.sum() + (with_controls.sum() - by_step.sum() if clock.reference >= 0 else 0)
        names = [*event_terms(steps), *self._regression.sample.covariate_terms]
        blanks = [np.nan] * (len(names) - len(steps))
        overall = np.append(clean / total, np.zeros(len(blanks)))
        fit = self._regression.infer(overall)
        contrasts = np.vstack([overall, fit.as_given(self._regression.sample.covariate_basis)])
        warn_of_small_two_way_errors(fit, ledger)
        if not self._known.all():
            ledger.warn(
                f"Not identified, for lack of data or by collinearity: {listed(event_terms(steps[~self._known]), 30)}."
            )
        rows = self._regression.sizes(fit.table(["att", *names], contrasts))
        raw = np.diag(fit.raw_vcov)
        rows["unrepaired_error"] = np.append(np.nan, np.sqrt(np.where(raw > 0, raw, np.nan))) + 0 * rows.estimate
        rows["event_time"] = [np.nan, *steps, *blanks]
        rows["clean"] = [np.nan, *((steps < 0) | (clean > 0)), *blanks]
        rows["pooled"] = [np.nan, *np.isin(steps, self._pooled_ends), *blanks]
        rows.loc[0, "horizon"] = last - panel.cohorts[0]
        if clock.reference != clock.last_clear:
            rows.loc[0, ["last_clear_step", "reference_pooled"]] = (
                clock.last_clear,
                float(clock.reference in self._pooled_ends),
            )
        rows = pd.concat([rows[:1], self._pre_trend(fit), rows[1:]])
        return Estimates.of(rows, fit, ["att", *names], contrasts)

    def _warn_of_lone_steps(self) -> None:
        """Where a single unit adopts, the regression has already said so."""
        sample = self._regression.sample
        sizes = np.unique(self._shift[self._adopts], return_counts=True)[1]
        if not sample.clusters or sizes.min() > 1 or sizes.sum() == 1:
            return
        dummies, unit = self._dummies(sample), sample.panel.unit_code
        any_unit = np.zeros(len(self._steps) + 1, int)
        any_unit[dummies.codes] = unit
        lone = self._known & (dummies.sums(1.0 * (unit != any_unit[dummies.codes])) == 0)
        if lone.any():
            sample.ledger.doubt_errors(
                "A step that only one unit reaches has a standard error that is too small: "
                f"{listed(event_terms(self._steps[lone]))}."
            )

    def _pre_trend(self, fit: Fit) -> pd.DataFrame:
        """The test that all steps before adoption or anticipation are equal, which no choice of reference changes."""
        sample, ledger, clock = self._regression.sample, self._sample.ledger, self._clock
        leads = np.flatnonzero((self._steps <= clock.last_clear) & self._known)
        if clock.reference >= 0 and len(leads):
            leads, test = leads[:-1], fit.test(leads[:-1], equal_to=leads[-1])
        else:
            test = fit.test(leads)
        if np.isnan(test.p_value):
            ledger.say("There is no pre-trend test: it needs an identified lead, and more clusters than leads.")
        elif test.rank < len(leads):
            ledger.say(f"The leads' covariance is singular, so the pre-trend test has rank {test.rank}.")
        # Some mix of the leads rests on each cohort alone, so the smallest one limits the test.
        starts = self._starts[self._starts >= 0]
        if self._doses_compare:  # a few units with no dose are then no cohort of their own
            starts = starts[starts < sample.panel.n_periods]
        smallest = np.unique(starts, return_counts=True)[1].min()
        clusters = smallest * min((fit.df + 1) / sample.panel.by_unit.levels, 1) if fit.one_way is None else smallest
        reliable = clusters >= CLUSTERS_PER_LEAD * test.rank or fit.satterthwaite is not None
        if test.p_value >= 0 and not reliable:
            text = (
                f"A cohort has under {CLUSTERS_PER_LEAD} clusters for each lead, so the pre-trend test rejects too "
                'often. Use a smaller window, vcov="CR2" or the placebo.'
            )
            ledger.add(Note(Kind.PRE_TREND, text))
        if fit.one_way is not None:
            ledger.say(f"The pre-trend test clusters by {sample.panel.unit_name} alone.")
        # Calibration measures the shocks that cohorts share, which is not what a comparison of doses rests on.
        row = test.row(PRE_TREND) if self._doses_compare else calibrated(test, sample, clock.width, clock.anticipation)
        return row.assign(reliable=reliable)
