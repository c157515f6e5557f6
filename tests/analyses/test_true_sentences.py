"""Notes, labels and refusals are true of the panel that they describe."""

import re

import numpy as np
import pandas as pd
import pytest

import melo
from analyses import NotApplicable

CASTLE = melo.example("castle")
ADOPTS = CASTLE.first_year.notna()
Y = "l_homicide"


def castle(frame=CASTLE):
    return melo.Panel(frame, unit="sid", time="year", cohort="first_year")


def with_adopters(count):
    return CASTLE[~ADOPTS | CASTLE.sid.isin(CASTLE.sid[CASTLE.first_year == 2006].unique()[:count])]


def two_periods():
    return CASTLE[CASTLE.year.isin([2005, 2006]) & (CASTLE.first_year != 2005)]


def dated(frequency="MS"):
    dates = pd.date_range("2001-01-01", periods=24, freq=frequency)
    starts = [dates[12], dates[15], dates[18], pd.NaT]
    frame = pd.DataFrame([(u, t, starts[u % 4]) for u in range(48) for t in dates], columns=["u", "t", "g"])
    return melo.Panel(frame.assign(y=np.random.default_rng(0).normal(size=len(frame))), unit="u", time="t", cohort="g")


def said(result):
    return " ".join(result.notes)


def test_cross_check_speaks_of_a_sample_only_if_it_drew_one():
    assert "random" not in said(melo.cross_check(castle(), Y))
    assert "30 of the 50 units, drawn at random" in said(melo.cross_check(castle(), Y, units=30))


def test_groups_that_lack_an_earlier_period_say_so():
    with pytest.raises(NotApplicable, match="baseline starts in the panel's first year"):
        melo.cate_groups(castle(two_periods()), Y, trees=8)
    with pytest.raises(NotApplicable, match="flat is the same for all units before 2002"):
        melo.cate_groups(castle(CASTLE.assign(flat=2.0)), Y, by="flat", trees=8)


@pytest.mark.parametrize("name", ["twfe", "event_study", "twfe_weights", "wild_bootstrap"])
def test_a_refusal_names_what_is_lacking(name):
    run = getattr(melo, name)
    with pytest.raises(NotApplicable, match="no unit has a usable value both before and after"):
        run(castle(CASTLE.assign(y=CASTLE[Y].mask(CASTLE.year >= CASTLE.first_year))), "y")
    with pytest.raises(NotApplicable, match="all adopt together"):
        run(castle(CASTLE[CASTLE.first_year == 2006]), Y)
    with pytest.raises(NotApplicable, match="allows for first_year") as refusal:
        run(castle(CASTLE.fillna({"first_year": 3000})), Y, absorb=["first_year^year"])
    assert "never treated" not in str(refusal.value)


def test_the_wild_bootstrap_warns_of_a_small_arm():
    def notes(frame, **options):
        return said(melo.wild_bootstrap(castle(frame), Y, draws=99, **options))

    assert "only 1 treated cluster, the wild bootstrap does not hold" in notes(with_adopters(1))
    assert "only 4 treated clusters" in notes(with_adopters(4))
    assert "only 1 control cluster" in notes(
        CASTLE[(CASTLE.first_year == 2006) | (CASTLE.sid == CASTLE.sid[~ADOPTS].min())]
    )
    assert "only 2 treated clusters" in notes(CASTLE.assign(dose=(CASTLE.sid < 3) * CASTLE.year), exposure="dose")
    assert "does not hold" not in notes(with_adopters(5)) + notes(CASTLE[ADOPTS])


def test_lone_cohorts_are_a_doubt_only_where_a_term_rests_on_one():
    assert "too small" not in said(melo.twfe(castle(), Y, cluster="unit"))
    assert "starts in only 3 clusters" in said(melo.twfe(castle(with_adopters(3)), Y, cluster="unit"))
    assert "too small: event_-9, event_5." in said(melo.event_study(castle(), Y))
    (warning,) = [note for note in melo.callaway_santanna(castle(), Y).notes if "too small" in note]
    assert "cohort 2005, cohort 2007, cohort 2008, cohort 2009." in warning and "(2005, 2009)" in warning


def test_no_note_claims_more_periods_than_the_fit_covers():
    notes = said(melo.synthetic_did(castle(CASTLE[ADOPTS]), Y))
    assert "covers only 3 years" in notes and "4 years" not in notes


def test_a_blank_standard_error_is_explained_once():
    for frame, errors in ((CASTLE[ADOPTS], "auto"), (CASTLE, "none")):
        assert said(melo.synthetic_did(castle(frame), Y, errors=errors)).count("standard error") == 1


@pytest.mark.parametrize(
    ("frequency", "name"), [("MS", "2002-01"), ("QS", "2004Q1"), ("YS", "2013"), ("D", "2001-01-13")]
)
def test_a_period_prints_as_what_it_is_and_its_term_stays_a_date(frequency, name):
    panel = dated(frequency)
    assert panel.period_name(12) == name and pd.Timestamp(panel.period(12)) == panel.times[12]
    assert panel.without_periods(np.arange(24) == 0).period_name(11) == name
    assert f"cohort_{panel.times[12]:%Y-%m-%d}" in set(melo.identification(panel, "y").to_frame().term)


def test_no_month_prints_as_a_day():
    panel = dated()
    for result in (melo.identification(panel, "y"), melo.balance(panel, "y"), melo.heterogeneity(panel, "y")):
        assert not re.search(r"\d{4}-\d\d-\d\d", result.summary())
    assert "moved 6 months earlier" in said(melo.placebo(panel, "y", days=185))
    ax = melo.synthetic_did(panel, "y").plot()
    assert "cohort 2002-01" in [line.get_label() for line in ax.lines]


def test_one_period_is_no_range_and_few_clusters_are_named():
    panel = castle(two_periods())
    assert "in 2006 alone" in said(melo.identification(panel, Y))
    assert "2 clusters by year, so tests use t with 1 degree of freedom" in said(melo.twfe(panel, Y, cluster="two-way"))


def test_notes_on_what_the_panel_does_not_have_are_left_out():
    one_date = castle(with_adopters(13))
    assert "already treated" in said(melo.bacon(castle(), Y)) and "already treated" not in said(melo.bacon(one_date, Y))
    assert "lacks some periods" not in said(melo.balance(castle(), Y))
    assert "lacks some periods" in said(melo.balance(castle(CASTLE[1:]), Y))
    assert "fall" not in said(melo.switching(castle(), Y))


def test_groups_share_a_warning_and_one_without_adopters_says_so():
    assert said(melo.heterogeneity(castle(), Y)).count("There are only 9 clusters") == 1
    with pytest.raises(NotApplicable, match="none of its units adopts"):
        melo.heterogeneity(castle(with_adopters(1)), Y)
