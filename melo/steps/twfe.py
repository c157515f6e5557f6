"""The headline estimates."""

from analyses import Result
from analyses.twfe import twfe
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return twfe(study.daily, study.outcomes("daily"), cluster=study["inference"]["cluster"])


def monthly(study: Study) -> Result:
    return twfe(study.monthly, study.outcomes("monthly"), cluster="unit", exposure="exposure")


EXHIBITS = (
    Exhibit(
        "twfe",
        "Two-way fixed effects, daily",
        daily,
        "The change in each outcome on adoption, in its own units. With several outcomes, judge significance by the "
        "adjusted p-values.",
    ),
    Exhibit(
        "twfe_monthly",
        "Two-way fixed effects, monthly",
        monthly,
        "The effect of a whole month of Dynamic M-ELO. If every ticker adopts in one month, only the differences in "
        "that month's treated days identify it, so intervals are wide.",
    ),
)
