"""The study as a reader sees it: on the console, as report.html and as report.tex."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from analyses.render.files import csv_bytes
from analyses.render.table import Table
from data_pipeline.markets.quality import describe as describe_quality
from melo.config_values import Settings
from melo.execution import Record, describe, placed
from melo.presets import M_ELO
from melo.report import documents, findings, macros, published, truth
from melo.report.results import Results
from melo.steps.table import SECTIONS
from melo.study import described


class Report:
    """`locate` gives the path of an output by its name; `truth_file` is there for the demo alone."""

    def __init__(
        self,
        records: Mapping[str, Record],
        settings: Settings,
        quality: dict[str, Any],
        locate: Callable[[str], Path],
        truth_file: Path | None,
    ) -> None:
        self._records, self._settings, self._synthetic = records, settings, quality["synthetic"]
        self._is_sec, self._outcomes = "files" in quality, described(settings)
        self._has_sec_files = bool(quality.get("daily") or quality.get("monthly"))
        self._quality = describe_quality(quality) if self._is_sec else quality["notes"]
        self._results = Results(locate, [name for record in records.values() for name in record["files"]])
        self._findings = findings.findings(self._results, self._outcomes, records["identification"]["words"])
        if truth_file:
            self._comparison, self._reading = truth.compare(self._results, truth_file), truth.READING
        else:
            is_papers = bool(quality.get("daily")) and settings["preset"] == M_ELO and not self._synthetic
            self._comparison = published.compare(self._results) if is_papers else None
            self._reading = published.READING

    def files(self) -> dict[str, bytes]:
        sections = {
            title: self._exhibits([exhibit.step_name for exhibit in exhibits]) for title, exhibits in SECTIONS.items()
        }
        files, words = {}, self._records["identification"]["words"]
        if self._comparison:
            table, frame = self._comparison
            sections["Truth" if self._synthetic else "The paper"] = [describe(table, self._reading)]
            files = placed(
                {
                    f"{table.name}.csv": csv_bytes(frame, self._synthetic),
                    f"{table.name}.tex": table.to_latex(warn=False).encode(),
                }
            )
        content = documents.Content(
            title=self._settings["title"],
            description=self._settings["description"],
            synthetic=self._synthetic,
            words=words,
            findings=self._findings,
            headline=next(iter(sections.pop("Findings")), None),
            methods=findings.methods(self._results, self._outcomes),
            caveat=findings.caveat(self._results, words, self._settings["schedule"]["random"]),
            sections={title: exhibits for title, exhibits in sections.items() if exhibits},
            quality=self._quality,
        )
        source = "synthetic data" if self._synthetic else "SEC data" if self._has_sec_files else "the study's panel"
        labels = {name: outcome.label for name, outcome in self._outcomes.items()}
        return files | {
            "macros.tex": macros.macros(self._results, source).encode(),
            "report.tex": documents.to_latex(content).encode(),
            "report.html": documents.to_html(content, self._results, labels).encode(),
        }

    def console(self, only: Sequence[str]) -> str:
        """Identification, the chosen steps' tables or else TWFE, the data, what did not apply, and the findings."""
        shown = self._exhibits(["identification", *(only or ["twfe"])])
        parts = [Table(**exhibit["table"]).to_text() for exhibit in shown if "table" in exhibit]
        parts.append(_wrapped(self._quality))
        if self._comparison and not only:
            parts.append(self._comparison[0].to_text())
        skipped: dict[str, list[str]] = {}
        for exhibit in self._exhibits(only or list(self._records)):
            if "reason" in exhibit:
                skipped.setdefault(exhibit["reason"], []).append(exhibit["name"])
        parts.append(_wrapped([f"Not applicable: {', '.join(names)}. {reason}" for reason, names in skipped.items()]))
        warnings = [text for record in self._records.values() for text in record.get("warnings", ())]
        parts.append(_wrapped(list(dict.fromkeys(warnings))))
        if self._findings and (not only or "findings" in only):
            sentences = [f"- {finding.sentence} {finding.comment}" for finding in self._findings]
            losses = self._exhibits(["findings"])[0]["table"]["headlines"]
            method = findings.methods(self._results, self._outcomes)
            parts.append(
                _wrapped(["Findings (synthetic data)" if self._synthetic else "Findings", *sentences, *losses, method])
            )
        return "\n\n".join(filter(None, parts))

    def _exhibits(self, steps: Sequence[str]) -> list[Record]:
        records = (self._records[step] for step in dict.fromkeys(steps) if step in self._records)
        return [exhibit for record in records for exhibit in record["exhibits"]]


def _wrapped(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, 110, subsequent_indent="  ") for line in lines)
