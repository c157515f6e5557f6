"""TWFE with Driscoll and Kraay's (1998) errors, which allow any dependence across units."""

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import t_table
from analyses.core.regression import absorbed, residual_treatment
from analyses.core.support import require_adoption
from analyses.errors import require_at_least
from analyses.panel import Panel
from analyses.render import table
from analyses.result import Result
from analyses.script import Option, main, whole

PERIODS_PER_LAG = 10


def driscoll_kraay(panel: Panel, outcomes: Outcomes, *, lags: int | None = None) -> Result:
    """TWFE with Driscoll-Kraay errors: a Bartlett kernel over the scores' sums by period.

    They equal linearmodels' kernel covariance. `lags` is by default floor(4 (T / 100)^(2/9)).
    """
    require_adoption(panel)
    require_at_least("lags", lags, 0)
    width = int(4 * (panel.never / 100) ** (2 / 9)) if lags is None else min(lags, panel.never - 1)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        absorb, residuals = absorbed(panel, outcome, notes)
        treatment = residual_treatment(panel, absorb)
        size, product = (np.einsum("it,it->t", treatment, other) for other in (treatment, residuals))
        effect = product.sum() / size.sum()
        scores = (product - effect * size) / size.sum()
        kernel = 1 - np.arange(width + 1) / (width + 1)
        variance = scores @ scores + 2 * sum(kernel[lag] * scores[lag:] @ scores[:-lag] for lag in range(1, width + 1))
        rows, periods = absorb.unit_counts.sum(), absorb.periods
        variance *= rows / max(rows - absorb.units - periods, 1)
        effective = size.sum() ** 2 / (size @ size)
        if effective < PERIODS_PER_LAG * (width + 1):
            notes.warn(
                "These errors need many informative periods, and this design has few, so they are too small. "
                "Rely on the wild bootstrap or on randomisation inference."
            )
        error = np.sqrt(variance) if variance > (1e-12 * effect) ** 2 else np.nan
        return t_table(["att"], effect, error, periods - 1).assign(n_obs=rows, effective_periods=effective)

    findings = each_outcome(panel, outcomes, estimate)
    more = {"Effective periods": lambda row: table.number(row.effective_periods, 1)}
    notes = [
        f"Driscoll-Kraay errors with {width} lags, in parentheses.",
        "Effective periods count those that the estimate rests on, as the inverse of their Herfindahl index.",
    ]
    layout = table.outcome_layout(findings.table, panel.label, more)
    return Result.of(panel, "driscoll_kraay", "Driscoll-Kraay errors", findings, layout, notes)


OPTIONS = (Option("lags", "lags of the Bartlett kernel (default: from the number of periods)", whole),)

if __name__ == "__main__":
    main(driscoll_kraay, OPTIONS)
