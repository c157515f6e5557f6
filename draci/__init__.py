"""Doubly robust adaptive conformal inference (Koukorinis and Silva, 2026) for any time series."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from draci import baselines as baselines
    from draci import diagnostics as diagnostics
    from draci import processes as processes
    from draci.average import AverageEffect as AverageEffect
    from draci.cohort import CohortDRACI as CohortDRACI
    from draci.cohort import CohortResult as CohortResult
    from draci.estimator import DRACI as DRACI
    from draci.online import Interval as Interval
    from draci.online import OnlineDRACI as OnlineDRACI
    from draci.quantiles import adaptive_quantiles as adaptive_quantiles
    from draci.result import DRACIResult as DRACIResult
    from draci.splitting import BlockSplit as BlockSplit

# Each public name and its module, which is imported on first use: scikit-learn takes seconds to load.
_MODULE_OF = {
    "AverageEffect": "average",
    "BlockSplit": "splitting",
    "CohortDRACI": "cohort",
    "CohortResult": "cohort",
    "DRACI": "estimator",
    "DRACIResult": "result",
    "Interval": "online",
    "OnlineDRACI": "online",
    "adaptive_quantiles": "quantiles",
    "baselines": "baselines",
    "diagnostics": "diagnostics",
    "processes": "processes",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'draci' has no attribute {name!r}")
    module = import_module(f"draci.{_MODULE_OF[name]}")
    return module if name == _MODULE_OF[name] else getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
