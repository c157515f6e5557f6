"""Bias, size and coverage of honest_did and switching, on one simulated panel for each seed."""

from typing import Any

import numpy as np
import pandas as pd

from analyses import Panel, Result
from analyses.core.arrays import Array
from analyses.event_study import event_study
from analyses.honest_did import honest_intervals
from analyses.switching import switching

UNITS, PERIODS, ADOPTION = 400, 8, 5
EFFECT = 0.5
BEND = 0.05
_TIME = np.arange(PERIODS)
# The gap in trends by period. The last two are the worst that their restrictions allow.
BOUNDED: dict[str, tuple[Array, dict[str, Any]]] = {
    "Honest DiD, M = 0, a linear gap": (0.2 * _TIME, {"restriction": "smoothness", "bounds": [0]}),
    "Honest DiD, smoothness, at its bound": (BEND * _TIME**2 / 2, {"restriction": "smoothness", "bounds": [BEND]}),
    "Honest DiD, relative magnitudes, at its bound": (
        0.6 * np.array([0, 0, 1, 1, 1, 2, 3, 4]),
        {"bounds": [1], "post_weights": [0.5, 0.5, 0]},
    ),
}


def replicate(seed: int) -> list[dict[str, Any]]:
    """`error` is NaN where there is no estimate, as when a restriction only bounds the effect."""
    rng = np.random.default_rng(seed)
    return [*_honest(rng), *_switching(rng)]


def _untreated(rng: np.random.Generator) -> pd.DataFrame:
    unit, time = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
    noise = rng.standard_normal((UNITS, PERIODS)) + 0.3 * rng.standard_normal((UNITS, PERIODS)).cumsum(axis=1)
    null = rng.standard_normal(UNITS)[unit] + rng.standard_normal(PERIODS)[time] + noise.ravel()
    return pd.DataFrame({"unit": unit, "time": time + 1, "null": null})


def _record(name: str, null: Any, row: Any, estimate: float) -> dict[str, Any]:
    rejects, covers = not null.ci_low <= 0 <= null.ci_high, row.ci_low <= EFFECT <= row.ci_high
    return {"name": name, "rejects": int(rejects), "error": estimate - EFFECT, "covers": int(covers)}


def _rows(result: Result) -> Any:
    return result.to_frame().set_index(["outcome", "term"]).sort_index().loc


def _honest(rng: np.random.Generator) -> list[dict[str, Any]]:
    """A gap in trends or a common effect adds to the coefficients and leaves their covariance, so one fit serves."""
    frame = _untreated(rng)
    frame["cohort"] = np.where(frame.unit < UNITS / 2, ADOPTION + 1, np.nan)
    study = event_study(Panel(frame, "unit", "time", "cohort"), "null")
    path = study.to_frame().dropna(subset="event_time")
    vcov, n_pre = study.vcov().loc[path.term, path.term], ADOPTION - 1
    found = []
    for name, (gap, options) in BOUNDED.items():
        coef = path.estimate + np.delete(gap - gap[n_pre], n_pre)
        null, row = (
            honest_intervals(coef + effect * (path.event_time >= 0), vcov, n_pre, **options).iloc[0]
            for effect in (0, EFFECT)
        )
        found.append(_record(name, null, row, np.nan if row.bound else (row.ci_low + row.ci_high) / 2))
    return found


def _switching(rng: np.random.Generator) -> list[dict[str, Any]]:
    """Effects differ by unit, and trends by first treatment. The dose's covariate moves with it."""
    frame = _untreated(rng)
    unit_effect = np.repeat(EFFECT * rng.uniform(0.5, 1.5, UNITS), PERIODS)
    moves = (rng.random((UNITS, PERIODS)) < 0.15) & (_TIME > 0)
    on = (rng.integers(2, size=(UNITS, 1)) + moves.cumsum(axis=1)) % 2
    start = rng.integers(3, size=(UNITS, 1)) + 2
    dose = start + rng.choice([-1, 1], (UNITS, 1)) * (moves * rng.integers(1, 3, moves.shape)).cumsum(axis=1)
    frame["on"], frame["dose"] = on.ravel(), dose.ravel()
    frame["x"] = rng.standard_normal(len(frame)) + frame.dose
    frame["w"], frame["state"] = np.repeat(rng.uniform(0.5, 2, UNITS), PERIODS), frame.unit // 5
    shock = rng.standard_normal((UNITS // 5, PERIODS))[frame.state, frame.time - 1]
    frame["on_null"] = frame.null + 0.3 * np.repeat(on[:, 0], PERIODS) * frame.time
    frame["dose_null"] = frame.null + 0.3 * np.repeat(start, PERIODS) * frame.time + frame.x + 0.5 * shock
    for name in ("on", "dose"):
        frame[f"{name}_y"] = frame[f"{name}_null"] + unit_effect * frame[name]
    gappy = frame[rng.random(len(frame)) > 0.05]
    designs: dict[str, tuple[pd.DataFrame, str, dict[str, Any]]] = {
        "Switching, on and off": (frame, "on", {}),
        "Switching, a dose with gaps": (gappy, "dose", {"covariates": ["x"], "weights": "w", "cluster": "state"}),
    }
    found = []
    for name, (data, exposure, options) in designs.items():
        null, y = f"{exposure}_null", f"{exposure}_y"
        rows = _rows(
            switching(Panel(data, "unit", "time", None), [null, y], exposure=exposure, effects=3, placebos=2, **options)
        )
        found.append(_record(name, rows[null, "att"], rows[y, "att"], rows[y, "att"].estimate))
        for test, term in (("effects", "joint_effects_F"), ("placebos", "pre_trend_F")):
            rejects = int(rows[null, term].p_value <= 0.05)
            found.append(
                {"name": f"{name}: joint test of {test}", "rejects": rejects, "error": np.nan, "covers": np.nan}
            )
    return found
