"""Covariates, weights, clusters, sampling, absorbed effects and Poisson models, against R and Stata."""

import pytest

import melo
from tests.analyses.reference import CONTROLS, assert_matches, cases, data_of

LEADS = {"pre_trend": "pre_trend", **{f"pre{k}": f"event_-{k}" for k in range(1, 14)}}
F_TEST = {"F": "estimate", "df1": "rank", "df2": "df", "p_value": "p_value"}


@pytest.mark.parametrize("case", cases("cs_covariates_weights_clusters", "cs_repeated_cross_sections", "cs_unbalanced"))
def test_callaway_santanna(case):
    given = case["settings"]
    result = melo.callaway_santanna(
        data_of(case),
        given["outcome"],
        **{
            name: given[name]
            for name in ("unit", "time", "cohort", "method", "base", "covariates", "weights", "cluster")
        },
        control=CONTROLS[given["control"]],
        sampling=given["sampling"].replace("panel", "balanced"),
        draws=0,
    )
    assert_matches(case, result)


def regression(case, **options):
    given, frame = case["settings"], data_of(case)
    formula, effects = given["model"].split(" | ")
    outcome, (treated, *covariates) = formula.split(" ~ ")[0], formula.split(" ~ ")[1].split(" + ")
    shared = {name: given[name] for name in ("cluster", "weights", "offset")}
    columns = {"unit": given["cluster"], "time": "year", "treated": treated}
    return melo.twfe(frame, outcome, covariates=covariates, absorb=effects.split(" + "), **columns, **shared, **options)


@pytest.mark.parametrize("case", cases("twfe_extra_effects"))
def test_absorbed_effects_and_categories(case):
    fields = {"estimate": "estimate", "std_error_cr0": "std_error"}
    assert_matches(case, regression(case, vcov="CR0"), {"treated": "att", "udl": "att"}, fields)


@pytest.mark.parametrize("case", cases("poisson_twfe"))
def test_poisson(case):
    assert_matches(case, regression(case, family="poisson"), {"treated": "att"})


@pytest.mark.parametrize("case", cases("cr2_cr3"))
@pytest.mark.parametrize("vcov", ["CR2", "CR3"])
def test_small_sample_errors(case, vcov):
    given, panel = case["settings"], melo.Panel(data_of(case), "sid", "year", "cohort")
    options = {"cluster": given["cluster"], "weights": given["weights"], "vcov": vcov}
    names = {"treated": "att", "joint_leads": "pre_trend_F", "lead3": "event_-3", "lead2": "event_-2"}
    fields = {"estimate": "estimate", f"std_error_{vcov.lower()}": "std_error"}
    if vcov == "CR2":
        fields |= {name: name for name in ("df", "ci_low", "ci_high")} | F_TEST
    if "lead3" not in given["model"]:
        return assert_matches(case, melo.twfe(panel, "l_homicide", **options), names, fields)
    result = melo.event_study(panel, "l_homicide", window=(-3, 2), **options)
    return assert_matches(case, result, names | {f"lag{k}": f"event_{k}" for k in range(3)}, fields)


@pytest.mark.parametrize("case", cases("imputation"))
def test_imputation(case):
    given = {name: value for name, value in case["settings"].items() if name != "outcome"}
    result = melo.imputation(data_of(case), case["settings"]["outcome"], **given)
    assert_matches(case, result, LEADS, {"estimate": "estimate", "std_error": "std_error"} | F_TEST)
