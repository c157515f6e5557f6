"""identification against independent answers."""

import numpy as np
import pandas as pd
import pytest

import melo
from analyses import NotApplicable, Panel
from analyses.core.design.design import Design, Treatment
from analyses.identification import identification
from benchmarks.rollouts import rollout
from tests.analyses.panels import terms


def test_identification_counts_the_seven_mixed_days():
    found = terms(identification(Panel(rollout(260)), "y")).estimate
    assert found[["cohort_2024-05-06", "cohort_2024-05-15", "never_treated"]].tolist() == [40, 120, 0]
    assert found[["mixed_periods", "clean_horizon"]].tolist() == [7, 7]


def dosed(levels):
    """One row of `levels` for each unit."""
    wide = pd.DataFrame(levels).rename_axis(index="unit", columns="time")
    frame = wide.stack().rename("dose").reset_index().assign(y=1.0)
    return Panel(frame, "unit", "time", None).dosed("dose")


@pytest.mark.parametrize(
    ("levels", "kind"),
    [
        ([[0, 1, 1], [0, 0, 0]], Treatment.ONE_DATE),
        ([[0, 1, 1], [0, 0, 1]], Treatment.STAGGERED),
        ([[0, 1, 0], [0, 0, 0]], Treatment.ON_AND_OFF),
        ([[1, 0, 0], [1, 1, 1]], Treatment.ON_AND_OFF),
        ([[0, 2, 2], [0, np.nan, 0.5], [0, 0, 0]], Treatment.DOSE_ON_ONE_DATE),
        ([[0, 2, 3], [0, 1, 1]], Treatment.DOSE),
        ([[0, 2, 2], [0, 0, 3]], Treatment.DOSE),
        ([[2, 2, 2], [0, 0, 0]], Treatment.UNCHANGING),
    ],
)
def test_the_design_tells_the_kinds_of_treatment_apart(levels, kind):
    assert Design.of(dosed(levels)).kind is kind


def test_a_repealed_law_is_counted_as_one_and_refusals_say_so():
    panel = dosed([[0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1]])
    found = terms(identification(panel, "y")).estimate
    assert found[["switchers", "reversers", "never_treated", "always_treated"]].tolist() == [2, 1, 1, 1]
    assert found[["periods_before", "mixed_periods", "clean_horizon"]].tolist() == [1, 4, 3]
    with pytest.raises(NotApplicable, match="this one turns on and off"):
        melo.sun_abraham(panel, "y")
