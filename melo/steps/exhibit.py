"""What a line of the study's table holds."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

Options = Callable[[Any], dict[str, Any]]


@dataclass(frozen=True)
class Exhibit:
    """One table, with its figure if it has one. `reading` tells a reader of the report how to read it.

    It is the `analysis` run with the study's model and its own `options`, unless `maker` names a function of this
    package, as "module.function"; `drawer` names one for its figure. `uses` names the sections of study.toml that
    it depends on, beyond the common ones. It has no use for the parts of the model in `needs_no`, so their absence
    gets no note. With `journal`, its table is made by `melo.table` with those options. In its texts, {unit} and
    {period} stand for the panel's own words.
    """

    name: str
    title: str
    reading: str
    options: Options = lambda _: {}
    uses: tuple[str, ...] = ()
    analysis: str = ""
    maker: str = ""
    drawer: str = ""
    step: str = ""
    only_sec: bool = False
    needs_no: tuple[str, ...] = ()
    journal: dict[str, Any] | None = None

    @property
    def step_name(self) -> str:
        return self.step or self.name

    def make(self, study: Any) -> Any:
        if self.maker:
            return function(self.maker)(study)
        name = self.analysis or self.step_name
        options = self.options(study)
        result = study.run(name, **options)
        return result.renamed(self.name, notes=[] if "panel" in options else study.untaken(name, self.needs_no))


def function(name: str) -> Any:
    module, _, own = name.partition(".")
    return getattr(import_module(f"melo.steps.{module}"), own)
