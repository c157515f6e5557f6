"""A fitted regression, whichever engine fitted it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from analyses.core import inference
from analyses.core.timing import Array


@dataclass(frozen=True)
class Fit:
    """`null_space` has a column for each direction in which `coef` is not identified.

    Where errors are clustered by unit and period, `one_way` is the covariance by unit alone.
    """

    coef: Array
    raw_vcov: Array
    null_space: Array
    df: float
    rows: int
    units: int
    residual_df: int
    classical_variance: Array
    one_way: Array | None = None

    @cached_property
    def vcov(self) -> Array:
        return inference.clip_eigenvalues(self.raw_vcov)

    @property
    def was_repaired(self) -> bool:
        return self.vcov is not self.raw_vcov

    @property
    def joint_vcov(self) -> Array:
        """For joint tests. Where few periods identify the terms, two-way errors are too noisy for them."""
        return self.vcov if self.one_way is None else self.one_way

    def first(self, term: str = "att") -> pd.DataFrame:
        """The first coefficient's row alone."""
        return self.table([term], np.eye(len(self.coef))[:1]).assign(n_units=self.units)

    def identifies(self, contrasts: Array) -> Array:
        basis = np.linalg.qr(self.null_space)[0]
        return np.linalg.norm(contrasts @ basis, axis=1) < 1e-6 * np.linalg.norm(contrasts, axis=1)

    def table(self, terms: list[str], contrasts: Array | None = None) -> pd.DataFrame:
        """One row for each linear combination of coefficients; blank where it is not identified."""
        contrasts = np.eye(len(self.coef)) if contrasts is None else contrasts
        variance = np.einsum("jk,jk->j", contrasts @ self.vcov, contrasts)
        # Scores can cancel exactly, leaving rounding error that must not pass for precision.
        rounding = 1e-14 * (contrasts**2 @ self.classical_variance)
        variance[variance <= rounding] = np.nan
        estimate = np.where(self.identifies(contrasts), contrasts @ self.coef, np.nan)
        rows = inference.t_table(terms, estimate, np.sqrt(variance), self.df).assign(n_obs=self.rows)
        if self.one_way is not None:
            by_unit = np.einsum("jk,jk->j", contrasts @ self.one_way, contrasts)
            rows["error_by_unit"] = np.sqrt(np.where((by_unit > rounding) & ~np.isnan(estimate), by_unit, np.nan))
        return rows
