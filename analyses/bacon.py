"""Goodman-Bacon's (2021) decomposition of TWFE into two-by-two comparisons."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Outcomes, Weights
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.regression import first_term, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import unidentified
from analyses.methods.bacon.pairs import comparisons

KINDS = {
    "treated_vs_never": "Treated against never treated",
    "earlier_vs_later": "Earlier against later",
    "later_vs_earlier": "Later against earlier",
    "later_vs_always": "Later against always treated",
}
_COLUMNS = (Column("estimate", "Estimate"), Column("weight", "Weight", "percent"))


@accepting(Accepts.NO_LEVEL)
def bacon(panel: Panel, outcomes: Outcomes, *, weights: Weights = None) -> Result:
    """Split the TWFE estimate into its two-by-two comparisons, on the units that have every period.

    Parameters
    ----------
    weights : str
        A column of weights, which must have one value for each unit.

    Returns
    -------
    Result
        "att" is TWFE on the balanced panel, and each kind of comparison has its mean estimate and
        its `weight`. `extras["comparisons"]` has every pair of cohorts.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.bacon(panel, "l_homicide").to_frame().term.tolist()
    ['att', 'treated_vs_never', 'earlier_vs_later', 'later_vs_earlier']
    """
    model = Model.of(panel, "two-way", weights=weights)
    notes = ["The weighted comparisons sum to the balanced panel's TWFE."]
    names = KINDS | {"att": "TWFE, balanced panel"}
    display = Display("Goodman-Bacon decomposition", Layout.COLUMNS, Figure.COMPARISONS, _COLUMNS, "Comparison", names)
    return each_outcome(
        panel, outcomes, lambda y, ledger: _estimate(Sample.of(panel, y, model, ledger)), display, notes
    )


def _estimate(sample: Sample) -> Estimates:
    panel, ledger = sample.panel, sample.ledger
    periods = np.flatnonzero(panel.by_period.counts)
    whole = panel.by_unit.counts == len(periods)
    ledger.count("Units left out to balance the panel, because they lack a period", (~whole).sum())
    ledger.count("Periods left out because no unit has a value", panel.n_periods - len(periods))
    if (
        len(np.unique(starts := np.searchsorted(periods, panel.adoption[whole]))) < 2
        or not (starts % len(periods)).any()
    ):
        gaps = "Too few units have every period to balance the panel. Shorten the sample."
        raise unidentified(sample) if whole.all() else NotApplicable(gaps)
    sample = sample.keep(whole[panel.unit_code], None, "they lack a period, and the panel must be balanced")
    if sample.weights is not None and not np.allclose(
        sample.first_weights[sample.panel.unit_code], sample.weights, 1e-12, 0
    ):
        raise NotApplicable(
            f"The decomposition needs weights that are fixed within units, and {sample.model.weights} varies."
        )
    sample.count_observations()
    pairs = comparisons(sample, periods)
    overall = first_term(static_regression(replace(sample, ledger=Ledger())))[0].assign(weight=1.0)
    parts = pairs.weight * pairs.estimate
    if abs(parts.sum() - overall.estimate[0]) > 1e-8 * np.abs(sample.y).max():
        raise NotApplicable(f"The comparisons sum to {parts.sum():g}, not to TWFE's {overall.estimate[0]:g}.")
    kinds = pairs.assign(estimate=parts).groupby("kind")[["estimate", "weight"]].sum().reindex(list(KINDS)).dropna()
    if kinds.index.str.startswith("later").any():
        ledger.say("Comparisons with units that are already treated mislead if effects change over time.")
    kinds["estimate"] /= kinds.weight
    return Estimates(pd.concat([overall, kinds.rename_axis("term").reset_index()]), extras={"comparisons": pairs})


if __name__ == "__main__":
    main(bacon)
