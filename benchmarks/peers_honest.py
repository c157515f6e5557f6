"""honest_did and switching beside their Python peers. Each side makes the same seeded input, and ignores the path."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from benchmarks.cases import Work

N_PRE, N_POST = 5, 5
MEAN_OF_FIVE = np.full(N_POST, 1 / N_POST)
SMOOTHNESS = [0, 0.005, 0.01, 0.02, 0.04]
EFFECTS, PLACEBOS = 5, 3


def _event_study() -> tuple[Array, Array]:
    rng, times = np.random.default_rng(0), np.arange(N_PRE + N_POST + 1)
    contrasts = np.delete(np.eye(len(times)) - np.eye(len(times))[N_PRE], N_PRE, axis=0)
    vcov = 0.02**2 * contrasts @ 0.6 ** np.abs(times - times[:, None]) @ contrasts.T
    noise = np.linalg.cholesky(vcov) @ rng.standard_normal(len(vcov))
    return np.repeat([0, 0.2], [N_PRE, N_POST]) + noise, vcov


def _our_intervals(restriction: str, bounds: list[float]) -> Work:
    import scipy.optimize  # noqa: F401  (the peers import it before the clock starts, too)

    from analyses.honest_did import honest_intervals

    coef, vcov = _event_study()
    options: dict[str, Any] = {"restriction": restriction, "bounds": bounds, "post_weights": MEAN_OF_FIVE}
    return lambda: honest_intervals(coef, vcov, N_PRE, **options)[["ci_low", "ci_high"]]


def our_smoothness(_: Path) -> Work:
    return _our_intervals("smoothness", SMOOTHNESS)


def diff_diff_smoothness(_: Path) -> Work:
    # Its public class takes only its own results, and this is the function that the class calls.
    from diff_diff.honest_did import _compute_optimal_flci

    coef, vcov = _event_study()
    given = (coef[:N_PRE], coef[N_PRE:], vcov, MEAN_OF_FIVE, N_PRE, N_POST)
    return lambda: [_compute_optimal_flci(*given, bound) for bound in SMOOTHNESS]


def our_relative_magnitudes(_: Path) -> Work:
    return _our_intervals("relative_magnitudes", [0, 0.5, 1, 1.5, 2])


def _switchers(units: int = 20_000, periods: int = 20) -> pd.DataFrame:
    """Treatment turns on and off. Every unit starts without it, since moderndid does not reverse the sign of a fall."""
    rng = np.random.default_rng(0)
    unit, time = np.divmod(np.arange(units * periods), periods)
    on = ((rng.random((units, periods)) < 0.06) & (np.arange(periods) > 0)).cumsum(axis=1).ravel() % 2
    y = rng.standard_normal(units)[unit] + 0.1 * time + 0.5 * on + rng.standard_normal(len(unit))
    weights = rng.uniform(0.5, 2, units)[unit]
    return pd.DataFrame({"unit": unit, "time": time + 1, "on": on, "y": y, "w": weights, "state": unit // 20})


def our_switching(_: Path, **options: Any) -> Work:
    from analyses import Panel
    from analyses.switching import switching

    frame, terms = _switchers(), [f"effect_{step + 1}" for step in range(EFFECTS)]

    def work() -> Any:
        fit = switching(
            Panel(frame, "unit", "time", None), "y", exposure="on", effects=EFFECTS, placebos=PLACEBOS, **options
        )
        return fit.to_frame().set_index("term").loc[terms, ["estimate", "std_error"]]

    return work


def moderndid_switching(_: Path, **options: Any) -> Work:
    import polars
    from moderndid import did_multiplegt

    frame = polars.from_pandas(_switchers())

    def work() -> Any:
        fit = did_multiplegt(frame, "y", "time", "unit", "on", effects=EFFECTS, placebo=PLACEBOS, **options)
        return np.column_stack([fit.effects.estimates, fit.effects.std_errors])

    return work


def our_weighted_switching(path: Path) -> Work:
    return our_switching(path, weights="w", cluster="state")


def moderndid_weighted_switching(path: Path) -> Work:
    return moderndid_switching(path, weightsname="w", cluster="state")
