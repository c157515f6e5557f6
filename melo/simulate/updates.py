"""The rules that adapt the width, compared on the same fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from draci import DRACI, DRACIResult, diagnostics, processes
from draci.processes import Sample
from draci.quantiles import UPDATES
from melo.simulate import design

EVERY = 3  # replications, as in the other side studies
SETTLED = slice(1200, 1700)  # 200 to 700 observations after the midpoint, where the noise changes
WINDOW = 100  # observations: enough for ten misses, and few enough to show a lapse

# Each scenario's process, its rho, and the factor by which its noise changes at the midpoint.
SCENARIOS = {
    "Stationary: rho = 0": ("ar", 0.0, 1.0),
    "Stationary: rho = 0.95": ("ar", 0.95, 1.0),
    "Stationary: heavy tails": ("heavy_tails", None, 1.0),
    "Stationary: calibrated to Bund futures": ("bund", None, 1.0),
    "The noise falls fourfold": ("ar", 0.0, 0.25),
    "The noise rises fourfold": ("ar", 0.0, 4.0),
    "Drift inside the recursion": ("drift_recursive", None, 1.0),
}


def with_noise_change(sample: Sample, factor: float) -> Sample:
    """The same series, with the noise of its second half multiplied by `factor`."""
    noise = sample.Y - np.where(sample.W, sample.mu1, sample.mu0)
    late = np.arange(len(noise)) >= len(noise) // 2
    return replace(sample, Y=np.where(late, sample.Y + (factor - 1) * noise, sample.Y))


def replicate(replication: int, seed: int) -> list[dict[str, Any]]:
    """One row of measurements per scenario and rule, if the comparison is due in this replication."""
    if replication % EVERY:
        return []
    rows = []
    for name, (process, rho, factor) in SCENARIOS.items():
        drawn = processes.simulate(process, rho=rho, seed=design.stream(process, replication, seed))
        sample = with_noise_change(drawn, factor)
        try:
            fitted = DRACI().fit_predict(sample.X, sample.W, sample.Y)
        except ValueError:  # a block's training rows hold one arm; the main study leaves this draw out too
            continue
        key = {"scenario": name, "preset": "default", "replication": replication}
        for update in UPDATES:
            result = fitted.recalibrate(score="vs", update=update)
            rows.append({**key, "method": result.method, **measure(result, fitted)})
    return rows


def measure(result: DRACIResult, aci: DRACIResult) -> dict[str, float]:
    """Coverage and width, the widths over ACI's, and the settled quantile over the one that hindsight would pick."""
    metrics, reference = result.metrics(), aci.metrics()
    needed = np.quantile(result.scores[SETTLED], 1 - result.alpha)
    return {
        **{name: metrics[name] for name in ("coverage", "median_width", "mean_width", "infinite_share", "empty_share")},
        "worst_coverage": float(diagnostics.rolling_coverage(result, WINDOW).min()),
        "median_ratio": metrics["median_width"] / reference["median_width"],
        "mean_ratio": metrics["mean_width"] / reference["mean_width"],
        "settled_ratio": float(np.median(result.quantile[SETTLED]) / needed),
    }
