"""The interaction-weighted estimator of Sun and Abraham (2021)."""

from typing import Annotated

import numpy as np

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, Anticipation, Covariates, Option, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import Display, Estimates, Figure, Layout, analysis, each_outcome, main
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.sandwich import warn_of_small_arms
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.rollout import NO_COMPARISON, horizons_listed
from analyses.methods.sun_abraham.cohort_periods import CohortPeriods


@analysis
def sun_abraham(
    panel: Panel,
    outcomes: Outcomes,
    *,
    covariates: Covariates = (),
    cluster: UnitCluster = "unit",
    leads: Annotated[int, Option(least=0)] = 30,
    weights: Weights = None,
    absorb: Absorb = (),
    anticipation: Anticipation = 0,
) -> Result:
    """Estimate an event study in which each cohort has its own effects, as fixest's sunab does.

    The controls are the never-treated units, or else the last cohort.

    Parameters
    ----------
    leads : int
        How many periods before adoption to report. All of them are in the model.

    Returns
    -------
    Result
        "att" and the terms "event_0" and so on weight the cohorts by their observations.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.sun_abraham(panel, "l_homicide", leads=2).to_frame().term.tolist()[:3]
    ['att', 'event_-2', 'event_0']
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        return _estimate(Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation), leads)

    axis = f"{panel.period_noun}s since adoption"
    display = Display("Sun-Abraham", Layout.PATH, Figure.PATH, axis=axis, reference=-1 - anticipation)
    return each_outcome(
        panel, outcomes, estimate, display, [f"Each cohort is measured from event time {-1 - anticipation}."]
    )


def _rows(rollout: Rollout) -> Sample:
    sample = rollout.cut()
    if rollout.anticipation:
        clear_until = np.where(rollout.adoption < rollout.stop, rollout.stop, rollout.adoption - rollout.anticipation)
        clear = sample.panel.time_code < clear_until[sample.panel.unit_code]
        sample = sample.keep(clear, "Controls' rows left out as anticipating their own adoption", "")
    if (alone := sample.panel.by_unit.counts == 1).any():
        what = "Rows left out as the only one of a unit or period"
        sample = sample.keep(~alone[sample.panel.unit_code], what, "each has only one usable row")
    if not len(sample):
        raise NotApplicable(NO_COMPARISON)
    return sample


def _estimate(rollout: Rollout, leads: int) -> Estimates:
    sample = _rows(rollout)
    cells = CohortPeriods(rollout, sample)
    room = horizons_listed(rollout, sum(block.size for block in cells.absorber.blocks))
    steps, contrasts, known = cells.contrasts(min(leads, room), room)
    for start in rollout.cohorts[~known]:
        sample.ledger.lose(sample.panel, rollout.adoption == start, "no row links their base period to a later one")
    fit = cells.fit(contrasts)
    warn_of_small_arms(sample)
    sample.ledger.facts["Fixed effects"] = sample.effect_names
    terms = ["att", *event_terms(steps), *sample.covariate_terms]
    event_time = [np.nan, *steps, *[np.nan] * len(sample.covariate_terms)]
    given = fit.as_given(sample.covariate_basis)
    rows = fit.table(terms, given).assign(
        event_time=event_time, n_obs=sample.count_observations(), horizon=rollout.horizon
    )
    return Estimates.of(rows, fit, terms, given)


if __name__ == "__main__":
    main(sun_abraham)
