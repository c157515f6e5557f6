"""The tables of the simulation study."""

from collections.abc import Sequence

import pandas as pd

from analyses.render.files import csv_bytes
from analyses.render.latex import to_latex
from analyses.render.table import BLANK, Table, count, number, percent
from draci import BlockSplit
from draci.processes import COVARIATES
from draci.quantiles import WARMUP
from melo.simulate import design, mixing
from melo.simulate.summary import Cell, ratio

VS, PLAIN, SPLIT, PRETRAINED = "VS-DR-ACI", "DR-ACI", "Split conformal", "Pretrained split"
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
_HEADER = ["Coverage", "Std. error", "Median width", "Std. error", "Mean width", "Std. error", "Infinite", "Runs"]
_RATIOS = ["Median ratio", "Std. error", "Mean ratio", "Std. error"]
_NOTE = (
    "Nominal coverage of the pseudo-outcome is 90%, and T is 2,000 unless stated. Widths are in the units of Y, "
    "averaged over replications; mean widths leave out infinite intervals. "
    "Monte Carlo standard errors are in parentheses."
)
Line = str | tuple[str, Cell]


def ratio_tables(measured: pd.DataFrame, summary: pd.DataFrame) -> list[Table]:
    """The tables of ratios, whose errors need each replication."""
    return [_narrower(measured, summary), _unlike(measured)]


def summary_tables(summary: pd.DataFrame, causes: pd.DataFrame, updates: pd.DataFrame) -> list[Table]:
    """The tables that summary.csv, causes.csv and updates.csv are enough to draw."""
    lengths = {**{length: f"T={length}" for length in design.LENGTHS}, design.HEADLINE.length: HEADLINE}
    by_length: list[Line] = [(f"T = {length:,}", (name, "paper", VS)) for length, name in sorted(lengths.items())]
    return [
        _master(summary),
        _guard(summary),
        _listing(summary, "length", "Series length: VS-DR-ACI at rho = 0.95", by_length),
        _gamma(summary),
        _misspecification(summary),
        _bound(summary),
        _mixing(summary),
        _causes(causes),
        _updates(updates),
    ]


def files(summary: pd.DataFrame, causes: pd.DataFrame, updates: pd.DataFrame, tables: list[Table]) -> dict[str, bytes]:
    page = "\n\n".join(["# Simulation study (synthetic data)", *(table.to_markdown() for table in tables)])
    return {
        "tables.md": f"{page}\n".encode(),
        "summary.csv": csv_bytes(summary.round(5).reset_index(), synthetic=True),
        "causes.csv": csv_bytes(causes.round(5).reset_index(), synthetic=True),
        "updates.csv": csv_bytes(updates.round(5).reset_index(), synthetic=True),
        **{f"{table.name}.tex": to_latex(table).encode() for table in tables},
    }


def _listing(summary: pd.DataFrame, name: str, title: str, lines: Sequence[Line], note: str = "") -> Table:
    rows = [[line] if isinstance(line, str) else [line[0], *_cells(summary, line[1])] for line in lines]
    return Table(name, title, ["Method", *_HEADER], rows, [_NOTE, note], synthetic=True)


def _master(summary: pd.DataFrame) -> Table:
    lines: list[Line] = []
    for scenario, title in TITLES.items():
        lines += [title, *((method, (scenario, "paper", method)) for method in METHODS)]
        if (scenario, "paper", PRETRAINED) in summary.index:
            lines.append((PRETRAINED, (scenario, "paper", PRETRAINED)))
        lines.append(("VS-DR-ACI, our default", (scenario, "default", VS)))
    note = (
        "Rows use the paper's learners, except our default. Split conformal, the bootstrap and DML-Wald calibrate "
        "on the first 60% of cross-fitted scores; pretrained split also trains on the past alone. ACI on Y "
        "covers Y, not an effect. Runs leave out draws in which a block had too few training observations in one arm."
    )
    return _listing(summary, "master", "Coverage and width in every regime", lines, note)


def _gamma(summary: pd.DataFrame) -> Table:
    names = [f"{method}, gamma={value:g}" for method in (VS, PLAIN) for value in design.GAMMAS]
    lines: list[Line] = []
    for scenario, title in TITLES.items():
        if (scenario, "paper", names[0]) in summary.index:
            lines += [title, *((name, (scenario, "paper", name)) for name in names)]
    return _listing(summary, "gamma", "The learning rate", lines)


def _guard(summary: pd.DataFrame) -> Table:
    length, blocks = design.HEADLINE.length, BlockSplit().n_blocks
    scenarios = {**{guard: f"guard={guard}" for guard in design.GUARDS}, length // blocks: HEADLINE}
    rows = []
    for guard, scenario in sorted(scenarios.items()):
        cell = (scenario, "paper", VS)
        scores = summary.reindex([cell]).intervals.iloc[0] + WARMUP
        rows.append([f"guard = {guard}", *_cells(summary, cell), count(scores), *_training_rows(length, guard)])
    header = ["Method", *_HEADER, "Calibration size", "Smallest training set", "Largest training set"]
    note = (
        "The calibration size is the number of observations with a score. A guard shortens training only, so it "
        "leaves that size alone; the last two columns give the range of training observations over the five blocks. "
        "A guard of 800 leaves the middle block no training observations, so it is refused."
    )
    return Table("guard", "Guard bands: VS-DR-ACI at rho = 0.95", header, rows, [_NOTE, note], synthetic=True)


def _training_rows(length: int, guard: int) -> list[str]:
    try:
        sizes = [len(train) for train, _ in BlockSplit(guard=guard).split(range(length))]
    except ValueError:  # a block has none
        return [count(0), BLANK]
    return [count(min(sizes)), count(max(sizes))]


def _misspecification(summary: pd.DataFrame) -> Table:
    learners = {"oracle": "True functions", "default": "Our default", "paper": "Paper's learners", "linear": "Linear"}
    rows = []
    for preset, name in learners.items():
        cell = (HEADLINE, preset, PLAIN)
        rows.append([name, *_cells(summary, cell), percent(summary.cate_containment[cell])])
    note = (
        "The linear models are misspecified. The true functions do not use the errors' autocorrelation. "
        "The last column is the share of intervals that hold the true CATE."
    )
    title, header = "Nuisance models: DR-ACI at rho = 0.95", ["Method", *_HEADER, "CATE contained"]
    return Table("misspecification", title, header, rows, [_NOTE, note], synthetic=True)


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
        cells = _cells(summary, (HEADLINE, *cell))
        rows.append([name, *cells[0:5:2], *_ratios(measured, (HEADLINE, *cell), (HEADLINE, "paper", SPLIT))])
    header = [
        "Method",
        "Coverage",
        "Median width",
        "Mean width",
        "Median ratio",
        "Std. error",
        "Mean ratio",
        "Std. error",
    ]
    runs = measured.replication.nunique()
    note = f"Ratios are to the first row, over {runs} replications."
    return Table("narrower", "What each part buys, at rho = 0.95", header, rows, [_NOTE, note], synthetic=True)


def _unlike(measured: pd.DataFrame) -> Table:
    rows = [
        [name, *_ratios(measured, (name, "default", VS), (name, "paper", VS))]
        for name in (*design.UNLIKE_THE_PAPER, *TITLES, "rho=0.99")
    ]
    header = ["Process", *_RATIOS]
    note = "The width of VS-DR-ACI under our default over its width under the paper's learners."
    return Table("presets", "Our default against the paper preset", header, rows, [note], synthetic=True)


def _bound(summary: pd.DataFrame) -> Table:
    rows = []
    for scenario in (scenario for scenario in design.SCENARIOS if scenario.rho is not None):
        row = summary.loc[scenario.name, "paper", VS]
        terms = (number(row[name], 3) for name in ("mixing_gap", "nuisance_bias", "adaptation"))
        rows.append([scenario.name, *_with_error(row.coverage - 0.9, row.coverage_error, 4), *terms])
    header = ["Process", "Coverage gap", "Std. error", "Mixing gap", "Nuisance bias", "Adaptation"]
    note = "VS-DR-ACI with the paper's learners. The bound's unknown constants are set to one."
    return Table("bound", "The three terms of the coverage bound", header, rows, [note], synthetic=True)


def _mixing(summary: pd.DataFrame) -> Table:
    rows = []
    for scenario in design.SCENARIOS:
        if scenario.rho is not None:
            row = summary.loc[scenario.name, "paper", VS]
            known = (
                mixing.exact_gap(scenario.rho, scenario.length, 1),
                mixing.exact_gap(scenario.rho, scenario.length, COVARIATES),
                mixing.geometric_gap(scenario.rho, scenario.length),
            )
            estimated = _with_error(row.mixing_gap, row.mixing_gap_error, 3)
            rows.append([scenario.name, *estimated, *(number(gap, 3) for gap in known), count(row.replications)])
    header = ["Process", "Estimated", "Std. error", "Exact, one covariate", "Exact, all five", "Geometric", "Runs"]
    note = (
        "The gap is the minimum over lags of lag / T + 2 beta(lag). The estimate is from each simulated series' most "
        "dependent column. The other columns are computed from rho: the exact ones use the covariates' true beta, and "
        "the geometric one takes beta to be rho to the power of the lag."
    )
    return Table("mixing", "The mixing gap, estimated and computed", header, rows, [note], synthetic=True)


def _causes(causes: pd.DataFrame) -> Table:
    rows: list[list[str]] = []
    for question, part in causes.reset_index().groupby("scenario", sort=False):
        rows.append([str(question)])
        rows += [
            [
                row["method"],
                *_with_error(row.coverage, row.coverage_error, 4),
                *_with_error(row.median_width, row.median_width_error, 2),
                *_with_error(row.phase_gap, row.phase_gap_error, 3),
                percent(row.reached_floor),
                count(row.replications),
            ]
            for _, row in part.iterrows()
        ]
    header = [
        "Method",
        "Coverage",
        "Std. error",
        "Median width",
        "Std. error",
        "Phase gap",
        "Std. error",
        "Low level",
        "Runs",
    ]
    note = (
        "The process is regime B (rho = 0.95) unless a heading names another, and the learners are the paper's. Rows "
        "under one heading share their draws, which are a subset of the main study's. The phase gap is coverage in "
        "the second half of the series less that in the first. Low level is the share of runs in which the ACI level "
        "falls to 0.01. Monte Carlo standard errors are in parentheses."
    )
    return Table("causes", "Why our figures differ from the paper's", header, rows, [note], synthetic=True)


def _updates(updates: pd.DataFrame) -> Table:
    rows: list[list[str]] = []
    for scenario, part in updates.reset_index().groupby("scenario", sort=False):
        rows.append([str(scenario)])
        rows += [
            [
                row["method"],
                number(row.coverage, 3),
                number(row.worst_coverage, 3),
                *_with_error(row.median_width, row.median_width_error, 2),
                *(number(row[name], 3) for name in ("median_ratio", "mean_ratio", "settled_ratio")),
                percent(row.infinite_share),
                count(row.replications),
            ]
            for _, row in part.iterrows()
        ]
    ratios = ["Median ratio", "Mean ratio", "Settled ratio"]
    header = ["Method", "Coverage", "Worst 100", "Median width", "Std. error", *ratios, "Infinite", "Runs"]
    note = (
        "The learners are our default, and the rules under one heading share their fits. Worst 100 is a run's lowest "
        "coverage over 100 consecutive observations. The median and mean ratios are to ACI's width in the same run. "
        "The noise changes at the midpoint, with rho = 0. The settled ratio is the median quantile from 200 to 700 "
        "observations after the midpoint, over the 90th percentile of the scores there."
    )
    return Table("updates", "The rules that adapt the width", header, rows, [_NOTE, note], synthetic=True)
