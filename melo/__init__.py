"""Estimators and whole studies for staggered rollouts.

Every estimator is called as `melo.twfe(frame, "y", unit="state", time="year", cohort="first_year")`
and gives a `Result`. `melo.read` opens a file, `melo.example` gives data to try, and `melo.table` and
`melo.plot` set results side by side.
"""

from importlib import import_module
from typing import Any

from analyses.api.registry import ANALYSES as _ANALYSES

_HOMES = {
    **{name: f"analyses.{name}" for name in _ANALYSES},
    **dict.fromkeys(("InputError", "NotApplicable", "Panel", "Result"), "analyses"),
    "example": "melo.examples",
    "honest_intervals": "analyses.honest_did",
    "plot": "analyses.render.overlay",
    "read": "melo.reading",
    "table": "analyses.render.journal",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import melo` does not wait for pandas."""
    if name not in _HOMES:
        from data_pipeline.errors import nearest

        raise AttributeError(f"module {__name__!r} has no attribute {name!r}. {nearest(name, _HOMES)}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
