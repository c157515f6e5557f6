"""Two-way fixed effects: Y[i, t] = unit effect + period effect + att * treated[i, t] + error."""

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.api.options import (
    Absorb,
    Anticipation,
    Cluster,
    Covariates,
    Exposure,
    Family,
    Offset,
    Outcomes,
    Vcov,
    Weights,
)
from analyses.api.toolkit import Accepts, Column, Display, Estimates, accepting, each_outcome, main
from analyses.core.design.dates import event_clock
from analyses.core.design.design import identified_by
from analyses.core.inference.sandwich import warn_of_small_two_way_errors
from analyses.core.inference.tests import adjust
from analyses.core.regression import Regression, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import without_anticipation
from analyses.errors import UnsupportedOption

_ADJUSTED = (Column("p_bonferroni", "Bonferroni", "p"), Column("p_bh", "BH", "p"))


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES)
def twfe(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: Cluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    exposure: Exposure = None,
    conventional: bool = False,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    family: Family = "gaussian",
    offset: Offset = None,
    anticipation: Anticipation = 0,
) -> Result:
    """Estimate one effect by a regression with unit and period fixed effects.

    With staggered adoption this assumes that the effect is the same for every cohort and at every
    horizon. Repeated cross-sections get cohort effects in place of unit effects.

    Parameters
    ----------
    conventional : bool
        Whether each way of clustering is corrected by its own count, as in lfe and Stata, and not by
        the smaller count, as in fixest.

    Returns
    -------
    Result
        The effect is the term "att", and each covariate has a row. `p_bonferroni` and `p_bh` adjust
        its p-value across the outcomes.

    Examples
    --------
    >>> import melo
    >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
    >>> result.to_frame().estimate.round(4).tolist()
    [0.0818]
    """
    model = Model.of(
        panel, cluster, covariates, absorb,
        weights=weights, exposure=exposure, conventional=conventional, vcov=vcov, family=family, offset=offset,
    )  # fmt: skip
    dated = panel.has_dates and not exposure
    if anticipation and not dated:
        raise UnsupportedOption("anticipation counts back from adoption dates, so it cannot be used with a dose.")
    treated = dated or bool(exposure) or not model.covariates

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample = without_anticipation(
            Sample.of(panel, outcome, model, ledger, keep_stray=not anticipation), anticipation
        )
        regression = static_regression(sample) if treated else Regression.of(sample, lambda _: [])
        terms = ["att", *regression.sample.covariate_terms] if treated else regression.sample.covariate_terms
        fit = regression.infer(np.eye(len(terms))[0])
        warn_of_small_two_way_errors(fit, ledger)
        rows = regression.sizes(fit.table(terms))
        if dated:
            clock = event_clock(panel)
            rows["horizon"] = clock[-1] - clock[panel.cohorts[0]]
        return Estimates(rows, fit.covariance(terms))

    def across(frame: pd.DataFrame) -> pd.DataFrame:
        first = frame.p_value.where(~frame.outcome.duplicated()).to_numpy()
        return frame.assign(p_bonferroni=adjust(first, "bonferroni"), p_bh=adjust(first, "fdr_bh"))

    notes = [
        "The model is Poisson, so effects are in log points." if family == "poisson" else "",
        f"The treatment is {panel.label(exposure)}; only its differences within a period count." if exposure else "",
        identified_by(panel) if dated else "",
    ]
    columns = [Column("n_obs", "Observations", "count")]
    if len(outcomes) > 1:
        notes.append("The CSV has p-values adjusted across the outcomes, by Bonferroni and by Benjamini-Hochberg (BH).")
        columns = [*_ADJUSTED, *columns]
    title = "Two-way fixed effects, Poisson" if family == "poisson" else "Two-way fixed effects"
    return each_outcome(panel, outcomes, estimate, Display(title, columns=tuple(columns)), notes, across)


if __name__ == "__main__":
    main(twfe)
