"""Simulated series with known truth: the paper's processes, and three unlike them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from draci._arrays import Array, finite

__all__ = ["BUND", "PROCESSES", "Calibration", "Sample", "fit_calibration", "simulate"]

PROCESSES = (
    "ar",
    "shift",
    "drift",
    "drift_recursive",
    "bund",
    "steps",
    "interactions",
    "heavy_tails",
)
COVARIATES = 5
BURN_IN = 200


@dataclass(frozen=True, eq=False)
class Sample:
    """A series and the functions behind it."""

    X: Array
    W: Array
    Y: Array
    propensity: Array
    mu0: Array
    mu1: Array

    @property
    def cate(self) -> Array:
        return self.mu1 - self.mu0


@dataclass(frozen=True)
class Calibration:
    """GARCH(1,1) with Student-t shocks, and the variance at each point of a day (mean 1)."""

    omega: float
    alpha: float
    beta: float
    nu: float
    seasonality: tuple[float, ...] = (1.0,)


def _u_shape(bars: int) -> tuple[float, ...]:
    # The paper gives no figures for its U; here the open and close have three times midday's variance.
    shape = 1 + 2 * np.linspace(-1, 1, bars) ** 2
    return tuple(shape / shape.mean())


BUND = Calibration(omega=5.43e-11, alpha=0.05, beta=0.93, nu=2.5, seasonality=_u_shape(114))


def simulate(
    process: str = "ar",
    n: int = 2000,
    *,
    rho: float | None = None,
    seed: Any = 0,
    calibration: Calibration = BUND,
) -> Sample:
    """Draw `n` rows of one of `PROCESSES`.

    `rho` is the covariates' persistence: by default 0 for "shift" (regime C) and "heavy_tails",
    0.03 for "bund" and 0.95 otherwise. Regime D is "drift" as the paper's text has it, and
    "drift_recursive" with the drift inside the autoregression, where x1 reaches about 20.
    """
    if process not in PROCESSES:
        raise ValueError(f"process is {process!r}; choose one of {', '.join(PROCESSES)}.")
    if rho is None:
        rho = {"shift": 0.0, "heavy_tails": 0.0, "bund": 0.03}.get(process, 0.95)
    if not -1 < rho < 1:
        raise ValueError(f"rho is {rho}; it must lie between -1 and 1.")
    rng = np.random.default_rng(seed)
    x = _covariates(process, n, rho, rng)
    logit, mu0, cate = _SURFACES.get(process, _paper_surface)(x)
    # Overlap must hold even where recursive drift sends the logit below -100.
    propensity = np.clip(expit(logit), 0.01, 0.99)
    w = (rng.random(n) < propensity).astype(float)
    y = mu0 + w * cate + _noise(process, n, calibration, rng)
    return Sample(x, w, y, propensity, mu0, mu0 + cate)


def _covariates(process: str, n: int, rho: float, rng: np.random.Generator) -> Array:
    shocks = rng.standard_normal((n, COVARIATES))
    shocks[1:] *= np.sqrt(1 - rho**2)
    time = np.arange(1, n + 1) / n
    drift = time * (time > 0.5)
    if process == "drift_recursive":
        shocks[:, 0] += drift
    x = lfilter([1], [1, -rho], shocks, axis=0)
    if process == "shift":
        x[:, 0] += time > 0.5
    if process == "drift":
        x[:, 0] += drift
    return x


def _paper_surface(x: Array) -> tuple[Array, Array, Array]:
    x1, x2 = x[:, 0], x[:, 1]
    logit = 0.5 + 0.8 * x1 - 0.3 * x1**2 + 0.4 * x2
    return logit, 2 + x1 + 0.5 * x2**2, np.sin(2 * np.pi * x1) + 0.5 * x2


def _bund_surface(x: Array) -> tuple[Array, Array, Array]:
    return 0.8 * x[:, 0] + 0.4 * x[:, 1], *_paper_surface(x)[1:]


def _step_surface(x: Array) -> tuple[Array, Array, Array]:
    x1, x2, x3 = x[:, :3].T
    logit = 1.6 * (x1 > 0) - 0.8 * (x3 > 0.5) - 0.5
    return logit, 3.0 * (x1 > 0.5) - 2.0 * (x2 < -0.3) + 2.0 * (x3 > 0), 2.0 * (x2 > 0) - (x1 < -0.5)


def _interaction_surface(x: Array) -> tuple[Array, Array, Array]:
    x1, x2, x3, x4 = x[:, :4].T
    return 0.7 * x1 * x2, 1.5 * x1 * x2 + 2 * np.tanh(x3 * x4) + 2 * (x1 > 0) * x3, x1 * x3 + (x2 * x4 > 0)


_SURFACES: dict[str, Callable[[Array], tuple[Array, Array, Array]]] = {
    "bund": _bund_surface,
    "steps": _step_surface,
    "interactions": _interaction_surface,
}


def _noise(process: str, n: int, calibration: Calibration, rng: np.random.Generator) -> Array:
    if process == "heavy_tails":
        return _unit_student(3, n, rng)
    if process in ("steps", "interactions"):
        return rng.standard_normal(n)
    if process != "bund":
        return _garch(rng.standard_normal(n + BURN_IN), 0.5, 0.1, 0.3, 0.5)
    persistence = calibration.alpha + calibration.beta
    if persistence >= 1 or calibration.nu <= 2:
        raise ValueError("The calibration has no finite variance: it needs alpha + beta < 1 and nu > 2.")
    # Omega only sets the unit of returns. Unit variance keeps the noise on the scale of the CATE.
    shocks = _unit_student(calibration.nu, n + BURN_IN, rng)
    noise = _garch(shocks, 0.0, 1 - persistence, calibration.alpha, calibration.beta)
    return noise * np.sqrt(np.resize(calibration.seasonality, n))


def _unit_student(nu: float, n: int, rng: np.random.Generator) -> Array:
    return rng.standard_t(nu, n) * np.sqrt((nu - 2) / nu)


def _garch(shocks: Array, phi: float, omega: float, alpha: float, beta: float) -> Array:
    path, value, variance = [], 0.0, 1.0
    for shock in shocks.tolist():
        variance = omega + alpha * value**2 + beta * variance
        value = phi * value + variance**0.5 * shock
        path.append(value)
    return np.array(path[BURN_IN:])


def fit_calibration(returns: Any, bars_per_day: int = 1) -> Calibration:
    """Fit the Bund process's parameters to your own returns, which must start at a day's open."""
    try:
        from arch import arch_model
    except ImportError:
        raise ImportError('This needs arch. In the melo folder, run: pip install ".[calibrate]"') from None
    values = finite(returns, "returns").ravel()
    if bars_per_day < 1 or len(values) < max(100, 5 * bars_per_day) or not values.std():
        raise ValueError("returns must vary, and hold at least 100 values and five whole days.")
    values = values - values.mean()
    bar = np.arange(len(values)) % bars_per_day
    profile = np.bincount(bar, values**2) / np.bincount(bar)
    profile /= profile.mean()
    adjusted = values / np.sqrt(profile[bar])
    unit = adjusted.std()
    found = arch_model(adjusted / unit, mean="Zero", dist="t", rescale=False).fit(disp="off").params
    omega, alpha, beta, nu = (float(found[name]) for name in ("omega", "alpha[1]", "beta[1]", "nu"))
    return Calibration(omega * float(unit) ** 2, alpha, beta, nu, tuple(profile.tolist()))
