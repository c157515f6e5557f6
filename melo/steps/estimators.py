"""All estimators side by side."""

from analyses import Result
from analyses.estimators import estimators
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    shared = {key: study["inference"][key] for key in ("cluster", "control")}
    return estimators(study.daily, study.outcomes("daily"), **shared, seed=study["seed"])


EXHIBITS = (
    Exhibit(
        "estimators",
        "Estimators compared",
        daily,
        "The estimators rest on different comparisons and horizons. Agreement suggests that the effect is steady; "
        "if they differ, trust the short horizons.",
    ),
)
