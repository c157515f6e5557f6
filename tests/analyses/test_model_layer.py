"""Covariates, absorbed effects, clusters, stray periods and the ledger, against slow and plain versions."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import melo
from analyses.core.notes import Kind
from analyses.core.timing.calendar import stray_periods
from analyses.errors import NotApplicable, TooLarge
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLEAN = ("event_study", "callaway_santanna", "sun_abraham", "imputation", "synthetic_did", "bacon")


def design(frame, *columns):
    return np.column_stack([frame.treated, *columns, pd.get_dummies(frame[["unit", "time"]].astype(str))]).astype(float)


def att(name, frame, **options):
    return terms(getattr(melo, name)(panel_of(frame), "y", **options)).loc["att"]


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_absorbed_effects_and_trends_equal_least_squares_with_dummies(seed, iterated):
    frame = random_frame(seed, units=36, keep=0.85).assign(kind=lambda rows: rows.unit // 12)
    cells, units = (pd.get_dummies(key, dtype=float) for key in (frame.kind * 100 + frame.time, frame.unit))
    theirs = sm.WLS(frame.y, design(frame, frame.x, cells, units.mul(frame.time, axis=0)), frame.w).fit()
    with pytest.MonkeyPatch.context() as patch:
        if iterated:
            patch.setattr("analyses.core.solve.absorb.MAX_FACTORISED", 5)
            patch.setattr("analyses.core.blocks.ALWAYS_DENSE", 0)
        ours = att(
            "twfe", frame, covariates=["x"], weights="w", absorb=["kind^time", "unit[time]"], cluster="unit", vcov="CR0"
        )
    by_unit = (np.linalg.pinv(theirs.model.wexog)[0] * theirs.wresid).groupby(frame.unit).sum()
    assert [ours.estimate, ours.std_error] == pytest.approx([theirs.params.iloc[0], np.linalg.norm(by_unit)])


def test_more_periods_than_units_and_a_third_effect_equal_pyfixest():
    frame = random_frame(units=9, periods=60, cohorts=(20, 40, np.nan), keep=0.8).assign(
        z=lambda rows: (rows.index * 7) % 5
    )
    tight = pyfixest.MapDemeaner(fixef_tol=1e-12)
    theirs = pyfixest.feols("y ~ treated + x | unit + time + z", frame, vcov={"CRV1": "group+time"}, demeaner=tight)
    ours = att("twfe", frame, covariates=["x"], absorb="z", cluster=["group", "time"])
    assert [ours.estimate, ours.std_error] == pytest.approx(theirs.tidy().iloc[0, :2].tolist(), rel=1e-6)


@pytest.mark.parametrize(
    ("cluster", "units", "varying"), [("group", 18, 1), ("time", 18, 1), ("fifth", 60, 1), ("fifth", 60, 0)]
)
def test_cr2_and_cr3_equal_their_definitions_under_weights(cluster, units, varying):
    """A fifth of the units has more rows than the model has columns there, and so is worked on in fewer."""
    frame = random_frame(units=units, periods=7, cohorts=(3, 5, np.nan, np.nan), keep=0.9).assign(
        w=lambda rows: rows.w * np.exp(varying * rows.x), fifth=lambda rows: rows.unit % 5
    )
    x, w, y = design(frame), frame.w.to_numpy(), frame.y.to_numpy()
    solve = np.linalg.pinv(x.T * w @ x, rtol=1e-10) @ (x.T * w)
    maker, vectors, shifts = np.eye(len(y)) - x @ solve, [], []
    for rows in frame.groupby(cluster).indices.values():
        values, basis = np.linalg.eigh(maker[rows] @ maker[rows].T)
        vectors.append(
            maker[rows].T
            @ (basis[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))
            @ basis[:, values > 1e-9].T
            @ solve[0, rows]
        )
        rest = np.setdiff1d(np.arange(len(y)), rows)
        shifts.append(sm.WLS(y[rest], x[rest], w[rest]).fit().params[0] - solve[0] @ y)
    products = np.array(vectors) @ np.array(vectors).T
    second, third = (att("twfe", frame, weights="w", cluster=cluster, vcov=kind) for kind in ("CR2", "CR3"))
    assert [second.std_error, second.df] == pytest.approx(
        [np.linalg.norm(vectors @ y), np.trace(products) ** 2 / (products**2).sum()]
    )
    assert third.std_error == pytest.approx(np.sqrt((len(shifts) - 1) * np.mean(np.square(shifts))))


def test_poisson_drops_and_counts_separated_rows_and_equals_glm():
    frame, rng = random_frame(), np.random.default_rng(0)
    frame["y"] = rng.poisson(np.exp(0.3 * frame.y + frame.w)) * (frame.unit != 5)
    frame["z"] = np.where((frame.y == 0) & (frame.time < 3) & (frame.unit != 5), frame.w, 0)  # it separates those zeros
    result = melo.twfe(panel_of(frame), "y", family="poisson", offset="w", covariates=["x", "z"], cluster="unit")
    kept = frame[(frame.unit != 5) & (frame.z == 0)]
    theirs = sm.GLM(kept.y, np.delete(design(kept, kept.x), 2, axis=1), sm.families.Poisson(), offset=kept.w).fit(
        tol=1e-12
    )
    assert terms(result).estimate["att"] == pytest.approx(theirs.params.iloc[0])
    assert f"fits perfectly: {len(frame) - len(kept)}." in " ".join(result.notes) and len(frame) - len(kept) > 12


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


def test_cells_count_their_units_and_a_window_keeps_to_its_event_times():
    frame = random_frame(units=80, keep=0.8)
    whole, narrow = (terms(melo.callaway_santanna(panel_of(frame), "y", window=window)) for window in (None, (-1, 2)))
    both = frame[frame.time.isin([3, 7])].groupby("unit").cohort.agg(["size", "first"]).query("size == 2")["first"]
    assert whole.loc["att(4, 7)", ["n_treated", "n_control"]].tolist() == [(both == 4).sum(), (~(both <= 7)).sum()]
    assert narrow.estimate["att_dynamic"] == pytest.approx(whole.estimate[["event_0", "event_1", "event_2"]].mean())
    assert narrow.event_time.dropna().tolist() == [-1, 0, 1, 2]


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("as_blanks", [False, True])
def test_a_stray_period_is_named_and_is_no_step_of_event_time(name, as_blanks):
    frame = random_frame()
    stray = frame[frame.time == 5].assign(time=5.5, y=lambda rows: rows.y.where(rows.unit == 3))
    result = getattr(melo, name)(panel_of(pd.concat([frame, stray if as_blanks else stray.dropna(subset="y")])), "y")
    pd.testing.assert_series_equal(terms(result).estimate, terms(getattr(melo, name)(panel_of(frame), "y")).estimate)
    assert "event time (5.5)" in " ".join(result.notes)


def test_twfe_keeps_stray_rows():
    frame = random_frame()
    frame = pd.concat([frame, frame[(frame.time == 5) & (frame.unit < 2)].assign(time=5.5, y=[9, 0])])
    assert att("twfe", frame).estimate == pytest.approx(naive_twfe(frame, frame.treated))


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


def test_no_overlap_and_a_missing_base_period_are_given_as_reasons():
    frame = random_frame(units=200)
    frame = frame.assign(x=frame.x + 30 * (frame.cohort == 4), y=frame.y.mask((frame.cohort == 9) & (frame.time == 8)))
    headline = melo.callaway_santanna(panel_of(frame), "y", covariates=["x"], control="never").notes[0]
    assert (
        "cohort 4 (50 units), because the covariates" in headline
        and "cohort 9 (50 units), because they have no value in the base" in headline
    )


@pytest.mark.parametrize(
    "name", ["twfe", "event_study", "callaway_santanna", "imputation", "sun_abraham", "synthetic_did"]
)
def test_one_row_or_unit_that_drives_the_estimate_is_named(name):
    frame = random_frame(units=80)
    spike, jump = (frame.unit == 4) & (frame.time == 7), (frame.unit == 4) & (frame.time >= 4)
    said = [
        " ".join(getattr(melo, name)(panel_of(frame.assign(y=frame.y + added)), "y").notes)
        for added in (0, 900 * spike, 90 * jump)
    ]
    assert (
        "drives" not in said[0]
        and "One row drives the estimate: unit 4 in 7" in said[1]
        and "drives the estimate: unit 4" in said[2]
    )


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


def test_poisson_converges_where_an_outlying_covariate_makes_a_mean_tiny():
    import statsmodels.api as sm

    frame, rng = random_frame(units=30), np.random.default_rng(0)
    frame["count"] = rng.poisson(500 * np.exp(frame.x + 0.2 * frame.treated)).astype(float)
    frame.loc[::9, "x"], frame.loc[::9, "count"] = -rng.uniform(25, 45, 40), 1
    found = terms(melo.twfe(panel_of(frame), "count", family="poisson", covariates="x")).estimate
    effects = pd.get_dummies(frame[["unit", "time"]].astype(str), drop_first=True, dtype=float)
    columns = sm.add_constant(pd.concat([frame[["treated", "x"]], effects], axis=1))
    expected = sm.Poisson(frame["count"], columns).fit(disp=False, maxiter=200).params
    np.testing.assert_allclose(found[["att", "x"]], expected[["treated", "x"]], rtol=1e-7)


@pytest.mark.parametrize("name", ["twfe", "event_study", "imputation", "sun_abraham", "etwfe", "callaway_santanna"])
def test_the_passes_of_large_panels_agree_with_plain_ones_and_threads_change_no_digit(name, monkeypatch):
    frame = random_frame(units=90, keep=0.9)
    options = {"covariates": "x", "weights": "w"} | ({"absorb": "group[time]"} if name == "twfe" else {})

    def fitted(jobs):
        monkeypatch.setenv("OMP_NUM_THREADS", jobs)
        return terms(getattr(melo, name)(panel_of(frame), "y", **options))

    plain = fitted("1")
    limits = {"passes.STRETCH": 100, "passes._PROBE": 20, "passes._SHORTEST_RUNS": 4, "blocks._ROWS_PER_SUM": 1}
    for place, value in (limits | {"threads.THREADED_FROM": 0, "threads._CORES": 3}).items():
        monkeypatch.setattr(f"analyses.core.{place}", value)
    pd.testing.assert_frame_equal(alone := fitted("1"), plain, rtol=1e-9)
    pd.testing.assert_frame_equal(fitted("3"), alone, check_exact=True)


@pytest.mark.parametrize("vcov", ["CR2", "CR3"])
def test_small_sample_errors_take_a_category_as_they_take_its_dummies(vcov):
    frame = random_frame().assign(z=lambda rows: np.where((rows.unit > 9) & (rows.x > 0), "b", "a"))
    as_text, as_number = (att("twfe", frame.assign(z=z), covariates="z", vcov=vcov) for z in (frame.z, frame.z == "b"))
    assert as_text.std_error == pytest.approx(as_number.std_error)


def test_cr2_refuses_weights_under_which_rounding_would_decide_it():
    frame = random_frame().assign(w=lambda rows: np.where(rows.unit == 0, 1e6, 1))
    with pytest.raises(NotApplicable, match="99.9% of the weight"):
        att("twfe", frame, weights="w", vcov="CR2")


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


def test_switching_looks_for_a_level_among_the_controls_with_the_same_first_dose():
    frame, rng = random_frame(units=240, cohorts=(6, np.nan)), np.random.default_rng(0)
    high, level = frame.unit % 4 < 2, rng.choice(list("abc"), len(frame), p=[0.2, 0.5, 0.3])
    frame = frame.assign(dose=frame.treated + 5 * high, region=np.where(high, "north", "south"), z=level)

    def notes(rows, covariate):
        return " ".join(melo.switching(panel_of(rows), "y", exposure="dose", covariates=covariate).notes)

    assert "comparisons lack" not in notes(frame, "z") + notes(frame, "region")
    lacking = frame.assign(z=frame.z.mask(high & (frame.treated == 0) & (frame.z == "a"), "b"))
    assert "lack: a. There they count as b," in notes(lacking, "z")


def test_one_wild_control_does_not_pass_for_a_lack_of_overlap():
    frame = random_frame(units=200, cohorts=(6, np.nan)).assign(z=lambda rows: rows.w + (rows.cohort > 0) / 4)
    found = [
        att("callaway_santanna", frame.assign(z=frame.z.mask(frame.unit == 1, wild)), covariates="z", method="ipw")
        for wild in (-50, -1e6)
    ]
    assert found[1].estimate == pytest.approx(found[0].estimate)


@pytest.mark.parametrize("name", ["event_study", "sun_abraham"])
def test_trends_that_leave_nothing_to_estimate_are_named_as_the_cause(name):
    with pytest.raises(NotApplicable, match=r"once the model allows for unit\[time\]"):
        att(name, random_frame(), absorb="unit[time]")


@pytest.mark.parametrize("name", ["history_adjusted", "unit_effects"])
def test_a_panel_too_sparse_for_histories_says_so(name):
    frame = random_frame(units=60, periods=90, cohorts=(70, np.nan)).query("(unit // 2 + time) % 10 == 0")
    with pytest.raises(NotApplicable, match="No unit has 10 values in the 60 periods"):
        getattr(melo, name)(panel_of(frame), "y")
