"""Experiments that change one thing at a time, to find why a figure of ours differs from the paper's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from draci import DRACI, DRACIResult, baselines, processes
from draci.processes import Sample
from melo.simulate import design, variants

LEVEL_FLOOR = 0.01  # where the authors' code stops the ACI level
Stream = list[int]
# The results of each method, under the question that they answer.
Answers = dict[str, dict[str, DRACIResult]]


@dataclass(frozen=True)
class Experiment:
    """`run` is given the seed of the main study's draw of `process`, in `every` few replications."""

    process: str
    run: Callable[[Stream], Answers]
    every: int


def _fit(sample: Sample, forest: Any = None) -> DRACIResult:
    return DRACI(preset="paper", cate_model=forest).fit_predict(sample.X, sample.W, sample.Y)


def _plain(fitted: DRACIResult) -> DRACIResult:
    return fitted.recalibrate(score="absolute")


def _scales(fitted: DRACIResult, sample: Sample) -> dict[str, DRACIResult]:
    leaky = variants.scaled_by_own_outcome(fitted, sample)
    return {
        "DR-ACI": _plain(fitted),
        "VS-DR-ACI": fitted,
        "... scaled by the row's own outcome": leaky,
        "... and in standardised units": variants.in_standardised_units(leaky),
    }


def _stationary(stream: Stream) -> Answers:
    sample = processes.simulate("ar", rho=0.95, seed=stream)
    fitted = _fit(sample)
    return {
        "From ACI on Y to DR-ACI": {
            "ACI on Y (not DR)": baselines.non_dr_aci(fitted, sample.X, sample.W, sample.Y),
            "The effect as target, residuals unweighted": variants.unweighted(fitted, sample),
            "... divided by one half": variants.with_propensity(fitted, sample, np.full(len(sample.Y), 0.5)),
            "... divided by the true propensity": variants.with_propensity(fitted, sample, sample.propensity),
            "... divided by the fitted one: DR-ACI": _plain(fitted),
        },
        "The scale of the score": _scales(fitted, sample),
        "The oracle's centre": {
            "True CATE": baselines.oracle(sample),
            "The forest's CATE": variants.oracle_with_fitted_cate(fitted, sample),
        },
        "The bootstrap and DML-Wald": {
            "Block bootstrap": baselines.block_bootstrap(fitted, design.CALIBRATION_SHARE),
            "... row by row, on the larger tail": variants.bootstrap_by_row(fitted, np.random.default_rng(stream)),
            "DML-Wald": baselines.dml_wald(fitted, design.CALIBRATION_SHARE),
            "... with the variance of nearest neighbours": variants.wald_by_neighbours(fitted, sample),
        },
    }


def _forests(stream: Stream) -> Answers:
    sample = processes.simulate("ar", rho=0.95, seed=stream)
    fitted = _fit(sample)
    centres = {
        "XGBoost's forest, depth 6: the paper preset": _plain(fitted),
        "scikit-learn's forest, depth 5": _plain(_fit(sample, RandomForestRegressor(max_depth=5))),
        "scikit-learn's forest, unlimited depth": _plain(_fit(sample, RandomForestRegressor())),
        "No forest: mu1 less mu0": variants.without_forest(fitted),
    }
    return {"DR-ACI's forest": centres}


def _independent(stream: Stream) -> Answers:
    sample = processes.simulate("ar", rho=0.0, seed=stream)
    split = baselines.pretrained_split(DRACI(preset="paper"), sample.X, sample.W, sample.Y, design.CALIBRATION_SHARE)
    return {"Regime A: rho = 0": {"Pretrained split": split}}


def _shift(stream: Stream) -> Answers:
    sample = processes.simulate("shift", seed=stream)
    fitted = _fit(sample)
    methods = {
        "VS-DR-ACI": fitted,
        "DR-ACI": _plain(fitted),
        "Block bootstrap, row by row": variants.bootstrap_by_row(fitted, np.random.default_rng(stream)),
        "DML-Wald, nearest neighbours": variants.wald_by_neighbours(fitted, sample),
    }
    return {"Regime C: covariate shift": methods}


def _drift(stream: Stream) -> Answers:
    sample = processes.simulate("drift_recursive", seed=stream)
    try:
        fitted = _fit(sample)
    except ValueError:  # a block's training rows hold one arm; the main study leaves this draw out too
        return {}
    return {"Regime D: drift inside the recursion": _scales(fitted, sample)}


def _garch_order(stream: Stream) -> Answers:
    orders = {"GARCH(1,1)": processes.BUND, "GARCH(2,1)": processes.BUND_GARCH21}
    fits = {name: _fit(processes.simulate("bund", seed=stream, calibration=noise)) for name, noise in orders.items()}
    return {"VS-DR-ACI on the Bund process": fits}


EXPERIMENTS = (
    Experiment("ar", _stationary, every=5),
    Experiment("ar", _forests, every=15),
    Experiment("ar", _independent, every=5),
    Experiment("shift", _shift, every=5),
    Experiment("drift_recursive", _drift, every=5),
    Experiment("bund", _garch_order, every=15),
)


def replicate(replication: int, seed: int) -> list[dict[str, Any]]:
    """One row of measurements per question and method, from the experiments that are due in this replication."""
    return [
        {"scenario": question, "preset": "paper", "method": method, "replication": replication, **measure(result)}
        for experiment in EXPERIMENTS
        if replication % experiment.every == 0
        for question, methods in experiment.run(design.stream(experiment.process, replication, seed)).items()
        for method, result in methods.items()
    ]


def measure(result: DRACIResult) -> dict[str, float]:
    """Coverage and width, the change in coverage at the series' midpoint, and whether the level sank to the floor."""
    metrics = result.metrics()
    before, after = np.array_split(result.covered, 2)
    return {
        **{name: metrics[name] for name in ("coverage", "median_width", "mean_width")},
        "phase_gap": np.nan if np.isnan(before).all() else float(np.nanmean(after) - np.nanmean(before)),
        "reached_floor": float(np.nanmin(result.alpha_path) <= LEVEL_FLOOR),
    }
