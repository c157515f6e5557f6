"""Fill the two templates."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from analyses.render.latex import escape
from analyses.render.table import Table
from melo.execution import Record
from melo.report import explorers
from melo.report.findings import Finding
from melo.report.results import Results

_SHARED: dict[str, Any] = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}


@dataclass(frozen=True)
class Content:
    """`headline` is the record of the step `findings`, if it ran. `words` name the panel's unit and period."""

    title: str
    description: str
    synthetic: bool
    words: Mapping[str, str]
    findings: list[Finding]
    headline: Record | None
    methods: str
    caveat: str
    sections: dict[str, list[Record]]
    quality: list[str]


@dataclass(frozen=True)
class _Raw:
    text: str


def to_latex(content: Content) -> str:
    environment = Environment("<%", "%>", "<<", ">>", "<#", "#>", loader=PackageLoader("melo.report"), **_SHARED)
    # File names are ours, and must reach LaTeX unescaped.
    environment.finalize = lambda value: value.text if isinstance(value, _Raw) else escape(str(value))
    return environment.get_template("report.tex.j2").render(**vars(content), raw=_Raw) + "\n"


def to_html(content: Content, results: Results, labels: Mapping[str, str]) -> str:
    def image(name: str) -> str:
        return "data:image/png;base64," + base64.b64encode(results.locate(f"figures/{name}.png").read_bytes()).decode()

    environment = Environment(loader=PackageLoader("melo.report"), autoescape=True, **_SHARED)
    return environment.get_template("report.html.j2").render(
        **vars(content),
        image=image,
        table_html=lambda table: Table(**table).to_html(),
        own_effects=explorers.own_effects(results, labels),
        forest_effects=explorers.forest_effects(results, labels),
    )
