"""The imputation estimator."""

from analyses import Result
from analyses.imputation import imputation
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    return imputation(study.daily, study.outcomes("daily"))


EXHIBITS = (
    Exhibit(
        "imputation",
        "Imputation estimator",
        daily,
        "The same clean comparisons as Callaway-Sant'Anna, but measured from the whole period before the rollout, "
        "not from one day.",
    ),
)
