"""Two-way fixed effects: Y[i, t] = unit effect + period effect + att * treated[i, t] + error."""

from collections.abc import Sequence
from typing import Annotated, Literal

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
    Option,
    Outcomes,
    Reads,
    Vcov,
    Weights,
)
from analyses.api.toolkit import Accepts, Column, Display, Estimates, accepting, each_outcome, main
from analyses.core.design.dates import event_clock
from analyses.core.design.design import identified_by
from analyses.core.inference.sandwich import warn_of_small_two_way_errors
from analyses.core.inference.tests import adjust
from analyses.core.notes import Kind, Note, joined
from analyses.core.regression import Regression, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.model import SMALL_SAMPLE
from analyses.core.sample.rollout import without_anticipation
from analyses.errors import InputError, UnsupportedOption, listed
from analyses.methods.twfe.instruments import FIRST_STAGE, instrumented
from analyses.methods.twfe.interactions import interacted, product_labels

_ADJUSTED = (Column("p_bonferroni", "Bonferroni", "p"), Column("p_bh", "BH", "p"))
_EFFECTS = {
    "two-way": ("Two-way fixed effects", ""),
    "unit": ("Unit fixed effects", "Period effects are left out, so shocks that all units share are not removed."),
    "time": (
        "Period fixed effects",
        "Unit effects are left out, so lasting differences between units are not removed.",
    ),
    "none": ("Regression", "Unit and period effects are left out."),
}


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
    interact: Annotated[Sequence[str], Option(reads=Reads.EITHER)] = (),
    instruments: Annotated[Sequence[str], Option(reads=Reads.NUMBERS)] = (),
    effects: Literal["two-way", "unit", "time", "none"] = "two-way",
) -> Result:
    """Estimate one effect by a regression with unit and period fixed effects.

    With staggered adoption this assumes that the effect is the same for every cohort and at every
    horizon. Repeated cross-sections get cohort effects in place of unit effects. Give any further
    treatments as covariates: each has its own row.

    Parameters
    ----------
    conventional : bool
        Whether each way of clustering is corrected by its own count, as in lfe and Stata, and not by
        the smaller count, as in fixest.
    interact : list of str
        Columns to multiply by the treatment. "att" is then the effect where they are zero, or at a
        category's first level. Each is also a covariate, unless the fixed effects absorb it.
    instruments : list of str
        Columns that instrument the treatment, in two-stage least squares. The covariates are taken as
        exogenous.
    effects : str
        The fixed effects besides those of `absorb`: for units and periods, for units alone, for periods
        alone, or neither.

    Returns
    -------
    Result
        The effect is the term "att", and each covariate has a row. `p_bonferroni` and `p_bh` adjust
        its p-value across the outcomes. An interaction is a term such as "att:poverty". With instruments,
        "first_stage_F" tests them jointly, with the model's own kind of standard error.

    Examples
    --------
    >>> import melo
    >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
    >>> result.to_frame().estimate.round(4).tolist()
    [0.0818]
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.twfe(panel, "l_homicide", interact="poverty").to_frame().term.tolist()
    ['att', 'att:poverty', 'poverty']
    """
    model = Model.of(
        panel, cluster, [*covariates, *interact], absorb, effects=effects,
        weights=weights, exposure=exposure, conventional=conventional, vcov=vcov, family=family, offset=offset,
    )  # fmt: skip
    dated = panel.has_dates and not exposure
    if anticipation and not dated:
        raise UnsupportedOption("anticipation counts back from adoption dates, so it cannot be used with a dose.")
    treated = dated or bool(exposure) or not covariates or bool(interact or instruments)
    if instruments:
        _check_instruments(model, instruments, interact)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample = without_anticipation(
            Sample.of(panel, outcome, model, ledger, keep_stray=not anticipation, also=instruments), anticipation
        )
        labels: dict[str, str] = {}
        basis = None
        if instruments:
            ledger.add(Note(Kind.MODEL, f"The treatment is instrumented by {joined(map(panel.label, instruments))}."))
            regression, first_stage = instrumented(sample, instruments)
        elif interact:
            regression, labels, basis = interacted(sample, interact, covariates)
        else:
            regression = static_regression(sample) if treated else Regression.of(sample, lambda _: [])
        terms = [*(labels or (["att"] if treated else [])), *regression.sample.covariate_terms]
        fit = regression.infer(np.eye(len(terms))[0])
        contrasts = fit.as_given(regression.sample.covariate_basis, basis)
        warn_of_small_two_way_errors(fit, ledger)
        rows = regression.sizes(fit.table(terms, contrasts))
        if dated:
            clock = event_clock(panel)
            rows["horizon"] = clock[-1] - clock[panel.cohorts[0]]
        if interact:
            rows["label"] = rows.term.map(labels)
            if blank := [labels[term] for term in rows.term[rows.estimate.isna()] if term in labels]:
                ledger.warn(f"Not identified, for lack of data or by collinearity: {listed(blank)}.")
        if instruments:
            rows = pd.concat([rows, first_stage.row(FIRST_STAGE)])
        return Estimates.of(rows, fit, terms, contrasts)

    def across(frame: pd.DataFrame) -> pd.DataFrame:
        first = frame.p_value.where(~frame.outcome.duplicated()).to_numpy()
        return frame.assign(p_bonferroni=adjust(first, "bonferroni"), p_bh=adjust(first, "fdr_bh"))

    title, omitted = _EFFECTS[effects]
    within = "; only its differences within a period count" if effects in ("two-way", "time") else ""
    notes = [
        omitted,
        "The model is Poisson, so effects are in log points." if family == "poisson" else "",
        f"The treatment is {panel.label(exposure)}{within}." if exposure else "",
        identified_by(panel) if dated and effects == "two-way" and not instruments else "",
    ]
    columns = [Column("n_obs", "Observations", "count")]
    if len(outcomes) > 1:
        notes.append("The CSV has p-values adjusted across the outcomes, by Bonferroni and by Benjamini-Hochberg (BH).")
        columns = [*_ADJUSTED, *columns]
    title += ", Poisson" if family == "poisson" else ", instrumented" if instruments else ""
    names = product_labels(panel, covariates) | ({FIRST_STAGE: "First stage, F"} if instruments else {})
    return each_outcome(panel, outcomes, estimate, Display(title, columns=tuple(columns), names=names), notes, across)


def _check_instruments(model: Model, instruments: Sequence[str], interact: Sequence[str]) -> None:
    if interact:
        raise UnsupportedOption(
            "Only the treatment itself can be instrumented, so instruments cannot be used with interact. Fit each "
            "group on its own."
        )
    if model.family == "poisson":
        raise UnsupportedOption('instruments are for linear models. Leave out family="poisson".')
    if model.vcov in SMALL_SAMPLE:
        raise UnsupportedOption(f'vcov="{model.vcov}" is not available with instruments. Use "CR1" or "HC1".')
    if both := [name for name in instruments if name in model.covariates]:
        raise InputError(f"An instrument cannot also be a covariate. Take {listed(both)} out of one of them.")


if __name__ == "__main__":
    main(twfe)
