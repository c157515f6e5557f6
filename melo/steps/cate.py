"""Per-ticker effects."""

from typing import Any

from analyses import NotApplicable, Result
from analyses.cate import cate
from melo.study import Exhibit, Study

SETTINGS = ("cate",)


def forest_arguments(study: Study) -> dict[str, Any]:
    """What the three steps that share one forest pass to it."""
    if not study["cate"]["outcomes"]:
        raise NotApplicable("cate.outcomes is empty in study.toml.")
    settings = {key: value for key, value in study["cate"].items() if key != "fdr"}
    return {"panel": study.daily, "seed": study["seed"], **settings}


def daily(study: Study) -> Result:
    return cate(**forest_arguments(study))


EXHIBITS = (
    Exhibit(
        "cate",
        "Per-ticker effects and their two intervals",
        daily,
        "The forest's interval is for the mean effect of tickers like this one. DR-ACI's predicts one noisy "
        "measurement of it, so it is wider. The histogram shows the estimated effects.",
    ),
)
