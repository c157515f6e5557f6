"""Doubly robust adaptive conformal inference (Koukorinis and Silva, 2026) for any time series."""

from draci import baselines, diagnostics, processes
from draci.cohort import CohortDRACI, CohortResult
from draci.estimator import DRACI
from draci.online import Interval, OnlineDRACI
from draci.quantiles import adaptive_quantiles
from draci.result import DRACIResult
from draci.splitting import BlockSplit

__all__ = [
    "DRACI",
    "BlockSplit",
    "CohortDRACI",
    "CohortResult",
    "DRACIResult",
    "Interval",
    "OnlineDRACI",
    "adaptive_quantiles",
    "baselines",
    "diagnostics",
    "processes",
]
