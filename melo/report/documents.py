"""Fill the two templates."""

import base64
from dataclasses import dataclass
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from analyses.render.latex import escape
from analyses.render.table import Table, decimals
from melo.execution import Record
from melo.outcomes import LABELS
from melo.report.findings import Finding
from melo.report.results import Results

_SHARED: dict[str, Any] = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
_EFFECTS = ["cate", "ci_low", "ci_high", "pi_low", "pi_high"]


@dataclass(frozen=True)
class Content:
    synthetic: bool
    findings: list[Finding]
    caveat: str
    sections: dict[str, list[Record]]
    quality: list[str]


def to_latex(content: Content) -> str:
    environment = Environment("<%", "%>", "<<", ">>", "<#", "#>", loader=PackageLoader("melo.report"), **_SHARED)
    # File names are ours, and must reach LaTeX unescaped.
    environment.finalize = lambda value: value.text if isinstance(value, _Raw) else escape(str(value))
    return environment.get_template("report.tex.j2").render(**vars(content), raw=_Raw) + "\n"


@dataclass(frozen=True)
class _Raw:
    text: str


def to_html(content: Content, results: Results) -> str:
    def image(name: str) -> str:
        return "data:image/png;base64," + base64.b64encode(results.locate(f"figures/{name}.png").read_bytes()).decode()

    environment = Environment(loader=PackageLoader("melo.report"), autoescape=True, **_SHARED)
    return environment.get_template("report.html.j2").render(
        **vars(content),
        image=image,
        table_html=lambda table: Table(**table).to_html(),
        effects=_ticker_effects(results),
    )


def _ticker_effects(results: Results) -> dict[str, Any] | None:
    units = results.frame("cate_units")
    if units.empty:
        return None
    listed = results.frame("gains_units")
    discovered = set(zip(listed.outcome, listed.unit, strict=True)) if len(listed) else set()
    places = decimals(units.std_error.median())
    # JSON has no infinity or NaN, so those travel as text that JavaScript's Number() reads.
    numbers = (
        units[_EFFECTS].round(places).astype(object).replace({float("inf"): "Infinity", float("-inf"): "-Infinity"})
    )
    numbers = numbers.where(pd.notna(numbers), "NaN")
    flags = ["yes" if key in discovered else "" for key in zip(units.outcome, units.unit, strict=True)]
    columns = pd.concat([units.unit, numbers], axis=1).assign(listed=flags, outcome=units.outcome.map(LABELS))
    return {"places": places, "rows": columns.to_numpy().tolist()}
