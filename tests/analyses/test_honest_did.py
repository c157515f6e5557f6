"""Honest intervals against HonestDiD's answers, against the programs that define them, and from each kind of result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

from analyses import InputError, NotApplicable
from analyses.callaway_santanna import callaway_santanna
from analyses.event_study import event_study
from analyses.honest_did import honest_did, honest_intervals
from analyses.imputation import imputation
from analyses.methods.honest_did.relative_magnitudes import FIRST_SHARE, Pieces
from analyses.methods.honest_did.trend_changes import Changes
from analyses.render.bounds import draw_bounds
from analyses.sun_abraham import sun_abraham
from analyses.twfe import twfe
from tests.analyses.panels import panel_of, random_frame, terms
from tests.analyses.reference import agrees, assert_matches, cases, data_of

LIMITS = ["ci_low", "ci_high"]
RESTRICTIONS = ["relative_magnitudes", "smoothness"]
seeds = st.integers(0, 10_000)


def random_study(seed, n_pre=3, n_post=3):
    rng, size = np.random.default_rng(seed), n_pre + n_post
    root = rng.standard_normal((size, size + 3)) / 3
    return rng.standard_normal(size), root @ root.T, rng.standard_normal(n_post)


def one_cohort(**changes):
    return panel_of(random_frame(**{"units": 80, "periods": 10, "cohorts": (6, np.nan), "effect": 3.0} | changes))


def bounded(result, **options):
    return terms(honest_did(result, **{"bounds": [1]} | options))


def steps_used(result):
    return result.extras["path"].event_time.tolist()


@pytest.mark.parametrize("case", cases("honest_did"))
def test_the_intervals_are_those_of_honestdid(case):
    study, expected = data_of(case), pd.DataFrame(case["values"])
    options = {name: case["settings"][name] for name in ("restriction", "post_weights")}
    n_pre = (study.event_time < 0).sum()
    found = honest_intervals(study.estimate, study.filter(like="cov_"), n_pre, bounds=expected.bound, **options)
    assert list(found) == ["bound", *LIMITS]
    assert found.to_numpy().ravel().tolist() == [agrees(case, value) for value in expected[list(found)].to_numpy().flat]


@pytest.mark.parametrize("case", cases("honest_did"))
def test_the_same_intervals_come_from_the_panel(case, shared):
    frame = pd.read_csv(shared / "reference" / "ehec.csv")
    columns = {"unit": "stfips", "time": "year", "cohort": "cohort"}
    options = {name: case["settings"][name] for name in ("restriction", "post_weights")}
    options["bounds"] = [row["bound"] for row in case["values"]]
    if case["data"] == ["event_ehec_cs.csv"]:
        result = honest_did(callaway_santanna(frame, "dins", base="universal", draws=0, **columns), window=5, **options)
    else:
        result = honest_did(frame.query("year < 2016 and cohort != 2015"), "dins", **columns, **options)
    assert_matches(case, result, fields={name: name for name in LIMITS})


@settings(max_examples=10)
@given(seed=seeds, n_post=st.integers(1, 4), bound=st.floats(0.1, 3), effect=st.floats(-5, 5))
def test_the_largest_vertex_is_the_value_of_the_linear_program(seed, n_post, bound, effect):
    coef, vcov, weights = random_study(seed, 2, n_post)
    changes = Changes.of(coef, vcov, 2, weights)
    pieces = Pieces.of(changes, bound)
    largest = (pieces.slope * (changes.effect - effect / changes.scale) + pieces.level).max(axis=1)
    slopes = np.diff(np.insert(np.eye(len(coef)), 2, 0, axis=0), axis=0)
    for found, earlier in zip(largest, [*slopes[:2], *-slopes[:2]], strict=True):
        moments = np.vstack([slopes[2:], -slopes[2:]]) - bound * earlier
        errors = np.sqrt(np.diag(moments @ vcov @ moments.T))
        program = optimize.linprog(
            np.eye(1 + n_post)[0], -np.column_stack([errors, moments[:, 2:]]), -moments @ coef,
            [[0, *weights]], [effect], bounds=(None, None), method="highs",
        )  # fmt: skip
        assert found == pytest.approx(program.fun, abs=1e-7)


def test_the_first_stage_rejects_as_often_as_it_should():
    coef, vcov, weights = random_study(1)
    pieces = Pieces.of(Changes.of(coef, vcov, 3, weights), 1.5)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), pieces.vcov[0], 400_000)
    assert (draws.max(axis=1) > pieces.critical[0]).mean() == pytest.approx(FIRST_SHARE * 0.05, abs=4e-4)


@settings(max_examples=10)
@given(seed=seeds, bound=st.sampled_from([0, 0.3, 2, 500]))
def test_the_limits_are_the_furthest_effects_accepted_however_far_that_is(seed, bound):
    coef, vcov, weights = random_study(seed)
    coef[3:] += 1000
    changes = Changes.of(coef, vcov, 3, weights)
    low, high = honest_intervals(coef, vcov, 3, bounds=bound, post_weights=weights)[LIMITS].iloc[0] / changes.scale
    outside = (high - low) * np.geomspace(1e-6, 10, 300)
    effects = np.concatenate([[low + outside[0], high - outside[0]], low - outside, high + outside])
    accepted = Pieces.of(changes, bound).accepts(np.tile(changes.effect - effects, (6, 1)), np.arange(6)).any(axis=0)
    assert accepted[:2].all() and not accepted[2:].any()


@settings(max_examples=4)
@given(seed=seeds, bound=st.sampled_from([0.02, 0.1, 0.5]))
def test_the_fixed_length_interval_is_the_shortest_that_covers(seed, bound):
    coef, vcov, weights = random_study(seed, 2, 2)
    times = np.array([-2, -1, 1, 2])
    bends = np.delete(np.diff(np.eye(5), 2, axis=0), 2, axis=1)

    def estimator(first):  # the second lead's weight cancels any linear trend
        return np.array([first, times[2:] @ weights - 2 * first, *weights])

    def half_length(first):
        bias = -optimize.linprog(-estimator(first), [*bends, *-bends], [bound] * 6, bounds=(None, None)).fun
        error = np.sqrt(estimator(first) @ vcov @ estimator(first))
        return error * np.sqrt(stats.ncx2.ppf(0.95, 1, (bias / error) ** 2))

    best = optimize.minimize_scalar(half_length, bounds=(-20, 20), options={"xatol": 1e-7})
    found = honest_intervals(coef, vcov, 2, restriction="smoothness", bounds=[bound], post_weights=weights)
    assert found[LIMITS].iloc[0].tolist() == pytest.approx(
        estimator(best.x) @ coef + best.fun * np.array([-1, 1]), abs=1e-5
    )


@pytest.mark.parametrize("restriction", RESTRICTIONS)
@settings(max_examples=5)
@given(seed=seeds, scale=st.sampled_from([-1e-9, 3e11]), n_pre=st.integers(1, 6))
def test_the_outcomes_scale_and_sign_carry_through(restriction, seed, scale, n_pre):
    coef, vcov, weights = random_study(seed, n_pre)
    plain, scaled = (
        honest_intervals(factor * coef, factor**2 * vcov, n_pre, restriction=restriction, post_weights=weights)[LIMITS]
        for factor in (1, scale)
    )
    np.testing.assert_allclose(np.sort(scaled / scale), plain, atol=1e-6)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"coef": [[1, 2], [3, 4]]}, "coef has shape"),
        ({"coef": [0, np.nan, 1]}, "missing or infinite"),
        ({"vcov": np.eye(2)}, r"must have shape \(3, 3\)"),
        ({"vcov": np.triu(np.ones((3, 3)))}, "not symmetric"),
        ({"vcov": 2 - np.eye(3)}, "not positive semidefinite"),
        ({"vcov": np.diag([1, 0, 1])}, "leave the period out"),
        ({"vcov": np.ones((3, 3))}, "has no variance"),
        ({"vcov": np.outer([3, 1, 2], [3, 1, 2]), "restriction": "smoothness"}, "singular"),
        ({"n_pre": 3}, "each side"),
        ({"post_weights": [1, 0]}, "must have length 1"),
        ({"post_weights": [0]}, "all zero"),
        ({"bounds": [-1]}, "0 or more"),
        ({"restriction": "smooth"}, "smoothness"),
    ],
)
def test_bad_input_is_named(changed, message):
    with pytest.raises(InputError, match=message):
        honest_intervals(**{"coef": [0, 0.1, 1], "vcov": np.eye(3), "n_pre": 2} | changed)


@pytest.mark.parametrize("restriction", RESTRICTIONS)
def test_the_interval_reaches_zero_at_the_breakdown_value(restriction):
    study = event_study(one_cohort(), "y")
    rows = bounded(study, restriction=restriction)
    assert rows.loc["att", LIMITS].tolist() == pytest.approx(terms(study).loc["event_0", LIMITS].tolist())
    around = bounded(study, restriction=restriction, bounds=rows.estimate["breakdown"] * np.array([0.9999, 1.0001]))
    assert np.sign(around.ci_low.iloc[1:3]).tolist() == [1, -1]
    assert bounded(event_study(one_cohort(effect=0), "y"), restriction=restriction).estimate["breakdown"] == 0


@pytest.mark.parametrize("anticipation", [0, 2])
def test_every_kind_of_event_study_gives_the_same_bounds_for_one_cohort(anticipation):
    panel, options = one_cohort(), {"anticipation": anticipation}
    studies = [callaway_santanna(panel, "y", base=base, draws=0, **options) for base in ("universal", "varying")]
    studies += [estimator(panel, "y", **options) for estimator in (sun_abraham, event_study)]
    results = [honest_did(study, bounds=[1], post_weights=[0, 1]) for study in studies]
    expected = terms(studies[0]).estimate.filter(like="event_")
    for result in results:
        np.testing.assert_allclose(result.extras["path"].estimate, expected)
        assert terms(result).estimate["att"] == pytest.approx(expected["event_1"])
    vcov, weights = studies[0].vcov().loc[expected.index, expected.index], np.eye(5 + anticipation)[1 + anticipation]
    direct = honest_intervals(expected, vcov, 4 - anticipation, bounds=[1], post_weights=weights)[LIMITS].iloc[0]
    for result in results[:2]:  # the regressions' errors have small-sample corrections
        assert terms(result).loc["Mbar=1", LIMITS].tolist() == pytest.approx(direct.tolist())


def test_steps_that_pool_periods_or_lack_controls_are_left_out_and_named():
    narrow = event_study(one_cohort(), "y", window=3)
    result = honest_did(narrow, bounds=[1])
    assert steps_used(result) == [-2, 0, 1, 2] and "may pool several periods" in " ".join(result.notes)
    assert steps_used(honest_did(one_cohort(), "y", window=3, bounds=[1])) == [-3, -2, 0, 1, 2, 3]
    frame = narrow.to_frame()
    marked = replace(narrow, _frame=frame.assign(pooled=frame.event_time == -3))
    assert steps_used(honest_did(marked, bounds=[1])) == [-2, 0, 1, 2, 3]
    with pytest.raises(NotApplicable, match="need a lead .* wider window"):
        honest_did(event_study(one_cohort(), "y", window=2))

    everyone = event_study(one_cohort(cohorts=(5, 7), periods=14), "y", window=4)
    result = honest_did(everyone, bounds=[1])
    assert steps_used(result) == [-3, -2, 0, 1] and "no untreated controls remain" in " ".join(result.notes)
    with pytest.raises(NotApplicable, match="post_weights reach event time 2"):
        honest_did(everyone, post_weights=[1, 1, 1])


def test_a_long_path_keeps_to_the_nearest_event_times():
    result = honest_did(callaway_santanna(one_cohort(periods=60, cohorts=(30, np.nan)), "y", draws=0), bounds=[1])
    assert steps_used(result) == [*range(-10, -1), *range(11)] and "which window sets: 39." in " ".join(result.notes)


def test_results_and_options_that_cannot_be_used_are_refused_with_the_mend():
    panel = one_cohort()
    with pytest.raises(NotApplicable, match="share one reference period.* kink .* sun_abraham"):
        honest_did(imputation(panel, "y", leads=3))
    with pytest.raises(NotApplicable, match="no effects by event time"):
        honest_did(twfe(panel, "y"))
    with pytest.raises(InputError, match="cannot apply weights to it. Give that option to sun_abraham"):
        honest_did(sun_abraham(panel, "y"), weights="w")


def test_few_clusters_widen_the_bounds_as_t_does():
    result = honest_did(callaway_santanna(one_cohort(units=24), "y", cluster="group", draws=0), bounds=[0])
    rows = terms(result)
    assert "only 7 degrees of freedom" in " ".join(result.notes)
    assert rows.loc["Mbar=0", LIMITS].tolist() == pytest.approx(
        rows.loc["att", LIMITS].tolist(), abs=0.01 * rows.std_error["att"]
    )


def test_losses_and_failed_outcomes_reach_the_result_and_the_figure_shows_every_interval():
    frame = random_frame(units=90, periods=10, cohorts=(0.5, 6, np.nan), effect=3).assign(flat=1.0)
    result = honest_did(panel_of(frame), ["y", "flat"], bounds=[2, 1])
    rows = terms(result)
    assert result.outcomes == ["y"] and "leaves out 30 of 60" in rows.note["att"] and "No estimate" in result.summary()
    ax = Figure().add_subplot()
    draw_bounds(result, rows.reset_index(), ax)
    drawn = [segment[:, 1] for lines in (ax.collections[0], ax.collections[-1]) for segment in lines.get_segments()]
    np.testing.assert_allclose(drawn, rows.loc[["att", "Mbar=1", "Mbar=2"], LIMITS])


@pytest.mark.parametrize(("effect", "warning"), [(-0.1, "once a linear trend is removed"), (1, "reverses the effect")])
def test_a_finding_that_comes_from_removing_a_trend_says_so(effect, warning):
    frame = random_frame(units=80, periods=10, cohorts=(6, np.nan))
    frame["y"] += 3 * frame.time * frame.cohort.notna()
    frame["y"] += frame.treated * (effect - terms(event_study(panel_of(frame), "y")).estimate["event_0"])
    assert warning in " ".join(honest_did(panel_of(frame), "y", restriction="smoothness", bounds=[0]).notes)
