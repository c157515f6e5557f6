"""The specification of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass

from analyses.core.findings import as_names
from analyses.errors import InputError
from analyses.panel import FIRST_LETTER, Panel


@dataclass(frozen=True)
class Model:
    """What a regression has besides its treatment terms. No cluster means classical errors.

    With `floor_by_unit`, errors by unit alone replace two-way ones where the first term's is larger.
    """

    cluster: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    weights: str | None = None
    conventional: bool = False
    floor_by_unit: bool = False

    @classmethod
    def of(
        cls,
        panel: Panel,
        cluster: str | Sequence[str] = "two-way",
        covariates: Sequence[str] = (),
        weights: str | None = None,
        conventional: bool = False,
    ) -> "Model":
        shorthand = {
            "two-way": (panel.unit_name, panel.time_name),
            "unit": (panel.unit_name,),
            "time": (panel.time_name,),
            "none": (),
        }
        columns = tuple(dict.fromkeys(column for name in as_names(cluster) for column in shorthand.get(name, (name,))))
        if len(columns) > 2:
            raise InputError(f"Errors can be clustered in one or two ways, not by {', '.join(columns)}.")
        return cls(columns, as_names(covariates), weights, conventional)

    def describe(self) -> str:
        if not self.cluster:
            return "Classical errors, in parentheses."
        return describe_clusters(*self.cluster)


def describe_clusters(*columns: str) -> str:
    return f"Errors, in parentheses, are clustered by {' and '.join(columns).replace(FIRST_LETTER, 'first letter')}."
