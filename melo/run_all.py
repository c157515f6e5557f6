"""python -m melo.run_all, also installed as `melo`."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from data_pipeline.addresses import SEC
from data_pipeline.errors import InputError, Parser, require_choice, run_command, whole
from data_pipeline.parallel import Workers, add_worker_options
from data_pipeline.reading.options import ReadOptions
from melo.steps import STEPS


def _parser() -> Parser:
    parser = Parser(
        prog="melo",
        description="Turn SEC MIDAS and Rule 605 files into the Dynamic M-ELO study. Without --data, run the demo.",
        epilog=f"Steps: {', '.join(STEPS)}.",
    )
    parser.add_argument("--data", type=Path, metavar="DIR", help="the SEC's files, zipped or bare")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: reports/study, or reports/demo)")
    parser.add_argument("--config", type=Path, metavar="FILE", help="a study.toml of your own")
    parser.add_argument("--write-config", type=Path, metavar="FILE", help="write a study.toml to edit, and stop")
    parser.add_argument("--only", default="", metavar="STEP,..", help="run just these steps")
    parser.add_argument("--seed", type=whole, metavar="N", help="seed of every random draw")
    add_worker_options(parser)
    group = parser.add_argument_group("to download MIDAS first")
    group.add_argument("--fetch", action="store_true", help="get the sample's quarters into --data (default: data)")
    group.add_argument("--contact", default="", metavar='"NAME EMAIL"', help="sent to the SEC, as it requires")
    group.add_argument("--base-url", default=SEC, metavar="URL", help="a mirror to use in place of the SEC")
    ReadOptions.add_to(parser)
    return parser


def _run(args: Namespace) -> None:
    only = [step.strip() for step in args.only.split(",") if step.strip()]
    for step in only:
        require_choice("step", step, STEPS)
    if args.jobs:  # the numerical libraries read these when they are first imported
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
            os.environ[name] = str(args.jobs)
    from melo import config

    if args.write_config:
        return _write_config(args.write_config, config.default_text())
    options = ReadOptions.from_args(args)
    settings = config.load(args.config, options.date_order)
    if args.seed is not None:
        settings["seed"] = args.seed
    data = args.data
    if args.fetch:
        from data_pipeline.fetching import fetch

        data = data or Path("data")
        first, last = (
            f"{day.year}Q{(day.month + 2) // 3}" for day in (settings["sample"][end] for end in ("start", "end"))
        )
        fetch(first, last, args.contact, data, base_url=args.base_url)
    from melo.pipeline import run_study

    out = args.out or Path("reports", "study" if data else "demo")
    report = run_study(settings, data, out, only, Workers(args.jobs, args.scheduler), options)
    print(
        report.console(only), f"\nOpen {out / 'report.html'}. Tables, figures and report.tex are beside it.", sep="\n"
    )
    return None


def _write_config(path: Path, text: str) -> None:
    from data_pipeline.outputs import write_atomically

    if path.exists():
        raise InputError(f"{path} already exists. Give a new file name, or remove that one.")
    write_atomically(path, text.encode())
    print(f"Wrote {path}. Edit it, then run: melo --config {path}")


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), _run, argv)


if __name__ == "__main__":
    sys.exit(main())
