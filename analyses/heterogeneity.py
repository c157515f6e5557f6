"""TWFE within groups of units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, By, Cluster, Covariates, Groups, Outcomes, Vcov, Weights
from analyses.api.toolkit import Column, Display, Figure, analysis, each_outcome, main
from analyses.core.arrays import pair_codes, quantiles
from analyses.core.design.design import identified_by
from analyses.core.inference.sandwich import FEW_CLUSTERS
from analyses.core.inference.tests import EQUAL, Wald, equal_means
from analyses.core.notes import Kind
from analyses.core.regression import first_term, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.solve.groups import UnitGroups


@analysis
def heterogeneity(
    panel: Panel,
    outcomes: Outcomes,
    *,
    by: By = None,
    groups: Groups = 4,
    cluster: Cluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
) -> Result:
    """Run TWFE within groups of units, and test whether the effects differ.

    Quantile groups are formed on the first half of the periods before the rollout, and their effects
    are estimated on the rest, so that mean reversion cannot pose as an effect. A category's groups
    use every period.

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
    by_category = by is not None and panel.columns.is_categorical(by)
    split = 0 if by_category else int(panel.cohorts[0]) // 2
    if not by_category and split < 1:
        raise NotApplicable("Forming groups apart from the comparison takes two periods before the first adoption.")
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, vcov=vcov)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(panel, outcome, model, ledger, keep_stray=True)
        # Groups may be formed on rows that lack the outcome.
        everyone = Sample.of(panel, weights, Model(weights=weights), Ledger(), keep_stray=True) if weights else sample
        everyone = Sample(everyone.panel if weights else panel, outcome, model, ledger)
        ledger.lose(panel, panel.adoption <= 0, "they have no untreated period in the sample")
        formed = UnitGroups.of(everyone, by, groups, split or int(panel.cohorts[0]), panel.adoption > 0)
        rows, failures, unit_weights = [], [], everyone.unit_weights()
        cells = pair_codes(sample.panel.unit_code, sample.panel.time_code, panel.n_periods)
        used = np.zeros(len(sample), bool)
        for number, (term, label) in enumerate(zip(formed.terms, formed.labels, strict=True)):
            members = formed.number == number
            part = sample.panel.keep(members[sample.panel.unit_code] & (sample.panel.time_code >= split))
            try:
                regression = static_regression(Sample(part, outcome, model, group_ledger := Ledger()))
                row, fitted = first_term(regression, term)[0], regression.sample.panel
            except NotApplicable as reason:
                failures.append(f"{label} has no estimate. {reason}")
                ledger.warn(failures[-1])
                continue
            ledger.add(*(note for note in group_ledger.notes if note.kind is Kind.MODEL))
            ledger.add(
                *(
                    replace(note, text=f"{label}: {note.text}")
                    for note in group_ledger.notes
                    if note.kind in (Kind.WARNING, Kind.ERRORS, Kind.REDUNDANT)
                )
            )
            used |= np.isin(cells, pair_codes(fitted.unit_code, fitted.time_code, panel.n_periods))
            median = np.nan if formed.level is None else quantiles(formed.level[members], 0.5, unit_weights[members])
            rows.append(row.assign(median=median, kind="group", label=label))
        if len(rows) < 2:
            static_regression(sample)  # if the whole panel fails, that is the better reason
            cause = failures[0] if failures else "The units form a single group."
            fix = " Try fewer groups." if failures and not by_category else ""
            raise NotApplicable(f"Fewer than two groups of {by or outcome} identify an effect. {cause}{fix}")
        sample.count_observations(used)
        found = pd.concat(rows)
        return pd.concat([found, _equality(found).row(EQUAL)])

    notes = [
        "Each group has its own period effects"
        + (f", and is estimated from {panel.period(split)} on." if split else "."),
        "The test treats the groups as independent. With two-way standard errors it clusters by unit alone. Where a "
        f"group has {FEW_CLUSTERS} clusters or fewer, its p-value has Welch's correction.",
        identified_by(panel),
    ]
    units = Column("n_units", "Units", "count")
    columns = (units,) if by_category else (Column("median", "Group median"), units)
    display = Display("Effects by group", figure=Figure.GROUPS, columns=columns, first="Group")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _equality(groups: pd.DataFrame) -> Wald:
    """A variance from many clusters is taken as known."""
    error, df = (
        (groups.error_by_unit, groups.n_units - 1) if "error_by_unit" in groups else (groups.std_error, groups.df)
    )
    return equal_means(groups.estimate.to_numpy(), error.to_numpy() ** 2, np.where(df < FEW_CLUSTERS, df, np.inf))


if __name__ == "__main__":
    main(heterogeneity)
