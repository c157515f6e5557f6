"""unit_effects against independent answers."""

import numpy as np
import pytest

import melo
from benchmarks.rollouts import rollout
from tests.analyses.panels import terms


def test_each_units_interval_covers_its_own_effect_and_large_ones_are_listed():
    frame = rollout(2600, 70, 10, effect=0, spread=0.02)
    frame["truth"] += 0.8 * (frame.ticker.cat.codes % 10 == 0)
    frame["y"] = frame.null + frame.truth * (frame.date >= frame.adoption_date)
    found = melo.unit_effects(frame, ["y", "null"]).extras
    units = found["units"].query("outcome == 'y'").set_index("unit")
    known, truth = units.dropna(), frame.groupby("ticker").truth.first()
    assert truth[known.index].between(known.low, known.high).mean() == pytest.approx(0.9, abs=0.025)
    assert (truth[known.index[known.listed]] > 0.5).mean() > 0.9 and known.listed[truth > 0.5].mean() > 0.95
    assert not found["units"].query("outcome == 'null'").listed.any()
    assert set(units.status[units.cohort == "2024-05-15"]) == {"not identified"}
    gaps = found["paths"].query("outcome == 'y'").eval("gap = observed - predicted").groupby("unit").gap.mean()
    np.testing.assert_allclose(gaps[known.index], known.effect)


def test_aci_widens_the_intervals_of_a_cohort_that_is_unlike_its_peers():
    frame, rng = rollout(2600, 70, 10, effect=0, spread=0), np.random.default_rng(0)
    unlike = (frame.adoption_date < "2024-05-15") & (frame.date >= "2024-04-25")
    frame["y"] += unlike * 0.06 * rng.standard_normal(len(frame))
    missed = [terms(melo.unit_effects(frame, "y", gamma=gamma)).excludes_zero["att"] for gamma in (0, 0.001)]
    assert missed[1] < missed[0] - 0.015
