from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

from draci import DRACI, OnlineDRACI, adaptive_quantiles
from draci.processes import simulate

SAMPLE = simulate("ar", 500, rho=0.6, seed=2)
X, W, Y = SAMPLE.X, SAMPLE.W, SAMPLE.Y


def feed(stream, rows):
    return [stream.update(X[t], W[t], Y[t]) for t in rows]


@pytest.mark.parametrize("update", ["aci", "dtaci", "pid"])
def test_a_saved_and_resumed_stream_equals_one_batch_run(tmp_path, update):
    batch = DRACI(n_blocks=5, guard=0, past_only=True, update=update).fit_predict(X, W, Y)
    stream = OnlineDRACI(DRACI(n_blocks=4, guard=0, past_only=True, update=update)).fit(X[:400], W[:400], Y[:400])
    promised = stream.predict(X[400])
    intervals = feed(stream, range(400, 450))
    stream.save(tmp_path / "state")
    stream = OnlineDRACI.load(tmp_path / "state")
    intervals += feed(stream, range(450, 500))
    assert promised == intervals[0]
    np.testing.assert_allclose([i.upper for i in intervals], batch.upper[400:], rtol=1e-9)
    np.testing.assert_allclose(stream.quantiles, batch.quantile[100:], rtol=1e-9)
    np.testing.assert_array_equal(stream.quantiles, adaptive_quantiles(stream.scores, update=update))


def test_own_learners_and_refits_survive_a_save(tmp_path):
    forest = RandomForestRegressor(5)
    stream = OnlineDRACI(DRACI(preset="linear", outcome_model=forest)).fit(X[:300], W[:300], Y[:300])
    feed(stream, range(300, 320))
    stale = stream.predict(X[320])
    stream.refit().save(tmp_path / "state")
    assert stream.predict(X[320]) != stale
    with pytest.raises(ValueError, match="outcome_model="):
        OnlineDRACI.load(tmp_path / "state")
    resumed = OnlineDRACI.load(tmp_path / "state", outcome_model=forest)
    assert resumed.predict(X[320]) == stream.predict(X[320])


def test_named_covariates_may_come_in_any_order():
    frame = pd.DataFrame(X, columns=list("abcde"))
    stream = OnlineDRACI(DRACI(preset="linear")).fit(frame, W, Y)
    assert stream.predict(frame.iloc[7][::-1]) == stream.predict(X[7])


def test_clear_errors(tmp_path):
    with pytest.raises(ValueError, match="Call fit"):
        OnlineDRACI().predict(X[0])
    with pytest.raises(ValueError, match="one row of 5"):
        OnlineDRACI(DRACI(preset="linear")).fit(X, W, Y).predict(X[:2])
    (tmp_path / "state").write_bytes(b"PK\x03\x04 half a file")
    with pytest.raises(ValueError, match="damaged"):
        OnlineDRACI.load(tmp_path / "state")


def test_a_stream_that_an_earlier_release_pickled_carries_on():
    frame = pd.DataFrame(X, columns=list("abcde"))
    stream = OnlineDRACI(DRACI(preset="linear")).fit(frame, W, Y)
    state = vars(stream) | {"_columns": list("abcde"), "_sorted": sorted(stream.scores)}
    del state["_tracker"]
    resumed = OnlineDRACI.__new__(OnlineDRACI)
    resumed.__setstate__(state)
    assert resumed.predict(frame.iloc[7]) == deepcopy(resumed).predict(frame.iloc[7]) == stream.predict(X[7])
