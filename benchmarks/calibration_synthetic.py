"""Bias, size and coverage of synthetic control, with parallel trends and without."""

from typing import Any

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.synthetic_control import synthetic_control
from analyses.twfe import twfe

UNITS, PERIODS = 40, 40  # both tests can then have a size of exactly 5%
ONE, THREE = [35], [31, 35, 35]


def simulate(rng: np.random.Generator, starts: list[int], trending: bool) -> Panel:
    """No effect, and persistent noise. If units have trends, the treated have steep ones, but not the steepest."""
    level, slope, cycle = rng.uniform(-1, 1, (3, UNITS, 1))
    cohort, time = np.append(starts, np.full(UNITS - len(starts), np.nan)), np.arange(1, PERIODS + 1)
    noise = rng.standard_normal((UNITS, PERIODS))
    for at in range(1, PERIODS):
        noise[:, at] = 0.3 * noise[:, at - 1] + np.sqrt(1 - 0.3**2) * noise[:, at]
    y = 2 * level + np.sin(time) + 0.3 * noise
    if trending:
        slope[: len(starts)] = rng.uniform(0.2, 0.6, (len(starts), 1))
        y += 0.15 * slope * time + cycle * np.sin(time / 3)
    unit, period = np.divmod(np.arange(y.size), PERIODS)
    frame = pd.DataFrame({"unit": unit, "time": period + 1, "cohort": cohort[unit], "y": y.ravel()})
    return Panel(frame, "unit", "time", "cohort")


def _row(name: str, result: Result, term: str = "att") -> dict[str, Any]:
    """A constant effect moves the estimate and its interval alike, so no effect gives both size and coverage."""
    row = result.to_frame().set_index("term").loc[term]
    found = {"name": name, "rejects": int(row.p_value <= 0.05), "error": np.nan, "covers": np.nan}
    if term != "rmspe_ratio":
        found |= {"error": row.estimate, "covers": int(row.ci_low <= 0 <= row.ci_high)}
    return found


def replicate(seed: int) -> list[dict[str, Any]]:
    """One row for each method. The placebo test has no `error` or `covers`, so those are NaN."""
    rng, found = np.random.default_rng(seed), list[dict[str, Any]]()
    parallel, diverging, three = simulate(rng, ONE, False), simulate(rng, ONE, True), simulate(rng, THREE, True)
    for name, panel, augment in (
        ("Synthetic control, parallel trends", parallel, False),
        ("Synthetic control, diverging trends", diverging, False),
        ("Augmented synthetic control, diverging trends", diverging, True),
        ("Synthetic control, diverging trends, three units on two dates", three, False),
    ):
        result = synthetic_control(panel, "y", augment=augment, draws=39, seed=seed)
        found += [
            _row(name, result),
            _row(f"{name}: placebo test", result, "rmspe_ratio"),
            _row(f"{name}: event time 0", result, "event_0"),
        ]
    return [*found, _row("TWFE, diverging trends, three units on two dates", twfe(three, "y", cluster="unit"))]
