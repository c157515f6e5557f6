"""What every registered analysis must do under each change to its input, with each option that it takes."""

import pickle
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from analyses import InputError
from analyses.api import registry
from analyses.api.entry import analysis_of
from tests.analyses.panels import QUICK, panel_of, study_frame

SHARED = {
    "covariates": ["x", "kind"],
    "weights": "w",
    "cluster": "group",
    "absorb": ["kind^time"],
    "anticipation": 1,
    "vcov": "CR2",
    "family": "poisson",
}
OPTION_SETS = (
    (),
    ("covariates", "weights", "cluster"),
    ("weights", "absorb", "anticipation"),
    ("covariates", "cluster", "vcov"),
    ("weights", "family"),
)
# These deal units to random draws or folds in the order of their names.
SEEDED_BY_NAME = {"cate", "cate_groups", "gains"}
SLOW = {*SEEDED_BY_NAME, "cross_check", "estimators", "findings"}
WITH_SYNTHETIC_DID = {"synthetic_did", "estimators"}
DRAWN = {"randomization", "wild_bootstrap"}
UNITLESS = ("_F", "pre_trend", "slope", "share", "zero", "coverage", "factor", "propensity", "breakdown")
UNITLESS += ("_positive", "_negative", "rmspe_ratio")


def combinations(*needed):
    """Each analysis with each set of options, cut to those that it takes."""
    found = {}
    for name in registry.ANALYSES:
        takes = analysis_of(registry.load(name)).options
        for wanted in OPTION_SETS:
            own = tuple(option for option in wanted if option in takes)
            if set(needed) <= set(own):
                marks = [pytest.mark.slow] * (bool(own) if name in SLOW else wanted in OPTION_SETS[3:])
                found.setdefault((name, own), pytest.param(name, own, id="-".join([name, *own]), marks=marks))
    return list(found.values())


def run(name, frame, options, **changed):
    frame = frame.assign(nasdaq_y=frame.y, other_y=(frame.y + frame.get("shock", 0)) / 2)  # a shock reaches both venues
    given = QUICK.get(name, {}) | {option: SHARED[option] for option in options} | changed
    return registry.load(name)(panel_of(frame), "y", **given)


def numbers(result, columns=("estimate", "std_error", "p_value")):
    return result.to_frame().set_index("term")[list(columns)].astype(float)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-6, atol=1e-8)


def frame_for(name, seed):
    return study_frame(seed, before=36 if name == "history_adjusted" else 25)


def seed_of(name, options):
    return zlib.crc32(repr((name, options)).encode())


@pytest.mark.parametrize(("name", "options"), combinations())
def test_row_order_labels_and_scale_change_only_what_they_should(name, options):
    check_order_labels_and_scale(name, options, seed_of(name, options))


@settings(max_examples=10, phases=[Phase.generate])
@given(st.sampled_from([pair.values for pair in combinations()]), st.integers(0, 1000))
def test_the_same_holds_on_other_panels(pair, seed):
    check_order_labels_and_scale(*pair, seed)


def check_order_labels_and_scale(name, options, seed):
    frame = frame_for(name, seed)
    result = run(name, frame, options)
    plain = numbers(result)
    assert plain.estimate.notna().any()
    assert_same(numbers(run(name, frame.sample(frac=1, random_state=seed), options)), plain)

    if name not in SEEDED_BY_NAME:
        columns = ["estimate"] if name in DRAWN else list(plain)
        renamed = frame.assign(unit=[f"u{(unit * 37) % 1009}" for unit in frame.unit])
        assert_same(numbers(run(name, renamed, options), columns), plain[columns])

    scaled = numbers(run(name, frame.assign(y=1024 * frame.y), options))
    fixed = plain.index.str.contains("|".join(UNITLESS)) | (name in ("identification", "timing"))
    if name == "pretrend_power":  # its slope is in the outcome's units
        fixed = plain.index.isin(["size", "bayes_factor", "likelihood_ratio"])
    if "family" in options:  # a Poisson model's coefficients are in logs, and only its averages are in levels
        fixed |= np.isclose(scaled.estimate, plain.estimate, rtol=1e-6)
    scaled.loc[~fixed, ["estimate", "std_error"]] /= 1024
    assert_same(scaled, plain)

    restored = pickle.loads(pickle.dumps(result))
    assert restored.summary() == result.summary()
    covariance = restored.vcov()
    np.testing.assert_allclose(np.diag(covariance), plain.std_error[covariance.index] ** 2, rtol=1e-9)


@pytest.mark.parametrize(("name", "options"), combinations("weights"))
def test_weights_are_copies_whatever_their_scale(name, options):
    frame = frame_for(name, seed_of(name, options))
    result = run(name, frame, options)
    assert "weighted by w" in " ".join(result.notes)
    assert_same(numbers(run(name, frame.assign(w=frame.w / 7000), options)), numbers(result))
    copies = pd.concat(
        [frame[frame.w > copy].assign(unit=lambda rows, c=copy: rows.unit + 1000 * c) for copy in range(5)]
    )
    weighted, copied = numbers(result, ["estimate"]), numbers(run(name, copies, options, weights=None), ["estimate"])
    # Copies are not independent units, so tests differ; and synthetic DiD refuses weights.
    compared = weighted.index[~weighted.index.str.contains("_F|pre_trend|synthetic_did|breakdown|^n_")]
    if name == "pretrend_power":  # all else follows from the standard errors
        compared = ["effect"]
    assert_same(weighted.loc[compared], copied.loc[compared])


@pytest.mark.parametrize(
    ("name", "options"), [pair for pair in combinations("covariates") if pair.values[0] not in SEEDED_BY_NAME]
)
def test_a_redundant_covariate_is_named_and_changes_nothing(name, options):
    frame = frame_for(name, seed_of(name, options)).assign(
        twice=lambda rows: 3 - 2 * rows.x, flat=1.0, calendar=lambda rows: np.sqrt(rows.time)
    )
    plain = numbers(run(name, frame, options))
    result = run(name, frame, options, covariates=["flat", "x", "twice", "kind", "calendar"])
    assert_same(numbers(result).loc[plain.index], plain)
    assert all(
        extra in " ".join(note for note in result.notes if "dropped" in note) for extra in ("twice", "flat", "calendar")
    )


@pytest.mark.parametrize("name", registry.ANALYSES)
def test_an_option_that_a_method_lacks_is_refused_by_name(name):
    for option in (SHARED.keys() | {"wieghts"}) - analysis_of(registry.load(name)).options.keys():
        with pytest.raises(InputError, match=f"{name} does not take the option '{option}'"):
            run(name, study_frame(0), (), **{option: "w"})


def with_common_shocks(frame, name, seed):
    """Synthetic DiD's penalty is R's, the spread of changes from one period to the next, which only a trend keeps."""
    shocks = np.random.default_rng(seed).normal(0, 3, frame.time.max() + 1)
    shock = 0.7 * frame.time if name in WITH_SYNTHETIC_DID else shocks[frame.time]
    return frame.assign(y=frame.y + shock, shock=shock)


def check_common_shocks(name, options, seed, keep):
    frame = frame_for(name, seed)
    # Half of the units lose rows, so that the methods that need whole units still have some.
    frame = frame[(np.random.default_rng(seed).random(len(frame)) < keep) | (frame.unit // 4 % 2 == 0)]
    shocked = with_common_shocks(frame, name, seed)
    # The published stacked regression leaves common shocks in its residuals, and so in its standard errors.
    changed = {"stack_effects": True} if name == "stacked" else {}
    plain, moved = (numbers(run(name, rows, options, **changed)) for rows in (frame, shocked))
    # A winsorised outcome is another outcome, whose limits the shocks move.
    effects = plain.index[~plain.index.str.startswith("Winsorised")]
    assert plain.estimate[effects].notna().any()
    assert_same(moved.loc[effects], plain.loc[effects])


RAW_MEANS = {"describe", "trends"}  # these show the shocks, and estimate no effect
ADDITIVE = [pair for pair in combinations() if "family" not in pair.values[1] and pair.values[0] not in RAW_MEANS]


@pytest.mark.parametrize(("name", "options"), ADDITIVE)
def test_a_shock_that_all_units_share_changes_no_effect_where_there_are_gaps(name, options):
    check_common_shocks(name, options, seed_of(name, options), keep=0.7)


@settings(max_examples=10, phases=[Phase.generate])
@given(st.sampled_from([pair.values for pair in ADDITIVE]), st.integers(0, 1000), st.sampled_from([0.5, 0.9, 1.0]))
def test_common_shocks_change_no_effect_on_other_panels(pair, seed, keep):
    check_common_shocks(*pair, seed, keep)


POWERS = ["first", "second", "third"]


def with_cubic(frame, origin, scale=1.0):
    code = (frame.time + frame.unit * 7 % 11 + np.round(3 * frame.x) + origin) * scale
    return frame.assign(first=code, second=code**2 / 100, third=code**3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pair
        for pair in combinations("covariates")
        if pair.values[0] not in SEEDED_BY_NAME and "vcov" not in pair.values[1]
    ],
)
def test_the_origin_and_scale_of_a_polynomial_covariate_change_no_effect(name, options):
    frame = frame_for(name, seed_of(name, options))
    near, far = (
        numbers(run(name, with_cubic(frame, *coding), options, covariates=POWERS)).drop(POWERS, errors="ignore")
        for coding in ((-20,), (20190100, 1e-3))
    )
    assert_same(far, near)


@pytest.mark.parametrize("name", ["twfe", "event_study", "imputation", "sun_abraham"])
@pytest.mark.parametrize("absorb", [["group[third,first,second]"], ["group[first]", "group[second]"]])
def test_the_origin_of_absorbed_slopes_changes_nothing(name, absorb):
    near, far = (
        numbers(run(name, with_cubic(study_frame(0), origin), (), absorb=absorb, cluster="unit"))
        for origin in (-20, 201900)
    )
    assert_same(far, near)


@pytest.mark.parametrize("name", ["twfe", "event_study", "sun_abraham"])
def test_coefficients_are_those_of_the_columns_as_given(name):
    frame = study_frame(0)
    near, far = (
        run(
            name, frame.assign(a=frame.x + origin, b=(frame.x + origin) ** 2), (), covariates=["b", "a"], cluster="unit"
        )
        for origin in (0, 2000)
    )
    shift = np.array([[1, -4000], [0, 1]])
    np.testing.assert_allclose(numbers(far).estimate[["a", "b"]], shift @ numbers(near).estimate[["a", "b"]])
    far, near = (result.vcov().loc[["a", "b"], ["a", "b"]].to_numpy() for result in (far, near))
    np.testing.assert_allclose(far, shift @ near @ shift.T)


def test_an_interaction_with_a_calendar_code_keeps_its_slope():
    near, far = (
        numbers(run("twfe", with_cubic(study_frame(0), origin), (), interact="first", cluster="unit"))
        for origin in (0, 20190100)
    )
    assert_same(far.drop("att"), near.drop("att"))
    assert far.estimate["att"] == pytest.approx(near.estimate["att"] - 20190100 * near.estimate["att:first"])


@pytest.mark.parametrize("name", ["twfe", "event_study", "imputation", "etwfe", "sun_abraham", "callaway_santanna"])
def test_the_origin_of_the_outcome_changes_nothing(name):
    frame = study_frame(0)
    assert_same(numbers(run(name, frame.assign(y=frame.y + 201900), ())), numbers(run(name, frame, ())))


@pytest.mark.parametrize("name", ["twfe", "event_study", "sun_abraham"])
@pytest.mark.parametrize("word", ["att", "event_1", "pre_trend_F", "average", "contrast", "kindmill"])
def test_a_covariate_may_have_the_name_of_a_term(name, word):
    frame = study_frame(0)
    plain = run(name, frame, (), covariates=["kind", "x"])
    result = run(name, frame.rename(columns={"x": word}), (), covariates=["kind", word])
    assert_same(numbers(result).rename({f"covariate_{word}": "x"}), numbers(plain))
    assert result.vcov().index.is_unique and f"is called covariate_{word}" in " ".join(result.notes)


def test_a_column_that_a_cluster_shorthand_hides_is_named():
    said = [
        " ".join(run("twfe", study_frame(0).assign(**extra), (), cluster="none").notes) for extra in ({}, {"none": 1})
    ]
    assert "rename it" not in said[0] and "does not name the column none" in said[1]
