"""Size of the findings' verdict, and how often their cautions are raised: python -m benchmarks.calibration_findings

Placebo laws are dealt at random to the states or counties of real panels, and placebo rollouts to real stocks.
"""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

import melo
from analyses.core.arrays import Array
from analyses.core.level import significance
from analyses.core.sample import Ledger
from analyses.errors import InputError, NotApplicable
from analyses.headline.choice import as_studied, first_that_fits
from analyses.headline.effects import Request
from analyses.panel import Panel
from benchmarks import real_noise
from benchmarks.rollouts import OFFSETS
from data_pipeline.errors import Parser, positive, require_choice, run_command

DATA = real_noise.STOCKS.parents[1]
CASTLE_OUTCOMES = ("l_homicide", "l_larceny", "unemployrt", "poverty")
COUNTIES, TICKERS = 300, 300  # sampled afresh in each draw, which keeps a draw quick
BECK_YEARS = 15  # a window of its 31, placed at random
HISTORY = 70  # trading days: room for five placebo rollouts as long as the real one
SOURCES = ("castle", "Beck", "counties", "counties by state")


@dataclass(frozen=True)
class Noise:
    """Real rows with the columns unit, cluster, time (from 0), y and population. Laws are dealt to clusters."""

    rows: pd.DataFrame

    @property
    def clusters(self) -> int:
        return int(self.rows.cluster.max()) + 1

    @property
    def periods(self) -> int:
        return int(self.rows.time.max()) + 1

    @classmethod
    def of(cls, unit: Any, cluster: Any, time: Any, y: Any, population: Any = 1.0) -> "Noise":
        codes = {"cluster": pd.factorize(cluster)[0], "time": pd.factorize(time, sort=True)[0]}
        return cls(pd.DataFrame({"unit": pd.factorize(unit)[0], **codes, "y": y, "population": population}))


@cache
def _table(name: str) -> pd.DataFrame:
    if name == "castle":
        return melo.example("castle")
    if name == "Beck":
        return melo.read(DATA / "studies" / "macro_workfile.dta")[["statefip", "wrkyr", "gini"]]
    return pd.read_csv(DATA / "reference" / "medicaid_staggered.csv")


def noise(source: str, rng: np.random.Generator) -> Noise:
    rows = _table(source)
    if source == "castle":
        return Noise.of(rows.sid, rows.sid, rows.year, rows[rng.choice(CASTLE_OUTCOMES)], rows.popwt)
    if source == "Beck":
        first = rng.integers(rows.wrkyr.min(), rows.wrkyr.max() - BECK_YEARS + 2)
        rows = rows[rows.wrkyr.between(first, first + BECK_YEARS - 1)]
        # The file has no populations, so its states take those of castle's at random.
        sizes = rng.choice(_table("castle").popwt.unique(), rows.statefip.max() + 1)
        return Noise.of(rows.statefip, rows.statefip, rows.wrkyr, np.log(rows.gini), sizes[rows.statefip])
    rows = rows[rows.county_code.isin(rng.choice(rows.county_code.unique(), COUNTIES, replace=False))]
    cluster = rows.county_code // 1000 if source == "counties by state" else rows.county_code
    return Noise.of(rows.county_code, cluster, rows.year, rows.crude_rate_20_64, rows.set_wt)


def _dated(data: Noise, rng: np.random.Generator, treated: int, dates: int) -> pd.DataFrame:
    """So many clusters adopt, on at most so many dates, which leave four periods before and two after."""
    possible = np.arange(4, data.periods - 1)
    start = np.full(data.clusters, np.nan)
    start[rng.permutation(data.clusters)[:treated]] = np.resize(rng.permutation(possible)[:dates], treated)
    return data.rows.assign(start=start[data.rows.cluster])


def _on_and_off(data: Noise, rng: np.random.Generator) -> pd.DataFrame:
    rows = _dated(data, rng, data.clusters // 2, 5)
    end = rows.start + rng.integers(1, 6, data.clusters)[rows.cluster]
    return rows.assign(dose=((rows.time >= rows.start) & (rows.time < end)).astype(float))


def _dose_on_one_date(data: Noise, rng: np.random.Generator) -> pd.DataFrame:
    rows = _dated(data, rng, data.clusters, 1)
    return rows.assign(dose=rng.lognormal(0, 0.75, data.clusters)[rows.cluster] * (rows.time >= rows.start))


def _changing_dose(data: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """Doses start at 0, 1 or 2, and move by 1 or 2 in a tenth of the periods: up twice as often as down."""
    shape = data.clusters, data.periods
    steps = rng.choice([-1, 1, 2], shape) * (rng.random(shape) < 0.1)
    steps[:, 0] = rng.integers(3, size=data.clusters)
    return data.rows.assign(dose=np.maximum(steps.cumsum(axis=1), 0)[data.rows.cluster, data.rows.time].astype(float))


Law = Callable[[Noise, np.random.Generator], pd.DataFrame]
LAWS: dict[str, Law] = {
    "one-date": lambda data, rng: _dated(data, rng, data.clusters // 2, 1),
    "staggered": lambda data, rng: _dated(data, rng, data.clusters // 2, 5),
    "all-adopt": lambda data, rng: _dated(data, rng, data.clusters, 5),
    "weighted": lambda data, rng: _dated(data, rng, data.clusters // 2, rng.choice([1, 5])),
    "1-to-4": lambda data, rng: _dated(data, rng, int(rng.integers(1, 5)), rng.choice([1, 4])),
    "5-to-9": lambda data, rng: _dated(data, rng, int(rng.integers(5, 10)), rng.choice([1, 5])),
    "on-and-off": _on_and_off,
    "dose": _dose_on_one_date,
    "changing-dose": _changing_dose,
}
ROLLOUTS = ("stocks", "stocks-random", "stocks-few")
PLANTED = tuple(
    f"{design}+{fault}" for design in ("staggered", "stocks", "stocks-random") for fault in ("trend", "dip")
)
DESIGNS = (*LAWS, *ROLLOUTS, *PLANTED)


def _stock_rollout(outcome: str, rng: np.random.Generator) -> pd.DataFrame:
    rows = real_noise.false_rollout(rng.choice(real_noise.starts(len(real_noise.days()))), HISTORY, 8)
    names = rows.ticker.cat.codes.to_numpy()
    rows = rows[np.isin(names, rng.choice(np.unique(names), TICKERS, replace=False))]
    offsets: Array = np.array([OFFSETS[name[0]] for name in rows.ticker.cat.categories])[rows.ticker.cat.codes]
    return Noise.of(rows.ticker, rows.ticker, rows.date, rows[outcome]).rows.assign(start=HISTORY + offsets)


def _planted(rows: pd.DataFrame, fault: str) -> pd.DataFrame:
    """Both are in standard deviations of a unit's change between periods, net of the change that all share."""
    changes = rows.groupby("unit").y.diff()
    spread, until = (changes - changes.groupby(rows.time).transform("mean")).std(), rows.start - rows.time
    is_daily = rows.time.max() > HISTORY
    if fault == "dip":
        return rows.assign(y=rows.y - spread * until.between(1, 5 if is_daily else 1))
    # Where all adopt, the first two cohorts drift away from the others.
    drifts = rows.start < HISTORY + 5 if is_daily else rows.start.notna()
    return rows.assign(y=rows.y + spread * (0.02 if is_daily else 0.5) * rows.time * drifts)


def draw(design: str, at: int, seed: int) -> dict[str, Any]:
    """One placebo study. It fits only the headline and the two checks that are measured."""
    rng, (law, _, fault) = np.random.default_rng([seed, crc32(design.encode()), at]), design.partition("+")
    source = real_noise.OUTCOMES[at % 2] if law in ROLLOUTS else SOURCES[at % len(SOURCES)]
    rows = _stock_rollout(source, rng) if law in ROLLOUTS else LAWS[law](noise(source, rng), rng)
    if law == "stocks-few":
        rows["start"] = np.where(
            rows.unit.isin(rng.choice(TICKERS, rng.integers(1, 5), replace=False)), HISTORY, np.nan
        )
    rows = _planted(rows, fault) if fault else rows
    has_dose = "dose" in rows
    panel = Panel(rows, "unit", "time", None).dosed("dose") if has_dose else Panel(rows, "unit", "time", "start")
    request = Request(
        random_timing=law == "stocks-random",
        weights="population" if law == "weighted" else None,
        cluster="cluster" if source == "counties by state" else "unit",
        exposure="dose" if has_dose else None,
    )
    if (studied := as_studied(panel)) is not panel:
        panel, request = studied, replace(request, exposure=None)
    try:
        method, effect = first_that_fits(panel, "y", request, Ledger())
    except NotApplicable:  # a draw with no estimate is left out, and the table counts only the others
        return {}
    found = {"design": design, "source": source, "method": method.name, "changed": effect.p_value <= significance()}
    p_values = pd.Series(np.nan, ["pre_trend", "placebo"])
    for name in p_values.index:
        with suppress(NotApplicable):
            p_values[name] = getattr(method, name)(panel, effect).reindex(columns=["p_value"]).iloc[0, 0]
    raised = p_values <= significance()
    return found | raised.to_dict() | {"either": raised.any(), "checked": p_values.notna().all()}


def summary(draws: pd.DataFrame) -> dict[str, Any]:
    rates = draws[["changed", "pre_trend", "placebo", "either", "checked"]].mean().map("{:.1%}".format)
    by_source = draws.groupby("source", sort=False)[["changed", "either"]].mean()
    each = {f"{name} by source": ", ".join(f"{100 * rate:.0f}" for rate in by_source[name]) for name in by_source}
    return {"design": draws.design.iloc[0], "draws": len(draws), **rates, **each}


def _lines(args: Namespace) -> Iterator[dict[str, Any]]:
    for design in args.designs or DESIGNS:
        count = args.draws // 4 if design in PLANTED else args.draws  # power needs no such precision
        yield summary(pd.DataFrame(list(filter(None, (draw(design, at, args.seed) for at in range(max(count, 1)))))))


def _run(args: Namespace) -> None:
    for design in args.designs:
        require_choice("design", design, DESIGNS)
    if not DATA.exists():
        raise InputError(f"This table needs the real panels in {DATA}, and that folder does not exist.")
    for at, line in enumerate(_lines(args)):
        for cells in ([line, ["---"] * len(line)] if at == 0 else []) + [line.values()]:
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.calibration_findings", description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)} (default: all)")
    parser.add_argument("--draws", type=positive, default=400, help="for each design (default: 400)")
    parser.add_argument("--seed", type=positive, default=1, help="of the draws (default: 1)")
    sys.exit(run_command(parser, _run, None))
