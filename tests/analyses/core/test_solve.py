"""Absorbed effects and Poisson fits, against regressions with every dummy written out."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import melo
from analyses.twfe import twfe
from tests.analyses.helpers import att, design
from tests.analyses.panels import dummies, naive_twfe, panel_of, random_frame, terms


def test_weighted_poisson_equals_glm():
    frame = random_frame(units=20).assign(y=lambda f: np.ceil(np.exp(f.y / 2)))
    design = np.column_stack([frame.treated, dummies(frame)[:, 1:]])
    expected = sm.GLM(frame.y, design, sm.families.Poisson(), var_weights=frame.w).fit().params.iloc[0]
    found = terms(melo.twfe(panel_of(frame), "y", family="poisson", weights="w"))
    assert found.estimate["att"] == pytest.approx(expected)


def test_disconnected_periods_are_pinned_separately():
    first, second = random_frame(1, keep=0.8), random_frame(2, keep=0.8)
    frame = pd.concat([first, second.assign(unit=second.unit + 100, time=second.time + 12, cohort=second.cohort + 12)])
    assert terms(twfe(panel_of(frame), "y")).estimate["att"] == pytest.approx(
        naive_twfe(frame, frame.treated), abs=1e-9
    )


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_absorbed_effects_and_trends_equal_least_squares_with_dummies(seed, iterated):
    frame = random_frame(seed, units=36, keep=0.85).assign(kind=lambda rows: rows.unit // 12)
    cells, units = (pd.get_dummies(key, dtype=float) for key in (frame.kind * 100 + frame.time, frame.unit))
    theirs = sm.WLS(frame.y, design(frame, frame.x, cells, units.mul(frame.time, axis=0)), frame.w).fit()
    with pytest.MonkeyPatch.context() as patch:
        if iterated:
            patch.setattr("analyses.core.solve.absorb.MAX_FACTORISED", 5)
            patch.setattr("analyses.core.blocks.ALWAYS_DENSE", 0)
        ours = att(
            "twfe", frame, covariates=["x"], weights="w", absorb=["kind^time", "unit[time]"], cluster="unit", vcov="CR0"
        )
    by_unit = (np.linalg.pinv(theirs.model.wexog)[0] * theirs.wresid).groupby(frame.unit).sum()
    assert [ours.estimate, ours.std_error] == pytest.approx([theirs.params.iloc[0], np.linalg.norm(by_unit)])


def test_more_periods_than_units_and_a_third_effect_equal_pyfixest():
    frame = random_frame(units=9, periods=60, cohorts=(20, 40, np.nan), keep=0.8).assign(
        z=lambda rows: (rows.index * 7) % 5
    )
    tight = pyfixest.MapDemeaner(fixef_tol=1e-12)
    theirs = pyfixest.feols("y ~ treated + x | unit + time + z", frame, vcov={"CRV1": "group+time"}, demeaner=tight)
    ours = att("twfe", frame, covariates=["x"], absorb="z", cluster=["group", "time"])
    assert [ours.estimate, ours.std_error] == pytest.approx(theirs.tidy().iloc[0, :2].tolist(), rel=1e-6)


def test_poisson_drops_and_counts_separated_rows_and_equals_glm():
    frame, rng = random_frame(), np.random.default_rng(0)
    frame["y"] = rng.poisson(np.exp(0.3 * frame.y + frame.w)) * (frame.unit != 5)
    frame["z"] = np.where((frame.y == 0) & (frame.time < 3) & (frame.unit != 5), frame.w, 0)  # it separates those zeros
    result = melo.twfe(panel_of(frame), "y", family="poisson", offset="w", covariates=["x", "z"], cluster="unit")
    kept = frame[(frame.unit != 5) & (frame.z == 0)]
    theirs = sm.GLM(kept.y, np.delete(design(kept, kept.x), 2, axis=1), sm.families.Poisson(), offset=kept.w).fit(
        tol=1e-12
    )
    assert terms(result).estimate["att"] == pytest.approx(theirs.params.iloc[0])
    assert f"fits perfectly: {len(frame) - len(kept)}." in " ".join(result.notes) and len(frame) - len(kept) > 12


def test_poisson_converges_where_an_outlying_covariate_makes_a_mean_tiny():
    import statsmodels.api as sm

    frame, rng = random_frame(units=30), np.random.default_rng(0)
    frame["count"] = rng.poisson(500 * np.exp(frame.x + 0.2 * frame.treated)).astype(float)
    frame.loc[::9, "x"], frame.loc[::9, "count"] = -rng.uniform(25, 45, 40), 1
    found = terms(melo.twfe(panel_of(frame), "count", family="poisson", covariates="x")).estimate
    effects = pd.get_dummies(frame[["unit", "time"]].astype(str), drop_first=True, dtype=float)
    columns = sm.add_constant(pd.concat([frame[["treated", "x"]], effects], axis=1))
    expected = sm.Poisson(frame["count"], columns).fit(disp=False, maxiter=200).params
    np.testing.assert_allclose(found[["att", "x"]], expected[["treated", "x"]], rtol=1e-7)


@pytest.mark.parametrize("name", ["twfe", "event_study", "imputation", "sun_abraham", "etwfe", "callaway_santanna"])
def test_the_passes_of_large_panels_agree_with_plain_ones_and_threads_change_no_digit(name, monkeypatch):
    frame = random_frame(units=90, keep=0.9)
    options = {"covariates": "x", "weights": "w"} | ({"absorb": "group[time]"} if name == "twfe" else {})

    def fitted(jobs):
        monkeypatch.setenv("OMP_NUM_THREADS", jobs)
        return terms(getattr(melo, name)(panel_of(frame), "y", **options))

    plain = fitted("1")
    limits = {"passes.STRETCH": 100, "passes._PROBE": 20, "passes._SHORTEST_RUNS": 4, "blocks._ROWS_PER_SUM": 1}
    for place, value in (limits | {"threads.THREADED_FROM": 0, "threads._CORES": 3}).items():
        monkeypatch.setattr(f"analyses.core.{place}", value)
    pd.testing.assert_frame_equal(alone := fitted("1"), plain, rtol=1e-9)
    pd.testing.assert_frame_equal(fitted("3"), alone, check_exact=True)
