"""The study as a reader sees it: on the console, as report.html and as report.tex."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from analyses.render.table import Table
from data_pipeline.quality import describe as describe_quality
from melo.execution import Record, describe, placed_files
from melo.report import documents, findings, macros, published, truth
from melo.report.results import Results
from melo.steps import SECTIONS


class Report:
    """`locate` gives the path of an output by its name; `truth_file` is there for the demo alone."""

    def __init__(
        self,
        records: Mapping[str, Record],
        quality: dict[str, Any],
        locate: Callable[[str], Path],
        truth_file: Path | None,
    ) -> None:
        self._records, self._quality = records, quality
        self._results = Results(locate, [name for record in records.values() for name in record["files"]])
        self._findings = findings.findings(self._results)
        if truth_file:
            self._comparison, self._reading = truth.compare(self._results, truth_file), truth.READING
        else:
            self._comparison = None if quality["synthetic"] else published.compare(self._results)
            self._reading = published.READING

    def files(self) -> dict[str, bytes]:
        synthetic = self._quality["synthetic"]
        sections = {title: self._exhibits(steps) for title, steps in SECTIONS.items()}
        files = {}
        if self._comparison:
            sections["Truth" if synthetic else "The paper"] = [describe(self._comparison, self._reading)]
            files = placed_files(self._comparison)
        content = documents.Content(
            synthetic=synthetic,
            findings=self._findings,
            caveat=findings.caveat(self._results),
            sections={title: exhibits for title, exhibits in sections.items() if exhibits},
            quality=describe_quality(self._quality),
        )
        return files | {
            "macros.tex": macros.macros(self._results, synthetic).encode(),
            "report.tex": documents.to_latex(content).encode(),
            "report.html": documents.to_html(content, self._results).encode(),
        }

    def console(self, only: Sequence[str]) -> str:
        """Identification first, then the chosen steps' tables or else the headline ones."""
        shown = self._exhibits(list(dict.fromkeys(["identification", *(only or ["twfe"])])))
        parts = [Table(**exhibit["table"]).to_text() for exhibit in shown if "table" in exhibit]
        parts.append(_wrapped(describe_quality(self._quality)))
        if self._findings and not only:
            heading = "Findings (synthetic data)" if self._quality["synthetic"] else "Findings"
            parts.append(
                _wrapped([heading, *(f"- {finding.sentence} {finding.verdict}" for finding in self._findings)])
            )
        if self._comparison and not only:
            parts.append(self._comparison.summary())
        skipped: dict[str, list[str]] = {}
        for exhibit in self._exhibits(only or list(self._records)):
            if "reason" in exhibit:
                skipped.setdefault(exhibit["reason"], []).append(exhibit["name"])
        parts.append(_wrapped([f"Not applicable: {', '.join(names)}. {reason}" for reason, names in skipped.items()]))
        return "\n\n".join(filter(None, parts))

    def _exhibits(self, steps: Sequence[str]) -> list[Record]:
        return [exhibit for step in steps if step in self._records for exhibit in self._records[step]["exhibits"]]


def _wrapped(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, 110, subsequent_indent="  ") for line in lines)
