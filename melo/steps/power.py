"""What each null result can rule out."""

from analyses import Result
from analyses.power import power
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return power(study.daily, study.outcomes("daily"), cluster=study["inference"]["cluster"])


def monthly(study: Study) -> Result:
    return power(study.monthly, study.outcomes("monthly"), cluster="unit", exposure="exposure")


EXHIBITS = (
    Exhibit(
        "power",
        "Minimum detectable effects, daily",
        daily,
        "An insignificant estimate is evidence only against effects of about this size or larger.",
    ),
    Exhibit(
        "power_monthly",
        "Minimum detectable effects, monthly",
        monthly,
        "The same for the Rule 605 outcomes.",
    ),
)
