"""The study as a reader sees it: on the console, as report.html and as report.tex."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from analyses.render.files import csv_bytes
from analyses.render.table import Table
from data_pipeline.markets.quality import describe as describe_quality
from melo.config_values import Settings
from melo.execution import Record, placed
from melo.presets import M_ELO
from melo.report import documents, macros, prose, published, truth
from melo.report.argument import Argument, Block, Part
from melo.report.findings import Facts, answer
from melo.report.notes import Notes
from melo.report.results import Results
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
        identification = records["identification"]
        self._facts = Facts(
            self._results, self._outcomes, identification["words"], identification["design"], self._synthetic
        )
        self._findings = answer(self._facts)
        if truth_file:
            self._comparison, self._reading = truth.compare(self._results, truth_file), truth.READING
        else:
            is_papers = bool(quality.get("daily")) and settings["preset"] == M_ELO and not self._synthetic
            self._comparison = published.compare(self._results) if is_papers else None
            self._reading = published.READING

    def files(self) -> dict[str, bytes]:
        settings, exhibits = self._settings, self._exhibits(list(self._records))
        argument = Argument(
            self._facts, exhibits, settings, self._quality, settings["report"]["main"] if self._is_sec else ()
        )
        main, files = (
            argument.main,
            {f"{table.name}.tex": table.to_latex(warn=False).encode() for table in argument.made},
        )
        if self._comparison:
            table, frame = self._comparison
            title = "The truth" if self._synthetic else "The paper's figures"
            main = [*main, Part(title, [Block(self._reading, table.name, table.title, table=table)])]
            files[f"{table.name}.csv"] = csv_bytes(frame, self._synthetic)
            files[f"{table.name}.tex"] = table.to_latex(warn=False).encode()
        blocks = [block for part in (*main, *argument.appendix) for block in part.blocks]
        notes = Notes((block.table for block in blocks if block.table), [block.text for block in blocks])

        def trimmed(parts: list[Part], where: str) -> list[Part]:
            return [
                Part(part.title, [replace(b, table=b.table and notes.trimmed(b.table, where)) for b in part.blocks])
                for part in parts
            ]

        reasons = [exhibit["reason"] for exhibit in self._exhibits(["findings"]) if "reason" in exhibit]
        content = documents.Content(
            title=settings["title"],
            synthetic=self._synthetic,
            words=self._facts.words,
            findings=self._findings,
            absence=f"There are no findings. {reasons[0]}"
            if reasons
            else "The step findings has not been run, so there is no verdict.",
            main=trimmed(main, " in the appendix"),
            appendix=trimmed(argument.appendix, ""),
            notes=notes.listed,
            skipped={reason: titles for reason, titles in argument.skipped.items() if titles != ["Findings"]},
        )
        source = "synthetic data" if self._synthetic else "SEC data" if self._has_sec_files else "the study's panel"
        labels = {name: outcome.label for name, outcome in self._outcomes.items()}
        return placed(files) | {
            "macros.tex": macros.macros(self._results, source).encode(),
            "report.tex": documents.to_latex(content, "report").encode(),
            "appendix.tex": documents.to_latex(content, "appendix").encode(),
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
            method = prose.method(self._facts, self._settings["schedule"]["random"])
            parts.append(
                _wrapped(
                    [
                        "Findings (synthetic data)" if self._synthetic else "Findings",
                        *sentences,
                        *filter(None, [prose.short_horizon(self._facts), *losses, method]),
                    ]
                )
            )
        return "\n\n".join(filter(None, parts))

    def _exhibits(self, steps: Sequence[str]) -> list[Record]:
        records = (self._records[step] for step in dict.fromkeys(steps) if step in self._records)
        return [exhibit for record in records for exhibit in record["exhibits"]]


def _wrapped(lines: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(line, 110, subsequent_indent="  ") for line in lines)
