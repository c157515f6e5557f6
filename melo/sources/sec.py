"""A study of MIDAS, Rule 605 or daily volume files: the user's, or the demo's."""

from functools import partial
from pathlib import Path
from typing import Any

from data_pipeline.errors import InputError, listed
from data_pipeline.markets import demo, midas, volume_outcomes
from data_pipeline.markets.building import Build
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sources import files_under
from data_pipeline.runtime.outputs import STUDY_BUILD
from data_pipeline.runtime.parallel import Workers
from melo.config import drop_absent_preset_columns, preset_settings
from melo.config_values import Settings
from melo.listing import read_listing
from melo.schedule import Schedule
from melo.sources import Prepared
from melo.sources.sec_sample import studies_volume, write_panels


class SecFiles:
    """Checks what it can at once, so that nothing is written for a run that cannot start."""

    def __init__(self, settings: Settings, data: Path | None, out: Path, options: ReadOptions) -> None:
        self.settings, self._data, self._options = settings, data, options
        columns = settings["columns"]
        named = [key for key in ("cohort", "treated", "exposure", "eligible") if columns[key]]
        named += [key for key, usual in (("unit", "ticker"), ("time", "date")) if columns[key] != usual]
        if named or settings["schedule"]["group"]:
            raise InputError(
                f"{(named or ['schedule.group'])[0]} names a column of your own panel. Give that file with --panel."
            )
        self._schedule, self.inputs = Schedule(settings["schedule"], options), [data] if data else []
        if data is not None:
            files_under(data)
            if data.resolve() == out.resolve():
                raise InputError(
                    f"{out} is the data folder, and results would mix with it. Give --out a folder of its own."
                )

    def prepare(self, out: Path, workers: Workers) -> Prepared:
        settings, schedule, data, truth, lists = self.settings, self._schedule, self._data, None, {}
        if data is None:
            demo.write_demo(out / "demo", demo.Size(**settings["demo"]), schedule.dates, settings["seed"], workers.jobs)
            data, truth = out / "demo" / demo.FILES, out / "demo" / demo.TRUTH
            lists["listing"] = read_listing(out / "demo" / demo.LISTING, ReadOptions())
        venue, orders = settings["venue"], {key: settings["rule605"][key] for key in ("order_types", "order_sizes")}
        venue |= {"treated": midas.venue_key(venue["treated"]), "others": list(map(midas.venue_key, venue["others"]))}
        build = Build(data, out / STUDY_BUILD, self._options, workers, venue["treated"], **orders)
        quality = build.run(writes_daily=False)
        _choose_source(settings, quality)
        identity = (
            quality | {"files_parsed": 0},
            settings["sample"],
            settings["schedule"],
            venue,
            studies_volume(settings),
            schedule.named,
            schedule.notes,
        )
        write = partial(write_panels, build, quality, settings, schedule, workers.jobs)
        return Prepared(
            identity, write, quality["synthetic"], quality["inputs"], lists | {"overrides": schedule.named}, truth
        )


def _choose_source(settings: Settings, quality: dict[str, Any]) -> None:
    """The daily outcomes say whether MIDAS or the volume files are studied. Check the settings against those files."""
    outcomes, venue = settings["outcomes"], settings["venue"]
    if quality["volume"] and not quality["daily"] and outcomes["daily"] == preset_settings("")["outcomes"]["daily"]:
        outcomes["daily"] = list(volume_outcomes.OUTCOMES)
    if not studies_volume(settings):
        if venue["others"] or venue["new_only"]:
            raise InputError("venue.others and venue.new_only are for daily volume files, and not MIDAS. Remove them.")
        return
    if mixed := [name for name in outcomes["daily"] if name in midas.OUTCOMES]:
        raise InputError(f"outcomes.daily mixes MIDAS's {listed(mixed)} with those of volume files. Run two studies.")
    if not quality["volume"]:
        raise InputError(f"{listed(outcomes['daily'])} need daily volume files, and --data has none. Add them.")
    found = quality["volume"]["venues"]
    for name in (venue["treated"], *venue["others"]):
        if name not in found:
            raise InputError(
                f"No volume file is from the venue {name}. They are from {', '.join(found)}. Name the treated one "
                "with --venue, or under [venue] in study.toml."
            )
    if venue["treated"] in venue["others"] or len(found) < 2:
        raise InputError(f"{venue['treated']} needs other venues to be compared with. Add their files, or name them.")
    drop_absent_preset_columns(settings, outcomes["daily"], volume_outcomes.OUTCOMES.__contains__)
