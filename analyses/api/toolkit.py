"""What an analysis needs to declare itself and to describe its result, in one import."""

from analyses.api.collect import each_outcome
from analyses.api.entry import Accepts, accepting, analysis
from analyses.api.script import main
from analyses.core.inference.estimates import Estimates
from analyses.core.results.data import Column, Display, Figure, Layout

__all__ = [
    "Accepts",
    "Column",
    "Display",
    "Estimates",
    "Figure",
    "Layout",
    "accepting",
    "analysis",
    "each_outcome",
    "main",
]
