"""synthetic_control against published answers, a plain quadratic program and naive tests."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.optimize import minimize

import melo
from analyses import NotApplicable
from analyses.core.solve.simplex import best_on_simplex
from analyses.errors import TooLarge
from analyses.synthetic_control import synthetic_control
from tests.analyses.panels import panel_of, terms


def quadratic_program(donors, target):
    gaps = donors - target[:, None]
    gram, size = gaps.T @ gaps / np.mean(gaps**2), donors.shape[1]
    simplex = {"bounds": [(0, 1)] * size, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    start, options = np.full(size, 1 / size), {"maxiter": 1000}
    return minimize(lambda w: w @ gram @ w, start, jac=lambda w: 2 * gram @ w, tol=1e-15, options=options, **simplex).x


def paths(seed=0, units=12, periods=30):
    """Periods by units, with trends that differ. The first three units lie among the others."""
    rng = np.random.default_rng(seed)
    loadings = rng.uniform(-1, 1, (2, units)) * np.where(np.arange(units) < 3, 0.3, 1)
    return 2 * loadings[0] + 0.1 * np.outer(np.arange(periods), loadings[1]) + rng.normal(0, 0.3, (periods, units))


def frame_of(values, starts, effect=0.0):
    """The first units adopt at `starts`. Periods count from 1."""
    time, unit = np.indices(values.shape).reshape(2, -1)
    cohort = np.append(starts, np.full(values.shape[1] - len(starts), np.nan))[unit]
    y = values.ravel() + effect * (time + 1 >= cohort)
    return pd.DataFrame({"unit": unit, "time": time + 1, "cohort": cohort, "y": y})


def fit(values, starts=(25,), effect=0.0, **options):
    return synthetic_control(panel_of(frame_of(values, starts, effect)), "y", **{"draws": 19} | options)


def said(result):
    return " ".join(result.notes)


def naive_gaps(values, unit, before):
    donors = np.delete(values, unit, axis=1)
    return values[:, unit] - donors @ quadratic_program(donors[:before], values[:before, unit])


def test_kansas_matches_augsynth(shared):
    cases = json.loads((shared / "further/expected.json").read_text())["cases"]
    wanted = next(case["values"] for case in cases if case["name"] == "augsynth_kansas")
    panel = melo.Panel(pd.read_csv(shared / "further/kansas.csv"), "fips", "year_qtr", treated="treated")
    for name, augment in (("ridge", True), ("scm", False)):
        result = synthetic_control(panel, "lngdpcapita", augment=augment, draws=19)
        assert round(result.params["att"], 4) == wanted[f"{name}_att"]
        assert round(result.params["pre_rmspe"] * np.sqrt(89), 3) == wanted[f"{name}_l2"]
    assert len(result.extras["weights"]) == wanted["scm_donors"]


def test_proposition_99_matches_a_quadratic_program(shared):
    frame = pd.read_csv(shared / "did/california_prop99.csv")
    result = synthetic_control(frame, "PacksPerCapita", unit="State", time="Year", treated="treated")
    wide = frame.pivot(index="Year", columns="State", values="PacksPerCapita")
    target, donors = wide.pop("California").to_numpy(), wide.to_numpy()
    weights = quadratic_program(donors[:19], target[:19])
    ours = result.extras["weights"].set_index("unit").weight.reindex(wide.columns, fill_value=0)
    np.testing.assert_allclose(ours, weights, atol=1e-5)
    np.testing.assert_allclose(result.params.filter(like="event_"), target - donors @ weights, atol=1e-4)
    assert terms(result).horizon["att"] == 12 and terms(result).p_value["rmspe_ratio"] == 3 / 39
    assert "the conformal test (p = 0.032) finds an effect and the placebo test (p = 0.077) does not" in said(result)


def test_placebos_equal_treating_each_donor_in_turn():
    values = paths()
    values[24:, 0] += 0.3
    result, gaps = fit(values), np.array([naive_gaps(values, unit, 24) for unit in range(12)])
    ratios = np.sqrt(np.mean(gaps[:, 24:] ** 2, axis=1) / np.mean(gaps[:, :24] ** 2, axis=1))
    placebos = result.extras["placebos"].astype({"unit": int}).sort_values("unit")
    np.testing.assert_allclose(placebos.rmspe_ratio, ratios[1:], rtol=1e-5)
    assert terms(result).p_value["rmspe_ratio"] == pytest.approx(np.mean(ratios >= ratios[0]))
    assert "With 11 placebos, the placebo test cannot reject at the 5% level" in said(result)
    values[24:, 0] -= gaps[0, 24:]
    noise = np.array([naive_gaps(values, unit, 24)[24:27].mean() for unit in range(1, 12)])
    assert result.average(0, 2).std_errors["average"] == pytest.approx(np.sqrt(np.mean(noise**2)), rel=1e-5)


@pytest.mark.parametrize("starts", [(25,), (22, 27)])
def test_the_interval_holds_the_effects_that_a_naive_conformal_test_accepts(starts):
    values, after = paths(1), np.arange(1, 31)[:, None] >= starts
    donors, row = values[:, len(starts) :], terms(fit(values, starts, 0.2, level=0.9)).loc["att"]

    def p_value(effect):
        targets = values[:, : len(starts)] + (0.2 - effect) * after
        residuals = np.column_stack([y - donors @ quadratic_program(donors, y) for y in targets.T])
        sizes = np.abs([np.roll(residuals, shift, axis=0)[after].mean() for shift in range(30)])
        return np.mean(sizes >= sizes[0])

    assert row.p_value == pytest.approx(p_value(0))
    assert max(p_value(row.ci_low - 1e-3), p_value(row.ci_high + 1e-3)) <= 0.1
    assert min(p_value(row.ci_low + 1e-3), p_value(row.ci_high - 1e-3)) > 0.1


def test_too_few_periods_give_no_bounds_and_say_which_level_would():
    values = paths(periods=19)
    result = fit(values, (16,), 5)
    assert result.conf_int().loc["att"].tolist() == [-np.inf, np.inf]
    assert "needs 20 periods; these allow level=0.94" in said(result)
    assert np.isfinite(fit(values, (16,), 5, level=0.94).conf_int().loc["att"]).all()
    assert np.isfinite(fit(paths(periods=20), (16,), 5).conf_int().loc["att"]).all()


def test_the_ridge_correction_equals_a_naive_cross_validation():
    values = paths(2, periods=20)
    values[:, 0] += 0.15 * np.arange(20)
    centred = values - values[:, 1:].mean(axis=1, keepdims=True)
    penalties = np.linalg.norm(centred[:16, 1:], 2) ** 2 * np.geomspace(1, 1e-8, 21)

    def gaps(known):
        past = centred[known, 1:]
        residual = centred[:, 0] - centred[:, 1:] @ quadratic_program(past, centred[known, 0])
        slopes = [np.linalg.solve(past @ past.T + p * np.eye(len(known)), past @ centred[:, 1:].T) for p in penalties]
        return residual - residual[known] @ np.array(slopes)

    squares = np.array([gaps(np.delete(np.arange(16), out))[:, out] ** 2 for out in range(15)])
    loss = squares.mean(axis=0)
    chosen = np.argmax(loss <= loss.min() + squares[:, loss.argmin()].std(ddof=1) / np.sqrt(15))
    result = fit(values, (17,), augment=True)
    assert chosen > 0
    np.testing.assert_allclose(result.params.filter(like="event_"), gaps(np.arange(16))[chosen], atol=1e-5)
    # As a placebo, the unit has the same fit, and so a penalty of its own.
    placebos = fit(values[:, ::-1], (17,), augment=True).extras["placebos"].astype({"unit": int}).set_index("unit")
    assert placebos.rmspe_ratio[11] == pytest.approx(result.params["rmspe_ratio"])


def test_cohorts_are_averaged_by_treated_unit_periods():
    values = paths()
    early, late = (
        naive_gaps(np.column_stack([y, values[:, 3:]]), 0, before)[before:]
        for y, before in ((values[:, 0], 20), (values[:, 1:3].mean(axis=1), 26))
    )
    result = fit(values, (21, 27, 27), 1)
    expected = [np.mean([*early, *late, *late]), (early[0] + 2 * late[0]) / 3, early[9]]
    np.testing.assert_allclose(result.params[["att", "event_0", "event_9"]] - 1, expected, atol=1e-5)
    np.testing.assert_allclose(result.extras["weights"].groupby("cohort").weight.sum(), [1, 1])
    np.testing.assert_allclose(fit(values, (21, 27, 27), 50).std_errors, result.std_errors)


def test_periods_of_anticipation_change_neither_the_effect_nor_its_test():
    values, columns = paths(), ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
    plain = terms(fit(np.delete(values, [22, 23], axis=0), (23,))).loc["att", columns]
    values[22:24, 0] += 9
    assert terms(fit(values, anticipation=2)).loc["att", columns].tolist() == pytest.approx(plain.tolist(), rel=1e-5)


def test_a_fit_that_cannot_be_trusted_is_named():
    values = paths(units=25)
    assert "Warning" not in said(fit(values))
    assert "outside the donors' range" in said(fit(values + 9 * (np.arange(25) == 0)))
    assert "as few as 6 periods" in said(fit(values[18:, :5], (7,)))
    values[:, 0] += 2 * (-1) ** np.arange(30)
    assert "too poor to trust" in said(fit(values))
    values[:, 0] = values[:, 1:].mean(axis=1)
    exact = fit(values, effect=1)
    assert "match the treated unit exactly" in said(exact) and "conformal test has little power" in said(exact)
    assert exact.params["att"] == pytest.approx(1) and np.isnan(exact.params["rmspe_ratio"])


def test_donors_that_agree_before_adoption_share_their_weight():
    values = paths(units=4)
    values[:24, 2], values[:, 0], values[:, 3] = values[:24, 1], values[:, 1] + 1, values[:, 1] - 5
    weights = fit(values).extras["weights"].astype({"unit": int}).set_index("unit").weight
    assert weights.to_dict() == pytest.approx({1: 0.5, 2: 0.5})


def test_a_rare_count_is_fitted_though_many_donors_tie():
    values = np.random.default_rng(0).poisson(0.05, (30, 40)) * 1.0
    row = terms(fit(values, effect=1)).loc["att"]
    assert row.ci_low <= 1 <= row.ci_high and row.estimate == pytest.approx(1, abs=0.3)


def test_units_with_gaps_are_counted_and_too_few_donors_are_refused():
    values = paths()
    values[3, [1, 5]] = np.nan
    result = fit(values, (25, 25))
    assert "lacking a value in some period from 1 to 30: 2." in said(result) and result.nobs == 300
    assert "leaves out 1 of 2 treated units" in said(result)
    assert result.params["att"] == pytest.approx(fit(np.delete(values, [1, 5], axis=1)).params["att"])
    assert fit(values, (25, 25), history=20).nobs == 12 * 26
    with pytest.raises(NotApplicable, match="needs two donors"):
        fit(paths(units=2))


def test_work_beyond_the_limit_is_refused_with_a_way_round():
    with pytest.raises(TooLarge, match=r"60 cohorts, 940 donors.* limit is 60\. .*synthetic_did"):
        fit(paths(units=1000, periods=200), np.arange(131, 191))


def test_the_figure_draws_the_gap_over_the_placebos_that_fit():
    values = np.random.default_rng(0).standard_normal((30, 12))
    values[:, -1] += 99
    result = fit(values)
    ax = result.plot(Figure().add_subplot())
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert "10 placebos (1 more fit too poorly to draw)" in lines
    np.testing.assert_allclose(lines["treated"], result.params.filter(like="event_"))
    assert "since adoption" in melo.plot({"ours": result}, ax=Figure().add_subplot()).get_xlabel()


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(2, 40), st.integers(2, 400), st.sampled_from([0, 3]))
def test_no_donor_could_improve_the_weights(seed, periods, donors, spread):
    rng = np.random.default_rng(seed)
    gaps = (rng.standard_normal((periods, donors)) + 0.3) * np.exp(spread * rng.standard_normal(donors))
    weights, lengths = best_on_simplex(gaps), np.linalg.norm(gaps, axis=0)
    residual = gaps @ weights
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert (residual @ gaps - residual @ residual >= -1e-6 * lengths * (lengths @ weights)).all()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(-3, 3), st.booleans())
def test_a_constant_effect_moves_the_interval_which_agrees_with_the_p_value(seed, effect, augment):
    plain, moved = (fit(paths(seed), effect=size, augment=augment) for size in (0, effect))
    columns, row = ["estimate", "ci_low", "ci_high"], terms(moved).loc["att"]
    assert (row[columns] - effect).tolist() == pytest.approx(terms(plain).loc["att", columns].tolist(), abs=1e-3)
    assert (row.p_value > 0.05) == (row.ci_low <= 0 <= row.ci_high) or "interval spans zero" in said(moved)
