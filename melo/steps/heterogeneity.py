"""TWFE by quartile of baseline hidden share."""

from analyses import Result
from analyses.heterogeneity import heterogeneity
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return heterogeneity(study.daily, study.outcomes("daily"), by="hidden_share", cluster=study["inference"]["cluster"])


EXHIBITS = (
    Exhibit(
        "heterogeneity",
        "Effects by quartile of baseline hidden share",
        daily,
        "A small p in the last row of an outcome means that the quartiles respond differently.",
    ),
)
