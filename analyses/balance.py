"""Do the cohorts look alike before the rollout?"""

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Outcomes, Weights
from analyses.api.toolkit import Accepts, Column, Display, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array, quantiles, ratio
from analyses.core.inference.tests import t_table
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.solve.common_shocks import unit_means

MOST_SHOWN = 6  # cohorts: more columns would not fit across a page
_NAMES = {"early_less_late": "Early less late adopters", "adopters_less_never": "Adopters less never treated"}
_ARMS = {"early_less_late": ("early", "late"), "adopters_less_never": ("adopters", "never")}
_TESTS = (
    Column("estimate", "Difference", "estimate"),
    Column("std_error", "Standard error", "error"),
    Column("p_value", "p", "p"),
    Column("normalised", "In SDs", "fixed"),
)


@accepting(Accepts.CROSS_SECTIONS)
def balance(panel: Panel, outcomes: Outcomes, *, weights: Weights = None) -> Result:
    """Compare the cohorts' means before the rollout, by Welch's test.

    Early adopters are compared with late ones, and adopters with any units that are never treated.

    Returns
    -------
    Result
        The terms are "early_less_late" and "adopters_less_never". Each cohort's mean is a column, and
        `normalised` is the difference in standard deviations.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.balance(panel, "poverty").to_frame().term.tolist()
    ['early_less_late', 'adopters_less_never']
    """
    cohorts, adoption, model = panel.cohorts, panel.adoption, Model(weights=weights)
    late_from, adopts = cohorts[len(cohorts) // 2], np.isin(adoption, cohorts)
    pairs = {
        "early_less_late": (adopts & (adoption < late_from), adopts & (adoption >= late_from)),
        "adopters_less_never": (adopts, panel.never_treated),
    }
    starts = np.unique(adoption[adoption > 0])
    groups = {panel.period(start): adoption == start for start in starts}
    before = panel.keep(panel.time_code < cohorts[0])

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(before, outcome, model, ledger, keep_stray=True)
        means, sizes = unit_means(sample, sample.y, 0, cohorts[0]), sample.unit_weights()
        known = sizes > 0
        if not panel.is_cross_section:
            ledger.count("Units left out for having no value before the rollout", (~known).sum())
            if (sample.panel.by_unit.counts[known] < sample.panel.by_period.levels).any():
                ledger.say("A unit that lacks some periods has its mean adjusted for their common shocks.")
        arms = {term: [arm & known for arm in both] for term, both in pairs.items()}
        rows = [_welch(term, means, sizes, both) for term, both in arms.items() if min(map(np.sum, both)) > 1]
        for row in rows:
            for name, arm in zip(_ARMS[row.term[0]], arms[row.term[0]], strict=True):
                row[f"{name}_mean"], row[f"{name}_units"] = np.average(means[arm], weights=sizes[arm]), arm.sum()
                row[f"{name}_median"] = quantiles(means[arm], 0.5, sizes[arm])
        if not rows:
            raise NotApplicable("There are not two groups, of two units each, with values before the rollout.")
        by_cohort = {
            f"mean_{name}": float(ratio(means[members & known] @ sizes[members & known], sizes[members].sum()))
            for name, members in groups.items()
        }
        return pd.concat([pd.concat(rows, ignore_index=True), pd.DataFrame([by_cohort] * len(rows))], axis=1)

    shown = list(starts) if len(groups) <= MOST_SHOWN else []
    notes = [
        f"A cohort's column is the mean of its units' means before {panel.period_name(cohorts[0])}." if shown else "",
        f"Late adopters start in {panel.period_name(late_from)} or later." if len(cohorts) > 1 else "",
        "Standard errors, in parentheses, and p treat each unit as one observation.",
        "The last column is the difference in standard deviations.",
    ]
    columns = (*(Column(f"mean_{panel.period(start)}", panel.period_name(start)) for start in shown), *_TESTS)
    display = Display("Balance before the rollout", Layout.COLUMNS, columns=columns, first="Outcome", names=_NAMES)
    return each_outcome(panel, outcomes, estimate, display, notes)


def _welch(term: str, means: Array, weights: Array, arms: list[Array]) -> pd.DataFrame:
    """Weights are scaled to sum to Kish's effective number of units, so that their scale is of no account."""
    from statsmodels.stats.weightstats import CompareMeans, DescrStatsW

    first, second = (DescrStatsW(means[a], weights[a] * weights[a].sum() / (weights[a] ** 2).sum()) for a in arms)
    gap, compared = first.mean - second.mean, CompareMeans(first, second)
    if min(first.nobs, second.nobs) < 1.5 or first.var + second.var <= (1e-13 * np.nanmax(np.abs(means))) ** 2:
        return t_table([term], gap, np.nan).assign(normalised=np.nan)
    spread = np.sqrt((first.var_ddof(1) + second.var_ddof(1)) / 2)
    return t_table([term], gap, compared.std_meandiff_separatevar, compared.dof_satt()).assign(normalised=gap / spread)


if __name__ == "__main__":
    main(balance)
