"""What each outcome is called, and the natural unit of an effect on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import expm1
from typing import Any, Self

import pandas as pd

from analyses.core import expressions
from analyses.render.cells import decimals
from data_pipeline.errors import InputError
from data_pipeline.markets.midas import RANKS

_SCALED = {"share": "percentage points", "dollars a share": "cents a share"}
# A column of the user's own that has one of these names may well be defined otherwise.
_COMMON_NAMES = ("venue_share", "short_share", "log_volume")
CHARACTERISTICS = (*RANKS, "mcap_quintile")


@dataclass(frozen=True)
class Outcome:
    """`unit` is "log", "share", or words to print. `is_log1p` says that it is the log of one plus a count."""

    label: str
    unit: str = ""
    is_log1p: bool = False

    @classmethod
    def of(cls, name: str, given: Mapping[str, Any]) -> Self:
        known = None if given.get("expression") or name in _COMMON_NAMES else SEC_OUTCOMES.get(name)
        try:
            parsed = expressions.parse(given.get("expression") or given.get("if_absent") or name)
        except InputError:  # a column whose name is no expression
            parsed = expressions.Expression("column", name)
        outermost = parsed.kind
        # A percentage is a change in what is inside the log, so that is what the sentences name.
        inside = parsed.parts[0].value if outermost in ("log", "log1p") else None
        implied = "log" if outermost in ("log", "log1p") else ""
        unit = given.get("unit") or (known.unit if known else implied)
        label = given.get("label") or (known.label if known else f"{inside} (log)" if isinstance(inside, str) else name)
        return cls(label, unit, outermost == "log1p" or bool(known and known.is_log1p))

    @property
    def plain_label(self) -> str:
        """The label of what an effect in `effect_unit` is an effect on."""
        return self.label.removesuffix(" (log)")

    @property
    def effect_unit(self) -> str:
        return "percent" if self.unit == "log" else _SCALED.get(self.unit, self.unit)

    def natural(self, effect: float) -> float:
        """An effect in `effect_unit`."""
        if self.unit == "log":
            return 100 * expm1(min(effect, 100))
        return 100 * effect if self.unit in _SCALED else effect


SEC_OUTCOMES = {
    "hidden_share": Outcome("Hidden share", "share"),
    "odd_lot_share": Outcome("Odd-lot share", "share"),
    "log_lit_trades": Outcome("Lit trades (log)", "log", True),
    "log_trades": Outcome("Trades (log)", "log", True),
    "log_order_volume": Outcome("Order volume (log)", "log", True),
    "log_trade_volume": Outcome("Trade volume (log)", "log", True),
    "cancels_per_order_volume": Outcome("Cancels per order volume", "cancels per 1,000 shares ordered"),
    "venue_share": Outcome("The treated venue's share of volume", "share"),
    "short_share": Outcome("Short-sale share", "share"),
    "log_volume": Outcome("Volume (log)", "log", True),
    "effective_spread": Outcome("Effective spread", "dollars a share"),
    "realized_spread": Outcome("Realized spread", "dollars a share"),
    "fill_rate": Outcome("Fill rate", "share"),
    "price_improvement": Outcome("Price improvement", "dollars a share"),
    "execution_seconds": Outcome("Execution time", "seconds"),
    "resting_fill_rate": Outcome("Fill rate of resting orders", "share"),
    "resting_seconds": Outcome("Execution time of resting orders", "seconds"),
}
LABELS = {name: outcome.label for name, outcome in SEC_OUTCOMES.items()} | {
    "nasdaq": "Nasdaq",
    "nyse": "NYSE",
    "arca": "Arca",
    "amex": "Amex",
    "finra": "FINRA",
    "other": "Other venues",
    "exposure": "the share of a month's trading days on or after adoption",
}


def in_natural_units(rows: pd.DataFrame, findings: pd.DataFrame, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """Estimates and intervals in their outcomes' `effect_unit`, for the change of dose that the `findings` name.

    This is the one conversion that the report uses. `places` says how many decimals each row supports.
    """
    changes = findings.set_index("outcome").reindex(columns=["dose_change"]).dose_change.fillna(1)
    rows = rows.reindex(columns=rows.columns.union(["ci_low", "ci_high", "is_per_dose"], sort=False))
    scale = rows.outcome.map(changes).where(rows.is_per_dose.astype(str) != "False", 1)
    converted = {
        column: [outcomes[name].natural(value) for name, value in zip(rows.outcome, rows[column] * scale, strict=True)]
        for column in ("estimate", "ci_low", "ci_high")
    }
    rows = rows.assign(**converted)
    precision = ((rows.ci_high - rows.ci_low) / 4).fillna(rows.estimate.abs())  # about a standard error
    return rows.assign(places=precision.map(decimals))
