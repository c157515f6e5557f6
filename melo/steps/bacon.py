"""Where the TWFE estimate comes from."""

from analyses import Result
from analyses.bacon import bacon
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return bacon(study.daily, study.outcomes("daily"))


EXHIBITS = (
    Exhibit(
        "bacon",
        "Goodman-Bacon decomposition",
        daily,
        "Each point is one comparison of two cohorts. Much weight on later against earlier adopters makes TWFE "
        "sensitive to effects that change over time.",
    ),
)
