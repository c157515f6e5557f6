"""Slow and plain versions of shared steps, to test against."""

import numpy as np
import pandas as pd


def period_effects(unit, time, y):
    """From one regression on every unit's and period's dummy. They average zero."""
    periods = pd.get_dummies(time, dtype=float)
    fitted = np.linalg.lstsq(np.hstack([periods, pd.get_dummies(unit, dtype=float)]), y)[0][: periods.shape[1]]
    return pd.Series(fitted - fitted.mean(), periods.columns)


def means_net_of_periods(unit, time, y):
    return (y - time.map(period_effects(unit, time, y))).groupby(unit).mean()
