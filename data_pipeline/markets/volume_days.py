"""Decide which file speaks for each venue and day, and name the days that are missing or cut short.

A ticker with no row on a venue traded nothing there. That holds only for a whole file, so a day that is in doubt
loses all its rows, and a venue's day with no rows is unknown.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from data_pipeline.errors import listed
from data_pipeline.markets import volume
from data_pipeline.markets.calendar import trading_days
from data_pipeline.markets.parts import Part, oldest_first, stack
from data_pipeline.markets.suffixes import has_suffix

_NEIGHBOURS = 10  # days on each side: two weeks show which tickers trade daily, and few delist within them
_TAIL = 50  # tickers kept from the end of each day: far more than it takes to prove a cut
_TOO_UNLIKELY = 1e-4  # about one false alarm in 40 years of a venue's files
_FEWEST_ROWS = 0.5  # of the nearest days' count: on half days, real files keep far more than this


@dataclass(frozen=True)
class _Day:
    """One file's rows for one venue and day."""

    part: Part
    size: int
    tail: list[str]
    digest: int


class VolumeDays:
    def __init__(self, parts: list[Part], counts: Counter[str], warnings: list[str]) -> None:
        self._counts, self._warnings = counts, warnings
        self._days: dict[str, dict[pd.Timestamp, _Day]] = {}
        self._venues_of: dict[str, set[str]] = {}
        for part in reversed(oldest_first(parts)):
            for month in sorted(part.months):
                self._add(part, part.rows("date", month))
        self._drop_facilities()
        self._cut = {venue: self._drop_cut_days(venue) for venue in self._days}

    def _add(self, part: Part, rows: pd.DataFrame) -> None:
        groups: Any = rows.groupby(["venue", "date"], observed=True)
        for (venue, date), group in groups:
            digest = int(pd.util.hash_pandas_object(group, index=False).sum())
            day = _Day(part, len(group), sorted(group.ticker.tolist())[-_TAIL:], digest)
            kept = self._days.setdefault(venue, {}).setdefault(date, day)
            if kept is day:
                continue
            # A copy that was cut short must not replace the whole one, however new it is.
            kept, spare = (day, kept) if day.size > kept.size else (kept, day)
            self._days[venue][date] = kept
            self._counts["rows_of_repeated_days_dropped"] += spare.size
            if kept.digest != spare.digest:
                self._warnings.append(
                    f"Two different files cover {venue} on {date:%Y-%m-%d}. The longer, or else the newer, is used: "
                    f"{kept.part.source.name}, not {spare.part.source.name}. If that is the wrong one, remove it."
                )

    def _drop_facilities(self) -> None:
        """FINRA's consolidated file already holds each facility's trades."""
        whole = self._days.get(volume.CONSOLIDATED, {})
        for venue in [name for name in self._days if name.startswith(f"{volume.CONSOLIDATED}_")]:
            for date in whole.keys() & self._days[venue].keys():
                self._counts["facility_rows_dropped_for_the_consolidated_file"] += self._days[venue].pop(date).size
            if not self._days[venue]:
                del self._days[venue]

    def _drop_cut_days(self, venue: str) -> list[pd.Timestamp]:
        """A cut at a line's end leaves no mark in the file, but the days on both sides of it show what is lacking."""
        dates = sorted(self._days[venue])
        days, cut = [self._days[venue][date] for date in dates], []
        for at, (date, day) in enumerate(zip(dates, days, strict=True)):
            sides = [side for side in (days[:at][::-1][:_NEIGHBOURS], days[at + 1 :][:_NEIGHBOURS]) if side]
            if sides and all(_looks_cut(day, side) for side in sides):
                cut.append(date)
                self._counts["rows_of_files_cut_short_dropped"] += self._days[venue].pop(date).size
                self._warnings.append(
                    f"{day.part.source.name} looks cut short: it has {day.size:,} rows and stops at {day.tail[-1]}, "
                    f"unlike the days beside it. The volume of {venue} on {date:%Y-%m-%d} is unknown. Get it again."
                )
        return cut

    def months(self) -> Iterator[pd.DataFrame]:
        """Each month's rows, in order."""
        chosen: dict[str, dict[str, tuple[Part, list[tuple[str, pd.Timestamp]]]]] = {}
        for venue, days in self._days.items():
            for date, day in days.items():
                files = chosen.setdefault(f"{date:%Y-%m}", {})
                files.setdefault(day.part.source.name, (day.part, []))[1].append((venue, date))
        for month in sorted(chosen):
            frames = []
            for part, keys in chosen[month].values():
                rows = part.rows("date", month)
                frames.append(rows[pd.MultiIndex.from_frame(rows[["venue", "date"]]).isin(keys)])
            rows = stack(frames).sort_values(["date", "ticker", "venue"])
            self._counts["rows_used"] += len(rows)
            for ticker, venue in rows[["ticker", "venue"]].drop_duplicates().itertuples(index=False):
                self._venues_of.setdefault(ticker, set()).add(venue)
            yield rows

    def report(self) -> dict[str, Any]:
        """Coverage, once the months have been read."""
        dates = pd.DatetimeIndex(sorted({date for days in self._days.values() for date in days}))
        known = dates.append(pd.DatetimeIndex([date for cut in self._cut.values() for date in cut]))
        expected, missing = trading_days(known.min(), known.max()), {}
        for venue, days in sorted(self._days.items()):
            if absent := [f"{date:%Y-%m-%d}" for date in expected.difference([*days, *self._cut[venue]])]:
                missing[venue] = absent
                self._warnings.append(f"Files of {venue} are missing, so its volume is unknown on {listed(absent)}.")
        if closed := [f"{date:%Y-%m-%d}" for date in dates.difference(expected)]:
            self._warnings.append(f"Volume files are dated on days when the market was closed: {listed(closed)}.")
        suffixed = sorted(filter(has_suffix, self._venues_of))
        unmatched = [ticker for ticker in suffixed if len(self._venues_of[ticker]) == 1 < len(self._days)]
        if unknown := self._counts[volume.UNKNOWN_SUFFIX]:
            self._warnings.append(f"{unknown:,} rows have a suffix that melo cannot match with other venues' symbols.")
        return {
            "rows": self._counts["rows_used"],
            "tickers": len(self._venues_of),
            "days": len(dates),
            "first": f"{dates[0]:%Y-%m-%d}",
            "last": f"{dates[-1]:%Y-%m-%d}",
            "venues": sorted(self._days),
            "missing_trading_days": missing,
            "days_cut_short": {venue: [f"{date:%Y-%m-%d}" for date in cut] for venue, cut in self._cut.items() if cut},
            "tickers_with_a_suffix": len(suffixed),
            "unmatched_tickers": unmatched,
        }


def _looks_cut(day: _Day, neighbours: list[_Day]) -> bool:
    """Files are in alphabetical order. Is it too unlikely that every later ticker just did not trade?

    The nearest neighbours come first. A ticker that the first two lack may only have joined the venue or left it.
    """
    later = Counter(ticker for other in neighbours for ticker in other.tail if ticker > day.tail[-1])
    near = {ticker for other in neighbours[:2] for ticker in other.tail}
    regulars = [seen for ticker, seen in later.items() if ticker in near and 2 * seen > len(neighbours)]
    chance = np.prod([1 - (seen + 1) / (len(neighbours) + 2) for seen in regulars])
    usual = max(other.size for other in neighbours[:2])
    return bool(chance < _TOO_UNLIKELY or day.size < _FEWEST_ROWS * usual - _TAIL)
