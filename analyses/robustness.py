"""An estimator under other samples and outcome treatments, in one table and a specification curve."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated, Any

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import Absorb, Covariates, Exposure, Option, Outcomes, Reads, Vcov, Weights
from analyses.api.overall import (
    Estimator,
    EstimatorCluster,
    EstimatorName,
    Overall,
    estimator_notes,
    named,
    subsample,
    treatment_note,
)
from analyses.api.toolkit import Accepts, Column, Display, Figure, accepting, each_outcome, main
from analyses.core.arrays import Array, Names, as_names, quantiles
from analyses.core.design.dates import event_clock
from analyses.core.design.design import Design
from analyses.core.notes import counted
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
    cluster: EstimatorCluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    exposure: Exposure = None,
    estimator: EstimatorName = "twfe",
) -> Result:
    """Run an estimator without the first periods after adoption, with the outcome winsorised, and on subsamples.

    Parameters
    ----------
    skip : int
        The periods after adoption that one specification leaves out: by default 5 in daily data,
        and otherwise 1. With an `exposure`, they count from each unit's first change of treatment.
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
    options: dict[str, Any] = {
        "covariates": covariates,
        "absorb": absorb,
        "weights": weights,
        "vcov": vcov,
        "exposure": exposure,
    }
    function, model = named(estimator, cluster=cluster, **options), Model.of(panel, cluster, **options)
    return robustness_of(
        function, panel, outcomes,
        skip=skip, window=window, split=split, samples=samples, model=model, notes=estimator_notes(estimator),
    )  # fmt: skip


def robustness_of(
    estimator: Estimator,
    panel: Panel,
    outcomes: Names,
    *,
    skip: int | None = None,
    window: int | None = None,
    split: str | None = None,
    samples: Mapping[str, Array] | None = None,
    model: Model | None = None,
    notes: Sequence[str] = (),
    baselines: Mapping[str, pd.DataFrame] | None = None,
) -> Result:
    """`robustness` for any function. `model` names its dose, and the weights and rows to winsorise by.

    `baselines` holds each outcome's row for the whole panel, if those are already fitted.
    """
    model = model or Model()
    panel, skip = panel.dosed(model.exposure), skip or (5 if panel.is_daily else 1)
    masks = dict(_masks(panel, skip, window, split, samples or {}))

    def attempt(data: Panel, outcome: str, term: str) -> pd.DataFrame | str:
        """A specification's row, or why it has none."""
        try:
            return Overall.of(estimator, data, outcome, term).row
        except NotApplicable as reason:
            return str(reason)

    @cache
    def on_subsample(term: str) -> dict[str, pd.DataFrame | str]:
        """All outcomes are fitted together, so that the rows are chosen and factorised once."""
        if not masks[term].any():
            return dict.fromkeys(as_names(outcomes), "The sample has no observations.")
        part = subsample(panel, masks[term])
        return {name: attempt(part, name, term) for name in as_names(outcomes)}

    def winsorised(outcome: str) -> Iterator[tuple[str, pd.DataFrame | str]]:
        for share, limits in zip(WINSORISED, _limits(panel, outcome, model), strict=True):
            # It gets a name of its own, so that a covariate made from the outcome is not winsorised too.
            term, name = f"Winsorised at {share:.0%}", f"{outcome}, winsorised at {share:.0%}"
            yield term, attempt(panel.assign({name: panel.values(outcome).clip(*limits)}), name, term)

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        rows = [baselines[outcome] if baselines else Overall.of(estimator, panel, outcome).recorded(ledger)]
        clipped, parts = list(winsorised(outcome)), [(term, on_subsample(term)[outcome]) for term in masks]
        for term, row in [*parts[: 1 + bool(window)], *clipped, *parts[1 + bool(window) :]]:
            if isinstance(row, str):
                ledger.say(f"{names.get(term, term)}: there is no estimate. {row}")
            rows.append(pd.DataFrame({"term": [term]}) if isinstance(row, str) else row)
        found = pd.concat(rows)
        if (found.estimate.notna() & found.std_error.isna()).any():
            ledger.say("A standard error is blank where its estimated variance is not positive.")
        return found

    columns = (Column("n_obs", "Observations", "count"),)
    names = {"att": "Baseline", next(iter(masks)): _skipped_label(panel, skip)}
    display = Display("Robustness", figure=Figure.SORTED, columns=columns, first="Specification", names=names)
    return each_outcome(panel, outcomes, estimate, display, [*notes, treatment_note(panel, model.exposure)])


def _limits(panel: Panel, outcome: str, model: Model) -> Array:
    sample = Sample.of(panel, outcome, model, Ledger(), keep_stray=True)
    return quantiles(sample.y, [[share, 1 - share] for share in WINSORISED], sample.weights)


def _skipped_label(panel: Panel, skip: int) -> str:
    periods = panel.period_noun if skip == 1 else counted(skip, panel.period_noun)
    return f"Without first {periods} {'of treatment' if panel.has_dates else 'from first change'}"


def _masks(
    panel: Panel, skip: int, window: int | None, split: str | None, samples: Mapping[str, Array]
) -> Iterator[tuple[str, Array]]:
    design, clock = Design.of(panel), event_clock(panel)
    change = panel.adoption.clip(0) if panel.has_dates else design.paths.first_change
    back = np.where(clock[change] > 0, np.searchsorted(clock, clock[change] + skip), 0)
    changed, is_back = (panel.by_unit.reached(period, panel.time_code) for period in (change, back))
    yield f"Without first {counted(skip, 'day' if panel.is_daily else 'period')}", ~changed | is_back
    if window:
        if not design.switchers.any():
            raise NotApplicable("window counts from the changes of treatment, and no unit is seen to have one.")
        starts = clock[change[design.switchers]]
        near = panel.by_period.rows_of(
            ((clock >= starts.min() - window) & (clock < starts.max() + window))[: panel.n_periods]
        )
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
