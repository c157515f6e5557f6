"""switching against did_multiplegt_dyn's answers, and against its definition written out unit by unit."""

import tracemalloc
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import melo
from analyses import InputError, NotApplicable, Panel
from analyses.api.script import run
from analyses.callaway_santanna import callaway_santanna
from analyses.errors import TooLarge
from analyses.honest_did import honest_did
from analyses.switching import switching
from tests.analyses.panels import panel_of, random_frame, terms
from tests.analyses.reference import assert_matches, cases, data_of


def dose_frame(seed, units=60, periods=7, gaps=0.0):
    rng = np.random.default_rng(seed)
    frame = random_frame(seed, units, periods).assign(w=lambda rows: rng.uniform(0.5, 2, len(rows)))
    moves = rng.choice([0, 1, -1, 2], (units, periods), p=[0.76, 0.1, 0.1, 0.04]) * (np.arange(periods) > 0)
    frame["d"] = (rng.integers(3, size=(units, 1)) + moves.cumsum(axis=1)).ravel().astype(float)
    frame["y"] += frame.d - frame.treated
    for name in ("y", "d"):
        frame[name] = frame[name].mask(rng.random(len(frame)) < gaps)
    return frame[rng.random(len(frame)) >= gaps]


def fit(frame, **options):
    return switching(Panel(frame, "unit", "time", None), "y", **{"exposure": "d"} | options)


def history(rows):
    """One unit's baseline, its switch and the outcomes that may be used, by the authors' conventions."""
    doses = {row.time: row.d for row in rows if not np.isnan(row.d)}
    if not doses:
        return None
    base = doses[min(doses)]
    rise, fall = (min((t for t in doses if side * (doses[t] - base) > 0), default=np.inf) for side in (1, -1))
    switch, stop = min(rise, fall), max(rise, fall)
    if switch - 1 not in doses:
        switch, stop = np.inf, max(t for t in doses if t < switch) + 1
    kept = {row.time: row for row in rows if min(doses) <= row.time < stop and not np.isnan(row.y)}
    return {"base": base, "switch": switch, "to": doses.get(switch), "doses": doses, "rows": kept}


def centred(member, alike, pooled):
    for group in (alike, pooled):
        if (count := len({other["cluster"] for other in group})) > 1:
            mean = np.average([other["change"] for other in group], weights=[other["w"] for other in group])
            return (member["change"] - mean) * np.sqrt(count / (count - 1))
    return member["change"]


def by_definition(units, horizon, placebo, cluster, never):
    """The estimate, its error, the switchers' number and weight, and their weighted change in treatment."""
    cells = {}
    for unit in filter(None, units):
        rows = unit["rows"]
        for time, row in rows.items():
            end, switches = time - 2 * horizon * placebo, time == unit["switch"] + horizon - 1
            if {end, time - horizon} <= rows.keys() and (switches or unit["switch"] > (1e9 if never else time)):
                member = {"change": rows[end].y - rows[time - horizon].y, "w": row.w, "cluster": getattr(row, cluster)}
                member |= {"side": np.sign(unit["to"] - unit["base"]) if switches else 0, "to": unit["to"]}
                member["dose"] = abs(unit["doses"].get(time, unit["to"]) - unit["base"]) if switches else 0
                cells.setdefault((unit["base"], time), []).append(member)
    parts, used = [], []
    for members in cells.values():
        controls = [member for member in members if not member["side"]]
        for side in (1, -1) if controls else ():
            movers = [member for member in members if member["side"] == side]
            share, used = sum(m["w"] for m in movers) / sum(m["w"] for m in controls), used + movers
            for member in movers + controls:
                alike = [m for m in movers if m["to"] == member["to"]] if member["side"] else controls
                weight = side * member["w"] * (1 if member["side"] else -share)
                score = weight * centred(member, alike, movers + controls)
                parts.append((member["cluster"], weight * member["change"], score))
    if not used:
        return None
    sums, total = pd.DataFrame(parts).groupby(0).sum(), sum(m["w"] for m in used)
    return (
        sums[1].sum() / total,
        np.linalg.norm(sums[2]) / total,
        len(used),
        total,
        sum(m["w"] * m["dose"] for m in used),
    )


@pytest.mark.parametrize("case", cases("on_off_treatment"))
def test_the_answers_are_those_of_did_multiplegt_dyn(case):
    given = case["settings"]
    options = {name: given[name] for name in ("unit", "time", "effects", "placebos")}
    assert_matches(case, switching(data_of(case), given["outcome"], exposure=given["treatment"], **options))


@settings(max_examples=10, phases=[Phase.generate])  # a smaller seed explains nothing
@given(
    seed=st.integers(0, 1000), gaps=st.sampled_from([0, 0.1]), cluster=st.sampled_from(["unit", "group"]),
    never=st.booleans(), scattered=st.booleans(),
)  # fmt: skip
def test_doses_gaps_weights_and_clusters_follow_the_definition(seed, gaps, cluster, never, scattered):
    frame = dose_frame(seed, gaps=gaps)
    if scattered:  # few rows for the panel's size, so that earlier rows are searched for
        frame = frame.assign(time=frame.time + 7 * (frame.unit % 2), d=frame.d % 2)
        frame = pd.concat([frame, pd.DataFrame({"unit": range(100, 300), "time": np.arange(200) % 14 + 1, "w": 1.0})])
    rows = terms(
        fit(frame, effects=3, placebos=2, weights="w", cluster=cluster, control="never" if never else "not-yet")
    )
    units = [history(list(own)) for _, own in groupby(frame.sort_values("unit").itertuples(), lambda row: row.unit)]
    total = dose = 0
    for kind, horizon in [("effect", 1), ("effect", 2), ("effect", 3), ("placebo", 1), ("placebo", 2)]:
        expected, term = by_definition(units, horizon, kind == "placebo", cluster, never), f"{kind}_{horizon}"
        assert (term in rows.index) == (expected is not None)
        if expected:
            found = rows.loc[term, ["estimate", "std_error", "n_switchers"]].astype(float).fillna(0)
            assert found.tolist() == pytest.approx(expected[:3])
        if expected and kind == "effect":
            total, dose = total + expected[0] * expected[3], dose + expected[4]
    assert rows.estimate[["att", "average_total"]].tolist() == pytest.approx([total / dose] * 2)


def test_under_staggered_adoption_the_effects_are_callaway_and_santannas():
    panel = panel_of(random_frame(units=60))
    found, expected = terms(switching(panel, "y", effects=9)), terms(callaway_santanna(panel, "y", draws=0))
    np.testing.assert_allclose(found.estimate.filter(regex=r"effect_\d"), expected.estimate.filter(regex=r"event_\d"))
    assert found.estimate["average_total"] == pytest.approx(expected.estimate["att"])


def test_covariates_are_removed_by_baseline_and_their_slopes_add_to_the_error():
    frame = dose_frame(0, units=600, periods=4)
    start = frame.groupby("unit").d.transform("first")
    frame["x"] += 3 * frame.d
    plain = terms(fit(frame, covariates=["x"], effects=1))
    moved = terms(fit(frame.assign(y=frame.y + (5 + start) * frame.x), covariates=["x"], effects=1))
    np.testing.assert_allclose(moved[["estimate", "std_error"]], plain[["estimate", "std_error"]])

    # The covariate jumps at the switch, so much of the spread over fresh noise comes from its slope.
    rng, panel = np.random.default_rng(1), Panel(frame, "unit", "time", None)
    noise = {f"e{draw}": rng.standard_normal(len(frame)) for draw in range(25)}
    rows = switching(panel.assign(noise), list(noise), exposure="d", covariates=["x"], effects=1, placebos=0).to_frame()
    unadjusted = switching(panel.assign(noise), list(noise)[:1], exposure="d", effects=1, placebos=0).to_frame()
    rows = rows[rows.term == "effect_1"]
    assert rows.std_error.mean() > 1.25 * unadjusted.std_error.iloc[-1]
    assert rows.std_error.mean() == pytest.approx(rows.estimate.std(), rel=0.3)


def test_the_joint_tests_follow_from_the_covariance():
    result = fit(dose_frame(1, units=300), effects=3, placebos=2)
    rows, vcov = terms(result), result.vcov()
    effects, placebos = ["effect_1", "effect_2", "effect_3"], ["placebo_1", "placebo_2"]
    tests = {
        "joint_effects_F": (effects, np.eye(3)),
        "equal_effects_F": (effects, np.array([[1, -1, 0], [1, 0, -1]])),
        "pre_trend_F": (placebos, np.eye(2)),
    }
    for term, (names, contrasts) in tests.items():
        gaps, spread = contrasts @ rows.estimate[names], contrasts @ vcov.loc[names, names].to_numpy() @ contrasts.T
        assert rows.estimate[term] == pytest.approx(gaps @ np.linalg.solve(spread, gaps) / len(gaps))
    path = honest_did(result, bounds=[1]).extras["path"]
    np.testing.assert_allclose(path.estimate, rows.estimate[[*placebos[::-1], *effects]])


def test_what_is_left_out_or_assumed_is_counted():
    nan = np.nan
    doses = [
        [0, 0, 0, 0, 0], [0, nan, 0, 0, 0], [0, 0, 1, nan, 0], [0, 0, nan, 1, 1],
        [0, 1, -1, 0, 0], [7, 7, 8, 8, 8], [3, 3, 3, 3, 3],
    ]  # fmt: skip
    result = fit(random_frame(units=7, periods=5).assign(d=np.ravel(doses)), effects=6, placebos=0)
    notes = " ".join(result.notes)
    for text in (
        "leaves out 2 of 4 treated units", "are controls only: 1.", "no control with the same first treatment: 1.",
        "had changed by then: 3.", "above and below its first treatment: 3.", "shares their treatment: 1.",
        "as it is before and after: 1.", "first switched to: 1.", "effect_4 and beyond", "fewer than 10 clusters",
    ):  # fmt: skip
        assert text in notes
    assert terms(result).n_switchers.dropna().tolist() == [2, 2, 2, 1, 1]


def test_designs_that_identify_nothing_give_the_reason():
    frame = dose_frame(0)
    for changed, reason in (
        ({"d": frame.x}, "continuous dose"),
        ({"d": frame.unit % 2}, "No unit's treatment changes"),
        ({"d": frame.time > 3}, "still unchanged when it switches"),
        ({"y": frame.unit + frame.time}, "does not vary"),
        ({"y": frame.y.where(frame.time == 3)}, "both have an outcome"),
    ):
        with pytest.raises(NotApplicable, match=reason):
            fit(frame.assign(**changed))
    with pytest.raises(InputError, match="Name its column in exposure"):
        fit(frame, exposure=None)


def test_memory_follows_the_rows_and_too_many_horizons_are_refused():
    unit, step = np.divmod(np.arange(20_000), 4)
    frame = pd.DataFrame({"unit": unit, "time": 4 * (unit // 5) + step, "d": (step > 1) * (unit % 2)})
    panel = Panel(frame.assign(y=frame.d + np.sin(unit * step)), "unit", "time", None)
    tracemalloc.start()
    result = switching(panel, "y", exposure="d")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert terms(result).n_switchers["effect_2"] == 2500 and peak < panel.n_units * panel.n_periods
    with pytest.raises(TooLarge, match="limit is 1,000. Ask for fewer horizons"):
        switching(panel_of(random_frame(units=4, periods=1200, cohorts=(9, np.nan))), "y", effects=1100)


def test_the_script_needs_no_cohort_column(tmp_path):
    frame = dose_frame(0).drop(columns="cohort")
    frame.to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--outcome", "y", "--unit", "unit", "--time", "time", "--exposure", "d", "--effects", "2"]
    assert run(switching, [str(tmp_path / "panel.csv"), *flags, "--out", str(tmp_path / "out")]) == 0
    written = pd.read_csv(tmp_path / "out" / "switching.csv")
    np.testing.assert_allclose(written.estimate, fit(frame, effects=2).to_frame().estimate)


def test_switching_looks_for_a_level_among_the_controls_with_the_same_first_dose():
    frame, rng = random_frame(units=240, cohorts=(6, np.nan)), np.random.default_rng(0)
    high, level = frame.unit % 4 < 2, rng.choice(list("abc"), len(frame), p=[0.2, 0.5, 0.3])
    frame = frame.assign(dose=frame.treated + 5 * high, region=np.where(high, "north", "south"), z=level)

    def notes(rows, covariate):
        return " ".join(melo.switching(panel_of(rows), "y", exposure="dose", covariates=covariate).notes)

    assert "comparisons lack" not in notes(frame, "z") + notes(frame, "region")
    lacking = frame.assign(z=frame.z.mask(high & (frame.treated == 0) & (frame.z == "a"), "b"))
    assert "lack: a. There they count as b," in notes(lacking, "z")


def test_the_newspapers_differ_from_the_authors_port_by_one_county_that_it_drops_as_a_control(shared):
    frame = pd.read_stata(shared / "studies/gentzkowetal_didtextbook.dta")

    def first_effect(rows):
        return switching(
            Panel(rows, "cnty90", "year", None), "prestout", exposure="numdailies", effects=1
        ).params.effect_1

    assert first_effect(frame[frame.cnty90 != 30093]) == pytest.approx(0.014424, abs=1e-6)
    assert first_effect(frame) == pytest.approx(0.014548, abs=1e-6)
