"""The imputation estimator of Borusyak, Jaravel and Spiess (2024)."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd

from analyses.api.options import Absorb, Anticipation, Cluster, Covariates, Option, Outcomes, Weights
from analyses.api.toolkit import (
    Array,
    Display,
    Estimates,
    Figure,
    Layout,
    Ledger,
    Model,
    Panel,
    Result,
    Rollout,
    Sample,
    analysis,
    each_outcome,
    event_terms,
    main,
)
from analyses.core.arrays import ratio
from analyses.core.blocks import Block, cross, intersect
from analyses.core.inference import sandwich
from analyses.core.inference.fit import Fit
from analyses.core.inference.pre_trend import calibrated
from analyses.core.regression import Regression
from analyses.core.sample.overlap import matched_on_untreated_rows
from analyses.core.sample.rollout import horizons_listed, unidentified, without_anticipation
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.scores import Scores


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
        "Each lead is measured against all earlier periods, on untreated rows alone." * bool(leads),
    ]
    display = Display("Imputation estimator", Layout.PATH, Figure.PATH, axis=f"{panel.period_noun}s since adoption")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _effects(rollout: Rollout) -> Estimates:
    sample = without_anticipation(rollout.cut(), rollout.anticipation)
    panel, ledger = sample.panel, sample.ledger
    weights, untreated = np.ones(len(sample)) if sample.weights is None else sample.weights, ~panel.treated
    absorber = Absorber(sample.effects, weights * untreated)
    rows = _imputable(sample, absorber)
    solved = LeastSquares(absorber, sample.y, [], [covariate.block for covariate in sample.covariates])
    sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())

    # Horizons beyond those listed share one last column, which counts in the overall effect alone.
    listed = min(horizons_listed(rollout, sum(block.size for block in absorber.blocks)), rollout.horizon)
    codes = np.full(len(sample), listed + 1)
    codes[rows] = np.minimum(panel.time_code[rows] - panel.adoption[panel.unit_code[rows]], listed)
    horizons, few = Block(codes, listed + 1), Block(codes[rows], listed + 1)
    sizes = few.sums(weights[rows])
    steps = np.flatnonzero(sizes[:listed])
    means = np.column_stack([np.full(listed + 1, 1 / sizes.sum()), np.eye(listed + 1)[:, steps] / sizes[steps]])
    effects = few.sums(weights[rows] * solved.residuals[rows]) @ means

    on_effects = [cross(block.take(rows), few, weights[rows]) @ means for block in absorber.blocks]
    predicted = solved.functional(on_effects, solved.sums_by(horizons, weights).T @ means)
    parts = [(horizons, means), *((block.scaled(untreated), -loading) for block, loading in predicted)]
    residuals = solved.weighted_residuals.copy()
    residuals[rows] = weights[rows] * _centred(sample, rows, solved.residuals[rows], weights[rows])
    fit = sandwich.clustered(
        sample,
        effects,
        Scores(residuals, parts),
        correction=lambda _: 1,
        rounding=np.full(len(effects), sandwich.rounding_error(sample) ** 2),
        headline=np.eye(len(effects))[0],
    )
    fit = replace(fit, df=sandwich.normal_or_t(sample, int(fit.df) + 1))
    sandwich.warn_of_small_arms(sample)
    ledger.facts["Fixed effects"], ledger.facts["Observations"] = sample.effect_names, f"{len(sample):,}"
    terms, counts = ["att", *event_terms(steps)], [len(rows), *few.counts[steps]]
    table = fit.table(terms).assign(event_time=[np.nan, *steps], treated_rows=counts, horizon=rollout.horizon)
    return Estimates(table, fit.covariance(terms))


def _imputable(sample: Sample, absorber: Absorber) -> Array:
    """The treated rows whose effects the untreated rows identify: those where made-up effects are recovered."""
    panel = sample.panel
    made_up = absorber.subtract(np.zeros(len(sample)), absorber.random_effects())
    known = panel.treated & (np.abs(absorber.residualise([made_up])[0]) < 1e-6)
    if not known.any():
        raise unidentified(sample)
    if lost := int(panel.treated.sum() - known.sum()):
        sample.ledger.count("Treated rows left out because no untreated row can predict them", lost)
        had, has = (np.bincount(panel.unit_code[rows], minlength=panel.n_units) > 0 for rows in (panel.treated, known))
        sample.ledger.lose(panel, had & ~has, "no untreated row can predict their outcomes")
    return np.flatnonzero(known)


def _centred(sample: Sample, rows: Array, gaps: Array, weights: Array) -> Array:
    """Each gap less its cohort's mean in that period, which makes the variance conservative (their Theorem 3)."""
    cells = intersect(sample.by_cohort.take(rows), sample.panel.by_period.take(rows))
    return np.asarray(gaps - cells.times(ratio(cells.sums(weights**2 * gaps), cells.sums(weights**2), 0)))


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
    fit: Fit = regression.infer()
    terms, contrasts = event_terms(steps), np.eye(len(fit.coef))[:leads]
    known = fit.identifies(contrasts)
    if not known.all():
        ledger.warn("Some leads are not identified, as too few periods come before them. Ask for fewer leads.")
    test = calibrated(fit.test(np.flatnonzero(known)), replace(sample, ledger=ledger), 1, gap)
    rows = fit.table(terms, contrasts).assign(event_time=steps, n_obs=len(sample))
    return pd.concat([test.assign(term="pre_trend"), rows]), fit.covariance(terms, contrasts)


if __name__ == "__main__":
    main(imputation)
