"""Bias, size and coverage of imputation with factors, where trends are parallel and where they are not."""

from typing import Any

import numpy as np
import pandas as pd

from analyses import Panel
from analyses.imputation import imputation

EFFECT = 0.3
DRAWS = 49  # fewer than the default, to save time; it makes the tests reject a little more often


def simulate(rng: np.random.Generator, units: int = 60, periods: int = 20) -> pd.DataFrame:
    """Half the units adopt, in two cohorts, and every outcome has an effect of `EFFECT`.

    `parallel` has no factor. `diverging` has a trend and a cycle, on which adopters load more heavily. `adjusted` adds
    a covariate that moves with them, and in `reversing` the treatment `d` ends after three periods.
    """
    unit, time = np.divmod(np.arange(units * periods), periods)
    cohort = np.array([round(0.65 * periods), round(0.8 * periods), np.nan, np.nan])[np.arange(units) % 4]
    loadings = rng.standard_normal((units, 2)) + 0.5 * np.isfinite(cohort)[:, None]
    paths = np.array([np.linspace(-3, 3, periods), 2 * np.sin(1.3 * np.arange(periods))])
    common = (loadings @ (paths + 0.5 * rng.standard_normal(paths.shape))).ravel()
    treated = time >= cohort[unit]
    d = treated & (time < cohort[unit] + 3)
    plain = rng.standard_normal(units)[unit] + np.cos(time) + rng.standard_normal(len(unit))
    shocks = rng.standard_normal((units, periods))
    for period in range(1, periods):
        shocks[:, period] += 0.5 * shocks[:, period - 1]
    x = 0.3 * common + rng.standard_normal(len(unit))
    return pd.DataFrame({"unit": unit, "time": time, "cohort": cohort[unit], "d": 1.0 * d, "x": x}).assign(
        weight=rng.uniform(0.5, 2, units)[unit],
        kept=rng.random(len(unit)),
        parallel=plain + EFFECT * treated,
        diverging=plain + common + EFFECT * treated,
        adjusted=plain + common + x + EFFECT * treated,
        reversing=plain + common + EFFECT * d,
        persistent=shocks.ravel() + common + EFFECT * treated,
    )


def replicate(seed: int) -> list[dict[str, Any]]:
    """One row for each method. The test of pre-trends has no `error` or `covers`, so those are NaN."""
    frame, found = simulate(np.random.default_rng(seed)), list[dict[str, Any]]()
    panel, gappy = (Panel(rows, "unit", "time", "cohort") for rows in (frame, frame[frame.kept > 0.1]))

    def record(name: str, data: Panel, outcome: str, **options: Any) -> None:
        rows = imputation(data, outcome, draws=DRAWS, seed=seed, **options).to_frame().set_index("term")
        att = rows.loc["att"]
        covers = int(att.ci_low <= EFFECT <= att.ci_high)
        found.append({"name": name, "rejects": 1 - covers, "error": att.estimate - EFFECT, "covers": covers})
        if options.get("leads"):
            rejects = int(not rows.p_value["pre_trend"] > 0.05)
            found.append({"name": f"Pre-trend test: {name}", "rejects": rejects, "error": np.nan, "covers": np.nan})

    record("Imputation without factors, trends not parallel", panel, "diverging")
    record("Two factors, trends not parallel", panel, "diverging", factors=2, leads=2)
    record("Factors by cross-validation, trends not parallel", panel, "diverging", factors="auto")
    record("Factors by cross-validation, parallel trends", panel, "parallel", factors="auto")
    record("Two factors, a covariate, weights and gaps", gappy, "adjusted", factors=2, covariates="x", weights="weight")
    record("Two factors, a treatment that reverses", panel, "reversing", factors=2, exposure="d")
    record("Two factors, serially correlated errors", panel, "persistent", factors=2)
    return found
