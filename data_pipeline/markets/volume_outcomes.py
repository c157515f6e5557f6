"""From volume by venue to a ticker's daily outcomes: over all venues, on the treated one, and on the rest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from data_pipeline.markets.suffixes import has_suffix

BY_VENUE = ("short_share", "log_volume")
OUTCOMES = ("venue_share", *BY_VENUE)
REST = "other"
UNKNOWN = "why_unknown"
_REASONS = ["a venue's file is missing or cut short", "NYSE's files leave out most tickers with a suffix"]
# These venues' files leave out nearly all securities with a suffix, whether or not they traded.
_WITHOUT_SUFFIXES = ("nyse",)


def daily_outcomes(rows: pd.DataFrame, treated: str, others: Sequence[str]) -> pd.DataFrame:
    """A row for each ticker and day that traded on one of the venues. `rows` must hold whole days.

    The column UNKNOWN gives the reason where some venue's volume is not known.
    """
    venues = pd.Index([treated, *others])
    rows = rows[rows.venue.isin(venues)]
    groups = rows.groupby(["date", "ticker"], observed=True)
    daily, at = groups.size().index.to_frame(index=False)[["ticker", "date"]], groups.ngroup().to_numpy()
    day, column = pd.factorize(daily.date)[0], venues.get_indexer(pd.Index(rows.venue.astype(str)))
    has_file = np.zeros((day.max(initial=0) + 1, len(venues)), bool)
    has_file[day[at], column] = True
    suffixed = np.array([has_suffix(ticker) for ticker in daily.ticker.cat.categories], bool)[daily.ticker.cat.codes]
    unlisted = np.outer(suffixed, venues.isin(_WITHOUT_SUFFIXES))
    volume = np.where(has_file[day] & ~unlisted, 0, np.nan)
    short = volume.copy()
    volume[at, column] = rows.volume
    short[at, column] = rows.short_volume.where(rows.short_volume <= rows.volume)
    causes = [~has_file[day].all(axis=1), (np.isnan(volume) & unlisted).any(axis=1)]
    daily[UNKNOWN] = pd.Categorical.from_codes(np.select(causes, [0, 1], -1), pd.Index(_REASONS))

    total = volume.sum(axis=1)
    daily["venue_share"] = volume[:, 0] / np.where(total > 0, total, np.nan)
    for prefix, chosen in (("", slice(None)), (f"{treated}_", slice(1)), (f"{REST}_", slice(1, None))):
        total = volume[:, chosen].sum(axis=1)
        daily[f"{prefix}short_share"] = short[:, chosen].sum(axis=1) / np.where(total > 0, total, np.nan)
        daily[f"{prefix}log_volume"] = np.log1p(total)
    return daily
