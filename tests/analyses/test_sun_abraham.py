"""sun_abraham against independent answers."""

import numpy as np
import pandas as pd
import pyfixest
import pytest

from analyses.sun_abraham import sun_abraham
from tests.analyses.panels import panel_of, random_frame, terms


def test_sun_abraham_equals_the_saturated_regression_when_unbalanced():
    frame = random_frame(units=80, keep=0.85)
    since = frame.time - frame.cohort
    cells = pd.get_dummies(
        (frame.cohort.astype(str) + "/" + since.astype(str)).where(since.notna() & (since != -1)), dtype=float
    )
    after = cells[since >= 0].sum().to_numpy()
    cells.columns = [f"c{k}" for k in range(cells.shape[1])]
    theirs = pyfixest.feols(f"y ~ {' + '.join(cells)} + x | unit + time", frame.join(cells), vcov={"CRV1": "unit"})
    weights = np.append(after / after.sum(), 0)
    ours = terms(sun_abraham(panel_of(frame), "y", covariates=["x"])).loc["att"]
    assert ours.estimate == pytest.approx(weights @ theirs.coef(), abs=1e-6)
    assert ours.std_error == pytest.approx(np.sqrt(weights @ theirs._vcov @ weights), rel=1e-5)
