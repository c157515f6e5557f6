"""callaway_santanna against independent answers."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import melo
from analyses.callaway_santanna import callaway_santanna
from analyses.core.inference import by_unit
from analyses.core.solve import two_by_two
from tests.analyses.helpers import att
from tests.analyses.panels import panel_of, random_frame, terms


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["never", "not-yet"]))
def test_group_time_cells_use_units_that_have_both_periods(seed, control):
    frame = random_frame(seed, units=80, keep=0.8)
    wide, cohort = frame.pivot(index="unit", columns="time", values="y"), frame.groupby("unit").cohort.first()
    cells = terms(callaway_santanna(panel_of(frame), "y", control=control, draws=0)).query("kind == 'cell'")
    assert len(cells) == 33
    for row in cells.itertuples():
        g, t = int(row.cohort), int(row.period)
        change = wide[t] - wide[min(g, t) - 1]
        controls = cohort.isna() | ((cohort > t) & (cohort != g) & (control == "not-yet"))
        arms = [change[rows].dropna() for rows in (cohort == g, controls)]
        assert row.estimate == pytest.approx(arms[0].mean() - arms[1].mean())
        assert row.std_error == pytest.approx(np.sqrt(sum(arm.var(ddof=0) / len(arm) for arm in arms)))


@pytest.mark.parametrize("method", ["reg", "ipw", "dr"])
def test_an_influence_function_is_the_derivative_in_each_weight(method):
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal((60, 2)), rng.uniform(0.5, 2, 60)
    treated = rng.random(60) < 1 / (1 + np.exp(-x[:, 0]))
    change = x[:, 0] ** 2 + treated + rng.standard_normal(60)
    nudged = weights * (1 + 1e-5 * np.eye(61, 60, -1))
    design = np.tile(sm.add_constant(x).T, (61, 1, 1))
    found = two_by_two.conditional(np.tile(change, (61, 1)), nudged * treated, nudged * ~treated, design, method)
    effect = found.effect[0]
    np.testing.assert_allclose(found.influence[0], (found.effect[1:] - effect) / 1e-5, atol=1e-5)
    if method == "ipw":
        odds = np.exp(
            sm.GLM(treated, sm.add_constant(x), sm.families.Binomial(), freq_weights=weights)
            .fit()
            .predict(which="linear")
        )
        means = (
            np.average(change[treated], weights=weights[treated]),
            np.average(change[~treated], weights=(weights * odds)[~treated]),
        )
        assert effect == pytest.approx(means[0] - means[1])


@pytest.mark.slow
def test_uniform_bands_cover_the_whole_path_as_often_as_they_claim():
    covered = []
    for seed in range(120):
        frame = random_frame(seed, units=300, periods=8, cohorts=(4, 6, np.nan), effect=0)
        path = terms(callaway_santanna(panel_of(frame), "y", draws=499, seed=seed)).query("kind == 'event'")
        covered.append([((path[f"{kind}_low"] < 0) & (path[f"{kind}_high"] > 0)).all() for kind in ("band", "ci")])
    uniform, pointwise = np.mean(covered, axis=0)
    assert pointwise < 0.8 and 0.89 < uniform < 0.995


def test_cells_count_their_units_and_a_window_keeps_to_its_event_times():
    frame = random_frame(units=80, keep=0.8)
    whole, narrow = (terms(melo.callaway_santanna(panel_of(frame), "y", window=window)) for window in (None, (-1, 2)))
    both = frame[frame.time.isin([3, 7])].groupby("unit").cohort.agg(["size", "first"]).query("size == 2")["first"]
    assert whole.loc["att(4, 7)", ["n_treated", "n_control"]].tolist() == [(both == 4).sum(), (~(both <= 7)).sum()]
    assert narrow.estimate["att_dynamic"] == pytest.approx(whole.estimate[["event_0", "event_1", "event_2"]].mean())
    assert narrow.event_time.dropna().tolist() == [-1, 0, 1, 2]


def test_no_overlap_and_a_missing_base_period_are_given_as_reasons():
    frame = random_frame(units=200)
    frame = frame.assign(x=frame.x + 30 * (frame.cohort == 4), y=frame.y.mask((frame.cohort == 9) & (frame.time == 8)))
    headline = melo.callaway_santanna(panel_of(frame), "y", covariates=["x"], control="never").notes[0]
    assert (
        "cohort 4 (50 units), because the covariates" in headline
        and "cohort 9 (50 units), because they have no value in the base" in headline
    )


def test_one_wild_control_does_not_pass_for_a_lack_of_overlap():
    frame = random_frame(units=200, cohorts=(6, np.nan)).assign(z=lambda rows: rows.w + (rows.cohort > 0) / 4)
    found = [
        att("callaway_santanna", frame.assign(z=frame.z.mask(frame.unit == 1, wild)), covariates="z", method="ipw")
        for wild in (-50, -1e6)
    ]
    assert found[1].estimate == pytest.approx(found[0].estimate)


@pytest.mark.parametrize("held", [400, 3])
def test_bands_from_signs_kept_as_bits_equal_those_from_one_draw_of_all_signs(monkeypatch, held):
    frame = random_frame(units=61)
    expected = callaway_santanna(panel_of(frame), "y", draws=99).to_frame()
    errors = SimpleNamespace(cluster=np.arange(61))
    signs = np.random.default_rng(3).integers(2, size=(99, 61), dtype=np.int8) * 2 - 1
    np.testing.assert_array_equal(by_unit.Bands(errors, 99, 3)._signs, signs)
    for name, value in {"_WIDE_SIGNS": 0, "_TILE": 16}.items():
        monkeypatch.setattr(by_unit, name, value)
    monkeypatch.setattr("analyses.core.inference.aggregation.MOST_IN_COVARIANCE", held)
    monkeypatch.setattr("analyses.core.inference.aggregation._BAND_BATCH", 4)
    monkeypatch.setattr("analyses.core.solve.group_time._IN_CACHE", 10)
    pd.testing.assert_frame_equal(
        callaway_santanna(panel_of(frame), "y", draws=99).to_frame(), expected, rtol=1e-6, atol=1e-6
    )
