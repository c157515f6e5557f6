"""Rule 605 reports in the 26-field and 55-field layouts: rows in, weighted monthly means out."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from data_pipeline.errors import InputError, require_choice
from data_pipeline.markets import tickers
from data_pipeline.reading.dates import parse_dates
from data_pipeline.reading.numbers import Ambiguous, BadValue
from data_pipeline.reading.sheet import LARGEST, Layout, Sheet, header_key

OLD, NEW = "rule605_26_fields", "rule605_55_fields"
RESTING_OUTCOMES = ("resting_fill_rate", "resting_seconds")
OUTCOMES = (
    "effective_spread",
    "realized_spread",
    "fill_rate",
    "price_improvement",
    "execution_seconds",
    *RESTING_OUTCOMES,
)
_WEIGHTS, _TOTALS = ([f"{name}_{part}" for name in OUTCOMES] for part in ("weight", "total"))
REPORT = ["participant", "market_center", "month"]
ROW_KEY = ["ticker", "bucket"]
NEW_WIDTH = 55
IMPOSSIBLE = "rows_with_impossible_spreads_left_out"
NOT_CHOSEN = "rows_of_other_order_types_or_sizes_left_out"
NO_SPEED = "resting_rows_of_55_fields_with_no_speed"

# Our name: field number in the old layout, then field number and heading in the new.
_FIELDS = {
    "participant": (1, 1, "DsgntParticipant"),
    "market_center": (2, 2, "RprtEntityCd"),
    "month": (3, 3, "RptDate"),
    "ticker": (4, 4, "Symbol"),
    "lot": (None, 5, "LotSizeFlag"),
    "size": (6, 6, "OrderSize"),
    "type": (5, 7, "OrderType"),
    "covered": (8, 10, "CvrdOrderQty"),
    "cancelled": (9, 11, "CvrdOrderCnclQty"),
    "here": (10, 12, "CvrdOrderExctdQty"),
    "away": (11, 13, "CvrdOrderExctdAwayQty"),
    "realized": (17, 30, "AvgRealSprd5min"),
    "effective": (18, 34, "AvgEffctvSprd"),
    "improved": (19, 37, "ExctdPIOrdersQty"),
    "improved_amount": (20, 38, "ExctdPIOrdWghtdAvgAmtPerShare"),
    "improved_time": (21, 39, "ExctdPIOrdWghtdAvgTime"),
    "at_quote": (22, 40, "ExctdOrderAtQuotQty"),
    "at_quote_time": (23, 41, "ExctdAtQuotOrdWghtdAvgTime"),
    "outside": (24, 42, "ExctdOrderOutQuotQty"),
    "outside_amount": (25, 43, "ExctdOutQuotOrdWghtdAvgAmt"),
    "outside_time": (26, 44, "ExctdOutQuotOrdWghtdAvgTime"),
}
_NUMERIC = frozenset(list(_FIELDS)[7:])
# These give a price, against which spreads are checked. A file may lack them.
_PRICE_FIELDS = {"dollars": (9, "CvrdOrderSize"), "midpoint": (32, "ExctdOrderMidPtAvg")}
# The old layout counts the shares executed within each span of time: its field number, and the span's middle in
# seconds. The spans end at 10, 30, 60, 300 and 1,800 seconds.
_SPEED_FIELDS = {
    "within_10s": (12, 5.0),
    "within_30s": (13, 20.0),
    "within_60s": (14, 45.0),
    "within_5min": (15, 180.0),
    "within_30min": (16, 1050.0),
}
_PER_SHARE = ("realized", "effective", "improved_amount", "outside_amount")
# Dollars a share that no spread reaches, for rows with no price. One stock costs a hundred times any other.
_WIDEST, _WIDEST_OF = 1_000.0, {"BRK.A": 100_000.0}
_MARKETABLE = {OLD: ("11", "12"), NEW: ("MXXNN", "LYNNN", "LYNYN")}
_RESTING = {OLD: ("13", "14", "15"), NEW: ("LNYNN", "LNYYN", "LNNNN", "LNNYN")}
_STOPS = ("MXXNY", "LYNNY", "LNNNY")
# Each word's codes, in the layouts that have an exact match for it.
_TYPE_CODES: dict[str, dict[str, tuple[str, ...]]] = {
    "market": {OLD: ("11",), NEW: ("MXXNN",)},
    "marketable_limit": {OLD: ("12",), NEW: ("LYNNN", "LYNYN")},
    "resting": {OLD: _RESTING[OLD], NEW: _RESTING[NEW]},
    "inside_quote": {OLD: ("13",)},
    "at_quote": {OLD: ("14",)},
    "near_quote": {OLD: ("15",)},
    "midpoint_or_better": {NEW: ("LNYNN", "LNYYN")},
}
_OLD_RESTING_TYPES = {"inside_quote", "at_quote", "near_quote"}
_SIZE_CODES = {"100-499": "21", "500-1999": "22", "2000-4999": "23", "5000+": "24"}  # shares, in the old layout
ORDER_TYPES, ORDER_SIZES = tuple(_TYPE_CODES), tuple(_SIZE_CODES)
_OLD_SIZES = tuple(_SIZE_CODES.values())
_WIDTHS = {OLD: 26, NEW: NEW_WIDTH}
_FEWEST_FIELDS = 13  # a report of 55 fields may leave off the blanks after its share counts
_FEWEST_SHARES = 1e-9  # less is rounding error, and not a fraction of a share
_LOTS = ("ROUND", "ODD", "FRACT")


def recognise(cells: list[str]) -> Layout | None:
    """Tell the layouts apart by their header or their field count, never by the month."""
    keys = [header_key(cell) for cell in cells]
    filled = max((position for position, cell in enumerate(cells) if cell), default=-1) + 1
    if "rprtentitycd" in keys:
        if "symbol" not in keys and "sp500" in keys:
            return None  # the summary report
        for _, _, heading in _FIELDS.values():
            if keys.count(header_key(heading)) != 1:
                raise InputError(f"this Rule 605 header needs one column named {heading}. Restore it.")
        columns = {name: keys.index(header_key(heading)) for name, (_, _, heading) in _FIELDS.items()}
        in_order = all(columns[name] == field[1] - 1 for name, field in _FIELDS.items())
        for name, (number, heading) in _PRICE_FIELDS.items():
            if header_key(heading) in keys or in_order:
                columns[name] = number - 1 if in_order else keys.index(header_key(heading))
        fewest = _FEWEST_FIELDS if in_order else None
        return Layout(NEW, columns, _NUMERIC | (columns.keys() & _PRICE_FIELDS), filled, fewest=fewest)
    if len(cells) < 8 or not re.fullmatch("[A-Za-z]", cells[0]) or not _is_month(cells[2]):
        return None
    if cells[4].upper() in _LOTS or filled > 26:
        name, width, numbers = NEW, NEW_WIDTH, {column: field[1] for column, field in _FIELDS.items()}
        numbers |= {column: field[0] for column, field in _PRICE_FIELDS.items()}
    elif len(cells) == 18 and cells[3] in ("Y", "N") and not cells[5][:1].isdigit():
        return None  # the summary report without its header
    else:
        name, width, numbers = OLD, 26, {column: field[0] for column, field in _FIELDS.items() if field[0]}
        numbers |= {column: field[0] for column, field in _SPEED_FIELDS.items()}
    fewest = _FEWEST_FIELDS if cells[4].upper() in _LOTS else None
    if filled > width or len(cells) < (fewest or width):
        raise InputError(f"this Rule 605 row has {len(cells)} fields, not 26 or 55. Get the file again.")
    columns = {column: number - 1 for column, number in numbers.items()}
    numeric = _NUMERIC | (columns.keys() & {*_PRICE_FIELDS, *_SPEED_FIELDS})
    return Layout(name, columns, numeric, width, has_header=False, fewest=fewest)


def _is_month(text: str) -> bool:
    try:
        return not np.isnat(parse_dates([text], None)[0])
    except BadValue as bad:
        return isinstance(bad, Ambiguous)


def _code(text: str) -> str:
    return re.sub(r"[.,]0+$", "", text.upper())


def parse(sheet: Sheet, counts: Counter[str]) -> pd.DataFrame:
    """Each row's weight and weighted total for every outcome, ready to be summed."""
    layout = sheet.layout.name
    kind, size = sheet.labels("type", _code), sheet.labels("size", _code)
    marketable, resting = kind.isin(_MARKETABLE[layout]), kind.isin(_RESTING[layout])
    comparable = marketable | resting
    sheet.refuse("type", ~comparable & ~kind.isin(_STOPS), "is not an order type. Check the order of the fields.")
    if layout == OLD:
        sheet.refuse("size", ~size.isin(_OLD_SIZES), "is not an order size (21 to 24). Check the order of the fields.")
    else:
        lot = sheet.labels("lot", _code)
        sheet.refuse("lot", ~lot.isin(_LOTS), "is not ROUND, ODD or FRACT. Check the order of the fields.")
        comparable &= lot == "ROUND"
    month = sheet.dates("month").astype("datetime64[M]").astype("datetime64[s]")
    outside = (month < np.datetime64("2000-01-01")) | (month > np.datetime64("2099-12-31"))
    sheet.refuse("month", outside, "is not a month that Rule 605 covers. Correct it.")
    numbers = {name: sheet.numbers(name) for name in sheet.layout.columns if name in sheet.layout.numeric}
    for name, values in numbers.items():
        sheet.refuse(name, np.abs(values) > LARGEST, "is too large to be real. Correct it.")
    ticker = sheet.labels("ticker", tickers.spell)
    counts[IMPOSSIBLE] += int((_blank_impossible(numbers, ticker) & comparable).sum())
    rows = pd.DataFrame(
        {
            "participant": sheet.labels("participant", str.upper),
            "market_center": sheet.labels("market_center", str.upper),
            "month": month,
            "ticker": ticker,
            "bucket": _buckets(kind, size),
            **_weighted(numbers, marketable, resting, 1.0 if layout == OLD else 1e-3),
        }
    )
    keyed = rows[[*REPORT, "ticker"]].notna().all(axis=1).to_numpy()
    overfilled = np.nansum([numbers[name] for name in ("here", "away", "cancelled")], axis=0) > numbers["covered"]
    counts["rows_read"] += len(rows)
    counts["rows_without_center_month_or_symbol"] += int((~keyed).sum())
    counts["odd_lot_fractional_or_stop_rows_left_out"] += int((keyed & ~comparable).sum())
    counts["rows_with_executed_and_cancelled_above_covered"] += int(overfilled.sum())
    counts["rows_with_negative_effective_spread"] += int((marketable & (numbers["effective"] < 0)).sum())
    if layout == NEW:
        counts[NO_SPEED] += int((keyed & comparable & resting).sum())
    return rows[keyed & comparable].assign(layout=_WIDTHS[layout])


def _buckets(kind: pd.Categorical, size: pd.Categorical) -> pd.Categorical:
    """Each row's type and size as one label, which is empty if the size is blank."""
    width = len(size.categories) + 1
    codes, pairs = pd.factorize(kind.codes.astype(np.intp) * width + size.codes + 1)
    kinds, sizes = kind.categories.tolist(), size.categories.tolist()
    labels = [f"{kinds[at]}/{sizes[of - 1]}" if of else "" for at, of in zip(*np.divmod(pairs, width), strict=True)]
    return pd.Categorical(labels).take(codes)


def _blank_impossible(numbers: dict[str, Any], ticker: pd.Categorical) -> Any:
    """Blank each amount a share that exceeds the share's price, and mark the rows that had one."""
    covered = np.where(numbers["covered"] > _FEWEST_SHARES, numbers["covered"], np.nan)
    price = np.fmax(numbers.get("midpoint", np.nan), numbers.get("dollars", np.nan) / covered)
    widest = np.array([*(_WIDEST_OF.get(name, _WIDEST) for name in ticker.categories), _WIDEST])[ticker.codes]
    limit, marked = np.where(price > 0, price, widest), np.zeros(len(ticker), bool)
    for name in _PER_SHARE:
        impossible = np.abs(numbers[name]) > limit
        numbers[name] = np.where(impossible, np.nan, numbers[name])
        marked |= impossible
    return marked


def _weighted(field: dict[str, Any], marketable: Any, resting: Any, seconds_per_unit: float) -> dict[str, Any]:
    """A blank average leaves both the total and the weight, unless it is an average over no shares."""
    shares = {name: np.nan_to_num(field[name]) for name in ("here", "away", "improved", "at_quote", "outside")}
    executed = shares["here"] + shares["away"]

    def times(name: str, average: str) -> Any:
        return np.where(shares[name] == 0, 0, shares[name] * field[average])

    reported = marketable & ~np.isnan([field[name] for name in ("improved", "at_quote", "outside")]).all(axis=0)
    timed = [(name, f"{name}_time") for name in ("improved", "at_quote", "outside")]
    spans = [(np.nan_to_num(field.get(name, 0.0)), middle) for name, (_, middle) in _SPEED_FIELDS.items()]
    pairs = {
        "effective_spread": (executed * field["effective"], executed * marketable),
        "realized_spread": (executed * field["realized"], executed),
        "fill_rate": (executed, field["covered"]),
        "price_improvement": (
            times("improved", "improved_amount") - times("outside", "outside_amount"),
            executed * reported,
        ),
        "execution_seconds": (
            np.nansum([times(*pair) for pair in timed], axis=0) * seconds_per_unit,
            np.sum([shares[name] * ~np.isnan(field[time]) for name, time in timed], axis=0) * marketable,
        ),
        "resting_fill_rate": (executed, field["covered"] * resting),
        "resting_seconds": (
            sum(filled * middle for filled, middle in spans),
            sum(filled for filled, _ in spans) * resting,
        ),
    }
    columns = {}
    for name, (total, weight) in pairs.items():
        usable = ~np.isnan(total) & (weight > _FEWEST_SHARES)
        columns[f"{name}_total"], columns[f"{name}_weight"] = (
            np.where(usable, total, 0),
            np.where(usable, weight, 0),
        )
    return columns


def select(rows: pd.DataFrame, types: Sequence[str], sizes: Sequence[str], counts: Counter[str]) -> pd.DataFrame:
    """The parsed rows of some order types and sizes. An empty choice keeps all, and the result may have no rows.

    A choice that one of the rows' layouts cannot match exactly is refused.
    """
    for word in types:
        require_choice("order type", word, ORDER_TYPES)
    for word in sizes:
        require_choice("order size", word, ORDER_SIZES)
    size_codes = {_SIZE_CODES[word] for word in sizes}
    by_size = 0 < len(size_codes) < len(_SIZE_CODES)
    if not types and not by_size:
        return rows
    kept = np.zeros(len(rows), bool)
    for layout, width in _WIDTHS.items():
        if not (here := rows.layout.to_numpy() == width).any():
            continue
        reports = f"The Rule 605 reports of {rows.month[here].min():%Y-%m} have {width} fields"
        if by_size and layout == NEW:
            raise InputError(
                f"{reports}, whose order sizes melo cannot match to a number of shares. Choose all sizes, or move "
                "those reports out of the folder."
            )
        type_codes = _type_codes(types, layout, reports)
        buckets = [bucket.partition("/") for bucket in rows.bucket[here].unique()]
        chosen = [
            f"{kind}/{size}"
            for kind, _, size in buckets
            if (not types or kind in type_codes) and (not by_size or size in size_codes)
        ]
        kept |= here & rows.bucket.isin(chosen).to_numpy()
    counts[NOT_CHOSEN] += int((~kept).sum())
    return rows[kept]


def _type_codes(types: Sequence[str], layout: str, reports: str) -> set[str]:
    words = set(types)
    if "resting" in words or words >= _OLD_RESTING_TYPES:  # together the kinds of resting order fit both layouts
        words = words - _OLD_RESTING_TYPES - {"midpoint_or_better"} | {"resting"}
    if unmatched := sorted(word for word in words if layout not in _TYPE_CODES[word]):
        known = [word for word, codes in _TYPE_CODES.items() if layout in codes]
        raise InputError(
            f"{reports}, and no order type that matches {' or '.join(unmatched)}. Choose among {', '.join(known)}, or "
            "move those reports out of the folder."
        )
    return {code for word in words for code in _TYPE_CODES[word][layout]}


def aggregate(rows: pd.DataFrame, counts: Counter[str]) -> pd.DataFrame:
    """One row per ticker, month and market centre. Of rows with one key, the fullest is kept."""
    key, sums = [*REPORT, *ROW_KEY], [f"{name}_{part}" for name in OUTCOMES for part in ("weight", "total")]
    repeated = rows.duplicated(key, keep=False)
    fullest = rows[repeated].sort_values(sums).drop_duplicates(key, keep="last")
    counts["repeated_rows_dropped"] += int(repeated.sum()) - len(fullest)
    rows = pd.concat([rows[~repeated], fullest]).sort_values("bucket")
    counts["rows_used"] += len(rows)
    by = ["month", "ticker", "participant", "market_center", "layout"]
    monthly = _divide(rows.groupby(by, observed=True)[sums].sum()).reset_index()
    for name in OUTCOMES:
        counts[f"{name}_missing"] += int(monthly[name].isna().sum())
    # The resting outcomes come last, so that the other columns keep their released positions.
    last = [*RESTING_OUTCOMES, *(f"{name}_weight" for name in RESTING_OUTCOMES)]
    first = ["ticker", "month", "market_center", *(name for name in OUTCOMES if name not in last)]
    return monthly[[*first, *monthly.columns.drop([*first, *last]), *last]]


def pool(monthly: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Combine rows of the monthly panel, such as several market centres, with their share weights.

    The resting outcomes are missing if the panel was stored without them.
    """
    for name in RESTING_OUTCOMES:
        if name not in monthly:
            monthly = monthly.assign(**{name: np.nan, f"{name}_weight": 0.0})
    weights = monthly[_WEIGHTS]
    totals = pd.DataFrame(monthly[list(OUTCOMES)].to_numpy() * weights.to_numpy(), monthly.index, _TOTALS)
    sums = pd.concat([weights, totals], axis=1).groupby([monthly[column] for column in by], observed=True).sum()
    return _divide(sums).reset_index()


def _divide(sums: pd.DataFrame) -> pd.DataFrame:
    weights = sums[_WEIGHTS]
    means = sums[_TOTALS].to_numpy() / np.where(weights.to_numpy() > 0, weights, np.nan)
    return pd.concat([pd.DataFrame(means, sums.index, list(OUTCOMES)), weights], axis=1)
