"""The one limit on work, in estimated seconds of one core.

A method counts its steps and states how many it does in a second. These speeds are nominal and never read from a clock,
so the same data get the same answer, or the same refusal, on every machine.
"""

import math

from analyses.errors import TooLarge

MAX_SECONDS = 60  # a longer wait with no output looks like a hang, and an option can usually shorten it
_SECONDS_PER_OBSERVATION = 2e-5  # work that grows only as fast as the data is allowed, past three million observations


def require_time(what: str, steps: float, per_second: float, fix: str, *, observations: int = 0) -> None:
    """Refuse `what` if its `steps`, at `per_second`, pass the limit. `fix` is a sentence on how to ask for less."""
    limit = max(MAX_SECONDS, _SECONDS_PER_OBSERVATION * observations)
    if steps > limit * per_second:
        raise TooLarge(
            f"{what} would take an estimated {math.ceil(steps / per_second):,} seconds of one core, and the limit is "
            f"{int(limit):,}. {fix}"
        )


def affordable(steps: int, per_second: int, *, shared_by: int) -> int:
    """How many tasks of `steps` each fit in one of `shared_by` equal parts of the limit."""
    return int(MAX_SECONDS * per_second // (shared_by * max(steps, 1)))
