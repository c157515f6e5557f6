"""The data behind the page's two searchable tables of units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from analyses.render.table import decimals
from melo.report.results import Results


def forest_effects(results: Results, labels: Mapping[str, str]) -> dict[str, Any] | None:
    units, listed = results.frame("cate_units"), results.frame("gains_units")
    if units.empty:
        return None
    discovered = set(zip(listed.outcome, listed.unit, strict=True)) if len(listed) else set()
    flags = ["yes" if key in discovered else "" for key in zip(units.outcome, units.unit, strict=True)]
    places = units.std_error.groupby(units.outcome).median().map(decimals)
    return _table(units.assign(flag=flags), ["cate", "ci_low", "ci_high", "pi_low", "pi_high"], places, labels)


def own_effects(results: Results, labels: Mapping[str, str]) -> dict[str, Any] | None:
    """Each row also has its observed and predicted path, and the key of its cohort's periods."""
    units, paths = results.frame("unit_effects_units"), results.frame("unit_effects_paths")
    if units.empty:
        return None
    flags = np.where(units.effect.isna(), "not identified", np.where(units.listed, "changed", ""))
    places = (units.high - units.low).groupby(units.outcome).median().map(lambda width: decimals(width) + 1)
    data = _table(units.assign(flag=flags), ["effect", "low", "high", "p_value"], places, labels)
    scale = 10.0 ** paths.outcome.map(places).to_numpy()
    observed, predicted = (_for_json((paths[name] * scale).round() / scale, None) for name in ("observed", "predicted"))
    periods, steps = paths.period.tolist(), paths.event_time.tolist()
    axes: dict[Any, dict[str, Any]] = {}
    rows_of = paths.groupby(["outcome", "unit"], sort=False).indices
    for row, outcome, unit, cohort in zip(data["rows"], units.outcome, units.unit, units.cohort, strict=True):
        if (places_in_paths := rows_of.get((outcome, unit))) is not None:
            path = slice(places_in_paths[0], places_in_paths[-1] + 1)
            axis = axes.setdefault(
                (outcome, cohort), {"key": len(axes), "periods": periods[path], "steps": steps[path]}
            )
            row.append([axis["key"], observed[path], predicted[path]])
    return data | {"axes": list(axes.values())}


def _table(units: pd.DataFrame, numbers: list[str], places: pd.Series, labels: Mapping[str, str]) -> dict[str, Any]:
    """Rows of the unit, the numbers, a flag and the outcome's label."""
    digits = int(places.max()) + 1
    columns = [
        units.unit.tolist(),
        *(_for_json(units[name].round(max(digits, 4)), "NaN") for name in numbers),
        units.flag.tolist(),
    ]
    columns.append(units.outcome.map(labels).tolist())
    return {
        "places": {labels[name]: int(digits) for name, digits in places.items()},
        "rows": list(map(list, zip(*columns, strict=True))),
    }


def _for_json(values: pd.Series, blank: str | None) -> list[Any]:
    """JSON has no infinity or NaN, so those travel as text that JavaScript's Number() reads."""
    words = {np.inf: "Infinity", -np.inf: "-Infinity"}
    return [blank if value != value else words.get(value, value) for value in values.tolist()]
