"""Awkward panels from seeds. They use only random() and arithmetic, whose results Python keeps across versions."""

from random import Random

import pandas as pd

FLAWS = ("gaps", "no_never", "few_never", "always", "thin", "uneven", "late")


def draw(seed: int, flaws: tuple[str, ...]) -> pd.DataFrame:
    """`g` is 0 for the never treated. `x1`, `k`, `w` and `st` are fixed within units, and `x2` and `pop` are not."""
    uniform = Random(seed).random

    def below(count):
        return int(uniform() * count)

    def noise():
        return 2 * (uniform() + uniform() + uniform() - 1.5)

    times = [2001]
    for _ in range(5 + below(2)):
        times.append(times[-1] + 1 + (below(3) if "uneven" in flaws else 0))
    sizes = {times[2]: 9 + below(6), times[3]: 9 + below(6), times[5]: 18 + below(6)}
    if "no_never" not in flaws:
        sizes[0] = 1 + below(3) if "few_never" in flaws else 18 + below(10)
    if "always" in flaws:
        sizes[times[0]] = 2 + below(4)
    if "thin" in flaws:
        sizes[times[4]] = 1 + below(3)
    if "late" in flaws:
        sizes[times[-1] + 1] = 8 + below(4)
    shocks, rows = [noise() for _ in times], []
    for unit, start in enumerate((start for start, size in sizes.items() for _ in range(size)), start=1):
        level, x1, weight, state = noise(), noise(), 0.3 + 2 * uniform(), 1 + below(14)
        is_gappy = "gaps" in flaws and uniform() < 0.25
        missing = (below(len(times)), below(len(times))) if is_gappy else ()
        for at, time in enumerate(times):
            treated, x2 = 0 < start <= time, noise()
            y = level + shocks[at] + 0.2 * x1 * at + 0.4 * x2 + noise() + (0.5 + 0.2 * (time - start) if treated else 0)
            count, pop = below(4 + 2 * treated + unit % 3), 0.3 + 2 * uniform()
            if at not in missing:
                rows.append((unit, time, start, int(treated), y, count, x1, x2, "abc"[unit % 3], weight, pop, state))
    return pd.DataFrame(rows, columns=["id", "t", "g", "d", "y", "n", "x1", "x2", "k", "w", "pop", "st"]).round(4)
