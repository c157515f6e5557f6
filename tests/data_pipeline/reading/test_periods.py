"""Periods keep their true order, and cohorts their place among them, in a frame and in a file alike."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data_pipeline import InputError, ReadOptions, read_table
from data_pipeline.reading.periods import timeline
from tests.data_pipeline.panels import RIGHT, panel, positions

DAYS = pd.bdate_range("2016-09-28", periods=8)
NEW_YEAR = pd.bdate_range("1999-12-27", periods=8)
MONTHS = pd.date_range("2019-08-01", periods=8, freq="MS")
QUARTERS = pd.period_range("2019Q3", periods=8, freq="Q")
HOURS = pd.date_range("2024-03-04 09:00", periods=8, freq="h")
WEEKS = pd.date_range("2020-12-07", periods=8, freq="7D")
YEARS = range(1996, 2004)
STEPS = range(6, 14)
STATA = pd.Timestamp("1960-01-01")


def numbers(dates, spelling):
    return [int(text) for text in dates.strftime(spelling)]


SPELLINGS = {
    **{form: QUARTERS.strftime(form) for form in ("Q%q %Y", "%qQ%Y", "%qQ%y", "%YQ%q", "%Y-Q%q", "%yQ%q", "Q%q'%y")},
    **{form: QUARTERS.strftime(form) for form in ("%Y Qtr %q", "%Y:%q", "%Y.%q", "FY%y Q%q", "Q%q FY%Y", "%Y0%q")},
    **{form: MONTHS.strftime(form) for form in ("%b-%y", "%B %Y", "%YM%m", "%Y-%m", "%m/%Y", "%m%Y", "%Y.%m", "%Y%b")},
    **{form: DAYS.strftime(form) for form in ("%d%m%Y", "%m%d%Y", "%Y%m%d", "%d%b%Y", "%y%m%d", "%Y年%m月%d日")},
    **{form: HOURS.strftime(form) for form in ("%F %T", "%FT%H:%MZ", "%d%b%Y:%T", "%b %d %Y %I:%M %p", "%I:%M %p")},
    **{form: WEEKS.strftime(form) for form in ("%G-W%V", "%Gw%V", "week %V %G", "%G%V")},
    **{form: [form.format(k) for k in STEPS] for form in ("wave {}", "Round-{}", "t{}", "Q{}", "{}th year", "W{:02}")},
    "two-digit years across 2000": NEW_YEAR.strftime("%m/%d/%y"),
    "two-digit years across 1969": [f"Dec-{year}" for year in range(65, 73)],
    "unpadded months": [f"{day.year}.{day.month}" for day in MONTHS],
    "months before years": MONTHS.strftime("%m.%Y"),
    "months before years as floats": MONTHS.strftime("%m.%Y").astype(float),
    "halves before years": [10_000 * (k % 2 + 1) + 2018 + k // 2 for k in range(8)],
    "unpadded months as numbers": [int(f"{day.year}{day.month}") for day in MONTHS],
    "pandas' weeks": WEEKS.to_period("W").astype(str),
    "the World Bank's years": [f"{year} [YR{year}]" for year in YEARS],
    "years of two digits that are in order": range(85, 93),
    "unpadded weeks": [f"2019.{k}" for k in range(8, 16)],
    "fractions of years": [2019 + k / 4 for k in range(8)],
    "Roman quarters": [f"{q.year}:{['I', 'II', 'III', 'IV'][q.quarter - 1]}" for q in QUARTERS],
    "Stata weeks": [f"2020w{k}" for k in STEPS],
    "halves": [f"{2018 + k // 2}h{k % 2 + 1}" for k in range(8)],
    "fiscal years": [f"FY{year}" for year in YEARS],
    "short fiscal years": [f"FY{year % 100:02}" for year in YEARS],
    "split years": [f"{year}-{(year + 1) % 100:02}" for year in YEARS],
    "split years in full": [f"{year}/{year + 1}" for year in YEARS],
    "seasons": [f"{['Spring', 'Fall'][k % 2]} {2018 + k // 2}" for k in range(8)],
    "relative": [f"t{k:+}" for k in range(-4, 4)],
    "datetimes": HOURS,
    "Periods": HOURS.to_period("h"),
    "dates": DAYS.date,
    "durations": HOURS - HOURS[0],
    "clocks go back": pd.date_range("2024-11-03", periods=8, freq="30min", tz="America/New_York"),
    "summer time": pd.date_range("2024-03-06", periods=8, tz="America/New_York"),
}
TWO_SPELLINGS = {
    "digits and dates": (numbers(DAYS, "%Y%m%d"), DAYS),
    "dates and day-first digits": (DAYS.strftime("%d/%m/%Y"), DAYS.strftime("%d/%m/%Y")),
    "Excel's days": (DAYS, (DAYS - pd.Timestamp("1899-12-30")).days),
    "Stata's days": (DAYS, (DAYS - STATA).days),
    "R's days": ((DAYS - pd.Timestamp("1970-01-01")).days, DAYS),
    "Stata's months": (MONTHS, range(715, 723)),
    "Stata's quarters": (QUARTERS.astype(str), range(238, 246)),
    "Stata's quarter 99 as a cohort": (pd.period_range("1984Q1", periods=8, freq="Q"), range(96, 104)),
    "Stata's quarter 99 as a time": (range(92, 100), pd.period_range("1983Q1", periods=8, freq="Q")),
    "Stata's milliseconds": (HOURS, (HOURS - STATA).total_seconds() * 1000),
    "quarters as six digits": (numbers(QUARTERS, "%Y0%q"), QUARTERS.astype(str)),
    "quarters as five digits": (numbers(QUARTERS, "%Y%q"), QUARTERS.strftime("Q%q %Y")),
    "month ends and months": (MONTHS + pd.offsets.MonthEnd(), numbers(MONTHS, "%Y%m")),
    "dates and months before years": (MONTHS, MONTHS.strftime("%m.%Y")),
    "year ends and years": ([f"{year}-12-31" for year in YEARS], YEARS),
    "years and months": (YEARS, [100 * year + 1 for year in YEARS]),
    "weeks and dates": (WEEKS.strftime("%G-W%V"), WEEKS),
    "weeks and digits": (numbers(WEEKS, "%G%V"), WEEKS.strftime("%G-W%V")),
    "waves and numbers": ([f"wave {k}" for k in STEPS], STEPS),
    "fiscal and plain years": ([f"FY{year}" for year in YEARS], YEARS),
    "short and full years": ([f"Dec-{year}" for year in range(25, 33)], [f"{y}-12-01" for y in range(1925, 1933)]),
    "two zones": (HOURS.tz_localize("Asia/Tokyo"), HOURS.tz_localize("Asia/Tokyo").tz_convert("UTC")),
    "stamps and datetimes": (numbers(HOURS, "%Y%m%d%H%M"), HOURS),
}


def from_file(frame, folder, **options):
    frame.to_csv(folder / "p.csv", index=False)
    return read_table(folder / "p.csv", periods=["t", "g"], options=ReadOptions(**options))


@pytest.mark.parametrize("name", [*SPELLINGS, *TWO_SPELLINGS])
def test_periods_as_people_write_them(name, tmp_path):
    frame = panel(*TWO_SPELLINGS[name]) if name in TWO_SPELLINGS else panel(SPELLINGS[name])
    read = from_file(frame, tmp_path)
    assert positions(frame) == positions(read) == RIGHT
    assert timeline(frame.t, frame.g).labels == timeline(read.t, read.g).labels


@pytest.mark.parametrize(
    ("periods", "label"),
    [
        (QUARTERS.astype(str), "2019-07-01"),
        (numbers(DAYS, "%Y%m%d"), "2016-09-28"),
        (numbers(MONTHS, "%Y%m"), "201908"),
        (HOURS, "2024-03-04 09:00:00"),
        (SPELLINGS["two-digit years across 1969"], "1965-12-01"),
        (SPELLINGS["fiscal years"], "FY1996"),
        (SPELLINGS["Q%q %Y"], "Q3 2019"),
    ],
)
def test_how_a_period_is_shown(periods, label):
    assert timeline(pd.Series(periods), None).labels[0] == label


@pytest.mark.parametrize(
    ("periods", "cohorts", "message"),
    [
        ([f"0{k}032016" for k in range(1, 9)], None, "--date-order"),
        (DAYS.strftime("%d%m%y"), None, "--date-order"),
        ([float(text) for text in SPELLINGS["unpadded months"]], None, "may have been 2019.10"),
        (pd.date_range("2024-03-27", periods=8).strftime("%b-%d"), None, "without its year"),
        (["pre", "mid", "post", "a", "b", "c", "d", "e"], None, "ordered Categorical"),
        ([f"{k} years before" for k in range(8, 0, -1)], None, "ordered Categorical"),
        (SPELLINGS["fiscal years"], [f"{year}-07-01" for year in YEARS], "one scale"),
        (SPELLINGS["split years"], YEARS, "one scale"),
        (QUARTERS.astype(str), numbers(QUARTERS, "%Y0%q"), "one scale"),
        (DAYS, range(1, 9), "one scale"),
        (MONTHS.strftime("%m.%y"), None, "years in full"),
        (MONTHS.strftime("%m%y"), None, "years in full"),
        ([year % 100 for year in YEARS], None, "years in full"),
        (pd.date_range("1999-08", periods=8, freq="MS").strftime("%y%m"), None, "years in full"),
        (SPELLINGS["wave {}"], YEARS, "one scale"),
        (DAYS.strftime("%d/%m/%Y"), ["10/13/2016"] * 8, "day-first, but other"),
    ],
)
def test_what_has_two_readings_is_refused(periods, cohorts, message, tmp_path):
    frame = panel(periods, cohorts)
    for read in (lambda: frame, lambda: from_file(frame, tmp_path)):
        with pytest.raises(InputError, match=message):
            positions(read())


@pytest.mark.parametrize(("order", "second"), [("dmy", "2016-03-02"), ("mdy", "2016-02-03")])
def test_the_option_settles_eight_digits(order, second, tmp_path):
    frame = panel([f"0{k}032016" for k in range(1, 9)])
    assert timeline(frame.t, frame.g, options=ReadOptions(date_order=order)).labels[1] == second
    assert timeline(from_file(frame, tmp_path, date_order=order).t, None).labels[1] == second


@pytest.mark.parametrize(
    ("levels", "declared"),
    [
        (["base", "spring", "harvest", "a", "z", "b", "y", "end"], None),
        (SPELLINGS["wave {}"], sorted(SPELLINGS["wave {}"])),
        (SPELLINGS["wave {}"][::-1], None),
    ],
)
def test_an_ordered_factor_keeps_its_order_unless_that_is_only_alphabetical(levels, declared, tmp_path):
    frame = panel(levels).astype(dict.fromkeys("tg", pd.CategoricalDtype(declared or levels, ordered=True)))
    frame.to_parquet(tmp_path / "p.parquet")
    assert positions(frame) == positions(read_table(tmp_path / "p.parquet", periods=["t", "g"])) == RIGHT


@pytest.mark.parametrize("never", [0, -1, -99, 9999, 99999999, np.inf, "never", "Never treated"])
@pytest.mark.parametrize("periods", [range(1, 9), YEARS, numbers(DAYS, "%Y%m%d"), DAYS.astype(str), SPELLINGS["t{}"]])
def test_codes_for_never_treated_are_found_and_named(periods, never, tmp_path):
    frame = panel(periods, never=never)
    read = from_file(frame, tmp_path)
    assert positions(frame) == positions(read) == RIGHT
    assert timeline(frame.t, frame.g).notes[0] == f"Units whose g is {never} count as never treated."
    assert str(never) in " ".join([*read.attrs["notes"], *timeline(read.t, read.g).notes])


@pytest.mark.parametrize("never", ["1960-01-01", "1970-01-01", "1899-12-30", "1900-01-01", "9999-12-31"])
def test_zero_under_a_date_format_is_never_treated(never):
    frame = panel(DAYS.as_unit("s"), never=pd.Timestamp(never).as_unit("s"))
    assert positions(frame.astype({"t": "M8[ns]"})) == RIGHT and never in timeline(frame.t, frame.g).notes[0]


@given(st.integers(-50, 3000), st.integers(2, 130), st.sampled_from([1, 2, 5, 0.25, 0.5]))
def test_plain_counts_are_left_as_they_are(first, count, step):
    periods = first + step * np.arange(count)
    assert timeline(pd.Series(periods), None).times.tolist() == periods.tolist()


def test_a_cohort_of_nine_is_wave_nine():
    line = timeline(pd.Series(SPELLINGS["wave {}"]), pd.Series([9, 0]))
    np.testing.assert_array_equal(line.cohorts, [9, np.nan])


def test_a_plausible_early_adoption_stays_and_is_pointed_out():
    dated = timeline(pd.Series(pd.date_range("1972", periods=8, freq="YS")), pd.Series([pd.Timestamp("1970")] * 8))
    assert dated.cohorts[0] == np.datetime64("1970-01-01") and "--missing 1970-01-01" in dated.notes[0]
    time = pd.Series(range(1, 9))
    for others in ([0, 4], [-2, 4]):
        line = timeline(time, pd.Series([-1, *others]))
        assert -1 in line.cohorts and "--missing -1" in line.notes[-1]
    assert -1 not in timeline(time, pd.Series([-1, 0, 4]), options=ReadOptions(missing="-1")).cohorts
    assert "could also be a period" in timeline(time, pd.Series([-1, 4])).notes[-1]
    assert timeline(time, pd.Series([9, 12, 4])).cohorts.tolist() == [4, 9, 12]


@pytest.mark.parametrize("periods", [range(-3, 5), pd.date_range("1957", periods=8, freq="YS")])
def test_zero_among_the_periods_needs_the_option(periods):
    frame = panel(periods, never=periods[6])
    with pytest.raises(InputError, match="--zero never"):
        positions(frame)
    assert [positions(frame, zero=zero)[1][0] for zero in ("period", "never")] == [3, None]


def test_a_missing_code_blanks_a_time_only_where_it_stands_apart():
    time = pd.Series([*range(1, 10), -99], name="t")
    assert "--missing -99" in timeline(time, None).notes[0]
    assert timeline(time, None, options=ReadOptions(missing="9,-99")).time_code.tolist() == [*range(9), -1]


@given(st.lists(st.dates(pd.Timestamp("1951").date(), pd.Timestamp("1999").date()), min_size=1, unique=True), st.data())
def test_any_dates_keep_their_order_in_any_spelling(days, data):
    spelling = data.draw(st.sampled_from(["%d%b%y", "%d/%m/%y", "%d%m%Y", "%Y%m%d", "%d %B %Y 00:00"]))
    line = timeline(pd.Series([day.strftime(spelling) for day in days]), None, options=ReadOptions(date_order="dmy"))
    assert [line.labels[code] for code in line.time_code] == [str(day) for day in days]


def test_stata_counts_weeks_from_new_year_and_iso_from_a_monday():
    weeks = [timeline(pd.Series([week]), None).times[0] for week in ("2020w5", "2020-W05")]
    assert weeks == [pd.Timestamp("2020-01-29"), pd.Timestamp("2020-01-27")]


def test_seasons_follow_the_calendar():
    seasons = ["Spring 2019", "Summer 2019", "Fall 2019"]
    assert timeline(pd.Series(seasons[::-1]), None).labels == seasons


def test_a_missing_code_for_outcomes_leaves_a_cohort_among_the_periods():
    assert positions(panel(STEPS), options=ReadOptions(missing="9")) == RIGHT


def test_a_cohort_just_after_a_period_begins_is_not_rounded_into_it():
    assert positions(panel(HOURS.as_unit("s"), HOURS + pd.Timedelta(milliseconds=1), pd.NaT))[1][0] == 4
