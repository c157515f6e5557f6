"""History-adjusted effects, units' own effects, calibrated pre-trend tests and findings."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import melo
from analyses.errors import TooLarge
from benchmarks import real_noise
from benchmarks.rollouts import rollout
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


@pytest.mark.slow
def test_shocks_that_letters_share_do_not_make_false_findings():
    rejected = []
    for seed in range(30):
        panel = melo.Panel(rollout(520, 120, 8, seed=seed, letter_shocks=0.4))
        found, test = (
            terms(melo.findings(panel, "null")).loc["att"],
            terms(melo.event_study(panel, "null")).loc["pre_trend_F"],
        )
        rejected.append([found.verdict == "changed", test.p_value < 0.05, test.p_uncalibrated < 0.05])
    findings, calibrated, raw = np.mean(rejected, axis=0)
    assert max(findings, calibrated) <= 0.2 and raw > 0.6


@pytest.mark.parametrize(
    ("frame", "options", "method"),
    [
        (random_frame(units=90, periods=70, cohorts=(66, 68, np.nan)), {"random_timing": True}, "history-adjusted"),
        (
            random_frame(units=90, periods=70, cohorts=(66, 68, np.nan)),
            {},
            "difference in differences .* placebo dates",
        ),
        (random_frame(units=240), {"random_timing": True}, "Callaway-Sant'Anna$"),
        (random_frame(units=240), {"absorb": ["group^time"]}, "imputation$"),
        (random_frame(units=24), {}, "Callaway-Sant'Anna with jackknife"),
        (random_frame(units=80, cohorts=(6, *[np.nan] * 79)), {}, "TWFE with randomisation"),
    ],
)
def test_the_design_and_never_the_result_chooses_the_method(frame, options, method):
    found = melo.findings(panel_of(frame.assign(y=frame.y + 3 * frame.treated)), ["y", "x"], **options).to_frame()
    assert found.method.str.match(method).all() and found.verdict.tolist() == ["changed", "no detectable change"]
    assert found.columns[7:9].tolist() == ["method", "verdict"]


def test_verdicts_allow_for_the_number_of_outcomes_and_name_what_is_not_identified():
    frame = random_frame(units=240, effect=0.4).assign(flat=1.0, z=lambda rows: -rows.x)
    found = melo.findings(panel_of(frame), ["y", "x", "z", "flat"]).to_frame().set_index("outcome")
    assert found.p_adjusted["y"] == pytest.approx(3 * found.p_value["y"]) and found.verdict["flat"] == "not identified"


def test_jackknife_errors_equal_leaving_out_each_unit():
    frame = random_frame(units=20, periods=6, cohorts=(3, 5, np.nan))
    whole, *others = (
        terms(melo.callaway_santanna(panel_of(frame[frame.unit != unit]), "y", draws=0)).estimate["att"]
        for unit in range(-1, 20)
    )
    expected = np.sqrt(19 * np.mean((np.array(others) - whole) ** 2))
    assert terms(melo.findings(panel_of(frame), "y")).std_error["att"] == pytest.approx(expected)


def test_each_units_interval_covers_its_own_effect_and_large_ones_are_listed():
    frame = rollout(2600, 70, 10, effect=0, spread=0.02)
    frame["truth"] += 0.8 * (frame.ticker.cat.codes % 10 == 0)
    frame["y"] = frame.null + frame.truth * (frame.date >= frame.adoption_date)
    found = melo.unit_effects(frame, ["y", "null"]).extras
    units = found["units"].query("outcome == 'y'").set_index("unit")
    known, truth = units.dropna(), frame.groupby("ticker").truth.first()
    assert truth[known.index].between(known.low, known.high).mean() == pytest.approx(0.9, abs=0.025)
    assert (truth[known.index[known.listed]] > 0.5).mean() > 0.9 and known.listed[truth > 0.5].mean() > 0.95
    assert not found["units"].query("outcome == 'null'").listed.any()
    assert set(units.status[units.cohort == "2024-05-15"]) == {"not identified"}
    gaps = found["paths"].query("outcome == 'y'").eval("gap = observed - predicted").groupby("unit").gap.mean()
    np.testing.assert_allclose(gaps[known.index], known.effect)


def test_aci_widens_the_intervals_of_a_cohort_that_is_unlike_its_peers():
    frame, rng = rollout(2600, 70, 10, effect=0, spread=0), np.random.default_rng(0)
    unlike = (frame.adoption_date < "2024-05-15") & (frame.date >= "2024-04-25")
    frame["y"] += unlike * 0.06 * rng.standard_normal(len(frame))
    missed = [terms(melo.unit_effects(frame, "y", gamma=gamma)).excludes_zero["att"] for gamma in (0, 0.001)]
    assert missed[1] < missed[0] - 0.015


@pytest.mark.slow
def test_real_noise(shared):
    assert shared / "stocks" == real_noise.STOCKS.parent
    frame = real_noise.false_rollout(1000, before=120, after=10)
    planted = frame.assign(log_volume=frame.log_volume + real_noise.RISE * frame.treated)
    found = [melo.findings(rows, real_noise.OUTCOMES, random_timing=True).to_frame() for rows in (frame, planted)]
    assert [rows.verdict.tolist().count("changed") for rows in found] == [0, 1]
    assert found[1].estimate[0] - found[0].estimate[0] == pytest.approx(real_noise.RISE)


def test_findings_get_round_a_panel_too_large_for_their_usual_method(monkeypatch):
    panel = panel_of(random_frame(units=400))
    monkeypatch.setattr("analyses.core.sample.sample.MAX_CELLS", 0)
    monkeypatch.setattr("analyses.core.sample.sample.CELLS_PER_ROW", 0)
    found = terms(melo.findings(panel, "y")).loc["att"]
    assert found.method == "imputation" and found.estimate == terms(melo.imputation(panel, "y")).estimate["att"]
    with pytest.raises(TooLarge, match="run callaway_santanna itself.*window"):
        melo.findings(panel, "y", control="never")
