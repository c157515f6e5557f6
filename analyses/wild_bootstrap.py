"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller, 2008), from cluster sums."""

import numpy as np
import pandas as pd

from analyses.api.options import Absorb, Cluster, Covariates, Draws, Outcomes, Seed, Weights
from analyses.api.toolkit import (
    Accepts,
    Array,
    Column,
    Display,
    Ledger,
    Model,
    NotApplicable,
    Panel,
    Result,
    Sample,
    analysis_accepting,
    each_outcome,
    main,
)
from analyses.core.blocks import Block, cross
from analyses.core.design.design import identified_by
from analyses.core.inference.tests import invert_test, simulated_p_value
from analyses.core.regression import first_term, static_regression
from analyses.core.residualised import Residualised
from analyses.errors import TooLarge, UnsupportedOption
from analyses.panel import FIRST_LETTER

FEWEST_FOR_SIGNS = 13
WEBB = np.sqrt([0.5, 1.0, 1.5])
MAX_WORK = 3e12
_FEW = 500
_COLUMNS = (Column("p_analytic", "Analytic p", "p"), Column("clusters", "Clusters", "count"))


@analysis_accepting(Accepts.CROSS_SECTIONS)
def wild_bootstrap(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: Cluster | None = None,
    draws: Draws = 9999,
    seed: Seed = 0,
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
) -> Result:
    """Give TWFE a p-value and an interval that hold with few clusters, by the wild cluster bootstrap.

    Parameters
    ----------
    cluster : str
        The one way of clustering. By default it is the first letter if the unit column is "ticker",
        and otherwise the unit.

    Returns
    -------
    Result
        "att" has the bootstrap's p-value and interval. `p_analytic` is the usual t test's.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.wild_bootstrap(panel, "l_homicide", draws=99).to_frame().clusters.tolist()
    [50]
    """
    cluster = cluster or (FIRST_LETTER if panel.unit_name.lower() == "ticker" else "unit")
    model = Model.of(panel, cluster, covariates, absorb, weights=weights)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        regression = static_regression(Sample.of(panel, outcome, model, ledger, keep_stray=True))
        if len(regression.sample.clusters) != 1:
            raise UnsupportedOption("The wild bootstrap redraws one set of clusters, so cluster must name one column.")
        (groups,) = regression.sample.clusters.values()
        if groups.levels < 3:
            raise NotApplicable(f"There are {groups.levels} clusters, and a wild bootstrap needs at least three.")
        found, sums = first_term(regression)[0], _ClusterSums(Residualised(regression.sample), groups, draws)
        actual = sums.product.sum() / sums.size.sum()
        spread = float(np.linalg.norm(sums.product - actual * sums.size) / sums.size.sum())
        if np.isnan(found.std_error[0]):
            raise NotApplicable("The clusters' scores are all zero, so no error can be formed.")
        rng, batch = np.random.default_rng(seed), int(np.clip(2_000_000 // sums.width, 10, 1000))
        batches = np.diff([*range(0, draws, batch), draws])
        y, x, yy, xy, xx = np.hstack([sums.resampled(_multipliers(rng, size, groups.levels)) for size in batches])

        def p_value(effect: float) -> float:
            statistic = (actual - effect) / spread
            extreme = (y - effect * x) ** 2 >= (1 - 1e-9) * statistic**2 * (yy - 2 * effect * xy + effect**2 * xx)
            return float(simulated_p_value(extreme))

        low, high = invert_test(p_value, actual, spread)
        return found.assign(
            clusters=groups.levels, p_analytic=found.p_value, p_value=p_value(0), ci_low=low, ci_high=high
        )

    notes = [
        f"p and the interval come from {draws:,} wild bootstrap draws with the null imposed.",
        identified_by(panel),
    ]
    return each_outcome(panel, outcomes, estimate, Display("Wild cluster bootstrap", columns=_COLUMNS), notes)


def _multipliers(rng: np.random.Generator, draws: int, clusters: int) -> Array:
    """Random signs; with few clusters Webb's six points, since signs alone give too few samples."""
    signs = rng.choice([-1.0, 1.0], (draws, clusters))
    return signs if clusters >= FEWEST_FOR_SIGNS else signs * rng.choice(WEBB, signs.shape)


class _ClusterSums:
    """All that the bootstrap needs of the cleared outcome y and treatment x."""

    def __init__(self, cleared: Residualised, groups: Block, draws: int) -> None:
        groups = Block(groups.times(np.cumsum(groups.counts > 0) - 1), groups.levels)
        self._absorber, weighted = cleared.absorber, [cleared.weighted(cleared.y), cleared.weighted(cleared.treatment)]
        self.product, self.size = (groups.sums(column * cleared.treatment) for column in weighted)
        self.width = max(groups.size, *(block.size for block in self._absorber.blocks))
        # Effects and covariates that cut across clusters must be taken out of each draw again.
        blocks = self._absorber.blocks
        self._effects = [
            [None if b.is_nested_in(groups) else cross(b, groups, own) for b in blocks] for own in weighted
        ]
        self._covariates = [
            np.array([groups.sums(own * column) for column in cleared.basis]).reshape(-1, groups.size)
            for own in weighted
        ]
        self._refits = [self._refit(part, np.eye(groups.size)) for part in (0, 1)] if groups.size <= _FEW else None
        work = draws * (40 * len(cleared.y) + 60 * sum(block.size for block in self._absorber.inner) ** 2)
        if self._refits is None and work > MAX_WORK:
            raise TooLarge(
                f"{draws:,} draws on {groups.size:,} clusters pass the limit of {MAX_WORK:.0e} operations. Lower draws."
            )

    def _refit(self, part: int, multipliers: Array) -> Array:
        """What the effects and covariates take from each cluster's score: draws by clusters."""
        sums = [
            np.zeros((block.size, len(multipliers))) if own is None else own @ multipliers.T
            for block, own in zip(self._absorber.blocks, self._effects[part], strict=True)
        ]
        shift = multipliers @ self._covariates[part].T @ self._covariates[1]
        for own, found in zip(self._effects[1], self._absorber.coefficients(sums), strict=True):
            if own is not None:
                shift += found.T @ own
        return np.asarray(shift)

    def resampled(self, multipliers: Array) -> Array:
        """Under a null effect b, a draw's t is (y - b x) / sqrt(yy - 2 b xy + b^2 xx)."""
        totals, scores = [], []
        for part, own in enumerate((self.product, self.size)):
            totals.append(multipliers @ own)
            shift = multipliers @ self._refits[part] if self._refits else self._refit(part, multipliers)
            scores.append(multipliers * own - shift - np.outer(totals[-1], self.size / self.size.sum()))
        y, x = scores
        return np.array([*totals, *(np.einsum("bg,bg->b", *pair) for pair in ((y, y), (x, y), (x, x)))])


if __name__ == "__main__":
    main(wild_bootstrap)
