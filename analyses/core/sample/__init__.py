"""The rows, columns, effects and clusters of one fit."""

from analyses.core.sample.ledger import Ledger
from analyses.core.sample.model import Model
from analyses.core.sample.rollout import Rollout
from analyses.core.sample.sample import Sample

__all__ = ["Ledger", "Model", "Rollout", "Sample"]
