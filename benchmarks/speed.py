"""Speed and memory beside each peer, on the same input in the same run: python -m benchmarks.speed"""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import pandas as pd

import melo
from analyses.api.registry import ANALYSES
from analyses.render.table import Table, number
from benchmarks import inputs, studies
from benchmarks.measure import Run, case, command, program
from benchmarks.r_side import MissingPeer, rscript_with
from benchmarks.real_noise import STOCKS
from data_pipeline.errors import Parser, require_choice, run_command

Rows = Iterator[list[str]]
# Work, the name of its sides, their input, then each peer with how closely it must agree.
Comparison = tuple[str, str, Callable[[float], Path], dict[str, float]]
_PYFIXEST, _BOTH = {"pyfixest": 1e-4}, {"diff_diff": 1e-6, "moderndid": 1e-6}
_FIXESTS = {"fixest": 1e-4, **_PYFIXEST}
IN_R = ("did", "fect", "fixest", "grf")
START_UPS = 10  # of each command, in turn, so that a slow spell of the machine falls on all of them
_CASTLE_IN_R = (
    "rows <- read.csv(commandArgs(TRUE)); rows$treated <- !is.na(rows$first_year) & rows$year >= rows$first_year; "
    "fit <- fixest::feols(l_homicide ~ treated | sid + year, rows, cluster = ~ sid + year); "
    "cat(format(fixest::coeftable(fit)[1:2], digits = 15))"
)


def _no_file(_scale: float) -> Path:
    """For sides that make their own seeded input."""
    return Path()


REAL: list[Comparison] = [
    ("TWFE, by ticker", "peers_real.twfe", inputs.real, _FIXESTS),
    ("... with two covariates and weights", "peers_real.full_twfe", inputs.real, _FIXESTS),
    ("... by first letter", "peers_real.letter_twfe", inputs.real, _FIXESTS),
    ("Event study, 24 terms, by ticker", "peers_real.event_study", inputs.real, _FIXESTS),
    ("... with covariates and weights, by letter", "peers_real.full_event_study", inputs.real, _FIXESTS),
    (
        "Callaway-Sant'Anna, dr, covariates and weights",
        "peers_real.group_time",
        inputs.real_balanced,
        {"did": 1e-6, "diff_diff": 1e-4},
    ),
    ("... the same, compared cell by cell", "peers_real.cells", inputs.real_balanced, {"moderndid": 1e-4}),
    ("Poisson, with a covariate", "peers_real.poisson", inputs.real, _FIXESTS),
]
FURTHER: list[Comparison] = [
    ("ETWFE, covariates, weights and clusters", "peers_extended.etwfe", _no_file, _PYFIXEST),
    ("... Poisson", "peers_extended.etwfe_poisson", _no_file, _PYFIXEST),
    ("... clusters alone", "peers_extended.plain_etwfe", _no_file, {"diff_diff": 1e-4}),
    ("... Poisson, clusters alone", "peers_extended.plain_etwfe_poisson", _no_file, {"diff_diff": 1e-4}),
    ("Triple differences, with covariates", "peers_extended.triple_difference", _no_file, _BOTH),
    (
        "Callaway-Sant'Anna on cross-sections",
        "peers_extended.cross_sections",
        _no_file,
        {"diff_diff": 1e-4, "moderndid": 1e-3},
    ),
    ("Imputation, covariates and clusters", "peers_extended.imputation", _no_file, {"diff_diff": 1e-6}),
    ("Stacked DiD, corrective weights", "peers_stacked.stacked", _no_file, {"diff_diff": 1e-6}),
    ("... no weights, with a covariate, weights and clusters", "peers_stacked.full_stacked", _no_file, _FIXESTS),
    ("LP-DiD, with a covariate and clusters", "peers_stacked.lp_did", _no_file, {"diff_diff": 1e-6, **_FIXESTS}),
    ("Synthetic control, with placebos", "peers_synthetic.synthetic_control", _no_file, {"diff_diff": 1e-9}),
    # fect stops early at its default tolerance, and our fit converges.
    ("Factor model, 200 bootstrap draws", "peers_factors.factors", _no_file, {"fect": 1e-2}),
    ("... with cross-validation", "peers_factors.chosen_factors", _no_file, {"fect": 1e-2}),
    # The two forests draw different trees, and ours is cross-fitted.
    ("Causal forest, 5,200 units", "peers_forest.forest", _no_file, {"grf": 0.02}),
    ("... its trees on one covariate, 80,000 units", "peers_forest.line", _no_file, {"econml": 1e-9}),
    ("Switching, weights and clusters", "peers_honest.weighted_switching", _no_file, {"moderndid": 1e-6}),
    ("Honest DiD, smoothness, five bounds", "peers_honest.smoothness", _no_file, {"diff_diff": 1e-3}),
]
LARGE: list[Comparison] = [
    ("TWFE, 7 outcomes, two-way errors", "cases.twfe", inputs.unbalanced, _PYFIXEST),
    ("Callaway-Sant'Anna", "cases.callaway_santanna", inputs.balanced, _BOTH),
    ("999 randomisation draws, against one fit", "cases.randomization", inputs.unbalanced, _PYFIXEST),
    # diff-diff stops its weights early, as R does; ours are exact.
    ("Synthetic DiD, one cohort", "cases.synthetic_did", inputs.one_cohort, {"diff_diff": 1e-2}),
    ("One per-exchange quarter", "cases.build", inputs.quarter, {"pandas": 1e-9}),
    ("ACI quantiles, T = 50,000", "cases.quantiles", lambda scale: Path(str(int(50_000 * scale))), {"naive": 0}),
]


def _side(name: str, whose: str) -> str:
    return name.replace(".", f".{whose}_")


def _gap(work: str, peer: str, ours: Run, theirs: Run, tolerance: float) -> float:
    if not (gap := ours.gap(theirs)) <= tolerance:
        raise SystemExit(f"{work}: our answer differs from that of {peer} by {gap:g}.")
    return gap


def _figures(ours: Run, theirs: Run) -> list[str]:
    ratio = theirs.seconds / ours.seconds
    times = number(ours.seconds), number(theirs.seconds), number(ratio, 1 if ratio >= 1 else 2)
    return [*times, number(ours.gigabytes, 2), number(theirs.gigabytes, 2)]


def _compared(work: str, peer: str, ours: Run, theirs: Run, tolerance: float) -> list[str]:
    return [work, peer.replace("_", "-"), *_figures(ours, theirs), f"{_gap(work, peer, ours, theirs, tolerance):.0e}"]


def _peer(name: str, peer: str, path: Path) -> Run:
    if peer not in IN_R:
        return case(_side(name, peer), path)
    module, _, side = _side(name, peer).partition(".")
    run: Run = getattr(import_module(f"benchmarks.{module}"), side)(path)
    return run


def _is_there(peer: str, work: str) -> bool:
    try:
        return peer not in IN_R or bool(rscript_with(peer))
    except MissingPeer as missing:
        print(f"{work}: a peer is left out. {missing}", end="\n\n")
        return False


def beside_peers(comparisons: list[Comparison]) -> Rows:
    for work, name, source, rivals in comparisons:
        if not (peers := [peer for peer in rivals if _is_there(peer, work)]):
            continue
        path = source(1)
        ours = case(_side(name, "our"), path)
        for peer in peers:
            row = _compared(work, peer, ours, _peer(name, peer, path), rivals[peer])
            print(*row, sep=" | ", file=sys.stderr)  # a table takes minutes
            yield row


def start_up() -> Rows:
    work = "melo twfe on 550 rows, as a command"
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder, "castle.csv")
        melo.example("castle").to_csv(rows, index=False)
        command(
            "compileall", "-q", *(Path(__file__).parents[1] / name for name in ("melo", "analyses", "data_pipeline"))
        )
        flags = ["--unit", "sid", "--time", "year", "--cohort", "first_year", "--outcome", "l_homicide"]
        lines: list[list[object]] = [
            [sys.executable, "-m", "melo", "twfe", rows, *flags, "--out", Path(folder, "out")],
            [sys.executable, "-c", "import pandas, scipy.linalg"],
        ]
        if _is_there("fixest", work):
            lines.append([rscript_with("fixest"), "-e", _CASTLE_IN_R, rows])
        rounds = [[program(*words) for words in lines] for _ in range(START_UPS)]
        answer = tuple(pd.read_csv(Path(folder, "out", "twfe.csv")).loc[0, ["estimate", "std_error"]])
    ours, imports, *in_r = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    yield [work, "import pandas, scipy.linalg", *_figures(ours, imports), ""]
    for run in in_r:
        theirs = replace(run, answer=tuple(map(float, run.output.split())))
        yield _compared(work, "an R script with fixest", replace(ours, answer=answer), theirs, 1e-6)


def growth() -> Rows:
    """Callaway-Sant'Anna on one million rows and on ten million, of which the second has ten times the units."""
    for periods in (10, 100):
        paths = [inputs.staggered(rows // periods, periods) for rows in (1_000_000, 10_000_000)]
        work = f"Callaway-Sant'Anna, {periods} periods"
        ours = [case("peers_growth.our_group_time", path) for path in paths]
        sides = {work: ours, "... with bands": [case("peers_growth.our_bands", path) for path in paths]}
        if _is_there("did", work):
            sides["... R's did, without bands"] = did = [
                _peer("peers_growth.group_time", "did", path) for path in paths
            ]
            for pair in zip(ours, did, strict=True):
                _gap(work, "did", *pair, tolerance=1e-6)
        for name, (small, large) in sides.items():
            times = number(small.seconds), number(large.seconds), number(large.seconds / small.seconds, 1)
            yield [name, *times, number(small.gigabytes, 2), number(large.gigabytes, 2)]


def scaling() -> Rows:
    for work, name, source, _ in LARGE:
        runs = [case(_side(name, "our"), source(scale)) for scale in (0.1, 1, 10)]
        yield [
            work.partition(", against")[0],
            *(number(run.seconds) for run in runs),
            *(number(run.gigabytes, 2) for run in runs),
        ]


def commands() -> Rows:
    def row(work: str, run: Run) -> list[str]:
        return [work, number(run.seconds), number(run.gigabytes, 2)]

    lines = [["melo"], ["melo.simulate"], ["data_pipeline"], *(["melo", name] for name in ANALYSES)]
    helps = [command(*words, "--help") for words in lines]
    yield row(f"The slowest --help of {len(helps)}", max(helps, key=lambda run: run.seconds))
    yield row("Honest DiD, relative magnitudes, five bounds", case("peers_honest.our_relative_magnitudes", "."))
    yield row("One DR-ACI fit, T = 2,000", case("cases.our_draci_fit", 2000))


_BESIDE = ["Work", "Peer", "Ours, s", "Peer, s", "Ratio", "Ours, GB", "Peer, GB", "Gap"]
TABLES: dict[str, tuple[Callable[[], Rows], list[str]]] = {
    "real": (partial(beside_peers, REAL), _BESIDE),
    "further": (partial(beside_peers, FURTHER), _BESIDE),
    "peers": (partial(beside_peers, LARGE), _BESIDE),
    "start": (start_up, _BESIDE),
    "growth": (growth, ["Work", "1M rows, s", "10M rows, s", "Growth", "1M rows, GB", "10M rows, GB"]),
    "scaling": (
        scaling,
        ["Work", *(f"{size}, {unit}" for unit in ("s", "GB") for size in ("Tenth", "Full", "Ten times"))],
    ),
    "floor": (studies.beside_the_floor, studies.HEADER),
    "examples": (studies.examples, studies.HEADER[:-1]),
    "larger": (studies.growth, studies.HEADER),
    "cluster": (studies.on_a_cluster, studies.HEADER),
    "commands": (commands, ["Command", "Seconds", "GB"]),
}


def _run(args: Namespace) -> None:
    for name in args.tables or TABLES:
        require_choice("table", name, TABLES)
        if name == "real" and not STOCKS.exists():
            print(f"The table real is left out, because it needs {STOCKS}.", end="\n\n")
            continue
        measure, header = TABLES[name]
        table = Table(name, name.title(), header, list(measure()), synthetic=name not in ("real", "start"))
        print(table.to_markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    sys.exit(run_command(parser, _run, None))
