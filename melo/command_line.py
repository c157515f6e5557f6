"""The flags of `melo`, and its help."""

import textwrap
from pathlib import Path
from typing import Any

from analyses.api.registry import ANALYSES
from data_pipeline.errors import Parser, whole
from data_pipeline.markets.addresses import SEC
from data_pipeline.reading.options import WHERE_HELP, ReadOptions
from data_pipeline.runtime.parallel import add_worker_options
from melo.presets import EXAMPLES, PRESETS

COLUMN_FLAGS = {
    "unit": "the unit column (default: ticker); none for repeated cross-sections",
    "time": "the period column (default: date)",
    "cohort": "each unit's first treated period",
    "treated": "a 0/1 column, in place of --cohort",
    "exposure": "a dose, in place of --cohort",
    "covariates": "columns to adjust for",
    "weights": "a column of weights",
    "cluster": "the column that standard errors are clustered by (default: the unit)",
    "absorb": "further fixed effects, such as industry^year",
    "eligible": "a 0/1 column, for a triple difference",
}
_EXAMPLES = """\
Examples:
  melo --example castle --out castle      a whole study of a real panel
  melo                                    the demo, on synthetic SEC files
  melo --data sec --out study             the M-ELO study, on the SEC's files
  melo --panel d.csv --unit id --time year --cohort first --outcome y --out DIR
  melo twfe d.csv --unit id --time year --cohort first --outcome y --out DIR
"""


class _Parser(Parser):
    def print_help(self, file: Any = None) -> None:
        """One screen. --help-all has the rest."""
        flags = [
            flag for action in self._actions for flag in action.option_strings if not flag.startswith(("-h", "--h"))
        ]
        lists = {"One analysis (see melo NAME --help):": ANALYSES, "Options of a study (see melo --help-all):": flags}
        wrapped = (
            f"{heading}\n"
            + textwrap.fill(" ".join(names), 80, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
            for heading, names in lists.items()
        )
        print(self.description, "", _EXAMPLES, "\n\n".join(wrapped), sep="\n", file=file)


def parser() -> Parser:
    made = _Parser(prog="melo", description="melo studies a staggered rollout, from one estimator to a whole report.")
    made.usage = "melo [options]  |  melo NAME PANEL [options]"
    made.add_argument("--help-all", action="store_true", help="explain every option, and stop")
    group = made.add_argument_group("the data; without any, the demo runs")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--data", type=Path, metavar="DIR", help="MIDAS, Rule 605 or daily volume files, zipped or bare"
    )
    source.add_argument(
        "--panel", type=Path, metavar="FILE", help='a panel of your own: a file, a folder, or a "pattern*"'
    )
    source.add_argument("--example", metavar="NAME", help=f"a real panel that needs no download: {', '.join(EXAMPLES)}")
    group.add_argument(
        "--join",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="add this table's columns by unit, and by period if it has one",
    )
    group = made.add_argument_group("the columns of a panel")
    group.add_argument("--outcome", metavar="Y,..", help='columns, or expressions such as "log_volume=log1p(volume)"')
    timing = group.add_mutually_exclusive_group()
    for name, text in COLUMN_FLAGS.items():
        metavar = "C,.." if name in ("covariates", "absorb") else "C"
        (timing if name in ("cohort", "treated") else group).add_argument(f"--{name}", metavar=metavar, help=text)
    group.add_argument("--random-timing", action="store_true", help="declare that timing is as good as random")
    group.add_argument("--where", action="append", default=[], metavar="C=VALUE", help=WHERE_HELP)
    group.add_argument("--zero", choices=("never", "period"), help="what cohort 0 means, if 0 is also a period")
    group = made.add_argument_group("the study")
    group.add_argument("--out", type=Path, metavar="DIR", help="where it is written (default: a folder under reports)")
    group.add_argument("--preset", metavar="NAME", help=f"a known rollout: {', '.join(PRESETS)}")
    group.add_argument("--venue", metavar="NAME", help="the treated venue (default: nasdaq)")
    group.add_argument("--config", type=Path, metavar="FILE", help="a study.toml of your own")
    group.add_argument("--write-config", type=Path, metavar="FILE", help="write a study.toml to edit, and stop")
    group.add_argument("--only", default="", metavar="STEP,..", help="run just these steps")
    group.add_argument("--level", type=float, metavar="N", help="the confidence level (default: 0.95)")
    group.add_argument("--seed", type=whole, metavar="N", help="the seed of every random draw")
    add_worker_options(made)
    group = made.add_argument_group("to download MIDAS first")
    group.add_argument("--fetch", action="store_true", help="get the sample's quarters into --data (default: data)")
    group.add_argument("--contact", default="", metavar='"NAME EMAIL"', help="sent to the SEC, as it requires")
    group.add_argument("--base-url", default=SEC, metavar="URL", help="a mirror to use in place of the SEC")
    ReadOptions.add_to(made)
    return made
