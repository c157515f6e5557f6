"""placebo against independent answers."""

import pandas as pd
import pytest

from analyses import Panel
from analyses.placebo import placebo
from benchmarks.rollouts import rollout
from tests.analyses.helpers import feols
from tests.analyses.panels import naive_twfe, terms


def test_placebo_moves_dates_and_leaves_out_treated_rows():
    frame = rollout(130, 160, 20, gaps=0.1).rename(columns={"ticker": "unit", "date": "time"})
    untreated = frame[frame.time < frame.adoption_date]
    expected = naive_twfe(untreated, untreated.time >= untreated.adoption_date - pd.Timedelta(days=180))
    found = terms(placebo(Panel(frame, "unit", "time"), "y")).loc["att"]
    assert found.estimate == pytest.approx(expected, abs=1e-9)
    assert found.n_obs == len(untreated)
    moved = untreated.assign(false=1.0 * (untreated.time >= untreated.adoption_date - pd.Timedelta(days=180)))
    errors = [feols("y ~ false", moved, cluster).se().iloc[0] for cluster in ("unit", "unit+time")]
    assert found.std_error == pytest.approx(max(errors), rel=0.01)
