"""The scenarios of the simulation study, and what is measured in one replication."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from draci import DRACI, DRACIResult, baselines, diagnostics, processes
from draci.scores import pseudo_outcome

GAMMAS = (0.001, 0.005, 0.01, 0.05)  # either side of the default, 0.005
GUARDS = (200, 600, 800)  # either side of the default of one block, 400, up to one that leaves nothing to train on
LENGTHS = (500, 8000)  # a quarter of the usual length, and four times it
REGIMES = ("shift", "drift", "drift_recursive", "bund")
UNLIKE_THE_PAPER = ("steps", "interactions", "heavy_tails")
CALIBRATION_SHARE = 0.6  # most scores calibrate, and 800 of 2,000 remain to measure coverage


@dataclass(frozen=True)
class Scenario:
    """A process and its settings. `presets` says which learners are fitted; side studies run `every` few draws."""

    name: str
    process: str = "ar"
    rho: float | None = None
    length: int = 2000
    guard: int | None = None
    presets: tuple[str, ...] = ("paper", "default")
    every: int = 1


HEADLINE = Scenario("rho=0.95", rho=0.95, presets=("paper", "default", "linear"))
SCENARIOS = (
    Scenario("rho=0", rho=0.0),
    *(Scenario(f"rho={rho}", rho=rho, presets=("paper",)) for rho in (0.3, 0.6, 0.9)),
    HEADLINE,
    Scenario("rho=0.99", rho=0.99),
    *(Scenario(process, process) for process in REGIMES),
    *(Scenario(process, process, every=3) for process in UNLIKE_THE_PAPER),
    *(Scenario(f"guard={guard}", guard=guard, presets=("paper",), every=3) for guard in GUARDS),
    *(Scenario(f"T={length}", length=length, presets=("paper",), every=3) for length in LENGTHS),
)


def stream(process: str, replication: int, seed: int) -> list[int]:
    """The seed of one draw. Scenarios of one process share it, so that their comparisons are paired."""
    return [seed, replication, zlib.crc32(process.encode())]


def replicate(scenario: Scenario, replication: int, seed: int) -> list[dict[str, Any]]:
    """One row of measurements per method. The draw depends on the arguments alone."""
    draw = stream(scenario.process, replication, seed)
    sample = processes.simulate(scenario.process, scenario.length, rho=scenario.rho, seed=draw)
    key = {"scenario": scenario.name, "replication": replication}
    rows = [{**key, "preset": "oracle", "method": "DR-ACI", **_measure(baselines.oracle(sample), sample)}]
    for preset in scenario.presets:
        try:
            fitted = DRACI(guard=scenario.guard, preset=preset).fit_predict(sample.X, sample.W, sample.Y)
        except ValueError as refusal:  # a block without training rows, or with one arm
            rows.append({**key, "preset": preset, "method": "VS-DR-ACI", "refused": str(refusal)})
            continue
        for method, result in _methods(fitted, sample, preset, scenario).items():
            rows.append({**key, "preset": preset, "method": method, **_measure(result, sample)})
            if result is fitted and scenario.process == "ar":
                rows[-1] |= diagnostics.coverage_bound(fitted, sample)._asdict()
    return rows


def _methods(fitted: DRACIResult, sample: processes.Sample, preset: str, scenario: Scenario) -> dict[str, DRACIResult]:
    found = [
        fitted,
        fitted.recalibrate(score="absolute"),
        baselines.split_conformal(fitted, CALIBRATION_SHARE),
        baselines.block_bootstrap(fitted, CALIBRATION_SHARE),
        baselines.dml_wald(fitted, CALIBRATION_SHARE),
        baselines.non_dr_aci(fitted, sample.X, sample.W, sample.Y),
    ]
    methods = {result.method: result for result in found}
    if preset == "default":
        mu0, mu1 = fitted.mu0 - fitted.lag_term, fitted.mu1 - fitted.lag_term
        unlagged = replace(fitted, pseudo_outcome=pseudo_outcome(sample.W, sample.Y, fitted.propensity, mu0, mu1))
        methods["Split conformal, no lags"] = baselines.split_conformal(unlagged, CALIBRATION_SHARE)
    if scenario == HEADLINE or scenario.process.startswith("drift"):
        textbook = baselines.pretrained_split(DRACI(preset=preset), sample.X, sample.W, sample.Y, CALIBRATION_SHARE)
        methods[textbook.method] = textbook
        for gamma in GAMMAS:
            for score in ("vs", "absolute"):
                result = fitted.recalibrate(score=score, gamma=gamma)
                methods[f"{result.method}, gamma={gamma:g}"] = result
    return methods


def _measure(result: DRACIResult, sample: processes.Sample) -> dict[str, float]:
    late = slice(int(CALIBRATION_SHARE * len(sample.Y)), None)
    contained = (result.lower <= sample.cate) & (sample.cate <= result.upper)
    return {
        **result.metrics(),
        "late_coverage": float(np.nanmean(result.covered[late])),
        "median_quantile": float(np.nanmedian(result.quantile)),
        "cate_containment": float(contained[~np.isnan(result.quantile)].mean()),
    }
