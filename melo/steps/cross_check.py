"""A second and third opinion on TWFE."""

from analyses import Result
from analyses.cross_check import cross_check
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return cross_check(study.daily, study.outcomes("daily"), seed=study["seed"])


EXHIBITS = (
    Exhibit(
        "cross_check",
        "TWFE by three programs",
        daily,
        "Three independent programs on the same sample of tickers. They should agree to rounding error.",
    ),
)
