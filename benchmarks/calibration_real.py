"""The size of every test under placebo rollouts on real daily stock data, where nothing happened."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import melo
from analyses import Panel, Result
from analyses.render.table import Table, percent
from benchmarks.calibration_letters import ESTIMATORS
from benchmarks.real_noise import CREDIT, OUTCOMES, false_rollout

HISTORY = 90  # trading days: short, so that placebo rollouts overlap less
PRE_TREND = {"Event study", "Callaway-Sant'Anna", "Switching"}
METHODS: dict[str, Any] = ESTIMATORS | {
    "Imputation": partial(melo.imputation, leads=3),
    "Switching": melo.switching,
    "Triple differences": partial(melo.triple_difference, eligible="odd", draws=0, window=(-3, 10)),
    "Placebo": partial(melo.placebo, days=60),
}


def replicate(start: int, forest: bool) -> list[dict[str, Any]]:
    frame = false_rollout(start, before=HISTORY)
    panel = Panel(frame.assign(odd=frame.ticker.cat.codes % 2))
    found = [
        {"name": name, "outcome": row.outcome, "rejects": float(getattr(row, column) <= 0.05)}
        for name, result, term, column in _tests(panel)
        for row in result.to_frame().query("term == @term").itertuples()
        if not np.isnan(getattr(row, column))
    ]
    bounded = melo.honest_did(panel, OUTCOMES, bounds=[1], window=4, cluster="unit").to_frame().query("bound == 1")
    return found + [
        {"name": "Honest DiD, Mbar = 1", "outcome": row.outcome, "rejects": float(not row.ci_low <= 0 <= row.ci_high)}
        for row in bounded.itertuples()
    ]


def _tests(panel: Panel) -> Iterator[tuple[str, Result, str, str]]:
    for name, method in METHODS.items():
        result = method(panel, OUTCOMES)
        yield name, result, "att", "p_value"
        if name in PRE_TREND or name == "Imputation":
            term = "pre_trend" if name == "Imputation" else "pre_trend_F"
            yield f"Pre-trend test: {name}", result, term, "p_value"
            if "p_uncalibrated" in result.to_frame():
                yield f"Pre-trend test: {name}, uncalibrated", result, term, "p_uncalibrated"
    counts = panel.assign({"log_volume": np.expm1(panel.values("log_volume"))})
    yield "TWFE, Poisson", melo.twfe(counts, "log_volume", family="poisson"), "att", "p_value"
    yield "Quartiles are equal", melo.heterogeneity(panel, OUTCOMES), "equal_effects_F", "p_value"


def summary(measured: pd.DataFrame, count: int) -> Table:
    rows = [
        [
            str(name),
            *(percent(runs.rejects[runs.outcome == outcome].mean()) for outcome in OUTCOMES),
            str(runs.outcome.value_counts().max()),
        ]
        for name, runs in measured.groupby("name", sort=False)
    ]
    notes = [
        f"Size is the share of 5% tests that reject. Its standard error is at least {np.sqrt(0.0475 / count):.1%}.",
        CREDIT,
    ]
    return Table("real", "Size on real noise", ["Test", "Log volume", "Log range", "Rollouts"], rows, notes)
