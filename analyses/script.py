"""The command line that every analysis shares."""

import inspect
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analyses.errors import InputError, nearest
from analyses.panel import FIRST_LETTER, Panel
from analyses.render.files import result_files
from analyses.result import Result
from data_pipeline.errors import Parser, run_command, whole
from data_pipeline.outputs import FORMAT_VERSION, OutputFolder, json_bytes
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import clean
from data_pipeline.tables import read_table

DEFAULT_COHORT = "adoption_date"
_NOT_COLUMNS = ("two-way", "unit", "time", "none", FIRST_LETTER)


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


@dataclass(frozen=True)
class Option:
    """A keyword argument of the analysis, as a flag. `reads` says that it names columns, and of what."""

    name: str
    help: str
    type: Callable[[str], Any] = str
    choices: Sequence[str] | None = None
    reads: str | None = None


COVARIATES = Option("covariates", "numeric controls, comma-separated", names, reads="numbers")
WEIGHTS = Option("weights", "column of weights", reads="numbers")
CLUSTER = Option("cluster", "two-way, unit, time, none, first_letter, or one or two columns", names, reads="labels")
UNIT_CLUSTER = Option("cluster", "unit, first_letter, or a column that is fixed within units", reads="labels")
EXPOSURE = Option("exposure", "a dose to use in place of the treated indicator", reads="numbers")
CONTROL = Option("control", "the control group", choices=("not-yet", "never"))
SEED = Option("seed", "seed of the random draws", whole)
DRAWS = Option("draws", "number of random draws", whole)
BIN = Option("bin", "periods in a step of event time (default: 5 for daily data, else 1)", whole)
WINDOW = Option("window", "steps of event time on each side of adoption", whole)
BY = Option("by", "column whose early mean forms the groups (default: the outcome)", reads="numbers")
GROUPS = Option("groups", "number of quantile groups", whole)
FOREST = (
    Option("covariates", "what effects may vary with, comma-separated (default: the outcome)", names, reads="numbers"),
    Option("propensity", "what adoption may depend on (default: the covariates)", names, reads="numbers"),
    Option("alpha", "share that the intervals should miss", float),
    Option("gamma", "learning rate of ACI", float),
    Option("guard", "periods between the baseline and the rollout (default: 5 for daily data, else 0)", whole),
    Option("trees", "trees in each fold's forest", whole),
    SEED,
)


def run(analysis: Callable[..., Result], options: Sequence[Option] = (), argv: Sequence[str] | None = None) -> int:
    """Run `analysis(panel, outcomes, **options)` as a command."""
    return run_command(_parser(analysis, options), lambda args: _analyse(analysis, options, args), argv)


def _parser(analysis: Callable[..., Result], options: Sequence[Option]) -> Parser:
    summary = (inspect.getdoc(analysis) or "").partition("\n\n")[0]
    parser = Parser(prog=f"python -m analyses.{analysis.__name__}", description=summary)
    parser.add_argument("panel", type=Path, metavar="PANEL", help="a CSV, Parquet, Stata or Excel file")
    parser.add_argument("--outcome", type=names, required=True, metavar="Y[,Y2..]", help="outcome columns")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    parser.add_argument("--unit", default="ticker", metavar="C", help="unit column (default: ticker)")
    parser.add_argument("--time", default="date", metavar="C", help="time column (default: date)")
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument("--cohort", metavar="C", help=f"first treated period (default: {DEFAULT_COHORT})")
    timing.add_argument("--treated", metavar="C", help="a 0/1 column instead; A*B multiplies two")
    parser.add_argument("--zero", choices=("never", "period"), help="what cohort 0 means, if 0 is also a period")
    parser.add_argument("--where", action="append", default=[], metavar="C=VALUE", help="keep only these rows")
    parameters = inspect.signature(analysis).parameters
    for option in options:
        default = parameters[option.name].default
        required = default is inspect.Parameter.empty
        shown = "" if required or default is None or default is False or default == () else f" (default: {default})"
        kind = {"action": "store_true"} if option.type is bool else {"type": option.type, "choices": option.choices}
        flag = f"--{option.name.replace('_', '-')}"
        parser.add_argument(flag, default=None, required=required, help=option.help + shown, **kind)
    ReadOptions.add_to(parser)
    return parser


def _analyse(analysis: Callable[..., Result], options: Sequence[Option], args: Namespace) -> None:
    given = {option.name: value for option in options if (value := getattr(args, option.name)) is not None}
    columns: dict[str | None, list[str]] = {"numbers": [], "labels": [], "prefixes": [], None: []}
    for option in options:
        value = given.get(option.name, inspect.signature(analysis).parameters[option.name].default) or []
        columns[option.reads] += value if isinstance(value, list | tuple) else [value]
    prefixed = [f"{prefix}_{outcome}" for prefix in columns["prefixes"] for outcome in args.outcome]
    columns["numbers"] += prefixed or args.outcome
    labels = [name for name in columns["labels"] if name not in _NOT_COLUMNS]
    # A regression on a dose or on covariates needs no adoption dates at all.
    undated = EXPOSURE in options and bool({"exposure", "covariates"} & set(given))
    try:
        result = analysis(_load(args, columns["numbers"], labels, undated), args.outcome, **given)
    except InputError as error:
        raise InputError(error if str(error).startswith(str(args.panel)) else f"{args.panel}: {error}") from None
    record = {"format_version": FORMAT_VERSION, "synthetic": result.synthetic, "settings": given, "notes": result.notes}
    files = result_files(result) | {f"{result.name}.json": json_bytes(record)}
    with OutputFolder(args.out, result.name) as folder:
        for name, content in files.items():
            folder.write(name, content)
        folder.publish()
    print(result.summary(), f"\nWritten to {args.out}: {', '.join(files)}", sep="\n")


def _load(args: Namespace, numbers: list[str], labels: list[str], cohort_optional: bool) -> Panel:
    filters = [condition.partition("=") for condition in args.where]
    if any(not sign for _, sign, _ in filters):
        raise InputError("--where takes COLUMN=VALUE, as in --where sex=2.")
    cohort = None if args.treated else args.cohort or DEFAULT_COHORT
    numbers = [*numbers, *(args.treated.split("*") if args.treated else ())]
    try:
        frame = read_table(
            args.panel,
            labels=[args.unit, *(name for name in (*labels, *(f[0] for f in filters)) if name not in numbers)],
            periods=[args.time, *([cohort] if cohort else [])],
            numbers=numbers,
            optional=[DEFAULT_COHORT] if cohort_optional and not args.cohort else [],
            options=ReadOptions.from_args(args),
        )
    except InputError as error:
        if any(f"no column {name!r}" in str(error) for name in ("ticker", "date", DEFAULT_COHORT)):
            raise InputError(f"{error} Name your columns with --unit, --time, and --cohort or --treated.") from None
        raise
    for column, _, value in filters:
        texts = frame[column].astype(str).str.removesuffix(".0")
        if not (kept := texts == clean(value).lstrip("=").removesuffix(".0")).any():
            raise InputError(f"No row has {column}={value}. {nearest(value, texts.dropna().unique())}")
        frame = frame[kept]
        frame.attrs["notes"] = [*frame.attrs["notes"], f"Rows left out by {column}={value}: {(~kept).sum():,}."]
    return Panel(frame, args.unit, args.time, cohort if cohort in frame else None, args.treated, zero=args.zero)


def main(analysis: Callable[..., Result], options: Sequence[Option] = ()) -> None:
    sys.exit(run(analysis, options))
