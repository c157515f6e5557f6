"""long_run against a slow version in pandas, and against simulations whose effect is known."""

import numpy as np
import pandas as pd
import pytest

from analyses import InputError, NotApplicable, Panel
from analyses.long_run import long_run
from analyses.methods.long_run.placebos import degrees_of_freedom
from analyses.methods.long_run.schedule import Schedule
from tests.analyses.panels import panel_of, terms


def venue_frame(seed=0, before=60, after=14, units=24, delays=(0, 1, 3), walk=0.0, growth=0.0):
    """Periods count from 1. The treated venue has shocks that all units share, of which `walk` sizes the lasting."""
    rng, periods = np.random.default_rng(seed), before + after
    unit, time = np.repeat(np.arange(units), periods), np.tile(np.arange(1, periods + 1), units)
    cohort = before + 1 + np.resize(np.array(delays, float), units)[unit]
    shocks = rng.normal(0, 0.1, periods + 1) + walk * rng.standard_normal(periods + 1).cumsum()
    effect = growth * np.nan_to_num(time - cohort + 1).clip(min=0)
    here, other = rng.standard_normal((2, units))[:, unit] + rng.normal(0, 0.1, (2, len(unit)))
    frame = pd.DataFrame({"unit": unit, "time": time, "cohort": cohort, "w": rng.uniform(0.5, 3, len(unit))})
    return frame.assign(nasdaq_y=here + shocks[time] + effect, other_y=other)


def with_gaps(frame):
    """Units list late, list after the rollout, delist before it and within it, and lack a venue on some days."""
    unit, time, rng = frame.unit, frame.time, np.random.default_rng(1)
    absent = (unit == 0) & (time < 30) | (unit == 1) & (time < 63) | (unit == 2) & (time > 50)
    absent |= (unit == 4) & (time > 65)
    blanked = {name: frame[name].mask(rng.random(len(frame)) < 0.1) for name in ("nasdaq_y", "other_y")}
    return frame.assign(**blanked)[~absent]


def run(frame, **options):
    return long_run(panel_of(frame), "y", **{"baseline": 5, **options})


def naive(frame, horizon, baseline, weights):
    """The effect and its path at the real dates, then at each placebo date."""
    first, last = frame.cohort.min(), frame.cohort.max()
    rows = frame.assign(gap=frame.nasdaq_y - frame.other_y, w=frame.w if weights else 1.0).dropna()

    def mean(part, by):
        return (part.gap * part.w).groupby(by).sum() / part.w.groupby(by).sum()

    def estimates(rows, back):
        base = rows[rows.time.between(first - back - baseline, first - back - 1)]
        rows = rows.assign(gap=rows.gap - rows.unit.map(mean(base, base.unit)), k=rows.time - rows.cohort + back)
        rows = rows[rows.k.between(0, horizon - 1)].dropna()
        return [np.average(rows.gap, weights=rows.w), *mean(rows, rows.k)], rows.unit

    real, units = estimates(rows, 0)
    backs = range(int(last - first) + horizon, int(first) - baseline)
    return np.array(real), np.array([estimates(rows[rows.unit.isin(units)], back)[0] for back in backs])


@pytest.mark.parametrize("weights", [None, "w"])
def test_it_equals_a_naive_version_on_a_panel_with_gaps_and_never_treated_units(weights):
    frame = with_gaps(venue_frame(delays=(0, 1, 3, np.nan), growth=0.1))
    result = run(frame, horizon=6, weights=weights)
    found, (real, placebos) = terms(result), naive(frame, 6, 5, weights)
    np.testing.assert_allclose(found.estimate, real)
    np.testing.assert_allclose(result.vcov(), placebos.T @ placebos / len(placebos))
    np.testing.assert_allclose(result.extras["placebos"].estimate, placebos[::-1, 0])
    assert found.loc["att", ["horizon", "placebo_dates", "n_treated"]].tolist() == [6, len(placebos), 16]
    assert "6 never-treated units" in result.summary() and "or the horizon: 2." in " ".join(result.notes)


def test_a_cohort_of_more_units_than_one_block_is_summed_whole():
    frame = venue_frame(units=600, before=27, after=4, delays=(0, 1))
    np.testing.assert_allclose(terms(run(frame, horizon=3)).estimate, naive(frame, 3, 5, None)[0])


def test_a_shock_to_both_venues_and_never_treated_units_change_nothing():
    frame = with_gaps(venue_frame(delays=(0, 1, 3, np.nan)))
    shocks = np.random.default_rng(2).normal(0, 5, 100)[frame.time]
    shocked = frame.assign(nasdaq_y=frame.nasdaq_y + shocks, other_y=frame.other_y + shocks)
    for other in (shocked, frame.dropna(subset="cohort")):
        pd.testing.assert_frame_equal(run(other).to_frame(), run(frame).to_frame())


def test_a_growing_effect_is_found_week_by_week():
    days = pd.bdate_range("2024-01-01", periods=200)

    def daily(growth):
        frame = venue_frame(before=120, after=15, growth=growth)
        frame = frame.assign(date=days[frame.time], adoption_date=days[frame.cohort.astype(int)])
        return long_run(Panel(frame, "unit"), "y")

    grown = daily(0.1)
    planted = terms(grown).estimate - terms(daily(0)).estimate
    assert planted.to_dict() == pytest.approx({"att": 0.65, "event_0": 0.3, "event_1": 0.8, "event_2": 1.15})
    notes = " ".join(grown.notes)
    assert all(words in notes for words in ("stayed put", "counts twice", "counts weeks", "holds only 2 days"))


@pytest.mark.parametrize("walk", [0, 0.1])
def test_size_holds_when_all_units_share_the_venues_shocks(walk):
    found = [terms(run(venue_frame(seed, before=90, units=6, walk=walk), horizon=7)).loc["att"] for seed in range(300)]
    # The Monte Carlo error is 1.3 points.
    assert 0.02 < np.mean([row.p_value < 0.05 for row in found]) < 0.085


def test_degrees_of_freedom_follow_the_overlap_of_the_placebos():
    schedule, delays, dates = Schedule(0, 60, 63, 5, 7), np.array([0, 0, 1, 3]), np.r_[0:20, 25:46]
    loadings = np.zeros((len(dates), 60))
    for row, date in zip(loadings, dates, strict=True):
        row[date : date + 5] = -1 / 5
        for delay in delays:
            row[date + 5 + delay : date + 12 + delay] += 1 / 28
    moments = loadings @ np.minimum.outer(np.arange(60), np.arange(60)) @ loadings.T
    satterthwaite = np.trace(moments) ** 2 / (moments**2).sum()
    assert degrees_of_freedom(dates, delays, schedule, 0, 7) == pytest.approx(1.4 * satterthwaite)


@pytest.mark.parametrize(
    ("before", "after", "horizon", "reason"),
    [(60, 9, 6, "last cohort has"), (40, 30, 5, "history has"), (230, 80, 60, "unless a longer")],
)
def test_the_default_horizon_is_the_longest_that_the_panel_allows(before, after, horizon, reason):
    result = run(venue_frame(before=before, after=after))
    assert terms(result).horizon["att"] == horizon and reason in " ".join(result.notes)


def test_periods_without_a_venue_at_either_end_are_neither_history_nor_horizon():
    frame = venue_frame(before=70, after=20)
    for kept in (frame.time > 30, frame.time < 80):
        blanked, cut = run(frame.assign(other_y=frame.other_y.where(kept))), run(frame[kept])
        pd.testing.assert_frame_equal(blanked.to_frame(), cut.to_frame())


def test_placebo_dates_with_few_observations_are_left_out():
    frame = venue_frame(before=100)
    thin = frame[(frame.unit < 8) | ~frame.time.between(30, 50)]
    assert terms(run(thin)).placebo_dates["att"] < terms(run(frame)).placebo_dates["att"]
    with pytest.raises(NotApplicable, match="needs 20 placebo dates"):
        run(frame[(frame.unit < 8) | ~frame.time.between(5, 92)])


def test_a_period_in_which_a_venue_has_no_values_still_passes():
    frame = venue_frame(growth=0.1, delays=(0,))
    frame = frame.assign(other_y=frame.other_y.mask(frame.time.isin([30, 63])))
    found, whole = terms(run(frame, horizon=6)), terms(run(venue_frame(growth=0.1, delays=(0,)), horizon=6))
    assert found.index.tolist() == whole.index.drop("event_2").tolist()
    assert found.estimate["att"] == pytest.approx(whole.estimate.drop(["att", "event_2"]).mean())
    assert (found.placebo_dates["att"], found.placebo_dates["event_3"]) == (50, 49) and found.std_error.notna().all()


def test_a_step_that_few_units_have_is_left_out_of_the_path():
    frame = venue_frame(delays=(0,))
    result = run(frame[(frame.time != 63) | (frame.unit < 6)], horizon=6)
    assert "event_2" not in terms(result).index and "too few observations: 1." in " ".join(result.notes)


def test_too_short_a_panel_is_refused_with_what_it_needs():
    with pytest.raises(NotApplicable, match="needs 45 periods of history.* has 44.*allows is 6"):
        run(venue_frame(before=44), horizon=7)
    assert terms(run(venue_frame(before=45), horizon=7)).horizon["att"] == 7
    with pytest.raises(NotApplicable, match="needs 27 periods of history.*No horizon fits"):
        run(venue_frame(before=26))
    with pytest.raises(NotApplicable, match="12 periods from the last adoption.*allows is 11"):
        run(venue_frame(), horizon=12)


@pytest.mark.parametrize(("earlier", "reason"), [(np.nan, "nasdaq_y has no value"), (0, "nasdaq_y is always 0")])
def test_a_venue_that_is_new_to_the_adopters_is_refused(earlier, reason):
    frame = venue_frame(delays=(0, 1, np.nan))
    with pytest.raises(NotApplicable, match=reason):
        run(frame.assign(nasdaq_y=frame.nasdaq_y.mask(frame.time < frame.cohort, earlier)))


def test_a_gap_without_noise_gives_no_standard_error():
    frame = venue_frame()
    row = terms(run(frame.assign(nasdaq_y=frame.other_y + frame.unit / 7 + 2 * (frame.time >= frame.cohort)))).loc[
        "att"
    ]
    assert row.estimate == pytest.approx(2) and row[["std_error", "p_value"]].isna().all()


def test_two_venues_must_be_named():
    with pytest.raises(InputError, match="two venues"):
        run(venue_frame(), venues=["nasdaq"])
