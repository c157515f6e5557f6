"""Speed and memory beside each peer, on the same input in the same run: python -m benchmarks.speed"""

import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from analyses.api.registry import ANALYSES
from analyses.render.table import Table, number
from benchmarks import inputs
from benchmarks.measure import Run, case, command
from benchmarks.real_noise import STOCKS
from data_pipeline.errors import Parser, require_choice, run_command

Rows = Iterator[list[str]]
# Work, the name of its sides, their input, then each peer with how closely it must agree.
Comparison = tuple[str, str, Callable[[float], Path], dict[str, float]]
_PYFIXEST, _BOTH = {"pyfixest": 1e-4}, {"diff_diff": 1e-6, "moderndid": 1e-6}


def _no_file(_scale: float) -> Path:
    """For sides that make their own seeded input."""
    return Path()


REAL: list[Comparison] = [
    ("TWFE, by ticker", "peers_real.twfe", inputs.real, _PYFIXEST),
    ("... with two covariates and weights", "peers_real.full_twfe", inputs.real, _PYFIXEST),
    ("... by first letter", "peers_real.letter_twfe", inputs.real, _PYFIXEST),
    ("Event study, 24 terms, by ticker", "peers_real.event_study", inputs.real, _PYFIXEST),
    ("... with covariates and weights, by letter", "peers_real.full_event_study", inputs.real, _PYFIXEST),
    (
        "Callaway-Sant'Anna, dr, covariates and weights",
        "peers_real.group_time",
        inputs.real_balanced,
        {"diff_diff": 1e-4},
    ),
    ("... the same, compared cell by cell", "peers_real.cells", inputs.real_balanced, {"moderndid": 1e-4}),
    ("Poisson, with a covariate", "peers_real.poisson", inputs.real, _PYFIXEST),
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
    ("... no weights, with a covariate, weights and clusters", "peers_stacked.full_stacked", _no_file, _PYFIXEST),
    ("LP-DiD, with a covariate and clusters", "peers_stacked.lp_did", _no_file, {"diff_diff": 1e-6, "pyfixest": 1e-6}),
    ("Synthetic control, with placebos", "peers_synthetic.synthetic_control", _no_file, {"diff_diff": 1e-9}),
    # fect stops early at its default tolerance, and our fit converges.
    ("Factor model, 200 bootstrap draws", "peers_factors.factors", _no_file, {"fect": 1e-2}),
    ("... with cross-validation", "peers_factors.chosen_factors", _no_file, {"fect": 1e-2}),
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


def _compared(work: str, peer: str, ours: Run, theirs: Run, tolerance: float) -> list[str]:
    gap = ours.gap(theirs)
    if not gap <= tolerance:
        raise SystemExit(f"{work}: our answer differs from that of {peer} by {gap:g}.")
    times = (number(ours.seconds), number(theirs.seconds), number(theirs.seconds / ours.seconds, 1))
    return [work, peer.replace("_", "-"), *times, number(ours.gigabytes, 2), number(theirs.gigabytes, 2), f"{gap:.0e}"]


def beside_peers(comparisons: list[Comparison]) -> Rows:
    for work, name, source, rivals in comparisons:
        path = source(1)
        ours = case(_side(name, "our"), path)
        for peer, tolerance in rivals.items():
            row = _compared(work, peer, ours, case(_side(name, peer), path), tolerance)
            print(*row, sep=" | ", file=sys.stderr)  # a table takes minutes
            yield row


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

    out = inputs.WORK / "study"
    data = inputs.raw_files(1)
    shutil.rmtree(out, ignore_errors=True)
    yield row("The whole study from raw zips, at the paper's size", command("melo", "--data", data, "--out", out))
    yield row("... again, with nothing changed", command("melo", "--data", data, "--out", out))
    shutil.rmtree(out)
    yield row("The demo, with making its files", command("melo", "--out", out))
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
    "scaling": (
        scaling,
        ["Work", *(f"{size}, {unit}" for unit in ("s", "GB") for size in ("Tenth", "Full", "Ten times"))],
    ),
    "commands": (commands, ["Command", "Seconds", "GB"]),
}


def _run(args: Namespace) -> None:
    for name in args.tables or TABLES:
        require_choice("table", name, TABLES)
        if name == "real" and not STOCKS.exists():
            print(f"The table real is left out, because it needs {STOCKS}.", end="\n\n")
            continue
        measure, header = TABLES[name]
        table = Table(name, name.title(), header, list(measure()), synthetic=name != "real")
        print(table.to_markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = Parser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    sys.exit(run_command(parser, _run, None))
