"""How strong a confounder would have to be."""

from analyses import Result
from analyses.sensitivity import sensitivity
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return sensitivity(study.daily, study.outcomes("daily"), cluster=study["inference"]["cluster"])


EXHIBITS = (
    Exhibit(
        "sensitivity",
        "Sensitivity to confounding",
        daily,
        "Larger values mean that it takes a stronger hidden confounder to explain the estimate away. An E-value of "
        "1 means that none is needed.",
    ),
)
