"""Each side of the benchmarks on real rows.

We start from the frame as it was read, with text tickers and dates, and our time includes checking it.
Each peer gets its best case: whole-number codes, a ready treatment column and its leanest settings.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import Work
from benchmarks.measure import Run
from benchmarks.peers_growth import did_overall
from benchmarks.r_side import in_r

FULL: dict[str, Any] = {"covariates": ["x1", "x2"], "weights": "w"}


def _ours(name: str, path: Path, outcome: str = "y", term: str = "att", **options: Any) -> Work:
    import melo

    function, frame = getattr(melo, name), pd.read_parquet(path)

    def work() -> Any:
        rows = function(frame, outcome, **options).to_frame()
        return rows[rows.term.str.startswith(term)][: 1 if term == "att" else None][["estimate", "std_error"]]

    return work


def _coded(path: Path) -> pd.DataFrame:
    rows = pd.read_parquet(path)
    days = np.sort(rows.date.unique())
    time, start = days.searchsorted(rows.date), days.searchsorted(rows.adoption_date)
    codes = {name: pd.factorize(rows[column])[0] for name, column in (("unit", "ticker"), ("letter", "letter"))}
    frame = rows[["y", "count", "x1", "x2", "w"]].assign(**codes, time=time, treated=1.0 * (time >= start))
    return frame.assign(week=((time - start) // 5).clip(-12, 12))


def _fixest(formula: str, path: Path, cluster: str = "unit", weights: str | None = None, fit: str = "feols") -> Run:
    options = f"cluster = ~{cluster}, weights = {f'~{weights}' if weights else 'NULL'}, lean = TRUE, nthreads = threads"
    if fit == "fepois":  # as in Stata, we do not correct a Poisson model for its number of parameters
        options += ", ssc = ssc(K.adj = FALSE)"
    work = f"coeftable({fit}({formula} | unit + time, rows, {options}))[1:{24 if 'week' in formula else 1}, 1:2]"
    return in_r("fixest", _coded(path), work)


def _pyfixest(formula: str, path: Path, cluster: str = "unit", weights: str | None = None, fit: str = "feols") -> Work:
    import pyfixest

    frame = _coded(path)
    lean = {"lean": True, "copy_data": False, "store_data": False}

    def work() -> Any:
        found = getattr(pyfixest, fit)(
            f"{formula} | unit + time", frame, vcov={"CRV1": cluster}, weights=weights, **lean
        )
        return found.tidy().iloc[: 24 if "week" in formula else 1, :2]

    return work


our_twfe = partial(_ours, "twfe", cluster="unit")
pyfixest_twfe = partial(_pyfixest, "y ~ treated")
our_full_twfe = partial(_ours, "twfe", cluster="unit", **FULL)
pyfixest_full_twfe = partial(_pyfixest, "y ~ treated + x1 + x2", weights="w")
our_letter_twfe = partial(_ours, "twfe", cluster="first_letter")
pyfixest_letter_twfe = partial(_pyfixest, "y ~ treated", cluster="letter")
our_event_study = partial(_ours, "event_study", term="event_", cluster="unit")
pyfixest_event_study = partial(_pyfixest, "y ~ i(week, ref=-1)")
our_full_event_study = partial(_ours, "event_study", term="event_", cluster="first_letter", **FULL)
pyfixest_full_event_study = partial(_pyfixest, "y ~ i(week, ref=-1) + x1 + x2", cluster="letter", weights="w")
our_poisson = partial(_ours, "twfe", outcome="count", cluster="unit", family="poisson", covariates="x1")
pyfixest_poisson = partial(_pyfixest, "count ~ treated + x1", fit="fepois")
fixest_twfe, fixest_full_twfe, fixest_letter_twfe, fixest_event_study, fixest_full_event_study, fixest_poisson = (
    partial(_fixest, *side.args, **side.keywords)
    for side in (
        pyfixest_twfe, pyfixest_full_twfe, pyfixest_letter_twfe,
        pyfixest_event_study, pyfixest_full_event_study, pyfixest_poisson,
    )
)  # fmt: skip
our_group_time = partial(_ours, "callaway_santanna", unit="unit", time="period", cohort="cohort", draws=0, **FULL)
our_cells = partial(our_group_time, term="att(")


def diff_diff_group_time(path: Path) -> Work:
    from diff_diff import CallawaySantAnna, SurveyDesign

    frame = _with_controls(path)

    def work() -> Any:
        model = CallawaySantAnna("not_yet_treated", estimation_method="dr")
        fit = model.fit(
            frame, "y", "unit", "period", "cohort", covariates=["x1", "x2"], survey_design=SurveyDesign(weights="w")
        )
        return [[fit.overall_att, fit.overall_se]]

    return work


def did_group_time(path: Path) -> Run:
    return did_overall(_with_controls(path), xformla="~ x1 + x2", weightsname='"w"')


def moderndid_cells(path: Path) -> Work:
    """Its averages count each cohort's units where R's did sums their weights, so the cells are compared."""
    import polars
    from moderndid import aggte, att_gt

    frame = polars.from_pandas(_with_controls(path))
    options = {"xformla": "~ x1 + x2", "weightsname": "w", "control_group": "notyettreated", "cband": False}

    def work() -> Any:
        fit = att_gt(frame, "y", "period", "unit", "cohort", **options)
        aggte(fit, type="simple")
        return np.column_stack([fit.att_gt, fit.se_gt])

    return work


def _with_controls(path: Path) -> pd.DataFrame:
    """Only the periods that have controls, and the last cohort as never treated, which we must find for ourselves."""
    frame = pd.read_parquet(path)
    last = frame.cohort.max()
    return frame[frame.period < last].assign(cohort=lambda rows: rows.cohort.where(rows.cohort < last, 0))
