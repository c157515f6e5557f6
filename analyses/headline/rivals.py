"""The other estimators that suit a design, and why one of them may differ from the headline."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from analyses.api import overall
from analyses.api.entry import analysis_of
from analyses.api.registry import load
from analyses.core.design.dates import bin_width, periods_text
from analyses.core.design.design import Design, Treatment
from analyses.core.inference.tests import COLUMNS
from analyses.core.notes import counted
from analyses.core.results.data import rows_of
from analyses.errors import InputError
from analyses.headline.effects import LEADS, MOST_LAGS, Effect, Path, Request
from analyses.headline.few_clusters import Randomised
from analyses.headline.method import Method, degrees_of_freedom
from analyses.imputation import imputation
from analyses.methods.synthetic_control.notes import SHORT_HISTORY
from analyses.panel import Panel
from analyses.result import Result
from analyses.twfe_weights import twfe_weights

Fitter = Callable[[str, str], Result]
"""From an estimator's name and an outcome to a result that holds that outcome."""
FACTOR_MODEL = "factor_model"
NAMES = overall.NAMES | {FACTOR_MODEL: "Factor model"}
MOST_FOR_SYNTHETIC_CONTROL = 4  # treated units: with more, the headline has other estimators beside it
ONLY_DRAWN = ("stacked", "lp_did")  # each has its own window, so its overall effect answers another question
_FOR_DATES = ("twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation", *ONLY_DRAWN)
_OPTIONS: dict[str, dict[str, Any]] = {"callaway_santanna": {"draws": 0}, "stacked": {"stack_effects": True}}
_NEGATIVE_WEIGHT = 0.01  # of TWFE's total weight of one: less cannot explain a difference


def fitter(panel: Panel, request: Request) -> Fitter:
    """Each estimator with those of the request's options that it takes."""

    def fit(name: str, outcome: str) -> Result:
        given = request.options("absorb", "exposure", "control", "anticipation")
        function, options = load(name), _OPTIONS.get(name, {})
        takes = analysis_of(function).options
        result: Result = function(panel, outcome, **{k: v for k, v in given.items() if k in takes}, **options)
        return result

    return fit


def _factor_model(panel: Panel, request: Request, outcome: str) -> Result:
    options = request.options("exposure", "anticipation", "seed")
    return imputation(panel, outcome, factors="auto", **options)


def suits_synthetic_control(panel: Panel) -> bool:
    """Whether a few units adopt, after a history that is long enough to match."""
    if not panel.has_dates or panel.is_cross_section or not len(panel.cohorts):
        return False
    adopters = int(Design.of(panel).switchers.sum())
    return adopters <= MOST_FOR_SYNTHETIC_CONTROL and bool(panel.cohorts[0] >= SHORT_HISTORY)


def suitable(panel: Panel, method: Method, trends_in_doubt: bool) -> list[str]:
    """With a handful of clusters only synthetic control has a valid test. Only the headline knows of eligibility."""
    request, design = method.request, Design.of(panel)
    if request.eligible:
        return []
    if isinstance(method, Randomised):
        return ["synthetic_control"] if suits_synthetic_control(panel) else []
    names: tuple[str, ...] = _FOR_DATES
    if request.exposure:
        names = ("twfe", "imputation") if design.is_binary and not design.has_dates else ("twfe",)
    if request.absorb:
        names = tuple(name for name in names if "absorb" in analysis_of(load(name)).options)
    elif trends_in_doubt and "imputation" in names:
        names = (*names, FACTOR_MODEL)
    return [name for name in names if name != method.name]


def compare(
    panel: Panel, method: Method, effect: Effect, fit: Fitter, trends_in_doubt: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each other estimator's overall effect; and the event studies of all, the headline's first, in its steps."""
    rows, paths, outcome = [], [], method.outcome
    if effect.path is not None:
        paths.append(_near(effect.path).table().assign(estimator="headline"))
    for name in suitable(panel, method, trends_in_doubt):
        try:
            result = _factor_model(panel, method.request, outcome) if name == FACTOR_MODEL else fit(name, outcome)
        except InputError:
            continue
        found = rows_of(result.to_frame(), outcome)
        row = found.query("term == 'att'").reindex(columns=[*COLUMNS, "horizon"])
        if row.estimate.isna().all():
            continue
        if name == "synthetic_control":
            row["placebo_p"] = found.p_value[found.term == "rmspe_ratio"].max()
        elif name == FACTOR_MODEL:
            row["factors"] = found.factors.max()
            if not row.factors.any():  # it would count the imputation estimator twice
                rows.append(row.assign(**dict.fromkeys(COLUMNS[1:], np.nan), term=name, label=NAMES[name]))
                continue
        if name not in ONLY_DRAWN:
            rows.append(row.assign(term=name, label=NAMES[name], why=_why(name, row, panel, method, effect)))
        width = bin_width(panel, None)[0] if name == "event_study" else 1
        if effect.path is not None and effect.path.width % width == 0:
            path = Path.of(result, outcome, degrees_of_freedom(row), width)
            if path is not None:
                span = effect.path.width
                path = path.where(
                    (path.steps * width >= (-1 - LEADS) * span)
                    & (path.steps * width < (effect.path.steps.max() + 1) * span)
                )
                paths.append(_near(path.binned(span)).table().assign(estimator=name))
    return pd.concat(rows or [pd.DataFrame()]), pd.concat(paths or [pd.DataFrame()])


def _near(path: Path) -> Path:
    return path.where((path.steps >= -1 - LEADS) & (path.steps < MOST_LAGS))


def _weights_of_twfe(panel: Panel, outcome: str, request: Request) -> pd.Series:
    """They depend only on which rows have the outcome, and outcomes often have the same ones."""
    rows, options = panel.keep(~np.isnan(panel.values(outcome))), (request.exposure, request.weights)

    def measures() -> pd.Series:
        weights = twfe_weights(rows, exposure=request.exposure, weights=request.weights)
        return weights.to_frame().set_index("term").estimate

    return rows.remember("weights of TWFE", (options, panel.adoption.tobytes()), measures)


def _why(name: str, row: pd.DataFrame, panel: Panel, method: Method, effect: Effect) -> str:
    """What sets this estimator apart from the headline in this panel, as the end of a sentence about it."""
    reasons, request, design = [], method.request, Design.of(panel)
    if name == "twfe" and design.kind is not Treatment.DOSE_ON_ONE_DATE:
        with suppress(InputError):
            found = _weights_of_twfe(panel, method.outcome, request)
            if -found["sum_negative"] >= _NEGATIVE_WEIGHT:
                reasons.append(
                    f"compares with {panel.unit_noun}s that are already treated, which puts a negative weight on "
                    f"{found['n_negative']:,.0f} of {found['n_negative'] + found['n_positive']:,.0f} treated "
                    "observations"
                )
        if design.is_binary and (always := int(design.always_treated.sum())):
            reasons.append(f"uses as controls {counted(always, panel.unit_noun)} treated throughout")
    elif name == "event_study" and len(panel.cohorts) > 1:
        reasons.append("lets one cohort's effects leak into the other steps")
    elif name == FACTOR_MODEL:
        return f"lets each {panel.unit_noun} respond in its own way to common shocks, so trends need not be parallel"
    elif name == "synthetic_control":
        return f"weights the other {panel.unit_noun}s to match the path before treatment, and not equally"
    reach, horizon = row.horizon.iloc[0], effect.row.get("horizon", pd.Series([np.nan])).iloc[0]
    if reach > horizon:
        reasons.append(f"averages over {periods_text(panel, reach)}, against {horizon:,.0f}")
    from_last = method.name in ("callaway_santanna", "switching", "event_study")
    if name in ("twfe", "imputation") and method.name != "imputation":
        base = f"the last {panel.period_noun} before it" if from_last else "recent history"
        reasons.append(f"measures from all the time before treatment, not from {base}, so earlier drift enters it")
    elif name != "twfe" and not from_last:
        reasons.append("measures from the last step before treatment alone, so it carries that step's noise")
    if method.name == "history_adjusted":
        reasons.append(f"gives volatile {panel.unit_noun}s as much weight as quiet ones")
    if request.covariates and "callaway_santanna" in (name, method.name):
        reasons.append("adjusts for the covariates in another way")
    if effect.scale > 1:
        reasons.append("has the usual standard errors, which can be too small here")
    return "; ".join(reasons[:3]) or "weights the cohorts and periods in another way"
