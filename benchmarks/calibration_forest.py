"""The forest's tests and intervals under placebo rollouts on real daily stock data."""

from typing import Any

import numpy as np
import pandas as pd

import melo
from analyses.render.table import Table, percent
from benchmarks.real_noise import CREDIT, OUTCOMES, false_rollout

TREES = 100  # a quarter of the default, so that every rollout can have its forests


def replicate(start: int, forest: bool) -> list[dict[str, Any]]:
    """The forest is this table's whole subject, so every rollout has one."""
    panel = melo.Panel(false_rollout(start))
    cate, gains, groups = (
        analysis(panel, OUTCOMES, trees=TREES).to_frame().set_index(["outcome", "term"])
        for analysis in (melo.cate, melo.gains, melo.cate_groups)
    )
    found = []
    for outcome in OUTCOMES:
        pooled = cate.loc[outcome, "att"]
        shares = {
            "Pooled effect, size": pooled.p_value <= 0.05,
            "... with tickers taken as independent": abs(pooled.estimate) > 1.96 * pooled.raw_error,
            "Any heterogeneity, size": gains.p_value[outcome, "cate_slope"] <= 0.05,
            "Quintiles are equal, size": groups.p_value[outcome, "equal_effects_F"] <= 0.05,
            "Any ticker listed": gains.discoveries[outcome, "att"] > 0,
            "CATEs covered at 90%": cate.estimate[outcome, "forest_contains_zero"],
        }
        found += [{"name": name, "outcome": outcome, "share": float(share)} for name, share in shares.items()]
    return found


def summary(measured: pd.DataFrame, count: int) -> Table:
    rows = [
        [str(name), *(percent(runs.share[runs.outcome == outcome].mean()) for outcome in OUTCOMES)]
        for name, runs in measured.groupby("name", sort=False)
    ]
    notes = [
        f"Size is the share of {count} 5% tests that reject. Its standard error is {np.sqrt(0.0475 / count):.1%}.",
        CREDIT,
    ]
    return Table("forest", "The forest on real noise", ["Measure", "Log volume", "Log range"], rows, notes)
