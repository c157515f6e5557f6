"""The imputation estimator of Borusyak, Jaravel and Spiess (2024), and with factors that of Xu (2017)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, Anticipation, Cluster, Covariates, Exposure, Option, Outcomes, Seed, Weights
from analyses.api.toolkit import Accepts, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.blocks import Block, intersect
from analyses.core.design.dates import periods_text
from analyses.core.design.design import Design, require_adoption
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.fit import Fit
from analyses.core.inference.pre_trend import calibrated
from analyses.core.inference.sandwich import warn_of_small_arms
from analyses.core.inference.tests import PRE_TREND, t_table
from analyses.core.notes import Kind, Note
from analyses.core.regression import Regression
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_untreated_rows
from analyses.core.sample.rollout import horizons_listed, without_anticipation
from analyses.core.sample.sample import without_strays
from analyses.core.solve.absorb import Absorber
from analyses.errors import UnsupportedOption, require_at_least
from analyses.methods.imputation.factor_effects import Factors
from analyses.methods.imputation.gaps import imputable, mean_gaps
from analyses.methods.imputation.spells import Spells, first_treated, horizon_cells, with_dates_if_any

_MOST_LISTED = 250  # horizons of a treatment that reverses: a year of trading days, each a column for every unit
_FEWEST_DRAWS = 19  # as for the other analyses that draw at random
_Choice = Callable[[Sample, Array], Factors]
_Found = tuple[Estimates, Estimates | None, Factors]


@accepting(Accepts.REVERSALS)
def imputation(
    panel: Panel,
    outcomes: Outcomes,
    *,
    covariates: Covariates = (),
    cluster: Cluster = "unit",
    weights: Weights = None,
    absorb: Absorb = (),
    anticipation: Anticipation = 0,
    leads: Annotated[int, Option(least=0)] = 0,
    exposure: Exposure = None,
    factors: Annotated[Literal["auto"] | int, Option(least=0)] = 0,
    draws: Annotated[int, Option(least=0)] = 200,
    seed: Seed = 0,
) -> Result:
    """Fit unit and period effects on untreated rows, and average what treated rows exceed them by.

    Parameters
    ----------
    leads : int
        How many periods before adoption to test. Each is compared with all earlier periods, in a
        regression that uses untreated rows alone.
    exposure : str
        A 0/1 treatment, which may turn off again, as may `treated`. Its effect must then end when it does, and
        event time starts afresh each time that it turns on.
    factors : int or "auto"
        How many unobserved factors the untreated outcome has, with loadings that differ by unit, so that trends need
        not be parallel. "auto" chooses from 0 to 5 by cross-validation on untreated rows. A unit needs two more
        untreated periods than there are factors.
    draws : int
        With factors, the number of bootstrap draws of whole clusters. 0 gives no standard errors.

    Returns
    -------
    Result
        "att" averages over treated rows, and "event_0", "event_1" and so on over those of one
        horizon. With `leads` there are also "event_-1" and so on, and their joint test "pre_trend".
        With `factors`, the column "factors" gives their number, and the `extras` are "factor_fit", with the
        residual variance, and for "auto" "cross_validation".

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.imputation(panel, "l_homicide", leads=2).to_frame().term.tolist()[:5]
    ['att', 'pre_trend', 'event_-2', 'event_-1', 'event_0']
    >>> melo.imputation(panel, "l_homicide", factors=1, draws=0).extras["factor_fit"].converged.tolist()
    [True]
    """
    if factors and absorb:
        raise UnsupportedOption(
            "A factor model has unit and period effects alone, so it cannot take absorb. Leave that out, or give the "
            "further effects as covariates."
        )
    if draws:
        require_at_least("draws", draws, _FEWEST_DRAWS)
    choose = partial(Factors.of, asked=factors, draws=draws, seed=seed)
    if exposure:
        panel = with_dates_if_any(panel, exposure)
    if panel.has_dates:
        require_adoption(panel)
    model = Model.of(
        panel, cluster, covariates, absorb, weights=weights, exposure=None if panel.has_dates else exposure
    )

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        if model.exposure:
            found, tested, used = _on_and_off(panel, outcome, model, ledger, anticipation, leads, choose)
        else:
            rollout = Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation)
            found, tested, used = _staggered(rollout, leads, choose)
        if tested is not None:
            rows = pd.concat([found.rows[:1], tested.rows, found.rows[1:]])
            found = Estimates(rows, pd.concat([found.covariance, tested.covariance]), found.extras)
        return used.recorded(found, ledger) if factors else found

    notes = [
        "Every untreated row helps to predict the treated ones, so trends must be parallel throughout."
        if not factors
        else "",
        "Each lead is measured against all earlier periods, on untreated rows alone." if leads else "",
    ]
    if not panel.has_dates:
        notes[1:] = [
            Design.of(panel).summary,
            "Observations after it turns off count as untreated, so its effect must not carry over. Event time "
            "starts afresh each time that it turns on.",
            "Each lead is measured against all other untreated observations." if leads else "",
        ]
    axis = f"{panel.period_noun}s since {'adoption' if panel.has_dates else 'the treatment turned on'}"
    title = "Imputation with a factor model" if factors else "Imputation estimator"
    return each_outcome(panel, outcomes, estimate, Display(title, Layout.PATH, Figure.PATH, axis=axis), notes)


def _staggered(rollout: Rollout, leads: int, choose: _Choice) -> _Found:
    """The effects, any leads, and the factors that both allow for."""
    ledger, gap = rollout.sample.ledger, rollout.anticipation
    sample = without_anticipation(matched_on_untreated_rows(rollout).cut(), gap)
    panel = sample.panel
    if (factors := choose(sample, panel.treated)).count:
        since = panel.time_code - panel.adoption[panel.unit_code]
        found = factors.effects(sample, panel.treated, since, lambda _: horizons_listed(rollout, panel.n_units))
    else:
        absorber, rows = _predicted(sample, panel.treated)
        listed = min(horizons_listed(rollout, sum(block.size for block in absorber.blocks)), rollout.horizon)
        since = panel.time_code[rows] - panel.adoption[panel.unit_code[rows]]
        cells = intersect(sample.by_cohort.take(rows), panel.by_period.take(rows))
        found = _effects(mean_gaps(sample, absorber, ~panel.treated, rows, since, cells, listed), rollout.horizon)
        warn_of_small_arms(sample)
    if not leads:
        return found, None, factors
    sample = without_anticipation(replace(rollout.sample, ledger=Ledger()), gap)
    sample = replace(sample, panel=sample.panel.keep(~sample.panel.treated), ledger=ledger)
    panel = sample.panel
    until = np.where(panel.never_treated[panel.unit_code], 0, panel.adoption[panel.unit_code] - panel.time_code)
    return found, _leads(sample, until, leads, gap, factors), factors


def _on_and_off(
    panel: Panel, outcome: str, model: Model, ledger: Ledger, gap: int, leads: int, choose: _Choice
) -> _Found:
    """The same for a treatment that reverses."""
    exposure = str(model.exposure)
    panel = without_strays(panel, [outcome], ledger)
    # The ledger counts the treated units that it loses by these dates.
    panel, spells = panel.adopting(first_treated(panel, exposure)), Spells.of(panel, exposure)
    sample = Sample.of(panel, outcome, model, ledger, keep_stray=True)
    until = spells.at(sample.panel)[1]
    what = f"Rows left out as within {periods_text(panel, gap)} before the treatment turns on"
    sample = sample.keep((until == 0) | (until > gap), what, "they have no period before anticipation begins")
    (since, until), treated = spells.at(sample.panel), sample.panel.values(exposure) == 1
    if treated.all() or not treated.any():
        raise NotApplicable("Imputation needs both treated and untreated observations that have the outcome.")
    if (factors := choose(sample, treated)).count:
        found = factors.effects(sample, treated, since, partial(_listed, ledger=ledger))
    else:
        absorber, rows = _predicted(sample, treated)
        since = since[rows]
        listed = _listed(since, ledger)
        cells = horizon_cells(since, sample.panel.unit_code[rows], ledger)
        found = _effects(mean_gaps(sample, absorber, ~treated, rows, since, cells, listed), int(since.max()) + 1)
    if not leads:
        return found, None, factors
    untreated = replace(sample, panel=sample.panel.keep(~treated))
    return found, _leads(untreated, until[~treated], leads, gap, factors), factors


def _listed(since: Array, ledger: Ledger) -> int:
    """How many horizons of a treatment that reverses get a row, given those of the rows that are predicted."""
    if undated := int((since < 0).sum()):
        ledger.add(
            Note(Kind.METHOD, "Treated observations of unknown event time, in the overall effect alone", undated)
        )
    horizon = int(since.max()) + 1
    if (listed := min(horizon, _MOST_LISTED)) < horizon:
        ledger.say(f"Only the first {listed:,} horizons are listed. The overall effect covers them all.")
    return listed


def _predicted(sample: Sample, treated: Array) -> tuple[Absorber, Array]:
    """The effects on untreated rows, and the positions of the treated rows that they predict."""
    panel, ledger = sample.panel, sample.ledger
    absorber, known = imputable(sample, treated)
    if lost := int(treated.sum() - known.sum()):
        ledger.count("Treated rows left out because no untreated row can predict them", lost)
        had, has = (panel.by_unit.sums(rows) > 0 for rows in (treated, known))
        ledger.lose(panel, had & ~has, "no untreated row can predict their outcomes")
    sample.count_observations(known | ~treated)
    ledger.facts["Fixed effects"] = sample.effect_names
    return absorber, np.flatnonzero(known)


def _effects(gaps: tuple[Fit, Array, list[int]], horizon: int) -> Estimates:
    fit, steps, counts = gaps
    terms = ["att", *event_terms(steps)]
    table = fit.table(terms).assign(event_time=[np.nan, *steps], treated_rows=counts, horizon=horizon)
    return Estimates(table, fit.covariance(terms))


def _leads(sample: Sample, until: Array, leads: int, gap: int, factors: Factors) -> Estimates:
    """The joint test, then a row for each lead. `until` counts each untreated row's periods to treatment, or is 0."""
    steps = np.arange(-leads, 0) - gap
    dummies = Block(np.where((until > 0) & (until <= leads + gap), leads + gap - until, leads), leads)
    terms = event_terms(steps)
    try:
        if factors.count:
            return factors.leads(sample, dummies, steps)
        regression = Regression.of(replace(sample, ledger=Ledger()), lambda _: [dummies], keep_singletons=True)
        fit = regression.infer()
    except NotApplicable as reason:
        sample.ledger.warn(
            f"The leads and their test are blank, as the untreated observations cannot give them. {reason}"
        )
        blank = t_table(["pre_trend", *terms], *np.full((2, leads + 1), np.nan))
        return Estimates(blank.assign(event_time=[np.nan, *steps]), pd.DataFrame(np.nan, terms, terms))
    contrasts = np.eye(len(fit.coef))[:leads]
    known = fit.identifies(contrasts)
    if not known.all():
        sample.ledger.warn("Some leads are not identified, as too few periods come before them. Ask for fewer leads.")
    wald = fit.test(np.flatnonzero(known))
    test = calibrated(wald, sample, 1, gap) if sample.panel.has_dates else wald.row(PRE_TREND)
    rows = fit.table(terms, contrasts).assign(event_time=steps, n_obs=regression.sample.count_observations())
    return Estimates(pd.concat([test.assign(term="pre_trend"), rows]), fit.covariance(terms, contrasts))


if __name__ == "__main__":
    main(imputation)
