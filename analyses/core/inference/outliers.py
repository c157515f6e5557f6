"""Warn where one row, or one unit, drives an estimate."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.sample import Sample
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares

_WORTH_A_LOOK = 0.2  # of the variance, from one unit: a screen that spares most fits the two regressions below
_MATERIAL = 0.1  # of the estimate: a unit that moves it less would not change how it is read
_DOMINANT = 9.0  # times the squared score of the next units, so three times their pull
_OUTLIER = 8.0  # standard deviations of the other rows: normal noise does not reach it in any panel


def warn_of_influence(sample: Sample, estimate: float, by_unit: Array) -> None:
    """`by_unit` is roughly how much each unit adds to the estimate."""
    if sample.ledger.influence is None:
        sample.ledger.influence = by_unit
    squares = by_unit**2
    total, order = squares.sum(), np.argsort(squares)[::-1]
    if not total > 0 or squares[order[0]] < _WORTH_A_LOOK * total or abs(by_unit[order[0]]) < _MATERIAL * abs(estimate):
        return
    panel, top = sample.panel, order[0]
    row = _outlying_row(sample, squares >= _WORTH_A_LOOK * total)
    if row is not None:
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


def _outlying_row(sample: Sample, suspects: Array) -> int | None:
    """The row of these units that two-way effects fit worst, if it is far outside all the others."""
    panel = sample.panel
    absorber, treatment = Absorber(sample.effects, None), Block.column(panel.treated.astype(float))
    whole = LeastSquares(absorber, sample.y, [treatment])
    row = int(np.argmax(np.abs(whole.residuals) * suspects[panel.unit_code]))
    dummy = Block.column((np.arange(len(sample)) == row).astype(float))
    without = LeastSquares(absorber, sample.y, [treatment, dummy])
    free = len(sample) - sum(block.levels for block in absorber.blocks) - 1
    if free < 2 or without.rank == whole.rank:
        return None
    # The ratio is t with `free` degrees of freedom, so chance makes it large where they are few. The factor is a rule
    # of thumb and no quantile of t: it raises the limit eightfold at 2, by 63% at 10 and by 2% at 100.
    limit = _OUTLIER**2 * (1 + 20 / free**1.5) ** 2
    return row if whole.unexplained - without.unexplained > limit * without.unexplained / free else None
