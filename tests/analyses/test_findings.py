"""findings against independent answers."""

import numpy as np
import pytest

import melo
from analyses.errors import TooLarge, UnsupportedOption
from benchmarks import real_noise
from benchmarks.rollouts import rollout
from tests.analyses.helpers import fitted, notes
from tests.analyses.panels import panel_of, random_frame, terms


@pytest.mark.slow
def test_shocks_that_letters_share_do_not_make_false_findings():
    rejected = []
    for seed in range(30):
        panel = melo.Panel(rollout(520, 120, 8, seed=seed, letter_shocks=0.4))
        found, test = (
            terms(melo.findings(panel, "null", checks="none")).loc["att"],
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
    found = melo.findings(
        panel_of(frame.assign(y=frame.y + 3 * frame.treated)), ["y", "x"], checks="none", **options
    ).to_frame()
    assert found.method.str.match(method).all() and found.verdict.tolist() == ["changed", "no detectable change"]
    assert found.columns[7:9].tolist() == ["method", "verdict"]


def test_verdicts_allow_for_the_number_of_outcomes_and_name_what_is_not_identified():
    frame = random_frame(units=240, effect=0.4).assign(flat=1.0, z=lambda rows: -rows.x)
    found = melo.findings(panel_of(frame), ["y", "x", "z", "flat"], checks="none").to_frame().set_index("outcome")
    assert found.p_adjusted["y"] == pytest.approx(3 * found.p_value["y"]) and found.verdict["flat"] == "not identified"


def test_jackknife_errors_equal_leaving_out_each_unit():
    frame = random_frame(units=20, periods=6, cohorts=(3, 5, np.nan))
    whole, *others = (
        terms(melo.callaway_santanna(panel_of(frame[frame.unit != unit]), "y", draws=0)).estimate["att"]
        for unit in range(-1, 20)
    )
    expected = np.sqrt(19 * np.mean((np.array(others) - whole) ** 2))
    assert terms(melo.findings(panel_of(frame), "y", checks="none")).std_error["att"] == pytest.approx(expected)


@pytest.mark.slow
def test_real_noise(shared):
    assert shared / "stocks" == real_noise.STOCKS.parent
    frame = real_noise.false_rollout(1000, before=120, after=10)
    planted = frame.assign(log_volume=frame.log_volume + real_noise.RISE * frame.treated)
    found = [
        melo.findings(rows, real_noise.OUTCOMES, random_timing=True, checks="none").to_frame()
        for rows in (frame, planted)
    ]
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


@pytest.mark.parametrize(
    ("cohorts", "options", "refused"),
    [
        ([6] + [np.nan] * 19, {"anticipation": 1}, "no anticipation"),
        ([4, 8] + [np.nan] * 38, {"control": "never"}, "control cannot"),
        ([4, 8, np.nan], {"control": "never", "absorb": "unit[time]"}, "control cannot"),
        ([4, 8, np.nan], {"control": "never", "exposure": "treated"}, "control cannot"),
        ([4, 8, np.nan], {"anticipation": 1, "exposure": "treated"}, "anticipation counts"),
    ],
)
def test_findings_refuse_an_option_that_their_method_cannot_take(cohorts, options, refused):
    with pytest.raises(UnsupportedOption, match=refused):
        fitted("findings", random_frame(cohorts=cohorts), **options)


def test_findings_pass_the_choice_of_controls_to_switching():
    panel, options = panel_of(random_frame(), cohort=None), {"exposure": "treated", "control": "never"}
    found = terms(melo.findings(panel, "y", checks="none", **options)).loc["att"]
    right = melo.switching(panel, "y", effects=int(found.horizon), **options)
    assert found.estimate == pytest.approx(terms(right).estimate["att"])


@pytest.mark.parametrize(("late", "horizon"), [(25, 5), (26, 2)])
def test_the_horizon_after_a_switch_is_the_longest_that_three_quarters_of_switchers_reach(late, horizon):
    frame = random_frame(units=200, periods=8, cohorts=[7] * late + [3] * (100 - late) + [np.nan] * 100)
    panel = panel_of(frame.assign(dose=frame.treated * (frame.time != 4)), cohort=None)
    found = terms(melo.findings(panel, "y", exposure="dose", checks="none")).loc["att"]
    right = terms(melo.switching(panel, "y", exposure="dose", effects=horizon)).estimate["att"]
    assert found.horizon == horizon and found.estimate == pytest.approx(right)


def test_a_few_reversals_leave_a_staggered_study_its_method():
    frame = random_frame(units=200, cohorts=(4, 6, np.nan, np.nan))

    def with_reversals(count):
        is_off = frame.cohort.notna() & (frame.unit < 2 * count) & (frame.time > 9)
        panel = panel_of(frame.assign(on=frame.treated * ~is_off), cohort=None)
        return terms(melo.findings(panel, "y", exposure="on", checks="none")).loc["att"], frame[~is_off]

    (few, until_off), (many, _) = with_reversals(10), with_reversals(11)
    assert (few.estimator, many.estimator) == ("callaway_santanna", "switching")
    assert few.estimate == pytest.approx(terms(fitted("callaway_santanna", until_off)).estimate["att"])


def test_a_dose_on_one_date_gets_its_event_study_with_small_sample_standard_errors():
    frame = random_frame(units=300).assign(dose=lambda rows: rows.w**4 * (rows.time > 6) * (rows.unit > 1))
    panel, columns = panel_of(frame, cohort=None), ["estimate", "std_error", "p_value"]
    found = terms(melo.findings(panel, "y", exposure="dose", checks="none")).loc["att"]
    right = terms(melo.event_study(panel, "y", exposure="dose", vcov="CR2")).loc["att"]
    assert found[columns].tolist() == pytest.approx(right[columns].tolist())


def test_the_jackknife_replaces_doubts_about_errors_and_no_others():
    frame = random_frame(units=24)
    frame.loc[8, "y"] = 999
    said = notes("findings", frame)
    assert "One row drives the estimate" in said and "only 24 clusters" not in said
