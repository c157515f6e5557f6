"""history_adjusted against independent answers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import melo
from analyses.errors import NotApplicable
from tests.analyses.naive import period_effects
from tests.analyses.panels import panel_of, random_frame, terms


def selected(seed, on, units=1500, periods=70):
    """No effect. The third of the units that are lowest in `on` adopt five periods before the end."""
    rng = np.random.default_rng(seed)
    y, trend = rng.standard_normal((periods, units)), rng.standard_normal(units)
    for period in range(1, periods):
        y[period] += 0.6 * y[period - 1]
    y += (on == "trend") * 0.02 * trend * np.arange(periods)[:, None]
    order = {"past": y[-6], "trend": trend, "lot": rng.random(units)}[on]
    time, unit = np.divmod(np.arange(y.size), units)
    cohort = np.where(order < np.quantile(order, 1 / 3), periods - 5, np.nan)
    return panel_of(pd.DataFrame({"unit": unit, "time": time, "cohort": cohort[unit], "y": y.ravel()}))


@pytest.mark.parametrize("term", ["att", "att_unweighted"])
def test_history_adjusted_equals_one_regression_with_each_days_own_slopes(term):
    frame = random_frame(units=90, periods=70, cohorts=(66, 68, np.nan))
    wide, cohort = (
        frame.pivot(index="unit", columns="time", values="y"),
        frame.groupby("unit").cohort.first().fillna(99),
    )
    untreated = frame[~(frame.time >= frame.cohort)]
    wide, parts = wide - period_effects(untreated.unit, untreated.time, untreated.y), []
    for start, day in [(first, later) for first in (66, 68) for later in range(first, 71)]:
        past = wide.loc[cohort >= start, : start - 1].iloc[:, -60:]
        x = [past.iloc[:, -span:].mean(axis=1) for span in (1, 2, 5, 20, 60)]
        weight = 1 / (0.8 * past.var(axis=1) + 0.2 * past.var(axis=1).median()) if term == "att" else 1.0
        part = (
            pd.concat(x, axis=1)
            .assign(one=1.0)
            .add_prefix(f"{start} {day} ")
            .assign(y=wide[day], d=1.0 * (cohort == start), w=weight)
        )
        parts.append(part[(cohort[part.index] == start) | (cohort[part.index] > day)])
    rows = pd.concat(parts).fillna(0)
    theirs = sm.WLS(rows.y, rows.drop(columns=["y", "w"]), rows.w).fit(
        cov_type="cluster", cov_kwds={"groups": rows.index, "use_correction": False}
    )
    ours = terms(melo.history_adjusted(panel_of(frame), "y")).loc[term]
    assert [ours.estimate, ours.raw_error] == pytest.approx([theirs.params["d"], theirs.bse["d"]])
    assert ours.std_error == pytest.approx(ours.raw_error * ours.inflation) and ours.inflation >= 1


def test_timing_that_depends_on_the_past_misleads_twfe_but_not_history():
    panel = selected(0, "past")
    assert terms(melo.twfe(panel, "y", cluster="unit")).estimate["att"] < -0.25
    assert abs(terms(melo.history_adjusted(panel, "y")).estimate["att"]) < 0.12


def test_timing_that_depends_on_the_trend_biases_history_and_the_false_dates_see_it():
    trending, by_lot = (terms(melo.history_adjusted(selected(0, on), "y")).loc["att"] for on in ("trend", "lot"))
    assert trending.estimate < -4 * trending.raw_error and trending.inflation > 3 > 2 * by_lot.inflation


def test_too_little_history_is_refused_with_the_amount_needed():
    with pytest.raises(melo.NotApplicable, match="needs 35 periods of history .* has 3"):
        melo.history_adjusted(panel_of(random_frame()), "y")
    with pytest.raises(melo.NotApplicable, match="needs 20 periods of history"):
        melo.unit_effects(panel_of(random_frame()), "y")


@pytest.mark.parametrize("name", ["history_adjusted", "unit_effects"])
def test_a_panel_too_sparse_for_histories_says_so(name):
    frame = random_frame(units=60, periods=90, cohorts=(70, np.nan)).query("(unit // 2 + time) % 10 == 0")
    with pytest.raises(NotApplicable, match="No unit has 10 values in the 60 periods"):
        getattr(melo, name)(panel_of(frame), "y")
