"""What the timing of a rollout can identify, before anything is estimated."""

from typing import Any

import numpy as np
import pandas as pd

from analyses import InputError, Panel, Result
from analyses.api.options import Exposure, Outcomes
from analyses.api.toolkit import Accepts, Column, Display, Layout, accepting, each_outcome, main
from analyses.core.design.dates import controls_until, span_text
from analyses.core.design.design import Design, Treatment
from analyses.core.sample import Ledger
from analyses.core.sample.sample import without_strays

Facts = dict[str, tuple[str, Any]]
MOST_COHORTS = 40  # what a page holds


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES | Accepts.NO_LEVEL)
def identification(panel: Panel, outcomes: Outcomes, *, exposure: Exposure = None) -> Result:
    """Count the units whose treatment changes, their controls, and the periods that compare the two.

    Only rows with a value for some outcome count.

    Returns
    -------
    Result
        Each count is a term, such as "never_treated", "mixed_periods" and "clean_horizon". Adoption
        dates give a count for each cohort, and a dose or a treatment that turns off gives "switchers".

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
    design = Design.of(panel.keep(np.any([~np.isnan(panel.values(name)) for name in outcomes], axis=0)))
    if design.kind is Treatment.NONE:
        raise InputError("The panel has no treatment. Name a cohort or treated column, or an exposure.")
    units, periods, mixed = f"{panel.unit_noun}s", f"{panel.period_noun}s".capitalize(), design.mixed_periods
    facts = _cohorts(design) if design.has_dates else _switchers(design)
    first = np.nan if design.first_change is None else design.first_change
    change, firsts = ("adoption", "cohort has") if design.has_dates else ("change", "switchers have")
    differ = f"with both treated and untreated {units}" if design.is_binary else f"in which {units}' doses differ"
    facts |= {
        "periods": (f"{periods} in the sample", panel.n_periods),
        "periods_before": (f"{periods} before the first {change}", first),
        "mixed_periods": (f"{periods} {differ}", len(mixed)),
        "clean_horizon": (f"{periods} for which the first {firsts} controls", design.horizon),
    }
    if not design.has_dates:
        ledger.say(design.summary)
    elif len(mixed) and design.horizon:
        ledger.say(f"Treated and untreated units are both seen {span_text(panel, mixed[0], mixed[-1])}.")
    ledger.say(design.comparison)
    rows = pd.DataFrame([(term, *fact) for term, fact in facts.items()], columns=["term", "label", "estimate"])
    if len(panel.cohorts) > MOST_COHORTS:
        ledger.say(f"The table shows the first {MOST_COHORTS} cohorts, and the CSV has all {len(panel.cohorts):,}.")
        rows.loc[MOST_COHORTS : len(panel.cohorts) - 1, "kind"] = "more"
    return rows


def _cohorts(design: Design) -> Facts:
    panel, adoption = design.panel, design.panel.adoption[design.seen]
    units = f"{panel.unit_noun}s".capitalize()
    facts = {
        f"cohort_{panel.period(at)}": (f"{units} in cohort {panel.period_name(at)}", (adoption == at).sum())
        for at in panel.cohorts
    }
    if design.always_treated.any():
        facts["always_treated"] = (f"{units} treated throughout", design.always_treated.sum())
    return facts | {
        "never_treated": ("Controls that are never treated", design.never_treated.sum()),
        "last_controls": ("Controls that stay untreated longest", (adoption >= max(controls_until(adoption), 1)).sum()),
    }


def _switchers(design: Design) -> Facts:
    units = f"{design.panel.unit_noun}s".capitalize()
    facts = {}
    if not design.panel.is_cross_section:
        facts["switchers"] = (f"{units} whose treatment changes", design.switchers.sum())
    if design.reversers.any():
        facts["reversers"] = ("Those of them whose treatment turns off", design.reversers.sum())
    constant = "treated throughout" if design.is_binary else "with one dose throughout"
    return facts | {
        "always_treated": (f"{units} {constant}", design.always_treated.sum()),
        "never_treated": (f"{units} that are never treated", design.never_treated.sum()),
    }


if __name__ == "__main__":
    main(identification)
