"""python -m melo.simulate"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from data_pipeline.errors import Parser, positive, run_command, whole
from data_pipeline.runtime.parallel import Workers, add_worker_options

FULL, QUICK = 300, 6  # replications: enough to measure coverage closely, and enough to fill the tables


def _parser() -> Parser:
    parser = Parser(prog="python -m melo.simulate", description="The DR-ACI simulation study. A rerun resumes.")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help=f"{QUICK} replications, to see the tables' shape")
    size.add_argument("--replications", type=positive, default=FULL, metavar="N", help=f"(default: {FULL})")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: reports/simulation, or simulation-quick)")
    parser.add_argument("--seed", type=whole, default=0, metavar="N", help="(default: 0)")
    add_worker_options(parser)
    return parser


def _simulate(args: Namespace) -> None:
    from data_pipeline.runtime.outputs import FORMAT_VERSION, OutputFolder, json_bytes
    from melo.simulate import figures, tables
    from melo.simulate.replications import collect
    from melo.simulate.summary import summarise

    count = QUICK if args.quick else args.replications
    out = args.out or Path("reports", "simulation" if count == FULL else "simulation-quick")
    with OutputFolder(out, "simulate") as folder:
        workers = Workers(args.jobs, args.scheduler)
        measured, experiments, compared = collect(count, args.seed, folder.private / "replications", workers)
        summary, causes, updates = summarise(measured), summarise(experiments), summarise(compared)
        made = [*tables.ratio_tables(measured, summary), *tables.summary_tables(summary, causes, updates)]
        for name, content in (tables.files(summary, causes, updates, made) | figures.files(summary)).items():
            folder.write(name, content)
        record = {"format_version": FORMAT_VERSION, "synthetic": True, "replications": count, "seed": args.seed}
        folder.write("settings.json", json_bytes(record))
        folder.publish()
    print(made[0].to_text(), f"\nEvery table and figure is in {out}; start with tables.md.", sep="\n")


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), _simulate, argv)


if __name__ == "__main__":
    sys.exit(main())
