"""Imputation from a factor model of the untreated outcome (Xu, 2017; Liu, Wang and Xu, 2024)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.budget import require_time
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.estimates import Estimates, event_terms
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.inference.tests import PRE_TREND, hotelling, wald
from analyses.core.notes import Kind, counted
from analyses.core.sample import Ledger, Sample
from analyses.methods.imputation.factor_choice import FOLDS, MOST_FACTORS, ROUGH, cross_validated, fewest_values
from analyses.methods.imputation.factor_fit import PER_SECOND, sweep_steps
from analyses.methods.imputation.factor_means import SHORTEN, Imputed

_USUAL_SWEEPS = 8  # of a draw of a model that fits well, for refusing before any work is done


@dataclass(frozen=True, eq=False)
class Factors:
    """The number of factors, the bootstrap's settings, and any table of the cross-validation that chose the number."""

    count: int
    draws: int
    seed: int
    table: pd.DataFrame | None = None

    @classmethod
    def of(cls, sample: Sample, treated: Array, asked: Literal["auto"] | int, draws: int, seed: int) -> Self:
        if asked == 0:
            return cls(0, draws, seed)
        unit_clusters(sample)
        panel, ledger = sample.panel, sample.ledger
        # Cross-validation fits every fold with at least one factor and two, and another fit has two starts.
        least, fits = (2, FOLDS + 1) if asked == "auto" else (min(asked, panel.n_periods, panel.n_units), 2)
        matrices = len(sample.covariate_terms) + 4 * fits
        sample.require_room(panel.n_units * panel.n_periods * matrices, "A factor model", "Use fewer periods or units.")
        sweeps = draws * _USUAL_SWEEPS + ROUGH.sweeps * fits * least
        require_time("The factor model", sweeps * sweep_steps(sample, least), PER_SECOND, SHORTEN)
        if asked != "auto":
            return cls(asked, draws, seed)
        if (table := cross_validated(sample, treated, seed)) is None:
            ledger.warn(
                "There are too few untreated periods or units to cross-validate even one factor, so the model has no "
                "factors, and trends must be parallel."
            )
            return cls(0, draws, seed)
        count, tried = int(table.factors[table.chosen].iloc[0]), len(table) - 1
        ledger.say(
            f"Cross-validation on untreated observations chose {counted(count, 'factor')}, of 0 to {tried}. "
            + ("Standard errors take that number as given." if count else "Trends must therefore be parallel.")
        )
        if count == tried:
            why = "that it tries" if count == MOST_FACTORS else "that the untreated observations allow"
            ledger.warn(f"Cross-validation chose the most factors {why}, so the outcome may have more.")
        return cls(count, draws, seed, table)

    def recorded(self, found: Estimates, ledger: Ledger) -> Estimates:
        """The estimates, with the number of factors beside the overall effect."""
        ledger.facts["Factors"] = str(self.count)
        extras = dict(found.extras)
        if self.table is not None:
            extras["cross_validation"] = self.table
            extras.setdefault("factor_fit", self.table[:1][["factors", "residual_variance"]].assign(converged=True))
        rows = found.rows.assign(factors=np.where(found.rows.term == "att", self.count, np.nan))
        return replace(found, rows=rows, extras=extras)

    def effects(self, sample: Sample, treated: Array, since: Array, listed: Callable[[Array], int]) -> Estimates:
        """The overall effect, then each horizon's. `since` is each row's horizon, or -1 if it is unknown.

        `listed` says how many horizons get a row, given those of the rows that are predicted.
        """
        panel, ledger = sample.panel, sample.ledger
        imputed = Imputed(sample, treated, self.count)
        ledger.say(
            f"The untreated outcome has {counted(self.count, 'factor')}, with loadings that differ by unit. Trends "
            "need be parallel only once they are allowed for."
        )
        self._count_losses(sample, treated, imputed.known)
        sample.name_redundant(imputed.grid.redundant)
        sample.count_observations(imputed.known)
        ledger.facts["Fixed effects"] = sample.effect_names
        since = since[imputed.rows]
        steps = np.unique(since[(since >= 0) & (since < listed(since))])
        horizons = Block(np.where(since < 0, len(steps), np.searchsorted(steps, since)), len(steps))
        groups = [Block(np.zeros(len(since), int), 1), horizons]
        rows, covariance = imputed.means(groups, ["att", *event_terms(steps)], self.draws, self.seed)
        att, shares = float(rows.estimate[0]), imputed.weights / imputed.weights.sum()
        warn_of_influence(sample, att, panel.by_unit.take(imputed.rows).sums(shares * (imputed.gaps - att)))
        counts, horizon = [len(since), *horizons.counts], int(since.max()) + 1
        rows = rows.assign(event_time=[np.nan, *steps], treated_rows=counts, horizon=horizon)
        return Estimates(rows, covariance, {"factor_fit": imputed.summary()})

    def _count_losses(self, sample: Sample, treated: Array, known: Array) -> None:
        panel, ledger, least = sample.panel, sample.ledger, fewest_values(self.count)
        lost = (panel.by_unit.counts > 0) & (panel.by_unit.sums(known) == 0)
        need = f"the {least} usable untreated periods that loadings on {counted(self.count, 'factor')} need"
        ledger.count(f"Units left out for lacking {need}", lost.sum())
        ledger.count(
            f"Observations left out in periods with fewer than {least} usable untreated units",
            (~known & ~panel.by_unit.rows_of(lost)).sum(),
        )
        had, has = (panel.by_unit.sums(rows) > 0 for rows in (treated, treated & known))
        ledger.lose(panel, had & lost, f"they lack {need}")
        ledger.lose(panel, had & ~has, "too few units are untreated in their treated periods to give the factors")

    def leads(self, sample: Sample, leads: Block, steps: Array) -> Estimates:
        """The joint test, then each lead as a placebo effect, from a fit on the rest of the untreated `sample`."""
        hidden, inner = leads.rows_of(np.ones(leads.size, bool)), Ledger()
        imputed = Imputed(replace(sample, ledger=inner), hidden, self.count)
        rows, covariance = imputed.means([leads.take(imputed.rows)], event_terms(steps), self.draws, self.seed)
        what = "Observations left out of the leads because the other untreated observations cannot predict them"
        sample.ledger.count(what, hidden.sum() - len(imputed.rows))
        doubts = [note for note in inner.notes if note.kind in (Kind.WARNING, Kind.ERRORS)]
        said = {note.text for note in sample.ledger.notes}
        sample.ledger.add(
            *(replace(n, text=f"In the fit for the leads: {n.text}") for n in doubts if n.text not in said)
        )
        known = rows.std_error.notna().to_numpy()
        test = wald(rows.estimate.to_numpy()[known], covariance.to_numpy()[np.ix_(known, known)])
        test = hotelling(test, min(rows.df[known].min(), self.draws - 1))
        rows = rows.assign(event_time=steps, n_obs=int(imputed.known.sum()))
        return Estimates(pd.concat([test.row(PRE_TREND).assign(term="pre_trend"), rows]), covariance)
