"""The restricted wild cluster bootstrap (Cameron, Gelbach and Miller, 2008), from cluster sums."""

import numpy as np
import pandas as pd

from analyses.core.absorb import TwoWay
from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import invert_test, simulated_p_value, sum_by, t_table
from analyses.core.model import describe_clusters
from analyses.core.regression import absorbed, residual_treatment
from analyses.core.support import identified_by, require_adoption
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import FIRST_LETTER, Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import DRAWS, SEED, UNIT_CLUSTER, main

FEWEST_FOR_SIGNS = 13
WEBB = np.sqrt([0.5, 1.0, 1.5])


def wild_bootstrap(
    panel: Panel, outcomes: Outcomes, *, cluster: str | None = None, draws: int = 9999, seed: int = 0
) -> Result:
    """TWFE with errors clustered by a group of units, and a wild cluster bootstrap p-value and interval.

    Clusters are by default first letters if the unit column is "ticker", and otherwise units.
    `p_analytic` is the usual t test with the same clusters.
    """
    require_adoption(panel)
    require_at_least("draws", draws, 19)
    name = cluster or (FIRST_LETTER if panel.unit_name.lower() == "ticker" else "unit")
    name = panel.unit_name if name == "unit" else name
    groups = panel.groups(name)[0]

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        absorb, residuals = absorbed(panel, outcome, notes)
        sums = _ClusterSums(absorb, groups, residual_treatment(panel, absorb), residuals)
        count, rows = len(sums.size), absorb.unit_counts.sum()
        if count < 3:
            raise NotApplicable(f"There are {count} clusters of {name}; a wild bootstrap needs at least three.")
        actual = sums.product.sum() / sums.size.sum()
        spread = np.linalg.norm(sums.product - actual * sums.size) / sums.size.sum()
        correction = count / (count - 1) * (rows - 1) / (rows - 1 - absorb.periods)
        found = t_table(["att"], actual, spread * np.sqrt(correction), count - 1).assign(n_obs=rows, clusters=count)
        if not spread > 1e-12 * abs(actual):
            raise NotApplicable("The clusters' scores are all zero, so no error can be formed.")
        rng = np.random.default_rng(seed)
        batches = np.diff([*range(0, draws, 1000), draws])
        y, x, yy, xy, xx = np.hstack([sums.resampled(_multipliers(rng, size, count)) for size in batches])

        def p_value(effect: float) -> float:
            statistic = (actual - effect) / spread
            extreme = (y - effect * x) ** 2 >= (1 - 1e-9) * statistic**2 * (yy - 2 * effect * xy + effect**2 * xx)
            return float(simulated_p_value(extreme))

        low, high = invert_test(p_value, actual, spread)
        return found.assign(p_analytic=found.p_value, p_value=p_value(0), ci_low=low, ci_high=high)

    findings = each_outcome(panel, outcomes, estimate)
    more = {"Analytic p": lambda row: table.p_value(row.p_analytic), "Clusters": lambda row: table.count(row.clusters)}
    notes = [
        describe_clusters(name),
        f"p and the interval come from {draws:,} wild bootstrap draws with the null imposed.",
        identified_by(panel),
    ]
    layout = table.outcome_layout(findings.table, panel.label, more)
    return Result.of(panel, "wild_bootstrap", "Wild cluster bootstrap", findings, layout, notes)


def _multipliers(rng: np.random.Generator, draws: int, clusters: int) -> Array:
    """Random signs; with few clusters Webb's six points, since signs alone give too few samples."""
    signs = rng.choice([-1.0, 1.0], (draws, clusters))
    return signs if clusters >= FEWEST_FOR_SIGNS else signs * rng.choice(WEBB, signs.shape)


class _ClusterSums:
    """All that the bootstrap needs of the residualised treatment x and outcome y."""

    def __init__(self, absorb: TwoWay, groups: Array, x: Array, y: Array) -> None:
        present = sum_by(groups, absorb.unit_counts) > 0
        self.size, self.product = (sum_by(groups, np.einsum("it,it->i", x, other))[present] for other in (x, y))
        self._x_by_period = sum_by(groups, x)[present]
        # Period effects are not nested in clusters, so each draw must be cleared of them again.
        self._refitted = [absorb.solve(sums.T).T for sums in (sum_by(groups, y)[present], self._x_by_period)]

    def resampled(self, multipliers: Array) -> Array:
        """Under a null effect b, a draw's t is (y - b x) / sqrt(yy - 2 b xy + b^2 xx)."""
        totals, scores = [], []
        for own, refitted in zip((self.product, self.size), self._refitted, strict=True):
            totals.append(multipliers @ own)
            shift = np.linalg.multi_dot([multipliers, refitted, self._x_by_period.T])
            scores.append(multipliers * own - shift - np.outer(totals[-1], self.size / self.size.sum()))
        y, x = scores
        return np.array([*totals, *(np.einsum("bg,bg->b", *pair) for pair in ((y, y), (x, y), (x, x)))])


OPTIONS = (UNIT_CLUSTER, DRAWS, SEED)

if __name__ == "__main__":
    main(wild_bootstrap, OPTIONS)
