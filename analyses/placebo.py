"""The placebo: adoption moved earlier, on rows that are truly untreated."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Absorb, Anticipation, Covariates, Exposure, Option, Outcomes, Vcov, Weights
from analyses.api.overall import Estimator, EstimatorCluster, EstimatorName, Overall, estimator_notes, named, subsample
from analyses.api.toolkit import Accepts, Display, accepting, each_outcome, main
from analyses.core.arrays import Array, Names
from analyses.core.design.dates import periods_text
from analyses.core.design.design import Design, require_adoption, require_units
from analyses.core.design.paths import Paths
from analyses.core.regression import Regression, treatment_column
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.sample.rollout import without_anticipation
from analyses.core.sample.sample import without_strays


@accepting(Accepts.CROSS_SECTIONS)
def placebo(
    panel: Panel,
    outcomes: Outcomes,
    *,
    days: Annotated[int, Option(least=1)] = 180,
    periods: Annotated[int | None, Option(least=1)] = None,
    cluster: EstimatorCluster = "two-way",
    covariates: Covariates = (),
    weights: Weights = None,
    absorb: Absorb = (),
    vcov: Vcov = "CR1",
    anticipation: Anticipation = 0,
    exposure: Exposure = None,
    estimator: EstimatorName = "twfe",
) -> Result:
    """Run an estimator with adoption moved earlier and every truly treated row left out. It should find nothing.

    Parameters
    ----------
    days : int
        The calendar days by which adoption moves.
    periods : int
        Move adoption by this many periods instead. Where time is a number, or too coarse for `days`,
        the default is half the periods before the median adoption.
    exposure : str
        A dose, or a treatment that turns on and off. Each unit's first change is then moved earlier, and its
        observations from the true change on are left out.

    Returns
    -------
    Result
        "att" is the effect of the placebo adoption.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.placebo(panel, "l_homicide", periods=2).to_frame().n_obs.tolist()
    [455]
    """
    options: dict[str, Any] = {
        "covariates": covariates,
        "absorb": absorb,
        "weights": weights,
        "vcov": vcov,
        "exposure": exposure,
    }
    if estimator == "twfe":
        function: Estimator = partial(_cautious_twfe, Model.of(panel, cluster, **options))
    else:
        function = named(estimator, cluster=cluster, **options)
    return placebo_of(
        function, panel, outcomes,
        days=days, periods=periods, anticipation=anticipation, exposure=exposure, notes=estimator_notes(estimator),
    )  # fmt: skip


def placebo_of(
    estimator: Estimator,
    panel: Panel,
    outcomes: Names,
    *,
    days: int = 180,
    periods: int | None = None,
    anticipation: int = 0,
    exposure: str | None = None,
    notes: Sequence[str] = (),
) -> Result:
    """`placebo` for any function. It is given a panel whose adoption dates, or whose column `exposure`, have moved."""

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        real = without_strays(panel, [outcome], ledger)
        if exposure:
            false, kept, shift = _earlier_change(real, exposure, days, periods, anticipation, ledger)
        else:
            false, kept, shift = _earlier_adoption(real, outcome, days, periods, anticipation, ledger)
        try:
            return Overall.of(estimator, subsample(false, kept), outcome).recorded(ledger)
        except NotApplicable as reason:
            # Units leave this sample as they are treated, and some estimators need units that have every period.
            stop = (Design.of(real.dosed(exposure)).first_change or 0) - anticipation
            with suppress(NotApplicable):
                found = Overall.of(estimator, subsample(false, kept & (false.time_code < stop)), outcome)
                ledger.say(f"To keep units whole, periods from {real.period_name(stop)} on are left out.")
                return found.recorded(ledger)
            raise type(reason)(
                f"With treatment {shift} earlier, there is no estimate. {reason} "
                "For a placebo, start the sample earlier, or move the dates by fewer days or periods."
            ) from None

    notes = [*notes, "An estimate far from zero means that cohorts diverged without treatment."]
    return each_outcome(panel, outcomes, estimate, Display("Placebo adoption"), notes)


def _earlier_adoption(
    real: Panel, outcome: str, days: int, periods: int | None, anticipation: int, ledger: Ledger
) -> tuple[Panel, Array, str]:
    """The placebo's panel, the rows of it to use, and the shift in words."""
    require_adoption(real)
    moved, shift = _moved(real, real.adoption, real.adoption_dates, days, periods)
    ledger.say(f"Adoption is moved {shift} earlier, and the {real.treated.sum():,} treated observations are left out.")
    clear = without_anticipation(Sample(real.keep(~real.treated), outcome, Model(), ledger), anticipation).panel
    return clear.adopting(moved), np.ones(len(clear), bool), shift


def _earlier_change(
    real: Panel, exposure: str, days: int, periods: int | None, anticipation: int, ledger: Ledger
) -> tuple[Panel, Array, str]:
    """The same for a dose. Each unit takes its first new dose early, and is followed until it truly does."""
    require_units(real, "A placebo for a dose")
    dose, unit, time = real.values(exposure), real.unit_code, real.time_code
    paths = Paths.of(real, dose)
    if not paths.changes.any():
        raise NotApplicable(f"{exposure} never changes within a unit, so there is no change to move.")
    dates = real.times.to_numpy()[paths.first_change.clip(max=real.n_periods - 1)]
    moved, shift = _moved(real, paths.first_change, dates, days, periods)
    last = np.where(
        paths.changes, np.minimum(paths.last_unchanged, paths.first_change - 1 - anticipation), real.n_periods
    )
    kept = ~np.isnan(dose) & (time <= last[unit])
    if np.isin(dose[~np.isnan(dose)], (0, 1)).all():
        kept &= dose == 0
    ledger.say(
        f"Each unit's first change of {real.label(exposure)} is moved {shift} earlier. The {(~kept).sum():,} "
        "observations that the true treatment may have reached are left out."
    )
    false = real.assign({exposure: np.where(time >= moved[unit], paths.switched_to[unit], dose)})
    return false.adopting(moved) if real.has_dates else false, kept, shift


def _moved(panel: Panel, starts: Array, dates: Array, days: int, periods: int | None) -> tuple[Array, str]:
    adopts = (starts >= 0) & (starts < panel.n_periods)
    within = adopts & (starts > 0)
    if periods is None and isinstance(panel.times, pd.DatetimeIndex):
        earlier = np.searchsorted(panel.times.to_numpy(), dates - np.timedelta64(days, "D"))
        if (earlier < starts)[within].all():
            shifts = np.unique((starts - earlier)[within & (earlier > 0)])
            alike = panel.period_noun in ("month", "quarter", "year") and len(shifts) == 1
            return np.where(adopts, earlier, starts), periods_text(
                panel, shifts[0]
            ) if alike else f"{days} calendar days"
    periods = periods or max(int(np.median(np.unique(starts[within]))) // 2, 1)
    return np.where(adopts, starts - periods, starts), periods_text(panel, periods)


def _cautious_twfe(model: Model, panel: Panel, outcome: str) -> Result:
    """TWFE, with the larger of the two-way standard error and the one by unit."""

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        regression = Regression.of(Sample.of(panel, outcome, model, ledger, keep_stray=True), treatment_column)
        first = np.eye(regression.solved.size)[:1]
        fit = regression.infer()
        if not fit.identifies(first)[0]:
            raise NotApplicable("Within the untreated sample, no unit adopts while another does not.")
        if fit.one_way is not None:
            ledger.say(
                "The standard error by unit alone is used if larger, so that the placebo does not fire by chance."
            )
            fit = replace(fit, raw_vcov=fit.one_way) if fit.one_way[0, 0] > fit.vcov[0, 0] else fit
        return regression.sizes(fit.table(["att"], first))

    return each_outcome(panel, [outcome], estimate, Display("TWFE"))


if __name__ == "__main__":
    main(placebo)
