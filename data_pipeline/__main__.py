"""python -m data_pipeline build | fetch"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import data_pipeline
from data_pipeline.errors import Parser, run_command
from data_pipeline.markets.addresses import LAYOUTS, SEC
from data_pipeline.reading.options import ReadOptions
from data_pipeline.runtime.parallel import add_worker_options


def _parser() -> Parser:
    parser = Parser(prog="python -m data_pipeline", description="MIDAS, Rule 605 and daily volume files to panels.")
    commands = parser.add_subparsers(required=True, metavar="{build,fetch}")
    build = commands.add_parser("build", help="turn a folder of market files into Parquet panels")
    build.add_argument("data", type=Path, metavar="DIR", help="MIDAS, Rule 605 and daily volume files, zipped or bare")
    build.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the panels go")
    build.add_argument("--venue", default="nasdaq", metavar="NAME", help="MIDAS's treated exchange (default: nasdaq)")
    build.add_argument("--order-types", default="", metavar="TYPE,..", help="keep these Rule 605 types, as in resting")
    build.add_argument("--order-sizes", default="", metavar="SIZE,..", help="keep these Rule 605 sizes, as in 100-499")
    add_worker_options(build)
    ReadOptions.add_to(build)
    build.set_defaults(action=_build)
    fetch = commands.add_parser("fetch", help="download MIDAS zips from the SEC")
    fetch.add_argument("--from", dest="first", required=True, metavar="2023Q1", help="first quarter")
    fetch.add_argument("--to", dest="last", required=True, metavar="2025Q2", help="last quarter")
    fetch.add_argument("--contact", required=True, metavar='"NAME EMAIL"', help="sent to the SEC, as it requires")
    fetch.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the zips go")
    fetch.add_argument("--layout", choices=LAYOUTS, default=LAYOUTS[0], help="per exchange (default) or per security")
    fetch.add_argument("--base-url", default=SEC, metavar="URL", help="a mirror to use in place of the SEC")
    fetch.set_defaults(action=_fetch)
    return parser


def _build(args: Namespace) -> None:
    from data_pipeline.markets.quality import describe

    options = ReadOptions.from_args(args)
    types, sizes = (text.replace(",", " ").split() for text in (args.order_types, args.order_sizes))
    quality = data_pipeline.build(
        args.data,
        args.out,
        options=options,
        jobs=args.jobs,
        scheduler=args.scheduler,
        venue=args.venue,
        order_types=types,
        order_sizes=sizes,
    )
    print(*describe(quality), sep="\n")
    print(f"Parsed {quality['files_parsed']} files; any others were unchanged. Panels and quality.json: {args.out}")


def _fetch(args: Namespace) -> None:
    paths = data_pipeline.fetch(
        args.first, args.last, args.contact, args.out, layout=args.layout, base_url=args.base_url
    )
    print(f"{len(paths)} MIDAS zips are in {args.out}")


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), lambda args: args.action(args), argv)


if __name__ == "__main__":
    sys.exit(main())
