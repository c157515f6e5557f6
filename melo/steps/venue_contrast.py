"""Nasdaq against the venues that have no M-ELO."""

from analyses import Result
from analyses.venue_contrast import venue_contrast
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return venue_contrast(study.venues, study.outcomes("daily"), cluster=study["inference"]["cluster"])


def monthly(study: Study) -> Result:
    return venue_contrast(study.monthly, study.outcomes("monthly"), cluster="unit", exposure="exposure")


EXHIBITS = (
    Exhibit(
        "venue_contrast",
        "Venue contrast, daily",
        daily,
        "M-ELO trades on Nasdaq alone, so a real effect shows there and in the difference. An effect on other "
        "venues is a spillover, or a sign of something else.",
    ),
    Exhibit(
        "venue_contrast_monthly",
        "Venue contrast, monthly",
        monthly,
        "The treated market centre against all other Rule 605 reports for the same ticker and month.",
    ),
)
