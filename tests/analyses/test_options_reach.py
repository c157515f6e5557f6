"""Each option either reaches the number that is reported, or is refused by name."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.oneway import anova_generic

import melo
from analyses.core.inference.tests import equal_means
from analyses.errors import NotApplicable, UnsupportedOption
from analyses.script import run
from tests.analyses.panels import panel_of, random_frame, terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fitted(name, frame, **options):
    return getattr(melo, name)(panel_of(frame), "y", **options)


def effect(name, frame, **options):
    return terms(fitted(name, frame, **options)).estimate["att"]


def notes(name, frame, **options):
    return " ".join(fitted(name, frame, **options).notes)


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


def test_rounding_does_not_choose_among_time_weights_that_fit_alike():
    states = melo.example("castle").query("2006 <= first_year <= 2008")
    panel = melo.Panel(states.assign(y=states.l_homicide + states.poverty / 10), "sid", "year", "first_year")
    found = melo.synthetic_did(panel, ["y", "y / 3 * 3", "y + 7"], control="not-yet", errors="none").to_frame()
    assert np.ptp(found.estimate[found.term == "att"]) < 1e-9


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
    found, right = (
        terms(function(panel, "y", **options)).estimate["att"] for function in (melo.findings, melo.switching)
    )
    assert found == pytest.approx(right)


def test_the_jackknife_replaces_doubts_about_errors_and_no_others():
    frame = random_frame(units=24)
    frame.loc[8, "y"] = 999
    said = notes("findings", frame)
    assert "One row drives the estimate" in said and "only 24 clusters" not in said


def test_one_cluster_is_named_as_the_cause():
    frame = random_frame().assign(same="a", half=lambda rows: np.where(rows.unit < 20, "a", "b"))
    for name, options in (("findings", {"cluster": "same"}), ("heterogeneity", {"by": "half", "cluster": "half"})):
        with pytest.raises(NotApplicable, match="at least two clusters"):
            fitted(name, frame, **options)


def test_estimators_say_whose_errors_are_clustered_by_what():
    said = notes("estimators", random_frame(), cluster="none")
    assert "TWFE and Event study are classical" in said and "Synthetic DiD are clustered by unit" in said


def test_the_test_of_equal_effects_is_welchs():
    means, variances, sizes = np.array([0.2, 1.4, -0.3, 0.9]), np.array([1, 2.5, 0.4, 3]), np.array([4, 7, 5, 12])
    right, found = anova_generic(means, variances, sizes), equal_means(means, variances / sizes, sizes - 1)
    assert (found.df, found.p_value) == pytest.approx((right.df_denom, right.pvalue))


def test_the_test_of_equal_effects_counts_each_groups_clusters():
    frame = random_frame(units=48).assign(half=lambda rows: np.where(rows.unit < 24, "a", "b"))
    found = terms(fitted("heterogeneity", frame, by="half", cluster="group", vcov="CR2"))
    variances, df = found.std_error[:2] ** 2, found.df[:2]
    assert found.df["equal_effects_F"] == pytest.approx(variances.sum() ** 2 / (variances**2 / df).sum())
