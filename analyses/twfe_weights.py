"""The weights that TWFE puts on each treated cell's effect (de Chaisemartin and D'Haultfoeuille, 2020)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, Covariates, Exposure, Outcomes, Weights
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.blocks import product
from analyses.core.regression import SAME_EXPOSURE, absorber_of
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import unidentified
from analyses.core.solve.least_squares import COLLINEAR, LeastSquares

_ROUNDING = 1e-9  # of the largest residual of the treatment: a smaller one is zero, and has no sign
_NAMES = {
    "att": "TWFE estimate",
    "n_positive": "Positive weights",
    "n_negative": "Negative weights",
    "sum_positive": "Sum of positive weights",
    "sum_negative": "Sum of negative weights",
    "sd_null_average": "Least SD for a zero average",
    "sd_opposite_sign": "Least SD for all of the other sign",
}


@accepting(Accepts.NO_LEVEL | Accepts.REVERSALS)
def twfe_weights(
    panel: Panel,
    outcomes: Outcomes = (),
    *,
    exposure: Exposure = None,
    weights: Weights = None,
    covariates: Covariates = (),
    absorb: Absorb = (),
) -> Result:
    """Say how much of the TWFE estimate is negative weight on the effects of treated cells.

    Under parallel trends TWFE estimates a weighted sum of the effects in each treated unit and period.
    The weights sum to 1, and need no outcome. With an outcome, they are for the observations that have it.

    Returns
    -------
    Result
        "n_positive" and "n_negative" count the weights of each sign, and "sum_positive" and "sum_negative"
        add them up. `extras["weights"]` has `unit, period, weight` for every treated cell. With an outcome,
        "att" is the TWFE estimate. "sd_null_average" is then the least standard deviation of the cells'
        effects at which their average could be zero, and "sd_opposite_sign" the least at which all could
        have the other sign.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.twfe_weights(panel).to_frame().estimate.tolist()[:2]
    [95.0, 0.0]
    """
    model = Model.of(panel, "unit", covariates, absorb, weights=weights, exposure=exposure)
    treatment = exposure or "treatment"
    while not exposure and treatment in panel.columns:  # a column of the user's must not be replaced
        treatment += " indicator"
    data = panel if exposure else panel.assign({treatment: panel.treated.astype(float)})

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        sample = Sample.of(data, outcome, model, ledger, keep_stray=True)
        cells, dose = sample.panel, sample.panel.values(treatment)
        treated, mass = dose != 0, np.asarray(product(dose, sample.weights))
        left = _residual(replace(sample, outcome=treatment))
        weight = (mass * left)[treated] / (mass @ left)
        found = {
            "n_positive": (weight > 0).sum(),
            "n_negative": (weight < 0).sum(),
            "sum_positive": weight[weight > 0].sum(),
            "sum_negative": weight[weight < 0].sum(),
        }
        if zeros := int((weight == 0).sum()):
            ledger.say(f"The weight is zero in {zeros:,} of the {len(weight):,} treated cells.")
        if outcomes:
            found = {"att": (effect := product(left, sample.weights) @ sample.y / (mass @ left)), **found}
            if (dose < 0).any():
                ledger.say("The standard deviations are not given, since they need a dose of zero or more.")
            else:
                found |= _least_spreads(abs(effect), weight, mass[treated] / mass.sum())
        periods = cells.times[cells.time_code[treated]]
        table = pd.DataFrame({"unit": cells.units[cells.unit_code[treated]], "period": periods, "weight": weight})
        rows = pd.DataFrame({"term": list(found), "estimate": np.array(list(found.values()), float)})
        counts = rows.term.str.startswith("n_")
        rows = rows.assign(cells=rows.estimate.where(counts), value=rows.estimate.mask(counts))
        return Estimates(rows, extras={"weights": table})

    notes = [
        "A cell is one unit in one period. Where some weights are negative, TWFE can have the opposite sign to the "
        "effect in every cell.",
        f"The weights are on the effect of each unit of {panel.label(exposure)}." if exposure else "",
        "SD is the standard deviation of effects across treated cells. If one of that size is plausible, the sign "
        "of TWFE is in doubt. All can have the other sign only where some weights are negative."
        if outcomes
        else "",
    ]
    columns = (Column("cells", "Cells", "count"), Column("value", "Value"))
    display = Display("The weights of TWFE", Layout.COLUMNS, columns=columns, first="Measure", names=_NAMES)
    return each_outcome(data, outcomes or [treatment], estimate, display, notes)


def _residual(sample: Sample) -> Array:
    """What the fixed effects and covariates leave of the treatment, which is this sample's outcome."""
    solved = LeastSquares(absorber_of(sample), sample.y, [], [covariate.block for covariate in sample.covariates])
    sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())
    if solved.unexplained <= COLLINEAR * solved.total:
        raise NotApplicable(SAME_EXPOSURE) if sample.model.exposure else unidentified(sample)
    size = np.abs(solved.residuals)
    return np.where(size > _ROUNDING * size.max(), solved.residuals, 0)


def _least_spreads(effect: float, weight: Array, share: Array) -> dict[str, float]:
    """Their Corollary 1. `share` is each cell's part in the average effect, and `w` is its weight relative to that."""
    order = np.argsort(weight / share)[::-1]
    w, share = (weight / share)[order], share[order]
    spread = float(np.sqrt(share @ (w - 1) ** 2))
    found: dict[str, float] = {
        "sd_null_average": effect / spread if spread > _ROUNDING else np.nan,
        "sd_opposite_sign": np.nan,
    }
    if w[-1] < 0:
        before = np.cumsum(share) - share
        total, squares = (np.cumsum((share * w**power)[::-1])[::-1] for power in (1, 2))
        s = 1 + np.argmax((w * before < -total)[1:])
        found["sd_opposite_sign"] = effect / np.sqrt(squares[s] + total[s] ** 2 / before[s])
    return found


if __name__ == "__main__":
    main(twfe_weights)
