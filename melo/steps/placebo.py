"""Adoption moved earlier."""

import pandas as pd

from analyses import NotApplicable, Result
from analyses.placebo import placebo
from analyses.twfe import twfe
from melo.schedule import exposure
from melo.study import Exhibit, Study

SETTINGS = ("placebo",)


def daily(study: Study) -> Result:
    return placebo(
        study.daily, study.outcomes("daily"), days=study["placebo"]["days"], cluster=study["inference"]["cluster"]
    )


def monthly(study: Study) -> Result:
    rows, days = study.monthly_rows, study["placebo"]["days"]
    early = exposure(rows.month, rows.adoption_date - pd.Timedelta(days=days))
    untreated = study.monthly.assign({"exposure": early}).keep(rows.exposure.to_numpy() == 0)
    if not (early[rows.exposure == 0] % 1).any():
        raise NotApplicable(f"The sample has no untreated month {days} days before adoption. Lower placebo.days.")
    result = twfe(untreated, study.outcomes("monthly"), cluster="unit", exposure="exposure")
    note = f"Adoption is moved {days} calendar days earlier, and every month with a truly treated day is left out."
    return result.renamed(result.name, notes=[note])


EXHIBITS = (
    Exhibit(
        "placebo",
        "Placebo adoption, daily",
        daily,
        "Nothing happened on these false dates, so the estimates should be near zero.",
    ),
    Exhibit(
        "placebo_monthly",
        "Placebo adoption, monthly",
        monthly,
        "The same false dates for the Rule 605 outcomes.",
    ),
)
