"""TWFE under other samples and outcome treatments, in one table and a specification curve."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Annotated

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import Absorb, Cluster, Covariates, Option, Outcomes, Reads, Vcov, Weights
from analyses.api.toolkit import Accepts, Column, Display, Figure, accepting, each_outcome, main
from analyses.core.arrays import Array, quantiles
from analyses.core.design.dates import event_clock
from analyses.core.design.design import identified_by
from analyses.core.notes import counted
from analyses.core.regression import first_term, static_regression
from analyses.core.sample import Ledger, Model, Sample
from analyses.errors import TooLarge

WINSORISED = (0.01, 0.05)  # the shares in each tail that papers usually report
MOST_SPLITS = 60  # room for the states of the US, and about the most that one table can show


@accepting(Accepts.CROSS_SECTIONS)
def robustness(
    panel: Panel,
    outcomes: Outcomes,
    *,
    skip: Annotated[int | None, Option(least=1)] = None,
    window: Annotated[int | None, Option(least=1)] = None,
    split: Annotated[str | None, Option(reads=Reads.LABELS)] = None,
    samples: Mapping[str, Array] | None = None,
    cluster: Cluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
) -> Result:
    """Run TWFE without the first periods after adoption, with the outcome winsorised, and on subsamples.

    Parameters
    ----------
    skip : int
        The periods after adoption that one specification leaves out: by default 5 in daily data,
        and otherwise 1.
    window : int
        Add a specification with this many periods on each side of the rollout.
    split : str
        Add a specification for each value of this column.
    samples : dict
        Further specifications by name, each a True or False for every row of the panel.

    Returns
    -------
    Result
        "att" is the baseline, and each other specification is a term.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.robustness(panel, "l_homicide").to_frame().term.tolist()
    ['att', 'Without first 1 period', 'Winsorised at 1%', 'Winsorised at 5%']
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights, vcov=vcov)
    masks = dict(_masks(panel, skip, window, split, samples or {}))
    order: list[str | float] = [*list(masks)[: 1 + bool(window)], *WINSORISED, *list(masks)[1 + bool(window) :]]

    @cache
    def on_subsample(term: str) -> dict[str, pd.DataFrame | str]:
        """All outcomes are fitted together, so that the rows are chosen and factorised once."""
        part = panel.keep(masks[term])
        return {
            name: _attempt(partial(Sample.of, part, name, model, Ledger(), keep_stray=True), term) for name in outcomes
        }

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        sample = Sample.of(panel, outcome, model, ledger, keep_stray=True)
        rows = [first_term(static_regression(sample))[0]]
        limits = quantiles(sample.y, [[share, 1 - share] for share in WINSORISED], sample.weights)
        for key in order:
            if isinstance(key, str):
                term, row = key, on_subsample(key)[outcome]
            else:
                term, clipped = f"Winsorised at {key:.0%}", sample.y.clip(*limits[WINSORISED.index(key)])
                row = _attempt(partial(sample.with_outcome, clipped, Ledger()), term)
            if isinstance(row, str):
                ledger.say(f"{term}: there is no estimate. {row}")
            rows.append(pd.DataFrame({"term": [term]}) if isinstance(row, str) else row)
        found = pd.concat(rows)
        if (found.estimate.notna() & found.std_error.isna()).any():
            ledger.say("A standard error is blank where its estimated variance is not positive.")
        return found

    columns = (Column("n_obs", "Observations", "count"),)
    names = {"att": "Baseline"} | {key: key.replace(" 1 period", f" {panel.period_noun}") for key in list(masks)[:1]}
    display = Display("Robustness", figure=Figure.SORTED, columns=columns, first="Specification", names=names)
    return each_outcome(panel, outcomes, estimate, display, [identified_by(panel)])


def _attempt(sample: Callable[[], Sample], term: str) -> pd.DataFrame | str:
    """A specification's row, or why it has none."""
    try:
        return first_term(static_regression(sample()), term)[0]
    except NotApplicable as reason:
        return str(reason)


def _masks(
    panel: Panel, skip: int | None, window: int | None, split: str | None, samples: Mapping[str, Array]
) -> Iterator[tuple[str, Array]]:
    skip, clock = skip or (5 if panel.is_daily else 1), event_clock(panel)
    now, start = clock[panel.time_code], clock[panel.adoption.clip(0)][panel.unit_code]
    yield (
        f"Without first {counted(skip, 'day' if panel.is_daily else 'period')}",
        ~(panel.treated & (start > 0) & (now < start + skip)),
    )
    if window:
        near = (now >= clock[panel.cohorts[0]] - window) & (now < clock[panel.cohorts[-1]] + window)
        yield f"Within {counted(window, 'trading day' if panel.is_daily else 'period')}", near
    for label, rows in samples.items():
        if np.shape(rows) != (len(panel),):
            raise InputError(
                f"samples[{label!r}] must hold a True or False for each of the panel's {len(panel):,} rows."
            )
        yield label, np.asarray(rows, bool)
    if split:
        codes, labels = panel.codes(split)
        if len(labels) > MOST_SPLITS:
            raise TooLarge(
                f"{split} has {len(labels):,} values, and split is limited to {MOST_SPLITS}. Name a coarser column."
            )
        yield from ((f"{label} only", codes == code) for code, label in enumerate(labels))


if __name__ == "__main__":
    main(robustness)
