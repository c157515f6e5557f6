"""A study of the user's own panel: cut to the sample, dated, checked and stored."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from analyses.core.arrays import Array, pair_codes
from analyses.core.columns import Columns
from analyses.core.notes import counted
from analyses.errors import InputError, MissingColumn, TreatmentReverses, listed
from analyses.headline.choice import as_studied
from analyses.render.sentences import sentence
from data_pipeline.markets.building import QUALITY
from data_pipeline.markets.suffixes import has_suffix
from data_pipeline.markets.tickers import spell
from data_pipeline.reading.arrow_files import STAMP_KEY
from data_pipeline.reading.frames import as_labels
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.periods import timeline
from data_pipeline.reading.sources import files_at
from data_pipeline.runtime.outputs import FORMAT_VERSION, OutputFolder, file_digest, json_bytes
from data_pipeline.runtime.parallel import Workers
from melo.config_values import Settings
from melo.schedule import NEVER, Schedule, period_text
from melo.sources import FOLDER, Prepared
from melo.sources.joining import by_label
from melo.sources.own_files import ADOPTION, OwnFiles
from melo.sources.unmatched import respelled
from melo.study import OWN, panel_of

_NO_TIMING = (
    "nothing says when units are treated. Give --cohort with a column of first treated periods, --treated with a 0/1 "
    "column, --exposure with a dose, --preset with a known rollout, or --config with a [schedule] by first letter, by "
    "group or by table."
)


class OwnPanel:
    """Reads and checks the panel at once, so that nothing is written for a run that cannot start."""

    def __init__(
        self,
        settings: Settings,
        path: Path,
        joins: Sequence[Path],
        where: Sequence[str],
        zero: str | None,
        options: ReadOptions,
    ) -> None:
        self.settings, self._files, self._options, self.inputs = settings, [path, *joins], options, list[Path]()
        files, columns = OwnFiles(settings, path, joins, options), settings["columns"]
        self._schedule = self._timing(files, path)
        try:
            frame = files.read(where)
        except MissingColumn as error:
            fix = " Name your columns with --unit and --time." if error.column in ("ticker", "date") else ""
            raise InputError(f"{error}{fix}") from None
        self._notes = [*frame.attrs["notes"], *files.notes]
        settings["title"] = settings["title"] or f"A study of {path.name}"
        settings["reading"] = {"unit": files.unit, "zero": zero, "where": list(where), "options": vars(options)}
        try:
            frame = self._with_outcomes(self._dated(self._sampled(frame, files.unit), files.unit))
            frame.attrs = {"synthetic": frame.attrs["synthetic"]}
            try:
                panel = panel_of(frame, settings)
            except TreatmentReverses:
                columns["exposure"], columns["treated"] = columns["treated"], ""
                panel = panel_of(frame, settings)
                if as_studied(panel) is panel:
                    self._notes.append(f"{panel.dose} turns off again for some units, so it is studied as a dose.")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if (panel.has_dates and ADOPTION not in frame) or self._schedule:
            frame = frame.assign(**{ADOPTION: panel.adoption_by_source_row()})
        units = "" if panel.is_cross_section else f" of {counted(panel.n_units, panel.unit_noun)}"
        span = f"{panel.period_name(0)} to {panel.period_name(panel.n_periods - 1)}"
        size = f"The study uses {counted(len(panel), 'row')}{units} from {path.name}, {span}."
        self._frame, self._notes = frame, [size, *self._notes, *map(sentence, panel.ledger)]

    def _timing(self, files: OwnFiles, path: Path) -> Schedule | None:
        """The schedule, unless a column gives the timing."""
        columns, rules = self.settings["columns"], self.settings["schedule"]
        if columns["cohort"] and columns["treated"]:
            raise InputError("columns.cohort and columns.treated both give the timing. Keep one.")
        named = any(columns[key] for key in ("cohort", "treated", "exposure"))
        if not named and (schedule := Schedule(rules, self._options, columns["unit"], tickers=columns["tickers"])):
            if not files.unit and not rules["group"]:
                raise InputError(f"{path}: a schedule by letter or by table needs a unit column. Use schedule.group.")
            files.is_scheduled = lambda unit: schedule.by_rule(unit) is not None
            return schedule
        if not named and not files.wanted.has(ADOPTION):
            raise InputError(f"{path}: {_NO_TIMING}")
        columns["cohort"] = columns["cohort"] if named else ADOPTION
        rules |= {"group": "", "groups": {}}
        return None

    def _sampled(self, frame: pd.DataFrame, unit: list[str]) -> pd.DataFrame:
        sample, time = self.settings["sample"], frame[self.settings["columns"]["time"]]
        rules = {"outside the sample's periods": ~within(time, [[sample["start"], sample["end"]]], self._options)}
        rules["in periods that the study excludes"] = (
            within(time, sample["exclude"], self._options) & ~rules["outside the sample's periods"]
        )
        if sample["letters_only"] and unit:
            codes, names = as_labels(*(frame[name] for name in unit))
            suffixed = np.array([*(has_suffix(name.upper()) or spell(name) != name.upper() for name in names), False])[
                codes
            ]
            rules["of units whose names are not letters alone"] = suffixed & ~np.any(list(rules.values()), axis=0)
        if self.settings["venue"]["new_only"]:
            self._notes.append(
                "Warning: venue.new_only is for daily volume files, so it leaves out none of these units."
            )
        for why, rows in rules.items():
            if rows.any():
                self._notes.append(f"Rows left out as {why}: {rows.sum():,}.")
        if (dropped := np.any(list(rules.values()), axis=0)).all():
            labels = timeline(time, None, options=self._options).labels or ["nothing"]
            raise InputError(
                f"no row is in the sample, {sample['start'] or 'the start'} to {sample['end'] or 'the end'}; the file "
                f"covers {labels[0]} to {labels[-1]}. Change [sample] in a study.toml (see --write-config)."
            )
        return frame[~dropped] if dropped.any() else frame

    def _dated(self, frame: pd.DataFrame, unit: list[str]) -> pd.DataFrame:
        if self._schedule is None:
            return frame
        schedule, group = self._schedule, self.settings["schedule"]["group"]
        known = set(map(str.casefold, self.settings["schedule"]["groups"]))
        if group and known.isdisjoint(map(str.casefold, as_labels(frame[group])[1])):
            frame = frame.assign(**{group: by_label(frame, group).array})
        (units, names), (groups, levels) = (
            as_labels(*(frame[name] for name in key)) if key else (np.full(len(frame), -1), pd.Index([]))
            for key in (unit, [group] if group else [])
        )
        pair, distinct = pd.factorize(pair_codes(units + 1, groups + 1, len(levels) + 1))
        labels = ["", *names], ["", *levels]
        keys = [
            (labels[0][at], labels[1][level]) for at, level in zip(*np.divmod(distinct, len(levels) + 1), strict=True)
        ]
        unseen, unruled = schedule.unseen(names), [key[0] for key in keys if not schedule.by_rule(*key)]
        twins = {} if self.settings["columns"]["tickers"] else respelled(unruled, unseen)
        starts = pd.Categorical([None if key[0] in twins else schedule.start(*key) for key in keys])
        if twins:
            pairs = listed(f"{name} (is it {twin!r} there?)" for name, twin in twins.items())
            self._notes.append(f"Warning: Units left out because the schedule may spell them otherwise: {pairs}.")
        self._notes += schedule.notes
        if unseen:
            self._notes.append(f"Warning: Units of the schedule are not in the data: {listed(unseen)}.")
        if strangers := [level for level in levels if level.casefold() not in known]:
            self._notes.append(
                f"Warning: schedule.groups has no date for these values of {group}: {listed(strangers)}."
            )
        covered = ~starts.isna()[pair]
        if not covered.any():
            raise InputError("no rule of the schedule covers any unit. Check [schedule] against the file.")
        if not covered.all():
            lost = sorted({name for (name, _), start in zip(keys, starts.isna(), strict=True) if start and name})
            fix = "" if twins else f" schedule.others can keep them as {NEVER} treated."
            self._notes.append(
                f"Rows left out because no rule of the schedule covers their unit: {(~covered).sum():,}, of "
                f"{counted(len(lost), 'unit')} ({listed(lost)}).{fix}"
            )
        self.settings["columns"]["cohort"] = ADOPTION
        return frame.assign(**{ADOPTION: starts[pair]})[covered]

    def _with_outcomes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Outcomes that are expressions become columns, so that the stored panel has them."""
        columns, made = Columns(frame, self._options), {}
        for name, outcome in self.settings["outcome"].items():
            if name not in columns:
                columns = columns.define(name, outcome["expression"]) if outcome["expression"] else columns
                made[name] = columns.numbers(name)
                if outcome["expression"]:
                    self._notes.append(f"{name} is {outcome['expression']}.")
                self._notes += map(sentence, columns.notes(name))
        return frame.assign(**made)

    def prepare(self, _out: Path, _workers: Workers) -> Prepared:
        inputs, synthetic = dict[str, str](), bool(self._frame.attrs["synthetic"])
        for path in self._files:
            inputs |= {path.name if path.is_file() else file.name: file_digest(file.path) for file in files_at(path)}
        named = self._schedule.named if self._schedule else {}
        sections = {name: self.settings[name] for name in ("columns", "outcome", "sample", "schedule", "reading")}

        def write(folder: OutputFolder) -> list[str]:
            stamp = {"format_version": FORMAT_VERSION, "synthetic": synthetic}
            table = pa.Table.from_pandas(self._frame, preserve_index=False)
            table = table.replace_schema_metadata(table.schema.metadata | {STAMP_KEY: json.dumps(stamp)})
            pq.write_table(table, folder.stage(f"{FOLDER}/{OWN}"))
            folder.write(f"{FOLDER}/{QUALITY}", json_bytes(stamp | {"inputs": inputs, "notes": self._notes}))
            return [f"{FOLDER}/{OWN}", f"{FOLDER}/{QUALITY}"]

        return Prepared(
            (inputs, sections, named, list(self._frame), self._notes), write, synthetic, inputs, {"overrides": named}
        )


def within(time: pd.Series, ranges: Sequence[Sequence[Any]], options: ReadOptions) -> Array:
    """Marks the rows in any of the ranges, whose ends are included and may be "" for none."""
    ends = [period_text(end) for pair in ranges for end in pair]
    if all(end == NEVER for end in ends):
        return np.full(len(time), bool(ranges))
    line = timeline(time, pd.Series(ends, name="the study's sample"), zero="period", options=options)
    times, inside = line.times.to_numpy(), np.zeros(len(line.times), bool)
    for first, last in line.cohorts[line.cohort_code].reshape(-1, 2):
        whole_day = times.dtype.kind == "M" and last == last.astype("M8[D]")
        inside |= ~(times < first) & ~((times.astype("M8[D]") if whole_day else times) > last)
    return np.append(inside, False)[line.time_code]
