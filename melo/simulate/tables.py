"""The tables of the simulation study."""

from collections.abc import Sequence

import pandas as pd

from analyses.render.files import csv_bytes
from analyses.render.latex import to_latex
from analyses.render.table import BLANK, Table, count, number, percent
from melo.simulate import design
from melo.simulate.summary import Cell, ratio, summarise

VS, PLAIN, SPLIT = "VS-DR-ACI", "DR-ACI", "Split conformal"
METHODS = (VS, PLAIN, SPLIT, "Block bootstrap", "DML-Wald", "ACI on Y (not DR)")
HEADLINE = design.HEADLINE.name
TITLES = {
    "rho=0": "Regime A: rho = 0",
    HEADLINE: "Regime B: rho = 0.95",
    "shift": "Regime C: covariate shift",
    "drift": "Regime D: the mean of x1 drifts to 1",
    "drift_recursive": "Regime D: drift inside the recursion",
    "bund": "Calibrated to Bund futures",
}
_HEADER = ["Coverage", "Error", "Median width", "Error", "Mean width", "Error", "Infinite", "Runs"]
_NOTE = (
    "Nominal coverage of the pseudo-outcome is 90%, and T is 2,000 unless stated. Widths are in the units of Y, "
    "averaged over replications; mean widths leave out infinite intervals. Monte Carlo errors are in parentheses."
)
Line = str | tuple[str, Cell]


def all_tables(measured: pd.DataFrame) -> list[Table]:
    summary = summarise(measured)

    def listing(name: str, title: str, lines: Sequence[Line], note: str = "") -> Table:
        rows = [[line] if isinstance(line, str) else [line[0], *_cells(summary, line[1])] for line in lines]
        return Table(name, title, ["Method", *_HEADER], rows, [_NOTE, note], synthetic=True)

    master: list[Line] = []
    gamma: list[Line] = []
    for scenario, title in TITLES.items():
        master += [title, *((method, (scenario, "paper", method)) for method in METHODS)]
        if (scenario, "paper", "Pretrained split") in summary.index:
            master.append(("Pretrained split", (scenario, "paper", "Pretrained split")))
            names = [f"{method}, gamma={value:g}" for method in (VS, PLAIN) for value in design.GAMMAS]
            gamma += [title, *((name, (scenario, "paper", name)) for name in names)]
        master.append(("VS-DR-ACI, our default", (scenario, "default", VS)))
    guards = {**{guard: f"guard={guard}" for guard in design.GUARDS}, 400: HEADLINE}
    lengths = {**{length: f"T={length}" for length in design.LENGTHS}, 2000: HEADLINE}
    learners = {"oracle": "True functions", "default": "Our default", "paper": "Paper's learners", "linear": "Linear"}
    return [
        _narrower(measured, summary),
        listing(
            "master",
            "Coverage and width in every regime",
            master,
            "Rows use the paper's learners, except our default. Split conformal, the bootstrap and DML-Wald calibrate "
            "on the first 60% of cross-fitted scores; pretrained split also trains on the past alone. ACI on Y "
            "covers Y, not an effect. Runs leave out draws in which a block had too few rows of one arm to train on.",
        ),
        _unlike(measured),
        listing(
            "guard",
            "Guard bands: VS-DR-ACI at rho = 0.95",
            [(f"guard = {guard}", (name, "paper", VS)) for guard, name in sorted(guards.items())],
            "With five blocks of 400, a guard of 800 leaves the middle block no training rows, so it is refused.",
        ),
        listing(
            "length",
            "Series length: VS-DR-ACI at rho = 0.95",
            [(f"T = {length:,}", (name, "paper", VS)) for length, name in sorted(lengths.items())],
        ),
        listing("gamma", "The learning rate", gamma),
        listing(
            "misspecification",
            "Nuisance models: DR-ACI at rho = 0.95",
            [(name, (HEADLINE, preset, PLAIN)) for preset, name in learners.items()],
            "The linear models are misspecified. The true functions do not use the errors' autocorrelation.",
        ),
        _bound(summary),
    ]


def files(measured: pd.DataFrame, tables: list[Table]) -> dict[str, bytes]:
    page = "\n\n".join(["# Simulation study (synthetic data)", *(table.to_markdown() for table in tables)])
    return {
        "tables.md": f"{page}\n".encode(),
        "summary.csv": csv_bytes(summarise(measured).round(5).reset_index(), synthetic=True),
        **{f"{table.name}.tex": to_latex(table).encode() for table in tables},
    }


def _with_error(value: float, error: float, places: int) -> list[str]:
    return [number(value, places), BLANK if pd.isna(error) else f"({number(error, places)})"]


def _cells(summary: pd.DataFrame, cell: Cell) -> list[str]:
    row = summary.reindex([cell]).iloc[0]
    return [
        *_with_error(row.coverage, row.coverage_error, 4),
        *_with_error(row.median_width, row.median_width_error, 2),
        *_with_error(row.mean_width, row.mean_width_error, 2),
        percent(row.infinite_share),
        count(row.replications),
    ]


def _ratios(measured: pd.DataFrame, top: Cell, bottom: Cell) -> list[str]:
    pairs = (ratio(measured, top, bottom, measure) for measure in ("median_width", "mean_width"))
    return [cell for pair in pairs for cell in _with_error(*pair, 3)]


def _narrower(measured: pd.DataFrame, summary: pd.DataFrame) -> Table:
    steps = {
        "Split conformal, paper's learners": ("paper", SPLIT),
        "VS-DR-ACI, paper's learners": ("paper", VS),
        "Split conformal, our learners": ("default", "Split conformal, no lags"),
        "... with lagged residuals": ("default", SPLIT),
        "... with ACI": ("default", PLAIN),
        "... with scaling: our default": ("default", VS),
        "DR-ACI, true functions": ("oracle", PLAIN),
    }
    rows = []
    for name, cell in steps.items():
        own = _cells(summary, (HEADLINE, *cell))
        rows.append([name, *own[0:5:2], *_ratios(measured, (HEADLINE, *cell), (HEADLINE, "paper", SPLIT))])
    header = ["Method", "Coverage", "Median width", "Mean width", "Median ratio", "Error", "Mean ratio", "Error"]
    runs = measured.replication.nunique()
    note = f"Ratios are to the first row, over {runs} replications."
    return Table("narrower", "What each part buys, at rho = 0.95", header, rows, [_NOTE, note], synthetic=True)


def _unlike(measured: pd.DataFrame) -> Table:
    rows = [
        [name, *_ratios(measured, (name, "default", VS), (name, "paper", VS))]
        for name in (*design.UNLIKE_THE_PAPER, *TITLES, "rho=0.99")
    ]
    header = ["Process", "Median ratio", "Error", "Mean ratio", "Error"]
    note = "The width of VS-DR-ACI under our default over its width under the paper's learners."
    return Table("presets", "Our default against the paper preset", header, rows, [note], synthetic=True)


def _bound(summary: pd.DataFrame) -> Table:
    rows = []
    for scenario in (scenario for scenario in design.SCENARIOS if scenario.rho is not None):
        row = summary.loc[scenario.name, "paper", VS]
        terms = (number(row[name], 3) for name in ("mixing_gap", "nuisance_bias", "adaptation"))
        rows.append([scenario.name, *_with_error(row.coverage - 0.9, row.coverage_error, 4), *terms])
    header = ["Process", "Coverage gap", "Error", "Mixing gap", "Nuisance bias", "Adaptation"]
    note = "VS-DR-ACI with the paper's learners. The bound's unknown constants are set to one."
    return Table("bound", "The three terms of the coverage bound", header, rows, [note], synthetic=True)
