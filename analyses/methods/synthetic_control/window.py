"""The units and periods of a synthetic control: one window, in which every unit has every value."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analyses.core.arrays import Array
from analyses.core.design.dates import span_text
from analyses.core.sample import Rollout
from analyses.core.solve.net_outcome import net_of_covariates
from analyses.errors import NotApplicable
from analyses.methods.synthetic_control.fits import DONOR

_KEEP_MORE = "A lower history, or a sample that ends sooner, keeps more units; imputation allows gaps."


@dataclass(frozen=True, eq=False)
class Window:
    """`values` is `periods` by `units`. `cohort` gives each unit's place in `starts`, or DONOR."""

    periods: Array
    units: Array
    values: Array
    starts: Array
    cohort: Array

    @classmethod
    def of(cls, rollout: Rollout, history: int) -> Self:
        sample, adoption, early = rollout.sample, rollout.adoption, rollout.anticipation
        panel, ledger = sample.panel, sample.ledger
        periods = np.flatnonzero(panel.by_period.counts[: rollout.stop])
        adopts = (adoption > 0) & (adoption < rollout.stop)
        treated = adopts & (np.searchsorted(periods, adoption - early) > 1) & (adoption <= periods[-1])
        if not treated.any():
            raise NotApplicable("No treated unit has two periods before adoption and one after it.")
        ledger.lose(panel, adopts & ~treated, "they lack two periods before adoption, or one after it")
        periods = periods[max(np.searchsorted(periods, adoption[treated].min() - early) - history, 0) :]
        wanted = treated | (adoption >= rollout.stop + early)
        units = np.flatnonzero(wanted & (panel.by_unit.counts >= len(periods)))
        values = sample.grids([net_of_covariates(rollout)], periods, units)[0]
        whole = ~np.isnan(values).any(axis=0)
        span = span_text(panel, periods[0], periods[-1])
        if not treated[units[whole]].any():
            raise NotApplicable(f"No treated unit has a value in every period {span}. {_KEEP_MORE}")
        if np.sum(~treated[units[whole]]) < 2:
            raise NotApplicable(
                f"A synthetic control needs two donors that stay untreated and have a value in every period {span}. "
                f"{_KEEP_MORE}"
            )
        sample.count_observations(np.broadcast_to(whole, values.shape))
        # Units are put in the order of their values, so that their names play no part in the placebo draws.
        order = np.flatnonzero(whole)[np.lexsort(values[::-1, whole])]
        units, values = units[order], values[:, order]
        gappy = wanted & ~np.isin(np.arange(panel.n_units), units)
        ledger.count(f"Units left out for lacking a value in some period {span}", gappy.sum())
        ledger.count(
            "Units left out as donors for anticipating their own adoption", np.sum((adoption > 0) & ~adopts & ~wanted)
        )
        ledger.lose(panel, gappy & treated, f"they lack a value in some period {span}")
        starts = np.unique(adoption[units[treated[units]]])
        cohort = np.where(treated[units], np.searchsorted(starts, adoption[units]), DONOR)
        return cls(periods, units, values, starts, cohort)

    @property
    def donors(self) -> Array:
        return self.values[:, self.cohort == DONOR]

    @property
    def sizes(self) -> Array:
        return np.bincount(self.cohort[self.cohort != DONOR])

    @property
    def means(self) -> Array:
        """Cohorts by periods."""
        return np.array([self.values[:, self.cohort == at].mean(axis=1) for at in range(len(self.starts))])

    @property
    def noise(self) -> float:
        """How far a typical unit moves from one period to the next, beyond what all units share."""
        changes = np.diff(self.values, axis=0)
        moves = np.abs(changes - np.median(changes, axis=1, keepdims=True)).mean(axis=0)
        moves = moves[moves > 1e-13 * np.abs(self.values).max()]  # the others are rounding error
        return float(np.median(moves)) if len(moves) else 0.0
