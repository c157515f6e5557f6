"""Bias, size and coverage of the further estimators and options."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.callaway_santanna import callaway_santanna
from analyses.etwfe import etwfe
from analyses.event_study import event_study
from analyses.imputation import imputation
from analyses.triple_difference import triple_difference
from analyses.twfe import twfe

EFFECT = 0.3
UNITS, PERIODS, CLUSTERS = 600, 6, 12
STARTS = np.array([4, 5, np.nan])


def simulate(rng: np.random.Generator, units: int = UNITS) -> pd.DataFrame:
    """A rollout with several outcomes, none of which has an effect.

    `plain` has parallel trends. `trending` has them only given x, on which adoption depends. `tripled` also has
    trends by cohort and by eligibility. `grouped` has shocks that clusters share, and `count` has many zeros.
    """
    unit, time = np.divmod(np.arange(units * PERIODS), PERIODS)
    x, level = rng.standard_normal((2, units))
    cohort = np.argmax(np.outer(x, [0.4, 0.2, 0]) + rng.gumbel(size=(units, 3)), axis=1)
    eligible = rng.random(units) < 1 / (1 + np.exp(0.4 - 0.4 * cohort - 0.3 * x))
    cluster = cohort + 3 * rng.choice(CLUSTERS // 3, units, p=[0.4, 0.3, 0.2, 0.1])
    noise = rng.standard_normal((units, PERIODS))
    plain = (level + cohort)[unit] + np.sin(time) + (noise + 0.4 * noise.cumsum(axis=1)).ravel()
    trending, size = plain + 0.3 * x[unit] * time, rng.uniform(0.5, 2, len(unit))
    frame = pd.DataFrame({"unit": unit, "time": time + 1, "cohort": STARTS[cohort][unit], "x": x[unit], "size": size})
    treated = (frame.time >= frame.cohort).to_numpy(float)
    rate = size * np.exp(0.5 * level[unit] + 0.2 * (cohort[unit] + np.sin(time)) - 0.5) * rng.gamma(4, 0.25, len(unit))
    return frame.assign(
        treated=treated,
        eligible=1 * eligible[unit],
        cluster=cluster[unit],
        weight=rng.uniform(0.5, 2, units)[unit],
        kept=rng.random(len(unit)),
        plain=plain,
        trending=trending,
        tripled=trending + time * (0.2 * cohort + 0.5 * eligible)[unit],
        grouped=plain + 0.3 * rng.standard_normal((CLUSTERS, PERIODS)).cumsum(axis=1)[cluster[unit], time],
        count=rng.poisson(rate),
        raised=rng.poisson(rate * np.exp(EFFECT * treated)),
        gain=rate * np.expm1(EFFECT * treated),
    )


def _rejects(row: Any) -> bool:
    if np.isnan(row.p_value):
        raise ValueError(f"The term {row.name} has no test, so its size cannot be measured.")
    return bool(row.p_value <= 0.05)


def replicate(seed: int) -> list[dict[str, Any]]:
    """One row for each method. Tests of pre-trends have no `error` or `covers`, so those are NaN."""
    rng, found = np.random.default_rng(seed), list[dict[str, Any]]()
    frame, crowd = simulate(rng), simulate(rng, UNITS * PERIODS)
    panel, gappy = (Panel(rows, "unit", "time", "cohort") for rows in (frame, frame[frame.kept > 0.1]))
    sections = Panel(crowd[crowd.time == 1 + crowd.unit % PERIODS], None, "time", "cohort")  # each is seen once

    def record(name: str, rejects: bool, effect: Any = None, truth: float = EFFECT) -> None:
        row = {"name": name, "rejects": int(rejects), "error": np.nan, "covers": np.nan}
        if effect is not None:
            row |= {"error": effect.estimate - truth, "covers": int(effect.ci_low <= truth <= effect.ci_high)}
        found.append(row)

    def rows_of(result: Result) -> list[pd.DataFrame]:
        rows = result.to_frame().set_index("term")
        return [rows[rows.outcome == outcome] for outcome in rows.outcome.unique()]

    def linear(name: str, method: Callable[..., Result], data: Panel, outcome: str, test: str = "") -> None:
        """A constant effect moves a linear estimate and not its error, so one fit gives size and coverage."""
        dose = "treated * eligible" if outcome == "tripled" else "treated"
        (rows,) = rows_of(method(data, f"raised_outcome={outcome} + {EFFECT} * {dose}"))
        att = rows.loc["att"]
        record(name, not att.ci_low <= EFFECT <= att.ci_high, att)
        if test:
            record(f"Pre-trend test: {name}", _rejects(rows.loc[test]))

    linear("ETWFE, with a covariate", partial(etwfe, covariates="x"), panel, "trending")
    never = partial(etwfe, control="never", weights="weight")
    linear("ETWFE, never treated, weighted", never, panel, "plain", "pre_trend_F")
    linear("ETWFE, cross-sections", etwfe, sections, "plain")
    poisson: dict[str, Any] = {"family": "poisson", "offset": "log(size)"}
    null, effect = rows_of(etwfe(panel, ["count", "raised"], **poisson))
    record("ETWFE, Poisson, in logs", _rejects(null.loc["link_att"]), effect.loc["link_att"])
    record(
        "ETWFE, Poisson, in levels", _rejects(null.loc["att"]), effect.loc["att"], frame.gain[frame.treated > 0].mean()
    )
    triple = partial(triple_difference, eligible="eligible", covariates="x", draws=0)
    linear("Triple differences, GMM", triple, panel, "tripled", "pre_trend_F")
    never = partial(triple, control="never", weights="weight")
    linear("Triple differences, never treated, weighted, with gaps", never, gappy, "tripled")
    for sampling, data in {"balanced": gappy, "unbalanced": gappy, "cross_sections": sections}.items():
        method = partial(callaway_santanna, sampling=sampling, covariates="x", draws=0, window=(0, PERIODS))
        linear(f"Callaway-Sant'Anna, {sampling.replace('_', '-')}", method, data, "trending")
    linear("TWFE, cross-sections", twfe, sections, "plain")
    linear("Event study, cross-sections", event_study, sections, "plain", "pre_trend_F")
    linear("Imputation, with leads", partial(imputation, leads=2), gappy, "plain", "pre_trend")
    null, effect = rows_of(twfe(panel, ["count", "raised"], cluster="unit", **poisson))
    record("TWFE, Poisson", _rejects(null.loc["att"]), effect.loc["att"])
    for vcov in ("CR2", "CR3"):
        linear(f"TWFE, {vcov}, {CLUSTERS} clusters", partial(twfe, cluster="cluster", vcov=vcov), panel, "grouped")
    return found
