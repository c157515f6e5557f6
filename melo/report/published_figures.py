"""Every M-ELO estimate that Koukorinis and Silva (2026) publish, and where a run keeps the same quantity."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Published:
    """A figure as the paper prints it, and the row of results/`result`.csv that holds its counterpart.

    The counterpart is that row's `column`, unless `derive` computes it from all the file's rows for
    the outcome, which it is given by term. `remark` says how the two figures differ in kind.
    """

    label: str
    estimate: str
    result: str
    outcome: str = "hidden_share"
    term: str = "att"
    column: str = "estimate"
    error: str = ""
    p_value: str = ""
    remark: str = ""
    derive: Callable[[Any], float] | None = None


LABELS = {
    "hidden_share": "Hidden share",
    "odd_lot_share": "Odd-lot share",
    "log_lit_trades": "Lit trades (log)",
    "log_trades": "Trades (log)",
    "log_order_volume": "Order volume (log)",
    "log_trade_volume": "Trade volume (log)",
    "cancels_per_order_volume": "Cancels per order volume",
}
EVERY_OUTCOME = "all"  # such a figure is derived from the rows of its term, which it is given by outcome
LEVEL = 0.05
MARKET_CAP, TRADES, VOLUME = "Market cap decile (stocks)", "Daily trades", "Daily volume (1,000 shares)"

_BACON = "The paper's weight implies many never-treated tickers, which it does not list."
_LEVEL = "The paper's intervals are at 95%; set cate.alpha = 0.05 to match."
_QUARTILE = "Your quartiles come from the first half of the days before the rollout, and the effects from the rest."
_QUINTILE = "Yours is the doubly robust effect of the quintile's tickers."
_RANK = "Yours is for stocks alone, since MIDAS ranks ETFs on another scale."
_RANK_TEST = "The paper does not name its test of the medians. Your test of the means is in the table of cohorts."
_VOLUME = "Yours is in thousands of shares. Beside its count of trades, the paper's appears to be in millions."
_BY_TICKER = "The paper gives two sets of means before the rollout. Yours count each ticker once in both."
_CONTINUOUS = "The paper keeps only tickers reported in every month; set rule605.continuous_only = true to match."


def _twfe() -> Iterator[Published]:
    figures = {
        "hidden_share": ("0.036", "0.006", "<0.001"),
        "odd_lot_share": ("-0.023", "0.005", "<0.001"),
        "log_lit_trades": ("-0.036", "0.012", "0.004"),
        "log_trades": ("0.016", "0.013", "0.233"),
        "log_order_volume": ("-0.083", "0.041", "0.041"),
        "log_trade_volume": ("-0.001", "0.009", "0.950"),
        "cancels_per_order_volume": ("0.159", "0.802", "0.843"),
    }
    for outcome, (estimate, error, p_value) in figures.items():
        yield Published(LABELS[outcome], estimate, "twfe", outcome, error=error, p_value=p_value)
    for name, column in (("Bonferroni", "p_bonferroni"), ("Benjamini-Hochberg", "p_bh")):
        label, significant = f"Significant after {name}", _counting(column, lambda p: p < LEVEL)
        yield Published(label, "3", "twfe", EVERY_OUTCOME, column=column, derive=significant)


def _counting(column: str, holds: Callable[[Any], Any]) -> Callable[[Any], float]:
    """Count the paper's seven outcomes that meet a condition. The count is unknown unless all seven have a value."""

    def count(rows: Any) -> float:
        values = rows[column].reindex(list(LABELS))
        return float(holds(values).sum()) if values.notna().all() else float("nan")

    return count


def _checks() -> Iterator[Published]:
    yield Published("Callaway-Sant'Anna", "0.105", "callaway_santanna")
    yield Published("Synthetic DiD", "0.116", "synthetic_did", p_value="<0.001")
    yield Published(
        "Bacon weight, later on earlier", "0.023", "bacon", term="later_vs_earlier", column="weight", remark=_BACON
    )
    yield Published("Pre-trend test, F", "", "event_study", term="pre_trend_F", p_value="0.54")
    passing = _counting("p_value", lambda p: p >= LEVEL)
    yield Published(
        "Outcomes of seven with no pre-trend", "6", "event_study", EVERY_OUTCOME, "pre_trend_F", derive=passing
    )
    yield Published("Placebo", "-0.018", "placebo", p_value="0.06")
    yield Published("Placebo, lit trades (log)", "0.056", "placebo", "log_lit_trades", p_value="<0.001")


def _groups() -> Iterator[Published]:
    quartiles = (
        ("0.049", "0.012", "<0.001", "0.15"),
        ("0.060", "0.014", "<0.001", "0.22"),
        ("0.020", "0.011", "0.072", "0.31"),
        ("-0.007", "0.015", "0.647", "0.45"),
    )
    for number, (estimate, error, p_value, median) in enumerate(quartiles, start=1):
        label, term = f"Baseline quartile {number}", f"group_{number}"
        yield Published(label, estimate, "heterogeneity", term=term, error=error, p_value=p_value, remark=_QUARTILE)
        yield Published("... its median hidden share", median, "heterogeneity", term=term, column="median")
    for number, estimate, p_value in ((1, "0.036", "<0.001"), (5, "-0.001", "0.65")):
        label = f"Volume quintile {number}"
        yield Published(label, estimate, "cate_groups", term=f"group_{number}", p_value=p_value, remark=_QUINTILE)


def _cates() -> Iterator[Published]:
    yield Published("Mean CATE", "0.012", "cate", term="mean_cate")
    yield Published("Share positive", "0.703", "cate", term="share_positive")
    yield Published("Lowest propensity", "0.15", "cate", term="propensity_min")
    yield Published("Highest propensity", "0.85", "cate", term="propensity_max")
    intervals = (
        ("Forest", "forest", "0.063", "0.042", "0.877", "0.123"),
        ("DR-ACI", "draci", "0.031", "0.021", "0.668", "0.332"),
    )
    for name, kind, mean, median, with_zero, significant in intervals:
        yield Published(f"{name}'s mean width", mean, "cate", term=f"{kind}_mean_width", remark=_LEVEL)
        yield Published(f"{name}'s median width", median, "cate", term=f"{kind}_median_width", remark=_LEVEL)
        term = f"{kind}_contains_zero"
        yield Published(f"{name}'s share that contain zero", with_zero, "cate", term=term, remark=_LEVEL)
        label, rest = f"{name}'s share significant", _complement(term)
        yield Published(label, significant, "cate", term=f"{kind}_significant", remark=_LEVEL, derive=rest)
    yield Published("Calibration factor", "0.50", "cate", term="calibration_factor", remark=_LEVEL)
    yield Published("DR-ACI's width over the forest's", "0.50", "cate", term="width_ratio", derive=_width_ratio)
    yield Published(
        "More tickers significant by DR-ACI", "2,000", "cate", term="more_significant", derive=_more_tickers
    )


def _complement(term: str) -> Callable[[Any], float]:
    return lambda rows: float(1 - rows.estimate[term])


def _width_ratio(rows: Any) -> float:
    forest = float(rows.estimate["forest_mean_width"])
    return float(rows.estimate["draci_mean_width"]) / forest if forest else float("nan")


def _more_tickers(rows: Any) -> float:
    return float(rows.n_units["att"] * (rows.estimate["forest_contains_zero"] - rows.estimate["draci_contains_zero"]))


def _early_and_late(label: str, result: str, outcome: str, figures: str, remark: str = "") -> Iterator[Published]:
    """`figures` holds the paper's early mean, late mean, their difference and its p-value."""
    early, late, difference, p_value = figures.split()
    row = (result, outcome, "early_less_late")
    yield Published(f"{label}, early", early, *row, "early_mean", remark=remark)
    yield Published(f"{label}, late", late, *row, "late_mean", remark=remark)
    yield Published("... early less late", difference, *row, p_value=p_value, remark=remark)


def _cohorts() -> Iterator[Published]:
    yield Published("Tickers, early", "930", "cohorts", TRADES, "early_less_late", "early_units")
    yield Published("Tickers, late", "5,433", "cohorts", TRADES, "early_less_late", "late_units")
    rank = ("cohorts", MARKET_CAP, "early_less_late")
    yield Published("Median market-cap rank, early", "4.000", *rank, "early_median", remark=_RANK)
    yield Published("Median market-cap rank, late", "4.000", *rank, "late_median", remark=_RANK)
    yield Published(
        "... early less late", "0.000", *rank, "median_gap", p_value="0.737", remark=_RANK_TEST, derive=_median_gap
    )
    yield from _early_and_late("Daily trades", "cohorts", TRADES, "8,255 6,144 2,110 0.009")
    yield from _early_and_late("Daily volume", "cohorts", VOLUME, "0.876 0.615 0.261 0.008", _VOLUME)
    for outcome, figures in (
        ("hidden_share", "0.284 0.295 -0.012 0.010"),
        ("odd_lot_share", "0.590 0.590 0.000 0.971"),
    ):
        yield from _early_and_late(LABELS[outcome], "balance", outcome, figures, _BY_TICKER)


def _median_gap(rows: Any) -> float:
    return float(rows.early_median["early_less_late"] - rows.late_median["early_less_late"])


def _balance() -> Iterator[Published]:
    figures = {
        "hidden_share": "0.281 0.293 -0.013 <0.001",
        "odd_lot_share": "0.601 0.601 0.000 0.607",
        "log_lit_trades": "6.541 6.252 0.289 <0.001",
        "log_trades": "6.958 6.699 0.259 <0.001",
    }
    for outcome, printed in figures.items():
        yield from _early_and_late(LABELS[outcome], "balance", outcome, printed, _BY_TICKER)


def _dimensions() -> Iterator[Published]:
    daily, monthly = ("dimensions", "log_trades", "mean"), ("dimensions", "fill_rate", "mean")
    yield Published("Daily rows", "4,640,505", *daily, "n_obs")
    yield Published("Daily tickers", "9,691", *daily, "tickers")
    yield Published("Trading days (the paper's is a floor)", "500", *daily, "periods")
    yield Published("Monthly rows (the paper's is rounded)", "19,000", *monthly, "n_obs", remark=_CONTINUOUS)
    yield Published("Monthly tickers", "805", *monthly, "tickers", remark=_CONTINUOUS)
    yield Published("Months", "24", *monthly, "periods")


PAPER = {
    "TWFE": list(_twfe()),
    "Other estimators and checks, for hidden share unless named": list(_checks()),
    "Effects on hidden share by group": list(_groups()),
    "CATEs for hidden share": list(_cates()),
    "Cohort characteristics": list(_cohorts()),
    "Balance before the rollout": list(_balance()),
    "Panel dimensions": list(_dimensions()),
}
