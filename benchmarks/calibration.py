"""Bias, size and coverage of every test, on simulated and on real noise: python -m benchmarks.calibration"""

import sys
from argparse import Namespace
from importlib import import_module

import pandas as pd

from benchmarks import real_noise
from data_pipeline.errors import Parser, positive, require_choice, run_command
from data_pipeline.runtime.parallel import Workers, add_worker_options

ROLLOUTS = {"letters": 100, "designs": 400, "trends": 400, "real": 80, "sharper": 120, "forest": 80}
ON_REAL_NOISE = ("real", "sharper", "forest")


def _run(args: Namespace) -> None:
    for name in args.tables:
        require_choice("table", name, ROLLOUTS)
    for name in args.tables or ROLLOUTS:
        if name == "forest" and args.no_forest:
            continue
        if name in ON_REAL_NOISE and not real_noise.STOCKS.exists():
            print(f"The table {name} is left out, because it needs {real_noise.STOCKS}.", end="\n\n")
            continue
        design, count = import_module(f"benchmarks.calibration_{name}"), args.rollouts or ROLLOUTS[name]
        cases = real_noise.starts(count, args.since) if name in ON_REAL_NOISE else range(count)
        tasks = [(case, not args.no_forest and at % args.forest_every == 0) for at, case in enumerate(cases)]
        done = Workers(args.jobs, args.scheduler).map(design.replicate, tasks, "rollouts", processes=True)
        table = design.summary(pd.DataFrame([row for rows in done for row in rows]), len(tasks))
        print(table.to_markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(ROLLOUTS)} (default: all)")
    parser.add_argument("--rollouts", type=positive, help="for each table (default: 80 to 400)")
    parser.add_argument("--since", type=positive, default=2014, help="the first year of placebo dates on real noise")
    parser.add_argument("--no-forest", action="store_true", help="skip the causal forest, which is slow")
    parser.add_argument(
        "--forest-every", type=positive, default=10, metavar="N", help="rollouts for each forest (default: 10)"
    )
    add_worker_options(parser)
    sys.exit(run_command(parser, _run, None))
