"""Turn typed notes into sentences, saying once what holds for every outcome."""

from collections.abc import Iterable

from analyses.core.notes import Kind, Note
from analyses.core.results.data import Estimation

_OPENINGS = {
    **dict.fromkeys((Kind.WARNING, Kind.ERRORS, Kind.REDUNDANT, Kind.EMPTIED, Kind.PRE_TREND), "Warning: "),
    Kind.NO_ESTIMATE: "No estimate. ",
}


def sentence(note: Note) -> str:
    text = _OPENINGS.get(note.kind, "") + note.text
    return text if note.count is None else f"{text}: {note.count:,}."


def headlines(result: Estimation) -> list[str]:
    return merged(result, (note for note in result.ledger if note.kind is Kind.LOSS))


def footnotes(result: Estimation) -> list[str]:
    return merged(result, (note for note in result.ledger if note.kind is not Kind.LOSS))


def merged(result: Estimation, notes: Iterable[Note]) -> list[str]:
    counts: dict[str, dict[str | None, int | None]] = {}
    for note in notes:
        counts.setdefault(_OPENINGS.get(note.kind, "") + note.text, {})[note.outcome] = note.count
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
