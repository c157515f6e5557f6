"""Units that a table of timing lacks. Their timing is unknown, which is not the same as never."""

import difflib
import re
from collections.abc import Sequence

from data_pipeline.errors import listed
from data_pipeline.reading.sheet import header_key

ONLY_ADOPTERS = (
    'If it lists only the units that adopt, say so with others = "never" under [schedule] in a --config file.'
)
_MOST_PAIRS = 200_000  # spellings compared, which takes about a second


def unknown_timing(
    table: str, lacking: Sequence[str], spare: Sequence[str], only_adopters: bool, tickers: bool
) -> tuple[list[str], list[str]]:
    """Those of the panel's `lacking` units to leave out, and what to say. The table's `spare` units match none."""
    # Tickers that differ by a letter are different securities.
    twins = {} if tickers else respelled(lacking, spare)
    unknown = list(twins) if only_adopters else [*twins, *(unit for unit in lacking if unit not in twins)]
    said = []
    if unknown:
        names = listed(f"{unit} (is it {twins[unit]!r} there?)" if unit in twins else unit for unit in unknown)
        fix = (
            "Add them to it, or spell them alike."
            if only_adopters
            else f"Add them, or spell them alike. {ONLY_ADOPTERS}"
        )
        said.append(
            f"Warning: Units left out because {table} lacks them, so that their timing is unknown: {len(unknown):,}, "
            f"namely {names}. {fix}"
        )
    if kept := len(lacking) - len(unknown):
        said.append(f'Units that {table} lacks count as never treated, since schedule.others is "never": {kept:,}.')
    if lacking and (strangers := [unit for unit in spare if unit not in twins.values()]):
        risk = "an adopter may be among the controls" if kept else "spell them alike"
        said.append(
            f"Warning: {table} has units that the panel lacks: {listed(strangers)}. If the panel has them under "
            f"other names, {risk}."
        )
    return unknown, said


def respelled(lacking: Sequence[str], spare: Sequence[str]) -> dict[str, str]:
    """The unit that each spare name most resembles. Their numbers must agree, since firm 12 is not firm 13."""
    by_numbers: dict[tuple[int, ...], dict[str, str]] = {}
    for unit in lacking:
        by_numbers.setdefault(_numbers(unit), {})[_letters(unit)] = unit
    twins, compared = {}, 0
    for name in spare:
        choices, letters = by_numbers.get(_numbers(name), {}), _letters(name)
        compared += len(choices)
        if letters in choices or (_numbers(name) and len(choices) == 1):
            twins[choices.get(letters) or next(iter(choices.values()))] = name
        elif compared <= _MOST_PAIRS and (close := difflib.get_close_matches(letters, choices, n=1)):
            twins[choices[close[0]]] = name
    return twins


def _numbers(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]+", name)))


def _letters(name: str) -> str:
    return re.sub(r"[0-9]", "", header_key(name))
