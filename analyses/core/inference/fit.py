"""Estimates with their joint covariance, and the tables and tests that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.small_sample import Satterthwaite
from analyses.core.inference.tests import Wald, f_p_value, t_table, wald


@dataclass(frozen=True, eq=False)
class Fit:
    """`null_space` has a column for each direction in which `coef` is not identified.

    A variance at or under `rounding` is rounding error. Where errors are clustered by unit and by
    period, `one_way` is the covariance by unit alone.
    """

    coef: Array
    raw_vcov: Array
    df: float
    rounding: Array
    null_space: Array | None = None
    one_way: Array | None = None
    satterthwaite: Satterthwaite | None = None

    @cached_property
    def vcov(self) -> Array:
        """The covariance; with two ways of clustering, the nearest one that is positive semidefinite."""
        if np.isnan(self.raw_vcov).any():
            return self.raw_vcov
        scale = np.sqrt(np.abs(np.diag(self.raw_vcov)) + self.rounding + 1e-300)
        if np.linalg.eigvalsh(self.raw_vcov / np.outer(scale, scale)).min(initial=0) >= -1e-8:
            return self.raw_vcov
        eigenvalues, vectors = np.linalg.eigh(self.raw_vcov)
        return np.asarray((vectors * eigenvalues.clip(0)) @ vectors.T)

    @property
    def was_repaired(self) -> bool:
        return self.vcov is not self.raw_vcov

    @property
    def joint_vcov(self) -> Array:
        """For joint tests. Where few periods identify the terms, two-way errors are too noisy for them."""
        return self.vcov if self.one_way is None else self.one_way

    def identifies(self, contrasts: Array | None = None) -> Array:
        contrasts = self._contrasts(contrasts)
        if self.null_space is None:
            return np.ones(len(contrasts), bool)
        basis = np.linalg.qr(self.null_space)[0]
        return np.asarray(np.linalg.norm(contrasts @ basis, axis=1) < 1e-6 * np.linalg.norm(contrasts, axis=1))

    def as_given(self, basis: Array, terms: Array | None = None) -> Array:
        """The contrasts that undo the centring of the last coefficients, by their `basis`, and of any first `terms`."""
        found, start = np.eye(len(self.coef)), len(self.coef) - len(basis)
        found[start:, start:] = basis
        if terms is not None:
            found[: len(terms), : len(terms)] = terms
        # A column that was dropped stays blank, and takes no part in the others.
        known = self.identifies()
        return np.where(np.outer(known, known), found, np.eye(len(found)))

    def _contrasts(self, contrasts: Array | None) -> Array:
        return np.eye(len(self.coef)) if contrasts is None else contrasts

    def _covariance(self, contrasts: Array, vcov: Array) -> Array:
        """NaN for each combination that is not identified, has no variance, or rests on an unknown one."""
        found = contrasts @ np.nan_to_num(vcov) @ contrasts.T
        blank = (np.diag(found) <= contrasts**2 @ self.rounding) | ~self.identifies(contrasts)
        blank |= (contrasts[:, np.isnan(np.diag(vcov))] != 0).any(axis=1)
        found[blank], found[:, blank] = np.nan, np.nan
        return np.asarray(found)

    def table(self, terms: Sequence[str], contrasts: Array | None = None) -> pd.DataFrame:
        """One row for each linear combination of coefficients; blank where it is not identified."""
        contrasts = self._contrasts(contrasts)
        estimate = np.where(self.identifies(contrasts), contrasts @ self.coef, np.nan)
        df = np.array([self.satterthwaite.df(row[None]) for row in contrasts]) if self.satterthwaite else self.df
        rows = t_table(terms, estimate, np.sqrt(np.diag(self._covariance(contrasts, self.vcov))), df)
        if self.one_way is not None:
            rows["error_by_unit"] = np.sqrt(np.diag(self._covariance(contrasts, self.one_way)))
        return rows.assign(df=df)

    def covariance(self, terms: Sequence[str], contrasts: Array | None = None) -> pd.DataFrame:
        return pd.DataFrame(self._covariance(self._contrasts(contrasts), self.vcov), list(terms), list(terms))

    def test(self, places: Array, equal_to: int | None = None) -> Wald:
        """The joint test that these coefficients are zero, or that they equal the one at another place.

        With CR2 it is Hotelling's, as in clubSandwich.
        """
        contrasts = np.eye(len(self.coef))[places]
        if equal_to is not None:
            contrasts[:, equal_to] -= 1
        vcov = contrasts @ np.nan_to_num(self.joint_vcov) @ contrasts.T
        real = np.diag(vcov) > contrasts**2 @ self.rounding  # what an exact fit leaves is no evidence
        found = wald(contrasts @ np.nan_to_num(self.coef), vcov * np.outer(real, real), self.df)
        if self.satterthwaite is None or np.isnan(found.statistic):
            return found
        eta = self.satterthwaite.df(contrasts)
        df = eta - found.rank + 1
        if not df > 0:
            return Wald(np.nan, found.rank, np.nan)
        return Wald(found.statistic * df / eta, found.rank, f_p_value(found.statistic * df / eta, found.rank, df), df)
