"""The options that estimators share. Each means the same everywhere, and is described once, here."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Literal


class Reads(Enum):
    """How the columns that an option names are read from a file."""

    NUMBERS = auto()
    LABELS = auto()
    EITHER = auto()
    EFFECTS = auto()
    PREFIXES = auto()


@dataclass(frozen=True)
class Option:
    """`least` bounds a number from below, and `share` keeps it between 0 and 1."""

    description: str = ""
    reads: Reads | None = None
    least: float | None = None
    share: bool = False
    cross_sections_if: str = ""  # the value by which this option declares repeated cross-sections


Outcomes = Annotated[
    str | Sequence[str],
    Option('The outcome, or a list of them. Each is a column or an expression, such as "log_y=log1p(y)".'),
]
Covariates = Annotated[
    Sequence[str],
    Option(
        "Columns to adjust for. Text and Categorical columns become dummies, and so does factor(column). One that "
        "is constant or redundant is dropped and named.",
        Reads.EITHER,
    ),
]
Weights = Annotated[
    str | None, Option("A column of weights. A weight of 5 gives the estimate of five copies.", Reads.NUMBERS)
]
Cluster = Annotated[
    str | Sequence[str],
    Option(
        'What standard errors are clustered by: "unit", "time", "two-way", "first_letter", "none", or one or two '
        "columns. Where one of two is nested in the other, the outer one counts.",
        Reads.LABELS,
    ),
]
UnitCluster = Annotated[
    str | Sequence[str],
    Option(
        'What standard errors are clustered by: "unit", "first_letter", or a column with one value for each unit.',
        Reads.LABELS,
    ),
]
Absorb = Annotated[
    Sequence[str],
    Option(
        'Further fixed effects, in fixest\'s notation: "industry^year" crosses two columns, and "state[year]" gives '
        "each state a trend.",
        Reads.EFFECTS,
    ),
]
Vcov = Annotated[
    Literal["CR0", "CR1", "CR2", "CR3", "HC1"],
    Option(
        "The kind of standard error. CR1 is fixest's, and CR0 has no correction. For few clusters, CR2 comes with "
        'Satterthwaite degrees of freedom and CR3 is the jackknife; with those two, "two-way" clusters by unit. '
        "HC1 is robust to heteroskedasticity and does not cluster, so it ignores correlation within a unit."
    ),
]
Family = Annotated[
    Literal["gaussian", "poisson"],
    Option("The model. A Poisson model takes outcomes with zeros, and its effects are in log points."),
]
Offset = Annotated[
    str | None,
    Option('What a Poisson model adds to the log of the mean, such as "log(population)".', Reads.NUMBERS),
]
Exposure = Annotated[str | None, Option("A dose to use in place of the treated indicator.", Reads.NUMBERS)]
AlwaysTreated = Annotated[
    Literal["drop", "keep"],
    Option(
        "What to do with units that are treated from before the sample. If kept, their event time counts from their "
        "adoption dates; without a date they serve as controls."
    ),
]
Control = Annotated[
    Literal["not-yet", "never"],
    Option("The controls: all units that are not yet treated, or only those that never are."),
]
Anticipation = Annotated[
    int,
    Option("How many periods before adoption may already be affected. They are never a base or a control.", least=0),
]
Seed = Annotated[int, Option("The seed of the random draws.", least=0)]
Draws = Annotated[int, Option("The number of random draws.", least=19)]
By = Annotated[
    str | None,
    Option(
        "The column that forms the groups: a category's levels, or quantiles of a number's early mean. By default it "
        "is the outcome.",
        Reads.EITHER,
    ),
]
Groups = Annotated[int, Option("The number of quantile groups.", least=2)]
Features = Annotated[
    Sequence[str], Option("The columns that effects may vary with. By default it is the outcome.", Reads.EITHER)
]
Propensity = Annotated[
    Sequence[str], Option("The columns that adoption may depend on. By default they are the covariates.", Reads.EITHER)
]
Alpha = Annotated[float, Option("The share of cases that the intervals should miss.", share=True)]
Gamma = Annotated[float, Option("The learning rate of adaptive conformal inference.", least=0)]
Guard = Annotated[
    int | None,
    Option("The periods between the baseline and the rollout: by default 5 in daily data, and otherwise 0.", least=0),
]
Trees = Annotated[int, Option("The trees in each fold's forest.", least=8)]
Fdr = Annotated[float, Option("The false discovery rate of the list of units.", share=True)]
