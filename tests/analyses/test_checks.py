"""Balance, heterogeneity, robustness, sensitivity, power and the venue contrast."""

import numpy as np
import pytest
from scipy.stats import ttest_ind
from scipy.stats.mstats import winsorize

from analyses import Panel
from analyses.balance import balance
from analyses.heterogeneity import heterogeneity
from analyses.identification import identification
from analyses.power import power
from analyses.robustness import robustness
from analyses.sensitivity import _e_value, sensitivity
from analyses.twfe import twfe
from analyses.venue_contrast import venue_contrast
from benchmarks.rollouts import rollout
from tests.analyses.naive import means_net_of_periods
from tests.analyses.panels import naive_twfe, panel_of, random_frame, terms, without_effects


def test_identification_counts_the_seven_mixed_days():
    found = terms(identification(Panel(rollout(260)), "y")).estimate
    assert found[["cohort_2024-05-06", "cohort_2024-05-15", "never_treated"]].tolist() == [40, 120, 0]
    assert found[["mixed_periods", "clean_horizon"]].tolist() == [7, 7]


def test_balance_is_welchs_test_on_unit_means():
    frame = random_frame(cohorts=(4, 6, 9, 10, np.nan), keep=0.9)
    early = frame[frame.time < 4]
    means = early.groupby("unit")[["cohort"]].first().assign(y=means_net_of_periods(early.unit, early.time, early.y))
    theirs = ttest_ind(means.y[means.cohort < 9], means.y[means.cohort >= 9], equal_var=False)
    assert terms(balance(panel_of(frame), "y")).p_value["early_less_late"] == pytest.approx(theirs.pvalue)


def test_heterogeneity_finds_a_gradient_and_is_not_fooled_by_mean_reversion():
    panel = Panel(rollout(2600, persistence=0.9, never=0.3))
    graded = terms(heterogeneity(panel, "y", by="x1"))
    assert graded.estimate[:4].is_monotonic_increasing and graded.p_value["equal_effects_F"] < 0.001
    flat = terms(heterogeneity(panel, "null"))
    assert flat.p_value["equal_effects_F"] > 0.01 and (flat.estimate[:4].abs() < 3 * flat.std_error[:4]).all()


def test_each_specification_equals_twfe_on_that_sample():
    frame = random_frame(units=100)
    frame["kind"] = np.where(frame.unit < 50, "Stock", "ETF")
    found = terms(
        robustness(panel_of(frame), "y", window=2, split="kind", samples={"Mine": frame.x > 0, "Empty": frame.x > 99})
    )
    samples = {
        "att": frame,
        "Without first 1 period": frame[frame.time != frame.cohort],
        "Within 2 periods": frame[frame.time.between(2, 10)],
        "Mine": frame[frame.x > 0],
        "ETF only": frame[frame.unit >= 50],
    }
    for name, sample in samples.items():
        assert found.estimate[name] == pytest.approx(naive_twfe(sample, sample.treated))
    clipped = frame.assign(y=np.asarray(winsorize(frame.y.to_numpy(), (0.05, 0.05))))
    assert found.estimate["Winsorised at 5%"] == pytest.approx(naive_twfe(clipped, frame.treated), abs=2e-3)
    assert np.isnan(found.estimate["Empty"])


def test_a_confounder_as_strong_as_the_robustness_value_removes_the_estimate():
    frame = random_frame()
    share = terms(sensitivity(panel_of(frame), "y")).robustness_value["att"]
    x, y, z = (without_effects(frame, frame[name].to_numpy()) for name in ("treated", "y", "x"))
    basis = np.linalg.qr(np.column_stack([x, y, z]))[0]
    basis *= np.sign(np.einsum("ij,ij->j", basis, np.column_stack([x, y, z])))
    confounder = basis @ np.sqrt([share, share * (1 - share), (1 - share) ** 2])
    assert np.linalg.lstsq(np.column_stack([x, confounder]), y)[0][0] == pytest.approx(0, abs=1e-9)


def test_e_value_of_vanderweele_and_dings_example():
    assert _e_value(np.log(3.9) / 0.91) == pytest.approx(7.26, abs=0.005)


def test_the_minimum_detectable_effect_is_detected_four_times_in_five():
    size = terms(power(panel_of(random_frame(units=200)), "y", cluster="unit")).mde["att"]
    fits = (twfe(panel_of(random_frame(seed, units=200, effect=size)), "y", cluster="unit") for seed in range(150))
    assert np.mean([terms(fit).p_value["att"] < 0.05 for fit in fits]) == pytest.approx(0.8, abs=0.1)


def test_venue_contrast_removes_a_shock_that_both_venues_share():
    frame, rng = random_frame(units=200), np.random.default_rng(5)
    frame["other_v"] = 2 * frame.treated + frame.x
    frame["nasdaq_v"] = (frame.other_v + frame.y).where(rng.random(len(frame)) < 0.9)
    found = terms(venue_contrast(panel_of(frame), "v"))
    assert found.estimate.tolist() == pytest.approx([3, 2, 1], abs=0.3)
    assert found.estimate["att"] == pytest.approx(found.estimate["nasdaq"] - found.estimate["other"])
