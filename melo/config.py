"""Read study.toml. The packaged copy gives the defaults, the valid keys and their types."""

import re
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from data_pipeline.errors import InputError, require_choice
from data_pipeline.reading.dates import date_orders
from data_pipeline.reading.sources import source_at
from data_pipeline.reading.text import decode
from melo.config_values import TYPOGRAPHY, Reader, Settings
from melo.presets import EXAMPLES, M_ELO, PRESETS

FORMAT_VERSION = 2
OPTIONAL_COLUMNS = {"heterogeneity": ("by",), "cate": ("outcomes", "covariates", "propensity", "by")}
_SPANS = (("sample", "start", "end"), ("demo", "start", "end"), ("robustness", "tight_start", "tight_end"))


def _packaged(name: str) -> str:
    return files("melo").joinpath(name).read_text(encoding="utf-8")


def preset_settings(preset: str) -> Settings:
    settings = tomllib.loads(_packaged("study.toml"))
    if preset:
        require_choice("preset", preset, (*PRESETS, *EXAMPLES))
        Reader(Path(), None, sec=False).merge(settings, tomllib.loads(_packaged(f"presets/{preset}.toml")))
    return settings | {"preset": preset}


def load(
    path: Path | None = None, date_order: str | None = None, preset: str | None = None, *, sec: bool = True
) -> Settings:
    """The defaults, then the preset, then the user's file. A study of SEC files starts from M-ELO's preset."""
    default = M_ELO if sec else ""
    if path is None:
        return preset_settings(preset or default)
    text = decode(source_at(path).read(), str(path))
    try:
        given = _parsed(text)
        top = {re.sub(r"[\s-]+", "_", key.strip().lower()): value for key, value in given.items()}
        version = top.get("format_version", 1)
        if not str(version).isdigit() or not 1 <= int(version) <= FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade melo to open "
                "it."
            )
        preset = preset or str(top.get("preset", "")).strip().lower() or default
        settings, orders = preset_settings(preset), date_orders(re.findall(r"\d+[/.-]\d+[/.-]\d+", text))
        reader = Reader(path.parent, date_order or (orders.pop() if len(orders) == 1 else None), sec=sec)
        reader.merge(settings, given)
        _settle(settings, reader.given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings | {"preset": preset, "format_version": FORMAT_VERSION}


def _settle(settings: Settings, given: set[str]) -> None:
    for section, first, last in _SPANS:
        start, end = settings[section][first], settings[section][last]
        if type(start) is type(end) and not isinstance(start, str) and start >= end:
            raise InputError(f"{section}.{first} must be before {section}.{last}. Correct one of them.")
    schedule = settings["schedule"]
    # Units that were picked by hand are not random, whatever the preset says of its own schedule.
    if (schedule["overrides"] or schedule["test_tickers"]) and "schedule.random" not in given:
        schedule["random"] = False
    if "demo.effect" in given and "demo.growth" not in given:  # files of earlier releases name a constant effect
        settings["demo"]["growth"] = 0.0
    if schedule["test_tickers"] and schedule["test_date"] == "":
        raise InputError("schedule.test_tickers needs schedule.test_date. Set it.")
    if bool(schedule["group"]) != bool(schedule["groups"]):
        raise InputError("schedule.group names a column and schedule.groups gives its dates. Set both, or neither.")


def as_list(value: str | list[str]) -> list[str]:
    if isinstance(value, list):
        return value
    return [value] if value else []


def drop_absent_preset_columns(settings: Settings, outcomes: list[str], has_column: Callable[[str], bool]) -> None:
    """A preset may group effects by columns that this panel lacks. The outcome then stands in for them."""
    preset, plain = preset_settings(settings["preset"]), preset_settings("")
    for section, keys in OPTIONAL_COLUMNS.items():
        for key in (key for key in keys if settings[section][key] == preset[section][key]):
            names = as_list(settings[section][key])
            kept = [name for name in names if name in outcomes or (key != "outcomes" and has_column(name))]
            settings[section][key] = (kept[0] if key == "by" else kept) if kept else plain[section][key]


def venue_prefixes(settings: Settings) -> list[str]:
    """The prefixes of the treated venue's columns, and of those of the rest."""
    treated, others = settings["venue"]["treated"], settings["venue"]["others"]
    return [treated, others[0] if len(others) == 1 else "other"]


def _parsed(text: str) -> Settings:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = text.translate(TYPOGRAPHY)  # a word processor's quotes and spaces
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip()[:80] if where else ""
        fix = (
            "Put a path in single quotes"
            if "\\" in line
            else "Write numbers as 0.1, dates as 2024-05-06 and text in quotes"
        )
        raise InputError(f"it is not valid TOML: {error}{f', in {line!r}' if line else ''}. {fix}.") from None


def as_toml(settings: Settings) -> str:
    """The packaged file, with its comments, holding these settings."""
    import tomlkit

    document: Any = tomlkit.parse(_packaged("study.toml"))
    defaults = preset_settings("")
    for name, value in settings.items():
        if not isinstance(value, dict):
            document[name] = value
            continue
        for key, setting in value.items():
            if name == "outcome":
                document[name][key] = {field: text for field, text in setting.items() if text}
            elif isinstance(setting, dict):
                document[name][key].update(setting)
            elif setting != defaults[name][key]:
                document[name][key] = setting
    # Left unset, this is withdrawn where the user picks units by hand.
    text = tomlkit.dumps(document)
    return (
        text.replace(
            "\nrandom = true\n",
            "\n# The preset sets this, unless units are given dates of their own.\n# random = true\n",
        )
        if settings["preset"]
        else text
    )
