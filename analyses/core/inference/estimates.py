"""What an estimator hands back for one outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Estimates:
    """One outcome's rows, with the covariance of its terms and any further tables."""

    rows: pd.DataFrame
    covariance: pd.DataFrame | None = None
    extras: Mapping[str, pd.DataFrame] = field(default_factory=dict)


def event_terms(steps: Any) -> list[str]:
    return [f"event_{step}" for step in steps]
