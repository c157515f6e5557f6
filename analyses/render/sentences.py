"""Turn typed notes into sentences, saying once what holds for every outcome."""

import re
from collections.abc import Iterable, Mapping

from analyses.core.notes import Kind, Note
from analyses.core.results.data import Estimation

_OPENINGS = {
    **dict.fromkeys((Kind.WARNING, Kind.ERRORS, Kind.REDUNDANT, Kind.EMPTIED, Kind.PRE_TREND), "Warning: "),
    Kind.NO_ESTIMATE: "No estimate. ",
}
_NAMING_COLUMNS = (Kind.MODEL, Kind.LEFT_OUT, Kind.REDUNDANT, Kind.LOSS)
_OPENS_A_NAME = r"(\b(?:by|for|of|and|absorbs|is|in) |[,:] |[\^\[])"
_CLOSES_A_NAME = r"(?=[,:;\^\[\]]|\.(?: |$)|$| (?:and|are|is|alone)\b| \()"


def with_labels(result: Estimation, labels: Mapping[str, str]) -> dict[str, str]:
    """What to print for each name. `labels` take the place of the result's, which some text already holds."""
    return {**result.labels, **{result.label(name): label for name, label in labels.items()}, **labels}


def labelled(note: Note, labels: Mapping[str, str]) -> str:
    """The note's text, with labels for the columns that it lists. A name that is also a word of the sentence stays.

    >>> labelled(Note(Kind.MODEL, "Each year is clustered by sid and year."), {"sid": "State", "year": "Year"})
    'Each year is clustered by State and Year.'
    """
    names = [name for name in labels if name and name in note.text]
    if not names or note.kind not in _NAMING_COLUMNS:
        return note.text
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.sub(f"{_OPENS_A_NAME}({choices}){_CLOSES_A_NAME}", lambda found: found[1] + labels[found[2]], note.text)


def sentence(note: Note) -> str:
    text = _OPENINGS.get(note.kind, "") + note.text
    return text if note.count is None else f"{text}: {note.count:,}."


def headlines(result: Estimation) -> list[str]:
    return merged(result, (note for note in result.ledger if note.kind is Kind.LOSS))


def footnotes(result: Estimation) -> list[str]:
    return merged(result, (note for note in result.ledger if note.kind is not Kind.LOSS))


def merged(result: Estimation, notes: Iterable[Note], labels: Mapping[str, str] | None = None) -> list[str]:
    names = with_labels(result, labels or {})
    counts: dict[str, dict[str | None, int | None]] = {}
    for note in notes:
        counts.setdefault(_OPENINGS.get(note.kind, "") + labelled(note, names), {})[note.outcome] = note.count
    everyone = {note.outcome for note in result.ledger} - {None}
    estimated = everyone - {note.outcome for note in result.ledger if note.kind is Kind.NO_ESTIMATE}
    sentences = []
    for text, tally in counts.items():
        values, named = set(tally.values()), {result.label(name): count for name, count in tally.items() if name}
        if None in tally or (tally.keys() == (estimated or everyone) and len(values) == 1):
            sentences.append(text if None in values else f"{text}: {values.pop():,}.")
        elif None in values:
            sentences.append(f"{text.removesuffix('.')} ({', '.join(named)}).")
        else:
            sentences.append(f"{text}: {'; '.join(f'{count:,} ({name})' for name, count in named.items())}.")
    return sentences
