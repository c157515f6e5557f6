"""The command line that every analysis shares. Its flags and help come from the function itself."""

import inspect
import sys
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from analyses.api.entry import Analysis, analysis_of
from analyses.api.loading import Wanted, split_terms
from analyses.api.options import Reads
from analyses.api.signatures import Argument
from analyses.errors import InputError, MissingColumn
from analyses.panel import Panel
from analyses.render.files import rendering_warnings, result_files
from analyses.result import Result
from data_pipeline.errors import Parser, run_command, whole
from data_pipeline.reading.options import WHERE_HELP, ReadOptions
from data_pipeline.reading.tables import column_names, split_names
from data_pipeline.runtime.outputs import FORMAT_VERSION, OutputFolder, json_bytes
from data_pipeline.runtime.progress import Progress

DEFAULT_COLUMNS = {"unit": "ticker", "time": "date", "cohort": "adoption_date"}
SHARED_OPTIONS = ("covariates", "weights", "cluster", "absorb", "vcov", "anticipation", "family", "offset", "control")


def run(function: Callable[..., Result], argv: Sequence[str] | None = None, prog: str | None = None) -> int:
    """Run an analysis as a command."""
    known = analysis_of(function)
    return run_command(parser_of(known, prog), lambda args: _analyse(known, args), argv)


def main(function: Callable[..., Result]) -> None:
    sys.exit(run(function))


def parser_of(known: Analysis, prog: str | None = None) -> Parser:
    summary = (inspect.getdoc(known.function) or "").partition("\n\n")[0]
    parser = Parser(prog=prog or f"python -m analyses.{known.name}", description=summary)
    flags = ["--columns", "--outcome"] if known.takes_columns else ["--outcome"]
    named = f"{flags[0]} Y[,Y2..]" if known.outcomes.required else f"[{flags[0]} Y[,Y2..]]"
    parser.usage = f"%(prog)s PANEL {named} [--unit C] [--time C] [--cohort C | --treated C] --out DIR [options]"
    parser.add_argument("panel", type=Path, metavar="PANEL", help="a CSV, Parquet, Stata, R, SAS, SPSS or Excel file")
    parser.add_argument(
        *flags,
        dest="outcome",
        required=known.outcomes.required,
        default="",
        metavar="Y[,Y2..]",
        help=f'{"columns" if known.takes_columns else "outcome columns"}, or expressions such as "ly=log1p(y)"',
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    parser.add_argument("--unit", metavar="C", help="unit column (default: ticker); none for repeated cross-sections")
    parser.add_argument("--time", default="date", metavar="C", help="time column (default: date)")
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument("--cohort", metavar="C", help="first treated period (default: adoption_date)")
    timing.add_argument("--treated", metavar="C", help="a 0/1 column instead; A*B multiplies two")
    parser.add_argument("--zero", choices=("never", "period"), help="what cohort 0 means, if 0 is also a period")
    parser.add_argument("--where", action="append", default=[], metavar="C=VALUE", help=WHERE_HELP)
    group = parser.add_argument_group("for this analysis")
    for option in known.options.values():
        if option.kind:
            _add_flag(group, option)
    for name in set(SHARED_OPTIONS) - known.options.keys():  # accepted only to be refused by name
        parser.add_argument(f"--{name}", help=SUPPRESS)
    ReadOptions.add_to(parser)
    return parser


def _add_flag(parser: ArgumentParser | Any, option: Argument) -> None:
    def numbers(text: str) -> list[Any]:
        assert option.kind is not None
        try:
            return [option.kind(part) for part in text.split(",")]
        except ValueError:
            raise ArgumentTypeError(f"{text!r} is not a list of numbers with commas between them") from None

    def number_or_word(text: str) -> Any:
        try:
            return text if text in option.words else whole(text)
        except (ValueError, ArgumentTypeError):
            raise ArgumentTypeError(f"{text!r} is not a whole number{option.or_words}") from None

    flag, text = f"--{option.name.replace('_', '-')}", option.option.description.replace("%", "%%").replace("`", "")
    if option.kind is bool:
        parser.add_argument(flag, default=None, action="store_true", help=text)
        return
    if not option.required and option.default not in (None, ()):
        text += (
            f" (default: {','.join(map(str, option.default)) if isinstance(option.default, tuple) else option.default})"
        )
    kind = str if option.kind is str else numbers if option.many else whole if option.kind is int else float
    name = (
        "{" + ",".join(option.choices) + "}"
        if option.choices
        else ("C" if option.kind is str else "N") + (",.." if option.many else "")
    )
    parser.add_argument(
        flag, type=number_or_word if option.words else kind, metavar="|".join([name, *option.words]), help=text
    )


def _analyse(known: Analysis, args: Namespace) -> None:
    for name in set(SHARED_OPTIONS) - known.options.keys():
        if getattr(args, name) is not None:
            raise known.unsupported(name)
    options, args = ReadOptions.from_args(args), Namespace(**known.with_exposure(vars(args)))
    try:
        wanted = Wanted(column_names(args.panel, options))
        outcomes, given = split_names(args.outcome, wanted.headings), _given(known, args, wanted.headings)
        with Progress(known.name):
            result = known(_load(known, args, wanted, outcomes, given, options), outcomes, **given)
    except InputError as error:
        unnamed = isinstance(error, MissingColumn) and error.column in DEFAULT_COLUMNS.values()
        text = f"{error} Name your columns with --unit, --time, and --cohort or --treated." if unnamed else str(error)
        raise InputError(
            f"{args.panel}: {text.removeprefix(f'{args.panel}: ')}" if str(args.panel) not in text else text
        ) from None
    record = {"format_version": FORMAT_VERSION, "synthetic": result.synthetic, "settings": given, "notes": result.notes}
    files = result_files(result) | {f"{result.name}.json": json_bytes(record)}
    with OutputFolder(args.out, result.name) as folder:
        for name, content in files.items():
            folder.write(name, content)
        folder.publish()
    print(result.summary(), *rendering_warnings(result), f"\nWritten to {args.out}: {', '.join(files)}", sep="\n")


def _given(known: Analysis, args: Namespace, headings: Sequence[str]) -> dict[str, Any]:
    given = {name: value for name in known.options if (value := getattr(args, name, None)) is not None}
    for name, value in given.items():
        option = known.options[name]
        if option.many and option.kind is str:
            given[name] = split_terms(value) if option.option.reads is Reads.EFFECTS else split_names(value, headings)
    return given


def _load(
    known: Analysis, args: Namespace, wanted: Wanted, outcomes: list[str], given: dict[str, Any], options: ReadOptions
) -> Panel:
    cross_sections = args.unit is None and known.wants_cross_sections(given)
    cross_sections |= (args.unit or "").lower() == "none" and not wanted.has("none")
    unit = [] if cross_sections else split_names(args.unit or DEFAULT_COLUMNS["unit"], wanted.headings)
    cohort = None if args.treated else args.cohort or DEFAULT_COLUMNS["cohort"]
    if cohort and not args.cohort and not wanted.has(cohort) and known.needs_no_dates(given):
        cohort = None
    wanted.add_keys(unit, [args.time, cohort], args.where)
    frame = known.read(args.panel, wanted, args.treated, outcomes, given, options)
    return Panel(
        frame, unit or None, args.time, cohort, args.treated, where=args.where, zero=args.zero, options=options
    )
