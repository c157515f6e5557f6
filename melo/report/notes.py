"""Print each note once: beneath its table if it is that table's alone and there is room, or else in one list."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from analyses.core.notes import joined
from analyses.render.cells import WARNING
from analyses.render.table import Table

ROOM = 230  # characters, which with the references make three lines on the page and on a screen


class Notes:
    """`said` holds the sentences that the report's own text has, and `listed` gathers those that are numbered."""

    def __init__(self, tables: Iterable[Table], said: Sequence[str]) -> None:
        self._uses = Counter(note for table in tables for note in {*table.headlines, *table.notes})
        self._said = " ".join(said)
        self.listed: list[str] = []

    def _is_said(self, note: str) -> bool:
        """The text gives the size of the panel in other words, with the name of its file."""
        if size := re.fullmatch(r"The panel has (.+), (\S+ to \S+)\.", note):
            rows, span = map(re.escape, size.groups())
            if re.search(rf"The study uses {rows} from .+?, {span}\.", self._said):
                return True
        return note in self._said

    def trimmed(self, table: Table, where: str = "") -> Table:
        kept, numbers, room = [], [], ROOM
        # What was left out, and what is in doubt, have the first claim on the room.
        notes = [*table.headlines, *sorted(table.notes, key=lambda note: not note.startswith(WARNING))]
        for note in (note for note in dict.fromkeys(notes) if not self._is_said(note)):
            if self._uses[note] <= 1 and len(note) <= room:
                kept.append(note)
                room -= len(note) + 1
                continue
            if note not in self.listed:
                self.listed.append(note)
            numbers.append(self.listed.index(note) + 1)
        warned = any(
            self.listed[at - 1].startswith(WARNING) or self.listed[at - 1] in table.headlines for at in numbers
        )
        if numbers:
            kind = "notes and warnings" if warned else "notes"
            noun = kind if len(numbers) > 1 else "warning" if warned else "note"
            kept.append(f"See {noun} {joined(_ranges(numbers))}{where}.")
        return replace(table, headlines=(), notes=[" ".join(kept)] if kept else [])


def _ranges(numbers: list[int]) -> list[str]:
    """
    >>> _ranges([7, 1, 2, 3, 5])
    ['1 to 3', '5', '7']
    >>> _ranges([2, 6, 7])
    ['2', '6', '7']
    """
    starts = [number for number in sorted(numbers) if number - 1 not in numbers]
    ends = [number for number in sorted(numbers) if number + 1 not in numbers]
    runs = ([f"{a} to {b}"] if b > a + 1 else range(a, b + 1) for a, b in zip(starts, ends, strict=True))
    return [str(part) for run in runs for part in run]
