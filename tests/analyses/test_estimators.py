"""estimators against independent answers."""

from analyses import Panel
from analyses.estimators import estimators
from benchmarks.rollouts import rollout
from tests.analyses.helpers import notes
from tests.analyses.panels import random_frame, terms


def test_estimators_say_whose_errors_are_clustered_by_what():
    said = notes("estimators", random_frame(), cluster="none")
    assert "TWFE and Event study are classical" in said and "Stacked DiD and LP-DiD are clustered by unit" in said


def test_every_estimator_finds_the_effect_and_states_its_horizon():
    found = terms(estimators(Panel(rollout(2600, gaps=0.05)), "y"))
    assert ((found.estimate - 0.036).abs() < 3 * found.std_error).all()
    assert found.horizon.tolist() == [40, 7, 7, 7, 7, 7, 2, 2]
