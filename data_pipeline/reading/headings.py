"""Find the header row of a user's table, and say what is wrong if there is none."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from data_pipeline.errors import InputError, MissingColumn, nearest
from data_pipeline.reading.numbers import BLANKS, BadValue, is_number
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.period_text import DATES, read_texts
from data_pipeline.reading.sheet import Layout, header_key


class ColumnFinder:
    """Recognises the header that holds the wanted columns, and remembers the nearest miss."""

    def __init__(
        self,
        wanted: list[str],
        numeric: set[str],
        optional: Sequence[str],
        aliases: Mapping[str, Sequence[str]],
    ) -> None:
        self._wanted, self._numeric = list(dict.fromkeys(wanted)), numeric
        self._optional, self._aliases = optional, aliases
        self._closest: tuple[tuple[int, int], list[str], list[str]] = ((0, 0), self._wanted, [])

    def __call__(self, cells: list[str]) -> Layout | None:
        matches = {name: self._positions(name, cells) for name in self._wanted}
        missing = [name for name, found in matches.items() if not found and name not in self._optional]
        if missing:
            merit = (sum(map(bool, matches.values())), _wordiness(cells))
            if merit > self._closest[0]:
                self._closest = (merit, missing, cells)
            return None
        for name, found in matches.items():
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named {name!r}. Rename or remove all but one.")
        columns = {name: found[0] for name, found in matches.items() if found}
        width = max(position for position, cell in enumerate(cells) if cell) + 1
        return Layout("table", columns, frozenset(self._numeric & set(columns)), width)

    def _positions(self, name: str, cells: list[str]) -> list[int]:
        for spelling in (name, *self._aliases.get(name, ())):
            exact = [position for position, cell in enumerate(cells) if cell == spelling]
            key = header_key(spelling)
            if found := exact or [position for position, cell in enumerate(cells) if key and header_key(cell) == key]:
                return found
        return []

    def complaint(self, path: object, periods: Sequence[str]) -> InputError:
        _, missing, cells = self._closest
        names = [cell for cell in cells if cell]
        if not names or not all(name.isprintable() for name in names):
            return no_table(path)
        message = f"{path}: it has no column {missing[0]!r}. {nearest(missing[0], [name[:40] for name in names])}"
        if set(missing) & {*periods[:1], *self._numeric}:
            message += reshape_hint(names)
        return MissingColumn(message, missing[0])


def no_table(path: object) -> InputError:
    if str(path).lower().endswith((".rds", ".rda", ".rdata")):
        return InputError(f"{path}: it holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    return InputError(f"{path}: it holds no table. Save the data as CSV, Parquet, Stata or Excel, with a header row.")


def _wordiness(cells: list[str]) -> int:
    return sum(cell[:1].isalpha() for cell in cells)


class HeadingCollector:
    """Recognises nothing, but keeps the opening rows of a table in order to tell which is the header."""

    def __init__(self) -> None:
        self._rows: list[list[str]] = []

    def __call__(self, cells: list[str]) -> None:
        if any(cells) and all(cell.replace("\t", "").isprintable() or "\xa0" in cell for cell in cells):
            self._rows.append(cells)

    def headings(self) -> list[str]:
        """Of the rows that have about the usual width, the first with the most words."""
        widths = Counter(len(row) for row in self._rows if len(row) > 1)
        # A line is also offered split at marks that are not its delimiter, but the header then stays whole.
        usual = [width for width, count in widths.items() if 2 * count >= max(widths.values())] or [1]
        rows = [row for row in self._rows if any(abs(len(row) - width) <= 1 for width in usual)]
        best = max(rows, key=lambda row: sum(c.lower() not in BLANKS and not is_number(c) for c in row), default=[])
        return [cell for cell in best if cell]


def reshape_hint(names: Sequence[str]) -> str:
    """How to reshape a table that has a column for each period, or nothing if it has not."""
    stubs: dict[str, list[str]] = {}
    for name in names:
        if _is_period(name):
            stubs.setdefault("", []).append(name)
        elif match := re.fullmatch(r"(\D+?)\d[\d_.qQmM-]*(?: \[YR\d+\])?", name):
            stubs.setdefault(match[1], []).append(name)
    stub, columns = max(stubs.items(), key=lambda item: len(item[1]), default=("", []))
    dated = not stub or all(re.search(r"(?:19|20)\d\d", name) for name in columns)
    if len(columns) < (2 if dated else 3) or (not dated and 2 * len(columns) < len(names)):
        return ""
    keys = [name for name in names if not any(name in group for group in stubs.values() if len(group) > 1)][:3]
    pandas = (
        f"pd.wide_to_long(frame, {stub!r}, i={keys[:1]!r}, j='period', suffix='.+').reset_index()"
        if stub
        else f"frame.melt(id_vars={keys!r}, var_name='period')"
    )
    return (
        f" The table looks wide, with a column for each period ({columns[0]} to {columns[-1]}). If so, reshape it to "
        f"long form, with one row for each unit and period: {pandas} in pandas, reshape long in Stata, or "
        "pivot_longer in R."
    )


def _is_period(name: str) -> bool:
    if is_number(number := name.partition(" [YR")[0]):
        return number.isdigit()
    try:
        reading = read_texts({"": [name]}, ReadOptions(date_order="dmy" if re.match(r"[123]\d\D", name) else "mdy"))[""]
    except BadValue:
        return False
    return bool(reading.known.all()) and reading.scale in (DATES, "split years", "fiscal years")
