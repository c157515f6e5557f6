"""Ortiz-Villavicencio and Sant'Anna (2025): staggered triple differences, where only some units are eligible."""

from typing import Annotated, Literal

import numpy as np

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import Anticipation, Control, Covariates, Option, Outcomes, Reads, Seed, UnitCluster, Weights
from analyses.api.toolkit import Estimates, analysis, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.inference.aggregation import Aggregation
from analyses.core.inference.pre_trend import calibrated
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM, count_clusters, normal_or_t
from analyses.core.inference.tests import COLUMNS, t_table
from analyses.core.results.group_time import REASONS, group_time_display, group_time_notes, record_omitted
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_controls
from analyses.core.solve.group_time import Comparison, Reason
from analyses.errors import listed, require_window
from analyses.methods.triple_difference.batch import Remark
from analyses.methods.triple_difference.group_time import TripleCells

_CONTROLS = {
    "not-yet": "Each cohort that is not yet treated is a separate control, and their estimates are combined by GMM.",
    "never": "The controls are never treated.",
}
_REASONS = REASONS | {
    Reason.NO_TREATED: "no eligible unit has values in both periods",
    Reason.NO_INELIGIBLE: "no ineligible unit of the cohort has values in both periods",
    Reason.NO_CONTROLS: "no control cohort has both eligible and ineligible units with values in both periods",
    Reason.NO_OVERLAP: "a comparison group is too thin for the covariates, or has no overlap with the eligible units",
}
_REMARKS = {
    Remark.APART: "a control cohort is left out because its covariates do not overlap, or it is too thin for them",
    Remark.SET_ASIDE: "a control cohort is left out as too small for GMM to estimate its variance",
    Remark.BY_SIZE: "the control cohorts are all too small for GMM, and are weighted by size instead",
}
_SHARES = {"all": "all their units, eligible or not", "eligible": "their eligible units"}


@analysis
def triple_difference(
    panel: Panel,
    outcomes: Outcomes,
    *,
    eligible: Annotated[str, Option(reads=Reads.NUMBERS)],
    control: Control = "not-yet",
    method: Literal["dr", "reg", "ipw"] = "dr",
    base: Literal["varying", "universal"] = "varying",
    anticipation: Anticipation = 0,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    shares: Literal["all", "eligible"] = "all",
    balance: Annotated[int | None, Option(least=0)] = None,
    draws: Annotated[int, Option(least=0)] = 999,
    seed: Seed = 0,
    window: tuple[int, int] | None = None,
) -> Result:
    """Estimate effects by cohort and period where only a group's eligible units are treated, and average them.

    The panel's cohort is the period in which a unit's group enables treatment, for its ineligible units
    too. Groups may have their own trends, and so may eligible units. What must be parallel across groups
    is the gap between eligible and ineligible units. Each cell uses the units that have both its periods,
    with the covariates and weights of the earlier one.

    Parameters
    ----------
    eligible : str
        A 0/1 column, fixed within units, that marks those who are treated once their group enables it.
    method : str
        How covariates are adjusted for: doubly robustly, by outcome regression, or by inverse
        propensity weights.
    base : str
        Whether a period before adoption is compared with the one before it, or with the last one
        before adoption.
    shares : str
        Whether averages weight a cohort by all its units, as R's triplediff does, or by its eligible
        ones, which gives the average over the treated.
    balance : int
        Keep the event-time effects to the cohorts that are seen for this many periods after adoption.
    draws : int
        The multiplier-bootstrap draws for uniform bands. 0 skips the bands.
    window : tuple
        The first and last event time to estimate, such as (-5, 5). Every average keeps to them.

    Returns
    -------
    Result
        The terms are those of callaway_santanna. Each cell, such as "att(2006, 2007)", counts its
        eligible units in `n_treated` and all that they are compared with in `n_control`. Of those,
        `n_ineligible` are in the same cohort, and the rest in `control_cohorts` others.

    Examples
    --------
    >>> import melo
    >>> frame = melo.example("castle").assign(odd=lambda rows: rows.sid % 2)
    >>> panel = melo.Panel(frame, unit="sid", time="year", cohort="first_year")
    >>> melo.triple_difference(panel, "l_homicide", eligible="odd").to_frame().term.tolist()[:4]
    ['att', 'att_group', 'att_dynamic', 'att_calendar']
    """
    require_window(window)
    is_eligible = _eligibility(panel, eligible)
    model = Model.of(panel, cluster, covariates, weights=weights)
    comparison = Comparison(control, method, base, True, window)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        rollout = Rollout.of(Sample.of(panel, outcome, model, ledger, also=[eligible]), anticipation)
        rollout = matched_on_controls(rollout, is_eligible)
        cells = TripleCells(rollout, comparison, is_eligible)
        _check_arms(rollout, cells, eligible)
        averages = Aggregation(rollout, cells.event_times, balance, draws, seed)
        for start in rollout.cohorts.tolist():
            averages.add(start, cells.members(start) * (is_eligible | (shares == "all")), cells.cells(start))
        record_omitted(rollout.sample, cells.omitted, _REASONS)
        rollout.sample.count_observations(cells.used)
        for remark, count in cells.remarks.items():
            ledger.count(f"Cells in which {_REMARKS[remark]}", count)
        found = averages.estimates(lambda test: calibrated(test, rollout.sample, 1, anticipation))
        return _with_counts(found, np.concatenate(cells.counts), rollout.cut())

    notes = [
        f"Units with {panel.label(eligible)} = 1 are treated once their cohort adopts. Their gap to the other units "
        "is assumed to move alike in all cohorts without treatment.",
        f"{_CONTROLS[control]} The base period is {base}.",
        f"Averages weight cohorts by {_SHARES[shares]}.",
        *group_time_notes(panel, comparison, anticipation, adjusted=bool(model.covariates), bands=bool(draws)),
    ]
    display = group_time_display("Triple differences", panel, comparison, anticipation)
    return each_outcome(panel, outcomes, estimate, display, notes)


def _eligibility(panel: Panel, column: str) -> Array:
    """Marks the eligible units."""
    values = panel.values(column)
    yes, no = values == 1, values == 0
    if (other := ~(yes | no | np.isnan(values))).any():
        raise InputError(f"{column} must be 0 or 1 to say who is eligible, and it has {values[other.argmax()]:g}.")
    ever, ever_not = (panel.by_unit.sums(rows.astype(float)) > 0 for rows in (yes, no))
    if (both := ever & ever_not).any():
        raise InputError(
            f"{column} changes within unit {panel.units[both.argmax()]}. Eligibility needs one value for each unit, "
            "before adoption too."
        )
    return ever


def _check_arms(rollout: Rollout, cells: TripleCells, column: str) -> None:
    panel, ledger = rollout.sample.panel, rollout.sample.ledger
    mixed = {int(eligible[0]): min(len(eligible), len(others)) for others, eligible in cells.arms if len(eligible)}
    mixed = {unit: fewest for unit, fewest in mixed.items() if fewest}
    if not any(rollout.adoption[unit] < rollout.stop for unit in mixed):
        raise NotApplicable(
            f"No cohort that adopts has units with both values of {column}. The cohort must be the period in which a "
            "unit's group enables treatment, for its ineligible units too."
        )
    if len(mixed) < 2:
        raise NotApplicable(
            f"No control cohort has units with both values of {column}. Mark the units that would be eligible in the "
            "groups that never adopt, too."
        )
    if small := [
        panel.period_name(panel.adoption[unit]) for unit, fewest in mixed.items() if fewest < CLUSTERS_PER_TERM
    ]:
        ledger.doubt_errors(
            f"Some cohorts have fewer than {CLUSTERS_PER_TERM} eligible or ineligible units, which makes standard "
            f"errors too small: {listed(small)}."
        )
    gappy = (panel.by_unit.counts > 0) & (panel.by_unit.counts < panel.by_period.levels)
    ledger.count("Units with gaps, each used in the comparisons for which it has both periods", gappy.sum())


def _with_counts(found: Estimates, counts: Array, sample: Sample) -> Estimates:
    """Add the cells' counts. As in triplediff, the variance of a cell that combines cohorts divides by n - 1."""
    rows, at = found.rows, found.rows.index[found.rows.kind == "cell"]
    rows.loc[at, ["n_ineligible", "control_cohorts"]] = counts
    cells = rows.loc[at[counts[:, 1] > 1]]
    if cells.empty or found.covariance is None:
        return found
    units = cells.n_treated + cells.n_control
    factor, df = np.sqrt(units / (units - 1)), normal_or_t(sample, count_clusters(sample))
    wider = t_table(cells.term.tolist(), cells.estimate, cells.std_error * factor, df)
    rows.loc[cells.index, COLUMNS[1:]] = wider[COLUMNS[1:]].to_numpy()
    for band in rows.columns.intersection(["band_low", "band_high"]):
        rows.loc[cells.index, band] = cells.estimate + (cells[band] - cells.estimate) * factor
    by_term = factor.set_axis(cells.term).reindex(found.covariance.index, fill_value=1).to_numpy()
    return Estimates(rows, found.covariance * np.outer(by_term, by_term))


if __name__ == "__main__":
    main(triple_difference)
