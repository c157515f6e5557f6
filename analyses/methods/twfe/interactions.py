"""The treatment times other columns, and the names under which tables show such products."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.expressions import factor_of
from analyses.core.notes import Kind, Note
from analyses.core.regression import Regression, static_regression, treatment_column
from analyses.core.sample import Sample
from analyses.core.sample.covariates import Covariate, distinct_terms, encoded
from analyses.errors import NotApplicable
from analyses.panel import Panel

TIMES = " \N{MULTIPLICATION SIGN} "


def interacted(
    sample: Sample, columns: Sequence[str], asked: Sequence[str]
) -> tuple[Regression, dict[str, str], Array]:
    """The regression on the treatment and its products with `columns`, those terms' labels, and their basis.

    The sample has the columns among its covariates. Those that the effects absorb are taken out again, unless
    they are among the covariates that were `asked` for.
    """

    def moderators(rows: Sample) -> tuple[list[Covariate], Array]:
        return encoded(rows.panel, replace(rows.model, covariates=tuple(columns)))

    def terms(rows: Sample) -> list[Block]:
        treatment = np.asarray(treatment_column(rows)[0].values, float)
        return [Block.column(treatment), *(moderator.block.scaled(treatment) for moderator in moderators(rows)[0])]

    needed = tuple(name for name in sample.model.covariates if name in asked or not _is_absorbed(sample, name))
    try:
        regression = static_regression(replace(sample, model=replace(sample.model, covariates=needed)), terms)
    except NotApplicable as reason:
        # If the treatment alone fails, that is the better reason.
        static_regression(replace(sample, model=replace(sample.model, covariates=tuple(asked))))
        raise NotApplicable(
            "The treatment cannot be told apart from its interactions. Each column in interact must vary among "
            "treated observations, and a category's first level needs units whose treatment changes."
        ) from reason
    text = "The treatment's own term is its effect where each column that multiplies it is zero, or at its first level."
    sample.ledger.add(Note(Kind.MODEL, text))
    panel, exposure = sample.panel, sample.model.exposure
    labels = {"att": panel.label(exposure) if exposure else "Treatment"}
    found, basis = moderators(regression.sample)
    names = iter(distinct_terms([term for moderator in found for term in moderator.terms]))
    for name, moderator in zip(columns, found, strict=True):
        for term in moderator.terms:
            level = "" if term == name else f" = {term.removeprefix(name)}"
            labels[f"att:{next(names)}"] = f"{labels['att']}{TIMES}{panel.label(factor_of(name) or name)}{level}"
    return regression, labels, basis


def _is_absorbed(sample: Sample, name: str) -> bool:
    panel = sample.panel
    codes = panel.codes(name)[0] if panel.columns.is_categorical(name) else pd.factorize(panel.values(name))[0]
    values = Block(codes, int(np.max(codes)) + 1)
    return any(effect.intercept and effect.groups.is_nested_in(values) for effect in sample.effects)


def product_labels(panel: Panel, covariates: Sequence[str]) -> dict[str, str]:
    """Labels for the covariates that multiply columns, such as "law*urban", unless the user gave one."""
    parts = {name: [part.strip() for part in name.split("*")] for name in covariates if name not in panel.labels}
    return {
        name: TIMES.join(map(panel.label, columns))
        for name, columns in parts.items()
        if name not in panel.columns and all(column in panel.columns for column in columns)
    }
