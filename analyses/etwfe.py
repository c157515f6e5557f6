"""Wooldridge's (2021, 2023) extended two-way fixed effects, linear and Poisson."""

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Anticipation, Control, Covariates, Family, Offset, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import Accepts, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.design.dates import periods_text
from analyses.core.inference.aggregation import DETAIL
from analyses.core.inference.pre_trend import calibrated
from analyses.core.inference.sandwich import warn_of_small_arms
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_controls
from analyses.core.sample.rollout import NO_COMPARISON
from analyses.core.timing.adoption import FAR_AHEAD
from analyses.errors import UnsupportedOption, listed, require_window
from analyses.methods.etwfe.averages import LINK, CellAverages
from analyses.methods.etwfe.cells import Gaps
from analyses.methods.etwfe.regression import ETWFE

_POISSON_NAMES = {"att": "Overall effect, in levels", f"{LINK}_att": "Overall effect, in log points"}
_POISSON_SCALES = "The model is Poisson. Averages are in the outcome's units; cells and link terms are in log points."
_UNPREDICTED = "no untreated rows link their cohort to their period"


@accepting(Accepts.CROSS_SECTIONS)
def etwfe(
    panel: Panel,
    outcomes: Outcomes,
    *,
    control: Control = "not-yet",
    family: Family = "gaussian",
    offset: Offset = None,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    anticipation: Anticipation = 0,
    window: tuple[int, int] | None = None,
) -> Result:
    """Estimate an effect for each cohort and period in one linear or Poisson regression, and average them.

    The model has cohort and period effects, as R's etwfe does, so it also takes repeated cross-sections.
    Each covariate has a slope for every cohort, period and treated cell. Averages weight each cell by
    its observations, and their standard errors take those and their covariates as given.

    Parameters
    ----------
    control : str
        The controls. "not-yet" uses every untreated row. "never" measures each cohort from its last
        period before adoption, against units that are never treated, and so gives leads and their test.
    family : str
        The model. A Poisson model takes outcomes with zeros, and assumes that trends are parallel in ratios.
    window : tuple
        The first and last event time to report, such as (-5, 5). Every average keeps to them.

    Returns
    -------
    Result
        "att" averages over the treated rows, and terms such as "event_0", "cohort_2006" and
        "period_2007" over some of them. All are in the outcome's units. Cells, such as
        "att(2006, 2007)", are the model's coefficients, so for Poisson they are in log points, as are
        their averages "link_att", "link_event_0" and so on. A term that is not identified is blank.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.etwfe(panel, "homicide", family="poisson").to_frame().term.tolist()[:3]
    ['att', 'link_att', 'event_0']
    """
    require_window(window)
    model = Model.of(panel, cluster, covariates, weights=weights, family=family, offset=offset)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        return _estimate(Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation), control, window)

    poisson, base = family == "poisson", -1 - anticipation
    notes = [
        "The controls are not yet treated, so trends must be parallel throughout."
        if control == "not-yet"
        else f"The controls are never treated, and each cohort is measured from event time {base}.",
        _POISSON_SCALES if poisson else "",
        f"Anticipation is allowed for {periods_text(panel, anticipation)}." if anticipation else "",
        f"Only event times {window[0]} to {window[1]} are averaged." if window else "",
        "The CSV also has the effects by cohort, period and cell.",
    ]
    display = Display(
        "Extended two-way fixed effects, Poisson" if poisson else "Extended two-way fixed effects",
        Layout.PATH,
        Figure.PATH,
        names=_POISSON_NAMES if poisson else {},
        hidden=(*DETAIL, LINK),
        axis=f"{panel.period_noun}s since adoption",
        reference=base if control == "never" else None,
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


def _rows(rollout: Rollout, control: str) -> Sample:
    """Without the rows that are neither clean comparisons nor cells to be estimated."""
    sample, adoption, ahead = rollout.cut(), rollout.adoption, rollout.anticipation
    panel = sample.panel
    if control == "never":
        idle = (adoption >= rollout.stop) & (adoption < FAR_AHEAD)
        what = "Rows left out because their units adopt too late to be estimated, and too soon to be controls"
        return sample.keep(~idle[panel.unit_code], what, "they adopt too late") if idle.any() else sample
    if not ahead:
        return sample
    until = adoption[panel.unit_code] - panel.time_code
    what = f"Rows left out as within {periods_text(panel, ahead)} before adoption"
    return sample.keep((until > ahead) | (until <= 0), what, "they have no period before anticipation begins")


def _estimate(rollout: Rollout, control: str, window: tuple[int, int] | None) -> Estimates:
    matched = matched_on_controls(rollout)
    design = ETWFE(matched, _rows(matched, control), control)
    if (flat := design.fit.by_cohort & ~design.fit.by_period).any():
        design.sample.ledger.warn(
            "Slopes by period are dropped for covariates that are constant or collinear among some period's "
            f"controls, so trends may not depend on them: {listed(design.covariates[flat])}."
        )
    sample, since = design.sample, design.period - design.start
    _refuse_period_clusters(sample)
    wanted = design.estimated if window is None else design.estimated & (since >= window[0]) & (since <= window[1])
    if window and not (wanted & (since >= 0)).any():
        raise NotApplicable("No cohort has a period after adoption within the window. Widen it.")
    scales = [design.fit.levels(), *([design.fit.logs()] if design.poisson else [])]
    _record_losses(design, scales, wanted)
    _record_doubts(design)
    averages = CellAverages(design, scales, wanted)
    found = averages.estimates()
    rows = found.rows
    if control == "never":
        test = averages.pre_trend(rollout.anticipation)
        row = calibrated(test, rollout.sample, 1, rollout.anticipation).assign(kind="test")
        rows = pd.concat([rows[: len(scales)], row, rows[len(scales) :]])
    sample.ledger.facts["Fixed effects"] = f"cohort, {sample.panel.time_name}"
    return Estimates(rows.assign(n_obs=sample.count_observations(), horizon=rollout.horizon), found.covariance)


def _refuse_period_clusters(sample: Sample) -> None:
    """Residuals sum to zero within a cell, so clusters that hold whole cells see no error."""
    ((name, groups),) = sample.clusters.items()
    if sample.panel.is_cross_section and groups.levels > 1 and sample.panel.by_period.is_nested_in(groups):
        raise UnsupportedOption(
            f"Each effect rests on one period, so cluster cannot be {name!r}, which is fixed within periods. "
            "Name the groups that treatment was assigned to."
        )


def _named(design: ETWFE, cells: Array) -> str:
    period = design.sample.panel.period
    return listed((f"att({period(design.start[at])}, {period(design.period[at])})" for at in np.flatnonzero(cells)), 6)


def _record_losses(design: ETWFE, scales: list[Gaps], wanted: Array) -> None:
    fit, panel, ledger = design.fit, design.sample.panel, design.sample.ledger
    known, after = ~np.isnan(scales[0].effect), design.period >= design.start
    zeros = design.count(fit.separated & fit.points.compared)
    if not (wanted & known & after).any():
        reason = " In a Poisson model, a cohort or period whose untreated rows are all zero gives no comparison."
        raise NotApplicable(NO_COMPARISON + reason if zeros else NO_COMPARISON)
    ledger.count("Rows left out as separated, being zeros that the model fits perfectly", zeros)
    if (blank := wanted & ~known).any():
        ledger.warn(
            f"These cells are not identified, since {_UNPREDICTED}, and no average includes them: "
            f"{_named(design, blank)}."
        )
        ledger.count("Rows left out in cells that are not identified", design.rows[design.estimated & ~known].sum())
        had, has = (design.units(wanted & after & cells) for cells in (~known, known))
        ledger.lose(panel, had & ~has, _UNPREDICTED)
    if (endless := wanted & known & np.isnan(scales[-1].effect)).any():
        what = "Separated rows in estimated cells, which count as zeros in levels and are left out in logs"
        ledger.count(what, design.count(fit.separated & fit.predicted))
        ledger.warn(
            "These cells have zeros that the model fits perfectly, so their effect in logs is not identified. The "
            f"link terms leave them out, which tends to make those too high: {_named(design, endless)}."
        )


def _moving_covariates(sample: Sample) -> list[str]:
    """The numeric covariates that are not fixed within units."""
    panel = sample.panel
    rows = np.zeros(panel.n_units, int)
    rows[panel.unit_code] = np.arange(len(panel))
    numbers = {name: panel.values(name) for name in sample.model.covariates if not panel.columns.is_categorical(name)}
    return [name for name, values in numbers.items() if (values != values[rows][panel.unit_code]).any()]


def _record_doubts(design: ETWFE) -> None:
    sample, panel = design.sample, design.sample.panel
    warn_of_small_arms(sample)
    slopes = int(design.fit.by_cohort.sum())
    if slopes and (exact := design.estimated & (design.rows <= 1 + slopes)).any():
        sample.ledger.doubt_errors(
            "These cells have no more observations than terms, so their standard errors are too small: "
            f"{_named(design, exact)}."
        )
    if not panel.is_cross_section and (moving := _moving_covariates(sample)):
        sample.ledger.warn(
            f"These covariates change within units: {listed(moving)}. Cohort effects leave the differences between "
            "units in their slopes, so a change in one can pass for an effect. Give their values from before the "
            "rollout."
        )
    if not panel.is_cross_section and design.has_gaps:
        sample.ledger.warn(
            "Some units lack periods. Cohort effects do not remove their levels, so units that enter or leave can "
            "pass for an effect. Check the estimate against imputation, which has unit effects."
        )


if __name__ == "__main__":
    main(etwfe)
