"""Small random panels, and slow textbook versions of what the estimators compute."""

import numpy as np
import pandas as pd

from analyses import Panel

# Options that make an analysis quick, or that it cannot do without.
QUICK = {
    **{name: {"trees": 8} for name in ("cate", "cate_groups", "gains")},
    **{name: {"draws": 99} for name in ("wild_bootstrap", "randomization")},
    "synthetic_did": {"draws": 20},
    "synthetic_control": {"draws": 19},
    "cross_check": {"units": 1000},
    "honest_did": {"bounds": [0.5], "window": 3},
    "pretrend_power": {"window": 3},
    "findings": {"checks": "none"},
    "long_run": {"baseline": 2},
    "triple_difference": {"eligible": "eligible", "draws": 0},
}


def random_frame(seed=0, units=40, periods=12, cohorts=(4, 6, 9, np.nan), keep=1.0, effect=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"unit": np.repeat(np.arange(units), periods), "time": np.tile(np.arange(1, periods + 1), units)}
    )
    frame["cohort"] = np.resize(np.array(cohorts, float), units)[frame.unit]
    frame["treated"] = (frame.time >= frame.cohort).astype(float)
    frame["group"] = (frame.unit // 3).astype(str)
    frame["x"] = rng.standard_normal(len(frame))
    frame["w"] = rng.uniform(0.5, 2, units)[frame.unit]
    effects = rng.standard_normal(units)[frame.unit] + rng.standard_normal(periods + 1)[frame.time]
    frame["y"] = effects + effect * frame.treated + 0.5 * frame.x + rng.standard_normal(len(frame))
    return frame[rng.random(len(frame)) < keep].reset_index(drop=True)


def panel_of(frame, **settings):
    return Panel(frame, "unit", "time", **{"cohort": "cohort", **settings})


def terms(result, outcome=None):
    frame = result.to_frame()
    return frame[frame.outcome == (outcome or frame.outcome[0])].set_index("term")


def dummies(frame):
    return pd.get_dummies(frame[["unit", "time"]].astype(str)).to_numpy(float)


def without_effects(frame, values):
    design = dummies(frame)
    return values - design @ np.linalg.lstsq(design, values)[0]


def naive_twfe(frame, treated):
    x = without_effects(frame, np.asarray(treated, float))
    return x @ frame.y.to_numpy() / (x @ x)


def study_frame(seed, before=25):
    """A panel that every analysis can use: positive outcomes, whole weights, a category, and a few gaps."""
    frame = random_frame(seed, units=120, periods=before + 9, cohorts=before + np.array([1, 3, 4, np.nan]), keep=0.998)
    rng = np.random.default_rng(seed)
    return frame.assign(
        y=np.exp(frame.y / 4),
        w=rng.choice([1, 1, 2, 5], 120)[frame.unit],
        kind=np.array(["farm", "mill", "shop"])[frame.unit // 4 % 3],
        eligible=frame.unit // 12 % 2,
    )
