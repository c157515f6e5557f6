"""The table of each kind of result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.inference.tests import EQUAL, PRE_TREND
from analyses.core.level import level_text
from analyses.core.results.data import Estimation, Layout
from analyses.render import sentences
from analyses.render.cells import BLANK, count, decimals, estimate_cells, number, p_value, percent
from analyses.render.table import Table

Cells = tuple[list[str], list[list[str]]]
MOST_EVENTS_SHOWN = 26  # half a year of weeks, which leaves room on the page for the notes
SLOPE_ON, IMPORTANCE_OF = "Linear slope on ", "Importance of "  # the report keeps such rows for its appendix
_NAMES = {
    "att": "Overall effect",
    PRE_TREND: "Pre-trend test, F",
    "pre_trend": "Pre-trend test, F",
    EQUAL: "Groups are equal, F",
}
FORMS: dict[str, Callable[[Any, Any], str]] = {
    "number": lambda value, _: number(value),
    "fixed": lambda value, _: number(value, 2),
    "count": lambda value, _: count(value),
    "percent": lambda value, _: percent(value),
    "fine percent": lambda value, _: BLANK if pd.isna(value) else f"{number(100 * value, 3)}%",
    "p": lambda value, _: p_value(value),
    "text": lambda value, _: "" if pd.isna(value) else str(value),
    "estimate": lambda value, row: number(value, decimals(row.std_error) if row.std_error > 0 else None),
    "precise": lambda value, row: number(value, decimals(row.std_error) + 4),
    "error": lambda value, _: BLANK if pd.isna(value) else f"({number(value, decimals(value))})",
    "scientific": lambda value, _: BLANK if pd.isna(value) else f"{value:.1e}" if value else "0",
}
_BOTH_INTERVALS = {
    "mean_width": ("Mean width", number),
    "median_width": ("Median width", number),
    "contains_zero": ("Intervals that contain zero", percent),
    "coverage": ("Pseudo-outcomes covered", percent),
    "infinite_share": ("Infinite intervals", percent),
}
_FOREST_ALONE = {
    "att": ("Pooled effect", number),
    "calibration_factor": ("Calibration factor", number),
    "mean_cate": ("Mean CATE", number),
    "cate_p10": ("CATE, 10th percentile", number),
    "cate_p50": ("CATE, median", number),
    "cate_p90": ("CATE, 90th percentile", number),
    "share_positive": ("Positive CATEs", percent),
}


def table_of(result: Estimation) -> Table:
    header, rows = _LAYOUTS[result.display.layout](result, shown_rows(result))
    notes, headlines = sentences.footnotes(result), sentences.headlines(result)
    return Table(result.name, result.display.title, header, rows, notes, result.synthetic, headlines)


def shown_rows(result: Estimation) -> pd.DataFrame:
    frame = result.to_frame()
    return frame[~frame.kind.isin(result.display.hidden)] if "kind" in frame else frame


def row_name(result: Estimation, row: Any) -> str:
    """A row's own label, or its event time, or the display's name for its term."""
    if isinstance(label := getattr(row, "label", None), str):
        return label
    if not pd.isna(step := getattr(row, "event_time", None)) and row.term not in result.display.names:
        return f"Event time {step:.0f}"
    return str(result.display.names.get(row.term) or _NAMES.get(row.term) or result.label(row.term))


def _grouped(
    result: Estimation, frame: pd.DataFrame, by_term: bool, cells: Callable[[Any], list[str]]
) -> list[list[str]]:
    """Rows of terms under each outcome's heading, or of outcomes under each term's. One heading alone is left out."""
    rows: list[list[str]] = []
    keys = frame.term if by_term else frame.outcome
    for _, part in frame.groupby(keys, sort=False):
        for at, row in enumerate(part.itertuples()):
            names = [row_name(result, row), result.label(str(row.outcome))][:: -1 if by_term else 1]
            if not at and (keys.nunique() > 1 or (not by_term and row.outcome != "all")):
                rows.append(names[1:])
            more = (
                FORMS[column.form](part[column.source].iloc[at] if column.source in part else np.nan, row)
                for column in result.display.columns
            )
            rows.append([names[0], *cells(row), *more])
    return rows


def _with_estimates(result: Estimation, frame: pd.DataFrame, by_term: bool) -> Cells:
    level = level_text(result.level)
    header = [
        "Outcome" if by_term else result.display.first,
        "Estimate",
        "Std. error",
        f"{level} low",
        f"{level} high",
        "p",
    ]
    return [*header, *(c.heading for c in result.display.columns)], _grouped(result, frame, by_term, estimate_cells)


def _estimates(result: Estimation, frame: pd.DataFrame) -> Cells:
    return _with_estimates(result, frame, frame.term.nunique() == 1)


def _path(result: Estimation, frame: pd.DataFrame) -> Cells:
    """One outcome's nearest event times, or several outcomes' summary rows. The CSV holds everything."""
    if frame.outcome.nunique() > 1:
        return _with_estimates(result, frame[frame.event_time.isna()], True)
    nearness = (frame.event_time + 0.5).abs().rank(method="first")
    return _with_estimates(result, frame[~(nearness > MOST_EVENTS_SHOWN)], False)


def _columns(result: Estimation, frame: pd.DataFrame) -> Cells:
    by_term = result.display.first == "Outcome"
    header = [result.display.first, *(column.heading for column in result.display.columns)]
    return header, _grouped(result, frame, by_term, lambda _: [])


def _intervals(result: Estimation, frame: pd.DataFrame) -> Cells:
    rows: list[list[str]] = []
    for outcome, part in frame.groupby("outcome", sort=False):
        found = dict(zip(part.term, part.estimate, strict=True))
        rows.append([result.label(str(outcome))])
        for term, (name, show) in _BOTH_INTERVALS.items():
            rows.append([name, *(show(found.get(f"{kind}_{term}")) for kind in ("forest", "draci"))])
        rows += [[name, show(found.get(term)), ""] for term, (name, show) in _FOREST_ALONE.items()]
        rows += _covariate_rows(result, str(outcome))
    return ["Measure", "Forest", "DR-ACI"], rows


def _covariate_rows(result: Estimation, outcome: str) -> list[list[str]]:
    """The projection's slopes, and importance where there are covariates to compare. Stored results may lack both."""
    if "projection" not in result.extras:
        return []
    slopes, shares = (result.extras[name] for name in ("projection", "importance"))
    slopes, shares = slopes[slopes.outcome == outcome], shares[shares.outcome == outcome]
    rows = [
        [f"{SLOPE_ON}{result.label(str(row.term))} (standard error)", " ".join(estimate_cells(row)[:2]), ""]
        for row in slopes.itertuples()
    ]
    if len(shares) > 1:
        rows += [
            [f"{IMPORTANCE_OF}{result.label(name)}", percent(share), ""]
            for name, share in zip(shares.covariate, shares.importance, strict=True)
        ]
    return rows


_LAYOUTS: dict[Layout, Callable[[Estimation, pd.DataFrame], Cells]] = {
    Layout.ESTIMATES: _estimates,
    Layout.PATH: _path,
    Layout.COLUMNS: _columns,
    Layout.INTERVALS: _intervals,
}
