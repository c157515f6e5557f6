"""Covariates as the columns of a fit, and the names of their terms."""

import re
from dataclasses import dataclass, replace

import numpy as np

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.sample.centring import centred
from analyses.core.sample.model import Model
from analyses.errors import TooLarge
from analyses.panel import Panel

MAX_LEVELS = 1000  # each is a column of a dense system, where absorb needs none
PREFIX = "covariate_"
_RESERVED = re.compile(
    r"att(:.*)?|event_-?\d+|pre_trend|(pre_trend|first_stage|equal_effects|joint_effects)_F|average|contrast"
)


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number is one term. A category is a dummy for each level but the base, named as R names it."""

    terms: list[str]
    block: Block


def encoded(panel: Panel, model: Model) -> tuple[list[Covariate], Array]:
    """The covariates with numbers centred, and the matrix that undoes it for an intercept and then all their terms."""
    found = [_encoded(panel, model, name) for name in model.covariates]
    numbers = {at: each.block.values for at, each in enumerate(found) if each.block.values is not None}
    columns, of_numbers = centred(list(numbers.values()))
    for at, column in zip(numbers, columns, strict=True):
        found[at] = replace(found[at], block=Block.column(column))
    starts = np.cumsum([1, *(each.block.size for each in found)])
    basis, places = np.eye(starts[-1]), [0, *starts[list(numbers)]]
    basis[np.ix_(places, places)] = of_numbers
    return found, basis


def _encoded(panel: Panel, model: Model, name: str) -> Covariate:
    if not panel.columns.is_categorical(name):
        return Covariate([name], Block.column(panel.values(name)))
    codes, labels = panel.codes(name)
    order = np.array(dict(model.level_orders).get(name, range(len(labels))), int)
    dummies = order[np.bincount(codes, minlength=len(labels))[order] > 0][1:]
    if len(dummies) > MAX_LEVELS:
        raise TooLarge(
            f"{name} has more than {MAX_LEVELS:,} levels, the limit for a covariate. Use coarser categories, or "
            "put it in absorb if the estimator takes that option."
        )
    if not len(dummies):
        return Covariate([name], Block.column(np.ones(len(codes))))
    column = np.full(len(labels), len(dummies))
    column[dummies] = np.arange(len(dummies))
    return Covariate([f"{name}{level}" for level in labels[dummies]], Block(column[codes], len(dummies)))


def distinct_terms(terms: list[str]) -> list[str]:
    """Put a prefix on each term that results already use for something else, or that an earlier one has.

    >>> distinct_terms(["att", "size1", "size1"])
    ['covariate_att', 'size1', 'covariate_size1']
    """
    given, found = set(terms), dict[str, None]()
    for term in terms:
        name = term
        while name in found or _RESERVED.fullmatch(name) or (name != term and name in given):
            name = PREFIX + name
        found[name] = None
    return list(found)
