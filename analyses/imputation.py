"""The imputation estimator of Borusyak, Jaravel and Spiess (2024)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analyses.core.clusters import UnitClusters
from analyses.core.design import partial_out
from analyses.core.findings import Notes, Outcomes, as_names, each_outcome
from analyses.core.regression import NO_COMPARISON, projection
from analyses.core.support import CleanSample, bin_width, complete_cells, describe_horizon, row_means
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.render import figures, paths
from analyses.result import Result, rows_of
from analyses.script import COVARIATES, UNIT_CLUSTER, main


def imputation(panel: Panel, outcomes: Outcomes, *, covariates: Sequence[str] = (), cluster: str = "unit") -> Result:
    """Fit unit and period effects on untreated rows, and average what treated rows exceed them by."""
    names = as_names(covariates)
    findings = each_outcome(panel, outcomes, lambda outcome, notes: _estimate(panel, [outcome, *names], cluster, notes))
    step = bin_width(panel, 1)[1]
    return Result.of(
        panel,
        "imputation",
        "Imputation estimator",
        findings,
        paths.path_layout(findings.table, panel.label),
        ["Every untreated row helps to predict the treated ones, so trends must be parallel throughout."],
        lambda ax, outcome: figures.draw_event_path(ax, rows_of(findings.table, outcome), step, reference=False),
    )


def _estimate(panel: Panel, columns: list[str], cluster: str, notes: Notes) -> pd.DataFrame:
    matrices, observed = complete_cells(panel, columns, notes)
    sample = CleanSample.of(panel, matrices[0], notes)
    describe_horizon(panel, sample, notes)
    stop, first = sample.stop, sample.cohorts[0]
    observed = observed[:, :stop] & (sample.adoption > 0)[:, None]
    untreated = observed & (np.arange(stop) < sample.adoption[:, None])
    absorb = projection(panel, untreated)
    # A treated row is imputable where untreated rows link its unit to its period.
    linked = absorb.component[untreated.argmax(axis=1), None] == absorb.component[first:]
    treated = (observed & ~untreated)[:, first:]
    imputable = treated & linked & (absorb.unit_counts > 0)[:, None] & (absorb.period_counts[first:] > 0)
    notes.count("Treated rows left out because no untreated row can predict them", (treated & ~imputable).sum())
    if not imputable.any():
        raise NotApplicable(NO_COMPARISON)

    fitted, gaps = [], []
    for values in matrices:
        later = values[:, first:stop].copy()
        residuals, unit_effects, period_effects = absorb.residualise(values[:, :stop])
        fitted.append(residuals)
        gaps.append(np.where(imputable, later - unit_effects[:, None] - period_effects[first:], 0))
    slopes, slope_scores = partial_out(fitted[0], fitted[1:], columns[1:])
    for slope, gap in zip(slopes, gaps[1:], strict=True):
        gaps[0] -= slope * gap

    # Each horizon's sums: of rows by unit and by period, of every gap, and of centred effects by unit.
    horizons = stop - first
    by_unit, centred, by_period = (
        np.zeros((len(observed), horizons)),
        np.zeros(imputable.shape),
        np.zeros((stop, horizons)),
    )
    totals = np.zeros((len(gaps), horizons))
    for start in sample.cohorts:
        units, since = sample.adoption == start, np.arange(stop - start)
        rows, own = imputable[units, start - first :], [gap[units, start - first :] for gap in gaps]
        by_unit[units, : len(since)] = rows
        by_period[start + since, since] = rows.sum(axis=0)
        totals[:, since] += [gap.sum(axis=0) for gap in own]
        centred[units, : len(since)] = np.where(rows, own[0] - row_means(np.where(rows, own[0], np.nan).T), 0)
    scores = centred - fitted[0] @ absorb.effects(by_unit, by_period)[1] - slope_scores @ totals[1:]
    counts = by_unit.sum(axis=0)
    steps = np.flatnonzero(counts)
    sizes = np.append(counts.sum(), counts[steps])
    estimates = np.append(totals[0].sum(), totals[0, steps]) / sizes
    scores = np.column_stack([scores.sum(axis=1), scores[:, steps]]) / sizes
    clusters = UnitClusters(panel, cluster, absorb.unit_counts > 0, notes)
    rows = clusters.table(["att", *paths.event_terms(steps)], estimates, scores)
    return rows.assign(event_time=[np.nan, *steps], treated_rows=sizes, horizon=sample.horizon)


OPTIONS = (COVARIATES, UNIT_CLUSTER)

if __name__ == "__main__":
    main(imputation, OPTIONS)
