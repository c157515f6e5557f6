"""One side of one benchmark, in a process of its own: python -m benchmarks.cases MODULE.SIDE INPUT

A side loads its input, then returns the work to be timed. That returns numbers to compare.
A side in R is not run from here: see r_side.
"""

import json
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Work = Callable[[], Any]
MOST_RUNS, SECONDS_FOR_REPEATS, TOO_LONG_TO_REPEAT = 12, 6, 40  # repeats steady only the short timings
TWO_WAY = {"CRV1": "ticker+date"}


def _first_outcome(path: Path) -> pd.DataFrame:
    return pd.read_parquet(path, columns=["ticker", "date", "adoption_date", "y0"])


def _numbers(result: Any, terms: list[str]) -> Any:
    return result.to_frame().query("term in @terms")[["estimate", "std_error"]].to_numpy()


def our_twfe(path: Path) -> Work:
    from analyses import Panel
    from analyses.twfe import twfe

    frame = pd.read_parquet(path)
    return lambda: _numbers(twfe(Panel(frame), list(frame.columns[3:])), ["att"])


def pyfixest_twfe(path: Path, load: Callable[[Path], pd.DataFrame] = pd.read_parquet) -> Work:
    import pyfixest

    frame = load(path)
    outcomes = list(frame.columns[3:])
    frame["treated"] = 1.0 * (frame.date >= frame.adoption_date)

    def work() -> Any:
        fits = pyfixest.feols(f"{' + '.join(outcomes)} ~ treated | ticker + date", frame, vcov=TWO_WAY, lean=True)
        fits = sorted(fits.to_list(), key=lambda fit: fit._depvar) if len(outcomes) > 1 else [fits]
        return [[fit.coef().iloc[0], fit.se().iloc[0]] for fit in fits]

    return work


def our_callaway_santanna(path: Path) -> Work:
    from analyses import Panel
    from analyses.callaway_santanna import callaway_santanna

    frame = pd.read_parquet(path)
    return lambda: _numbers(callaway_santanna(Panel(frame, "unit", "period", "cohort"), "y", draws=0), ["att"])


def diff_diff_callaway_santanna(path: Path) -> Work:
    from diff_diff import CallawaySantAnna

    frame = pd.read_parquet(path)

    def work() -> Any:
        fit = CallawaySantAnna("not_yet_treated").fit(frame, "y", "unit", "period", "cohort")
        return [[fit.overall_att, fit.overall_se]]

    return work


def moderndid_callaway_santanna(path: Path) -> Work:
    from moderndid import aggte, att_gt

    frame = pd.read_parquet(path)

    def work() -> Any:
        cells = att_gt(frame, "y", "period", "unit", "cohort", control_group="notyettreated", cband=False)
        fit = aggte(cells, type="simple")
        return [[fit.overall_att, fit.overall_se]]

    return work


def our_randomization(path: Path) -> Work:
    from analyses import Panel
    from analyses.randomization import randomization

    frame = _first_outcome(path)
    return lambda: randomization(Panel(frame), "y0", draws=999).to_frame().estimate


def pyfixest_randomization(path: Path) -> Work:
    """One fit, of the thousand that the test would take."""
    work = pyfixest_twfe(path, _first_outcome)
    return lambda: work()[0][:1]


def our_synthetic_did(path: Path) -> Work:
    from analyses import Panel
    from analyses.synthetic_did import synthetic_did

    frame = pd.read_parquet(path)
    return lambda: _numbers(synthetic_did(Panel(frame, "unit", "period", "cohort"), "y", errors="jackknife"), ["att"])


def diff_diff_synthetic_did(path: Path) -> Work:
    from diff_diff import SyntheticDiD

    frame = pd.read_parquet(path).assign(treated=lambda rows: (rows.cohort > 0).astype(int))

    def work() -> Any:
        fit = SyntheticDiD(variance_method="jackknife").fit(
            frame, "y", "treated", "unit", "period", list(range(61, 71))
        )
        return [[fit.att, fit.se]]

    return work


def our_build(folder: Path) -> Work:
    from data_pipeline import build

    def work() -> Any:
        with tempfile.TemporaryDirectory() as out:
            rows = build(folder, out)["daily"]["rows"]
            return [rows, pd.read_parquet(Path(out, "daily.parquet"), columns=["log_trades"]).log_trades.sum()]

    return work


def pandas_build(folder: Path) -> Work:
    def work() -> Any:
        with zipfile.ZipFile(next(folder.glob("*.zip"))) as archive:
            months = [name for name in archive.namelist() if name.endswith(".csv")]
            rows = pd.concat(pd.read_csv(archive.open(name), keep_default_na=False, na_values=[""]) for name in months)
        sums = (
            rows.drop_duplicates(["Date", "Ticker", "Exchange"])
            .groupby(["Date", "Ticker"])[list(rows.columns[8:])]
            .sum()
        )
        return [len(sums), np.log1p(sums.Trades).sum()]

    return work


def our_quantiles(length: Path) -> Work:
    from draci import adaptive_quantiles

    scores = np.abs(np.random.default_rng(0).standard_normal(int(length.name)))
    adaptive_quantiles(scores[:100])  # compile first
    return lambda: adaptive_quantiles(scores)[-1000:]


def naive_quantiles(length: Path) -> Work:
    scores = np.abs(np.random.default_rng(0).standard_normal(int(length.name)))

    def work() -> Any:
        level, found = 0.1, []
        for t in range(20, len(scores)):
            rank = int(np.ceil((1 - level) * (t + 1)))
            found.append(np.partition(scores[:t], rank - 1)[rank - 1] if rank <= t else np.inf)
            level += 0.005 * (0.1 - (scores[t] > found[-1]))
        return found[-1000:]

    return work


def our_draci_fit(length: Path) -> Work:
    from draci import DRACI, adaptive_quantiles, processes

    sample = processes.simulate("ar", int(length.name))
    adaptive_quantiles(sample.Y)  # compile first
    return lambda: [DRACI().fit_predict(sample.X, sample.W, sample.Y).metrics()["coverage"]]


def _timed(work: Work) -> tuple[float, Any]:
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    module, _, side = sys.argv[1].rpartition(".")
    work = getattr(import_module(f"benchmarks.{module}"), side)(Path(sys.argv[2]))
    # The first run pays for compiling and for imports, so every side that is quick enough gets more.
    runs = [_timed(work)]
    while (
        runs[0][0] < TOO_LONG_TO_REPEAT
        and len(runs) < MOST_RUNS
        and sum(run[0] for run in runs[1:]) < SECONDS_FOR_REPEATS
    ):
        runs.append(_timed(work))
    print(json.dumps({"seconds": min(seconds for seconds, _ in runs), "answer": np.ravel(runs[-1][1]).tolist()}))
