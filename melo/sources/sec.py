"""A study of SEC files: the user's, or the demo's."""

from functools import partial
from pathlib import Path

from data_pipeline import demo
from data_pipeline.building import build
from data_pipeline.errors import InputError
from data_pipeline.outputs import STUDY_BUILD
from data_pipeline.parallel import Workers
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sources import files_under
from melo.config_values import Settings
from melo.listing import read_listing
from melo.schedule import Schedule
from melo.sources import Prepared
from melo.sources.sec_sample import write_panels


class SecFiles:
    """Checks what it can at once, so that nothing is written for a run that cannot start."""

    def __init__(self, settings: Settings, data: Path | None, out: Path, options: ReadOptions) -> None:
        self.settings, self._data, self._options = settings, data, options
        columns = settings["columns"]
        named = [key for key in ("cohort", "treated", "exposure", "eligible") if columns[key]]
        named += ["unit"] * (columns["unit"] != "ticker") + ["time"] * (columns["time"] != "date")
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
        quality = build(data, out / STUDY_BUILD, options=self._options, jobs=workers.jobs, scheduler=workers.scheduler)
        identity = (
            quality | {"files_parsed": 0},
            settings["sample"],
            settings["schedule"],
            schedule.named,
            schedule.notes,
        )
        write = partial(write_panels, out / STUDY_BUILD, quality, settings["sample"], schedule, workers.jobs)
        return Prepared(
            identity, write, quality["synthetic"], quality["inputs"], lists | {"overrides": schedule.named}, truth
        )
