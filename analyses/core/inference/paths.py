"""The rows of an overall effect, its path by event time and the test of its leads, from their joint covariance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.estimates import Estimates, event_terms
from analyses.core.inference.fit import Fit
from analyses.core.inference.pre_trend import CLUSTERS_PER_LEAD, calibrated
from analyses.core.inference.sandwich import CLUSTERS_PER_TERM, count_clusters, rounding_error
from analyses.core.inference.tests import PRE_TREND
from analyses.core.notes import Kind, Note
from analyses.core.sample import Sample
from analyses.errors import listed


def clusters_among(sample: Sample, used: Array) -> int:
    """How many clusters have a mark in this matrix of periods by units. The notes then name them."""
    panel, units = sample.panel, np.logical_or.reduce(used)
    if (~units & (panel.by_unit.counts > 0)).any():
        sample = replace(sample, panel=panel.keep(panel.by_unit.rows_of(units)))
    return count_clusters(sample)


def arm_counts(treated: Array, controls: Array, cluster: Array) -> pd.DataFrame:
    """Each term's units and clusters, from matrices of terms by units that mark its arms."""
    spans = [[np.count_nonzero(np.bincount(cluster[units])) for units in arm] for arm in (treated, controls)]
    return pd.DataFrame(
        {"n_treated": treated.sum(axis=1), "n_control": controls.sum(axis=1), "fewest_clusters": np.min(spans, axis=0)}
    )


def path_estimates(
    sample: Sample,
    steps: Array,
    coef: Array,
    vcov: Array,
    counts: pd.DataFrame,
    *,
    df: float,
    anticipation: int,
    test_vcov: Array | None = None,
) -> Estimates:
    """`coef`, `vcov` and `counts` are for "att" and then for each of the `steps`.

    `counts` is from `arm_counts`, with any further columns to report. Any `test_vcov` serves the test of the leads.
    """
    terms, fewest = ["att", *event_terms(steps)], counts.fewest_clusters.to_numpy()
    fit = Fit(coef, vcov, df, np.full(len(coef), rounding_error(sample) ** 2))
    rows = pd.concat([fit.table(terms), counts.drop(columns="fewest_clusters")], axis=1)
    rows["event_time"] = [np.nan, *steps]
    if (thin := fewest < CLUSTERS_PER_TERM).any():
        which = "Every term has" if thin.all() else f"These terms ({listed(np.array(terms)[thin].tolist())}) have"
        sample.ledger.doubt_errors(
            f"{which} treated units or controls in fewer than {CLUSTERS_PER_TERM} clusters, so the standard errors "
            "are too small. Check them against randomization."
        )
    leads = 1 + np.flatnonzero(steps < -anticipation)
    tested = fit if test_vcov is None else replace(fit, raw_vcov=test_vcov)
    tests = [_pre_trend(sample, tested, leads, int(fewest[leads].min()), anticipation)] if len(leads) else []
    if not tests:
        sample.ledger.say("There is no pre-trend test, because no event time before the base period is estimated.")
    rows = pd.concat([rows[:1], *tests, rows[1:]], ignore_index=True)
    return Estimates(rows.assign(horizon=int(steps.max()) + 1), fit.covariance(terms))


def _pre_trend(sample: Sample, fit: Fit, leads: Array, clusters: int, anticipation: int) -> pd.DataFrame:
    test, ledger = fit.test(leads), sample.ledger
    reliable = clusters >= CLUSTERS_PER_LEAD * test.rank
    if np.isnan(test.p_value):
        ledger.say("There is no pre-trend test: it needs leads with standard errors, and more clusters than leads.")
    elif test.rank < len(leads):
        ledger.say(f"The leads' covariance is singular, so the pre-trend test has rank {test.rank}.")
    if test.p_value >= 0 and not reliable:
        text = (
            f"The treated units or the controls have under {CLUSTERS_PER_LEAD} clusters for each lead, so the "
            "pre-trend test rejects too often. Use a window with fewer leads."
        )
        ledger.add(Note(Kind.PRE_TREND, text))
    row = calibrated(test, sample, 1, anticipation) if sample.panel.has_dates else test.row(PRE_TREND)
    return row.assign(reliable=reliable)
