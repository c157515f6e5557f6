"""Fill the templates."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from analyses.render.latex import escape
from melo.report import explorers
from melo.report.argument import Part
from melo.report.findings import Finding
from melo.report.results import Results

_SHARED: dict[str, Any] = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}


@dataclass(frozen=True)
class Content:
    """`absence` says why there are no findings. `skipped` has the titles of the steps that do not apply, by reason."""

    title: str
    synthetic: bool
    words: Mapping[str, str]
    findings: list[Finding]
    absence: str
    main: list[Part]
    appendix: list[Part]
    notes: list[str]
    skipped: Mapping[str, list[str]]


@dataclass(frozen=True)
class _Raw:
    text: str


def to_latex(content: Content, document: str) -> str:
    """`document` is "report" or "appendix"."""
    environment = Environment("<%", "%>", "<<", ">>", "<#", "#>", loader=PackageLoader("melo.report"), **_SHARED)
    # File names are ours, and must reach LaTeX unescaped.
    environment.finalize = lambda value: value.text if isinstance(value, _Raw) else _breakable(escape(str(value)))
    return environment.get_template(f"{document}.tex.j2").render(**vars(content), raw=_Raw) + "\n"


def _breakable(text: str) -> str:
    """Let a long name of a file or a column break after a slash or an underscore."""
    return re.sub(r"\S{30,}", lambda word: re.sub(r"/|\\_", r"\g<0>\\allowbreak{}", word[0]), text)


def to_html(content: Content, results: Results, labels: Mapping[str, str]) -> str:
    def image(name: str) -> str:
        return "data:image/png;base64," + base64.b64encode(results.locate(f"figures/{name}.png").read_bytes()).decode()

    environment = Environment(loader=PackageLoader("melo.report"), autoescape=True, **_SHARED)
    return environment.get_template("report.html.j2").render(
        **vars(content),
        image=image,
        own_effects=explorers.own_effects(results, labels),
        forest_effects=explorers.forest_effects(results, labels),
    )
