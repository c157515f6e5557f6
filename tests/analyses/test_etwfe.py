"""Wooldridge's estimator against R's answers, and against the regression with every dummy written out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from analyses import InputError, NotApplicable, Panel
from analyses.api.script import run
from analyses.errors import TooLarge
from analyses.etwfe import etwfe
from analyses.imputation import imputation
from analyses.methods.etwfe import averages as cohort_averages
from analyses.methods.etwfe import regression as cohort_design
from tests.analyses.panels import panel_of, random_frame, terms
from tests.analyses.reference import CONTROLS, assert_matches, cases, data_of

NUMBERS = ["estimate", "std_error"]


def counts(seed=0, **shape):
    frame, rng = (
        random_frame(seed, **{"units": 80, "periods": 7, "cohorts": (3, 5, 6, np.nan)} | shape),
        np.random.default_rng(seed),
    )
    frame["size"] = rng.uniform(0, 1, len(frame))
    return frame.assign(y=rng.poisson(np.exp(1 + frame["size"] + 0.3 * frame.x + 0.4 * frame.treated)).astype(float))


def written_out(frame, control, poisson, covariates, weights, cluster, anticipation):
    """Every average from one dense regression, by the delta method."""
    since = frame.time - frame.cohort
    if control == "not-yet":
        frame = frame[~since.between(-anticipation, -1)]
        since = since[frame.index]
    own = since >= 0 if control == "not-yet" else since.notna() & (since != -1 - anticipation)
    z = np.column_stack([np.ones(len(frame)), frame[covariates]])

    def interacted(labels):
        return (pd.get_dummies(labels).to_numpy(float)[:, :, None] * z[:, None]).reshape(len(z), -1)

    effects = np.hstack([interacted(frame.cohort.fillna(0)), interacted(frame.time)[:, z.shape[1] :]])
    x = np.hstack([effects, interacted((100 * frame.cohort + frame.time).where(own))])
    untreated = x * (np.arange(x.shape[1]) < effects.shape[1])
    y, w = frame.y.to_numpy(), frame[weights].to_numpy() if weights else np.ones(len(frame))
    offset = frame["size"].to_numpy() * poisson
    mean, slope = (np.exp, np.exp) if poisson else (lambda index: index, np.ones_like)
    coef = linalg.lstsq(x, np.log(y + 1) - offset if poisson else y)[0]
    for _ in range(12 if poisson else 2):
        index = x @ coef + offset
        bread = np.linalg.inv(x.T * (w * slope(index)) @ x)
        coef += bread @ x.T @ (w * (y - mean(index)))
    sums = pd.DataFrame(x * (w * (y - mean(index)))[:, None]).groupby(cluster[frame.index].to_numpy()).sum().to_numpy()
    vcov = bread @ sums.T @ sums @ bread * len(sums) / (len(sums) - 1) * (len(x) - 1) / (len(x) - x.shape[1])
    without = untreated @ coef + offset
    scales = {"": (mean(index) - mean(without), x * slope(index)[:, None] - untreated * slope(without)[:, None])}
    scales |= {"link_": (index - without, x - untreated)} if poisson else {}
    chosen = {"att": since >= 0, "event_1": since == 1, "cohort_5": (frame.cohort == 5) & (since >= 0)}
    chosen |= {"period_6": (frame.time == 6) & (since >= 0)} | ({"event_-3": since == -3} if control == "never" else {})
    found = {}
    for prefix, (gaps, gradient) in scales.items():
        for term, rows in (chosen | {"att(3, 4)": (frame.cohort == 3) & (frame.time == 4)}).items():
            share = (w * rows / (w * rows).sum()).to_numpy()
            name = term if "(" in term else prefix + term
            found[name] = share @ gaps, np.sqrt(share @ gradient @ vcov @ gradient.T @ share)
    return pd.DataFrame(found, NUMBERS).T


@pytest.mark.parametrize("case", cases("etwfe"))
def test_the_answers_of_r(case):
    given = case["settings"] | {"control": CONTROLS[case["settings"]["control"]]}
    assert_matches(case, etwfe(data_of(case), given.pop("outcome"), **given))


@settings(max_examples=16)
@given(
    seed=st.integers(0, 1000),
    control=st.sampled_from(["not-yet", "never"]),
    poisson=st.booleans(),
    covariates=st.sampled_from([[], ["x"]]),
    weights=st.sampled_from([None, "w"]),
    rows=st.sampled_from(["full", "gaps", "cross-sections"]),
    grouped=st.booleans(),
    anticipation=st.integers(0, 1),
)
def test_it_is_the_regression_with_every_dummy(
    seed, control, poisson, covariates, weights, rows, grouped, anticipation
):
    frame = counts(seed, keep=1 if rows == "full" else 0.85).assign(w=lambda f: f.w + f["size"])
    unit = None if rows == "cross-sections" else "unit"
    options = {"control": control, "covariates": covariates, "weights": weights, "anticipation": anticipation}
    family = {"family": "poisson", "offset": "size"} if poisson else {}
    result = etwfe(
        Panel(frame, unit, "time", "cohort"), "y", cluster="group" if grouped else "unit", **options, **family
    )
    cluster = frame.group if grouped else frame.unit if unit else frame.index.to_series()
    expected = written_out(frame, poisson=poisson, cluster=cluster, **options)
    np.testing.assert_allclose(terms(result).loc[expected.index, NUMBERS], expected, rtol=1e-6)


def test_on_a_balanced_panel_it_equals_imputation_even_where_all_adopt():
    panel = panel_of(random_frame(cohorts=(4, 6, 9)))
    result, names = etwfe(panel, "y"), ["att", "event_0", "event_4"]
    np.testing.assert_allclose(terms(result).estimate[names], terms(imputation(panel, "y")).estimate[names])
    assert "all of cohort 9" in result.notes[0] and "lack periods" not in result.summary()
    assert "lack periods" in etwfe(panel_of(random_frame(keep=0.9)), "y").summary()


def test_the_pre_trend_test_is_the_joint_test_of_the_leads():
    frame = random_frame(units=200, periods=6, cohorts=(3, 4, np.nan))
    result = etwfe(panel_of(frame.assign(y=frame.y + 0.4 * frame.time * (frame.cohort == 4))), "y", control="never")
    rows, leads = terms(result), ["att(3, 1)", "att(4, 1)", "att(4, 2)"]
    estimate = rows.estimate[leads]
    assert rows.estimate["pre_trend_F"] == pytest.approx(
        estimate @ np.linalg.solve(result.vcov().loc[leads, leads], estimate) / 3
    )
    assert rows.p_value["pre_trend_F"] < 0.05


def test_a_cell_without_controls_is_blank_and_in_no_average():
    frame = random_frame(cohorts=(4, 6, np.nan), periods=8)
    result = etwfe(panel_of(frame[(frame.time < 8) | frame.cohort.notna()]), "y")
    rows, shorter = terms(result), terms(etwfe(panel_of(frame[frame.time < 8]), "y"))
    assert rows.loc[["att(4, 8)", "period_8", "event_4"], NUMBERS].isna().all(axis=None)
    np.testing.assert_allclose(rows.loc[shorter.index, NUMBERS], shorter[NUMBERS])
    assert "not identified" in result.summary() and "att(4, 8), att(6, 8)" in " ".join(result.notes)


@pytest.mark.parametrize("covariates", [[], ["x"]])
def test_a_cohort_of_zeros_before_adoption_is_separated_and_lost(covariates):
    frame = counts()
    zeros = (frame.cohort == 3) & (frame.time < 3)
    result = etwfe(panel_of(frame.assign(y=frame.y.mask(zeros, 0))), "y", family="poisson", covariates=covariates)
    without = etwfe(panel_of(frame[frame.cohort != 3]), "y", family="poisson", covariates=covariates)
    np.testing.assert_allclose(
        terms(result).loc["att", NUMBERS].astype(float), terms(without).loc["att", NUMBERS].astype(float)
    )
    assert "all of cohort 3" in result.notes[0] and "fits perfectly: 40." in " ".join(result.notes)


def test_a_treated_cell_of_zeros_has_an_effect_in_levels_but_not_in_logs():
    frame = counts()
    cell = (frame.cohort == 3) & (frame.time == 7)
    result = etwfe(panel_of(frame.assign(y=frame.y.mask(cell, 0))), "y", family="poisson")
    rows, before = terms(result), terms(etwfe(panel_of(frame), "y", family="poisson"))
    assert rows.estimate["event_4"] == pytest.approx(before.estimate["event_4"] - frame.y[cell].mean())
    assert rows.estimate[["att(3, 7)", "link_event_4"]].isna().all() and "too high" in " ".join(result.notes)


def test_a_covariate_that_no_control_has_costs_no_cell():
    frame = random_frame(units=80).assign(rare=lambda f: 1.0 * ((f.cohort == 4) & (f.unit % 8 == 0)))
    result = etwfe(panel_of(frame), "y", covariates=["x", "rare"])
    assert terms(result).estimate.notna().all() and "may not depend on them: rare." in " ".join(result.notes)
    shifted = etwfe(
        panel_of(frame.assign(y=frame.y + 50 * frame.rare + frame.x * frame.time)), "y", covariates=["x", "rare"]
    )
    np.testing.assert_allclose(terms(shifted)[NUMBERS], terms(result)[NUMBERS])


def test_covariates_that_coincide_among_the_controls_cost_only_the_later_one():
    frame = random_frame(units=80).assign(twin=lambda f: f.w + f.x**2 * f.treated)
    result = etwfe(panel_of(frame), "y", covariates=["w", "twin", "x"])
    assert "cannot give their slopes, as constant or collinear with other terms: twin." in " ".join(result.notes)
    np.testing.assert_allclose(
        terms(result)[NUMBERS], terms(etwfe(panel_of(frame), "y", covariates=["w", "x"]))[NUMBERS]
    )


def test_batches_and_a_short_list_change_no_number(monkeypatch):
    panel = panel_of(random_frame(periods=60))
    whole = terms(etwfe(panel, "y"))
    monkeypatch.setattr(cohort_averages, "_IN_BATCH", 10_000)
    monkeypatch.setattr(cohort_averages, "_PER_SECOND", 1)
    result = etwfe(panel, "y")
    np.testing.assert_allclose(terms(result)[NUMBERS], whole.loc[terms(result).index, NUMBERS])
    assert "Only 100 of the 164 cells" in " ".join(result.notes) and {"att", "event_0"} < set(result.vcov())


def test_a_window_narrows_the_averages_and_not_the_model():
    panel = panel_of(random_frame())
    whole, narrow = terms(etwfe(panel, "y")), terms(etwfe(panel, "y", window=(0, 0)))
    assert narrow.loc["att", NUMBERS].tolist() == pytest.approx(whole.loc["event_0", NUMBERS].tolist())


def test_what_it_cannot_do_is_refused_with_the_reason(monkeypatch):
    frame = counts()
    with pytest.raises(InputError, match="clusters in one way"):
        etwfe(panel_of(frame), "y", cluster="two-way")
    with pytest.raises(InputError, match="rests on one period"):
        etwfe(Panel(frame, None, "time", "cohort"), "y", cluster="time")
    with pytest.raises(InputError, match=r"log\(people\)"):
        etwfe(panel_of(frame.assign(people=1e4 * frame.w)), "y", family="poisson", offset="people")
    with pytest.raises(NotApplicable, match="zero or more"):
        etwfe(panel_of(frame), "x", family="poisson")
    with pytest.raises(NotApplicable, match="all zero"):
        etwfe(panel_of(frame.assign(y=frame.y * frame.treated)), "y", family="poisson")
    monkeypatch.setattr(cohort_design, "_PER_SECOND", 10)
    with pytest.raises(TooLarge, match="limit is 60.*fewer covariates"):
        etwfe(panel_of(frame), "y", covariates="x")


def test_the_script_writes_its_table_and_figure(tmp_path):
    counts().to_csv(tmp_path / "panel.csv", index=False)
    flags = "--outcome y --unit unit --time time --cohort cohort --family poisson --offset size --control never"
    assert run(etwfe, [str(tmp_path / "panel.csv"), *flags.split(), "--out", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out" / "etwfe.csv").term[:3].tolist() == ["att", "link_att", "pre_trend_F"]
    assert list((tmp_path / "out").glob("etwfe*.png"))
