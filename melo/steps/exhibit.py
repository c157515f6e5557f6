"""What a line of the study's table holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from analyses import Result
from melo.study import Study

Options = Callable[[Study], dict[str, Any]]


@dataclass(frozen=True)
class Exhibit:
    """One table, with its figure if it has one. `reading` tells a reader of the report how to read it.

    It is the analysis of the step's name, run with the study's model and its own `options`, unless a `maker` makes
    it. A `drawer` makes its further files, among them its figure. `uses` names the sections of study.toml that
    it depends on, beyond the common ones. It has no use for the parts of the model in `needs_no`, so their absence
    gets no note. With `journal`, its table is made by `melo.table` with those options. In its texts, {unit} and
    {period} stand for the panel's own words.
    """

    name: str
    title: str
    reading: str
    options: Options = lambda _: {}
    uses: tuple[str, ...] = ()
    maker: Callable[[Study], Result] | None = None
    drawer: Callable[[Study, Result], dict[str, bytes]] | None = None
    step: str = ""
    only_sec: bool = False
    needs_no: tuple[str, ...] = ()
    journal: dict[str, Any] | None = None

    @property
    def step_name(self) -> str:
        return self.step or self.name

    def make(self, study: Study) -> Result:
        if self.maker:
            return self.maker(study)
        name = self.step_name
        options = self.options(study)
        result = study.run(name, **options)
        return result.renamed(self.name, notes=[] if "panel" in options else study.untaken(name, self.needs_no))
