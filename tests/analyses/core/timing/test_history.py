"""lag, lead, diff and at, against merges in pandas."""

import numpy as np
import pandas as pd
import pytest

import melo
from analyses import InputError, Panel
from analyses.api.script import run
from analyses.core.timing.steps import steps_of
from melo.run_all import main

KEYS = {"unit": "u", "time": "t", "cohort": "g"}


@pytest.fixture
def frame():
    """Shuffled, with holes, and with no row at all in 2005."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame([(u, t) for u in range(30) for t in range(2000, 2012) if t != 2005], columns=["u", "t"])
    rows = rows.assign(g=np.array([0, 2004, 2008])[rows.u % 3], x=rng.normal(size=len(rows)))
    return rows.assign(y=rng.normal(size=len(rows))).sample(frac=0.9, random_state=1).reset_index(drop=True)


def merged(frame, column, k):
    return frame[["u", "t"]].merge(frame.assign(t=frame.t + k), how="left")[column].to_numpy()


def test_values_equal_merges(frame):
    first = frame.u.map(frame[frame.t == 2001].set_index("u").x)
    expected = {
        "lag(x)": merged(frame, "x", 1),
        "lag(x, k=2)": merged(frame, "x", 2),
        "lead(x,3)": merged(frame, "x", -3),
        "diff(x * y)": frame.x * frame.y - merged(frame, "x", 1) * merged(frame, "y", 1),
        "lag(lag(x))": merged(frame.assign(z=merged(frame, "x", 1)), "z", 1),
        "at(x, 2001) * (t >= 2002)": first * (frame.t >= 2002),
        "lag(x) > 0": np.where(np.isnan(merged(frame, "x", 1)), np.nan, merged(frame, "x", 1) > 0),
    }
    panel, late = Panel(frame, **KEYS), (frame.t >= 2003).to_numpy()
    for text, values in expected.items():
        np.testing.assert_array_equal(panel.values(text), values, text)
        for narrow in (Panel(frame, **KEYS).keep(late), Panel(frame, **KEYS, where="t>=2003")):
            np.testing.assert_array_equal(narrow.values(text), np.asarray(values)[late], text)


def test_where_that_picks_one_of_several_series_confines_lags_to_it(frame):
    both = pd.concat([frame.assign(sex=1, x=9.0), frame.assign(sex=2)])
    panel = Panel(both, **KEYS, where="sex=2")
    np.testing.assert_array_equal(panel.values("lag(x)"), merged(frame, "x", 1))
    assert "only from the rows that where keeps" in panel.columns.notes("lag(x)")[0].text


@pytest.mark.parametrize(
    ("times", "ticks"),
    [
        ([1868, 1872, 1880], [0, 1, 3]),
        ([2000, 2001, 2003, 2005], [0, 1, 3, 5]),
        ([201911, 201912, 202001, 202003], [0, 1, 2, 4]),
        ([20193, 20194, 20201, 20203], [0, 1, 2, 4]),
        ([2019.75, 2020, 2020.5], [0, 1, 3]),
        ([2019.83, 2019.92, 2020, 2020.17], [0, 1, 2, 4]),
        (["2019-09-30", "2019-12-31", "2020-06-30"], [0, 1, 3]),
        (["2000-11-07", "2004-11-02", "2012-11-06"], [0, 1, 3]),
        (["2024-03-15", "2024-03-22", "2024-03-28", "2024-04-12"], [0, 1, 2, 4]),
        (["2024-03-01", "2024-03-02", "2024-03-03", "2024-03-05"], [0, 1, 2, 4]),
        (["2024-01-11", "2024-01-12", "2024-01-16", "2024-01-18"], [0, 1, 2, 4]),  # the 15th is a holiday
        (["2024-04-29", "2024-04-30", "2024-05-02", "2024-05-13"], [0, 1, 2, 9]),  # and so, in Europe, is 1 May
        (["2024-03-01 09:30", "2024-03-01 10:00", "2024-03-01 11:00"], [0, 1, 3]),
    ],
)
def test_steps_follow_the_calendar(times, ticks):
    assert steps_of(pd.to_datetime(times) if isinstance(times[0], str) else pd.Index(times)).ticks.tolist() == ticks


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [("lag(x)", {"unit": None}, "cross-sections"), ("at(x, 2005)", {}, "no period"), ("lag(x, 40)", {}, "40 apart")],
)
def test_refusals(frame, text, keys, message):
    with pytest.raises(InputError, match=message):
        Panel(frame, **KEYS | keys).values(text)


def test_a_reversal_is_pointed_to_exposure(frame):
    on = ((frame.u == 7) & (frame.t < 2004)).astype(int)
    with pytest.raises(InputError, match=r"1 unit \(7 is treated.*exposure=.*--exposure"):
        melo.twfe(frame.assign(on=on), "y", unit="u", time="t", treated="on")


def test_paths_commands_and_the_study_agree_with_merged_columns(frame, tmp_path):
    frame.to_csv(path := tmp_path / "d.csv", index=False)
    by_hand = frame.assign(d=merged(frame, "y", -1), a=merged(frame, "x", 1), b=merged(frame, "x", 2))
    expected = melo.twfe(by_hand[by_hand.t >= 2002], "d", covariates=["a", "b"], **KEYS).params["att"]
    for data in (path, str(path), melo.read(path)):
        found = melo.twfe(data, "d=lead(y, k=1)", covariates=["lag(x,1)", "lag(x,2)"], where="t>=2002", **KEYS)
        assert found.params["att"] == pytest.approx(expected)
    panel = Panel(path, **KEYS, where="t>=2002")
    assert melo.twfe(panel, "lead(y)", covariates=["lag(x)", "lag(x,2)"]).params["att"] == pytest.approx(expected)
    flags = ["--unit=u", "--time=t", "--cohort=g", "--outcome=d=lead(y, k=1)", "--covariates=lag(x,1),lag(x, k=2)"]
    flags += ["--where=t>=2002", f"--out={tmp_path / 'out'}"]
    assert run(melo.twfe, [str(path), *flags]) == 0
    assert pd.read_csv(tmp_path / "out/twfe.csv").estimate[0] == pytest.approx(expected)
    assert not main([f"--panel={path}", *flags[:-1], f"--out={tmp_path / 'study'}", "--only=twfe"])
    assert pd.read_csv(tmp_path / "study/results/twfe.csv").estimate[0] == pytest.approx(expected)


def test_acemoglu_with_four_lags(shared):
    rows, lags = shared / "studies/Acemoglu.rda", [f"lag(y, {k})" for k in range(1, 5)]
    fit = melo.twfe(rows, "y", unit="wbcode2", time="year", exposure="dem", cluster="unit", covariates=lags)
    assert (fit.params.iloc[0], fit.std_errors.iloc[0], fit.nobs) == pytest.approx((0.78655, 0.22632, 6336), abs=5e-6)
