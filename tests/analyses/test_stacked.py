"""stacked against published answers, and against regressions on an explicit stack."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import melo
from analyses import InputError, NotApplicable
from analyses.stacked import stacked
from tests.analyses.panels import panel_of, random_frame, terms

NUMBERS = ["estimate", "std_error"]


def published(shared, name):
    cases = json.loads((shared / "further" / "expected.json").read_text())["cases"]
    return next(case["values"] for case in cases if case["name"] == name)


def explicit_stack(frame, first, last, never=False, anticipation=0):
    parts = []
    for start in sorted(frame.cohort.dropna().unique()):
        if start + first < frame.time.min() or start + last > frame.time.max():
            continue
        clean = frame.cohort.isna() | ((frame.cohort > start + last + anticipation) & (not never))
        rows = frame[((frame.cohort == start) | clean) & (frame.time - start).between(first, last)]
        rows = rows.assign(stack=int(start), arm=1.0 * (rows.cohort == start), since=(rows.time - start).astype(int))
        rows = rows[rows.unit.isin(rows.unit[rows.since == -1 - anticipation]) & rows.unit.duplicated(keep=False)]
        parts.append(rows.assign(q=np.where(rows.arm, 1, rows.w @ rows.arm / (rows.w @ (1 - rows.arm)))))
    rows = pd.concat(parts, ignore_index=True)
    steps = [step for step in range(first, last + 1) if step != -1 - anticipation]
    dummies = {f"d{step - first}": rows.arm * (rows.since == step) for step in steps}
    rows = rows.assign(**dummies, q=rows.q * rows.w, pair=rows.unit * 100 + rows["stack"])
    return rows.assign(cell=rows.time * 100 + rows["stack"]), list(dummies), [f"event_{step}" for step in steps]


def test_corrective_weights_match_wing_freedman_and_hollingsworth(shared):
    path, case = shared / "further" / "acs_uninsured.csv", published(shared, "stacked_weighted")
    result = stacked(path, "unins", unit="statefip", time="year", cohort="adopt_year", window=(-3, 2))
    rows, events = terms(result), [name for name in case if name.startswith("event")]
    assert rows.estimate[events].tolist() == pytest.approx([case[name] for name in events], abs=5e-6)
    assert rows.std_error[events].tolist() == pytest.approx(case["se"], abs=5e-6) and result.nobs == case["n"]
    expected = pytest.approx(list(published(shared, "lincom").values()), abs=5e-8)
    assert rows.loc["att", NUMBERS].tolist() == expected
    assert terms(result.average(0, 2)).loc["average", NUMBERS].tolist() == expected
    assert "their event time 2: 2020, 2021." in " ".join(result.notes)


def test_no_weights_over_all_periods_match_fect(shared):
    options = {"weighting": "none", "control": "never", "partial": True, "cluster_by_stack": True}
    panel = melo.Panel(melo.read(shared / "studies" / "hh2019.rda"), "bfs", "year", treated="indirect")
    found = terms(stacked(panel, "nat_rate_ord", **options)).loc["att", NUMBERS].tolist()
    assert found == pytest.approx(list(published(shared, "stacked_unweighted").values()), abs=5e-7)


@pytest.mark.parametrize(("never", "anticipation", "by_stack"), [(False, 0, False), (True, 1, False), (False, 0, True)])
def test_no_weights_equal_least_squares_with_gaps_weights_and_covariates(never, anticipation, by_stack):
    frame = random_frame(units=90, keep=0.85).assign(w=lambda rows: rows.w * (1 + rows.time % 3))
    rows, dummies, events = explicit_stack(frame, -3, 2, never, anticipation)
    options = {"control": "never" if never else "not-yet", "anticipation": anticipation, "cluster_by_stack": by_stack}
    result = stacked(
        panel_of(frame), "y", window=(-3, 2), weighting="none", covariates="x", weights="w",
        cluster="unit" if by_stack else "group", **options,
    )  # fmt: skip
    fit = {"data": rows, "weights": "w", "vcov": {"CRV1": "pair" if by_stack else "group"}}
    path = pyfixest.feols(f"y ~ {' + '.join(dummies)} + x | pair + cell", **fit)
    static = pyfixest.feols(f"y ~ I(arm * treated) + {'d2 + x' if anticipation else 'x'} | pair + cell", **fit)
    np.testing.assert_allclose(terms(result).estimate[events], path.coef()[dummies], atol=1e-7)
    np.testing.assert_allclose(result.vcov().loc[events, events], path._vcov[:-1, :-1], rtol=1e-5)
    assert terms(result).loc["att", NUMBERS].tolist() == pytest.approx(static.tidy().iloc[0, :2].tolist(), rel=1e-6)
    assert result.nobs == len(rows)


def test_corrective_weights_equal_the_weighted_regression():
    frame = random_frame(units=90, cohorts=(4, 6, 6, 9, np.nan))
    rows, dummies, events = explicit_stack(frame, -3, 2)
    theirs = pyfixest.feols(f"y ~ {' + '.join(dummies)} | arm + since", rows, weights="q", vcov={"CRV1": "group"})
    result = stacked(panel_of(frame), "y", window=(-3, 2), weights="w", cluster="group")
    np.testing.assert_allclose(terms(result).estimate[events], theirs.coef(), atol=1e-7)
    np.testing.assert_allclose(result.vcov().loc[events, events], theirs._vcov, rtol=1e-5)


def test_standard_errors_with_stack_effects_are_those_of_perturbing_each_units_weight():
    frame = random_frame(units=16, periods=8, cohorts=(4, 6, np.nan), keep=0.95).assign(w=1.0)
    frame["x"] += frame.treated

    def fit(rows):
        return terms(stacked(panel_of(rows), "y", window=(-2, 1), covariates="x", weights="w", stack_effects=True))

    plain, (rows, *_) = fit(frame), explicit_stack(frame, -2, 1)
    moved = [fit(frame.assign(w=1 + 1e-6 * (frame.unit == unit))).estimate["att"] for unit in range(16)]
    spread = np.linalg.norm(np.array(moved) - plain.estimate["att"]) / 1e-6
    correction = 16 / 15 * (len(rows) - 1) / (len(rows) - 3 - 1 - 2 * 4)
    assert plain.std_error["att"] == pytest.approx(spread * np.sqrt(correction), rel=0.02)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), keep=st.sampled_from([0.8, 1.0]), partial=st.booleans())
def test_effects_that_differ_by_cohort_are_averaged_over_treated_units_and_leave_no_lead(seed, keep, partial):
    frame = random_frame(seed, units=60, cohorts=(3, 6, 6, 9, np.nan), keep=keep)
    since = frame.time - frame.cohort
    effect = (frame.treated * frame.cohort * (1 + since)).fillna(0)
    frame["y"] = frame.unit + np.sin(frame.time) + effect + 2 * frame.x
    found = terms(stacked(panel_of(frame), "y", window=(-3, 2), covariates="x", partial=partial)).estimate
    counted = frame.unit.isin(frame.unit[since == -1]) & (partial | (frame.cohort > 3))
    assert found["att"] == pytest.approx(effect[counted & since.between(0, 2)].mean())
    assert found["event_1"] == pytest.approx(effect[counted & (since == 1)].mean())
    assert found[["event_-3", "event_-2"]].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_common_shocks_that_widen_the_intervals_are_named_and_do_not_reach_the_pre_trend_test():
    frame = random_frame(units=200)
    plain, shocked = (
        stacked(panel_of(rows), "y", window=3) for rows in (frame, frame.assign(y=frame.y + frame.time**2))
    )
    assert terms(shocked).p_value["pre_trend_F"] == pytest.approx(terms(plain).p_value["pre_trend_F"])
    error = terms(stacked(panel_of(frame), "y", window=3, stack_effects=True)).std_error["att"]
    assert f"the overall effect's standard error is {error:.3g}." in " ".join(shocked.notes)


def test_the_default_window_is_the_widest_that_most_treated_units_have():
    result = stacked(panel_of(random_frame(units=100, cohorts=(2, 5, 5, 5, 5, 9, 9, 9, 12, np.nan))), "y")
    assert terms(result).event_time.dropna().tolist() == [-4, -3, -2, 0, 1, 2, 3] and terms(result).horizon["att"] == 4
    assert "event time -4: 2." in " ".join(result.notes) and "event time 3: 12." in " ".join(result.notes)


def test_without_never_treated_units_a_window_ends_before_the_last_cohort_adopts():
    panel = panel_of(random_frame(cohorts=(4, 6, 9)))
    assert terms(stacked(panel, "y", window=(-2, 4))).n_treated["att"] == 14
    with pytest.raises(NotApplicable, match="Use a window such as -3,2, or set partial"):
        stacked(panel, "y", window=(-2, 5))
    assert terms(stacked(panel, "y", window=9, partial=True)).horizon["att"] == 5


@pytest.mark.parametrize("window", [0, (0, 3), (-3, -1), (-3, 0, 3)])
def test_a_window_needs_the_base_period_and_adoption(window):
    with pytest.raises(InputError, match="a first event time of -1 or less"):
        stacked(panel_of(random_frame()), "y", window=window)


def test_a_fixed_covariate_and_a_lone_adopter_are_named():
    notes = " ".join(stacked(panel_of(random_frame(cohorts=(6, *[np.nan] * 39))), "y", covariates=["w", "x"]).notes)
    assert "collinear with other terms: w." in notes and "in fewer than 10 clusters" in notes


def test_memory_follows_the_panel_and_not_the_stack():
    panel = panel_of(random_frame(units=1500, periods=80, cohorts=(*range(16, 66), *[np.nan] * 100)))
    tracemalloc.start()
    result = stacked(panel, "y", window=15)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nobs > 10 * len(panel) and peak < 8 * result.nobs  # less than one column of the stack
