"""Which tickers gain."""

from analyses import Result
from analyses.gains import gains
from melo.steps.cate import forest_arguments
from melo.study import Exhibit, Study

SETTINGS = ("cate",)


def daily(study: Study) -> Result:
    return gains(**forest_arguments(study), fdr=study["cate"]["fdr"])


EXHIBITS = (
    Exhibit(
        "gains",
        "Which tickers gain",
        daily,
        "If the forest has found real differences, effects rise from group 1 to group 5 and the slope is "
        "significantly positive.",
    ),
)
