"""Each side of the benchmarks of further estimators.

A side makes its own seeded input, then returns the work to be timed. That returns numbers to compare.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import Work

COLUMNS = {"unit": "unit", "time": "period", "cohort": "cohort"}
COVARIATES = ["x1", "x2"]
STARTS = np.array([4, 6, 8, 0])


def rollout(units: int = 10_000, periods: int = 10) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(units * periods), periods)
    x, state = rng.standard_normal((2, units)), rng.integers(200, size=units)
    cohort, eligible = STARTS[state % 4][unit], rng.integers(2, size=units)[unit]
    treated = (cohort > 0) & (period + 1 >= cohort)
    index = 0.3 * rng.standard_normal(units)[unit] + 0.2 * x[1, unit] + 0.03 * x[0, unit] * period + 0.2 * treated
    return pd.DataFrame(
        {"unit": unit, "period": period + 1, "cohort": cohort, "state": state[unit], "eligible": eligible}
    ).assign(
        x1=x[0, unit],
        x2=x[1, unit],
        weight=rng.uniform(0.5, 2, units)[unit],
        y=index + 0.5 * treated * eligible + rng.standard_normal(len(unit)),
        events=rng.poisson(np.exp(index)),
    )


def _overall(result: Any) -> Any:
    return result.to_frame().query("term == 'att'")[["estimate", "std_error"]].to_numpy()


def our_etwfe(_: Path, outcome: str = "y", family: str = "gaussian") -> Work:
    from analyses.etwfe import etwfe

    frame, options = rollout(), {"covariates": COVARIATES, "weights": "weight", "cluster": "state"}
    return lambda: (
        etwfe(frame, outcome, family=family, **options, **COLUMNS)
        .to_frame()
        .query("kind == 'cell'")[["estimate", "std_error"]]
        .to_numpy()
    )


def pyfixest_etwfe(_: Path, outcome: str = "y", fit: str = "feols") -> Work:
    """The regression alone, with its columns made beforehand and no averages."""
    import pyfixest

    frame = rollout()
    cells = {
        f"cell_{start}_{period}": 1.0 * ((frame.cohort == start) & (frame.period == period))
        for start in STARTS[:-1]
        for period in range(start, frame.period.max() + 1)
    }
    columns, total = dict(cells), frame.weight.groupby(frame.cohort).transform("sum")
    for name in COVARIATES:
        x = frame[name]
        centred = x - (x * frame.weight).groupby(frame.cohort).transform("sum") / total
        columns |= {f"{cell}_{name}": rows * centred for cell, rows in cells.items()}
        columns |= {f"cohort_{start}_{name}": x * (frame.cohort == start) for start in STARTS}
        columns |= {f"period_{period}_{name}": x * (frame.period == period) for period in frame.period.unique()[1:]}
    frame, formula = (
        pd.concat([frame, pd.DataFrame(columns)], axis=1),
        f"{outcome} ~ {' + '.join(columns)} | cohort + period",
    )
    options = {"vcov": {"CRV1": "state"}, "weights": "weight", "lean": True, "copy_data": False, "store_data": False}
    return lambda: getattr(pyfixest, fit)(formula, frame, **options).tidy().loc[list(cells)].iloc[:, :2].to_numpy()


def our_etwfe_poisson(path: Path) -> Work:
    return our_etwfe(path, "events", "poisson")


def pyfixest_etwfe_poisson(path: Path) -> Work:
    return pyfixest_etwfe(path, "events", "fepois")


def our_plain_etwfe(_: Path, outcome: str = "y", family: str = "gaussian") -> Work:
    from analyses.etwfe import etwfe

    frame = rollout()
    return lambda: _overall(etwfe(frame, outcome, family=family, cluster="state", **COLUMNS))


def diff_diff_plain_etwfe(_: Path, outcome: str = "y", method: str = "ols") -> Work:
    from diff_diff import WooldridgeDiD

    frame = rollout()

    def work() -> Any:
        fit = WooldridgeDiD(method, cluster="state").fit(frame, outcome, "unit", "period", "cohort")
        return [[fit.overall_att, fit.overall_se]]

    return work


def our_plain_etwfe_poisson(path: Path) -> Work:
    return our_plain_etwfe(path, "events", "poisson")


def diff_diff_plain_etwfe_poisson(path: Path) -> Work:
    return diff_diff_plain_etwfe(path, "events", "poisson")


def our_triple_difference(_: Path) -> Work:
    """With several periods the faster peer has no weights or clusters. Errors are known to differ, so are left out."""
    from analyses.triple_difference import triple_difference

    frame = rollout()
    return lambda: (
        triple_difference(frame, "y", eligible="eligible", covariates=COVARIATES, draws=0, **COLUMNS)
        .to_frame()
        .query("kind == 'cell'")
        .estimate
    )


def moderndid_triple_difference(_: Path) -> Work:
    import polars
    from moderndid import ddd

    frame = polars.from_pandas(rollout())

    def work() -> Any:
        cells = ddd(frame, "y", "period", "unit", "cohort", "eligible", "~ x1 + x2", "notyettreated", "varying")
        return cells.att

    return work


def diff_diff_triple_difference(_: Path) -> Work:
    from diff_diff import StaggeredTripleDifference

    frame = rollout()

    def work() -> Any:
        fit = StaggeredTripleDifference().fit(frame, "y", "unit", "period", "cohort", "eligible", COVARIATES)
        return [cell["effect"] for _, cell in sorted(fit.group_time_effects.items())]

    return work


def _cross_sections() -> pd.DataFrame:
    return rollout().assign(unit=lambda rows: np.arange(len(rows)))


def our_cross_sections(_: Path) -> Work:
    from analyses.callaway_santanna import callaway_santanna

    frame, columns = _cross_sections(), COLUMNS | {"unit": None}
    return lambda: _overall(callaway_santanna(frame, "y", covariates=COVARIATES, weights="weight", draws=0, **columns))


def moderndid_cross_sections(_: Path) -> Work:
    import polars
    from moderndid import aggte, att_gt

    frame = polars.from_pandas(_cross_sections())
    options = {"xformla": "~ x1 + x2", "weightsname": "weight", "control_group": "notyettreated", "cband": False}

    def work() -> Any:
        fit = aggte(att_gt(frame, "y", "period", "unit", "cohort", panel=False, **options), type="simple")
        return [[fit.overall_att, fit.overall_se]]

    return work


def diff_diff_cross_sections(_: Path) -> Work:
    from diff_diff import CallawaySantAnna, SurveyDesign

    frame, design = _cross_sections(), SurveyDesign(weights="weight")

    def work() -> Any:
        model = CallawaySantAnna("not_yet_treated", panel=False)
        fit = model.fit(frame, "y", "unit", "period", "cohort", COVARIATES, survey_design=design)
        return [[fit.overall_att, fit.overall_se]]

    return work


def _varying_covariates() -> pd.DataFrame:
    return rollout().assign(x1=lambda rows: rows.x1 * rows.period, x2=lambda rows: rows.x2 * np.sin(rows.period))


def our_imputation(_: Path) -> Work:
    from analyses.imputation import imputation

    frame = _varying_covariates()
    return lambda: _overall(imputation(frame, "y", covariates=COVARIATES, cluster="state", **COLUMNS))


def diff_diff_imputation(_: Path) -> Work:
    from diff_diff import ImputationDiD

    frame = _varying_covariates()

    def work() -> Any:
        fit = ImputationDiD(cluster="state").fit(frame, "y", "unit", "period", "cohort", COVARIATES)
        return [[fit.overall_att, fit.overall_se]]

    return work
