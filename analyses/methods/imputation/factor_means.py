"""What rows exceed a factor model's predictions by, and the covariance of its means from resampled clusters."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, ratio
from analyses.core.blocks import Block, as_dense, cross
from analyses.core.budget import require_time
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.fit import Fit
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM, count_clusters, rounding_error
from analyses.core.inference.tests import t_table
from analyses.core.notes import counted
from analyses.core.sample import Sample
from analyses.errors import NotApplicable, listed
from analyses.methods.imputation.factor_choice import ROUGH, fewest_values, residual_variance, supported
from analyses.methods.imputation.factor_fit import (
    PER_SECOND,
    Grid,
    Precision,
    as_matrix,
    refit,
    sweep_steps,
    with_no_factor,
    with_one_more,
)

FINE = Precision(1e-7, 1000)  # the estimate is then good to about six digits
DRAWN = Precision(1e-3, 100)  # standard errors are then within about 1% of exact fits', less than the draws' noise
SHORTEN = "Lower draws or factors, or use fewer periods, such as weeks in place of days."
_UNSETTLED = 0.1  # the share of draws that may stop short before their spread is in doubt
_UNDRAWN = 1e-6  # the weight of a cluster that is not drawn, so that it serves only where a period has too few others
_BATCH_CELLS = 200_000  # the draws that are fitted together then stay near the processor's cache
_WILD = 1.5  # times the range of the middle 90% of draws: five standard deviations, which normal draws never reach
_OFTEN_WILD = 0.025  # of the draws: that is all of one tail of a 95% interval
_ENOUGH_TO_JUDGE = 10  # draws from which the work of all is projected, so that one slow draw causes no refusal
_NO_SPREAD = 1e-6  # of the outcome's spread: a smaller standard error is what an exact fit leaves


class Imputed:
    """A fit on all but the `wanted` rows, and the `gaps` of those of them that it can predict.

    `known` marks every row that is used, and `rows` are the positions of the wanted ones among all.
    """

    def __init__(self, sample: Sample, wanted: Array, factors: int) -> None:
        panel, self._sample, self._factors = sample.panel, sample, factors
        self.known = supported(as_matrix(sample, ~wanted), factors)[panel.time_code, panel.unit_code]
        self.rows = np.flatnonzero(self.known & wanted)
        if not len(self.rows):
            raise NotApplicable(
                f"With {counted(factors, 'factor')}, a unit needs {fewest_values(factors):,} untreated periods, and a "
                "period needs as many untreated units. No treated observation has both. Use fewer factors."
            )
        self._fitted, self._cells = self.known & ~wanted, (panel.time_code[self.rows], panel.unit_code[self.rows])
        self.grid = Grid.of(sample, self._fitted)
        self._fit_weights = self.grid.weights * as_matrix(sample, self._fitted)
        self._fit = with_no_factor(self.grid, self._fit_weights)
        for precision in [*(ROUGH for _ in range(factors - 1)), FINE]:
            self._fit = with_one_more(self.grid, self._fit_weights, self._fit, precision)
        self.gaps, self.weights = self._fit.residuals[0][self._cells] * self.grid.scale, self.grid.weights[self._cells]
        if not self._fit.converged[0]:
            sample.ledger.warn(
                f"The factor model has not converged in {FINE.sweeps:,} iterations, so the estimates cannot be "
                "trusted. The untreated observations may not determine this many factors. Use fewer."
            )

    def summary(self) -> pd.DataFrame:
        variance = residual_variance(self.grid, self._fit_weights, self._fit.residuals[0], self._factors)
        found = {"factors": self._factors, "residual_variance": variance}
        return pd.DataFrame(found | {"converged": self._fit.converged, "iterations": self._fit.sweeps})

    def means(
        self, groups: Sequence[Block], terms: list[str], draws: int, seed: int
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The table and covariance of the mean gap in each column of the `groups`, which are blocks over `rows`."""
        ledger = self._sample.ledger
        sizes = [block.sums(self.weights) for block in groups]
        shares = [
            block.scaled(self.weights * block.times(ratio(1, size, 0)))
            for block, size in zip(groups, sizes, strict=True)
        ]
        means = [block.sums(self.gaps) for block in shares]
        cluster = unit_clusters(self._sample)
        by_cluster = Block(cluster[self._cells[1]], int(cluster.max()) + 1)
        reach = np.concatenate([np.count_nonzero(as_dense(cross(by_cluster, block)), axis=0) for block in groups])
        vcov, df = np.full((len(terms),) * 2, np.nan), np.full(len(terms), np.nan)
        if not draws:
            ledger.say("No standard error was asked for.")
            ledger.blank_is_explained = True
        elif by_cluster.levels < 2:
            ledger.doubt_errors(
                "Only one cluster is treated, so resampling clusters gives no valid standard error. For one treated "
                "unit, synthetic_control has placebo tests."
            )
            ledger.blank_is_explained = True
        else:
            count_clusters(self._sample)
            ledger.say(f"Standard errors come from {draws:,} bootstrap draws of whole clusters, with a refit in each.")
            counts = _cluster_counts(cluster[self._fit_weights.any(axis=0)], by_cluster.counts > 0, draws, seed)
            centres = [block.times(mean) for block, mean in zip(groups, means, strict=True)]
            # A draw's mean is taken over the sample's own total weight, so a draw that misses a horizon still counts.
            shifts = [
                np.concatenate(
                    [block.sums(gaps - centre, copies) for block, centre in zip(shares, centres, strict=True)]
                )
                for gaps, copies in self._refits(counts, cluster, draws)
            ]
            # A mean of G clusters leaves residuals whose variance is short by 1 / G, and the draws restore only the
            # share for all the treated clusters.
            scale = np.sqrt(ratio(reach * (1 - 1 / by_cluster.levels), reach - 1))
            vcov = self._covariance(np.array(shifts)) * np.outer(scale, scale)
            df = np.minimum(reach, self._controls(cluster, by_cluster.levels, reach, terms)) - 1.0
        estimate = np.where(reach > 0, np.concatenate(means), np.nan)
        floor = np.full(len(terms), max(rounding_error(self._sample), _NO_SPREAD * self.grid.scale) ** 2)
        covariance = Fit(estimate, vcov, np.nan, floor).covariance(terms)
        return t_table(terms, estimate, np.sqrt(np.diag(covariance)), df).assign(df=df), covariance

    def _covariance(self, shifts: Array) -> Array:
        """A draw can land on a degenerate fit, and one such draw would decide the variance. So the wild are capped."""
        low, middle, high = np.quantile(shifts, [0.05, 0.5, 0.95], axis=0)
        capped = shifts.clip(middle - _WILD * (high - low), middle + _WILD * (high - low))
        if (wild := int((shifts != capped)[:, 0].sum())) > _OFTEN_WILD * len(shifts):
            self._sample.ledger.doubt_errors(
                f"In {wild:,} of {len(shifts):,} draws the refit is degenerate, so the untreated observations hardly "
                "determine the factors, and standard errors are unreliable. Use fewer factors."
            )
        elif wild:
            self._sample.ledger.say(
                "Draws that lie more than about five standard errors out are capped there, as a weak factor can make "
                f"a refit degenerate. This applies to {wild:,} of {len(shifts):,}."
            )
        return np.atleast_2d(np.cov(capped, rowvar=False))

    def _controls(self, cluster: Array, treated: int, reach: Array, terms: list[str]) -> float:
        """How many untreated clusters the typical predicted row rests on. Warns where either arm is thin."""
        panel, ledger = self._sample.panel, self._sample.ledger
        by_cluster = Block(cluster[panel.unit_code[self._fitted]], int(cluster.max()) + 1)
        spans = np.count_nonzero(as_dense(cross(by_cluster, panel.by_period.take(self._fitted))), axis=0)
        if treated < CLUSTERS_PER_TERM:
            ledger.doubt_errors(
                f"Only {treated} clusters are treated, which is too few to resample, so standard errors are unreliable."
            )
        elif thin := [term for term, count in zip(terms, reach, strict=True) if 0 < count < CLUSTERS_PER_TERM]:
            ledger.doubt_errors(
                f"Fewer than {CLUSTERS_PER_TERM} clusters reach these event times, so their standard errors are "
                f"unreliable, or blank where only one does: {listed(term.removeprefix('event_') for term in thin)}."
            )
        if len(sparse := np.intersect1d(self._cells[0], np.flatnonzero(spans < CLUSTERS_PER_TERM))):
            ledger.doubt_errors(
                f"Fewer than {CLUSTERS_PER_TERM} untreated clusters give the factors of these periods, so standard "
                f"errors are unreliable: {listed(map(panel.period_name, sparse.tolist()))}."
            )
        return float(np.floor(np.median(spans[self._cells[0]])))

    def _refits(self, counts: Iterator[Array], cluster: Array, draws: int) -> Iterator[tuple[Array, Array]]:
        """For each draw of the clusters' counts, the rows' gaps and how many copies of each it holds."""
        batch, sweeps, unsettled, done = max(_BATCH_CELLS // self.grid.y.size, 1), 0, 0, 0
        while drawn := list(islice(counts, batch)):
            copies = np.array(drawn)[:, cluster]
            fits = refit(self.grid, self._fit_weights * np.maximum(copies, _UNDRAWN)[:, None], self._fit, DRAWN)
            sweeps, unsettled, done = sweeps + fits.sweeps.sum(), unsettled + (~fits.converged).sum(), done + len(drawn)
            steps = sweeps * draws / max(done, _ENOUGH_TO_JUDGE) * sweep_steps(self._sample, self._factors)
            require_time("Resampling the factor model", steps, PER_SECOND, SHORTEN)
            yield from zip(fits.residuals[:, *self._cells] * self.grid.scale, copies[:, self._cells[1]], strict=True)
        if unsettled > _UNSETTLED * draws:
            self._sample.ledger.doubt_errors(
                f"The factor model has not converged in {unsettled:,} of {draws:,} draws, so standard errors are "
                "unreliable. Fewer factors may fit better."
            )


def _cluster_counts(present: Array, treated: Array, draws: int, seed: int) -> Iterator[Array]:
    """How often each cluster is drawn. Treated clusters and the others are drawn apart, so no draw lacks either.

    Drawing one fewer than there are, and scaling up, makes the variance of a mean unbiased (Rao and Wu, 1988).
    """
    rng, present = np.random.default_rng(seed), np.unique(present)
    arms = [present[treated[present]], present[~treated[present]]]
    for _ in range(draws):
        counts = np.zeros(len(treated))
        for arm in arms if len(arms[1]) > 1 else [present]:
            counts[arm] = np.bincount(rng.integers(len(arm), size=len(arm) - 1), minlength=len(arm))
            counts[arm] *= len(arm) / (len(arm) - 1)
        yield counts
