"""The one place that turns scores into a clustered covariance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block, cross, intersect
from analyses.core.inference.fit import Fit
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.notes import Kind, Note, counted, joined
from analyses.core.sample import Ledger, Sample
from analyses.core.sample.sample import shown
from analyses.core.solve.scores import Scores
from analyses.errors import NotApplicable, UnsupportedOption, listed

FEW_CLUSTERS = 30  # the usual rule of thumb: from here on t's critical value is within 5% of the normal's
CLUSTERS_PER_TERM = 10  # with fewer, an arm's variance is biased down by more than a tenth
_TOO_SMALL = 0.6  # of the variance by unit alone: a judgement of when the gap, 23% of a standard error, matters


def count_clusters(sample: Sample) -> int:
    """The number of clusters in the coarser way of clustering, which the notes then name."""
    if sample.model.vcov == "HC1":
        raise UnsupportedOption('This estimator needs clusters, so vcov cannot be "HC1". Use "CR1".')
    if not sample.clusters:
        raise UnsupportedOption(
            'This estimator has no classical standard errors, so cluster cannot be "none". Use "unit".'
        )
    count, names = min(groups.levels for groups in sample.clusters.values()), joined(map(shown, sample.clusters))
    if count < 2:
        raise NotApplicable(f"Clustered standard errors need at least two clusters, and {names} has only one value.")
    if sample.panel.is_cross_section and list(sample.clusters) == [sample.panel.unit_name]:
        text = (
            "Standard errors treat every observation as independent. If treatment was assigned to groups, such as "
            "states, cluster by them."
        )
    else:
        kind = "" if sample.model.vcov == "CR1" else f" ({sample.model.vcov})"
        text = f"Standard errors are clustered by {names}{kind}."
    sample.ledger.add(Note(Kind.MODEL, text))
    sample.ledger.facts["Clustered by"] = names
    sample.ledger.facts["Clusters"] = joined(f"{groups.levels:,}" for groups in sample.clusters.values())
    if count < FEW_CLUSTERS and sample.model.vcov != "CR2":
        fewest = min(sample.clusters, key=lambda name: sample.clusters[name].levels)
        way = f" by {shown(fewest)}" if len(sample.clusters) > 1 else ""
        sample.ledger.doubt_errors(
            f"There are only {count} clusters{way}, so tests use t with {counted(count - 1, 'degree')} of freedom."
        )
    return count


def rounding_error(sample: Sample) -> float:
    """An exact fit leaves an error of about this size, which must not pass for precision."""
    return float(1e-13 * max(sample.y.max(), -sample.y.min()))


def warn_of_small_arms(sample: Sample) -> None:
    """For an estimator that fits each cohort apart, name those that span too few clusters for their variance."""
    panel, groups = sample.panel, min(sample.clusters.values(), key=lambda groups: groups.levels)
    starts, sizes = np.unique(panel.adoption[panel.by_unit.counts > 0], return_counts=True)
    spans = sizes
    if groups is not panel.by_unit:
        spans = np.asarray((cross(sample.by_cohort, groups) > 0).sum(axis=1)).ravel()
        spans = spans[spans > 0]
    dated, small = (starts > 0) & (starts < panel.n_periods), spans < CLUSTERS_PER_TERM
    if not dated.any() or not (small & (starts > 0)).any():
        return
    names = [f"cohort {panel.period_name(start)}" for start in starts[small & dated]]
    if small[-1] and not dated[-1]:
        names.insert(0, "the never-treated group")
    text = (
        f"A group of fewer than {CLUSTERS_PER_TERM} clusters has standard errors that are too small: {listed(names)}."
    )
    if lone := [panel.period_name(start) for start in starts[dated & (sizes == 1)]]:
        text += f" A cohort of one unit has no variance of its own ({listed(lone)})."
    sample.ledger.doubt_errors(text)


def warn_of_few_adopters(sample: Sample, *, small_sample: bool) -> None:
    """A regression pools its cohorts, so only their total matters. CR2 and CR3 need just two of them."""
    panel = sample.panel
    adopters = (panel.adoption > 0) & (panel.treated_counts > 0)
    count = int(adopters.sum())
    for groups in sample.clusters.values():
        if groups is not panel.by_unit and groups is not panel.by_period:
            count = min(count, int(np.count_nonzero(groups.sums(panel.by_unit.times(adopters.astype(float))))))
    if 0 < count < (2 if small_sample else CLUSTERS_PER_TERM):
        sample.ledger.doubt_errors(
            f"The treatment starts in only {counted(count, 'cluster')}, so standard errors are too small. Check them "
            "against randomization."
        )


def normal_or_t(sample: Sample, count: int) -> float:
    """Degrees of freedom where R uses the normal: that is kept for its own default, of many units."""
    return np.inf if count >= FEW_CLUSTERS and list(sample.clusters) == [sample.panel.unit_name] else count - 1


def clustered(
    sample: Sample,
    coef: Array,
    scores: Scores,
    *,
    correction: Callable[[int], float],
    rounding: Array,
    null_space: Array | None = None,
    headline: Array | None = None,
) -> Fit:
    """The covariance by one or two ways of clustering, each scaled by the `correction` for its count.

    `headline` is the combination of coefficients that is checked for one row or unit driving it.
    """
    panel, fewest = sample.panel, count_clusters(sample)

    def meat(groups: Block | None, sums: Array | None = None) -> Array:
        count = len(sample) if groups is None else groups.levels
        square = scores.row_meat() if sums is None else sums.T @ sums
        return np.asarray(correction(count if sample.model.conventional else fewest) * square)

    sums = {
        name: None if groups.levels == len(sample) else scores.by(groups) for name, groups in sample.clusters.items()
    }
    parts = {name: meat(sample.clusters[name], cluster_sums) for name, cluster_sums in sums.items()}
    vcov, one_way = sum(parts.values(), np.zeros((len(coef),) * 2)), None
    if parts.keys() == {panel.unit_name, panel.time_name} and not panel.is_cross_section:
        vcov, one_way = vcov - meat(None), parts[panel.unit_name]
    elif len(parts) == 2:
        both = intersect(*sample.clusters.values())
        vcov = vcov - meat(both, None if both.levels == len(sample) else scores.by(both))
    if headline is not None:
        by_unit = sums.get(panel.unit_name)
        narrowed = replace(scores, parts=[(block, loading @ headline[:, None]) for block, loading in scores.parts])
        by_unit = narrowed.by(panel.by_unit)[:, 0] if by_unit is None else by_unit @ headline
        by_row = narrowed if type(scores) is Scores else None  # scores on a grid are held by cell
        warn_of_influence(sample, float(coef @ headline), by_unit, by_row, float(headline @ vcov @ headline))
    fit = Fit(coef, vcov, fewest - 1, rounding, null_space, one_way)
    if fit.was_repaired:
        sample.ledger.doubt_errors(
            "The two-way variance was not positive semidefinite; its eigenvalues are clipped at zero."
        )
    return fit


def warn_of_small_two_way_errors(fit: Fit, ledger: Ledger) -> None:
    if fit.one_way is not None and np.median(np.diag(fit.raw_vcov) < _TOO_SMALL * np.diag(fit.one_way)):
        ledger.doubt_errors(
            "Two-way standard errors are well below those by unit alone (error_by_unit in the CSV). Where few "
            "periods identify a term they are too small: cluster by unit instead."
        )
