"""identification against independent answers."""

from analyses import Panel
from analyses.identification import identification
from benchmarks.rollouts import rollout
from tests.analyses.panels import terms


def test_identification_counts_the_seven_mixed_days():
    found = terms(identification(Panel(rollout(260)), "y")).estimate
    assert found[["cohort_2024-05-06", "cohort_2024-05-15", "never_treated"]].tolist() == [40, 120, 0]
    assert found[["mixed_periods", "clean_horizon"]].tolist() == [7, 7]
