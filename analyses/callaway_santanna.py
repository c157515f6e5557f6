"""Callaway and Sant'Anna (2021): group-time effects, aggregated four ways."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Anticipation, Control, Covariates, Option, Outcomes, Seed, UnitCluster, Weights
from analyses.api.toolkit import Accepts, Estimates, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.inference.aggregation import Aggregation
from analyses.core.inference.pre_trend import calibrated
from analyses.core.results.group_time import REASONS, group_time_display, group_time_notes, record_omitted
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_controls
from analyses.core.solve.group_time import Comparison, GroupTime
from analyses.errors import UnsupportedOption, require_window


@accepting(Accepts.CROSS_SECTIONS)
def callaway_santanna(
    panel: Panel,
    outcomes: Outcomes,
    *,
    control: Control = "not-yet",
    method: Literal["dr", "reg", "ipw"] = "dr",
    base: Literal["varying", "universal"] = "varying",
    anticipation: Anticipation = 0,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    balance: Annotated[int | None, Option(least=0)] = None,
    draws: Annotated[int, Option(least=0)] = 999,
    seed: Seed = 0,
    sampling: Annotated[
        Literal["pairs", "balanced", "unbalanced", "cross_sections"], Option(cross_sections_if="cross_sections")
    ] = "pairs",
    window: tuple[int, int] | None = None,
) -> Result:
    """Estimate an effect for each cohort and period against untreated units, and average them.

    The effects may differ between cohorts and over time. Covariates and weights are taken from the
    earlier period of each comparison, as in R's did. A cell with too few units to fit its
    covariates is left out and named.

    Parameters
    ----------
    method : str
        How covariates are adjusted for: doubly robustly, by outcome regression, or by inverse
        propensity weights.
    base : str
        Whether a period before adoption is compared with the one before it, or with the last one
        before adoption.
    balance : int
        Keep the event-time effects to the cohorts that are seen for this many periods after adoption.
    draws : int
        The multiplier-bootstrap draws for uniform bands. 0 skips the bands.
    sampling : str
        What to do with gaps. "pairs" uses in each cell the units that have both its periods.
        "balanced" drops every unit with a gap in the periods that are used, as R does by default.
        "unbalanced" uses every row, as R's allow_unbalanced_panel does, and pairs them only if no unit
        has a gap. "cross_sections" treats each row as a new individual.
    window : tuple
        The first and last event time to estimate, such as (-5, 5). Every average keeps to them.

    Returns
    -------
    Result
        "att" is the simple average, beside "att_group", "att_dynamic" and "att_calendar". Rows such as
        "event_0", "cohort_2006" and "period_2007" have uniform bands. Each cell, such as
        "att(2006, 2007)", has its counts in `n_treated` and `n_control`.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.callaway_santanna(panel, "l_homicide").to_frame().term.tolist()[:4]
    ['att', 'att_group', 'att_dynamic', 'att_calendar']
    """
    require_window(window)
    if panel.is_cross_section and sampling in ("balanced", "unbalanced"):
        raise UnsupportedOption(f'sampling="{sampling}" needs a unit column. Name one, or use "cross_sections".')
    if panel.is_cross_section or sampling == "cross_sections":
        panel, sampling = panel if panel.is_cross_section else panel.as_cross_sections(), "cross_sections"
    model = Model.of(panel, cluster, covariates, weights=weights)
    comparison = Comparison(control, method, base, window=window)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample = Sample.of(panel, outcome, model, ledger)
        if sampling == "balanced":
            sample = _balanced(sample, anticipation)
        rollout = matched_on_controls(Rollout.of(sample, anticipation))
        cells = GroupTime(rollout, replace(comparison, paired=_is_paired(rollout, sampling)))
        averages = Aggregation(rollout, cells.event_times, balance, draws, seed)
        for start in rollout.cohorts.tolist():
            averages.add(start, cells.members(start), cells.cells(start))
        record_omitted(rollout.sample, cells.omitted, REASONS)
        rollout.sample.count_observations(cells.used)
        return averages.estimates(lambda test: calibrated(test, rollout.sample, 1, anticipation))

    notes = [
        f"The controls are {'not yet' if control == 'not-yet' else 'never'} treated, and the base period is {base}.",
        "The rows are repeated cross-sections." if sampling == "cross_sections" else "",
        *group_time_notes(panel, comparison, anticipation, adjusted=bool(model.covariates), bands=bool(draws)),
    ]
    display = group_time_display("Callaway-Sant'Anna", panel, comparison, anticipation)
    return each_outcome(panel, outcomes, estimate, display, notes)


def _gappy(panel: Panel) -> Array:
    return np.asarray((panel.by_unit.counts > 0) & (panel.by_unit.counts < panel.by_period.levels))


def _balanced(sample: Sample, anticipation: int) -> Sample:
    """Without the units that lack a period which the estimate uses. Losing them can change which periods those are."""
    left_out = 0
    while (gappy := _gappy(used := Rollout.of(replace(sample, ledger=Ledger()), anticipation).cut().panel)).any():
        if gappy.sum() == np.count_nonzero(used.by_unit.counts):
            raise NotApplicable('No unit has every period, so the panel cannot be balanced. Use sampling="pairs".')
        left_out += gappy.sum()
        sample = sample.keep(~gappy[sample.panel.unit_code], None, "they lack a period, and the panel is balanced")
    sample.ledger.count("Units left out to balance the panel, because they lack a period", left_out)
    return sample


def _is_paired(rollout: Rollout, sampling: str) -> bool:
    """Whether a unit's two periods are paired. The notes say how gaps are treated."""
    ledger = rollout.sample.ledger
    if sampling == "pairs":
        gaps = _gappy(rollout.sample.panel).sum()
        ledger.count("Units with gaps, each used in the comparisons for which it has both periods", gaps)
    if sampling != "unbalanced":
        return sampling != "cross_sections"
    if _gappy(rollout.cut().panel).any():
        ledger.say("Every row is used, without pairing a unit's periods.")
        return False
    ledger.say("No unit lacks a period that is used, so each unit's periods are paired, as in R's did.")
    return True


if __name__ == "__main__":
    main(callaway_santanna)
