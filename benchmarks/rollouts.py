"""Simulated rollouts of M-ELO's shape: four cohorts, by first letter, within eight trading days."""

import string

import numpy as np
import pandas as pd

OFFSETS = {
    **dict.fromkeys("WXYZ", 0),
    **dict.fromkeys("TUV", 2),
    **dict.fromkeys("MNOPQRS", 5),
    **dict.fromkeys("ABCDEFGHIJKL", 7),
}


def rollout(
    tickers: int = 1040,
    before: int = 100,
    after: int = 40,
    *,
    seed: int = 0,
    effect: float = 0.036,
    spread: float = 0.02,
    noise: float = 0.08,
    persistence: float = 0.5,
    letter_shocks: float = 0.0,
    trend: float = 0.0,
    never: float = 0.0,
    gaps: float = 0.0,
) -> pd.DataFrame:
    """A panel whose outcome is `y`; `null` is the same without the effect, which is `truth`.

    The effect varies with `x1` by `spread`; `x2` and `x3` are irrelevant. Noise is Student-t and
    persistent. `letter_shocks` is the size, relative to it, of a persistent shock that each
    letter shares. `trend` is added each day to the first two cohorts. The share `gaps` of tickers
    list late, and a further `gaps` / 10 of rows are absent.
    """
    rng, days = np.random.default_rng(seed), before + after
    letter = np.sort(np.arange(tickers) % 26)
    names = pd.Index([f"{string.ascii_uppercase[code]}{number:06d}" for number, code in enumerate(letter)])
    start = before + np.array([OFFSETS[name[0]] for name in names])
    start[rng.random(tickers) < never] = days
    x = rng.standard_normal((3, tickers))

    def persistent(count: int) -> np.ndarray:
        shocks = rng.standard_t(5, (days, count)) * np.sqrt(0.6)
        for day in range(1, days):
            shocks[day] = persistence * shocks[day - 1] + np.sqrt(1 - persistence**2) * shocks[day]
        return shocks

    day = np.arange(days)[:, None]
    untreated = persistent(tickers)
    untreated += 0.4 * persistent(1) + letter_shocks * persistent(26)[:, letter]
    untreated = noise * untreated + 0.3 + 0.05 * x[1] + trend * day * (start < before + 5)
    listed = np.where(rng.random(tickers) < gaps, rng.integers(days, size=tickers), 0)
    time, unit = np.nonzero((day >= listed) & (rng.random(untreated.shape) >= gaps / 10))
    dates = pd.bdate_range(end="2024-05-03", periods=before).append(pd.bdate_range("2024-05-06", periods=after))
    truth, null = (effect + spread * x[0])[unit], untreated[time, unit]
    columns = {
        "ticker": pd.Categorical.from_codes(unit, names),
        "date": dates[time],
        "adoption_date": np.append(dates.to_numpy(), np.datetime64("NaT"))[np.minimum(start, days)][unit],
        "y": null + truth * (time >= start[unit]),
        "null": null,
        "truth": truth,
    }
    return pd.DataFrame(columns | {f"x{number + 1}": values[unit] for number, values in enumerate(x)}, copy=False)
