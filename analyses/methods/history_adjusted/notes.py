"""What the history-adjusted estimator tells its user."""

from analyses.core.arrays import Array
from analyses.core.design.dates import periods_text
from analyses.core.inference.placebo_room import FEWEST_VALUES
from analyses.core.sample import Sample
from analyses.core.sample.rollout import NO_COMPARISON
from analyses.errors import NotApplicable
from analyses.panel import Panel
from draci.history import LOOK_BACK

_HISTORY = f"{FEWEST_VALUES} values in the {LOOK_BACK} periods before adoption"
NO_HISTORY = f"{NO_COMPARISON} Each unit also needs {_HISTORY}."
SHORTEN = "Follow each cohort for fewer periods, with horizon. If that is not enough, keep fewer units."
CHANGING_WEIGHTS = "The weights change over time, so each comparison takes the last ones before adoption."


def short_history(panel: Panel, periods: int, needed: int) -> NotApplicable:
    return NotApplicable(
        f"This needs {periods_text(panel, needed)} of history before the first adoption, to learn from and to try "
        f"placebo dates on, and the panel has {periods:,}. Start the sample earlier."
    )


def few_dates(dates: int, needed: int) -> NotApplicable:
    return NotApplicable(
        f"Only {dates} placebo dates have data, and the standard errors need {needed}. Start the sample earlier."
    )


def record_lost(sample: Sample, lost: Array) -> None:
    sample.ledger.count("Treated units left out for too short a history, or no value after adoption", lost.sum())
    sample.ledger.lose(sample.panel, lost, f"they have under {_HISTORY}, or none after it")
