"""Panels to try melo on, with no download."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from data_pipeline.errors import InputError, require_choice

_CASTLE_COLUMNS = ["sid", "year", "post", "l_homicide", "homicide", "l_larceny", "unemployrt", "poverty", "popwt"]


def example(name: str = "castle") -> pd.DataFrame:
    """Give a small panel to try the estimators on.

    Parameters
    ----------
    name : {"castle", "synthetic"}, default "castle"
        "castle" is real: crime in the 50 US states from 2000 to 2010, as 21 of them adopted
        castle-doctrine laws (Cheng and Hoekstra, 2013). It comes from the causaldata package. The
        unit is `sid`, the time is `year`, and `first_year` is the year in which a state's law took
        effect. The package's column `post` marks the whole years under the law, so it starts a year later.
        "synthetic" is a made-up daily rollout in the default columns, whose effect on `y` is 0.5.

    Returns
    -------
    DataFrame
        One row for each unit and period.

    Examples
    --------
    >>> import melo
    >>> melo.example("castle").shape
    (550, 10)
    """
    require_choice("example", name, ("castle", "synthetic"))
    return _castle() if name == "castle" else _synthetic()


def _castle() -> pd.DataFrame:
    # Importing the package would load statsmodels and thirty other data sets.
    package = find_spec("causaldata")
    if package is None or package.origin is None:
        raise InputError("The castle example needs the causaldata package. Run: pip install causaldata")
    frame = pd.read_stata(Path(package.origin).parent / "castle" / "castle.dta", columns=_CASTLE_COLUMNS)
    frame = frame.astype(float).astype({"sid": int, "year": int, "post": int})
    return frame.assign(first_year=frame.year.where(frame.post == 1).groupby(frame.sid).transform("min") - 1)


def _synthetic(units: int = 240, days: int = 130) -> pd.DataFrame:
    rng, dates = np.random.default_rng(0), pd.bdate_range("2024-01-01", periods=days)
    unit, day = np.divmod(np.arange(units * days), days)
    start, size = np.resize([days - 10, days - 5, days], units)[unit], rng.standard_normal(units)[unit]
    frame = pd.DataFrame(
        {
            "ticker": [f"{chr(ord('A') + number % 26)}{number:03}" for number in unit],
            "date": dates[day],
            "adoption_date": dates[start.clip(max=days - 1)].where(start < days),
            "y": size + 0.5 * (day >= start) + 0.5 * rng.standard_normal(len(unit)),
            "size": size,
            "sector": np.where(unit % 2, "goods", "services"),
        }
    )
    frame.attrs["synthetic"] = True
    return frame
