"""Intervals at any level, and combinations and tests of a result's terms."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import melo
from analyses import InputError, NotApplicable
from analyses.api import registry
from analyses.api.entry import analysis_of
from tests.analyses.panels import QUICK, panel_of, random_frame, terms

NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
PATHS = ["event_study", "callaway_santanna", "imputation", "sun_abraham", "etwfe", "switching", "triple_difference"]
WITH_LEVEL = [name for name in registry.ANALYSES if "level" in analysis_of(registry.load(name)).options]


def run(name, units=120, outcomes="y", **options):
    frame = random_frame(units=units, periods=48, cohorts=(40, 42, np.nan))
    frame = frame.assign(eligible=frame.unit // 3 % 2, nasdaq_y=frame.y, other_y=frame.x)
    return registry.load(name)(panel_of(frame), outcomes, **QUICK.get(name, {}) | options)


def test_contrasts_match_ggfixest(shared):
    cases = json.loads((shared / "further/expected.json").read_text())["cases"]
    wanted = next(case["values"] for case in cases if case["capability"] == "contrasts")
    frame = pd.read_csv(shared / "did/base_did.csv").assign(cohort=lambda rows: np.where(rows.treat, 6, np.nan))
    events = melo.event_study(frame, "y", unit="id", time="period", cohort="cohort", covariates="x1")
    after, before = ([f"event_{step}" for step in steps] for steps in (range(5), range(-5, -1)))
    found = {
        "post": events.average(0, 4),
        "pre": events.average(-5, -1),
        "cumulative": events.contrast(dict.fromkeys(after, 1)),
        "diff": events.contrast(dict.fromkeys(after, 1 / 5) | dict.fromkeys(before, -1 / 4)),
    }
    for name, result in found.items():
        assert [*result.params, *result.std_errors] == pytest.approx([wanted[name], wanted[f"{name}_se"]], rel=1e-6)


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("units", [18, 120])
def test_combinations_keep_the_degrees_of_freedom_of_the_fit(name, units):
    result = run(name, units, ["y", "x"], level=0.9)
    for outcome in result.outcomes:
        rows = terms(result, outcome)
        rows = rows[rows.event_time.isin([0, 1]) & ~rows.index.str.startswith("att")]
        vcov, found = result.vcov(outcome).loc[rows.index, rows.index], terms(result.average(0, 1), outcome).iloc[0]
        assert [found.estimate, found.std_error] == pytest.approx([rows.estimate.mean(), vcov.sum().sum() ** 0.5 / 2])
        critical = ((rows.ci_high - rows.estimate) / rows.std_error).iloc[0]
        assert (found.ci_high - found.estimate) / found.std_error == pytest.approx(critical)
        statistic = rows.estimate @ np.linalg.solve(vcov, rows.estimate) / 2
        tested = terms(result.test(rows.index), outcome).loc["wald_F"]
        assert [tested.estimate, tested.p_value] == pytest.approx(
            [statistic, stats.f.sf(statistic, 2, min(found.df, 1e9))]
        )


@pytest.mark.parametrize("name", WITH_LEVEL)
def test_a_level_reaches_every_interval(name):
    usual, narrow = run(name), run(name, level=0.9)
    first, second = usual.to_frame(), narrow.to_frame()
    width = (first.ci_high - first.ci_low).astype(float)
    bounded = np.isfinite(width) & (width > 0)
    assert ((second.ci_high - second.ci_low)[bounded] < width[bounded]).all()
    assert not any("95%" in heading for heading in narrow.to_table().header)
    if name in ("wild_bootstrap", "randomization", "honest_did", "synthetic_control"):
        with pytest.raises(NotApplicable, match="again with level=0.9"):
            usual.conf_int(0.9)
    elif bounded.any():
        np.testing.assert_allclose(usual.conf_int(0.9), narrow.conf_int(), rtol=1e-6)


def test_members_are_those_of_linearmodels():
    result = run("twfe", 12, covariates="x", cluster="unit")
    assert result.params.index.tolist() == ["att", "x"] and result.nobs == 12 * 48
    np.testing.assert_allclose(result.conf_int(0.8).upper, result.params + stats.t.ppf(0.9, 11) * result.std_errors)
    both = run("event_study", 12, ["y", "x"])
    assert both.nobs.tolist() == [576, 576] and "pre_trend_F" not in both.params["x"]


def test_cr2_gives_a_contrast_the_degrees_of_freedom_that_it_has_as_a_coefficient():
    panel = panel_of(
        random_frame(units=14, keep=0.9).assign(z=lambda rows: rows.x**3, both=lambda rows: rows.x + rows.z)
    )
    plain, recast = (melo.twfe(panel, "y", covariates=["x", other], vcov="CR2") for other in ("z", "both"))
    found = terms(pickle.loads(pickle.dumps(plain)).contrast({"x": 1, "z": -1})).loc["contrast"]
    assert found[[*NUMBERS, "df"]].tolist() == pytest.approx(terms(recast).loc["x", [*NUMBERS, "df"]].tolist())


@pytest.mark.parametrize("options", [{}, {"vcov": "CR2"}, {"cluster": "two-way"}])
def test_a_test_of_the_leads_is_the_pre_trend_test(options):
    events, columns = (
        melo.event_study(panel_of(random_frame()), "y", window=4, **options),
        ["estimate", "p_value", "df"],
    )
    found = terms(events.test(["event_-4", "event_-3", "event_-2"])).loc["wald_F", columns]
    assert found.tolist() == pytest.approx(terms(events).loc["pre_trend_F", columns].tolist())


def test_long_run_uses_its_fewest_degrees_of_freedom():
    frame = random_frame(units=30, periods=120, cohorts=(110, 112))
    panel = panel_of(frame.assign(here_y=frame.y, there_y=frame.x))
    result = melo.long_run(panel, "y", venues=["here", "there"], baseline=4, horizon=6)
    assert terms(result.average(0, 1)).df.iloc[0] == pytest.approx(terms(result).df.min())


def test_a_result_from_before_levels_still_works():
    result = run("callaway_santanna")
    expected = result.average(0, 2).to_frame()
    del vars(result)["level"], vars(result)["_joints"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).average(0, 2).to_frame(), expected)


def test_what_is_unknown_is_refused():
    imputed = run("imputation", leads=2)
    for call, reason in (
        (lambda: imputed.contrast({"event_0": 1, "event_-1": -1}), "does not hold the covariances"),
        (lambda: imputed.contrast({"event0": 1}), "event_0"),
        (lambda: imputed.contrast({"event_0": np.nan}), "finite numbers"),
        (lambda: imputed.average(0, 40), "lacks an estimate"),
        (lambda: imputed.average(2, 0), "in order"),
        (lambda: imputed.test([]), "at least one"),
        (lambda: imputed.conf_int(90), "between 0 and 1"),
        (lambda: run("twfe").average(0, 1), "no effects by event time"),
        (lambda: run("wild_bootstrap").test("att"), "t statistic|standard error"),
    ):
        with pytest.raises(InputError, match=reason):
            call()
