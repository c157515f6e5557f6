"""MIDAS, Rule 605 and exchanges' daily volume files to ticker panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from data_pipeline.errors import InputError, quiet_interrupts

quiet_interrupts()

if TYPE_CHECKING:
    from data_pipeline.markets.building import build
    from data_pipeline.markets.fetching import fetch
    from data_pipeline.reading.options import ReadOptions
    from data_pipeline.reading.tables import read_table

__all__ = ["InputError", "ReadOptions", "build", "fetch", "read_table"]
_HOMES = {
    "ReadOptions": "reading.options",
    "build": "markets.building",
    "fetch": "markets.fetching",
    "read_table": "reading.tables",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that --help does not wait for pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
