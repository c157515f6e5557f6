"""Each side of the benchmarks of stacked DiD and of local projections, as in peers_extended."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import Work
from benchmarks.measure import Run
from benchmarks.peers_extended import COLUMNS, rollout
from benchmarks.r_side import in_r

UNITS, PERIODS = 20_000, 12
FIRST, LAST = -3, 3
STEPS = [step for step in range(FIRST, LAST + 1) if step != -1]
_DUMMIES = [f"step_{step - FIRST}" for step in STEPS]
_STACKED = f"y ~ x + sw(treated, {' + '.join(_DUMMIES)}) | pair + cell"
_IN_FIXEST = "cluster = ~state, lean = TRUE, nthreads = threads"
_LEAN = {"lean": True, "copy_data": False, "store_data": False}


def _frame() -> pd.DataFrame:
    frame = rollout(UNITS, PERIODS)
    treated = 1 * ((frame.cohort > 0) & (frame.period >= frame.cohort))
    return frame.assign(treated=treated, x=np.random.default_rng(1).standard_normal(len(frame)))


def _ours(method: Any, overall: bool = False, **options: Any) -> Work:
    frame, terms = _frame(), [f"event_{step}" for step in STEPS]
    terms = ["att", *terms] if overall else terms
    return lambda: (
        method(frame, "y", window=(FIRST, LAST), **options, **COLUMNS)
        .to_frame()
        .set_index("term")
        .loc[terms, ["estimate", "std_error"]]
        .to_numpy()
    )


def our_stacked(_: Path) -> Work:
    from analyses.stacked import stacked

    return _ours(stacked)


def diff_diff_stacked(_: Path) -> Work:
    from diff_diff import StackedDiD

    frame = _frame()[["unit", "period", "cohort", "y"]]

    def work() -> Any:
        effects = StackedDiD(-FIRST, LAST).fit(frame, "y", "unit", "period", "cohort").event_study_effects
        return [[effects[step]["effect"], effects[step]["se"]] for step in STEPS]

    return work


def our_full_stacked(_: Path) -> Work:
    from analyses.stacked import stacked

    return _ours(stacked, overall=True, weighting="none", covariates="x", weights="weight", cluster="state")


def _stack() -> pd.DataFrame:
    frame, parts = _frame(), []
    for start in np.unique(frame.cohort[frame.cohort > 0]):
        clean = (frame.cohort == 0) | (frame.cohort > start + LAST)
        rows = frame[((frame.cohort == start) | clean) & (frame.period - start).between(FIRST, LAST)]
        since = (rows.period - start).where(rows.cohort == start)
        dummies = {name: 1.0 * (since == step) for name, step in zip(_DUMMIES, STEPS, strict=True)}
        parts.append(rows.assign(**dummies, pair=rows.unit + UNITS * start, cell=rows.period + PERIODS * start))
    return pd.concat(parts, ignore_index=True)[["y", "x", "treated", *_DUMMIES, "pair", "cell", "state", "weight"]]


def fixest_full_stacked(_: Path) -> Run:
    fits = f"feols({_STACKED}, rows, weights = ~weight, {_IN_FIXEST})"
    return in_r("fixest", _stack(), f"do.call(rbind, lapply({fits}, function(fit) coeftable(fit)[-1, 1:2]))")


def pyfixest_full_stacked(_: Path) -> Work:
    """The regressions for the overall effect and by event time, on a stack that is made beforehand."""
    import pyfixest

    stack, options = _stack(), {"vcov": {"CRV1": "state"}, "weights": "weight", **_LEAN}

    def work() -> Any:
        rows = pd.concat([fit.tidy() for fit in pyfixest.feols(_STACKED, stack, **options).to_list()])
        return rows.loc[["treated", *_DUMMIES]].iloc[:, :2].to_numpy()

    return work


def our_lp_did(_: Path) -> Work:
    from analyses.lp_did import lp_did

    return _ours(lp_did, overall=True, covariates="x", cluster="state")


def diff_diff_lp_did(_: Path) -> Work:
    from diff_diff import LPDiD

    frame = _frame()[["unit", "period", "treated", "state", "x", "y"]]

    def work() -> Any:
        fit = LPDiD(-FIRST, LAST, cluster="state").fit(frame, "y", "unit", "period", "treated", ["x"])
        rows = [fit.pooled.set_index("window").loc[["post"]], fit.event_study.set_index("horizon").loc[STEPS]]
        return pd.concat(rows)[["coefficient", "se"]].to_numpy()

    return work


def _clean_samples() -> list[pd.DataFrame]:
    frame, samples = _frame(), []
    by_unit, new = frame.groupby("unit").y, frame.period == frame.cohort
    for steps in (list(range(LAST + 1)), *([step] for step in STEPS)):
        clean = (frame.cohort == 0) | (frame.cohort > frame.period + max(*steps, 0))
        later = sum(by_unit.shift(-step) for step in steps) / len(steps)
        rows = frame.assign(change=later - by_unit.shift(), new=1.0 * new)
        samples.append(rows.loc[new | clean, ["change", "new", "x", "period", "state"]].dropna())
    return samples


def fixest_lp_did(_: Path) -> Run:
    rows = pd.concat(sample.assign(sample=at) for at, sample in enumerate(_clean_samples()))
    fit = f"coeftable(feols(change ~ new + x | period, part, {_IN_FIXEST}))[1, 1:2]"
    return in_r("fixest", rows, f"t(sapply(parts, function(part) {fit}))", "parts <- split(rows, rows$sample)")


def pyfixest_lp_did(_: Path) -> Work:
    """The regressions alone, on clean samples that are made beforehand."""
    import pyfixest

    samples = _clean_samples()
    return lambda: [
        pyfixest.feols("change ~ new + x | period", rows, vcov={"CRV1": "state"}, **_LEAN).tidy().iloc[0, :2].tolist()
        for rows in samples
    ]
