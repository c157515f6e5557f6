"""What the schedule can identify."""

from analyses import Result
from analyses.identification import identification
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    result = identification(study.daily, study.outcomes("daily"))
    control = study["inference"]["control"]
    notes = [
        f"Units are tickers. The control setting is {control!r}. The default schedule comes from the paper's authors "
        "and is not confirmed by a Nasdaq notice."
    ]
    return result.renamed(result.name, notes=notes)


EXHIBITS = (
    Exhibit(
        "identification",
        "Identification",
        daily,
        "Only days that hold both treated and untreated tickers compare the two. An estimate over any longer "
        "horizon assumes that the effect is constant.",
    ),
)
