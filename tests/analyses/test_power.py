"""power against independent answers."""

import numpy as np
import pytest

from analyses.power import power
from analyses.twfe import twfe
from tests.analyses.panels import panel_of, random_frame, terms


def test_the_minimum_detectable_effect_is_detected_four_times_in_five():
    size = terms(power(panel_of(random_frame(units=200)), "y", cluster="unit")).mde["att"]
    fits = (twfe(panel_of(random_frame(seed, units=200, effect=size)), "y", cluster="unit") for seed in range(150))
    assert np.mean([terms(fit).p_value["att"] < 0.05 for fit in fits]) == pytest.approx(0.8, abs=0.1)
