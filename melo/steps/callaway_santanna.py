"""Group-time effects."""

from typing import Any

from analyses import Result
from analyses.callaway_santanna import callaway_santanna
from melo.study import Exhibit, Study

SETTINGS = ("callaway_santanna",)


def daily(study: Study) -> Result:
    return callaway_santanna(study.daily, study.outcomes("daily"), **_shared(study), **study["callaway_santanna"])


def monthly(study: Study) -> Result:
    return callaway_santanna(study.monthly_staggered, study.outcomes("monthly"), **_shared(study))


def _shared(study: Study) -> dict[str, Any]:
    return {"control": study["inference"]["control"], "draws": study["inference"]["draws"], "seed": study["seed"]}


EXHIBITS = (
    Exhibit(
        "callaway_santanna",
        "Callaway-Sant'Anna, daily",
        daily,
        "Each cohort is compared only with tickers that are still untreated, starting from the day before it adopts.",
    ),
    Exhibit(
        "callaway_santanna_monthly",
        "Callaway-Sant'Anna, monthly",
        monthly,
        "As the daily table. The month of adoption is only partly treated.",
    ),
)
