"""What the timing of a rollout can identify, before anything is estimated."""

import numpy as np
import pandas as pd

from analyses.api.options import Outcomes
from analyses.api.toolkit import (
    Accepts,
    Column,
    Display,
    Layout,
    Ledger,
    Panel,
    Result,
    analysis_accepting,
    each_outcome,
    main,
)
from analyses.core.design.dates import clean_horizon, controls_until
from analyses.core.design.design import identified_by
from analyses.core.sample.sample import without_strays

MOST_COHORTS = 40


@analysis_accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES)
def identification(panel: Panel, outcomes: Outcomes) -> Result:
    """Count the units in each cohort, the controls, and the periods that compare treated and untreated units.

    Only rows with a value for some outcome count.

    Returns
    -------
    Result
        Each count is a term, such as "never_treated", "mixed_periods" and "clean_horizon".

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> int(melo.identification(panel, "l_homicide").to_frame().set_index("term").estimate["never_treated"])
    29
    """
    names = list(outcomes)
    display = Display(
        "Identification",
        Layout.COLUMNS,
        columns=(Column("estimate", "Count", "count"),),
        first="What",
        hidden=("more",),
    )
    return each_outcome(
        panel, "all", lambda _, ledger: _counts(without_strays(panel, names, ledger), names, ledger), display
    )


def _counts(panel: Panel, outcomes: list[str], ledger: Ledger) -> pd.DataFrame:
    valued = panel.keep(np.any([~np.isnan(panel.values(name)) for name in outcomes], axis=0))
    adoption, treated = panel.adoption[valued.by_unit.counts > 0], valued.by_period.sums(valued.treated.astype(float))
    mixed = np.flatnonzero((treated > 0) & (treated < valued.by_period.counts))
    units, periods = f"{panel.unit_noun}s".capitalize(), f"{panel.period_noun}s".capitalize()
    facts = {
        f"cohort_{panel.period(at)}": (f"{units} in cohort {panel.period(at)}", (adoption == at).sum())
        for at in panel.cohorts
    }
    if (adoption <= 0).any():
        facts["always_treated"] = (f"{units} treated throughout", (adoption <= 0).sum())
    facts |= {
        "never_treated": ("Controls that are never treated", (adoption == panel.n_periods).sum()),
        "last_controls": ("Controls that stay untreated longest", (adoption >= max(controls_until(adoption), 1)).sum()),
        "periods": (f"{periods} in the sample", panel.n_periods),
        "periods_before": (f"{periods} before the first adoption", panel.cohorts[0] if len(panel.cohorts) else np.nan),
        "mixed_periods": (f"{periods} with both treated and untreated {units.lower()}", len(mixed)),
        "clean_horizon": (f"{periods} for which the first cohort has controls", clean_horizon(panel)),
    }
    if len(mixed) and clean_horizon(panel):
        ledger.say(f"Treated and untreated rows meet from {panel.period(mixed[0])} to {panel.period(mixed[-1])}.")
        ledger.say(identified_by(panel))
    else:
        ledger.say("No period compares adopters with untreated units, so adoption dates identify no effect.")
    rows = pd.DataFrame([(term, *fact) for term, fact in facts.items()], columns=["term", "label", "estimate"])
    if len(panel.cohorts) > MOST_COHORTS:
        ledger.say(f"The table shows the first {MOST_COHORTS} cohorts, and the CSV has all {len(panel.cohorts):,}.")
        rows.loc[MOST_COHORTS : len(panel.cohorts) - 1, "kind"] = "more"
    return rows


if __name__ == "__main__":
    main(identification)
