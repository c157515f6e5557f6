"""Errors clustered at the level of assignment."""

from analyses import Result
from analyses.wild_bootstrap import wild_bootstrap
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return wild_bootstrap(study.daily, study.outcomes("daily"), draws=study["inference"]["draws"], seed=study["seed"])


EXHIBITS = (
    Exhibit(
        "wild_bootstrap",
        "Clustering by first letter, with a wild bootstrap",
        daily,
        "Dates were assigned by letter, so there are at most 26 independent assignments. These intervals allow for "
        "shocks that a letter shares.",
    ),
)
