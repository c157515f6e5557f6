"""Simulated series with known truth: the paper's processes, and three unlike them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from draci._arrays import Array, finite

__all__ = ["BUND", "BUND_GARCH21", "PROCESSES", "Calibration", "Sample", "fit_calibration", "simulate"]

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
BURN_IN = 200  # draws discarded, so that a series starts near its stationary law


@dataclass(frozen=True, eq=False)
class Sample:
    """A synthetic series, and the true functions behind it.

    Attributes
    ----------
    X : ndarray of shape (n, n_covariates)
        The covariates.
    W : ndarray of shape (n,)
        The treatment, 0 or 1.
    Y : ndarray of shape (n,)
        The outcome.
    propensity : ndarray of shape (n,)
        Each row's true probability of treatment.
    mu0, mu1 : ndarray of shape (n,)
        Each row's true mean outcome, untreated and treated.

    Examples
    --------
    >>> from draci import processes
    >>> sample = processes.simulate("ar", 100)
    >>> sample.X.shape, sample.Y.shape
    ((100, 5), (100,))
    """

    X: Array
    W: Array
    Y: Array
    propensity: Array
    mu0: Array
    mu1: Array

    @property
    def cate(self) -> Array:
        """Each row's true conditional average treatment effect.

        Returns
        -------
        ndarray of shape (n,)
            `mu1` less `mu0`.

        Examples
        --------
        >>> from draci import processes
        >>> processes.simulate("steps", 3).cate.shape
        (3,)
        """
        return self.mu1 - self.mu0


@dataclass(frozen=True)
class Calibration:
    """The noise of the "bund" process: GARCH with Student-t shocks and a daily pattern.

    The variance of return t is ``omega + alpha * r[t-1]**2 + alpha2 * r[t-2]**2`` plus `beta`
    times the variance before it. `BUND` and `BUND_GARCH21` hold the paper's two fits.

    Parameters
    ----------
    omega : float
        The intercept of the variance, in squared units of the returns.
    alpha : float
        The weight of the last squared return.
    beta : float
        The weight of the last variance.
    nu : float
        The degrees of freedom of the shocks, which are scaled to unit variance.
    seasonality : tuple of float, default=(1.0,)
        The relative variance of each bar of a day, with a mean of 1.
    alpha2 : float, default=0.0
        The weight of the squared return before last. Zero gives GARCH(1,1), and more GARCH(2,1).

    Examples
    --------
    >>> from draci import processes
    >>> noise = processes.Calibration(omega=1e-6, alpha=0.04, beta=0.9, nu=5.0, alpha2=0.03)
    >>> processes.simulate("bund", 100, calibration=noise).Y.shape
    (100,)
    """

    omega: float
    alpha: float
    beta: float
    nu: float
    seasonality: tuple[float, ...] = (1.0,)
    alpha2: float = 0.0

    @property
    def persistence(self) -> float:
        """How slowly a shock to the variance fades. The variance is finite only below 1.

        Returns
        -------
        float
            The sum of `alpha`, `alpha2` and `beta`.

        Examples
        --------
        >>> from draci import processes
        >>> round(processes.BUND_GARCH21.persistence, 2)
        0.98
        """
        return self.alpha + self.alpha2 + self.beta


def _u_shape(bars: int) -> tuple[float, ...]:
    # The paper gives no figures for its U; here the open and close have three times midday's variance.
    shape = 1 + 2 * np.linspace(-1, 1, bars) ** 2
    return tuple(shape / shape.mean())


BUND = Calibration(omega=5.43e-11, alpha=0.05, beta=0.93, nu=2.5, seasonality=_u_shape(114))
BUND_GARCH21 = replace(BUND, alpha=0.025, alpha2=0.025)


def simulate(
    process: str = "ar",
    n: int = 2000,
    *,
    rho: float | None = None,
    seed: Any = 0,
    calibration: Calibration = BUND,
) -> Sample:
    """Draw a synthetic series whose true effects are known.

    Parameters
    ----------
    process : str, default="ar"
        One of `PROCESSES`. The first five are the paper's.

        - "ar": autoregressive covariates and GARCH errors (regimes A and B).
        - "shift": the mean of x1 jumps to 1 halfway (regime C).
        - "drift": the mean of x1 drifts to 1 in the second half (regime D, as the text has it).
        - "drift_recursive": that drift enters the autoregression, so x1 reaches about 20.
        - "bund": noise that is calibrated to Bund futures.
        - "steps", "interactions": outcomes that jump, or that multiply covariates.
        - "heavy_tails": independent Student-t noise.
    n : int, default=2000
        The number of rows.
    rho : float, optional
        The covariates' autocorrelation. By default it is 0 for "shift" and "heavy_tails", 0.03
        for "bund", and 0.95 otherwise.
    seed : int or sequence of int, default=0
        Anything that `numpy.random.default_rng` accepts.
    calibration : Calibration, default=BUND
        The noise of the "bund" process, which is scaled to unit variance. Others ignore it.

    Returns
    -------
    Sample
        The series, with its true propensity and outcome functions.

    Examples
    --------
    >>> from draci import processes
    >>> sample = processes.simulate("shift", 2000, seed=1)
    >>> round(sample.X[:1000, 0].mean()), round(sample.X[1000:, 0].mean())
    (0, 1)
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
    if calibration.persistence >= 1 or calibration.nu <= 2:
        raise ValueError("The calibration has no finite variance: it needs alpha + alpha2 + beta < 1 and nu > 2.")
    # Omega only sets the unit of returns. Unit variance keeps the noise on the scale of the CATE.
    shocks = _unit_student(calibration.nu, n + BURN_IN, rng)
    noise = _garch(shocks, 0.0, 1 - calibration.persistence, calibration.alpha, calibration.beta, calibration.alpha2)
    return noise * np.sqrt(np.resize(calibration.seasonality, n))


def _unit_student(nu: float, n: int, rng: np.random.Generator) -> Array:
    return rng.standard_t(nu, n) * np.sqrt((nu - 2) / nu)


def _garch(shocks: Array, phi: float, omega: float, alpha: float, beta: float, alpha2: float = 0.0) -> Array:
    """An AR(1) with coefficient `phi`, whose variance follows GARCH(2,1)."""
    path, last, before_last, variance = [], 0.0, 0.0, 1.0
    for shock in shocks.tolist():
        variance = omega + alpha * last**2 + alpha2 * before_last**2 + beta * variance
        before_last, last = last, phi * last + variance**0.5 * shock
        path.append(last)
    return np.array(path[BURN_IN:])


def fit_calibration(returns: Any, bars_per_day: int = 1, *, arch_lags: int = 1) -> Calibration:
    """Fit the noise of the "bund" process to your own returns.

    The daily pattern is each bar's mean squared return. Once that is divided out, the GARCH
    parameters and the degrees of freedom are fitted together by maximum likelihood. This needs the
    package arch, which the `calibrate` extra installs.

    Parameters
    ----------
    returns : array-like of shape (n,)
        Returns in time order, starting at a day's open. It takes 100 values and five whole days.
    bars_per_day : int, default=1
        The number of returns in a day. With 1, there is no daily pattern.
    arch_lags : {1, 2}, default=1
        How many past squared returns enter the variance: 1 fits GARCH(1,1), and 2 fits GARCH(2,1).

    Returns
    -------
    Calibration
        The fitted parameters, to be passed to `simulate`.

    Examples
    --------
    >>> from draci import processes
    >>> sample = processes.simulate("bund", 2000)
    >>> returns = sample.Y - sample.mu0 - sample.W * sample.cate
    >>> fitted = processes.fit_calibration(returns, bars_per_day=2, arch_lags=2)
    >>> len(fitted.seasonality), fitted.nu < 4
    (2, True)
    """
    try:
        from arch import arch_model
    except ImportError:
        raise ImportError('This needs arch. In the melo folder, run: pip install ".[calibrate]"') from None
    if arch_lags not in (1, 2):
        raise ValueError(f"arch_lags is {arch_lags}; choose 1 for GARCH(1,1) or 2 for GARCH(2,1).")
    values = finite(returns, "returns").ravel()
    if bars_per_day < 1 or len(values) < max(100, 5 * bars_per_day) or not values.std():
        raise ValueError("returns must vary, and hold at least 100 values and five whole days.")
    values = values - values.mean()
    bar = np.arange(len(values)) % bars_per_day
    profile = np.bincount(bar, values**2) / np.bincount(bar)
    profile /= profile.mean()
    adjusted = values / np.sqrt(profile[bar])
    unit = adjusted.std()
    found = arch_model(adjusted / unit, mean="Zero", p=arch_lags, dist="t", rescale=False).fit(disp="off").params
    omega, alpha, beta, nu = (float(found[name]) for name in ("omega", "alpha[1]", "beta[1]", "nu"))
    alpha2 = float(found.get("alpha[2]", 0.0))
    return Calibration(omega * float(unit) ** 2, alpha, beta, nu, tuple(profile.tolist()), alpha2)
