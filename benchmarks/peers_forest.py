"""The forest's error, coverage and time beside those of R's grf: python -m benchmarks.peers_forest"""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analyses.render.table import Table, number, percent
from benchmarks.cases import Work
from benchmarks.measure import Run
from benchmarks.r_side import in_r
from benchmarks.rollouts import rollout
from data_pipeline.errors import Parser, positive, run_command
from draci import CohortDRACI

COVARIATES = ["x1", "x2", "x3"]
BEFORE, STARTS = 20, (0, 2, 5, 7)  # days before the rollout, and those on which its cohorts adopt
GAPS = (0, 0.3)  # the share of units that list late, in alternate rollouts
Z = 1.645  # for 90% intervals
SHAPES: dict[str, Callable[[pd.DataFrame], Any]] = {
    "Flat": lambda x: 0.05 + 0 * x.x1,
    "Smooth, a wave": lambda x: 0.1 * np.sin(1.5 * x.x1),
    "Smooth, in two covariates": lambda x: 0.2 / (1 + np.exp(-2 * x.x1)) + 0.04 * x.x3,
    "Stepped, a staircase": lambda x: 0.08 * np.digitize(x.x3, [-0.8, 0.2, 1]),
    "Stepped, a corner": lambda x: 0.2 * ((x.x1 > -0.3) & (x.x2 > 0)),
}
# grf has as many trees as our five folds have together. Its propensity is each block's share of adopters.
GRF = """
x <- as.matrix(rows[c("x1", "x2", "x3")])
means <- regression_forest(cbind(x, rows$block), rows$Y, num.trees = 100, clusters = rows$unit, num.threads = threads,
  seed = 1)
forest <- causal_forest(x, rows$Y, rows$W, W.hat = ave(rows$W, rows$block), clusters = rows$unit,
  Y.hat = predict(means, num.threads = threads)$predictions, num.trees = 2000, num.threads = threads, seed = 1)
found <- predict(forest, estimate.variance = TRUE, num.threads = threads)
cbind(found$predictions, sqrt(found$variance.estimates))
"""


def blocks(shape: str, gaps: float, seed: int, units: int = 1040) -> pd.DataFrame:
    """One row for each unit and block, with its change from the baseline and its true CATE."""
    frame = rollout(units, BEFORE, STARTS[-1], seed=seed, gaps=gaps)
    frame = frame.assign(truth=SHAPES[shape](frame), W=frame.date >= frame.adoption_date, unit=frame.ticker.cat.codes)
    frame["block"] = np.digitize(frame.date.rank(method="dense") - 1 - BEFORE, STARTS)
    frame["Y"] = frame.null - frame.groupby("date").null.transform("mean") + frame.W * frame.truth
    means = frame.groupby(["unit", "block"])[["Y", "W", "truth", *COVARIATES]].mean().reset_index()
    baseline = means[means.block == 0].set_index("unit").Y
    return means.assign(Y=means.Y - means.unit.map(baseline)).query("block > 0").dropna()


def ours(rows: pd.DataFrame, jobs: int = 1) -> pd.DataFrame:
    import econml.grf  # noqa: F401  (R loads grf in no time, so our import is not timed either)

    start = time.perf_counter()
    fitted = CohortDRACI(n_jobs=jobs).fit_predict(rows[COVARIATES], rows.W, rows.Y, unit=rows.unit, block=rows.block)
    return fitted.units.assign(seconds=time.perf_counter() - start)


def _by_unit(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    found = pd.DataFrame(np.reshape(run.answer, (-1, 2)), columns=["cate", "std_error"])
    return found.assign(seconds=run.seconds).groupby(rows.unit.to_numpy()).mean()


def grf(rows: pd.DataFrame) -> pd.DataFrame:
    found = _by_unit(in_r("grf", rows, GRF, "threads <- 1", runs=1), rows)
    return found.assign(ci_low=found.cate - Z * found.std_error, ci_high=found.cate + Z * found.std_error)


def _by_fifth(found: pd.DataFrame, rows: pd.DataFrame) -> list[float]:
    """Two forests draw different trees, so they are compared by their means in each fifth of the true effects."""
    return found.cate.groupby(pd.qcut(rows.groupby("unit").truth.first(), 5)).mean().tolist()


def our_forest(_: Path) -> Work:
    rows = _timed_rows()
    return lambda: _by_fifth(ours(rows, os.cpu_count() or 1), rows)


def grf_forest(_: Path) -> Run:
    run = in_r("grf", rows := _timed_rows(), GRF)
    return replace(run, answer=tuple(_by_fifth(_by_unit(run, rows), rows)))


def our_line(_: Path) -> Work:
    from draci._cohort_forest import Leaves

    x, dose, response, new_x = _on_a_line()
    return lambda: Leaves(x, dose, response, new_x, n_trees=400, seed=0).cate


def econml_line(_: Path) -> Work:
    from econml.grf import CausalForest

    x, dose, response, new_x = _on_a_line()
    return lambda: CausalForest(400, fit_intercept=False, random_state=0).fit(x, dose, response).predict(new_x)


def _on_a_line() -> tuple[Any, ...]:
    """One fold of a study of 100,000 units."""
    rng = np.random.default_rng(0)
    x, new_x = np.split(rng.normal(size=(100_000, 1)), [80_000])
    dose = rng.uniform(0.4, 2, len(x))
    return x, dose, dose * x[:, 0] + rng.normal(size=len(x)), new_x


def _timed_rows() -> pd.DataFrame:
    return blocks("Smooth, in two covariates", gaps=0, seed=0, units=5200)


def measure(found: pd.DataFrame, rows: pd.DataFrame) -> dict[str, float]:
    truth = rows.groupby("unit").truth.first()
    return {
        "squared": ((found.cate - truth) ** 2).mean(),
        "coverage": truth.between(found.ci_low, found.ci_high).mean(),
        "width": (found.ci_high - found.ci_low).mean(),
        "seconds": found.seconds.mean(),
    }


def _run(args: Namespace) -> None:
    if args.rscript:
        os.environ["RSCRIPT"] = args.rscript
    lines = []
    for at, shape in enumerate(SHAPES):
        samples = [blocks(shape, GAPS[draw % 2], args.seed + 100 * at + draw) for draw in range(args.rollouts)]
        for name, fit in (("melo", ours), ("grf", grf)):
            mean = pd.DataFrame([measure(fit(rows), rows) for rows in samples]).mean()
            cells = number(mean.squared**0.5, 3), percent(mean.coverage), number(mean.width, 3)
            lines.append([shape, name, *cells, number(mean.seconds, 1)])
    header = ["Effect", "Program", "RMSE", "Coverage", "Mean width", "Seconds"]
    notes = [f"Each line has {args.rollouts} rollouts of 1,040 units, every second with gaps. Intervals are at 90%."]
    print(Table("forest", "The forest beside grf", header, lines, notes, synthetic=True).to_markdown())


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.peers_forest", description=__doc__)
    parser.add_argument("--rollouts", type=positive, default=6, help="for each line (default: 6)")
    parser.add_argument("--seed", type=positive, default=9000, help="of the first rollout (default: 9000)")
    parser.add_argument("--rscript", help="R's Rscript, with grf installed (default: as for make bench)")
    sys.exit(run_command(parser, _run, None))
