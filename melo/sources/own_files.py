"""Read the columns that a study needs from the user's panel, and from any tables that are joined to it."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from analyses.api.loading import Wanted
from analyses.api.options import Reads
from analyses.core.columns import Columns, Origin
from analyses.errors import InputError, MissingColumn, listed, nearest
from analyses.render.sentences import sentence
from data_pipeline.reading.filters import split_where
from data_pipeline.reading.frames import with_labelled_periods
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.tables import column_names, read_table, split_names
from melo.config import OPTIONAL_COLUMNS, as_list, drop_absent_preset_columns, venue_prefixes
from melo.config_values import OUTCOME, Settings
from melo.sources.joining import Joined, join
from melo.sources.unmatched import unknown_timing

ADOPTION = "adoption_date"
_TICKER_NAMES = ("ticker", "symbol", "Ticker Symbol")


class OwnFiles:
    """Settles `settings` against the files' headings: which outcomes, and which of a preset's columns, exist."""

    def __init__(self, settings: Settings, panel: Path, joins: Sequence[Path], options: ReadOptions) -> None:
        self._settings, self._panel, self._options = settings, panel, options
        self._main = Wanted(column_names(panel, options))
        self._others = {path: Wanted(column_names(path, options)) for path in joins}
        self.wanted = Wanted([name for file in (self._main, *self._others.values()) for name in file.headings])
        self.notes: list[str] = []
        self.is_scheduled: Callable[[str], bool] = lambda _: False  # whether a unit is dated without any joined table
        columns = settings["columns"]
        if columns["tickers"] and columns["unit"] == "ticker":
            columns["unit"] = next((name for name in _TICKER_NAMES if self._main.has(name)), "ticker")
        no_unit = columns["unit"].lower() == "none" and not self._main.has("none")
        self.unit = [] if no_unit else split_names(columns["unit"], self._main.headings)

    def read(self, where: Sequence[str]) -> pd.DataFrame:
        """The rows that meet the conditions. What looks at other periods is made a column before any is left out."""
        settings, columns, wanted = self._settings, self._settings["columns"], self.wanted
        wanted.add_keys(self.unit, (columns["time"], columns["cohort"]), where)
        self._settle_outcomes()
        drop_absent_preset_columns(settings, list(settings["outcome"]), wanted.has)
        outcomes = settings["outcome"]
        wanted.add(Reads.NUMBERS, [outcome["expression"] or name for name, outcome in outcomes.items()])
        numbers = [columns[key] for key in ("treated", "exposure", "weights", "eligible") if columns[key]]
        wanted.add(Reads.NUMBERS, numbers)
        by_venue = (f"{venue}_{name}" for venue in venue_prefixes(settings) for name in outcomes)
        wanted.add(Reads.NUMBERS, filter(wanted.has, by_venue))
        features = [
            name
            for section, keys in OPTIONAL_COLUMNS.items()
            for key in keys
            for name in as_list(settings[section][key])
        ]
        features += [*columns["covariates"], *settings["callaway_santanna"]["covariates"]]
        wanted.add(Reads.EITHER, [name for name in features if name not in (*outcomes, "*")])
        wanted.add(
            Reads.LABELS,
            [
                *split_names(columns["cluster"], wanted.headings),
                *as_list(settings["schedule"]["group"]),
            ],
        )
        wanted.add(Reads.EFFECTS, columns["absorb"])
        keys = [*self.unit, columns["time"]]
        names = [
            name
            for name in wanted.names
            if name in keys or name not in outcomes or not outcomes[name]["expression"] or wanted.has(name)
        ]
        for name in names:
            if name not in keys and not wanted.has(name):
                joining = "" if self._others else " If it is in another file, add that with --join."
                raise MissingColumn(
                    f"{self._panel}: it has no column {name!r}. {nearest(name, wanted.headings)}{joining}", name
                )
        frame = wanted.read(
            self._panel, self._options, [name for name in names if name in keys or self._main.has(name)]
        )
        for path, file in self._others.items():
            frame = self._joined(frame, path, file, [name for name in names if name not in keys and file.has(name)])
        if columns["cohort"] and not self._main.has(columns["cohort"]):
            frame = with_labelled_periods(frame, [columns["time"], columns["cohort"]], self._options)
        texts = {name: name for name in (*numbers, *features) if name != "*"}
        texts |= {name: outcome["expression"] or name for name, outcome in outcomes.items()}
        return self._with_other_periods(frame, where, texts)

    def _with_other_periods(self, whole: pd.DataFrame, where: Sequence[str], texts: dict[str, str]) -> pd.DataFrame:
        made = {}
        try:
            frame, kept = split_where(whole, where, self._options)
            columns = Columns(frame, self._options)
            columns.origin = Origin(whole, kept, self.unit, self._settings["columns"]["time"], self._options)
            for name, text in texts.items():
                if name not in frame and columns.looks_over_time(text):
                    made[name] = columns.numbers(text)
                    said = [*([f"{name} is {text}."] if name != text else []), *map(sentence, columns.notes(text))]
                    self.notes += [note for note in said if note not in self.notes]
        except InputError as error:
            raise InputError(f"{self._panel}: {error}") from None
        return frame.assign(**made)

    def _settle_outcomes(self) -> None:
        settings = self._settings
        if not settings["outcome"] and settings["preset"]:
            settings["outcome"] = {
                name: dict(OUTCOME) for name in settings["outcomes"]["daily"] if self.wanted.has(name)
            }
        if not settings["outcome"]:
            raise InputError(f"{self._panel}: name the outcome with --outcome. {nearest('', self.wanted.headings)}")
        for name, outcome in settings["outcome"].items():
            if outcome["if_absent"] and not outcome["expression"] and not self.wanted.has(name):
                outcome["expression"] = outcome["if_absent"]
            elif outcome["expression"] and name in self.wanted.headings:
                raise InputError(
                    f"{self._panel}: it already has a column {name!r}. Give {outcome['expression']!r} another name."
                )

    def _joined(self, frame: pd.DataFrame, path: Path, file: Wanted, needed: list[str]) -> pd.DataFrame:
        columns, time = self._settings["columns"], self._settings["columns"]["time"]
        if not self.unit:
            raise InputError(
                "--join matches rows by unit, and repeated cross-sections have none. Join the files first."
            )
        if twice := [name for name in needed if name in frame]:
            self.notes.append(f"The panel's own {', '.join(twice)} is used, and not that of {path.name}.")
        aliases = {self.unit[0]: _TICKER_NAMES} if columns["tickers"] else None
        new = [name for name in needed if name not in frame]
        other = self.wanted.read(path, self._options, [*self.unit, *filter(file.has, [time]), *new], aliases)
        # Columns that the study does not use are carried along as text, which cannot fail to be read.
        taken = Wanted([*frame, *other, *self._main.headings, *(_TICKER_NAMES if aliases else ())])
        if spare := [name for name in file.headings if not taken.has(name)]:
            extra = read_table(path, labels=[*self.unit, *spare], aliases=aliases, options=self._options)
            other = other.assign(**extra[spare]) if len(extra) == len(other) else other
        attrs = {
            "synthetic": frame.attrs["synthetic"] or other.attrs["synthetic"],
            "notes": [*frame.attrs["notes"], *other.attrs["notes"]],
        }
        for key in ("value_labels", "replaced_codes"):
            attrs[key] = other.attrs.get(key, {}) | frame.attrs.get(key, {})
        joined = join(frame, other, path.name, self.unit, time, columns["tickers"], self._options)
        self.notes += joined.notes
        frame = self._without_unknown_timing(joined, path.name, new)
        frame.attrs = attrs
        return frame

    def _without_unknown_timing(self, joined: Joined, table: str, added: list[str]) -> pd.DataFrame:
        columns, schedule, frame = self._settings["columns"], self._settings["schedule"], joined.frame
        doses = [
            name for key in ("treated", "exposure") if columns[key] for name in self.wanted.columns_in(columns[key])
        ]
        if not joined.lacking:
            return frame
        if not {columns["cohort"], schedule["group"], *doses} & set(added):
            self.notes.append(
                f"Units of the panel that {table} lacks get missing values: {len(joined.lacking):,} "
                f"({listed(joined.lacking)})."
            )
            return frame
        lacking = [unit for unit in joined.lacking if not self.is_scheduled(unit)]
        unknown, said = unknown_timing(table, lacking, joined.spare, schedule["others"] == "never", columns["tickers"])
        self.notes += said
        absent = joined.units.isin(lacking)
        # A blank cohort or group already means never treated. A dose must be zero.
        for name in {columns["treated"], columns["exposure"]} & set(added):
            frame = frame.assign(**{name: frame[name].mask(absent, 0.0)})
        return frame[~joined.units.isin(unknown)].reset_index(drop=True)
