"""Means over replications, with their Monte Carlo errors."""

import numpy as np
import pandas as pd

KEY = ["scenario", "preset", "method"]
Cell = tuple[str, str, str]


def summarise(measured: pd.DataFrame) -> pd.DataFrame:
    """One row per scenario, preset and method. A measure's error is in `<measure>_error`."""
    measures = measured.select_dtypes("number").drop(columns="replication")
    groups = measures.groupby([measured[name] for name in KEY], sort=False)
    with np.errstate(invalid="ignore"):  # an infinite width has no error
        errors = groups.sem().add_suffix("_error")
    return groups.mean().join(errors).assign(replications=groups.coverage.count())


def ratio(measured: pd.DataFrame, top: Cell, bottom: Cell, measure: str) -> tuple[float, float]:
    """The ratio of two means over the same replications, and its error by the delta method."""
    pairs = pd.concat(
        [
            measured[(measured[KEY] == list(cell)).all(axis=1)].set_index("replication")[measure]
            for cell in (top, bottom)
        ],
        axis=1,
    ).dropna()
    first, second = pairs.iloc[:, 0], pairs.iloc[:, 1]
    value = first.mean() / second.mean()
    return value, (first - value * second).sem() / second.mean()
