"""Two-stage least squares. pyfixest solves it, and its residuals go to the inference that all regressions share."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.blocks import Block, product
from analyses.core.inference.tests import Wald, wald
from analyses.core.regression import Regression, absorber_of, static_regression, treatment_column
from analyses.core.sample import Ledger, Sample
from analyses.core.sample.centring import centred
from analyses.core.solve.least_squares import LeastSquares
from analyses.errors import NotApplicable, listed

FIRST_STAGE = "first_stage_F"
WEAK = 10  # Staiger and Stock's (1997) rule of thumb for the first stage's F


def instrumented(sample: Sample, instruments: Sequence[str]) -> tuple[Regression, Wald]:
    """The regression with the treatment instrumented, and the first stage's test that no instrument matters."""
    sample = static_regression(sample).sample  # this settles the rows, and refuses a treatment that does not vary
    absorber, treatment = absorber_of(sample), np.asarray(treatment_column(sample)[0].values, float)
    covariates = [found.block for found in sample.covariates]
    columns, _ = centred(list(map(sample.panel.values, instruments)))
    first = LeastSquares(absorber, treatment, [], [*covariates, *map(Block.column, columns)])
    count = first.size - len(columns)
    if (idle := first.redundant[count:]).all():
        raise NotApplicable(
            f"The fixed effects and covariates explain every instrument ({listed(instruments)}), so the effect is "
            "not identified. An instrument must vary beyond them."
        )
    if idle.any():
        names = listed(np.array(instruments)[idle].tolist())
        sample.ledger.warn(f"Instruments dropped as constant or collinear with other terms: {names}.")
    test = _strength(Regression(replace(sample, ledger=Ledger()), first), count + np.flatnonzero(~idle), sample.ledger)

    # The regression on the predicted treatment has the right bread and regressors, but not the right residuals.
    second = LeastSquares(absorber, sample.y, [Block.column(treatment - first.residuals)], covariates)
    used = np.flatnonzero(~first.redundant[:count])
    if second.rank <= len(used):
        raise NotApplicable("The instruments do not move the treatment at all, so the effect is not identified.")
    exogenous = [column for at, column in enumerate(sample.covariate_columns()) if at in used]
    excluded = [column for column, dropped in zip(columns, idle, strict=True) if not dropped]
    cleared = absorber.residualise([sample.y, treatment, *exogenous, *excluded])
    coef, residuals = _by_pyfixest(cleared, len(used), sample.weights)
    solved = copy.copy(second)
    solved.coef = np.zeros(second.size)
    solved.coef[np.append(0, 1 + used)] = coef
    solved.residuals, solved.weighted_residuals = residuals, np.asarray(product(residuals, sample.weights))
    solved.unexplained = float(residuals @ solved.weighted_residuals)
    return Regression(sample, solved), test


def _strength(first: Regression, places: Array, ledger: Ledger) -> Wald:
    fit = first.infer()
    test = wald(fit.coef[places], fit.vcov[np.ix_(places, places)], fit.df)
    if np.isnan(test.statistic):
        ledger.warn("The first stage has no F statistic: it fits exactly, or has too few clusters for its instruments.")
        return test
    ledger.facts["First-stage F"] = f"{test.statistic:,.2f}"
    if test.statistic < WEAK:
        ledger.warn(
            f"The instruments are weak: the first stage's F is {test.statistic:.2f}, below {WEAK}. The estimate may "
            "be biased, and its confidence interval too narrow."
        )
    return test


def _by_pyfixest(cleared: Sequence[Array], n_exogenous: int, weights: Array | None) -> tuple[Array, Array]:
    """From the outcome, treatment, covariates and instruments, with the effects already removed.

    They are removed here because pyfixest cannot absorb trends. Its test of collinearity depends on the columns'
    units, so each is scaled.
    """
    import pyfixest

    scales = np.array([column.std() for column in cleared])
    names = [f"x{at}" for at in range(len(cleared))]
    data = pd.DataFrame({name: column / scale for name, column, scale in zip(names, cleared, scales, strict=True)})
    end = 2 + n_exogenous
    formula = f"x0 ~ {' + '.join(names[2:end]) or 1} | x1 ~ {' + '.join(names[end:])}"
    fitted = pyfixest.feols(formula, data.assign(w=1.0 if weights is None else weights / weights.mean()), weights="w")
    coef = fitted.coef()[names[1:end]].to_numpy() * scales[0] / scales[1:end]
    return coef, cleared[0] - np.column_stack(cleared[1:end]) @ coef
