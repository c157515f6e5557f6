"""The table and figure of effects by group."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from analyses.core.inference import EQUAL
from analyses.render import figures, table

_NAMES = {
    "att": "All units",
    "group_1": "Group 1 (lowest)",
    EQUAL: "Groups are equal, F",
    "cate_slope": "Slope on predicted CATE",
}


def group_name(term: str) -> str:
    return _NAMES.get(term, term.replace("group_", "Group "))


def group_layout(
    frame: pd.DataFrame, label: Callable[[str], str], more: Mapping[str, Callable[[Any], str]]
) -> tuple[list[str], list[list[str]]]:
    more = {**more, "Units": lambda row: table.count(row.n_units)}
    return table.estimate_layout(frame, "Group", lambda row: group_name(row.term), lambda row: label(row.outcome), more)


def draw_groups(ax: "figures.Axes", rows: pd.DataFrame) -> None:
    rows = rows[rows.term.str.startswith("group_")]
    figures.draw_estimates(ax, rows, [group_name(term) for term in rows.term])
