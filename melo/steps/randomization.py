"""Cohorts dealt again, by letter and by ticker."""

from analyses import Result
from analyses.randomization import randomization
from melo.study import Exhibit, Study


def letters(study: Study) -> Result:
    return randomization(
        study.daily, study.outcomes("daily"), by="first_letter", draws=study["inference"]["draws"], seed=study["seed"]
    )


def tickers(study: Study) -> Result:
    return randomization(study.daily, study.outcomes("daily"), draws=study["inference"]["draws"], seed=study["seed"])


EXHIBITS = (
    Exhibit(
        "randomization",
        "Randomisation inference, by letter",
        letters,
        "The histogram shows what other assignments of letters to dates would have found. This test matches how the "
        "rollout was assigned.",
    ),
    Exhibit(
        "randomization_tickers",
        "Randomisation inference, by ticker",
        tickers,
        "The same with single tickers reassigned. It is sharper, but assumes that tickers of one letter share no "
        "shocks.",
    ),
)
