"""What a headline method is asked for, and what it gives."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, sum_by
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.tests import COLUMNS, hotelling, t_table, wald
from analyses.core.notes import Kind
from analyses.core.results.data import rows_of
from analyses.core.sample import Ledger, Model
from analyses.panel import Panel
from analyses.result import Result

LEADS = 5  # steps before the reference that are estimated: what papers usually draw
TESTED_LEADS = 3  # the nearest, as de Chaisemartin and D'Haultfoeuille advise; a test of many rejects too often
MOST_LAGS = 20  # steps after adoption that a figure can show beside other estimators
_CARRIED = (Kind.LOSS, Kind.LEFT_OUT, Kind.EMPTIED, Kind.REDUNDANT, Kind.WARNING, Kind.MODEL)


@dataclass(frozen=True)
class Request:
    """The options of `findings`."""

    random_timing: bool = False
    covariates: Any = ()
    weights: str | None = None
    cluster: Any = "unit"
    absorb: Any = ()
    exposure: str | None = None
    eligible: str | None = None
    control: str = "not-yet"
    anticipation: int = 0
    seed: int = 0

    def options(self, *names: str) -> dict[str, Any]:
        """Those that every estimator takes, and the others named."""
        return {name: getattr(self, name) for name in ("covariates", "weights", "cluster", *names)}

    def model(self, panel: Panel) -> Model:
        return Model.of(panel, self.cluster, self.covariates, self.absorb, weights=self.weights)


@dataclass(frozen=True, eq=False)
class Path:
    """Effects by steps of `width` periods. All are measured from the step `reference`, if there is one."""

    steps: Array
    estimate: Array
    vcov: Array
    df: float
    reference: int | None = None
    width: int = 1

    @classmethod
    def of(cls, result: Result, outcome: str, df: float, width: int = 1) -> Self | None:
        """A result's event study, without any end steps that pool all beyond them."""
        rows = rows_of(result.to_frame(), outcome).reindex(columns=[*COLUMNS, "event_time", "pooled"])
        rows = rows[rows.pooled.ne(True)].dropna(subset=["event_time", "estimate"]).sort_values("event_time")
        if rows.empty:
            return None
        vcov = result.vcov(outcome).reindex(index=rows.term, columns=rows.term).to_numpy(copy=True)
        np.fill_diagonal(vcov, rows.std_error**2)
        return cls(rows.event_time.to_numpy(int), rows.estimate.to_numpy(), vcov, df, result.display.reference, width)

    def where(self, kept: Array) -> Self:
        return replace(self, steps=self.steps[kept], estimate=self.estimate[kept], vcov=self.vcov[np.ix_(kept, kept)])

    def binned(self, width: int) -> Self:
        """The mean of each `width` steps."""
        if width == self.width:
            return self
        steps, which, sizes = np.unique(self.steps // width, return_inverse=True, return_counts=True)
        vcov = sum_by(which, sum_by(which, self.vcov).T) / np.outer(sizes, sizes)
        return replace(
            self,
            steps=steps,
            estimate=np.bincount(which, self.estimate) / sizes,
            vcov=vcov,
            reference=None,
            width=width,
        )

    def leads(self, anticipation: int) -> Self:
        """The nearest leads that have a standard error, and no more than the degrees of freedom can test."""
        usable = np.flatnonzero((self.steps * self.width < -anticipation) & (np.diag(self.vcov) > 0))
        count = int(np.clip(min(self.df, 1e6) // 3, 1, TESTED_LEADS))
        return self.where(np.isin(np.arange(len(self.steps)), usable[-count:]))

    def joint_test(self) -> pd.DataFrame:
        """Hotelling's test, which allows for the noise in a covariance from few clusters."""
        test = wald(self.estimate, np.nan_to_num(self.vcov))
        test = test if np.isinf(self.df) else hotelling(test, self.df)
        return pd.DataFrame([{"estimate": test.statistic, "p_value": test.p_value, "rank": test.rank}])

    def table(self) -> pd.DataFrame:
        rows = t_table(event_terms(self.steps), self.estimate, np.sqrt(np.diag(self.vcov)), self.df)
        return rows.assign(event_time=self.steps, width=self.width, reference=self.reference)


@dataclass(frozen=True, eq=False)
class Effect:
    """The overall effect's `row`, whose standard error is `scale` times the estimator's usual one.

    `influence` is roughly what each unit adds to it, and `lost` marks the treated units that it leaves out.
    `tests` holds any checks that came with the fit.
    """

    row: pd.DataFrame
    df: float
    influence: Array | None
    lost: Array
    path: Path | None = None
    scale: float = 1.0
    tests: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def estimate(self) -> float:
        return float(self.row.estimate.iloc[0])

    @property
    def p_value(self) -> float:
        return float(self.row.p_value.iloc[0])


def overall(result: Result) -> pd.DataFrame:
    """The row of a result's overall effect, with those of its columns that the findings keep."""
    row = result.to_frame().query("term == 'att'")[:1].reset_index(drop=True)
    return row.reindex(
        columns=[*COLUMNS, *(name for name in ("horizon", "note") if name in row and row[name].notna().all())]
    )


def adopt_notes(result: Result, ledger: Ledger, *, with_errors: bool = True) -> None:
    """Take another analysis's notes on its sample. Those on its pre-trend test stay behind."""
    kinds = (*_CARRIED, Kind.ERRORS) if with_errors else _CARRIED
    ledger.add(*(note for note in result.ledger if note.outcome and note.kind in kinds))
    ledger.facts |= next(iter(result.facts.values()))
