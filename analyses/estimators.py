"""Every estimator's overall effect side by side, with the horizon that each covers."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from analyses.callaway_santanna import callaway_santanna
from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import COLUMNS
from analyses.core.support import clean_horizon, identified_by, require_adoption
from analyses.errors import NotApplicable
from analyses.event_study import event_study
from analyses.imputation import imputation
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import CLUSTER, CONTROL, SEED, main
from analyses.sun_abraham import sun_abraham
from analyses.synthetic_did import synthetic_did
from analyses.twfe import twfe

NAMES = {
    "twfe": "TWFE",
    "event_study": "Event study",
    "callaway_santanna": "Callaway-Sant'Anna",
    "sun_abraham": "Sun-Abraham",
    "imputation": "Imputation",
    "synthetic_did": "Synthetic DiD",
}
_PASSED_ON = re.compile("^Warning: (?!.*pre-trend)|left out|^No error method")


def estimators(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: str | Sequence[str] | None = None,
    control: str = "not-yet",
    seed: int = 0,
) -> Result:
    """Compare TWFE, the event study, Callaway-Sant'Anna, Sun-Abraham, imputation and synthetic DiD.

    `cluster` is for the first two, and `control` for Callaway-Sant'Anna and synthetic DiD.
    """
    require_adoption(panel)
    runs: tuple[Callable[[Panel, str], Result], ...] = (
        partial(twfe, cluster=cluster or "two-way"),
        partial(event_study, cluster=cluster),
        partial(callaway_santanna, control=control, draws=0),
        sun_abraham,
        imputation,
        partial(synthetic_did, control=control, seed=seed),
    )

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        rows, reasons = [], []
        for name, run in zip(NAMES, runs, strict=True):
            try:
                result = run(panel, outcome)
            except NotApplicable as reason:
                reasons.append(reason)
                notes.say(f"{NAMES[name]} has no estimate. {reason}")
                rows.append(pd.DataFrame({"term": [name]}))
            else:
                rows.append(result.to_frame().query("term == 'att'")[[*COLUMNS, "horizon"]].assign(term=name))
                for note in filter(_PASSED_ON.search, result.notes):
                    what, _, count = note.removesuffix(".").replace(",", "").rpartition(": ")
                    if count.isdigit() and not what.startswith("Warning"):
                        notes.count(note.rpartition(": ")[0], int(count))
                    else:
                        notes.say(note)
        if len(reasons) == len(runs):
            raise reasons[0]
        return pd.concat(rows)

    findings = each_outcome(panel, outcomes, estimate)
    layout = table.estimate_layout(
        findings.table,
        "Estimator",
        lambda row: NAMES.get(row.term, "All"),
        lambda row: panel.label(row.outcome),
        {"Horizon": lambda row: table.count(row.horizon)},
    )
    notes = [
        f"The horizon is the number of periods after the first adoption that an estimate uses; {clean_horizon(panel)} "
        "have untreated controls.",
        f"Errors are in parentheses. Controls are {control} treated; no estimator has covariates or anticipation here.",
        identified_by(panel),
    ]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        rows = rows_of(findings.table, outcome).dropna(subset="estimate")
        unit = "days" if panel.is_daily else "periods"
        figures.draw_estimates(
            ax, rows, [f"{NAMES[row.term]} ({row.horizon:.0f} {unit})" for row in table.records(rows)]
        )

    return Result.of(panel, "estimators", "Estimators compared", findings, layout, notes, draw)


OPTIONS = (CLUSTER, CONTROL, SEED)

if __name__ == "__main__":
    main(estimators, OPTIONS)
