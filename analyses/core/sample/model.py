"""What a fit is asked to hold besides its outcome and its treatment."""

import re
from dataclasses import dataclass
from typing import Any, Self

from analyses.core.arrays import Names, as_names
from analyses.core.notes import joined
from analyses.errors import InputError, UnsupportedOption
from analyses.panel import FIRST_LETTER, Panel

SHORTHANDS = ("two-way", "unit", "time", "none", FIRST_LETTER)
SMALL_SAMPLE = ("CR2", "CR3")
_EFFECT = re.compile(r"(?P<groups>[^\[\]]+?)\s*(?:\[\[(?P<alone>[^\[\]]+)\]\]|\[(?P<slopes>[^\[\]]+)\])?")


@dataclass(frozen=True)
class Absorbed:
    """One term in fixest's notation: a^b crosses columns, a[x] adds slopes, a[[x]] has slopes alone."""

    text: str
    groups: tuple[str, ...]
    slopes: tuple[str, ...] = ()
    intercept: bool = True

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _EFFECT.fullmatch(text.strip())
        groups = tuple(name.strip() for name in match["groups"].split("^")) if match else ("",)
        if not match or not all(groups):
            raise InputError(f"absorb cannot read {text!r}. Write a column, industry^year, or state[year] for trends.")
        slopes = tuple(name.strip() for name in (match["alone"] or match["slopes"] or "").split(",") if name.strip())
        return cls(text.strip(), groups, slopes, not match["alone"])


@dataclass(frozen=True)
class Model:
    """An empty `cluster` means classical errors, unless `vcov` is "HC1".

    `level_orders` reorders some categories, with the base first. `effects` is "two-way", "unit", "time" or "none".
    `shadowed` are the words given as `cluster` that were read as shorthands, though a column has that name.
    """

    cluster: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    weights: str | None = None
    absorb: tuple[Absorbed, ...] = ()
    exposure: str | None = None
    offset: str | None = None
    family: str = "gaussian"
    vcov: str = "CR1"
    conventional: bool = False
    level_orders: tuple[tuple[str, tuple[int, ...]], ...] = ()
    effects: str = "two-way"
    shadowed: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, panel: Panel, cluster: Names = "unit", covariates: Names = (), absorb: Names = (), **others: Any
    ) -> Self:
        # CR2 and CR3 leave out one cluster at a time, and cross-sections have no unit to follow.
        one_way = others.get("vcov") in SMALL_SAMPLE or panel.is_cross_section
        shorthand = {
            "two-way": (panel.unit_name,) if one_way else (panel.unit_name, panel.time_name),
            "unit": (panel.unit_name,),
            "time": (panel.time_name,),
            "none": (),
        }
        columns = as_names([column for name in as_names(cluster) for column in shorthand.get(name, (name,))])
        if others.get("vcov") == "HC1":
            # "unit" and "two-way" are the analyses' defaults, so only another choice is surely the user's.
            if as_names(cluster) not in (("two-way",), ("unit",), ("none",), ()):
                raise UnsupportedOption('vcov="HC1" does not cluster. Leave out cluster, or use vcov="CR1".')
            columns = ()
        if len(columns) > 2:
            raise InputError(f"Standard errors can be clustered in one or two ways, not by {', '.join(columns)}.")
        terms = tuple(
            Absorbed(text, (text,)) if text in panel.columns else Absorbed.parse(text) for text in as_names(absorb)
        )
        words = [name for name in as_names(cluster) if name in shorthand and name not in columns]
        shadowed = tuple(name for name in words if name in panel.columns and others.get("vcov") != "HC1")
        model = cls(columns, as_names(covariates), absorb=terms, shadowed=shadowed, **others)
        if model.offset and model.family != "poisson":
            raise UnsupportedOption(
                'offset belongs to family="poisson". In a linear model, subtract it from the outcome.'
            )
        if model.vcov in SMALL_SAMPLE and model.family == "poisson":
            raise UnsupportedOption(f'vcov="{model.vcov}" is for linear models. With family="poisson", use "CR1".')
        if model.vcov not in ("CR1", "HC1") and not columns:
            raise UnsupportedOption(f'vcov="{model.vcov}" needs clusters. Name a column in cluster.')
        return model

    def describe(self, panel: Panel) -> list[str]:
        """Sentences on everything but the errors."""
        parts = {
            "The estimates are weighted by {}.": as_names(self.weights),
            "They adjust for {}." if self.weights else "The estimates adjust for {}.": self.covariates,
            "The model also absorbs {}.": [term.text for term in self.absorb],
            "The offset is {}.": as_names(self.offset),
        }
        return [form.format(joined(map(panel.label, names))) for form, names in parts.items() if names]
