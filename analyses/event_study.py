"""The event study: TWFE with one term for each step of event time."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import (
    Absorb,
    Anticipation,
    Cluster,
    Covariates,
    Family,
    Offset,
    Option,
    Outcomes,
    Vcov,
    Weights,
)
from analyses.api.toolkit import Accepts, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.blocks import Block, product
from analyses.core.design.dates import anticipated, bin_width, controls_until
from analyses.core.design.design import identified_by
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.fit import Fit
from analyses.core.inference.pre_trend import calibrated
from analyses.core.inference.sandwich import warn_of_small_two_way_errors
from analyses.core.notes import Kind, Note
from analyses.core.regression import Regression
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.rollout import NO_COMPARISON, unidentified
from analyses.core.timing.calendar import TRADING_WEEK
from analyses.errors import listed

CLUSTERS_PER_LEAD = 5  # a rule of thumb: with fewer, the leads' covariance is too noisy to invert


@accepting(Accepts.CROSS_SECTIONS)
def event_study(
    panel: Panel,
    outcomes: Outcomes,
    *,
    window: int | tuple[int, int] = 12,
    bin: Annotated[int | None, Option(least=1)] = None,
    cluster: Cluster | None = None,
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    family: Family = "gaussian",
    offset: Offset = None,
    anticipation: Anticipation = 0,
) -> Result:
    """Estimate effects by time since adoption, with a joint test of the steps before it.

    Standard errors are two-way by default where a step holds five periods or more, and otherwise by
    unit, because one period is too few clusters for a term.

    Parameters
    ----------
    window : int
        The steps of event time on each side of adoption, or the first and last, such as (-3, 5). The
        two end steps hold all beyond them.
    bin : int
        The periods in one step: by default 5 in daily data, and otherwise 1.

    Returns
    -------
    Result
        The terms "event_-2", "event_0" and so on are measured from the last step before adoption or
        anticipation. "att" averages them over the treated rows that have untreated controls, and
        "pre_trend_F" is the joint test.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.event_study(panel, "l_homicide", window=2).to_frame().term.tolist()
    ['att', 'pre_trend_F', 'event_-2', 'event_0', 'event_1', 'event_2']
    """
    width, step = bin_width(panel, bin)
    ends = np.atleast_1d(window).tolist()
    clock = _Clock(-ends[0] if len(ends) == 1 else ends[0], ends[-1], width, anticipation)
    if len(ends) > 2 or clock.first > clock.reference or clock.last < 0:
        raise InputError(
            f"window is {', '.join(map(str, ends))}; it must be {-clock.reference} or more, or else a first step of "
            f"{clock.reference} or less and a last of 0 or more."
        )
    cluster = cluster or ("two-way" if width >= TRADING_WEEK else "unit")
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, vcov=vcov, family=family, offset=offset)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample, trial = _dated(Sample.of(panel, outcome, model, ledger), anticipation), Ledger()
        terms = _Terms(replace(sample, ledger=trial), clock, sample.panel.adoption, sample.panel.n_periods)
        if terms.lack_a_control():
            ledger.say("With every unit adopting, the terms are collinear with a linear trend in event time.")
            rollout = Rollout.of(sample, anticipation)
            return _Terms(rollout.cut(), clock, rollout.adoption, rollout.stop).estimates()
        found = terms.estimates()
        ledger.merge(trial)
        return found

    reach = (
        np.array([-panel.cohorts[-1], panel.n_periods - 1 - max(panel.adoption[panel.adoption >= 0].min(), 0)]) // width
    )
    binned = reach[0] < clock.first or reach[1] > clock.last
    notes = [
        f"Event time is in {step}, and step {clock.reference} is the reference.",
        f"Steps {clock.first} and {clock.last} hold all beyond them." if binned else "",
        "The model is Poisson, so effects are in log points." if family == "poisson" else "",
        identified_by(panel),
        "The overall effect averages over the treated observations that have untreated controls.",
    ]
    display = Display("Event study", Layout.PATH, Figure.PATH, axis=f"{step} since adoption", reference=clock.reference)
    return each_outcome(panel, outcomes, estimate, display, notes)


@dataclass(frozen=True)
class _Clock:
    first: int
    last: int
    width: int
    anticipation: int

    @property
    def reference(self) -> int:
        return -1 + -self.anticipation // self.width


def _dated(sample: Sample, anticipation: int) -> Sample:
    """Only the rows whose event time is known, or that are clear of any adoption."""
    panel = sample.panel
    undated = (panel.adoption < 0) & (panel.by_unit.counts > 0)
    if undated.any():
        sample.ledger.count("Units left out because they are treated from a date before the sample", undated.sum())
        sample.ledger.lose(panel, undated, "they have no untreated period in the sample")
        sample = sample.keep(~undated[panel.unit_code], None, "")
    if anticipation:
        panel = sample.panel
        clear_until = np.where(panel.never_treated, anticipated(panel, anticipation) - anticipation, panel.n_periods)
        what = "Rows left out as anticipating an adoption after the sample"
        sample = sample.keep(panel.time_code < clear_until[panel.unit_code], what, "")
    return sample


class _Terms:
    """The regression on the event-time dummies of one sample."""

    def __init__(self, sample: Sample, clock: _Clock, adoption: Array, stop: int) -> None:
        self._sample, self._clock = sample, clock
        periods = sample.panel.n_periods
        adopts = (adoption >= 0) & (adoption < stop)
        if not adopts.any():
            raise NotApplicable(NO_COMPARISON)
        step_of = (np.arange(-periods, periods) // clock.width).clip(clock.first, clock.last)
        seen = step_of[periods - adoption[adopts].max() : periods + stop - adoption[adopts].min()]
        self._steps = np.setdiff1d(seen, [clock.reference])
        earliest, latest = -adoption[adopts].max() // clock.width, (stop - 1 - adoption[adopts].min()) // clock.width
        ends = np.array([clock.first, clock.last])[[earliest < clock.first, latest > clock.last]]
        self._pooled = np.isin(self._steps, ends)
        # A row's dummy is found at its period plus its unit's shift. Controls are shifted past every dummy.
        dummy = np.where(np.isin(step_of, self._steps), np.searchsorted(self._steps, step_of), len(self._steps))
        self._dummy_at = np.append(dummy, np.full(periods, len(self._steps)))
        self._shift = np.where(adopts, periods - adoption, 2 * periods)
        self._regression = Regression.of(sample, lambda rows: [self._dummies(rows)])
        self._starts = np.minimum(adoption, stop)[sample.panel.by_unit.counts > 0]
        null_space = np.linalg.qr(self._regression.solved.null_space)[0]
        self._known = np.linalg.norm(null_space[: len(self._steps)], axis=1) < 1e-6

    def _dummies(self, sample: Sample) -> Block:
        panel = sample.panel
        return Block(self._dummy_at.take(panel.time_code + panel.by_unit.times(self._shift)), len(self._steps))

    def lack_a_control(self) -> bool:
        """Whether a term that has rows is unidentified, with no never-treated controls to anchor it."""
        if self._known.all() or controls_until(self._starts) >= self._sample.panel.n_periods:
            return False
        return bool(((self._dummies(self._regression.sample).counts > 0) & ~self._known).any())

    def estimates(self) -> Estimates:
        sample, steps, ledger = self._sample, self._steps, self._sample.ledger
        last = controls_until(self._starts)
        last -= self._clock.anticipation * (last < sample.panel.n_periods)
        with_controls = product((sample.panel.time_code < last).astype(float), sample.weights)
        clean = self._dummies(sample).sums(with_controls) * (steps >= 0) * self._known
        if not clean.any():
            raise unidentified(sample, ", or use a narrower window")
        names = [*event_terms(steps), *self._regression.sample.covariate_terms]
        blanks = [np.nan] * (len(names) - len(steps))
        contrasts = np.vstack([np.append(clean / clean.sum(), np.zeros(len(blanks))), np.eye(len(names))])
        fit = self._regression.infer(contrasts[0])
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
        rows["pooled"] = [np.nan, *self._pooled, *blanks]
        rows.loc[0, "horizon"] = last - sample.panel.cohorts[0]
        rows = pd.concat([rows[:1], self._pre_trend(fit), rows[1:]])
        return Estimates(rows, fit.covariance(["att", *names], contrasts))

    def _pre_trend(self, fit: Fit) -> pd.DataFrame:
        sample, ledger = self._regression.sample, self._sample.ledger
        leads = np.flatnonzero((self._steps < self._clock.reference) & self._known)
        test = fit.test(leads)
        if np.isnan(test.p_value):
            ledger.say("There is no pre-trend test: it needs an identified lead, and more clusters than leads.")
        elif test.rank < len(leads):
            ledger.say(f"The leads' covariance is singular, so the pre-trend test has rank {test.rank}.")
        # Some mix of the leads rests on each cohort alone, so the smallest one limits the test.
        smallest = np.unique(self._starts, return_counts=True)[1].min()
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
        return calibrated(test, sample, self._clock.width, self._clock.anticipation).assign(reliable=reliable)


if __name__ == "__main__":
    main(event_study)
