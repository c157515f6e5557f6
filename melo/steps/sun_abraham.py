"""The interaction-weighted event study."""

from analyses import Result
from analyses.sun_abraham import sun_abraham
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return sun_abraham(study.daily, study.outcomes("daily"))


EXHIBITS = (
    Exhibit(
        "sun_abraham",
        "Sun-Abraham",
        daily,
        "An event study in which no cohort's effect leaks into another's, at the price of a short horizon.",
    ),
)
