"""The imputation estimator of Borusyak, Jaravel and Spiess (2024)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import Absorb, Anticipation, Cluster, Covariates, Option, Outcomes, Weights
from analyses.api.toolkit import Display, Estimates, Figure, Layout, analysis, each_outcome, main
from analyses.core.blocks import Block
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.pre_trend import calibrated
from analyses.core.inference.sandwich import warn_of_small_arms
from analyses.core.regression import Regression
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_untreated_rows
from analyses.core.sample.rollout import horizons_listed, without_anticipation
from analyses.methods.imputation.gaps import imputable, mean_gaps


@analysis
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
) -> Result:
    """Fit unit and period effects on untreated rows, and average what treated rows exceed them by.

    Parameters
    ----------
    leads : int
        How many periods before adoption to test. Each is compared with all earlier periods, in a
        regression that uses untreated rows alone.

    Returns
    -------
    Result
        "att" averages over treated rows, and "event_0", "event_1" and so on over those of one
        horizon. With `leads` there are also "event_-1" and so on, and their joint test "pre_trend".

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.imputation(panel, "l_homicide", leads=2).to_frame().term.tolist()[:5]
    ['att', 'pre_trend', 'event_-2', 'event_-1', 'event_0']
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        rollout = Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation)
        found = _effects(matched_on_untreated_rows(rollout))
        if not leads:
            return found
        rows, covariance = _leads(rollout, leads)
        return Estimates(pd.concat([found.rows[:1], rows, found.rows[1:]]), pd.concat([found.covariance, covariance]))

    notes = [
        "Every untreated row helps to predict the treated ones, so trends must be parallel throughout.",
        "Each lead is measured against all earlier periods, on untreated rows alone." if leads else "",
    ]
    display = Display("Imputation estimator", Layout.PATH, Figure.PATH, axis=f"{panel.period_noun}s since adoption")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _effects(rollout: Rollout) -> Estimates:
    sample = without_anticipation(rollout.cut(), rollout.anticipation)
    panel, ledger = sample.panel, sample.ledger
    absorber, known = imputable(sample)
    if lost := int(panel.treated.sum() - known.sum()):
        ledger.count("Treated rows left out because no untreated row can predict them", lost)
        had, has = (panel.by_unit.sums(rows) > 0 for rows in (panel.treated, known))
        ledger.lose(panel, had & ~has, "no untreated row can predict their outcomes")
    sample.count_observations(known | ~panel.treated)
    listed = min(horizons_listed(rollout, sum(block.size for block in absorber.blocks)), rollout.horizon)
    fit, steps, counts = mean_gaps(sample, absorber, np.flatnonzero(known), listed)
    warn_of_small_arms(sample)
    ledger.facts["Fixed effects"] = sample.effect_names
    terms = ["att", *event_terms(steps)]
    table = fit.table(terms).assign(event_time=[np.nan, *steps], treated_rows=counts, horizon=rollout.horizon)
    return Estimates(table, fit.covariance(terms))


def _leads(rollout: Rollout, leads: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The joint test, then a row for each lead; and the leads' covariance."""
    ledger, gap = rollout.sample.ledger, rollout.anticipation
    sample = without_anticipation(replace(rollout.sample, ledger=Ledger()), gap)
    sample = replace(sample, panel=sample.panel.keep(~sample.panel.treated))
    steps = np.arange(-leads, 0) - gap

    def dummies(rows: Sample) -> list[Block]:
        panel = rows.panel
        place = panel.time_code - panel.adoption[panel.unit_code] - steps[0]
        return [Block(np.where((place >= 0) & ~panel.never_treated[panel.unit_code], place, leads), leads)]

    regression = Regression.of(sample, dummies, keep_singletons=True)
    fit = regression.infer()
    terms, contrasts = event_terms(steps), np.eye(len(fit.coef))[:leads]
    known = fit.identifies(contrasts)
    if not known.all():
        ledger.warn("Some leads are not identified, as too few periods come before them. Ask for fewer leads.")
    test = calibrated(fit.test(np.flatnonzero(known)), replace(sample, ledger=ledger), 1, gap)
    rows = fit.table(terms, contrasts).assign(event_time=steps, n_obs=regression.sample.count_observations())
    return pd.concat([test.assign(term="pre_trend"), rows]), fit.covariance(terms, contrasts)


if __name__ == "__main__":
    main(imputation)
