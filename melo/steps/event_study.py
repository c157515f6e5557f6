"""Effects by time since adoption."""

from analyses import Result
from analyses.event_study import event_study
from melo.study import Exhibit, Study

SETTINGS = ("event_study",)


def daily(study: Study) -> Result:
    return event_study(
        study.daily,
        study.outcomes("daily"),
        window=study["event_study"]["weeks"],
        cluster=study["inference"]["cluster"],
    )


def monthly(study: Study) -> Result:
    return event_study(study.monthly_staggered, study.outcomes("monthly"), cluster="unit")


EXHIBITS = (
    Exhibit(
        "event_study",
        "Event study, daily",
        daily,
        "Points before adoption should sit near zero, and the pre-trend test should not reject. Hollow points have "
        "no untreated controls.",
    ),
    Exhibit(
        "event_study_monthly",
        "Event study, monthly",
        monthly,
        "As the daily event study. Month 0 is only partly treated.",
    ),
)
