"""An estimator within groups of units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, By, Covariates, Exposure, Groups, Outcomes, Vcov, Weights
from analyses.api.overall import (
    Estimator,
    EstimatorCluster,
    EstimatorName,
    Overall,
    estimator_notes,
    named,
    subsample,
    treatment_note,
)
from analyses.api.toolkit import Column, Display, Figure, analysis, each_outcome, main
from analyses.core.arrays import Array, Names, quantiles
from analyses.core.design.design import Design
from analyses.core.inference.sandwich import FEW_CLUSTERS
from analyses.core.inference.tests import EQUAL, Wald, equal_means, implied_df
from analyses.core.level import confidence
from analyses.core.notes import Kind, Note, joined
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.solve.groups import UnitGroups, first_rows, is_category

_PASSED_ON = (Kind.WARNING, Kind.ERRORS, Kind.REDUNDANT, Kind.LOSS)


@analysis
def heterogeneity(
    panel: Panel,
    outcomes: Outcomes,
    *,
    by: By = None,
    groups: Groups = 4,
    cluster: EstimatorCluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    exposure: Exposure = None,
    estimator: EstimatorName = "twfe",
) -> Result:
    """Run an estimator within groups of units, and test whether the effects differ.

    Quantile groups are formed on the first half of the periods before the rollout, and their effects
    are estimated on the rest, so that mean reversion cannot pose as an effect. A category's groups
    use every period, and a column of 0 and 1, or of yes and no, is a category. Where an `exposure`
    changes from the start, quantile groups are formed on each unit's first value, and estimated on its later periods.

    Returns
    -------
    Result
        There is a term for each group, such as "group_1" or "group_narrow", and the test
        "equal_effects_F".

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.heterogeneity(panel, "l_homicide", by="poverty", groups=2).to_frame().term.tolist()
    ['group_1', 'group_2', 'equal_effects_F']
    """
    options: dict[str, Any] = {
        "covariates": covariates,
        "absorb": absorb,
        "weights": weights,
        "vcov": vcov,
        "exposure": exposure,
    }
    function, model = named(estimator, cluster=cluster, **options), Model.of(panel, cluster, **options)
    return heterogeneity_of(
        function, panel, outcomes, by=by, groups=groups, model=model, notes=estimator_notes(estimator)
    )


def heterogeneity_of(
    estimator: Estimator,
    panel: Panel,
    outcomes: Names,
    *,
    by: str | None = None,
    groups: int = 4,
    model: Model | None = None,
    notes: Sequence[str] = (),
) -> Result:
    """`heterogeneity` for any function. `model` names its dose, the weights of the quantiles, and what rows need."""
    model = model or Model()
    panel, weights = panel.dosed(model.exposure), model.weights
    by_category, start = by is not None and is_category(panel, by), Design.of(panel).first_change
    if start is None:
        raise NotApplicable("No unit's treatment changes within the sample, so no group has an effect to estimate.")
    split = 0 if by_category else start // 2
    if panel.has_dates and not by_category and not split:
        raise NotApplicable("Forming groups apart from the comparison takes two periods before the first adoption.")

    def form(everyone: Sample) -> tuple[UnitGroups, Array]:
        """The groups, and the rows that played no part in forming them."""
        eligible, later = panel.adoption > 0, panel.time_code >= split
        if split:
            return UnitGroups.of(everyone, by, groups, split, eligible), later
        stop = start if panel.has_dates else panel.n_periods
        if not by_category:
            used = ~np.isnan(panel.values(by or everyone.outcome))
            later = ~first_rows(panel, used & (panel.values(weights) > 0) if weights else used)
        return UnitGroups.as_first_seen(everyone, by, None if by_category else groups, stop, eligible), later

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(panel, outcome, model, ledger, keep_stray=True)
        # Groups may be formed on rows that lack the outcome.
        weighted = (
            Sample.of(panel, weights, Model(weights=weights), Ledger(), keep_stray=True).panel if weights else panel
        )
        everyone = Sample(weighted, outcome, model, ledger)
        ledger.lose(panel, panel.adoption <= 0, "they have no untreated period in the sample")
        formed, later = form(everyone)
        rows, failures, unit_weights = [], [], everyone.unit_weights()
        doubts: dict[Note, list[str]] = {}
        for number, (term, label) in enumerate(zip(formed.terms, formed.labels, strict=True)):
            members = formed.number == number
            if panel.has_dates and not model.exposure and not Design.of(panel).switchers[members].any():
                failures.append(f"{label} has no estimate, as none of its {panel.unit_noun}s adopts.")
                ledger.warn(failures[-1])
                continue
            try:
                part = subsample(panel, members[panel.unit_code] & later)
                fitted = Overall.of(estimator, part, outcome, term)
            except NotApplicable as reason:
                failures.append(f"{label} has no estimate. {reason}")
                ledger.warn(failures[-1])
                continue
            ledger.add(*(note for note in fitted.notes if note.kind is Kind.MODEL))
            for note in fitted.notes:
                if note.kind in _PASSED_ON:
                    doubts.setdefault(note, []).append(label)
            row = fitted.row
            if "n_units" not in row:
                row = row.assign(n_units=(members & (sample.panel.by_unit.counts > 0)).sum())
            median = np.nan if formed.level is None else quantiles(formed.level[members], 0.5, unit_weights[members])
            rows.append(row.assign(median=median, kind="group", label=label))
        if len(rows) < 2:
            estimator(panel, outcome)  # if the whole panel fails, that is the better reason
            cause = failures[0] if failures else "The units form a single group."
            fix = " Try fewer groups." if failures and not by_category else ""
            raise NotApplicable(f"Fewer than two groups of {by or outcome} identify an effect. {cause}{fix}")
        for note, labels in doubts.items():
            whose = "Every group" if len(labels) == len(formed.terms) else joined(labels)
            ledger.add(replace(note, text=f"{whose}: {note.text}"))
        found = pd.concat(rows)
        if "error_by_unit" in found:
            ledger.say("The test clusters by unit alone.")
        if "n_obs" in found:
            ledger.facts["Observations"] = f"{found.n_obs.sum():,.0f}"
        return pd.concat([found, _equality(found).row(EQUAL)])

    since = "" if by_category else ", and leaves out the observations that formed it"
    if split:
        since = f", and is estimated from {panel.period_name(split)} on"
    notes = [
        *notes,
        f"Each group has its own period effects{since}.",
        "The test treats the groups as independent, with Welch's correction for any that has "
        f"{FEW_CLUSTERS} clusters or fewer.",
        treatment_note(panel, model.exposure),
    ]
    units = Column("n_units", "Units", "count")
    columns = (units,) if by_category else (Column("median", "Group median"), units)
    display = Display("Effects by group", figure=Figure.GROUPS, columns=columns, first="Group")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _equality(groups: pd.DataFrame) -> Wald:
    """A variance from many clusters is taken as known."""
    if "error_by_unit" in groups:
        error, df = groups.error_by_unit, groups.n_units - 1
    else:
        error, df = groups.std_error, groups.df if "df" in groups else implied_df(groups, confidence())
    return equal_means(groups.estimate.to_numpy(), error.to_numpy() ** 2, np.where(df < FEW_CLUSTERS, df, np.inf))


if __name__ == "__main__":
    main(heterogeneity)
