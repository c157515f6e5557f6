"""Every analysis on three awkward shapes, under a POSIX cap on memory: python -m benchmarks.shapes [NAME ...]"""

import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from analyses import InputError, Panel
from analyses.api.registry import ANALYSES, load
from analyses.render.table import Table

CAP = 4 << 30  # bytes: what a laptop can spare
OPTIONS = {"triple_difference": {"eligible": "eligible"}}


def _panel(unit: np.ndarray, period: np.ndarray, cohorts: np.ndarray) -> Panel:
    rng = np.random.default_rng(0)
    cohort = np.resize(cohorts, unit.max() + 1)[unit]
    y = rng.standard_normal(unit.max() + 1)[unit] + (period >= cohort) + rng.standard_normal(len(unit))
    columns = {"y": y, "nasdaq_y": y, "other_y": rng.standard_normal(len(y)), "eligible": unit // len(cohorts) % 2}
    return Panel(
        pd.DataFrame({"unit": unit, "period": period, "cohort": cohort, **columns}), "unit", "period", "cohort"
    )


def shapes() -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    def grid(units: int, periods: int) -> tuple[np.ndarray, np.ndarray]:
        return np.repeat(np.arange(units), periods), np.tile(np.arange(1, periods + 1), units)

    unit, period = np.divmod(np.random.default_rng(0).choice(20_000 * 5_000, 200_000, replace=False), 5_000)
    yield "50 by 20,000", (*grid(50, 20_000), np.array([8_000, 10_000, 12_000, np.inf]))
    yield "200,000 rows over 20,000 by 5,000", (unit, period + 1, np.array([2_000, 2_500, 3_000, np.inf]))
    yield "5,000 by 200, 150 cohorts", (*grid(5_000, 200), np.append(np.arange(41, 191), [np.inf] * 17))


def _tried(name: str, shape: str) -> str:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    panel, started = _panel(*dict(shapes())[shape]), time.perf_counter()
    try:
        load(name)(panel, "y", **OPTIONS.get(name, {}))
    except InputError as refusal:
        print(f"{name}: {refusal}", file=sys.stderr)
        return f"refused in {time.perf_counter() - started:.1f}"
    except MemoryError:
        return "out of memory"
    return f"{time.perf_counter() - started:.1f}"


if __name__ == "__main__":
    titles, rows = list(dict(shapes())), []
    for name in sys.argv[1:] or ANALYSES:
        with ProcessPoolExecutor(1) as fresh_process:  # so that no analysis pays for what another imported
            rows.append([name, *fresh_process.map(_tried, [name] * len(titles), titles)])
        print(*rows[-1], sep=" | ", file=sys.stderr)  # the table takes minutes
    print(Table("shapes", "Seconds on awkward shapes", ["Analysis", *titles], rows, synthetic=True).to_markdown())
