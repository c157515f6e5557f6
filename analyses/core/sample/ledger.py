"""The record of one fit: its notes, and which treated units it lost."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.notes import Kind, Note, counted, joined
from analyses.errors import listed
from analyses.panel import Panel

HEADLINE_SHARE = 0.1  # of the treated units: a larger loss can change whom the effect describes
OUTCOME_MEAN = "Outcome mean"  # a fact that a table shows only if it is asked to


class Ledger:
    """`facts` are the rows beneath a journal's table, such as the weights and the clusters."""

    def __init__(self) -> None:
        self.facts: dict[str, str] = {}
        self.grid_axes: tuple[Array, Array | None] | None = None  # the periods and units of the latest Grid
        self.influence: Array | None = None  # roughly what each unit adds to the overall effect
        self.blank_is_explained = False  # a note already says why there is no standard error
        self._notes: dict[tuple[Kind, str], int | None] = {}
        self._losses: dict[str, Array] = {}
        self._panel: Panel | None = None

    def add(self, *notes: Note) -> None:
        self._notes |= {(note.kind, note.text): note.count for note in notes}

    def say(self, text: str) -> None:
        self.add(Note(Kind.METHOD, text))

    def warn(self, text: str) -> None:
        self.add(Note(Kind.WARNING, text))

    def doubt_errors(self, text: str) -> None:
        self.add(Note(Kind.ERRORS, text))

    def count(self, what: str, number: int) -> None:
        """Record how many of something were left out."""
        if number:
            self.add(Note(Kind.LEFT_OUT, what, int(number)))

    def follow(self, panel: Panel) -> None:
        """Name the panel against whose treated units losses are counted. The first one stays."""
        self._panel = self._panel or panel

    def lose(self, panel: Panel, units: Array, because: str) -> None:
        """Record that the marked units add nothing to the effect. A unit keeps its first reason."""
        self.follow(panel)
        units = units & ~panel.never_treated
        for earlier in self._losses.values():
            units &= ~earlier
        if units.any():
            self._losses[because] = self._losses.get(because, False) | units

    def lost(self, panel: Panel) -> Array:
        """Marks the treated units that add nothing to the effect."""
        return np.any(
            [np.zeros(panel.n_units, bool), *(u for u in self._losses.values() if len(u) == panel.n_units)], axis=0
        )

    def merge(self, other: "Ledger") -> None:
        self._notes |= other._notes
        self.facts |= other.facts
        self.influence = other.influence if self.influence is None else self.influence
        self._panel = self._panel or other._panel
        for because, units in other._losses.items():
            assert other._panel is not None
            self.lose(other._panel, units, because)

    @property
    def notes(self) -> list[Note]:
        headline = self.headline()
        others = [Note(kind, text, count) for (kind, text), count in self._notes.items()]
        return [Note(Kind.LOSS, headline), *others] if headline else others

    def headline(self) -> str | None:
        """What went and why, if that is a whole cohort or a tenth of the treated units."""
        if self._panel is None or not self._losses:
            return None
        panel, lost = self._panel, np.any(list(self._losses.values()), axis=0)
        treated = lost | (panel.treated_counts > 0)
        gone = np.setdiff1d(panel.adoption[lost], panel.adoption[treated & ~lost])
        if not len(gone) and lost.sum() < HEADLINE_SHARE * treated.sum():
            return None
        parts = []
        for because, units in self._losses.items():
            starts = np.unique(panel.adoption[units])
            whole, partial = (
                [_cohort_name(panel, at) for at in pick(starts, gone)] for pick in (np.intersect1d, np.setdiff1d)
            )
            where = [f"{share} of {listed(names)}" for share, names in (("all", whole), ("part", partial)) if names]
            parts.append(f"{joined(where)} ({counted(units.sum(), panel.unit_noun)}), because {because}")
        # Units that leave the panel before their date count too, so that all estimators quote one total.
        adopters = treated if panel.is_cross_section else treated | (~panel.never_treated & (panel.by_unit.counts > 0))
        total = counted(adopters.sum(), f"treated {panel.unit_noun}")
        return f"The effect leaves out {lost.sum():,} of {total}: {'; '.join(parts)}."


def _cohort_name(panel: Panel, start: int) -> str:
    return "those treated before the sample" if start < 0 else f"cohort {panel.period_name(start)}"
