"""The panels' size, and what kind of unit each cohort holds."""

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.collect import combined, each_outcome
from analyses.core.arrays import mean_and_spread
from analyses.core.results.data import Column, Display, Layout
from analyses.core.sample import Ledger, Model, Sample
from melo.study import Study

_MOST_LEVELS = 12  # each level is a row of the table


def dimensions(study: Study) -> Result:
    parts = [lambda: _dimensions(study.panel, study.outcomes, study["columns"]["weights"] or None)]
    if study.has_rule605:
        parts.append(lambda: _dimensions(study.monthly, study.monthly_outcomes, None))
    found, reasons = [], []
    for part in parts:
        try:
            found.append(part())
        except InputError as reason:
            reasons.append(str(reason))
    if not found:
        raise NotApplicable(" ".join(reasons))
    return combined(found).renamed("dimensions", notes=["The counts are of those that have a value.", *reasons])


def _dimensions(panel: Panel, outcomes: list[str], weights: str | None) -> Result:
    def describe(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(panel, outcome, Model(weights=weights), ledger, keep_stray=True)
        mean, spread = mean_and_spread(sample.y, sample.weights)
        sizes = {"n_obs": sample.count_observations(), "missing": 1 - len(sample) / len(panel)}
        sizes |= {"tickers": sample.panel.by_unit.levels, "periods": sample.panel.by_period.levels}
        return pd.DataFrame([{"term": "mean", "estimate": mean, "sd": spread, **sizes, "panel": panel.span}])

    columns = (
        Column("estimate", "Mean"),
        Column("sd", "SD"),
        Column("n_obs", "Observations", "count"),
        Column("missing", "Missing", "percent"),
        Column("tickers", f"{panel.unit_noun}s".capitalize(), "count"),
        Column("periods", "Periods", "count"),
    )
    return each_outcome(panel, outcomes, describe, Display("", Layout.COLUMNS, columns=columns, first="Outcome"))


def cohorts(study: Study) -> Result:
    panel, traits = study.panel, {}
    if study.is_midas:
        codes, kinds = panel.codes("security")
        is_etf = np.append(kinds == "ETF", False)[codes]
        traits = {
            "Market cap decile (stocks)": np.where(is_etf, np.nan, panel.values("mcap_rank")),
            "Share that are ETFs": is_etf.astype(float),
            "Daily trades": np.expm1(panel.values("log_trades")),
            "Daily volume (1,000 shares)": np.expm1(panel.values("log_trade_volume")),
        }
    for name in study["columns"]["covariates"]:
        if not panel.columns.is_categorical(name):
            traits[name] = panel.values(name)
        elif len((coded := panel.codes(name))[1]) <= _MOST_LEVELS:
            traits |= {
                f"{name}: {level}": np.where(coded[0] < 0, np.nan, coded[0] == at) for at, level in enumerate(coded[1])
            }
    if not traits:
        raise NotApplicable("The study names no covariates to compare.")
    return study.run("balance", list(traits), panel.assign(traits), weights=study["columns"]["weights"] or None)


def summary_statistics(study: Study) -> Result:
    """The arms are compared before the rollout, unless the treatment changes from the start."""
    names = [name for name in study["columns"]["covariates"] if not study.panel.columns.is_categorical(name)]
    periods = "before" if study.design.has_dates or (study.design.first_change or 0) > 1 else "all"
    return study.run("describe", list(dict.fromkeys([*study.outcomes, *names])), periods=periods)
