"""The effect after the last cohort adopts, from the same unit on other venues, with placebo dates for inference."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Option, Outcomes, Weights
from analyses.api.toolkit import Column, Display, Estimates, Figure, Layout, analysis, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.design.dates import bin_width, periods_text
from analyses.core.design.design import require_adoption
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.tests import t_table
from analyses.core.notes import counted
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.sample import without_strays
from analyses.methods.long_run.changes import changes
from analyses.methods.long_run.placebos import (
    LEAST_SHARE,
    covariance,
    degrees_of_freedom,
    history_begins,
    measurable_steps,
    usable,
)
from analyses.methods.long_run.schedule import FEWEST_STUDIES, LONGEST_DEFAULT_HORIZON, Schedule
from analyses.venue_contrast import DEFAULT_VENUES, Venues, venue_columns, venue_gap

_COLUMNS = (Column("horizon", "Horizon", "count"), Column("placebo_dates", "Placebo dates", "count"))


@analysis
def long_run(
    panel: Panel,
    outcomes: Outcomes,
    *,
    venues: Venues = DEFAULT_VENUES,
    horizon: Annotated[int | None, Option(least=1)] = None,
    baseline: Annotated[int, Option(least=1)] = 20,
    weights: Weights = None,
) -> Result:
    """Estimate the effect beyond the last adoption, from the gap between the treated venue and the others.

    Each unit's gap after it adopts is compared with its mean gap just before the rollout. The standard
    error is the root mean square of the same estimate at placebo dates, which need a history three
    times as long as the baseline, the rollout and the horizon together. Never-treated units are not used.

    Parameters
    ----------
    venues : list of str
        The prefixes of the two venues' columns, the treated one first. For an outcome Y the panel
        needs the column VENUE_Y of each.
    horizon : int
        For how many periods each unit is followed from its adoption. By default it is the most that
        the history and the periods after the last adoption allow, up to 60.
    baseline : int
        How many periods before the first adoption give each unit's usual gap.

    Returns
    -------
    Result
        "att" is the mean over the horizon. "event_0", "event_1" and so on are its path, by week in
        daily data and otherwise by period. `horizon` and `placebo_dates` say how many of each were used,
        and `extras["placebos"]` has the estimate at each placebo date.

    Examples
    --------
    >>> import melo
    >>> frame = melo.example("synthetic").assign(here_y=lambda rows: rows.y, there_y=0.0)
    >>> melo.long_run(frame, "y", venues=["here", "there"], horizon=2, baseline=3).to_frame().term.tolist()
    ['att', 'event_0']
    """
    model = Model.of(panel, weights=weights)
    width, steps = bin_width(panel, None)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        columns, data = venue_columns(venues, outcome), panel.for_one_outcome()
        _require_past(data, *columns)
        # A day on which one venue has no values still passes, so only the panel's rows say which periods are strays.
        calendar = without_strays(data.assign({outcome: np.zeros(len(panel))}), [outcome], ledger)
        sample = Sample.of(venue_gap(calendar, venues, outcome, ledger), outcome, model, ledger, keep_stray=True)
        units, first = _followed(sample, baseline)
        schedule = _schedule(sample, units, first, baseline, horizon)
        largest = max(np.nanmax(np.abs(data.values(name))) for name in columns)
        units = _seen_in_horizon(sample, units, schedule.horizon, (panel.by_unit.counts > 0) & ~panel.never_treated)
        return _estimates(sample, units, schedule, width, largest)

    noun = panel.unit_noun
    notes = [
        f"The estimate is the change in each {noun}'s gap between the treated venue and the others, from its mean over "
        f"the {periods_text(panel, baseline)} before the first adoption. Event time counts {steps} from its adoption.",
        "It assumes that the gap between the venues would have stayed put without the treatment. Anything else that "
        "changed at only one venue counts as an effect.",
        "Flow that moved from the other venues counts twice, once as the treated venue's gain and once as their loss.",
        f"All {noun}s share a venue's shocks, so the standard error is the root mean square of the same estimate at "
        "placebo dates before the rollout. It assumes that the gap is as noisy after the rollout as it was then.",
    ]
    display = Display(
        "Long-run effect", Layout.PATH, Figure.PATH, _COLUMNS, first="Term", axis=f"{steps} since adoption"
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


def _require_past(panel: Panel, here: str, elsewhere: str) -> None:
    """A venue that is new to the adopters has no usual gap to the others."""
    first = panel.cohorts[0]
    adopters = (panel.adoption >= first) & ~panel.never_treated
    before = (panel.time_code < first) & adopters[panel.unit_code]
    whom = f"before {panel.period_name(first)} for the {panel.unit_noun}s that adopt"
    for column in (here, elsewhere):
        values = panel.values(column)[before]
        least, most = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        if least > most:
            raise NotApplicable(f"{column} has no value {whom}, so there is no earlier gap between the venues.")
        if least == most and column == here:
            raise NotApplicable(
                f"{column} is always {least:g} {whom}, as when a venue did not yet trade them. The earlier gap then "
                "shows only the other venues, and says nothing of how the two move together."
            )


def _followed(sample: Sample, baseline: int) -> tuple[Array, int]:
    """The units that have a gap in the baseline and after adoption, and the position of the first adoption."""
    panel, ledger, noun = sample.panel, sample.ledger, sample.panel.unit_noun
    require_adoption(panel)
    first, present = int(panel.cohorts[0]), panel.by_unit.counts > 0
    if never := int((present & panel.never_treated).sum()):
        ledger.say(
            f"Each {noun} is its own control, so the estimate leaves out {counted(never, f'never-treated {noun}')}."
        )
    in_baseline = (panel.time_code >= first - baseline) & (panel.time_code < first)
    based = (np.bincount(panel.unit_code[in_baseline], minlength=panel.n_units) > 0) & (panel.adoption >= first)
    followed = based & (panel.treated_counts > 0)
    if not followed.any():
        raise NotApplicable(
            f"No {noun} has values on both venues in the {periods_text(panel, baseline)} before "
            f"{panel.period_name(first)} and again after it adopts."
        )
    return np.flatnonzero(followed), first


def _seen_in_horizon(sample: Sample, units: Array, horizon: int, adopters: Array) -> Array:
    """Those of the units that have a gap within the horizon. All other adopters are recorded as lost."""
    panel = sample.panel
    later = panel.by_unit.sums(panel.by_unit.reached(panel.adoption + horizon, panel.time_code))
    units = units[(panel.treated_counts > later)[units]]
    if not len(units):
        raise NotApplicable(f"No {panel.unit_noun} has values on both venues within the horizon. Lengthen it.")
    lost = adopters & ~np.isin(np.arange(panel.n_units), units)
    sample.ledger.count("Treated units left out for no gap between venues in the baseline or the horizon", lost.sum())
    sample.ledger.lose(panel, lost, "they have no value on both venues in the baseline, or none in the horizon")
    return units


def _schedule(sample: Sample, units: Array, first: int, baseline: int, horizon: int | None) -> Schedule:
    """Choose the horizon, or check the one asked for."""
    panel = sample.panel
    rows = panel.by_unit.rows_of(np.isin(np.arange(panel.n_units), units))
    # Periods at either end in which these units lack a venue are neither history nor horizon.
    counts, last = np.trim_zeros(panel.by_period.sums(rows).astype(int), "b"), int(panel.adoption[units].max())
    schedule = Schedule(history_begins(counts, first, baseline), first, last, baseline, horizon or 1)
    after = len(counts) - last
    longest = min(schedule.longest_horizon, after)
    allowed = f"The longest horizon that this panel allows is {longest:,}."
    if schedule.history < schedule.history_needed:
        raise NotApplicable(
            f"A horizon of {schedule.horizon:,} needs {periods_text(panel, schedule.history_needed)} of history before "
            f"the first adoption, and the panel has {schedule.history:,} with both venues. The placebo dates need "
            f"{FEWEST_STUDIES} times the baseline ({baseline:,}), the rollout ({last - first:,}) and the horizon "
            f"together. {allowed if longest >= 1 else 'No horizon fits this history.'} Start the sample earlier"
            f"{', or shorten the baseline' if baseline > 1 else ''}."
        )
    if schedule.horizon > after:
        raise NotApplicable(
            f"A horizon of {schedule.horizon:,} needs {periods_text(panel, schedule.horizon)} from the last adoption, "
            f"{'on' if panel.is_daily else 'in'} {panel.period_name(last)}, and the panel has {after:,}. {allowed}"
        )
    reason = ""
    if horizon is None:
        schedule = replace(schedule, horizon=min(longest, LONGEST_DEFAULT_HORIZON))
        if schedule.horizon == after:
            reason = ", which is all that the last cohort has"
        elif schedule.horizon == longest:
            reason = ", which is the most that the history has placebo dates for"
        else:
            reason = ", which is the most unless a longer horizon is asked for"
    followed = periods_text(panel, schedule.horizon)
    sample.ledger.say(f"Each {panel.unit_noun} is followed for {followed} from its adoption{reason}.")
    return schedule


def _estimates(sample: Sample, units: Array, schedule: Schedule, width: int, largest: float) -> Estimates:
    panel, periods, edges = sample.panel, schedule.periods, schedule.edges(width)
    sample.require_room(len(periods) * len(units), "The gaps between venues", "Keep fewer units.")
    gaps, *weights = sample.grids([sample.y] if sample.weights is None else [sample.y, sample.weights], periods, units)
    delays = panel.adoption[units] - schedule.first
    found = changes(gaps, weights[0] if weights else None, delays, schedule, edges)
    in_baseline = (periods >= schedule.first - schedule.baseline) & (periods < schedule.first)
    since = periods[:, None] - panel.adoption[units]
    sample.count_observations(~np.isnan(gaps) & (in_baseline[:, None] | ((since >= 0) & (since < schedule.horizon))))
    marks = usable(found, schedule.placebos)
    dates = np.flatnonzero(marks[:, 0])
    _require_dates(sample, schedule, len(dates))
    steps = measurable_steps(found, marks)
    sample.ledger.count("Steps left out of the path for having too few observations", len(edges) - 1 - len(steps))
    if schedule.horizon % width and len(edges) > 2:
        sample.ledger.say(f"The last step of the path holds only {periods_text(panel, schedule.horizon % width)}.")

    terms, kept = ["att", *event_terms(steps)], [0, *(steps + 1)]
    means, marks = found.means[:, kept], marks[:, kept]
    spans = [(0, schedule.horizon), *zip(edges[steps], edges[steps + 1], strict=True)]
    df = np.array(
        [degrees_of_freedom(np.flatnonzero(marks[:, at]), delays, schedule, *span) for at, span in enumerate(spans)]
    )
    vcov = covariance(means[: len(marks)], marks, largest)
    rows = t_table(terms, means[-1], np.sqrt(np.diag(vcov)), df).assign(
        event_time=[np.nan, *steps],
        horizon=schedule.horizon,
        placebo_dates=marks.sum(axis=0),
        df=df,
        n_obs=found.term_counts[-1, kept].astype(int),
        n_treated=len(units),
    )
    starts = [panel.period(at) for at in (periods[dates] + schedule.baseline).tolist()]
    placebos = pd.DataFrame({"date": starts, "estimate": means[dates, 0]})
    return Estimates(rows, pd.DataFrame(vcov, terms, terms), {"placebos": placebos})


def _require_dates(sample: Sample, schedule: Schedule, count: int) -> None:
    """Periods in which few of the units have both venues are no history."""
    enough = f"at least {LEAST_SHARE:.0%} as many observations as the real study"
    if count < (needed := schedule.fewest_placebos):
        raise NotApplicable(
            f"The standard error needs {needed:,} placebo dates with {enough}, and the panel has {count:,}. It "
            f"needs {periods_text(sample.panel, schedule.history_needed)} of history in which most of the "
            f"{sample.panel.unit_noun}s have both venues. Shorten the horizon or the baseline."
        )
    sample.ledger.count(f"Placebo dates left out for not having {enough}", schedule.placebos - count)


if __name__ == "__main__":
    main(long_run)
