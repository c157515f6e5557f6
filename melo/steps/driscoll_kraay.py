"""Errors that allow any dependence across tickers."""

from analyses import Result
from analyses.driscoll_kraay import driscoll_kraay
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return driscoll_kraay(study.daily, study.outcomes("daily"))


EXHIBITS = (
    Exhibit(
        "driscoll_kraay",
        "Driscoll-Kraay errors",
        daily,
        "Valid only where many days identify the effect. Check the effective periods before you use these errors.",
    ),
)
