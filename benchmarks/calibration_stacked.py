"""Bias, size and coverage of stacked DiD and of local projections."""

from typing import Any

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.lp_did import lp_did
from analyses.stacked import stacked

EFFECT = 0.3
UNITS, PERIODS, CLUSTERS = 300, 10, 100
STARTS = np.array([5, 6, 8, np.nan])
WINDOW = (-3, 2)
SETTLE = 1  # the effect of a switch is complete one period after it


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """A rollout with common shocks and errors that persist.

    `plain` has a constant effect, and in `varied` it is `gain`. `moved` also follows x, which drifts by cohort.
    `trending` has parallel trends only given z. `rebound` has them only given its own past, and `switched` answers
    to the treatment `on`, which turns on and off.
    """
    unit, time = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
    cluster = np.arange(UNITS) % CLUSTERS
    group = rng.integers(len(STARTS), size=CLUSTERS)
    level, z = rng.standard_normal((2, UNITS)) + 0.3 * (3 - group[cluster])
    noise = rng.standard_normal((UNITS, PERIODS))
    base = level[unit] + 0.3 * rng.standard_normal(PERIODS)[time] + (noise + 0.4 * noise.cumsum(axis=1)).ravel()
    cohort = STARTS[group[cluster]][unit]
    treated, x = time + 1 >= cohort, rng.standard_normal(len(unit)) + 0.1 * time * group[cluster][unit]
    gain = np.where(treated, EFFECT * (1 + 0.5 * (time + 1 - cohort)) * (9 - cohort) / 3, 0)
    on = (rng.random((UNITS, PERIODS)) < 0.12).cumsum(axis=1) % 2
    path = noise.copy()
    path[:, 0] += 3 * level
    for period in range(1, PERIODS):
        path[:, period] += 0.7 * path[:, period - 1]
    plain = base + EFFECT * treated
    return pd.DataFrame({"unit": unit, "time": time + 1, "cohort": cohort, "cluster": cluster[unit]}).assign(
        x=x,
        z=z[unit],
        weight=rng.uniform(0.5, 2, UNITS)[unit],
        kept=rng.random(len(unit)),
        on=on.ravel(),
        gain=gain,
        plain=plain,
        varied=base + gain,
        moved=plain + 0.5 * x + 0.3 * rng.standard_normal((CLUSTERS, PERIODS)).cumsum(axis=1)[cluster[unit], time],
        trending=plain + 0.3 * z[unit] * time,
        rebound=path.ravel() + EFFECT * treated,
        switched=base + EFFECT * (on + np.pad(on, ((0, 0), (1, 0)))[:, :-1]).ravel(),
    )


def replicate(seed: int) -> list[dict[str, Any]]:
    """One row for each method, whose test is of the true effect. Tests of pre-trends have no `error` or `covers`."""
    frame, found = simulate(np.random.default_rng(seed)), list[dict[str, Any]]()
    panel, gappy = (Panel(rows, "unit", "time", "cohort") for rows in (frame, frame[frame.kept > 0.1]))
    mean_gain = frame.gain[(frame.time - frame.cohort).between(0, WINDOW[1])].mean()

    def record(name: str, result: Result, truth: float = EFFECT, test: bool = False) -> None:
        rows = result.to_frame().set_index("term")
        att = rows.loc["att"]
        covers = int(att.ci_low <= truth <= att.ci_high)
        found.append({"name": name, "rejects": 1 - covers, "error": att.estimate - truth, "covers": covers})
        if test:
            rejects = int(not rows.p_value["pre_trend_F"] > 0.05)
            found.append({"name": f"Pre-trend test: {name}", "rejects": rejects, "error": np.nan, "covers": np.nan})

    full: dict[str, Any] = {"window": WINDOW, "weights": "weight", "cluster": "cluster"}
    record("Stacked, corrective weights", stacked(panel, "varied", window=WINDOW), mean_gain, test=True)
    name = "Stacked, stack effects, with gaps, a covariate, weights and clusters"
    record(name, stacked(gappy, "moved", covariates="x", stack_effects=True, **full), test=True)
    record("Stacked, no weights", stacked(panel, "plain", window=WINDOW, weighting="none"), test=True)
    record("LP-DiD, variance weights", lp_did(panel, "plain", window=WINDOW), test=True)
    record("LP-DiD, equal weights", lp_did(panel, "varied", window=WINDOW, reweight=True), mean_gain)
    name = "LP-DiD, equal weights, with gaps, a covariate, weights and clusters"
    record(name, lp_did(gappy, "trending", covariates="z", reweight=True, **full), test=True)
    record("LP-DiD, a lag of the outcome", lp_did(panel, "rebound", window=(-1, WINDOW[1]), lags=1))
    result = lp_did(panel, "switched", window=WINDOW, exposure="on", settle=SETTLE)
    record("LP-DiD, on and off", result, EFFECT * (2 - 1 / (WINDOW[1] + 1)), test=True)
    return found
