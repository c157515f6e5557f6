"""Every analysis, by name. Being listed here makes it a command, a function of melo and a subject of the tests."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

ANALYSES = (
    "bacon",
    "balance",
    "callaway_santanna",
    "cate",
    "cate_groups",
    "cross_check",
    "describe",
    "driscoll_kraay",
    "estimators",
    "etwfe",
    "event_study",
    "findings",
    "gains",
    "heterogeneity",
    "history_adjusted",
    "honest_did",
    "identification",
    "imputation",
    "long_run",
    "lp_did",
    "placebo",
    "placebo_dates",
    "power",
    "pretrend_power",
    "randomization",
    "robustness",
    "sensitivity",
    "stacked",
    "sun_abraham",
    "switching",
    "synthetic_control",
    "synthetic_did",
    "timing",
    "trends",
    "triple_difference",
    "twfe",
    "twfe_weights",
    "unit_effects",
    "venue_contrast",
    "wild_bootstrap",
)


def load(name: str) -> Callable[..., Any]:
    function: Callable[..., Any] = getattr(import_module(f"analyses.{name}"), name)
    return function
