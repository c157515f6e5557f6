"""Which rows a fit uses, how its covariates are encoded, and what its ledger says."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import melo
from analyses.api.script import run
from analyses.core.notes import Kind
from analyses.core.timing.calendar import stray_periods
from analyses.errors import NotApplicable, TooLarge
from tests.analyses.helpers import att, design, fitted, notes
from tests.analyses.panels import panel_of, random_frame, terms


def effect(name, frame, **options):
    return terms(fitted(name, frame, **options)).estimate["att"]


CLEAN = ("event_study", "callaway_santanna", "sun_abraham", "imputation", "synthetic_did", "bacon")


@pytest.mark.parametrize("anticipation", [0, 1])
@pytest.mark.parametrize(
    "name", ["synthetic_did", "imputation", "callaway_santanna", "sun_abraham", "etwfe", "triple_difference"]
)
def test_periods_that_are_left_out_do_not_move_the_slopes_of_covariates(name, anticipation):
    frame = random_frame(units=120, cohorts=(5, 7, 10)).assign(eligible=lambda rows: rows.unit % 2)
    spoilt = frame.assign(y=frame.y + 9 * frame.x * (frame.time >= 10 - anticipation))
    options = {"covariates": "x", "anticipation": anticipation}
    options |= {"eligible": "eligible"} if name == "triple_difference" else {}
    assert effect(name, spoilt, **options) == pytest.approx(effect(name, frame, **options))


@pytest.mark.parametrize("name", ["history_adjusted", "findings"])
def test_weights_that_change_are_taken_from_just_before_adoption(name):
    frame = random_frame(units=120, periods=66, cohorts=(62, 64, np.nan))
    changing = frame.assign(w=frame.w.where(frame.time.between(61, 63), 1))
    assert effect(name, changing, weights="w") == pytest.approx(effect(name, frame, weights="w"))
    assert "weights change over time" in notes(name, changing, weights="w")


@pytest.mark.parametrize("name", ["callaway_santanna", "etwfe", "triple_difference"])
def test_no_name_changes_the_estimate_where_only_some_comparisons_lack_a_level(name):
    frame = random_frame(units=480, periods=6, cohorts=(3, 5, np.nan))
    level = np.random.default_rng(0).choice(3, 480, p=[0.5, 0.3, 0.2])[frame.unit]
    frame = frame.assign(y=frame.y + level**2 * frame.time * (frame.unit % 2), eligible=frame.unit % 2, level=level)
    frame = frame[~(frame.cohort.isna() & (frame.level == 2) & (frame.time > 3))]
    options = {"covariates": "z"} | ({"eligible": "eligible"} if name == "triple_difference" else {})
    found = [
        effect(name, frame.assign(z=np.array([*names])[frame.level]), **options) for names in ("abc", "bac", "cba")
    ]
    assert found == pytest.approx([found[0]] * 3)


def test_codes_become_dummies_as_text_or_under_factor(tmp_path):
    frame = random_frame(units=120).assign(naics=lambda rows: np.array([11, 31, 52])[rows.unit % 3])
    frame["naics"] = frame.naics.mask(frame.unit % 8 == 0, 31)
    frame["y"] += frame.time * (frame.naics == 31)
    by_hand = frame.assign(a=frame.naics == 31, b=frame.naics == 52)
    right = pytest.approx(effect("callaway_santanna", by_hand, covariates=["a", "b"]))
    assert effect("callaway_santanna", frame, covariates="naics") != right
    assert effect("callaway_santanna", frame.astype({"naics": str}), covariates="naics") == right
    assert effect("callaway_santanna", frame, covariates="factor(naics)") == right
    frame.to_csv(tmp_path / "p.csv")
    flags = "--unit unit --time time --cohort cohort --outcome y --covariates factor(naics) --out"
    assert run(melo.callaway_santanna, [str(tmp_path / "p.csv"), *flags.split(), str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "callaway_santanna.csv").estimate[0] == right


@pytest.mark.parametrize("name", ["twfe", "event_study"])
def test_cross_sections_have_cohort_effects_and_robust_errors(name):
    frame = random_frame(units=90, cohorts=(12, np.nan)).sample(frac=0.7, random_state=0).query("time > 10")
    theirs = sm.OLS(frame.y, design(frame.assign(unit=frame.cohort.fillna(0)))[:, :-1]).fit(cov_type="HC1")
    ours = terms(getattr(melo, name)(frame, "y", unit=None, time="time", cohort="cohort")).loc["att"]
    assert [ours.estimate, ours.std_error] == pytest.approx([theirs.params.iloc[0], theirs.bse.iloc[0]])


@pytest.mark.parametrize("name", ["twfe", "imputation", "sun_abraham", "callaway_santanna", "synthetic_did"])
def test_a_category_is_its_dummies_and_a_nested_pair_is_the_outer_cluster(name):
    frame = random_frame(units=120).assign(kind=lambda rows: np.digitize(rows.x, [-0.5, 0.5]) * 10)
    by_hand = att(
        name,
        frame.assign(a=1.0 * (frame.kind == 10), b=1.0 * (frame.kind == 20)),
        covariates=["a", "b"],
        cluster="group",
    )
    ours = att(name, frame.astype({"kind": "category"}), covariates=["kind"], cluster=["unit", "group"])
    assert [ours.estimate, ours.std_error] == pytest.approx([by_hand.estimate, by_hand.std_error])


@pytest.mark.parametrize("where", ["treated", "controls"])
def test_a_level_that_one_arm_lacks_never_costs_a_cohort(where):
    frame = random_frame(units=160)
    rare = (frame.unit < 20) & (frame.cohort == 4 if where == "treated" else frame.cohort.isna())
    result = melo.callaway_santanna(
        panel_of(frame.assign(rare=1.0 * rare)), "y", covariates=["x", "rare"], control="never"
    )
    assert (terms(result).kind == "cell").sum() == 33 and not result.to_table().headlines
    expected = att(
        "callaway_santanna", frame[~rare] if where == "controls" else frame, covariates=["x"], control="never"
    )
    assert terms(result).estimate["att"] == pytest.approx(expected.estimate, abs=1e-6 if where == "treated" else 0.02)


@pytest.mark.parametrize(
    "name", ["twfe", "event_study", "imputation", "sun_abraham", "callaway_santanna", "synthetic_did"]
)
def test_anticipation_keeps_early_responses_out_of_bases_and_controls(name):
    frame = random_frame(units=150, cohorts=(6, 9, 14, np.nan, np.nan))
    early = frame.assign(y=frame.y + 5 * frame.cohort.sub(frame.time).between(1, 2))
    first, second = (
        terms(getattr(melo, name)(panel_of(rows), "y", anticipation=2)).estimate for rows in (frame, early)
    )
    kept = first.index.intersection(["att", "pre_trend_F", "event_0"])
    assert second[kept].tolist() == pytest.approx(first[kept].tolist())


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("as_blanks", [False, True])
def test_a_stray_period_is_named_and_is_no_step_of_event_time(name, as_blanks):
    frame = random_frame()
    stray = frame[frame.time == 5].assign(time=5.5, y=lambda rows: rows.y.where(rows.unit == 3))
    result = getattr(melo, name)(panel_of(pd.concat([frame, stray if as_blanks else stray.dropna(subset="y")])), "y")
    pd.testing.assert_series_equal(terms(result).estimate, terms(getattr(melo, name)(panel_of(frame), "y")).estimate)
    assert "event time (5.5)" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("counts", "strays"),
    [([900, 2, 900, 675, 1, 1, 900], [1, 4, 5]), ([1, 50, 50, 2], [0, 3]), ([3, 3, 3, 3, 90, 90], []), ([4, 2, 4], [])],
)
def test_which_periods_are_strays(counts, strays):
    assert np.flatnonzero(stray_periods(np.array(counts))).tolist() == strays


@pytest.mark.parametrize("name", ["twfe", *CLEAN, "findings"])
def test_a_lost_cohort_or_a_tenth_of_the_treated_is_in_the_headline(name):
    frame = random_frame(units=200)
    for gone, expected in (
        (frame.cohort == 6, "50 of 150 treated units: all of cohort 6"),
        (frame.unit < 24, "18 of 150"),
        (frame.unit < 8, None),
    ):
        result = getattr(melo, name)(panel_of(frame.assign(y=frame.y.mask(gone))), "y")
        losses = [note.text for note in result.ledger if note.kind is Kind.LOSS]
        assert len(losses) == bool(expected)
        if expected:
            assert (
                expected in losses[0]
                and "values of y are missing" in losses[0]
                and terms(result).note["att"] == losses[0]
            )
            assert expected in " ".join(result.summary().partition("---")[0].split())


def test_lookalike_units_and_missing_codes_are_named_and_a_code_can_be_declared():
    frame = random_frame().astype({"unit": str})
    frame.loc[0, "unit"], frame.loc[30, "y"] = "00", -999
    said = " ".join(melo.twfe(panel_of(frame), "y").notes)
    assert "'00'" in said and "-999" in said
    declared = terms(melo.twfe(panel_of(frame, missing=[-999]), "y")).estimate["att"]
    assert declared == pytest.approx(att("twfe", frame.drop(index=30)).estimate)


def test_a_sparse_panel_is_refused_with_the_option_that_gets_round_the_limit():
    unit, time = np.divmod(np.random.default_rng(0).choice(40_000 * 3_000, 50_000, replace=False), 3_000)
    frame = pd.DataFrame(
        {"unit": np.append(unit, unit + 0), "time": np.append(time, time + 3_000), "y": np.sin(np.arange(100_000))}
    )
    with pytest.raises(TooLarge, match="limit .* window="):
        melo.callaway_santanna(panel_of(frame.assign(cohort=np.where(frame.unit % 2, 3_000, np.nan))), "y")


@pytest.mark.parametrize(
    "name", ["callaway_santanna", "etwfe", "triple_difference", "imputation", "synthetic_did", "switching"]
)
def test_a_level_that_controls_lack_is_named_and_no_name_changes_the_estimate(name):
    frame, rng = random_frame(units=240, cohorts=(6, np.nan)), np.random.default_rng(0)
    by_row = name in ("imputation", "synthetic_did", "switching")  # what is fixed within a unit drops out
    level = rng.choice(3, len(frame), p=[0.2, 0.5, 0.3])[frame.index if by_row else frame.unit]
    level[(frame.unit % 8 == 0) & (frame.treated.astype(bool) | (not by_row))] = 3
    frame = frame.assign(y=frame.y + level * frame.time, eligible=frame.unit % 4 < 2)
    options = {"eligible": "eligible"} if name == "triple_difference" else {}

    def fitted(names):
        return getattr(melo, name)(
            panel_of(frame.assign(z=np.array(list(names))[level])), "y", covariates="z", **options
        )

    merged = terms(fitted("abcb")).estimate["att"]
    for names in ("abcd", "dcba", "cadb"):
        result = fitted(names)
        assert terms(result).estimate["att"] == pytest.approx(merged)
        assert f"lack: {names[3]}. There they count as {names[1]}," in " ".join(result.notes)


@pytest.mark.parametrize("name", ["event_study", "sun_abraham"])
def test_trends_that_leave_nothing_to_estimate_are_named_as_the_cause(name):
    with pytest.raises(NotApplicable, match=r"once the model allows for unit\[time\]"):
        att(name, random_frame(), absorb="unit[time]")
