"""What each column is called, and the natural unit of an effect on it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import expm1

from data_pipeline.midas import RANKS


@dataclass(frozen=True)
class Unit:
    name: str
    convert: Callable[[float], float] = float


_POINTS = Unit("percentage points", lambda effect: 100 * effect)
_PERCENT = Unit("percent", lambda effect: 100 * expm1(min(effect, 100)))
_CENTS = Unit("cents a share", lambda effect: 100 * effect)
OUTCOMES = {
    "hidden_share": ("Hidden share", _POINTS),
    "odd_lot_share": ("Odd-lot share", _POINTS),
    "log_lit_trades": ("Lit trades (log)", _PERCENT),
    "log_trades": ("Trades (log)", _PERCENT),
    "log_order_volume": ("Order volume (log)", _PERCENT),
    "log_trade_volume": ("Trade volume (log)", _PERCENT),
    "cancels_per_order_volume": ("Cancels per order volume", Unit("cancels per 1,000 shares ordered")),
    "effective_spread": ("Effective spread", _CENTS),
    "realized_spread": ("Realized spread", _CENTS),
    "fill_rate": ("Fill rate", _POINTS),
    "price_improvement": ("Price improvement", _CENTS),
    "execution_seconds": ("Execution time", Unit("seconds")),
}
CHARACTERISTICS = (*RANKS, "mcap_quintile")
LABELS = {name: label for name, (label, _) in OUTCOMES.items()} | {
    "nasdaq": "Nasdaq",
    "other": "Other venues",
    "exposure": "the share of a month's trading days on or after adoption",
}
