"""Regressions with covariates, weights or other clusters, and very sparse panels, by pyfixest."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyfixest

from analyses.core.design import Regressors
from analyses.core.findings import SINGLETONS, Notes
from analyses.core.fit import Fit
from analyses.core.model import Model
from analyses.core.support import NO_VARIATION
from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel


def fit_with_pyfixest(panel: Panel, outcome: str, regressors: Regressors | None, model: Model, notes: Notes) -> Fit:
    data, names, clusters = _frame(panel, outcome, regressors, model, notes)
    # pyfixest's tolerances are absolute, so it must see every column in units of its own spread.
    measured = ["y", *names[len(names) - len(model.covariates) :], *(["w"] if model.weights else [])]
    spread = pd.Series(1.0, ["y", *names])
    for name in measured:
        spread[name] = data[name].mean() if name == "w" else _within_spread(data[name], data.unit)
        data[name] = (data[name] - (name != "w") * data[name].mean()) / spread[name]
    unit = spread["y"] / spread[names].to_numpy()
    settings = {
        "weights": "w" if model.weights else None,
        "ssc": pyfixest.ssc(G_df="conventional" if model.conventional else "min"),
        "demeaner": pyfixest.MapDemeaner(fixef_tol=1e-10, fixef_maxiter=100_000),
    }

    def regress(left: str, right: list[str], vcov: Any = "iid") -> Any:
        return pyfixest.feols(f"{left} ~ {' + '.join(right)} | unit + time", data, vcov=vcov, **settings)

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            found = regress("y", names)
        except (ValueError, ZeroDivisionError, IndexError, np.linalg.LinAlgError):
            raise NotApplicable(
                "Nothing is identified: no regressor varies once the fixed effects are removed."
            ) from None
        kept = [names.index(name) for name in found.coef().index]
        # pyfixest drops a collinear column; regressing it on the rest shows whose estimates that changes.
        null_space = np.eye(len(names))[:, [k for k in range(len(names)) if k not in kept]]
        for direction in null_space.T:
            direction[kept] = -regress(names[direction.argmax()], [names[k] for k in kept]).coef().to_numpy().round(7)
        coef, classical, vcov = np.zeros(len(names)), np.zeros(len(names)), np.zeros((len(names), len(names)))
        coef[kept], classical[kept], residual_df = found.coef(), found.se() ** 2, int(found._df_t)
        if residual_df < 1:
            raise NotApplicable("The panel has no more rows than the model has parameters.")
        one_way = None
        if clusters:
            if min(found._data[name].nunique() for name in clusters) < 2:
                raise NotApplicable("Clustered errors need at least two clusters.")
            if len(clusters) == 2 and set(model.cluster) == {panel.unit_name, panel.time_name}:
                one_way = np.zeros(vcov.shape)
                one_way[np.ix_(kept, kept)] = found.vcov({"CRV1": "unit"})._vcov
            found.vcov({"CRV1": "+".join(clusters)})
    if np.mean(found.resid() ** 2) > 1e-16:
        vcov[np.ix_(kept, kept)] = found._vcov
    elif np.abs(coef).max() < 1e-7:
        raise NotApplicable(NO_VARIATION)
    else:
        one_way = None
    notes.count(SINGLETONS, len(data) - int(found._N))
    units = found._data.unit.nunique()
    vcov, one_way = vcov * np.outer(unit, unit), None if one_way is None else one_way * np.outer(unit, unit)
    rows, df = int(found._N), float(found._df_t)
    return Fit(coef * unit, vcov, null_space, df, rows, units, residual_df, classical * unit**2, one_way)


def _within_spread(values: pd.Series, unit: pd.Series) -> float:
    """Floored, so that a column which is fixed within units stays collinear with their effects."""
    return max((values - values.groupby(unit).transform("mean")).std(), 1e-4 * values.std()) or 1.0


def _frame(
    panel: Panel, outcome: str, regressors: Regressors | None, model: Model, notes: Notes
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows to fit, under names of ours, so that no label can disturb the formula."""
    columns = list(regressors.by_row(panel.unit_code, panel.time_code).T) if regressors else []
    columns += [panel.values(name) for name in model.covariates]
    data = {"y": panel.values(outcome), "unit": panel.unit_code, "time": panel.time_code}
    data |= {f"x{k}": values for k, values in enumerate(columns)}
    for k, name in enumerate(model.cluster):
        codes = panel.codes(name)[0]
        data[f"c{k}"] = np.where(codes < 0, np.nan, codes)
    if model.weights:
        weights = panel.values(model.weights)
        if (weights < 0).any():
            raise InputError(f"{model.weights} has negative values. Weights must be zero or more.")
        data["w"] = np.where(weights > 0, weights, np.nan)
    frame = pd.DataFrame(data)
    complete = frame.notna().all(axis=1).to_numpy()
    observed = np.bincount(panel.unit_code[complete], minlength=len(panel.units))[:, None]
    notes.count_missing(panel, observed)
    if frame.y[complete].nunique() < 2:
        raise NotApplicable("The outcome does not vary among rows that have every value.")
    clusters = [f"c{k}" for k in range(len(model.cluster))]
    return frame[complete].astype(dict.fromkeys(clusters, int)), [f"x{k}" for k in range(len(columns))], clusters
