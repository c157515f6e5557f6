"""Read study.toml. The packaged copy gives the defaults, the valid keys and their types."""

import re
import tomllib
from datetime import date, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

from data_pipeline import midas, rule605
from data_pipeline.errors import InputError, nearest, require_choice
from data_pipeline.outputs import check_format
from data_pipeline.reading.dates import date_orders, parse_dates
from data_pipeline.reading.numbers import parse_numbers
from data_pipeline.reading.sheet import clean
from data_pipeline.reading.sources import source_at
from data_pipeline.reading.text import decode
from melo.outcomes import CHARACTERISTICS

Settings = dict[str, Any]
_DAILY_COLUMNS = (*midas.OUTCOMES, *CHARACTERISTICS)
_CHOICES = {
    "schedule.others": ("drop", "never"),
    "outcomes.daily": midas.OUTCOMES,
    "outcomes.monthly": rule605.OUTCOMES,
    "inference.cluster": ("two-way", "unit", "time", "first_letter"),
    "inference.control": ("not-yet", "never"),
    "callaway_santanna.covariates": _DAILY_COLUMNS,
    "callaway_santanna.method": ("dr", "reg", "ipw"),
    "callaway_santanna.base": ("varying", "universal"),
    "cate.outcomes": midas.OUTCOMES,
    "cate.covariates": _DAILY_COLUMNS,
    "cate.propensity": _DAILY_COLUMNS,
}
_RANGES = {
    "inference.draws": (19, 1_000_000),
    "event_study.weeks": (1, 260),
    "placebo.days": (1, 10_000),
    "cate.alpha": (0.001, 0.999),
    "cate.gamma": (0, 1),
    "cate.trees": (8, 100_000),
    "cate.fdr": (0.0001, 0.999),
    "demo.effect": (-0.1, 0.1),
}
_FILES = ("schedule.overrides", "robustness.listing")
_SPANS = (("sample", "start", "end"), ("demo", "start", "end"), ("robustness", "tight_start", "tight_end"))
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list in brackets",
    date: "a date such as 2024-05-06",
}
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2013", '"""\'\' -')


def default_text() -> str:
    return files("melo").joinpath("study.toml").read_text(encoding="utf-8")


def load(path: Path | None = None, date_order: str | None = None) -> Settings:
    """The defaults, with the user's file laid over them."""
    settings = tomllib.loads(default_text())
    if path is None:
        return settings
    text = decode(source_at(path).read(), str(path))
    try:
        given = _parsed(text)
        check_format(given.get("format_version", 1), "it")
        orders = date_orders(re.findall(r"\d+[/.-]\d+[/.-]\d+", text))
        _Reader(path.parent, date_order or (orders.pop() if len(orders) == 1 else None)).merge(settings, given, "")
        for section, first, last in _SPANS:
            if settings[section][first] >= settings[section][last]:
                raise InputError(f"{section}.{first} must be before {section}.{last}. Correct one of them.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def _parsed(text: str) -> Settings:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = text.translate(_TYPOGRAPHY)  # a word processor's quotes and spaces
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip()[:80] if where else ""
        mend = (
            "Put a path in single quotes"
            if "\\" in line
            else "Write numbers as 0.1, dates as 2024-05-06 and text in quotes"
        )
        raise InputError(f"it is not valid TOML: {error}{f', in {line!r}' if line else ''}. {mend}.") from None


class _Reader:
    def __init__(self, folder: Path, date_order: str | None) -> None:
        self._folder, self._date_order = folder, date_order

    def merge(self, settings: Settings, given: Settings, prefix: str) -> None:
        seen = set()
        for written, value in given.items():
            key = re.sub(r"[\s-]+", "_", written.strip().lower())
            if key not in settings:
                raise InputError(f"unknown key {prefix + written!r}. {nearest(key, settings)}")
            if key in seen:
                raise InputError(f"{prefix + key} is set twice. Remove one.")
            seen.add(key)
            if not isinstance(settings[key], dict):
                settings[key] = self._checked(prefix + key, self._typed(prefix + key, value, type(settings[key])))
            elif not isinstance(value, dict):
                raise InputError(f"{prefix + key} must be a table of keys. See `melo --write-config`.")
            elif key == "letters":
                settings[key] = {name: self._typed(f"{prefix}letters.{name}", day, date) for name, day in value.items()}
                letter_dates(settings[key])
            else:
                self.merge(settings[key], value, f"{key}.")

    def _typed(self, key: str, value: Any, kind: type) -> Any:
        try:
            if kind is date and type(value) in (str, int):
                value = parse_dates([clean(str(value))], self._date_order)[0].item()
            elif kind in (int, float) and isinstance(value, str):
                value = float(
                    parse_numbers(
                        [clean(value)], "comma" if re.search(r",(\d\d?|\d{4,})$|^0,", value) else None, "point"
                    )[0]
                )
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if kind is date and isinstance(value, datetime):
            return value.date()
        if kind is list and isinstance(value, str):
            value = [item for item in value.split(",") if item.strip()]
        if kind is list and isinstance(value, list) and all(isinstance(item, str) for item in value):
            return list(dict.fromkeys(map(clean, value)))
        if (kind is float and type(value) is int) or (kind is int and type(value) is float and value.is_integer()):
            return kind(value)
        if type(value) is not kind or kind is list:
            raise InputError(f"{key} is {value!r}; it must be {_KINDS[kind]}{', of text' if kind is list else ''}.")
        return clean(value) if isinstance(value, str) else value

    def _checked(self, key: str, value: Any) -> Any:
        if key in _CHOICES:
            value = [item.lower() for item in value] if isinstance(value, list) else value.lower()
            for item in value if isinstance(value, list) else [value]:
                require_choice(key, item, _CHOICES[key])
        if type(value) in (int, float):
            low, high = _RANGES.get(key, (0, 2**31))
            if not low <= value <= high:
                raise InputError(f"{key} is {value}; it must lie between {low} and {high}.")
        if key in _FILES and value:
            return str((self._folder / Path(value.replace("\\", "/")).expanduser()).resolve())
        return value


def letter_dates(ranges: dict[str, date]) -> dict[str, date]:
    """The date of each single letter.

    >>> sorted(letter_dates({"x-z": date(2024, 5, 6), "A": date(2024, 5, 8)}))
    ['A', 'X', 'Y', 'Z']
    """
    dates: dict[str, date] = {}
    for name, day in ranges.items():
        match = re.fullmatch(r"([A-Z])(?:-([A-Z]))?", name.translate(_TYPOGRAPHY).upper().replace(" ", ""))
        if not match or match[1] > (match[2] or match[1]):
            raise InputError(f'schedule.letters has {name!r}; write a letter or a range such as "A-L".')
        for letter in map(chr, range(ord(match[1]), ord(match[2] or match[1]) + 1)):
            if letter in dates:
                raise InputError(f"schedule.letters gives {letter} two dates. Remove one.")
            dates[letter] = day
    return dates
