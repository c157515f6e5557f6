"""What users read when a solver stops, or when units are grouped."""

from analyses.core.arrays import Array
from analyses.core.sample import Sample
from analyses.errors import NotApplicable, TooLarge


class TooManyLevels(TooLarge):
    def __str__(self) -> str:
        return f"This needs at most {self.args[0]:,} periods or further effects. Use vcov='CR1'."


class WeaklyConnected(NotApplicable):
    def __str__(self) -> str:
        return "The absorbed effects are too weakly connected to be solved. Absorb fewer or coarser ones."


class PoissonDiverged(NotApplicable):
    def __str__(self) -> str:
        return f"The Poisson fit did not converge in {self.args[0]} steps. Try fewer covariates or effects."


class TooManyGroups(NotApplicable):
    def __str__(self) -> str:
        return "{} has {:,} levels, and groups are limited to {}.".format(*self.args)


def describe_groups(sample: Sample, by: str | None, stop: int, ungrouped: Array) -> None:
    panel, ledger, column = sample.panel, sample.ledger, by or sample.outcome
    if panel.columns.is_categorical(column):
        ledger.say(f"The groups are the levels of {panel.label(column)}, as first seen before the rollout.")
    else:
        name = panel.label(by) if by else "the outcome"
        ledger.say(f"The groups are quantiles of the mean of {name} before {panel.period_name(stop)}.")
    ledger.count("Units left out for having no early value to be grouped by", ungrouped.sum())
    ledger.lose(panel, ungrouped, f"they have no early value of {column}")
