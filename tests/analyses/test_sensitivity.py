"""sensitivity against independent answers."""

import numpy as np
import pytest

import melo
from analyses.sensitivity import _e_value, sensitivity
from tests.analyses.panels import panel_of, random_frame, terms, without_effects


def test_the_e_value_of_the_limit_is_that_of_the_nearer_limit():
    frame = random_frame()
    row = terms(melo.sensitivity(panel_of(frame), "y")).loc["att"]
    # E = RR + sqrt(RR (RR - 1)) inverts to RR = E^2 / (2 E - 1), and log RR is proportional to the effect.
    of_estimate, of_limit = (np.log(e**2 / (2 * e - 1)) for e in (row.e_value, row.e_value_limit))
    assert of_limit / of_estimate == pytest.approx(row.ci_low / row.estimate)


def test_a_confounder_as_strong_as_the_robustness_value_removes_the_estimate():
    frame = random_frame()
    share = terms(sensitivity(panel_of(frame), "y")).robustness_value["att"]
    x, y, z = (without_effects(frame, frame[name].to_numpy()) for name in ("treated", "y", "x"))
    basis = np.linalg.qr(np.column_stack([x, y, z]))[0]
    basis *= np.sign(np.einsum("ij,ij->j", basis, np.column_stack([x, y, z])))
    confounder = basis @ np.sqrt([share, share * (1 - share), (1 - share) ** 2])
    assert np.linalg.lstsq(np.column_stack([x, confounder]), y)[0][0] == pytest.approx(0, abs=1e-9)


def test_e_value_of_vanderweele_and_dings_example():
    assert _e_value(np.log(3.9) / 0.91) == pytest.approx(7.26, abs=0.005)
