"""Covariates, weights, clusters, sampling, absorbed effects and Poisson models, against R and Stata.

The castle tests at the end run anywhere, because causaldata ships their panel. Their answers were computed in R 4.2.2.
"""

import numpy as np
import pytest

import melo
from tests.analyses.reference import CONTROLS, assert_matches, cases, castle, data_of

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


@pytest.mark.parametrize("case", cases("imputation"))
def test_imputation(case):
    given = {name: value for name, value in case["settings"].items() if name != "outcome"}
    result = melo.imputation(data_of(case), case["settings"]["outcome"], **given)
    assert_matches(case, result, LEADS, {"estimate": "estimate", "std_error": "std_error"} | F_TEST)


def assert_rows(result, columns, answers):
    found = result.to_frame().set_index("term").loc[list(answers), columns]
    np.testing.assert_allclose(found.to_numpy(float), list(answers.values()), rtol=1e-6, atol=1e-9)


@pytest.fixture(scope="module")
def states():
    return melo.Panel(castle(), "sid", "year", "cohort")


@pytest.mark.parametrize(
    ("options", "answers"),
    [
        ({"absorb": ["sid", "region^year"]}, {"att": (0.07454168083, 0.0641937355)}),
        (
            {"absorb": ["sid", "region^year"], "covariates": ["unemployrt"], "weights": "popwt"},
            {"att": (0.06482582072, 0.0235989894), "unemployrt": (0.003309552744, 0.009884212436)},
        ),
        (
            {"covariates": ["poverty_band"], "weights": "popwt"},
            {
                "att": (0.06023963904, 0.02664428859),
                "poverty_bandlow": (-0.01253148915, 0.03875988845),
                "poverty_bandmid": (-0.01129255803, 0.01823963543),
                "poverty_bandtop": (-0.02592515945, 0.01824802867),
            },
        ),
        ({"absorb": ["sid[year]", "region^year"], "weights": "popwt"}, {"att": (0.01726726449, 0.03024075518)}),
    ],
)
def test_castle_with_more_effects_equals_lm(states, options, answers):
    """The answers are lm's, with sandwich 3.0.2's vcovCL(type = "HC0", cadjust = FALSE)."""
    assert_rows(
        melo.twfe(states, "l_homicide", cluster="sid", vcov="CR0", **options), ["estimate", "std_error"], answers
    )


@pytest.mark.parametrize(
    ("name", "options", "answers"),
    [
        (
            "twfe",
            {"cluster": "sid"},
            {"att": (0.08181161693, 0.05908576218, 37.8875002, -0.03781291986, 0.2014361537, 0.05990364445)},
        ),
        (
            "twfe",
            {"cluster": "sid", "weights": "popwt"},
            {"att": (0.05944414964, 0.02921545547, 7.153935067, -0.009339222045, 0.1282275213, 0.0300434247)},
        ),
        (
            "twfe",
            {"cluster": "region"},
            {"att": (0.08181161693, 0.09014371819, 2.288248733, -0.2627899925, 0.4264132263, 0.1018156222)},
        ),
        (
            "event_study",
            {"cluster": "sid", "window": (-3, 2)},
            {
                "event_-3": (0.01243619097, 0.04692422999, 26.10910138, -0.08399833257, 0.1088707145, 0.04770442921),
                "event_-2": (0.05703597667, 0.05006942605, 21.24035262, -0.04701739732, 0.1610893507, 0.0515286412),
                "event_0": (0.09217577846, 0.04404069506, 21.26218204, 0.0006568570241, 0.1836946999, 0.04540642231),
                "event_1": (0.1060150807, 0.05245121845, 22.90890228, -0.002512411242, 0.2145425726, 0.0536311109),
                "event_2": (0.1000867802, 0.06101530799, 29.200049, -0.0246664112, 0.2248399715, 0.06226081804),
            },
        ),
    ],
)
def test_castle_small_sample_errors_equal_clubsandwich(states, name, options, answers):
    """Each answer is clubSandwich 0.5.8's CR2 row, and then the CR3 error from refitting without each cluster."""
    cr2, cr3 = (getattr(melo, name)(states, "l_homicide", vcov=vcov, **options) for vcov in ("CR2", "CR3"))
    assert_rows(cr2, ["estimate", "std_error", "df", "ci_low", "ci_high"], {t: row[:5] for t, row in answers.items()})
    assert_rows(cr3, ["estimate", "std_error"], {term: (row[0], row[5]) for term, row in answers.items()})


def test_castle_leads_are_tested_as_by_clubsandwichs_htz(states):
    result = melo.event_study(states, "l_homicide", window=(-3, 2), cluster="sid", vcov="CR2")
    assert_rows(result, list(F_TEST.values()), {"pre_trend_F": (0.6781126368, 2, 23.19027896, 0.5173557812)})


def test_castle_imputation_leads_equal_lm_on_the_untreated_rows(states):
    result = melo.imputation(states, "l_homicide", leads=4)
    assert_rows(
        result,
        ["estimate", "std_error"],
        {
            "event_-1": (-0.005244765109, 0.061059056),
            "event_-2": (0.05668830893, 0.07071359717),
            "event_-3": (0.05166386448, 0.04507726384),
            "event_-4": (-0.001639404028, 0.0557906126),
        },
    )
    assert_rows(result, list(F_TEST.values()), {"pre_trend": (1.342605784, 4, 49, 0.2675722876)})
