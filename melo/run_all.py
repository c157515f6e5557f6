"""The command `melo`: a whole study, or `melo NAME PANEL` for one analysis."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from analyses.api.registry import ANALYSES, load
from data_pipeline.errors import InputError, nearest, require_choice, run_command
from data_pipeline.reading.options import ReadOptions
from data_pipeline.runtime.parallel import Workers, importing
from melo.command_line import COLUMN_FLAGS, parser
from melo.presets import EXAMPLES, M_ELO, PRESETS
from melo.second import Second


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0].startswith("-"):
        return run_command(parser(), _run, words)
    if (name := words[0].replace("-", "_")) not in ANALYSES:
        fix = (
            f"For a whole study of that file, use --panel {words[0]}."
            if Path(words[0]).is_file()
            else nearest(name, ANALYSES)
        )
        print(f"melo: error: there is no analysis {words[0]!r}. {fix}", file=sys.stderr)
        return 2
    with importing():
        from analyses.api.script import run

        function = load(name)
    return run(function, words[1:], f"melo {name}")


def _run(args: Namespace) -> None:
    if args.jobs:  # the numerical libraries read these when they are first imported
        for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
            os.environ[name] = str(args.jobs)
    workers = Workers(args.jobs, args.scheduler)
    with Second(workers) as second:
        with importing():
            if second.is_possible and not (args.only or args.help_all or args.write_config):
                second.start()
            import melo.pipeline  # noqa: F401
        _study(args, workers, second)


def _study(args: Namespace, workers: Workers, second: Second) -> None:
    from melo import config
    from melo.pipeline import run_study
    from melo.steps.table import STEPS

    if args.help_all:
        full = parser()
        full.epilog = f"Steps: {', '.join(STEPS)}."
        return ArgumentParser.print_help(full)
    only = [step.strip() for step in args.only.split(",") if step.strip()]
    for what, names, choices in (
        ("step", only, STEPS),
        ("preset", [args.preset], PRESETS),
        ("example", [args.example], EXAMPLES),
    ):
        for name in filter(None, names):
            require_choice(what, name, choices)
    options, has_panel = ReadOptions.from_args(args), bool(args.panel or args.example)
    settings = config.load(args.config, options.date_order, args.preset or args.example, sec=not has_panel)
    _apply_flags(settings, args, options)
    if args.write_config:
        return _write_config(args.write_config, config.as_toml(settings))
    out = args.out or Path("reports", args.example or ("study" if args.data or args.fetch or has_panel else "demo"))
    source = _own_panel(settings, args, out, options) if has_panel else _sec_files(settings, args, out, options)
    report = run_study(source, out, only, workers, options, second)
    print(
        report.console(only), f"\nOpen {out / 'report.html'}. Tables, figures and report.tex are beside it.", sep="\n"
    )
    return None


def _apply_flags(settings: dict[str, Any], args: Namespace, options: ReadOptions) -> None:
    from analyses.api.loading import split_terms
    from analyses.core.expressions import split_definition
    from data_pipeline.reading.tables import column_names, split_names
    from melo.config_values import OUTCOME, Reader

    headings = [name for path in filter(None, [args.panel, *args.join]) for name in column_names(path, options)]
    columns, given = settings["columns"], {name: value for name in COLUMN_FLAGS if (value := getattr(args, name))}
    if given.keys() & {"cohort", "treated"}:
        columns |= {"cohort": "", "treated": ""}
    columns |= given
    columns |= {"covariates": split_names(args.covariates, headings)} if args.covariates else {}
    columns |= {"absorb": split_terms(args.absorb)} if args.absorb else {}
    if args.outcome:
        known, settings["outcome"] = settings["outcome"], {}
        for text in split_names(args.outcome, headings):
            name, expression = (text, text) if text in headings else split_definition(text)
            settings["outcome"][name] = known.get(name, OUTCOME) | (
                {"expression": expression} if expression != text else {}
            )
    settings["venue"]["treated"] = args.venue or settings["venue"]["treated"]
    if args.level is not None:
        Reader(Path(), None, sec=False).merge(settings, {"inference": {"level": args.level}})
    settings["seed"] = settings["seed"] if args.seed is None else args.seed
    settings["schedule"]["random"] |= args.random_timing


def _own_panel(settings: dict[str, Any], args: Namespace, out: Path, options: ReadOptions) -> Any:
    from data_pipeline.runtime.outputs import OutputFolder
    from melo.examples import example
    from melo.sources.own_panel import OwnPanel

    if args.fetch:
        raise InputError("--fetch downloads SEC files, which a study of one panel does not use. Leave it out.")
    path = args.panel or out / f"{args.example}.csv"
    if args.example:
        with OutputFolder(out, "example") as folder:
            folder.write(path.name, example(args.example).to_csv(index=False, lineterminator="\n"))
            folder.publish()
    return OwnPanel(settings, path, args.join, args.where, args.zero, options)


def _sec_files(settings: dict[str, Any], args: Namespace, out: Path, options: ReadOptions) -> Any:
    from melo.config import preset_settings
    from melo.sources.sec import SecFiles

    needs_panel = [f"--{flag}" for flag in ("join", "where") if getattr(args, flag)]
    if settings["preset"] != M_ELO and preset_settings(settings["preset"])["outcome"]:
        needs_panel.append(f"The preset {settings['preset']}")
    if needs_panel:
        raise InputError(f"{needs_panel[0]} is for a panel of your own. Give that file with --panel.")
    if settings["preset"] != M_ELO and not args.data:
        raise InputError(f"The preset {settings['preset']} has no demo. Give the folder of its files with --data.")
    data = args.data
    if args.fetch:
        from data_pipeline.markets.fetching import fetch

        ends = [settings["sample"][end] for end in ("start", "end")]
        if "" in ends:
            raise InputError("--fetch needs sample.start and sample.end, to know which quarters to get. Set both.")
        first, last = (f"{day.year}Q{(day.month + 2) // 3}" for day in ends)
        fetch(first, last, args.contact, data := data or Path("data"), base_url=args.base_url)
    return SecFiles(settings, data, out, options)


def _write_config(path: Path, text: str) -> None:
    from data_pipeline.runtime.outputs import write_atomically

    if path.exists():
        raise InputError(f"{path} already exists. Give a new file name, or remove that one.")
    write_atomically(path, text.encode())
    print(f"Wrote {path}. Edit it, then run melo again with --config {path} in place of --write-config.")


if __name__ == "__main__":
    sys.exit(main())
