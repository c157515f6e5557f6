"""Intervals, linear combinations and joint tests of one outcome's terms, after the fit."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.tests import Wald, hotelling, implied_df, t_quantile, t_table, wald
from analyses.core.notes import Kind, Note
from analyses.core.results.data import Estimation, rows_of
from analyses.errors import InputError, NotApplicable, listed, nearest

_CANCELLED = 1e-12  # of the variance that the terms would have with no cancelling: what is left is rounding error


def coefficients(result: Estimation) -> pd.DataFrame:
    """The rows that are not the statistics of joint tests."""
    frame = result.to_frame()
    is_test = frame["rank"].notna() if "rank" in frame else False
    return frame[~(frame.term.str.endswith("_F") & frame.std_error.isna() | is_test)]


def intervals_at(result: Estimation, level: float) -> pd.DataFrame:
    """The rows of `coefficients`, with their intervals at this level."""
    rows = coefficients(result)
    bounded = rows.ci_low.notna() | rows.ci_high.notna()
    if not bounded.any():
        raise NotApplicable(f"The result of {result.name} has no confidence intervals.")
    if level == result.level:
        return rows
    df = implied_df(rows, result.level)
    if len(others := rows.term[bounded & np.isnan(df)].unique()):
        raise NotApplicable(
            f"The intervals of {listed(others)} in {result.name} are not t intervals, so they cannot be rescaled. "
            f"Run {result.name} again with level={level:g}."
        )
    margin = t_quantile((1 + level) / 2, df) * rows.std_error
    return rows.assign(ci_low=rows.estimate - margin, ci_high=rows.estimate + margin)


class Terms:
    """One outcome's terms. `notes` gathers what a reader of their combination should know."""

    def __init__(self, result: Estimation, outcome: str, covariance: pd.DataFrame) -> None:
        self._result, self._outcome, self._covariance = result, outcome, covariance
        self._rows = rows_of(coefficients(result), outcome).set_index("term")
        self._joint = result._joints.get(outcome)
        self.notes: list[Note] = []

    def contrast(self, term: str, weights: Mapping[str, float]) -> pd.DataFrame:
        names, values = list(weights), np.array(list(weights.values()), float)
        estimate, vcov = self._known(names)
        variance = values @ vcov @ values
        if variance <= _CANCELLED * (values**2 @ np.diag(vcov)):
            self._note(Kind.ERRORS, "The standard error is blank, because the combination has no positive variance.")
            variance = np.nan
        df = self._df(names, values[None])[0]
        return t_table([term], values @ estimate, np.sqrt(variance), df).assign(df=df)

    def average(self, first: int, last: int) -> pd.DataFrame:
        if "event_time" not in self._rows or self._rows.event_time.isna().all():
            raise NotApplicable(f"The result of {self._result.name} has no effects by event time. Use contrast.")
        rows, reference = self._rows[self._rows.event_time.between(first, last)], self._result.display.reference
        if "kind" in rows:
            rows = rows[rows.kind != "cell"]
        if rows.event_time.duplicated().any():
            raise NotApplicable(f"The result of {self._result.name} has several rows an event time. Use contrast.")
        if reference is not None and first <= reference <= last:
            rows = rows[rows.event_time != reference]
            self._note(Kind.MODEL, f"Event time {reference} is the reference, and is not in the average.")
        if rows.empty or len(rows) < last - first + 1 - (reference is not None and first <= reference <= last):
            held = self._rows.event_time.dropna().astype(int)
            raise InputError(
                f"The result lacks an estimate at some event time from {first} to {last}. Those of {self._outcome} "
                f"are {listed(map(str, sorted(set(held) - {reference})), 30)}."
            )
        if "pooled" in rows and (rows.pooled == 1).any():
            self._note(Kind.WARNING, "The average includes an end step, which holds all event times beyond it.")
        if "clean" in rows and (rows.clean == 0).any():
            self._note(Kind.WARNING, "The average includes event times that are not clean comparisons.")
        return self.contrast("average", dict.fromkeys(rows.index, 1 / len(rows)))

    def test(self, names: Sequence[str]) -> Wald:
        estimate, vcov = self._known(names)
        if self._joint and self._joint.one_way is not None and len(names) > 1:
            vcov = self._joint.one_way.loc[names, names].to_numpy()
            self._note(Kind.MODEL, "The joint test clusters by unit alone, since two-way errors are too noisy for it.")
        elif "error_by_unit" in self._rows and len(names) > 1:
            self._note(Kind.ERRORS, "A joint test with two-way errors can reject too often. Cluster by unit instead.")
        df, is_estimated = self._df(names, np.eye(len(names)))
        found = hotelling(wald(estimate, vcov), df) if is_estimated else wald(estimate, vcov, df)
        if np.isnan(found.p_value):
            raise NotApplicable(f"There are too few degrees of freedom to test these {len(names)} terms. Test fewer.")
        if found.rank < len(names):
            self._note(Kind.WARNING, f"The terms' covariance is singular, so the test has rank {found.rank}.")
        if "p_uncalibrated" in self._result.to_frame():
            self._note(Kind.ERRORS, "Unlike the fit's own pre-trend test, this one is not calibrated on placebo dates.")
        return found

    def _known(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The terms' estimates and covariance, if all of it is known."""
        rows, method = self._rows, self._result.name
        for name in names:
            if name not in rows.index:
                raise InputError(f"{self._outcome} has no coefficient {name!r}. {nearest(name, list(rows.index))}")
        if len(repeated := rows.index[rows.index.duplicated()].intersection(list(names))):
            raise NotApplicable(f"The result of {method} has several rows for {listed(repeated)}.")
        chosen = rows.loc[list(names)]
        if len(blank := chosen.index[chosen.estimate.isna() | chosen.std_error.isna()]):
            raise NotApplicable(
                f"The result of {method} has no estimate with a standard error for {listed(blank)} of {self._outcome}."
            )
        if len(others := chosen.index[self._dfs.loc[list(names)].isna()]):
            raise NotApplicable(
                f"The inference of {method} on {listed(others)} does not rest on a t statistic, so it does not carry "
                "over to a combination or a joint test. Use the result of an estimator, such as twfe."
            )
        if len(names) == 1:
            return chosen.estimate.to_numpy(float), chosen.std_error.to_numpy(float)[None] ** 2
        vcov = self._covariance.reindex(index=names, columns=names).to_numpy(float)
        if np.isnan(vcov).any():
            raise NotApplicable(
                f"The result of {method} does not hold the covariances between {listed(names)}. "
                "Its vcov() shows those that it has."
            )
        return chosen.estimate.to_numpy(float), vcov

    @cached_property
    def _dfs(self) -> pd.Series:
        return pd.Series(implied_df(self._rows, self._result.level), self._rows.index)

    def _df(self, names: Sequence[str], contrasts: Array) -> tuple[float, bool]:
        """The degrees of freedom, and whether they are estimated, which makes a joint test Hotelling's."""
        each = self._dfs.loc[list(names)]
        if len(names) == 1:
            return float(each.iloc[0]), False
        if self._joint and self._joint.satterthwaite:
            return self._joint.satterthwaite.df(contrasts @ self._joint.loadings.loc[list(names)].to_numpy()), True
        if self._result.settings.get("vcov") == "CR2":
            raise NotApplicable(
                "With CR2 each combination has its own degrees of freedom, and this result lacks what they need: it "
                'is too large, or was saved by an earlier version. Estimate it again, or use vcov="CR3".'
            )
        if "placebo_dates" in self._rows or each.min() < each.max() * (1 - 1e-6):
            # A combination can span as many periods as the longest term, whose placebo windows overlap the most.
            self._note(Kind.MODEL, "The terms differ in their degrees of freedom, so the fewest of any are used.")
            return float(self._dfs.min()), True
        return float(each.min()), False

    def _note(self, kind: Kind, text: str) -> None:
        self.notes.append(Note(kind, text, outcome=self._outcome))
