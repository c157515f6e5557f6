"""draci's average effect on real stocks' volume, with a planted effect: python -m benchmarks.calibration_average"""

import sys
import warnings
from argparse import Namespace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.regression.linear_model import OLS

import draci
from benchmarks.real_noise import STOCKS, stocks
from data_pipeline.errors import Parser, positive, require_choice, run_command
from data_pipeline.runtime.parallel import Workers, add_worker_options

EFFECT, LAGS, FEWEST_DAYS = 0.1, 5, 1000
MEAN_RUN = 10  # trading days
DESIGNS = {
    "coin": "Coin flips, known propensity",
    "volume": "More likely after a day of high volume",
    "runs": "Runs of ten days on average",
}


@cache
def _volumes() -> list[np.ndarray]:
    series = (rows.to_numpy() for _, rows in stocks().groupby("ticker", observed=True).log_volume)
    return [values for values in series if len(values) >= FEWEST_DAYS and np.isfinite(values).all()]


def _treatment(design: str, volume: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    draws = rng.random(len(volume))
    if design == "coin":
        return (draws < 0.5).astype(float)
    if design == "runs":
        return (np.cumsum(draws < 1 / MEAN_RUN) + rng.integers(2)) % 2.0
    yesterday = np.roll(volume, 1)
    return (draws < expit(np.clip((yesterday - volume.mean()) / volume.std(), -2, 2))).astype(float)


def replicate(design: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    volume = _volumes()[rng.integers(len(_volumes()))]
    w = _treatment(design, volume, rng)
    y = volume + EFFECT * w
    # Past outcomes hold past effects, so the past treatments go with them unless the propensity is known.
    lagged = [y] if design == "coin" else [y, w]
    x = np.column_stack([np.roll(values, lag) for values in lagged for lag in range(1, LAGS + 1)])[LAGS:]
    w, y = w[LAGS:], y[LAGS:]
    with warnings.catch_warnings(action="ignore"):  # only the warnings of ate() are counted
        result = draci.DRACI().fit_predict(x, w, y, 0.5 if design == "coin" else None)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        effect = result.ate()
    ols = OLS(y, np.column_stack([w, x, np.ones(len(y))])).fit(cov_type="HC1")
    return {
        "design": design,
        "miss": effect.estimate - EFFECT,
        "covers": effect.ci_low <= EFFECT <= effect.ci_high,
        "warned": bool(doubts),
        "std_error": effect.std_error,
        "ols_miss": ols.params[0] - EFFECT,
        "ols_std_error": ols.bse[0],
    }


def _coverage(covers: pd.Series) -> str:
    return f"{covers.mean():.1%} of {len(covers)}" if len(covers) else "--"


def _run(args: Namespace) -> None:
    for design in args.designs:
        require_choice("design", design, DESIGNS)
    if not STOCKS.exists():
        print(f"The average effect is left out, because it needs {STOCKS}.")
        return
    tasks = [(design, args.seed + draw) for design in args.designs or DESIGNS for draw in range(args.draws)]
    found = pd.DataFrame(Workers(args.jobs, args.scheduler).map(replicate, tasks, "series", processes=True))
    print("| Treatment | Bias | Coverage | RMSE over OLS's | Standard error over OLS's |\n|---|---|---|---|---|")
    for design, rows in found.groupby("design", sort=False):
        rmse = np.linalg.norm(rows.miss) / np.linalg.norm(rows.ols_miss)
        error = (rows.std_error / rows.ols_std_error).mean()
        print(
            f"| {DESIGNS[str(design)]} | {rows.miss.mean():.4f} | {rows.covers.mean():.1%} | {rmse:.2f} | {error:.2f} |"
        )
    print("\n| Treatment | Warned | Coverage if not warned | Coverage if warned |\n|---|---|---|---|")
    for design, rows in found.groupby("design", sort=False):
        quiet, warned = _coverage(rows.covers[~rows.warned]), _coverage(rows.covers[rows.warned])
        print(f"| {DESIGNS[str(design)]} | {rows.warned.mean():.1%} | {quiet} | {warned} |")


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.calibration_average", description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)} (default: all)")
    parser.add_argument("--draws", type=positive, default=400, help="series for each design (default: 400)")
    parser.add_argument("--seed", type=positive, default=1, help="of the first draw (default: 1)")
    add_worker_options(parser)
    sys.exit(run_command(parser, _run, None))
