"""What an estimator hands back for one outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array

if TYPE_CHECKING:
    from analyses.core.inference.fit import Fit
    from analyses.core.inference.small_sample import Satterthwaite

MOST_MOMENTS = 10_000_000  # numbers that a result keeps for an outcome's degrees of freedom: 80 MB


@dataclass(frozen=True, eq=False)
class Joint:
    """What a later combination or test of terms needs, beyond their covariance.

    `loadings` give each term from the fit's coefficients, and `one_way` is the terms' covariance by unit alone.
    """

    loadings: pd.DataFrame
    satterthwaite: "Satterthwaite | None"
    one_way: pd.DataFrame | None


@dataclass(frozen=True)
class Estimates:
    """One outcome's rows, with the covariance of its terms and any further tables."""

    rows: pd.DataFrame
    covariance: pd.DataFrame | None = None
    extras: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    joint: Joint | None = None

    @classmethod
    def of(cls, rows: pd.DataFrame, fit: "Fit", terms: Sequence[str], contrasts: Array | None = None) -> Self:
        """The rows of a regression, whose terms are these combinations of its coefficients."""
        moments, joint = fit.satterthwaite, None
        if moments and sum(part.size for part in vars(moments).values()) > MOST_MOMENTS:
            moments = None
        if moments or fit.one_way is not None:
            loadings = pd.DataFrame(np.eye(len(fit.coef)) if contrasts is None else contrasts, list(terms))
            joint = Joint(loadings, moments, None if fit.one_way is None else loadings @ fit.one_way @ loadings.T)
        return cls(rows, fit.covariance(terms, contrasts), joint=joint)


def event_terms(steps: Any) -> list[str]:
    return [f"event_{step}" for step in steps]
