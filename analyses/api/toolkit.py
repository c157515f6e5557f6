"""What nearly every analysis needs, in one import."""

from analyses.api.collect import each_outcome
from analyses.api.entry import Accepts, analysis, analysis_accepting
from analyses.api.script import main
from analyses.core.arrays import Array
from analyses.core.design.design import Design
from analyses.core.inference.estimates import Estimates, event_terms
from analyses.core.results.data import Column, Display, Figure, Layout
from analyses.core.sample.ledger import Ledger
from analyses.core.sample.model import Model
from analyses.core.sample.rollout import Rollout
from analyses.core.sample.sample import Sample
from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel
from analyses.result import Result

__all__ = [
    "Accepts",
    "Array",
    "Column",
    "Design",
    "Display",
    "Estimates",
    "Figure",
    "InputError",
    "Layout",
    "Ledger",
    "Model",
    "NotApplicable",
    "Panel",
    "Result",
    "Rollout",
    "Sample",
    "analysis",
    "analysis_accepting",
    "each_outcome",
    "event_terms",
    "main",
]
