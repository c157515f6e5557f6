"""The causal forest and cohort-aligned DR-ACI, on rollouts with known effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analyses import NotApplicable, Panel
from analyses.cate import cate
from analyses.cate_groups import cate_groups
from analyses.gains import _discoveries, gains
from analyses.methods.causal_forest.covariates import slopes
from benchmarks.rollouts import rollout
from tests.analyses.panels import panel_of, random_frame, terms

FOREST = {"covariates": ["x1", "x2", "x3"], "trees": 200}


@pytest.fixture(scope="module")
def frame():
    return rollout(9700, 70, 10, persistence=0)


@pytest.fixture(scope="module")
def panel(frame):
    return Panel(frame)


@pytest.mark.slow
def test_each_interval_covers_its_own_target(panel, frame):
    result = cate(panel, "y", **FOREST)
    units, scores = result.extras["units"].set_index("unit"), result.extras["scores"].dropna()
    truth = frame.groupby("ticker").truth.first().reindex(units.index)
    assert units.cate.corr(truth) >= 0.8
    assert truth.between(units.ci_low, units.ci_high).mean() == pytest.approx(0.9, abs=0.06)
    coverage = scores.pseudo_outcome.between(scores.pi_low, scores.pi_high).mean()
    assert coverage == pytest.approx(0.9, abs=0.015)
    found = terms(result).estimate
    assert found["draci_coverage"] == pytest.approx(coverage)
    assert found["calibration_factor"] > 5 and found["forest_coverage"] < 0.3


def test_gains_and_groups_find_the_planted_gradient(panel, frame):
    result = gains(panel, "y", **FOREST)
    assert terms(result).p_value["cate_slope"] < 0.001
    assert terms(result).estimate["cate_slope"] == pytest.approx(1, abs=0.35)
    listed = result.extras["units"]
    assert (
        len(listed) > 1000
        and (frame.groupby("ticker").truth.first()[listed.unit].to_numpy() * listed.cate > 0).mean() > 0.99
    )
    by_cause, by_noise = (terms(cate_groups(panel, "y", by=by, **FOREST)) for by in ("x1", "x3"))
    assert by_cause.p_value["equal_effects_F"] < 0.001 < by_noise.p_value["equal_effects_F"]


@pytest.mark.slow
def test_with_no_effect_about_alpha_of_the_intervals_exclude_zero(panel):
    assert 1 - terms(cate(panel, "null", **FOREST)).estimate["forest_contains_zero"] == pytest.approx(0.1, abs=0.05)
    result = gains(panel, "null", **FOREST)
    assert result.extras["units"].empty and terms(result).p_value["cate_slope"] > 0.01


def test_row_order_changes_nothing_and_the_seed_fixes_everything():
    frame = rollout(260, 20, 10, gaps=0.1)
    runs = [(frame, 0), (frame.sample(frac=1, random_state=1), 0), (frame, 1)]
    first, shuffled, reseeded = (cate(Panel(rows), "y", trees=20, seed=seed).extras for rows, seed in runs)
    for name in ("units", "scores"):
        pd.testing.assert_frame_equal(first[name], shuffled[name], check_exact=True)
    assert not np.allclose(first["units"].cate, reseeded["units"].cate)


def test_a_tickers_own_outcome_never_trains_the_forest_that_scores_it():
    frame = rollout(260, 20, 10)
    jolted = frame.assign(y=frame.y + 5 * ((frame.ticker == frame.ticker.iloc[-1]) & (frame.date >= "2024-05-06")))
    before, after = (
        cate(Panel(rows), "y", covariates=["x1"], trees=20).extras["units"].cate for rows in (frame, jolted)
    )
    # It still reaches the other folds' nuisance models, but a leak would move its CATE by whole units.
    assert abs(after.iloc[-1] - before.iloc[-1]) < 0.05 < (after - before).abs().max()


def test_too_few_units_is_a_reason_not_a_number():
    with pytest.raises(NotApplicable, match="at least 40 units"):
        cate(panel_of(random_frame(units=30)), "y")


@pytest.mark.parametrize("gaps", ["controls leave", "adopters join late", "periods alternate"])
def test_a_common_trend_is_neither_an_effect_nor_heterogeneity_where_units_have_gaps(gaps):
    frame = random_frame(3, units=600, periods=16, cohorts=(11, np.nan))
    frame = frame.assign(y=frame.y + 2 * frame.time, size=frame.unit // 2 % 2)
    absent = {
        "controls leave": frame.cohort.isna() & (frame["size"] == 1) & (frame.time > 12),
        "adopters join late": frame.cohort.notna() & (frame["size"] == 1) & (frame.time < 9),
        "periods alternate": (frame.time + frame["size"]) % 2 == 0,
    }[gaps]
    panel = panel_of(frame[~absent])
    groups = terms(cate_groups(panel, "y", by="factor(size)", covariates=["size"], trees=8))
    assert (np.abs(groups.estimate[["group_0", "group_1"]] - 1) < 0.35).all()
    assert groups.p_value["equal_effects_F"] > 0.01


def test_the_units_that_gain_are_those_of_benjamini_and_yekutieli():
    z = np.linspace(0, 5, 40)
    q_values = stats.false_discovery_control(2 * stats.norm.sf(z), method="by")
    bias = np.tile([-1.0, 1.0], 20)
    found = _discoveries(pd.DataFrame({"cate": z + bias.clip(0), "std_error": 1.0, "bias": bias}), 0.05).sort_index()
    np.testing.assert_allclose(found.q_value, q_values[q_values <= 0.05], rtol=1e-6)


def test_placebo_dates_widen_every_interval_by_the_shocks_that_a_cohort_shares():
    frame = rollout(520, 200, 10, persistence=0, never=0.5)
    adopts, day = frame.adoption_date.notna(), frame.date.factorize()[0]
    frame["adoption_date"] = frame.adoption_date.where(~adopts, frame.date.max())
    frame["shared"] = frame.null + adopts * np.random.default_rng(0).normal(0, 0.1, day.max() + 1)[day]
    result = cate(Panel(frame), ["null", "shared"], covariates=["x1"], trees=8)
    pooled = result.to_frame().query("term == 'att'").set_index("outcome")
    # The effect is seen on one day, whose shock of 0.1 all adopters share.
    assert pooled.std_error["shared"] == pytest.approx(0.1, rel=0.25) and pooled.raw_error["shared"] < 0.01
    assert pooled.inflation["null"] < 1.25
    assert result.extras["units"].query("outcome == 'shared'").std_error.min() > 0.075
    groups = terms(cate_groups(Panel(frame), "shared", by="x1", groups=2, covariates=["x1"], trees=8))
    assert (groups.std_error.dropna() > 0.075).all()


def test_shocks_that_part_a_cohorts_groups_do_not_pass_for_different_effects():
    frame = rollout(520, 200, 10, persistence=0, never=0.5)
    adopts, day = frame.adoption_date.notna(), frame.date.factorize()[0]
    frame["adoption_date"] = frame.adoption_date.where(~adopts, frame.date.max())
    shocks = np.random.default_rng(0).choice([-0.1, 0.1], day.max() + 1)[day]
    frame["parted"] = frame.null + adopts * np.sign(frame.x1) * shocks
    found = terms(cate_groups(Panel(frame), "parted", by="x1", groups=2, covariates=["x1"], trees=8))
    assert abs(found.estimate["group_1"] - found.estimate["group_2"]) > 0.15
    assert found.p_value["equal_effects_F"] > 0.1


def test_a_short_history_says_that_shared_shocks_are_left_out():
    result = cate(Panel(rollout(260, 20, 10)), "y", trees=8)
    assert terms(result).inflation["att"] == 1 and any("too short for placebo dates" in note for note in result.notes)


def test_the_projection_is_weighted_least_squares_with_hc3():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    x, weight, effect = rng.normal(size=(50, 2)) * [1, 1e6], rng.uniform(0.2, 3, 50), rng.normal(size=50)
    expected = sm.WLS(effect, sm.add_constant(x), weight).fit(cov_type="HC3")
    np.testing.assert_allclose(slopes(x, weight * effect, weight), [expected.params[1:], expected.bse[1:]], rtol=1e-6)
    alone = slopes(np.column_stack([x, np.arange(50) == 0]), weight * effect, weight)[1]
    assert np.isnan(alone).tolist() == [False, False, True]


def test_the_projection_and_importance_find_the_covariates_that_matter():
    frame = rollout(1040, 20, 10, spread=0.1, persistence=0)
    frame["kind"], frame["twice"] = np.array(list("abc"))[frame.ticker.cat.codes % 3], 2 * frame.x2
    frame["y"] += 0.08 * (frame.kind == "c") * (frame.date >= frame.adoption_date)
    result = cate(Panel(frame), "y", covariates=["x2", "twice", "kind", "x1"], trees=20)
    found = result.extras["projection"].set_index("term").estimate.to_dict()
    expected = {"x2": 0, "twice": np.nan, "kind=b": 0, "kind=c": 0.08, "x1": 0.1}
    assert found == pytest.approx(expected, abs=0.025, nan_ok=True)
    shares = result.extras["importance"]
    assert shares.covariate.tolist()[:2] == ["x1", "kind"] and shares.importance.sum() == pytest.approx(1)
    assert "Linear slope on x1" in str(result) and "Importance of kind" in str(result)
