"""CATEs by volume quintile."""

from analyses import Result
from analyses.cate_groups import cate_groups
from melo.steps.cate import forest_arguments
from melo.study import Exhibit, Study

SETTINGS = ("cate",)


def daily(study: Study) -> Result:
    return cate_groups(**forest_arguments(study), by="log_trade_volume")


EXHIBITS = (
    Exhibit(
        "cate_groups",
        "CATEs by volume quintile",
        daily,
        "Group 1 holds the least traded tickers. A small p in the last row means that the effect varies with volume.",
    ),
)
