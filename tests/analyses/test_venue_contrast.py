"""venue_contrast against independent answers."""

import numpy as np
import pytest

from analyses.venue_contrast import venue_contrast
from tests.analyses.panels import panel_of, random_frame, terms


def test_venue_contrast_removes_a_shock_that_both_venues_share():
    frame, rng = random_frame(units=200), np.random.default_rng(5)
    frame["other_v"] = 2 * frame.treated + frame.x
    frame["nasdaq_v"] = (frame.other_v + frame.y).where(rng.random(len(frame)) < 0.9)
    found = terms(venue_contrast(panel_of(frame), "v"))
    assert found.estimate.tolist() == pytest.approx([3, 2, 1], abs=0.3)
    assert found.estimate["att"] == pytest.approx(found.estimate["nasdaq"] - found.estimate["other"])
