"""Estimators for any staggered panel. Each is a function in its own module, and a script."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from data_pipeline.errors import quiet_interrupts

quiet_interrupts()

if TYPE_CHECKING:
    from analyses.errors import InputError, NotApplicable
    from analyses.panel import Panel
    from analyses.result import Result

__all__ = ["InputError", "NotApplicable", "Panel", "Result"]
_HOMES = {"InputError": "errors", "NotApplicable": "errors", "Panel": "panel", "Result": "result"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that listing the analyses does not wait for pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
