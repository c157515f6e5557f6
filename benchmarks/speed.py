"""Speed and memory beside each peer, on the same input in the same run: python -m benchmarks.speed"""

import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from analyses.render.table import Table, number
from benchmarks import inputs
from benchmarks.measure import Run, case, command
from data_pipeline.errors import Parser, require_choice, run_command

Rows = Iterator[list[str]]
# Work, our side, its input, then each peer with how closely it must agree.
WORK: list[tuple[str, str, Callable[[float], Path], dict[str, float]]] = [
    ("TWFE, 7 outcomes", "our_twfe", inputs.unbalanced, {"pyfixest_twfe": 1e-4}),
    ("Event study, 24 terms", "our_event_study", inputs.unbalanced, {"pyfixest_event_study": 1e-4}),
    (
        "Callaway-Sant'Anna",
        "our_callaway_santanna",
        inputs.balanced,
        {"diff_diff_callaway_santanna": 1e-6, "moderndid_callaway_santanna": 1e-6},
    ),
    ("999 randomisation draws, against one fit", "our_randomization", inputs.unbalanced, {"pyfixest_one_fit": 1e-4}),
    # diff-diff stops its weights early, as R does; ours are exact.
    ("Synthetic DiD, one cohort", "our_synthetic_did", inputs.one_cohort, {"diff_diff_synthetic_did": 1e-2}),
    ("One per-exchange quarter", "our_build", inputs.quarter, {"pandas_build": 1e-9}),
]


def _compared(work: str, peer: str, ours: Run, theirs: Run, tolerance: float) -> list[str]:
    gap = ours.gap(theirs)
    if not gap <= tolerance:
        raise SystemExit(f"{work}: our answer differs from that of {peer} by {gap:g}.")
    times = (number(ours.seconds), number(theirs.seconds), number(theirs.seconds / ours.seconds, 1))
    name = peer.replace("diff_diff", "diff-diff").split("_")[0]
    return [work, name, *times, number(ours.gigabytes, 2), number(theirs.gigabytes, 2), f"{gap:.0e}"]


def peers() -> Rows:
    for work, side, source, rivals in WORK:
        path = source(1)
        ours = case(side, path, repeats=3)
        for peer, tolerance in rivals.items():
            theirs = case(peer, path)
            yield _compared(work, peer, ours, theirs, tolerance)
            if side == "our_twfe":
                run = command(
                    "analyses.twfe", path, "--outcome", ",".join(inputs.OUTCOMES), "--out", inputs.WORK / "twfe"
                )
                times = (number(run.wall), number(theirs.wall), number(theirs.wall / run.wall, 1))
                yield [
                    "... as a whole script",
                    "pyfixest",
                    *times,
                    number(run.gigabytes, 2),
                    number(theirs.gigabytes, 2),
                    "",
                ]
    quantiles = case("our_quantiles", 50_000, repeats=3), case("naive_quantiles", 50_000)
    yield _compared("ACI quantiles, T = 50,000", "naive", *quantiles, 0)


def scaling() -> Rows:
    def cells(runs: list[Run]) -> list[str]:
        return [*(number(run.seconds) for run in runs), *(number(run.gigabytes, 2) for run in runs)]

    for work, side, source, _ in WORK:
        yield [work.partition(", against")[0], *cells([case(side, source(scale)) for scale in (0.1, 1, 10)])]
    yield [
        "ACI quantiles, T = 500,000",
        *cells([case("our_quantiles", length) for length in (50_000, 500_000, 5_000_000)]),
    ]


def commands() -> Rows:
    def row(work: str, run: Run) -> list[str]:
        return [work, number(run.seconds), number(run.gigabytes, 2)]

    out = inputs.WORK / "study"
    for label, scale in (("a tenth of the paper's size", 0.1), ("the paper's size", 1)):
        data = inputs.raw_files(scale)
        shutil.rmtree(out, ignore_errors=True)
        yield row(f"run_all from raw zips, {label}", command("melo.run_all", "--data", data, "--out", out))
    yield row("... again, with nothing changed", command("melo.run_all", "--data", data, "--out", out))
    shutil.rmtree(out)
    yield row("The demo, with making its files", command("melo.run_all", "--out", out))
    scripts = [
        f"analyses.{path.stem}" for path in Path("analyses").glob("*.py") if "\nOPTIONS = " in path.read_text("utf-8")
    ]
    helps = [command(name, "--help") for name in ("melo.run_all", "melo.simulate", "data_pipeline", *scripts)]
    yield row(f"The slowest --help of {len(helps)}", max(helps, key=lambda run: run.seconds))
    yield row("One DR-ACI fit, T = 2,000", case("our_draci_fit", 2000, repeats=3))


TABLES = {
    "peers": (peers, ["Work", "Peer", "Ours, s", "Peer, s", "Ratio", "Ours, GB", "Peer, GB", "Gap"]),
    "scaling": (
        scaling,
        ["Work", *(f"{size}, {unit}" for unit in ("s", "GB") for size in ("Tenth", "Full", "Ten times"))],
    ),
    "commands": (commands, ["Command", "Seconds", "GB"]),
}


def _run(args: Namespace) -> None:
    for name in args.tables or TABLES:
        require_choice("table", name, TABLES)
        measure, header = TABLES[name]
        print(Table(name, name.title(), header, list(measure()), synthetic=True).to_markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    sys.exit(run_command(parser, _run, None))
