"""The outcomes before the rollout, by cohort."""

from analyses import Result
from analyses.balance import balance
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return balance(study.daily, study.outcomes("daily"))


EXHIBITS = (
    Exhibit(
        "balance",
        "Balance before the rollout",
        daily,
        "The outcomes themselves before anyone adopts. Fixed effects remove differences in level, but large ones "
        "make parallel trends less plausible.",
    ),
)
