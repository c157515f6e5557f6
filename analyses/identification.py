"""What the timing of a rollout can identify, before anything is estimated."""

import numpy as np
import pandas as pd

from analyses.core.findings import Findings, Outcomes, as_names, standard_columns
from analyses.core.support import clean_horizon, controls_until, identified_by, mixed_periods
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import main


def identification(panel: Panel, outcomes: Outcomes) -> Result:
    """Units per cohort, controls, periods that hold both treated and untreated units, and the clean horizon.

    Only rows with a value for some outcome count.
    """
    names = as_names(outcomes)
    valued = np.any([~np.isnan(panel.values(name)) for name in names], axis=0)
    sample = panel if valued.all() else panel.keep(valued)
    adoption = panel.adoption[np.bincount(sample.unit_code, minlength=len(panel.units)) > 0]
    word = "Trading days" if panel.is_daily else "Periods"
    mixed = np.flatnonzero(mixed_periods(sample))
    facts = {
        f"cohort_{panel.period(start)}": (f"Units in cohort {panel.period(start)}", (adoption == start).sum())
        for start in panel.cohorts
    }
    if (adoption <= 0).any():
        facts["always_treated"] = ("Units treated throughout", (adoption <= 0).sum())
    facts |= {
        "never_treated": ("Controls that are never treated", (adoption == panel.never).sum()),
        "last_controls": ("Controls that stay untreated longest", (adoption >= max(controls_until(adoption), 1)).sum()),
        "periods": (f"{word} in the sample", panel.never),
        "periods_before": (f"{word} before the first adoption", panel.cohorts[0] if len(panel.cohorts) else np.nan),
        "mixed_periods": (f"{word} with both treated and untreated units", len(mixed)),
        "clean_horizon": (f"Longest clean horizon, in {word.lower()}", clean_horizon(panel)),
    }
    frame = pd.DataFrame({"outcome": "all", "term": list(facts), "estimate": [value for _, value in facts.values()]})
    notes = [
        f"Treated and untreated rows meet from {panel.period(mixed[0])} to {panel.period(mixed[-1])}. "
        + identified_by(panel)
        if len(mixed) and clean_horizon(panel)
        else "No period compares adopters with untreated units, so adoption dates identify no effect."
    ]
    layout = (["What", "Count"], [[name, table.count(value)] for name, value in facts.values()])
    return Result.of(
        panel, "identification", "Identification", Findings(standard_columns(frame), [], {}), layout, notes
    )


OPTIONS = ()

if __name__ == "__main__":
    main(identification, OPTIONS)
