import pytest

from analyses.core.budget import affordable, require_time
from analyses.errors import TooLarge


def test_work_past_the_limit_is_refused_unless_the_data_are_as_large():
    require_time("This", 600, 10, "Ask for less.")
    with pytest.raises(TooLarge, match=r"This would take an estimated 61 seconds .* limit is 60\. Ask for less"):
        require_time("This", 601, 10, "Ask for less.")
    require_time("This", 601, 10, "Ask for less.", observations=4_000_000)


def test_a_share_of_the_limit_affords_whole_tasks():
    assert affordable(70, 10, shared_by=2) == 4
