"""wild_bootstrap against independent answers."""

import numpy as np
import pandas as pd
import pyfixest
import pytest

from analyses.methods.wild_bootstrap.cluster_sums import draw_multipliers
from analyses.wild_bootstrap import wild_bootstrap
from tests.analyses.panels import panel_of, random_frame, terms, without_effects


def test_few_clusters_draw_webbs_six_points():
    points = np.unique(draw_multipliers(np.random.default_rng(0), 100, 6))
    assert [np.mean(points**power) for power in (0, 1, 2, 3, 4)] == pytest.approx([1, 0, 1, 0, 7 / 6])
    assert len(points) == 6


@pytest.mark.parametrize("units", [24, 48])
def test_wild_bootstrap_equals_refitting_each_draw(units):
    frame = random_frame(units=units, keep=0.8, effect=0.3)
    cluster = pd.factorize(frame.group, sort=True)[0]
    x, restricted = (without_effects(frame, frame[name].to_numpy()) for name in ("treated", "y"))

    def t_statistic(y):
        y = without_effects(frame, y)
        return x @ y / np.linalg.norm(np.bincount(cluster, x * (y - x * (x @ y) / (x @ x))))

    draws = [
        t_statistic(signs[cluster] * restricted) for signs in draw_multipliers(np.random.default_rng(0), 99, units // 3)
    ]
    ours = terms(wild_bootstrap(panel_of(frame), "y", cluster="group", draws=99)).loc["att"]
    assert ours.p_value == (1 + (np.abs(draws) >= abs(t_statistic(restricted))).sum()) / 100
    theirs = pyfixest.feols("y ~ treated | unit + time", frame, vcov={"CRV1": "group"})
    assert [ours.std_error, ours.p_analytic] == pytest.approx([theirs.se().iloc[0], theirs.pvalue().iloc[0]], rel=1e-5)
