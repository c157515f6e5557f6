"""Names and table layout for results that follow an effect through event time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from analyses.render import table

PRE_TREND = "pre_trend_F"
SHOWN_ALONE, SHOWN_AMONG_OTHERS = 26, 4
_NAMES = {"att": "Overall effect", PRE_TREND: "Pre-trend test, F"}


def event_terms(steps: Iterable[int]) -> list[str]:
    return [f"event_{step}" for step in steps]


def path_layout(
    frame: pd.DataFrame, label: Callable[[str], str], names: Mapping[str, str] | None = None
) -> tuple[list[str], list[list[str]]]:
    """Every summary row, and the event times nearest to adoption. The CSV holds the rest."""
    known = {**_NAMES, **(names or {})}
    frame = frame.reindex(columns=frame.columns.union(["event_time"], sort=False))
    nearness = (frame.event_time + 0.5).abs().groupby(frame.outcome).rank(method="first")
    most = SHOWN_ALONE if frame.outcome.nunique() == 1 else SHOWN_AMONG_OTHERS

    def name(row: Any) -> str:
        return known.get(row.term, row.term) if pd.isna(row.event_time) else f"Event time {row.event_time:.0f}"

    return table.estimate_layout(frame[~(nearness > most)], "Term", name, lambda row: label(row.outcome))
