"""What a step is given: the study's settings, and its panels, loaded when first asked for."""

import gc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.entry import analysis_of
from analyses.api.registry import load
from analyses.core.design.design import Design
from analyses.core.notes import Kind, joined
from analyses.headline.choice import as_studied
from data_pipeline.errors import listed
from data_pipeline.markets import midas, rule605
from data_pipeline.markets.building import DAILY, MONTHLY, VENUES
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.tables import split_names
from data_pipeline.runtime.memory import give_back_memory
from melo.config import venue_prefixes
from melo.config_values import Settings
from melo.outcomes import LABELS, SEC_OUTCOMES, Outcome
from melo.sources.sec_sample import studies_volume

OWN = "panel.parquet"
_MOST_READS = 20  # each read of a file has a fixed cost
_FEWEST_CELLS_TO_MAP = 5_000_000  # 40 MB, which is little beside the libraries that each process holds
_KEYS = ("ticker", "date", "adoption_date")
_REPORT_KEYS = ("participant", "market_center", "continuous_only")
# These take every row and the exposure, even where the panel also has adoption dates.
_ON_ANY_DOSE = ("twfe", "switching", "power", "venue_contrast")
_CANNOT = {
    "weights": "weights, so it is unweighted",
    "covariates": "covariates",
    "cluster": "clusters",
    "absorb": "further fixed effects",
    "anticipation": "anticipation",
}


@dataclass(frozen=True)
class Study:
    """`paths` holds the panels by file name, and `stamp` changes whenever they do.

    `mapped` is a file of the main panel's rows as they stand in memory, which processes map and so hold only once.
    """

    settings: Settings
    paths: Mapping[str, Path]
    stamp: str
    synthetic: bool
    mapped: Path | None = None

    def __getitem__(self, section: str) -> Any:
        return self.settings[section]

    @property
    def is_sec(self) -> bool:
        return OWN not in self.paths

    @property
    def is_midas(self) -> bool:
        """Whether the daily panel, if there is one, comes from MIDAS."""
        return self.is_sec and not studies_volume(self.settings)

    @property
    def has_rule605(self) -> bool:
        """Whether the study has monthly outcomes, or should say that their files are lacking."""
        return self.is_midas or MONTHLY in self.paths

    @property
    def _labels(self) -> dict[str, str]:
        return LABELS | {name: outcome.label for name, outcome in described(self.settings).items()}

    @property
    def cells(self) -> int:
        """How many values the largest panel holds."""
        sizes = [pq.read_metadata(path) for name, path in self.paths.items() if name.endswith(".parquet")]
        return int(max(size.num_rows * size.num_columns for size in sizes))

    @property
    def panel(self) -> Panel:
        """The rows as the study takes them: where only a few units' treatment turns off, up to their reversals."""
        whole = self.whole
        if (key := f"{self.stamp}, as studied") not in _LOADED:
            _LOADED[key] = as_studied(whole)
        return _LOADED[key]

    @property
    def whole(self) -> Panel:
        """The user's panel, or the daily one of SEC files."""
        if self.stamp not in _LOADED:
            _LOADED.clear()
            _RESULTS.clear()
            _LOADED[self.stamp] = self._daily() if self.is_sec else self._own()
        return _LOADED[self.stamp]

    def _rows(self) -> pd.DataFrame:
        if self.mapped:
            return pa.ipc.open_file(pa.memory_map(str(self.mapped))).read_pandas(split_blocks=True)
        rows = _read(self._path(DAILY, "MIDAS rows") if self.is_sec else self.paths[OWN])
        if self.is_midas:
            # Stocks are ranked in deciles and ETFs in quartiles; this puts both on one scale.
            rows["mcap_quintile"] = np.ceil(5 * (rows.mcap_rank - 0.5) / np.where(rows.security == "ETF", 4, 10))
        return rows

    def _own(self) -> Panel:
        panel = panel_of(self._rows(), self.settings)
        # The report states once how the panel was read, so its tables repeat only the warnings.
        panel.ledger = tuple(note for note in panel.ledger if note.kind is Kind.WARNING)
        return panel

    def sharing(self, folder: Path) -> Self:
        """The same study, whose panel is mapped from a file in this folder if it is large and there is room."""
        if self.cells < _FEWEST_CELLS_TO_MAP:
            return self
        path = folder / "panel.arrow"
        try:
            _write_for_mapping(self._rows(), path)
        except (InputError, OSError):  # each process then reads the panel, and each step reports what it meets
            path.unlink(missing_ok=True)
            return self
        give_back_memory()
        return replace(self, mapped=path)

    def free_memory(self) -> None:
        """Between steps, since the other process may need it."""
        for panel in _LOADED.values():
            panel.forget_kept_rows()
        gc.collect(1)  # figures hold themselves in circles, and a full collection would take far longer
        give_back_memory()

    @property
    def design(self) -> Design:
        return Design.of(self.panel)

    def _daily(self) -> Panel:
        panel = Panel(self._rows(), synthetic=self.synthetic, labels=self._labels | labels_of(self.settings))
        for name, outcome in self["outcome"].items():
            panel = panel.define(name, outcome["expression"]) if outcome["expression"] else panel
        return panel

    @property
    def venues(self) -> dict[str, Any]:
        """The panel, the outcomes and the prefixes of an analysis that compares venues."""
        prefixes = [self["venue"]["treated"], "other"] if self.is_sec else venue_prefixes(self.settings)
        if self.is_midas:
            path, outcomes = self._path(VENUES, "per-exchange MIDAS rows"), self["outcomes"]["daily"]
            # An outcome needs only two of the columns, and all of them would be the study's largest use of memory.
            names = [name for name in pq.read_schema(path).names if name not in _KEYS]
            readers = {name: partial(_read_column, path, name) for name in names}
            panel = Panel(_read(path, _KEYS), synthetic=self.synthetic, labels=LABELS).on_demand(readers)
        else:
            panel, outcomes = self.panel, self.outcomes
        outcomes = [name for name in outcomes if all(f"{prefix}_{name}" in panel.columns for prefix in prefixes)]
        if not outcomes:
            raise NotApplicable("It needs each outcome measured on two venues, and this panel has one.")
        return {"panel": panel, "outcomes": outcomes, "venues": prefixes}

    @property
    def monthly_rows(self) -> pd.DataFrame:
        """One row per ticker and month: the treated venue's outcomes, and both venues' under prefixes."""
        return _monthly(
            self._path(MONTHLY, "Rule 605 rows"), self.stamp, *(self["rule605"][key] for key in _REPORT_KEYS)
        )

    @property
    def monthly(self) -> Panel:
        """Exposure carries the timing, so adoption is dated to the first whole month."""
        return self._by_month(self.monthly_rows.adoption_date - pd.Timedelta(days=1) + pd.offsets.MonthBegin())

    @property
    def monthly_staggered(self) -> Panel:
        """The monthly panel, treated from the month of adoption."""
        panel = self._by_month(self.monthly_rows.adoption_date.to_numpy().astype("M8[M]").astype("M8[s]"))
        if len(np.unique(panel.adoption)) < 2:
            raise NotApplicable("Every ticker adopts in the same month, so monthly data have no stagger to compare.")
        return panel

    def _by_month(self, adoption: Any) -> Panel:
        return Panel(
            self.monthly_rows.assign(adoption_date=adoption), time="month", synthetic=self.synthetic, labels=LABELS
        )

    @property
    def outcomes(self) -> list[str]:
        return list(self["outcome"]) or self._listed("daily")

    @property
    def monthly_outcomes(self) -> list[str]:
        return self._listed("monthly")

    def _listed(self, frequency: str) -> list[str]:
        names: list[str] = self["outcomes"][frequency]
        if not names:
            raise NotApplicable(f"outcomes.{frequency} is empty in study.toml.")
        return names

    def _path(self, name: str, what: str) -> Path:
        if name not in self.paths:
            raise NotApplicable(f"The sample has no {what}.")
        return self.paths[name]

    @property
    def model(self) -> dict[str, Any]:
        """The options that the study asks of every estimator."""
        columns = self["columns"]
        asked = {name: columns[name] for name in ("covariates", "weights", "absorb")}
        asked["cluster"] = split_names(columns["cluster"], list(self.panel.columns))
        return {
            name: value
            for name, value in (asked | {"anticipation": self["inference"]["anticipation"]}).items()
            if value
        }

    def run(self, name: str, outcomes: Any = None, panel: Panel | None = None, **options: Any) -> Result:
        """An analysis with the study's model, as far as it takes it. Steps that ask for the same one share it."""
        takes, outcomes = analysis_of(load(name)).options, outcomes or self.outcomes
        shared = {
            "seed": self["seed"],
            "control": self["inference"]["control"],
            "exposure": self["columns"]["exposure"] or None,
        }
        if self.is_sec and panel is not None:
            main = panel
        elif name in _ON_ANY_DOSE:
            main = self.whole
        else:
            main, shared["exposure"] = self.panel, self.panel.dose
        # The model names columns of the main panel, which the monthly and venue panels lack.
        shared |= self.model if panel is None else {}
        options = {key: value for key, value in shared.items() if key in takes} | options
        key = repr((name, outcomes, self["inference"]["level"], sorted(options.items())))
        if panel is not None or "samples" in options:
            return load(name)(main if panel is None else panel, outcomes, **options)
        if key not in _RESULTS or self.stamp not in _LOADED:
            _RESULTS[key] = load(name)(main, outcomes, **options)
        return _RESULTS[key]

    def untaken(self, name: str, ignoring: tuple[str, ...] = ()) -> list[str]:
        """A sentence on what the study asks for and this analysis cannot take."""
        takes = analysis_of(load(name)).options
        lacking = [
            _CANNOT[option]
            for option in sorted(self.model, key=lambda option: option == "weights")
            if option not in (*takes, *ignoring)
        ]
        notes = [f"Unlike the rest of the study, this method takes no {joined(lacking, 'or')}."] if lacking else []
        if self["columns"]["eligible"] and "eligible" not in takes:
            notes.append("This method counts every unit as treated once its cohort adopts, eligible or not.")
        return notes


_LOADED: dict[str, Panel] = {}
_RESULTS: dict[str, Result] = {}


def described(settings: Settings) -> dict[str, Outcome]:
    venue = LABELS.get(settings["venue"]["treated"], settings["venue"]["treated"])
    share = {"venue_share": Outcome(f"{venue}'s share of volume", "share")}
    return SEC_OUTCOMES | share | {name: Outcome.of(name, given) for name, given in settings["outcome"].items()}


def labels_of(settings: Settings) -> dict[str, str]:
    return {name: described(settings)[name].label for name in settings["outcome"]}


def panel_of(frame: pd.DataFrame, settings: Settings) -> Panel:
    """The user's rows as a Panel."""
    columns, reading = settings["columns"], settings["reading"]
    options = ReadOptions(**reading["options"])
    return Panel(
        frame,
        reading["unit"] or None,
        columns["time"],
        columns["cohort"] or None,
        columns["treated"] or None,
        zero=reading["zero"],
        labels=labels_of(settings),
        options=options,
    ).dosed(columns["exposure"])


def _read_column(path: Path, name: str) -> pd.Series:
    return _read(path, [name])[name]


def _read(path: Path, names: Sequence[str] = ()) -> pd.DataFrame:
    names = names or pq.read_schema(path).names
    with pq.ParquetFile(path, read_dictionary=[name for name in ("ticker", "security") if name in names]) as file:
        # A few columns at a time, so that the table is never held twice.
        groups = np.array_split(names, min(len(names), _MOST_READS))
        return pd.concat([file.read(group.tolist()).to_pandas(split_blocks=True) for group in groups], axis=1)


def _write_for_mapping(rows: pd.DataFrame, path: Path) -> None:
    """Missing numbers stay NaN, since pandas would copy a column that has Arrow's nulls."""
    table = pa.Table.from_pandas(rows, preserve_index=False)
    for at, (name, values) in enumerate(rows.items()):
        if values.dtype == float:
            table = table.set_column(at, str(name), pa.array(values.to_numpy(), from_pandas=False))
    with pa.ipc.new_file(str(path), table.schema) as file:
        file.write_table(table)


@lru_cache(maxsize=1)
def _monthly(path: Path, _stamp: str, participant: str, market_center: str, continuous_only: bool) -> pd.DataFrame:
    rows, key, outcomes = _read(path), ["ticker", "month"], list(rule605.OUTCOMES)
    treated = rows.participant == participant.upper()
    if market_center:
        treated &= rows.market_center == market_center.upper()
    if not treated.any():
        centers = sorted(set(zip(rows.participant, rows.market_center, strict=True)))
        raise NotApplicable(
            f"No Rule 605 report is from participant {participant} {market_center}".rstrip()
            + f". The sample has {listed(f'{center} (participant {code})' for code, center in centers)}; choose under "
            "[rule605] in study.toml."
        )
    here, elsewhere = (rule605.pool(rows[part], key).set_index(key)[outcomes] for part in (treated, ~treated))
    timing = rows[treated].drop_duplicates(key).set_index(key)[["adoption_date", "exposure"]]
    venues = [frame.add_prefix(f"{venue}_") for venue, frame in zip(midas.VENUES, (here, elsewhere), strict=True)]
    pooled = timing.join(here).join(venues[0]).join(venues[1]).reset_index()
    whole = pooled.groupby("ticker", observed=True).month.transform("size") == pooled.month.nunique()
    notes = [f"Rule 605 reports of {listed(sorted(set(rows.market_center[treated])))} (participant {participant})."]
    if continuous_only:
        pooled = pooled[whole]
        notes.append(f"Rows left out because their ticker lacks a month: {(~whole).sum():,}.")
    pooled.attrs["notes"] = notes
    return pooled
