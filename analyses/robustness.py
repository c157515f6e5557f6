"""TWFE under other samples and outcome treatments, in one table and a specification curve."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from analyses.core.findings import Findings, Notes, Outcomes, as_names, each_outcome
from analyses.core.model import Model
from analyses.core.regression import StaticEffect
from analyses.core.support import identified_by, period_word, require_adoption
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import CLUSTER, COVARIATES, Option, main, whole

WINSORISED = (0.01, 0.05)
Specification = tuple[str, Panel, float]


def robustness(
    panel: Panel,
    outcomes: Outcomes,
    *,
    skip: int | None = None,
    window: int | None = None,
    split: str | None = None,
    samples: Mapping[str, Array] | None = None,
    cluster: str | Sequence[str] = "two-way",
    covariates: Sequence[str] = (),
) -> Result:
    """TWFE without the first periods after adoption, in a tight window, winsorised, and by subsample.

    `samples` names further specifications, each a mask over the panel's rows.
    """
    require_adoption(panel)
    require_at_least("skip", skip, 1)
    require_at_least("window", window, 1)
    model = Model.of(panel, cluster, covariates)
    names = as_names(outcomes)
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in names}
    baseline = each_outcome(panel, names, StaticEffect(panel, model).row)
    failures = []
    # One sample at a time, for all outcomes: each holds a copy of the panel's codes.
    for label, part, tail in _specifications(panel, skip, window, split, samples or {}):
        for name, rows in found.items():
            try:
                rows.append(StaticEffect(_winsorised(part, name, tail), model).row(name, Notes(), label))
            except NotApplicable as reason:
                rows.append(pd.DataFrame({"term": [label]}))
                failures.append(f"{label}: no estimate. {reason}")
    parts = [
        [rows_of(baseline.table, name), *(row.assign(outcome=name) for row in rows)] for name, rows in found.items()
    ]
    frame = pd.concat([row for rows in parts for row in rows], ignore_index=True)
    layout = table.estimate_layout(
        frame,
        "Specification",
        lambda row: _name(row.term),
        lambda row: panel.label(row.outcome),
        {"Rows": lambda row: table.count(row.n_obs)},
    )

    def draw(ax: "figures.Axes", outcome: str) -> None:
        rows = rows_of(frame, outcome).dropna(subset="estimate")
        ax.axvline(rows.estimate.iloc[0], color=figures.ORANGE, lw=0.8, ls="--")
        rows = rows.sort_values("estimate", ascending=False)
        figures.draw_estimates(ax, rows, [_name(term) for term in rows.term])

    if (frame.estimate.notna() & frame.std_error.isna()).any():
        failures.append("An error is blank where its estimated variance is not positive.")
    notes = [model.describe(), identified_by(panel), *failures]
    return Result.of(panel, "robustness", "Robustness", Findings(frame, baseline.notes, {}), layout, notes, draw)


def _name(term: str) -> str:
    return "Baseline" if term == "att" else term


def _specifications(
    panel: Panel, skip: int | None, window: int | None, split: str | None, samples: Mapping[str, Array]
) -> Iterator[Specification]:
    skip = skip or (5 if panel.is_daily else 1)
    adoption = panel.adoption[panel.unit_code]
    settling = (adoption > 0) & (panel.time_code >= adoption) & (panel.time_code < adoption + skip)
    yield f"Without first {period_word(panel, skip).replace('trading ', '')}", panel.keep(~settling), 0
    if window:
        near = (panel.time_code >= panel.cohorts[0] - window) & (panel.time_code < panel.cohorts[-1] + window)
        yield f"Within {period_word(panel, window)}", panel.keep(near), 0
    for tail in WINSORISED:
        yield f"Winsorised at {tail:.0%}", panel, tail
    for label, rows in samples.items():
        yield label, panel.keep(np.asarray(rows, bool)), 0
    if split:
        codes, labels = panel.codes(split)
        for code, label in enumerate(labels):
            yield f"{label} only", panel.keep(codes == code), 0


def _winsorised(panel: Panel, outcome: str, tail: float) -> Panel:
    values = panel.values(outcome)
    if not tail or np.isnan(values).all():
        return panel
    return panel.assign({outcome: values.clip(*np.nanquantile(values, [tail, 1 - tail]))})


OPTIONS = (
    Option("skip", "periods after adoption that one specification leaves out (default: 5 days, or 1)", whole),
    Option("window", "add a specification with this many periods on each side of the rollout", whole),
    Option("split", "add a specification for each value of this column", reads="labels"),
    CLUSTER,
    COVARIATES,
)

if __name__ == "__main__":
    main(robustness, OPTIONS)
