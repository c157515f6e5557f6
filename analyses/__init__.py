"""Estimators for any staggered panel. Each is a function in its own module, and a script."""

from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel
from analyses.result import Result

__all__ = ["InputError", "NotApplicable", "Panel", "Result"]
