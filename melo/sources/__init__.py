"""Where a study's panels come from: the SEC's files, or a panel of the user's own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from data_pipeline.runtime.outputs import OutputFolder

FOLDER = "panel"


@dataclass(frozen=True)
class Prepared:
    """`write` stages the panels and returns their names. It is called only if `identity` has changed."""

    identity: Any
    write: Callable[[OutputFolder], list[str]]
    synthetic: bool
    inputs: Mapping[str, str]
    lists: Mapping[str, Any] = field(default_factory=dict)
    truth: Path | None = None
