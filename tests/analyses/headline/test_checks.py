"""Each check is the headline's estimator, called by hand on that check's sample."""

import numpy as np
import pandas as pd
import pytest

import melo
from analyses.errors import NotApplicable
from tests.analyses.panels import panel_of, random_frame, terms

FRAME = random_frame(units=24, periods=10, cohorts=(5, 7, np.nan, np.nan)).assign(
    eligible=lambda rows: rows.unit // 4 % 2,
    region=lambda rows: (rows.unit // 12).astype(str),
    dose=lambda rows: rows.w * (rows.time >= 6),
    noisy=lambda rows: rows.x**2,
    flat=1.0,
)
FEW = random_frame(units=24, periods=10, cohorts=[5, 7] + [np.nan] * 22)


def att(name, frame, **options):
    return terms(getattr(melo, name)(panel_of(frame), "y", **options)).estimate["att"]


@pytest.mark.parametrize(
    ("frame", "name", "options"),
    [
        (FRAME, "callaway_santanna", {"weights": "w", "control": "never"}),
        (FRAME, "callaway_santanna", {"anticipation": 1}),
        (FEW, "twfe", {"covariates": ["x"]}),
        pytest.param(FRAME, "imputation", {"absorb": "region^time"}, marks=pytest.mark.slow),
        pytest.param(FRAME, "triple_difference", {"eligible": "eligible"}, marks=pytest.mark.slow),
    ],
)
def test_each_check_is_the_headline_estimator_on_its_sample(frame, name, options):
    result = melo.findings(panel_of(frame), "y", checks="all", **options)
    checks, ahead = result.extras["checks"].set_index("term"), options.get("anticipation", 0)
    options = options | ({"shares": "eligible"} if "eligible" in options else {})
    samples = {
        "few_clusters": frame,
        "Without first 1 period": frame[frame.time != frame.cohort],
        "Winsorised at 5%": None
        if "weights" in options
        else frame.assign(y=frame.y.clip(*frame.y.quantile([0.05, 0.95]))),
        **{f"without_cohort_{cohort}": frame[frame.cohort != cohort] for cohort in (5, 7)},
        **{term: frame[frame.unit != int(term.split()[-1])] for term in checks.index[checks.kind == "one_unit"]},
    }
    assert result.to_frame().estimator[0] == name and (checks.kind == "one_unit").any()
    for term, rows in samples.items():
        if rows is not None:
            assert checks.estimate[term] == pytest.approx(att(name, rows, **options)), term
    # The median adopter has five earlier periods, and the placebo takes half of those that are clear.
    early = frame[~(frame.time >= frame.cohort - ahead)].assign(cohort=frame.cohort - ahead - (5 - ahead) // 2)
    if name == "twfe":  # randomisation needs the same periods for every unit, so all end at the first adoption
        early = frame[frame.time < 5].assign(cohort=frame.cohort * 0 + 3)
    options.pop("anticipation", None)
    assert checks.estimate["placebo"] == pytest.approx(att(name, early, **options))


@pytest.mark.parametrize(
    "options", [{}, {"weights": "varying", "cluster": "group"}, {"control": "never", "anticipation": 1}]
)
def test_the_jackknife_of_every_step_equals_refits_on_a_panel_with_gaps(options):
    frame = random_frame(units=21, periods=7, cohorts=(4, 6, np.nan), keep=0.93).assign(
        varying=lambda rows: np.exp(rows.x / 4)
    )
    result, clusters = melo.findings(panel_of(frame), "y", **options), frame[options.get("cluster", "unit")]
    path = result.extras["paths"].query("estimator == 'headline'")
    ours = pd.concat([result.to_frame(), path]).set_index("term").std_error.dropna()
    whole, *others = (
        terms(
            melo.callaway_santanna(panel_of(frame[clusters != name]), "y", base="universal", draws=0, **options)
        ).estimate.reindex(ours.index)
        for name in [None, *clusters.unique()]
    )
    assert len(ours) > 5
    np.testing.assert_allclose(
        ours, np.sqrt((len(others) - 1) * np.mean((np.array(others) - whole.to_numpy()) ** 2, axis=0))
    )


def test_the_history_adjusted_path_follows_a_planted_effect():
    frame = random_frame(units=80, periods=54, cohorts=(51, np.nan), effect=0)
    planted = frame.assign(y=frame.y + frame.treated * (frame.time - 50))
    results = [melo.findings(panel_of(rows), "y", random_timing=True) for rows in (frame, planted)]
    before, after = (
        result.extras["paths"].query("estimator == 'headline'").set_index("event_time") for result in results
    )
    assert after.index.tolist() == list(range(-4, 4))
    np.testing.assert_allclose(after.estimate - before.estimate, [0, 0, 0, 0, 1, 2, 3, 4], atol=1e-9)
    row = results[1].to_frame().iloc[0]
    assert (
        row.estimate == pytest.approx(att("history_adjusted", planted)) == pytest.approx(after.estimate.loc[0:].mean())
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("panel", "options"),
    [
        (melo.Panel(FRAME.rename(columns={"unit": "state"}), None, "time", "cohort"), {"cluster": "state"}),
        (melo.Panel(FRAME.drop(columns="unit"), None, "time", "cohort"), {}),
        (panel_of(FRAME, cohort=None), {"exposure": "dose", "absorb": "region^time"}),
        (panel_of(FRAME, cohort=None), {"exposure": "noisy"}),
        (panel_of(FRAME), {"covariates": ["region"], "anticipation": 3}),
        (panel_of(FRAME[FRAME.time.between(4, 5)]), {}),
    ],
)
def test_no_check_costs_an_estimate_and_one_that_cannot_be_made_says_why(panel, options):
    bare, checked = (melo.findings(panel, ["y", "flat", "x"], checks=depth, **options) for depth in ("none", "all"))
    columns = ["estimate", "std_error", "verdict"]
    pd.testing.assert_frame_equal(bare.to_frame()[columns], checked.to_frame()[columns])
    checks = checked.extras["checks"].reindex(columns=["kind", "estimate", "reason"])
    assert bare.to_frame().estimate.notna().tolist() == [True, False, True]
    assert (checks.estimate.isna() == checks.reason.notna()).all() and {"pre_trend", "placebo"} <= set(checks.kind)


@pytest.mark.parametrize("kind", ["pre_trend", "placebo"])
def test_the_placebos_of_one_treated_unit_are_exact(kind):
    frame, p_values = random_frame(units=6, periods=14), []
    for unit in range(6):
        panel = panel_of(frame.assign(cohort=np.where(frame.unit == unit, 6, np.nan)))
        p_values.append(melo.findings(panel, "y").extras["checks"].set_index("term").p_value[kind])
    assert sorted(p_values) == pytest.approx(np.arange(1, 7) / 6)


def test_an_effect_that_rests_on_one_cluster_is_refused():
    frame = random_frame(units=20, cohorts=[5] + [np.nan] * 19)
    with pytest.raises(NotApplicable, match="single cluster"):
        melo.findings(panel_of(frame), "y", absorb="unit[time]")
