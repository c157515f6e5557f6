"""The frozen result that every analysis returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from analyses.core.findings import Findings
from analyses.errors import NotApplicable, require_choice
from analyses.panel import Panel
from analyses.render import figures, latex
from analyses.render.table import SYNTHETIC, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Draw = Callable[["Axes", str], object]
Layout = tuple[Sequence[str], Sequence[Sequence[str]]]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates, with the notes that say what identifies them and what was left out."""

    _table: Table
    _frame: pd.DataFrame
    _extras: Mapping[str, pd.DataFrame]
    _labels: Mapping[str, str]
    draw: Draw | None = None

    @classmethod
    def of(
        cls,
        panel: Panel,
        name: str,
        title: str,
        findings: Findings,
        layout: Layout,
        notes: Sequence[str] = (),
        draw: Draw | None = None,
    ) -> Self:
        """For estimators: their own `notes` come first, then the sample's."""
        sample = f"Panel: {len(panel):,} rows, {panel.shape[0]:,} units, {panel.span}."
        every_note = tuple(dict.fromkeys(filter(None, [*notes, sample, *panel.notes, *findings.notes])))
        table = Table(name, title, *layout, every_note, panel.synthetic)
        estimated = findings.table.outcome[findings.table.estimate.notna()]
        labels = {outcome: panel.label(outcome) for outcome in estimated.unique()}
        return cls(table, findings.table, findings.extras, labels, draw)

    @classmethod
    def plain(cls, table: Table, frame: pd.DataFrame) -> Self:
        """A table that has no figure and belongs to no one panel."""
        return cls(table, frame, {}, {})

    @property
    def name(self) -> str:
        return self._table.name

    @property
    def notes(self) -> Sequence[str]:
        return self._table.notes

    @property
    def synthetic(self) -> bool:
        return self._table.synthetic

    @property
    def outcomes(self) -> list[str]:
        """Those that have an estimate."""
        return list(self._labels)

    @property
    def extras(self) -> dict[str, pd.DataFrame]:
        """Further tables, such as weights or per-unit effects."""
        return {name: frame.copy() for name, frame in self._extras.items()}

    def renamed(self, name: str, title: str | None = None, notes: Sequence[str] = ()) -> Self:
        """The same result under another file name and label, with `notes` put first."""
        table = replace(self._table, name=name, title=title or self._table.title, notes=(*notes, *self.notes))
        return replace(self, _table=table)

    def to_frame(self) -> pd.DataFrame:
        return self._frame.copy()

    def to_table(self) -> Table:
        return self._table

    def summary(self) -> str:
        return self._table.to_text()

    def to_latex(self) -> str:
        return latex.to_latex(self._table)

    def plot(self, ax: "Axes | None" = None, outcome: str | None = None) -> "Axes":
        """Draw one outcome (by default the first) on `ax`, or on new axes, and return them."""
        if not self.outcomes:
            raise NotApplicable(f"{self.name} has no estimate to draw.")
        outcome = outcome or self.outcomes[0]
        require_choice("outcome", outcome, self.outcomes)
        with figures.style():
            if ax is None:
                import matplotlib.pyplot as plt

                ax = plt.subplots(figsize=(7, 3.6), layout="constrained")[1]
            self.draw_outcome(ax, outcome)
            if self.synthetic:
                ax.set_title(SYNTHETIC, loc="right", color=figures.GREY)
        return ax

    def draw_outcome(self, ax: "Axes", outcome: str) -> None:
        if self.draw:
            self.draw(ax, outcome)
        else:
            rows = rows_of(self._frame, outcome)
            rows = rows[rows.std_error.notna()] if rows.std_error.notna().any() else rows
            figures.draw_estimates(ax, rows, list(rows.term))
        ax.set_title(self._labels[outcome])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self._table.to_html()


def rows_of(frame: pd.DataFrame, outcome: Any) -> pd.DataFrame:
    return frame[frame.outcome == outcome]
