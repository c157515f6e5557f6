"""Bias, size and coverage of every estimator on simulated rollouts: python -m benchmarks.calibration"""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel
from analyses.callaway_santanna import callaway_santanna
from analyses.cate import cate
from analyses.cate_groups import cate_groups
from analyses.driscoll_kraay import driscoll_kraay
from analyses.event_study import event_study
from analyses.gains import gains
from analyses.heterogeneity import heterogeneity
from analyses.imputation import imputation
from analyses.placebo import placebo
from analyses.placebo_dates import placebo_dates
from analyses.randomization import randomization
from analyses.render.table import Table, number, percent
from analyses.sun_abraham import sun_abraham
from analyses.synthetic_did import synthetic_did
from analyses.twfe import twfe
from analyses.wild_bootstrap import wild_bootstrap
from benchmarks.rollouts import rollout
from data_pipeline.errors import Parser, positive, run_command
from data_pipeline.parallel import Workers, add_worker_options

EFFECT = 0.036
DESIGNS = {"A": 0.0, "B": 0.2}
ESTIMATORS: dict[str, Any] = {
    "TWFE, two-way clusters": twfe,
    "TWFE, by ticker": partial(twfe, cluster="unit"),
    "TWFE, wild bootstrap by letter": partial(wild_bootstrap, draws=399),
    "TWFE, randomising letters": partial(randomization, by="first_letter", draws=199),
    "TWFE, randomising tickers": partial(randomization, draws=199),
    "TWFE, placebo dates": placebo_dates,
    "TWFE, Driscoll-Kraay": driscoll_kraay,
    "Event study": event_study,
    "Callaway-Sant'Anna": partial(callaway_santanna, draws=0),
    "Callaway-Sant'Anna, by letter": partial(callaway_santanna, draws=0, cluster="first_letter"),
    "Sun-Abraham": partial(sun_abraham, leads=0),
    "Imputation": imputation,
    "Imputation, by letter": partial(imputation, cluster="first_letter"),
    "Synthetic DiD": synthetic_did,
}
FOREST = {"covariates": ("x1", "x2", "x3"), "trees": 200}


def replicate(design: str, seed: int, forest: bool) -> list[dict[str, Any]]:
    panel = Panel(rollout(seed=seed, effect=EFFECT, letter_shocks=DESIGNS[design], gaps=0.05))
    found: list[dict[str, Any]] = []

    def record(name: str, null: Any, effect: Any = None) -> None:
        row = {"design": design, "name": name, "rejects": float(null.p_value <= 0.05) + 0 * null.p_value}
        if effect is not None:
            covered = effect.ci_low <= EFFECT <= effect.ci_high
            row |= {"error": effect.estimate - EFFECT, "covers": np.nan if pd.isna(effect.ci_low) else float(covered)}
        found.append(row)

    def run(analysis: Any, outcomes: Any, **settings: Any) -> Any:
        return analysis(panel, outcomes, **settings).to_frame().set_index(["outcome", "term"]).sort_index().loc

    for name, analysis in ESTIMATORS.items():
        rows = run(analysis, ["null", "y"])
        record(name, rows["null", "att"], rows["y", "att"])
        if name in ("Event study", "Callaway-Sant'Anna"):
            record(f"Pre-trend test: {name}", rows["null", "pre_trend_F"])
    record("Placebo", run(placebo, "y", days=70)["y", "att"])
    record("Placebo, by letter", run(placebo, "y", days=70, cluster="first_letter")["y", "att"])
    record("Quartiles are equal", run(heterogeneity, "null")["null", "equal_effects_F"])
    if forest:
        try:
            rows = run(gains, "null", **FOREST)
        except NotApplicable:
            return found
        record("Forest: pooled effect", rows["null", "att"])
        record("Forest: any heterogeneity", rows["null", "cate_slope"])
        record("Forest: quintiles are equal", run(cate_groups, "null", **FOREST)["null", "equal_effects_F"])
        found.append(
            {"design": design, "name": "Forest: any ticker listed", "rejects": rows["null", "att"].discoveries > 0}
        )
        coverage = run(cate, "null", **FOREST)["null", "draci_coverage"].estimate
        found.append({"design": design, "name": "DR-ACI, nominal 90%", "covers": coverage})
    return found


def summary(measured: pd.DataFrame, count: int) -> Table:
    rows: list[list[str]] = []
    means = measured.astype({"rejects": float}).groupby(["name", "design"], sort=False).mean()
    for name in measured.name.unique():
        cells = means.reindex([(name, design) for design in DESIGNS]).itertuples()
        rows.append(
            [
                name,
                *(
                    text
                    for cell in cells
                    for text in (number(cell.error, 4), percent(cell.rejects), percent(cell.covers))
                ),
            ]
        )
    header = ["Method", *(f"{measure}, {design}" for design in DESIGNS for measure in ("Bias", "Size", "Coverage"))]
    notes = [
        f"{count} rollouts of each design. A: tickers are independent. B: each letter shares a shock.",
        "Size is the share of 5% tests that reject with no effect.",
        f"Its Monte Carlo error is {np.sqrt(0.0475 / count):.1%}.",
        f"Bias and 95% coverage are for a mean effect of {EFFECT}.",
    ]
    return Table("calibration", "Bias, size and coverage", header, rows, notes, synthetic=True)


def _run(args: Namespace) -> None:
    tasks = [
        (design, seed, not args.no_forest and not shocks)
        for seed in range(args.rollouts)
        for design, shocks in DESIGNS.items()
    ]
    done = Workers(args.jobs, args.scheduler).map(replicate, tasks, "rollouts", processes=True)
    print(summary(pd.DataFrame([row for rows in done for row in rows]), args.rollouts).to_markdown())


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--rollouts", type=positive, default=500, help="of each design (default: 500)")
    parser.add_argument("--no-forest", action="store_true", help="skip the causal forest, which takes most of the time")
    add_worker_options(parser)
    sys.exit(run_command(parser, _run, None))
