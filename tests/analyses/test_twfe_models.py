"""Interactions, instruments, other fixed effects and HC1, against pyfixest and published regressions."""

import numpy as np
import pyfixest
import pytest

import melo
from analyses import InputError, NotApplicable
from tests.analyses.helpers import fitted
from tests.analyses.panels import random_frame, terms


@pytest.fixture
def frame():
    frame, rng = random_frame(units=42, keep=0.9), np.random.default_rng(1)
    z1, z2, shock, noise = rng.standard_normal((4, len(frame)))
    dose = 0.6 * z1 + 0.3 * z2 + shock
    kind = np.array(list("abc"))[frame.unit % 3]
    return frame.assign(z1=z1, z2=z2, noise=noise, dose=dose, kind=kind, y=frame.y + dose + shock)


def assert_equal(result, term, formula, name, frame, vcov, **settings):
    peer = pyfixest.feols(formula, frame, vcov=vcov, demeaner=pyfixest.MapDemeaner(fixef_tol=1e-12), **settings)
    expected = peer.coef()[name], peer.se()[name], peer.pvalue()[name]
    assert terms(result).loc[term, ["estimate", "std_error", "p_value"]].tolist() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("vcov", ["HC1", "CR1"])
@pytest.mark.parametrize(
    ("effects", "absorbed"), [("two-way", "| unit + time"), ("unit", "| unit"), ("time", "| time"), ("none", "")]
)
def test_each_choice_of_effects_equals_pyfixest(frame, effects, absorbed, vcov):
    result = fitted("twfe", frame, effects=effects, vcov=vcov, cluster="unit", covariates="x", weights="w")
    theirs = "hetero" if vcov == "HC1" else {"CRV1": "unit"}
    assert_equal(result, "att", f"y ~ treated + x {absorbed}", "treated", frame, theirs, weights="w")


def test_one_panel_does_not_reuse_the_system_of_other_effects(frame):
    panel = melo.Panel(frame, "unit", "time", "cohort")
    melo.twfe(panel, "y")
    result = melo.twfe(panel, "y", effects="time", vcov="HC1")
    assert_equal(result, "att", "y ~ treated | time", "treated", frame, "hetero")


def test_interactions_bring_the_columns_that_the_effects_do_not_absorb(frame):
    result = fitted("twfe", frame, interact=["kind", "x"], cluster="unit")
    assert terms(result).index.tolist() == ["att", "att:kindb", "att:kindc", "att:x", "x"]
    frame = frame.assign(b=frame.treated * (frame.kind == "b"), c=frame.treated * (frame.kind == "c"))
    formula = "y ~ treated * x + b + c | unit + time"
    assert_equal(result, "att:kindc", formula, "c", frame, {"CRV1": "unit"})
    assert "Treatment \N{MULTIPLICATION SIGN} kind = c" in str(melo.table(result))
    assert "kindb" in terms(fitted("twfe", frame, interact="kind", effects="time")).index


def test_instruments_and_their_first_stage_equal_pyfixest(frame):
    options = {"exposure": "dose", "covariates": "x", "weights": "w", "cluster": "group", "absorb": "kind^time"}
    result = fitted("twfe", frame, instruments=["z1", "z2"], **options)
    for term, name in (("att", "dose"), ("x", "x")):
        formula = "y ~ x | unit + kind^time | dose ~ z1 + z2"
        assert_equal(result, term, formula, name, frame, {"CRV1": "group"}, weights="w")
    first = pyfixest.feols("dose ~ z1 + x | unit + kind^time", frame, vcov={"CRV1": "group"}, weights="w")
    single = fitted("twfe", frame, instruments=["z1", "2*z1"], **options)
    assert terms(single).estimate["first_stage_F"] == pytest.approx(first.tstat()["z1"] ** 2, rel=1e-5)
    assert single.facts["y"]["First-stage F"] == f"{first.tstat()['z1'] ** 2:.2f}"
    assert "Instruments dropped" in " ".join(single.notes) and "weak" not in " ".join(single.notes)
    assert "instruments are weak" in " ".join(fitted("twfe", frame, instruments="noise", **options).notes)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"instruments": "w"}, NotApplicable, "explain every instrument"),
        ({"instruments": "x", "covariates": "x"}, InputError, "cannot also be a covariate"),
        ({"instruments": "z1", "interact": "x"}, InputError, "cannot be used with interact"),
        ({"instruments": "z1", "vcov": "CR2"}, InputError, "not available with instruments"),
        ({"interact": "treated"}, NotApplicable, "cannot be told apart"),
        ({"vcov": "HC1", "cluster": "group"}, InputError, "does not cluster"),
    ],
)
def test_models_that_cannot_be_fitted_are_refused(frame, options, error, text):
    with pytest.raises(error, match=text):
        fitted("twfe", frame, **options)


BECK = {"outcomes": "log(gini)", "unit": "statefip", "time": "wrkyr", "treated": "_intra"}
ACEMOGLU = {"outcomes": "y", "unit": "wbcode2", "time": "year", "exposure": "dem"} | {
    option: [f"lag({name}, {k})" for k in range(1, 5)]
    for option, name in (("covariates", "y"), ("instruments", "demreg"))
}
GENTZKOW = {"outcomes": "changeprestout", "unit": "cnty90", "time": "year", "exposure": "changedailies"}


@pytest.mark.parametrize(
    ("file", "options", "term", "expected"),
    [
        ("macro_workfile.dta", BECK | {"vcov": "HC1"}, "att", (-0.02199, 0.00347)),
        ("macro_workfile.dta", BECK | {"interact": "unit_banking"}, "att:unit_banking", (-0.01953, 0.00998)),
        ("Acemoglu.rda", ACEMOGLU, "att", (1.14938, 0.55795)),
        ("gentzkowetal_didtextbook.dta", GENTZKOW | {"effects": "time", "absorb": "styr"}, "att", (0.00259, 0.00093)),
    ],
)
def test_published_regressions_equal_fixest(shared, file, options, term, expected):
    row = terms(melo.twfe(shared / "studies" / file, cluster="unit", **options)).loc[term]
    assert (row.estimate, row.std_error) == pytest.approx(expected, abs=6e-6)
