"""Synthetic difference in differences."""

from analyses import Result
from analyses.synthetic_did import synthetic_did
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return synthetic_did(
        study.daily, study.outcomes("daily"), control=study["inference"]["control"], seed=study["seed"]
    )


EXHIBITS = (
    Exhibit(
        "synthetic_did",
        "Synthetic difference in differences",
        daily,
        "Donors are weighted to track each cohort before it adopts. The two lines should move together until then.",
    ),
)
