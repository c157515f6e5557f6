"""Bias, size and coverage of every test on simulated rollouts by letter."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel
from analyses.callaway_santanna import callaway_santanna
from analyses.cate import cate
from analyses.cate_groups import cate_groups
from analyses.driscoll_kraay import driscoll_kraay
from analyses.etwfe import etwfe
from analyses.event_study import event_study
from analyses.findings import findings
from analyses.gains import gains
from analyses.heterogeneity import heterogeneity
from analyses.history_adjusted import history_adjusted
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

EFFECT = 0.036
DESIGNS = {"A": 0.0, "B": 0.2}
ESTIMATORS: dict[str, Any] = {
    "Findings, timing not declared random": findings,
    "History-adjusted": history_adjusted,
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
    "ETWFE": etwfe,
}
FOREST = {"covariates": ("x1", "x2", "x3"), "trees": 200}


def replicate(seed: int, forest: bool) -> list[dict[str, Any]]:
    return [row for design, shocks in DESIGNS.items() for row in _replicate(design, seed, forest and not shocks)]


def _replicate(design: str, seed: int, forest: bool) -> list[dict[str, Any]]:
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
        f"There are {count} rollouts of each design. In A tickers are independent, and in B each letter shares a "
        "shock.",
        "The forest is fitted to some of A's rollouts only.",
        "Size is the share of 5% tests that reject with no effect.",
        f"Its Monte Carlo standard error is {np.sqrt(0.0475 / count):.1%}.",
        f"Bias and 95% coverage are for a mean effect of {EFFECT}.",
    ]
    return Table("letters", "Simulated rollouts by letter", header, rows, notes, synthetic=True)
