"""Names and table layout for results that follow an effect through event time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from analyses.render import table

PRE_TREND = "pre_trend_F"
MOST_SHOWN = 26
_NAMES = {"att": "Overall effect", PRE_TREND: "Pre-trend test, F"}


def event_terms(steps: Iterable[int]) -> list[str]:
    return [f"event_{step}" for step in steps]


def path_layout(
    frame: pd.DataFrame, label: Callable[[str], str], names: Mapping[str, str] | None = None
) -> tuple[list[str], list[list[str]]]:
    """One outcome's whole path, or several outcomes' summary rows. The CSV holds everything."""
    known = {**_NAMES, **(names or {})}
    frame = frame.reindex(columns=frame.columns.union(["event_time"], sort=False))

    def name(row: Any) -> str:
        return known.get(row.term, row.term) if pd.isna(row.event_time) else f"Event time {row.event_time:.0f}"

    if frame.outcome.nunique() == 1:
        nearness = (frame.event_time + 0.5).abs().rank(method="first")
        return table.estimate_layout(frame[~(nearness > MOST_SHOWN)], "Term", name, lambda row: label(row.outcome))
    summary = frame[frame.event_time.isna()]
    summary = summary.iloc[pd.factorize(summary.term)[0].argsort(kind="stable")]
    return table.estimate_layout(summary, "Outcome", lambda row: label(row.outcome), name)
