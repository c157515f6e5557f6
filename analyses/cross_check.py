"""The same TWFE by our engine, pyfixest and linearmodels."""

import warnings
from itertools import count
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Covariates, Option, Outcomes, Seed, Weights
from analyses.api.toolkit import Column, Display, Layout, analysis, each_outcome, main
from analyses.core.inference.tests import t_table
from analyses.core.regression import static_regression
from analyses.core.sample import Ledger, Model, Sample
from data_pipeline.runtime.logs import logging_kept

AGREEMENT = 1e-4  # relative: above the tolerance of iterative demeaning, and below what a table shows
_COLUMNS = (
    Column("estimate", "Estimate", "precise"),
    Column("std_error", "Standard error", "precise"),
    Column("gap", "Gap", "scientific"),
)


@analysis
def cross_check(
    panel: Panel,
    outcomes: Outcomes,
    *,
    units: Annotated[int, Option(least=2)] = 150,
    seed: Seed = 0,
    covariates: Covariates = (),
    weights: Weights = None,
) -> Result:
    """Fit TWFE on a random sample of units with three independent programs, side by side.

    Parameters
    ----------
    units : int
        How many units to sample.

    Returns
    -------
    Result
        The terms are "melo", "pyfixest" and "linearmodels". `gap` is each one's distance from ours.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> bool(melo.cross_check(panel, "l_homicide").to_frame().gap.max() < 1e-6)
    True
    """
    # Every cohort's first draw is taken first, so that a small cohort is never lost.
    order = np.random.default_rng(seed).permutation(panel.n_units)
    order = order[panel.by_unit.counts[order] > 0]
    order = order[np.argsort(pd.Index(panel.adoption[order]).duplicated(), kind="stable")]
    chosen, model = (
        panel.keep(np.isin(panel.unit_code, order[:units])),
        Model.of(panel, "two-way", covariates, weights=weights),
    )

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        regression = static_regression(Sample.of(chosen, outcome, model, ledger, keep_stray=True))
        sample, fit = regression.sample, regression.infer()
        # The programs repair an indefinite covariance in different ways, so all are compared before any repair.
        ours = t_table(
            ["melo"],
            fit.coef[0],
            np.sqrt(fit.raw_vcov[0, 0]) if fit.raw_vcov[0, 0] > fit.rounding[0] else np.nan,
            fit.df,
        )
        if fit.one_way is not None:
            ours["error_by_unit"] = np.sqrt(fit.one_way[0, 0])
        columns = [sample.y, sample.panel.treated.astype(float), *sample.covariate_columns()]
        kept = [column for column, gone in zip(columns, [False, *regression.solved.redundant], strict=True) if not gone]
        # pyfixest's tolerances are absolute, so it must see every column in units of its own spread.
        data = pd.DataFrame({f"x{at}": (column - column.mean()) / column.std() for at, column in enumerate(kept)})
        data = data.assign(unit=sample.panel.unit_code, time=sample.panel.time_code)
        data["w"] = 1.0 if sample.weights is None else sample.weights / sample.weights.mean()
        if weights:
            cells = len(sample) * min(sample.panel.by_unit.levels, sample.panel.by_period.levels)
            sample.require_room(cells, "With weights, linearmodels' dummies", "Lower units.")
        theirs, scale = [], kept[0].std() / kept[1].std()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), logging_kept():
            for name, program in (("pyfixest", _by_pyfixest), ("linearmodels", _by_linearmodels)):
                effect, error = program(data, list(data.columns[1:-3]), weights is not None)
                theirs.append(
                    t_table([name], scale * effect, scale * error if error > 1e-9 * abs(effect) else np.nan, fit.df)
                )
        rows = regression.sizes(pd.concat([ours, *theirs], ignore_index=True))
        values = rows[["estimate", "std_error"]]
        rows["gap"] = (values - values.iloc[0]).abs().max(axis=1) / np.nanmax(values.iloc[0].abs())
        if rows.gap.max() > AGREEMENT:
            ledger.warn("The programs disagree. Do not rely on this estimate until you know why.")
        return rows

    present = panel.by_unit.levels
    notes = [
        f"The sample is {units:,} of the {present:,} {panel.unit_noun}s, drawn at random, so its estimate may be far "
        "from the whole panel's."
        if units < present
        else "",
        "linearmodels' standard error is given the small-sample correction of the other two. The gap is the "
        "largest difference from our estimate or standard error, relative to the larger of them.",
    ]
    display = Display("TWFE by three programs", Layout.COLUMNS, columns=_COLUMNS, first="Program")
    return each_outcome(panel, outcomes, estimate, display, notes)


def _by_pyfixest(data: pd.DataFrame, regressors: list[str], weighted: bool) -> tuple[float, float]:
    import pyfixest

    # pyfixest takes the effects in the order of a set of their names, and its last digits follow that order. Sets
    # differ from run to run, so we choose names that come out as they went in.
    unit, time = next(pair for n in count() if tuple(set(pair := (f"unit{n}", f"time{n}"))) == pair)
    try:
        fitted = pyfixest.feols(
            f"x0 ~ {' + '.join(regressors)} | {unit} + {time}",
            data.rename(columns={"unit": unit, "time": time}),
            vcov={"CRV1": f"{unit}+{time}"},
            weights="w" if weighted else None,
            demeaner=pyfixest.MapDemeaner(fixef_tol=1e-10, fixef_maxiter=100_000),
        )
    except (ValueError, ZeroDivisionError, IndexError, np.linalg.LinAlgError) as error:
        raise NotApplicable(f"pyfixest cannot fit this sample of units ({error}). Raise units.") from None
    return fitted.coef().iloc[0], fitted.se().iloc[0]


def _by_linearmodels(data: pd.DataFrame, regressors: list[str], weighted: bool) -> tuple[float, float]:
    from linearmodels.panel import PanelOLS

    sizes = data.unit.nunique(), data.time.nunique()
    data = data.set_index(["unit", "time"])
    model = PanelOLS(
        data.x0, data[regressors], weights=data.w if weighted else None, entity_effects=True, time_effects=True
    )
    corrections = {"debiased": False, "auto_df": False, "count_effects": False}
    fitted = model.fit(
        low_memory=not weighted, cov_type="clustered", cluster_entity=True, cluster_time=True, **corrections
    )
    correction = min(sizes) / (min(sizes) - 1) * (len(data) - 1) / (len(data) - 1 - len(regressors))
    return fitted.params.iloc[0], fitted.std_errors.iloc[0] * np.sqrt(correction)


if __name__ == "__main__":
    main(cross_check)
