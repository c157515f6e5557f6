"""Many false rollouts."""

from analyses import Result
from analyses.placebo_dates import placebo_dates
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return placebo_dates(study.daily, study.outcomes("daily"))


EXHIBITS = (
    Exhibit(
        "placebo_dates",
        "Placebo dates",
        daily,
        "The histogram shows what the same schedule finds on other dates. A real effect lies outside it.",
    ),
)
