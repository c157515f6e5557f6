"""Intervals under a restriction on trends, for each of its bounds, and the bound at which they reach zero."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.inference.estimates import Estimates
from analyses.core.inference.sandwich import FEW_CLUSTERS
from analyses.core.inference.tests import t_quantile, t_table
from analyses.core.level import confidence, significance
from analyses.core.sample import Ledger
from analyses.errors import InputError, require_choice
from analyses.methods.honest_did.event_path import EventPath
from analyses.methods.honest_did.relative_magnitudes import RelativeMagnitudes
from analyses.methods.honest_did.smoothness import Smoothness
from analyses.methods.honest_did.trend_changes import Changes, as_vector

Restriction = RelativeMagnitudes | Smoothness
RESTRICTIONS: dict[str, type[Restriction]] = {"relative_magnitudes": RelativeMagnitudes, "smoothness": Smoothness}
_GROWTH = 1.5  # from one bound to the next, in the search for the breakdown value
_MOST_RUNGS = 120  # growth then spans 21 orders of magnitude, more than a float resolves


def restricted(name: str, changes: Changes) -> Restriction:
    require_choice("restriction", name, tuple(RESTRICTIONS))
    return RESTRICTIONS[name](changes)


def checked_bounds(given: Any) -> Array | None:
    if given is None:
        return None
    bounds = as_vector(given, "bounds")
    if (bounds < 0).any():
        raise InputError(f"bounds holds {bounds.min():g}; every bound must be 0 or more.")
    return bounds


def intervals(restriction: Restriction, bounds: Array | None) -> pd.DataFrame:
    bounds = restriction.default_bounds() if bounds is None else bounds
    low, high = np.transpose([restriction.interval(bound) for bound in bounds.tolist()])
    return pd.DataFrame({"bound": bounds, "ci_low": low, "ci_high": high})


def breakdown(restriction: Restriction, known: pd.DataFrame) -> float:
    """The smallest bound whose interval holds zero. It is never above a bound in `known` whose interval does."""
    from scipy.optimize import brentq

    @cache
    def clearance(bound: float) -> float:
        low, high = restriction.interval(bound)
        return max(low, -high)

    if clearance(0.0) <= 0:
        return 0.0
    # An interval's centre moves with the bound, so it can reach zero and leave it again: climb from below.
    ceiling = known.bound[(known.ci_low <= 0) & (known.ci_high >= 0)].to_numpy().min(initial=np.inf)
    below = 0.0
    for rung in (restriction.small_bound * _GROWTH ** np.arange(_MOST_RUNGS)).tolist():
        if clearance(above := min(rung, float(ceiling))) <= 0:
            return float(brentq(clearance, below, above, xtol=1e-9 * above))
        below = above
    return np.inf


def estimates(path: EventPath, weights: Array, name: str, bounds: Array | None, ledger: Ledger) -> Estimates:
    """The rows of one outcome. `weights` has one for each coefficient of the path."""
    effect, variance, df = weights @ path.coef, weights @ path.vcov @ weights, path.df[weights != 0].min()
    usual, stretch = t_table(["att"], effect, np.sqrt(variance), df), 1.0
    if df < FEW_CLUSTERS - 1:
        stretch = t_quantile((1 + confidence()) / 2, df) / t_quantile((1 + confidence()) / 2, np.inf)
        ledger.warn(
            f"The bounds assume normal estimates, and this effect has only {df:.3g} degrees of freedom. So their "
            f"standard errors are widened by {stretch - 1:.0%}, as t is wider than the normal."
        )
    if path.reference < -1:
        ledger.say("The gap in trends builds up from the reference period, through the steps of anticipation.")
    changes = Changes.of(path.coef, stretch**2 * path.vcov, path.n_pre, weights[path.n_pre :])
    restriction = restricted(name, changes)
    rows, digits = intervals(restriction, bounds), 3 if bounds is None else 12
    rows["term"] = [f"{restriction.symbol}={bound:.{digits}g}" for bound in rows.bound]
    if not (limit := breakdown(restriction, rows)):
        ledger.say("The interval holds zero even at a bound of 0, so the breakdown value is 0.")
    elif restriction.interval(0)[0] * effect < 0:
        ledger.warn("Allowing for a linear trend reverses the effect's sign. The breakdown value is for that sign.")
    elif name == "smoothness" and usual.p_value[0] > significance():
        ledger.warn("The interval holds zero under parallel trends, and leaves it only once a linear trend is removed.")
    parts = [usual, rows, pd.DataFrame({"term": ["breakdown"], "estimate": limit})]
    used = {
        "event_time": path.steps,
        "estimate": path.coef,
        "std_error": np.sqrt(np.diag(path.vcov)),
        "weight": weights,
    }
    return Estimates(pd.concat(parts), pd.DataFrame(variance, ["att"], ["att"]), {"path": pd.DataFrame(used)})
