"""A conformal interval for each treated unit's own effect."""

from typing import Annotated

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Alpha, Fdr, Gamma, Option, Outcomes
from analyses.api.toolkit import Accepts, Column, Display, Estimates, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array, known_mean
from analyses.core.budget import require_time
from analyses.core.design.dates import periods_text
from analyses.core.inference.tests import adjust
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.rollout import require_recent_values
from analyses.core.solve.common_shocks import untreated_shocks
from draci.history import LOOK_BACK
from draci.units import FEWEST_PEERS, FEWEST_VALUES, CohortEffects, own_effects

FEWEST_PERIODS = 20  # the 20-period mean is one of a unit's predictors
PERIODS_BEFORE_IN_PATHS = 10  # enough to show by eye whether the prediction fits
MOST_POINTS_AFTER = 20  # longer paths are averaged in stretches, to keep them readable
_PER_SECOND = 2_000_000  # cohort-periods times units
_FIXED_COST = 1000  # units; a fit on fewer is no quicker
_COLUMNS = (
    Column("estimate", "Mean effect"),
    Column("median_width", "Median width"),
    Column("excludes_zero", "Exclude zero", "percent"),
    Column("n_listed", "Listed", "count"),
    Column("n_units", "Identified", "count"),
    Column("n_not_identified", "Not identified", "count"),
)


@accepting(Accepts.NO_LEVEL)
def unit_effects(
    panel: Panel,
    outcomes: Outcomes,
    *,
    alpha: Alpha = 0.1,
    gamma: Gamma = 0.001,
    fdr: Fdr = 0.05,
    horizon: Annotated[int | None, Option(least=1)] = None,
) -> Result:
    """Give each treated unit an interval for its own effect, where timing is as good as random.

    The effect is the unit's mean outcome after adoption, less the path predicted from its history by
    the units that stay untreated. Their own prediction errors set the interval.

    Parameters
    ----------
    horizon : int
        The most periods after adoption that an effect averages over. By default it is all that have
        untreated peers.

    Returns
    -------
    Result
        `extras["units"]` has `unit, effect, low, high, p_value, listed` for every unit that adopts,
        blank where it is not identified. `extras["paths"]` has their observed and predicted outcomes.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.unit_effects(panel, "y").extras["units"].columns.tolist()[:6]
    ['unit', 'effect', 'low', 'high', 'p_value', 'listed']
    """

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        rollout = Rollout.of(Sample.of(panel, outcome, Model(), ledger))
        periods, values = _history(rollout, horizon or rollout.horizon)
        adoption = np.where(rollout.adoption > 0, rollout.adoption - periods[0], -1)
        shocks = untreated_shocks(rollout, rollout.sample.y, periods[0])[periods, None]
        length, stop = horizon or rollout.horizon, rollout.stop - periods[0]
        cohorts = own_effects(values - shocks, adoption, stop, length, alpha, gamma)
        if not cohorts:
            raise NotApplicable(
                f"No cohort has {FEWEST_PEERS} untreated peers whose outcomes vary, each with {FEWEST_VALUES} earlier "
                "values."
            )
        units = _units(rollout, list(cohorts.values()), fdr)
        known = units[units.effect.notna()]
        if not np.isfinite(known.high).all():
            ledger.warn(f"Some intervals are infinite, because there are too few peers for {1 - alpha:.0%} coverage.")
        row = {
            "term": "att",
            "estimate": np.concatenate([cohort.effect - cohort.peers_gap for cohort in cohorts.values()]).mean(),
            "median_width": (known.high - known.low).median(),
            "excludes_zero": ((known.low > 0) | (known.high < 0)).mean(),
            "n_listed": known.listed.sum(),
            "n_units": len(known),
            "n_not_identified": len(units) - len(known),
        }
        paths = pd.concat([_paths(rollout.sample.panel, periods, values, shocks, *pair) for pair in cohorts.items()])
        return Estimates(pd.DataFrame([row]), extras={"units": units, "paths": paths})

    noun = panel.unit_noun
    notes = [
        f"Each interval covers the {noun}'s own mean effect with probability {1 - alpha:.0%}, if timing is as good as "
        f"random and no {noun} affects another. So about {alpha:.0%} exclude zero when nothing has changed.",
        f"{noun.capitalize()}s are listed by their conformal p-values, at a false discovery rate of {fdr:.0%} "
        f"(Benjamini-Hochberg). One that never has untreated peers is not identified.",
        "The mean effect is net of the peers' own mean prediction error. For a test of it, use history_adjusted.",
    ]
    axis = f"each {noun}'s observed less predicted outcome"
    display = Display(f"Each {noun}'s own effect", Layout.COLUMNS, Figure.UNIT_EFFECTS, _COLUMNS, "Outcome", axis=axis)
    return each_outcome(panel, outcomes, estimate, display, notes)


def _history(rollout: Rollout, horizon: int) -> tuple[Array, Array]:
    """The periods that are needed, and the outcome in them: periods by units."""
    sample, first = rollout.sample, int(rollout.cohorts[0])
    if first < FEWEST_PERIODS:
        raise NotApplicable(
            f"This needs {periods_text(sample.panel, FEWEST_PERIODS)} of history before the first adoption, and the "
            f"panel has {first:,}. Start the sample earlier."
        )
    require_recent_values(rollout, LOOK_BACK, FEWEST_VALUES)
    fix = "Follow each cohort for fewer periods, with horizon. If that is not enough, keep fewer units."
    lengths = np.minimum(rollout.stop - rollout.cohorts, horizon)
    work = int(lengths.sum()) * max(sample.panel.n_units, _FIXED_COST)
    require_time("The units' intervals", work, _PER_SECOND, fix)
    periods = np.arange(max(first - lengths[0] - LOOK_BACK, 0), (rollout.cohorts + lengths).max())
    sample.require_room(4 * len(periods) * sample.panel.n_units, "The units' histories", fix)
    return periods, sample.grids([sample.y], periods)[0]


def _units(rollout: Rollout, cohorts: list[CohortEffects], fdr: float) -> pd.DataFrame:
    panel = rollout.sample.panel
    effect, margin, p_value = np.full((3, panel.n_units), np.nan)
    for cohort in cohorts:
        effect[cohort.units], margin[cohort.units], p_value[cohort.units] = cohort.effect, cohort.margin, cohort.p_value
    lost = (rollout.adoption > 0) & (rollout.adoption < rollout.stop) & np.isnan(effect)
    rollout.sample.ledger.lose(
        panel, lost, f"they or their peers lack {FEWEST_VALUES} earlier values, or any later one"
    )
    units = pd.DataFrame(
        {
            "unit": panel.units,
            "effect": effect,
            "low": effect - margin,
            "high": effect + margin,
            "p_value": p_value,
            "listed": adjust(p_value, "fdr_bh") <= fdr,
            "cohort": [panel.period(start) for start in panel.adoption.tolist()],
            "status": np.where(np.isnan(effect), "not identified", "identified"),
        }
    )
    return units[~panel.never_treated].sort_values("unit", ignore_index=True)


def _paths(
    panel: Panel, periods: Array, values: Array, shocks: Array, start: int, cohort: CohortEffects
) -> pd.DataFrame:
    """The last periods before adoption, then those after it. A long stretch is averaged into a few points."""
    before, length = np.arange(start - PERIODS_BEFORE_IN_PATHS, start), len(cohort.predicted)
    stretches = np.array_split(np.arange(length), min(length, MOST_POINTS_AFTER))
    seen = values[start : start + length, cohort.units]
    after = [
        [known_mean(part[stretch], 0) for stretch in stretches]
        for part in (seen, np.where(np.isnan(seen), np.nan, cohort.predicted + shocks[start : start + length]))
    ]
    observed = np.vstack([values[before][:, cohort.units], *after[0]])
    at = np.append(before, [start + stretch[0] for stretch in stretches])
    return pd.DataFrame(
        {
            "unit": panel.units[cohort.units].repeat(len(at)),
            "period": np.tile([panel.period(position) for position in periods[at]], len(cohort.units)),
            "event_time": np.tile(at - start, len(cohort.units)),
            "observed": observed.T.ravel(),
            "predicted": np.vstack([np.full((len(before), len(cohort.units)), np.nan), *after[1]]).T.ravel(),
        }
    )


if __name__ == "__main__":
    main(unit_effects)
