"""Check each value of a study.toml against the type of its default, and lay it over the settings."""

import re
from datetime import date, datetime
from pathlib import Path
from typing import Any

from data_pipeline.errors import InputError, nearest, require_choice
from data_pipeline.markets import midas, rule605, volume_outcomes
from data_pipeline.reading.dates import parse_dates
from data_pipeline.reading.numbers import parse_numbers
from data_pipeline.reading.sheet import clean
from melo.outcomes import CHARACTERISTICS

Settings = dict[str, Any]
TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2013", '"""\'\' -')
OUTCOME = {"expression": "", "if_absent": "", "label": "", "unit": ""}
_DAILY = (*midas.OUTCOMES, *volume_outcomes.OUTCOMES)
_CHOICES = {
    "schedule.others": ("drop", "never"),
    "outcomes.daily": _DAILY,
    "rule605.order_types": rule605.ORDER_TYPES,
    "rule605.order_sizes": rule605.ORDER_SIZES,
    "outcomes.monthly": rule605.OUTCOMES,
    "inference.cluster": ("two-way", "unit", "time", "first_letter"),
    "inference.control": ("not-yet", "never"),
    "callaway_santanna.method": ("dr", "reg", "ipw"),
    "callaway_santanna.base": ("varying", "universal"),
    "callaway_santanna.sampling": ("pairs", "balanced", "unbalanced"),
}
_SEC_COLUMNS = ("callaway_santanna.covariates", "cate.covariates", "cate.propensity", "cate.by", "heterogeneity.by")
_SEC_CHOICES = dict.fromkeys(_SEC_COLUMNS, (*_DAILY, *CHARACTERISTICS, "security", "")) | {
    "cate.outcomes": (*_DAILY, "*")
}
_RANGES = {
    "inference.level": (0.5, 0.9999),
    "inference.draws": (19, 1_000_000),
    "event_study.weeks": (1, 260),
    "placebo.days": (0, 10_000),
    "cate.alpha": (0.001, 0.999),
    "cate.gamma": (0, 1),
    "cate.guard": (-1, 10_000),
    "cate.trees": (8, 100_000),
    "cate.fdr": (0.0001, 0.999),
    "long_run.baseline": (1, 10_000),
    "demo.growth": (0, 2),
    "demo.effect": (-0.1, 0.1),
}
_FILES = ("schedule.overrides", "robustness.listing")
_PERIODS = ("sample.start", "sample.end", "schedule.test_date", "robustness.tight_start", "robustness.tight_end")
_DATE_TABLES = ("schedule.letters", "schedule.groups")
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list in brackets",
    date: "a date such as 2024-05-06",
}


class Reader:
    """With `sec`, periods must be dates and columns must be those of the SEC's panels."""

    def __init__(self, folder: Path, date_order: str | None, *, sec: bool) -> None:
        self._folder, self._date_order, self._sec = folder, date_order, sec
        self.given: set[str] = set()

    def merge(self, settings: Settings, given: Settings, prefix: str = "") -> None:
        for written, value in given.items():
            key = re.sub(r"[\s-]+", "_", written.strip().lower())
            name = prefix + key
            if key not in settings:
                raise InputError(f"unknown key {prefix + written!r}. {nearest(key, settings)}")
            if name in self.given:
                raise InputError(f"{name} is set twice. Remove one.")
            self.given.add(name)
            if isinstance(settings[key], dict) and not isinstance(value, dict):
                raise InputError(f"{name} must be a table of keys. See `melo --write-config`.")
            if name in _DATE_TABLES:
                settings[key] = {clean(label): self._period(f"{name}.{label}", day) for label, day in value.items()}
                letter_dates(settings["letters"])
            elif name == "outcome":
                settings[key] = {
                    label: self._outcome(label, given, settings[key]) for label, given in value.items()
                } or settings[key]
            elif isinstance(settings[key], dict):
                self.merge(settings[key], value, f"{name}.")
            elif name in ("sample.exclude", "robustness.without"):
                settings[key] = [self._range(name, item) for item in (value if isinstance(value, list) else [value])]
            elif name in _PERIODS:
                settings[key] = self._period(name, value)
            else:
                settings[key] = self._checked(name, self._typed(name, value, type(settings[key])))

    def _outcome(self, name: str, given: Any, earlier: Settings) -> Settings:
        if not isinstance(given, dict | str):
            raise InputError(f"outcome.{name} must be an expression in quotes, or a table of keys.")
        found = dict(earlier.get(name, OUTCOME))
        self.merge(found, given if isinstance(given, dict) else {"expression": given}, f"outcome.{name}.")
        return found

    def _range(self, key: str, item: Any) -> list[Any]:
        ends = re.split(r"\.\.| to ", item) if isinstance(item, str) else item if isinstance(item, list) else [item]
        if len(ends) not in (1, 2) or "" in ends:
            raise InputError(f"{key} has {item!r}; each entry must be a period, or a first and last in brackets.")
        return [self._period(key, ends[0]), self._period(key, ends[-1])]

    def _period(self, key: str, value: Any) -> Any:
        """A date; or, for the user's own panel, whatever its periods are written as."""
        if isinstance(value, str) and clean(value).lower() in ("", "never"):
            return clean(value).lower()
        if self._sec or type(value) not in (str, int, float, datetime):
            return self._typed(key, value, date)
        return clean(value) if isinstance(value, str) else value

    def _typed(self, key: str, value: Any, kind: type) -> Any:
        try:
            if kind is date and type(value) in (str, int):
                value = parse_dates([clean(str(value))], self._date_order)[0].item()
            elif kind in (int, float) and isinstance(value, str):
                mark = "comma" if re.search(r",(\d\d?|\d{4,})$|^0,", value) else None
                value = float(parse_numbers([clean(value)], mark, "point")[0])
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
        if choices := (_CHOICES | _SEC_CHOICES if self._sec else _CHOICES).get(key):
            value = [item.lower() for item in value] if isinstance(value, list) else value.lower()
            for item in value if isinstance(value, list) else [value]:
                require_choice(key, item, choices)
        if type(value) in (int, float):
            low, high = _RANGES.get(key, (0, 2**31))
            if not low <= value <= high:
                raise InputError(f"{key} is {value}; it must lie between {low} and {high}.")
        if key in _FILES and value:
            return str((self._folder / Path(value.replace("\\", "/")).expanduser()).resolve())
        return value


def letter_dates(ranges: Settings) -> Settings:
    """The date of each single letter.

    >>> sorted(letter_dates({"x-z": date(2024, 5, 6), "A": date(2024, 5, 8)}))
    ['A', 'X', 'Y', 'Z']
    """
    dates: Settings = {}
    for name, day in ranges.items():
        match = re.fullmatch(r"([A-Z])(?:-([A-Z]))?", name.translate(TYPOGRAPHY).upper().replace(" ", ""))
        if not match or match[1] > (match[2] or match[1]):
            raise InputError(f'schedule.letters has {name!r}; write a letter or a range such as "A-L".')
        for letter in map(chr, range(ord(match[1]), ord(match[2] or match[1]) + 1)):
            if letter in dates:
                raise InputError(f"schedule.letters gives {letter} two dates. Remove one.")
            dates[letter] = day
    return dates
