"""Warn where one row, or one unit, drives an estimate."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.sample import Sample
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.scores import Scores
from analyses.errors import NotApplicable

_WORTH_A_LOOK = 0.2  # of the variance, from one unit: a screen that spares most fits the two regressions below
_MATERIAL = 0.1  # of the estimate: a unit that moves it less would not change how it is read
_DOMINANT = 9.0  # times the squared score of the next units, so three times their pull
_OUTLIER = 8.0  # standard deviations of the other rows: normal noise does not reach it in any panel


def warn_of_influence(
    sample: Sample, estimate: float, by_unit: Array, scores: Scores | None = None, variance: float = 0
) -> None:
    """`by_unit` is roughly how much each unit adds to the estimate, and any `scores` how much each row does.

    Leaving one out must move the estimate by a share both of itself and of its standard error. `variance` is
    the estimate's, which clusters can make larger than the units' own.
    """
    if sample.ledger.influence is None:
        sample.ledger.influence = by_unit
    squares = by_unit**2
    total, order = squares.sum(), np.argsort(squares)[::-1]
    least = max(_MATERIAL * abs(estimate), np.sqrt(_WORTH_A_LOOK * max(total, variance)))
    panel, top = sample.panel, order[0]
    if not total > 0 or abs(by_unit[top]) < least:
        return
    try:
        row, shift = _outlying_row(sample, by_unit * (np.abs(by_unit) >= least), scores)
    except NotApplicable:
        row, shift = 0, 0  # the unit can still be named
    if abs(shift) >= least:
        unit, period = panel.units[panel.unit_code[row]], panel.period_name(panel.time_code[row])
        sample.ledger.warn(
            f"One row drives the estimate: {panel.unit_name} {unit} in {period}, where the outcome is "
            f"{sample.y[row]:.6g}. Check that it is not an error or a code."
        )
    elif (
        squares[top] > total / 2
        and np.count_nonzero(squares) > 5
        and squares[top] > _DOMINANT * squares[order[1:3]].mean()
    ):
        sample.ledger.warn(
            f"One unit drives the estimate: {panel.unit_name} {panel.units[top]} adds about {by_unit[top]:.3g} to it, "
            f"and gives {squares[top] / total:.0%} of its variance. Check its values, and try the fit without it."
        )


def _outlying_row(sample: Sample, suspects: Array, scores: Scores | None) -> tuple[int, float]:
    """The row that two-way effects fit worst in the units whose influence is given, and how far it moves the estimate.

    That is zero unless the row is far outside all the others.
    """
    panel, exposure = sample.panel, sample.model.exposure
    if not len(rows := np.flatnonzero(panel.by_unit.rows_of(suspects != 0))):
        return 0, 0
    absorber = Absorber(sample.effects, None)
    treatment = Block.column(panel.values(exposure) if exposure else panel.treated)
    whole = LeastSquares(absorber, sample.y, [treatment])
    row, dummy = int(rows[np.abs(whole.residuals[rows]).argmax()]), np.zeros(len(sample), bool)
    dummy[row] = True
    without = LeastSquares(absorber, sample.y, [treatment, Block.column(dummy)])
    free = len(sample) - sum(block.levels for block in absorber.blocks) - 1
    if free < 2 or without.rank == whole.rank:
        return row, 0
    # The ratio is t with `free` degrees of freedom, so chance makes it large where they are few. The factor is a rule
    # of thumb and no quantile of t: it raises the limit eightfold at 2, by 63% at 10 and by 2% at 100.
    limit = _OUTLIER**2 * (1 + 20 / free**1.5) ** 2
    if whole.unexplained - without.unexplained <= limit * without.unexplained / free or not whole.residuals[row]:
        return row, 0
    if scores is not None and len(scores.residuals) == len(sample):
        # The fit leans towards the row, so its score is scaled up to the residual from a fit without it.
        score = scores.residuals[row] * scores.directions(np.array([row]))[0, 0]
        return row, float(score * without.coef[1] / whole.residuals[row])
    # Without scores, the row takes its unit's influence in proportion to the misfit that goes with it.
    unit = panel.unit_code[row]
    before, after = (np.sum(fit.residuals[panel.unit_code == unit] ** 2) for fit in (whole, without))
    return row, float(suspects[unit] * max(1 - np.sqrt(after / before), 0))
