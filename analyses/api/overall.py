"""Any estimator of an average effect, as the one function that a check runs on each of its samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd

from analyses.api.entry import analysis_of
from analyses.api.options import Option, Reads
from analyses.api.registry import load
from analyses.core.arrays import Array, as_names
from analyses.core.design.design import Design
from analyses.core.inference.tests import COLUMNS
from analyses.core.notes import Note
from analyses.core.sample import Ledger
from analyses.errors import NotApplicable
from analyses.panel import Panel
from analyses.result import Result

Estimator = Callable[[Panel, str], pd.DataFrame | Result]
"""From a panel and an outcome to the row of the overall effect, or to a Result whose term "att" is that row.

It raises NotApplicable where the panel identifies no effect. Only a Result can bring its notes along.
"""
NAMES = {
    "twfe": "TWFE",
    "event_study": "Event study",
    "callaway_santanna": "Callaway-Sant'Anna",
    "sun_abraham": "Sun-Abraham",
    "imputation": "Imputation",
    "synthetic_did": "Synthetic DiD",
    "etwfe": "Extended TWFE",
    "switching": "De Chaisemartin-D'Haultfoeuille",
    "history_adjusted": "History-adjusted",
    "stacked": "Stacked DiD",
    "lp_did": "LP-DiD",
    "synthetic_control": "Synthetic control",
}
EstimatorName = Annotated[
    Literal[
        "twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation", "synthetic_did", "etwfe", "switching",
        "history_adjusted", "stacked", "lp_did", "synthetic_control",
    ],
    Option("The estimator whose overall effect is checked. An option that it does not take is refused."),
]  # fmt: skip
EstimatorCluster = Annotated[
    str | Sequence[str],
    Option(
        'What standard errors are clustered by, as in the estimator. The default, "two-way", is that of TWFE, and '
        'leaves any other estimator its own. To cluster another in both ways, give ["unit", "time"].',
        Reads.LABELS,
    ),
]
# These skip work that has no bearing on the overall effect or its standard error.
_OVERALL_ALONE = {"callaway_santanna": {"draws": 0}, "sun_abraham": {"leads": 0}, "switching": {"placebos": 0}}
_KEPT = [*COLUMNS, "error_by_unit", "df", "n_obs", "n_units", "note"]


def named(name: str, *, cluster: str | Sequence[str] = "two-way", vcov: str = "CR1", **options: Any) -> Estimator:
    """The estimator of this name. Options that are at TWFE's defaults are left to its own."""
    function = load(name)
    given = {option: value for option, value in options.items() if value}
    if as_names(cluster) != ("two-way",):
        given["cluster"] = cluster
    if vcov != "CR1":
        given["vcov"] = vcov
    known = analysis_of(function)
    for option in given:
        if option not in known.options:
            raise known.unsupported(option)
    return partial(function, **given, **_OVERALL_ALONE.get(name, {}))


def estimator_notes(name: str) -> list[str]:
    return [] if name == "twfe" else [f"Each estimate is the overall effect of the {NAMES[name]} estimator."]


def treatment_note(panel: Panel, exposure: str | None) -> str:
    if not exposure:
        return Design.of(panel).comparison
    return f"The treatment is {panel.label(exposure)}." if panel.has_dates else Design.of(panel).summary


@dataclass(frozen=True, eq=False)
class Overall:
    """An estimator's overall effect on one sample, with that fit's notes and facts."""

    row: pd.DataFrame
    notes: list[Note]
    facts: dict[str, str]

    @classmethod
    def of(cls, estimator: Estimator, panel: Panel, outcome: str, term: str = "att") -> Self:
        found, notes, facts = estimator(panel, outcome), [], {}
        if isinstance(found, Result):
            notes, facts = [note for note in found.ledger if note.outcome == outcome], dict(found.facts[outcome])
            rows = found.to_frame()
            found = rows[rows.term == "att"]
        if not len(found) or np.isnan(found.estimate.iloc[0]):
            raise NotApplicable("The estimator identifies no overall effect in this sample.")
        row = found.iloc[:1].reset_index(drop=True).assign(term=term)
        row = row[
            [name for name in _KEPT if name in row and (name in (*COLUMNS, "error_by_unit") or row[name].notna().all())]
        ]
        if "n_obs" not in row and "Observations" in facts:
            row = row.assign(n_obs=int(facts["Observations"].replace(",", "")))
        return cls(row, notes, facts)

    def recorded(self, ledger: Ledger) -> pd.DataFrame:
        """The row, once all that the fit said is in the ledger."""
        ledger.add(*self.notes)
        ledger.facts |= self.facts
        return self.row


def subsample(panel: Panel, rows: Array) -> Panel:
    """The marked rows, as an estimator would see them in a panel of their own: with no empty period or cohort."""
    if not rows.any():
        raise NotApplicable("The sample has no observations.")
    part = panel.keep(rows)
    if (empty := part.by_period.counts == 0).any():
        part = part.without_periods(empty)
    absent = part.by_unit.counts == 0
    return part.adopting(np.where(absent, -1, part.adoption)) if part.has_dates and absent.any() else part
