"""The one place that decides which rows a fit uses, and encodes their columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from analyses.core.arrays import Array, as_names, ratio
from analyses.core.blocks import Block, Effect, intersect
from analyses.core.notes import Kind, Note
from analyses.core.passes import total_product
from analyses.core.sample.centring import centred
from analyses.core.sample.covariates import Covariate, distinct_terms, encoded
from analyses.core.sample.grids import Grid
from analyses.core.sample.ledger import OUTCOME_MEAN, Ledger
from analyses.core.sample.model import Absorbed, Model
from analyses.core.threads import together
from analyses.core.timing.calendar import stray_periods
from analyses.errors import InputError, NotApplicable, TooLarge, listed
from analyses.panel import FIRST_LETTER, Panel

MAX_CELLS = 60_000_000  # about 500 MB
CELLS_PER_ROW = 8  # a matrix this many times the rows is no larger than a usual frame
MAX_DENSE_COVARIATES = 120  # each takes as much memory as the outcome


@dataclass(frozen=True, eq=False)
class Sample:
    """`panel` holds the rows that are in the fit, and `ledger` says what became of the others."""

    panel: Panel
    outcome: str
    model: Model
    ledger: Ledger

    @classmethod
    def of(
        cls,
        panel: Panel,
        outcome: str,
        model: Model,
        ledger: Ledger,
        *,
        keep_stray: bool = False,
        also: Sequence[str] = (),
    ) -> Self:
        """The rows that have the outcome, the numeric columns in `also`, and all that the model names.

        Stray periods go, unless `keep_stray` says that the estimator has no use for event time.
        """
        ledger.add(*(Note(Kind.MODEL, text) for text in model.describe(panel)))
        for word in model.shadowed:
            ledger.warn(
                f'cluster="{word}" has its usual meaning here, and does not name the column {word}. To cluster by '
                "that column, rename it."
            )
        ledger.facts |= {"Weights": panel.label(model.weights) if model.weights else "None"}
        sample = cls(panel, outcome, model, ledger)
        if not keep_stray:
            sample = replace(sample, panel=without_strays(panel, [outcome], ledger))
        ledger.follow(sample.panel)
        sample = sample._complete(also)._with_positive_weights()
        sample.count_observations()
        return sample

    def count_observations(self, used: Array | None = None) -> int:
        """Record how many rows the estimate rests on: all of this sample's, or those marked as `used`.

        Their mean outcome is recorded too. `used` marks rows in their order, or cells of the latest of `grids`.
        """
        count = len(self) if used is None else int(np.count_nonzero(used))
        self.ledger.facts["Observations"] = f"{count:,}"
        self.ledger.facts.pop(OUTCOME_MEAN, None)
        if count and (rows := self._rows_marked(used, count)) is not None:
            mean = self._mean if isinstance(rows, slice) else self._mean_of(rows)
            self.ledger.facts[OUTCOME_MEAN] = f"{mean:.10g}"
        return count

    @cached_property
    def _mean(self) -> float:
        return self._mean_of(slice(None))

    def _mean_of(self, rows: Array | slice) -> float:
        y, weights = self.y[rows], None if self.weights is None else self.weights[rows]
        return total_product(y, weights) / (len(y) if weights is None else total_product(weights))

    def _rows_marked(self, used: Array | None, count: int) -> Array | slice | None:
        """None where the marks cannot be traced to rows. A matrix may be either way round."""
        if used is None or count == len(self):
            return slice(None)
        if used.ndim == 1 or self.ledger.grid_axes is None:
            return used if used.shape == (len(self),) else None
        grid = Grid(self.panel, *self.ledger.grid_axes)
        ways = [grid.rows_of(marks) for marks in (used, used.T) if marks.shape == grid.shape]
        ways = [rows for rows in ways if np.count_nonzero(rows) == count]
        return ways[0] if ways and np.array_equal(ways[0], ways[-1]) else None

    def _complete(self, also: Sequence[str]) -> Self:
        panel, model = self.panel, self.model
        kinds = {name: panel.columns.kind(name) for name in model.covariates}
        self.ledger.add(*(Note(Kind.WARNING, kind.doubt) for kind in kinds.values() if kind.doubt))
        categories = [name for name, kind in kinds.items() if kind.is_categorical]
        slopes = [name for term in model.absorb for name in term.slopes if name != panel.time_name]
        others = (model.weights, model.exposure, model.offset, *slopes, *also)
        numbers = [self.outcome, *(name for name in model.covariates if name not in categories), *filter(None, others)]
        labels = [*categories, *model.cluster, *(name for term in model.absorb for name in term.groups)]
        notes = together(*(partial(panel.columns.notes, name) for name in numbers), rows=len(panel))
        self.ledger.add(*chain.from_iterable(notes))
        gaps = {name: np.isnan(panel.values(name)) for name in numbers if not panel.columns.is_complete(name)}
        keys = {panel.unit_name, panel.time_name} | ({FIRST_LETTER} - set(panel.columns))
        gaps |= {name: panel.codes(name)[0] < 0 for name in labels if name not in keys}
        if not (gaps := {name: rows for name, rows in gaps.items() if rows.any()}):
            return self
        kept = ~reduce(np.logical_or, gaps.values())
        if not kept.any():
            raise NotApplicable(f"No row has a value for the outcome and all else that the fit needs ({listed(gaps)}).")
        where = "" if list(gaps) == [self.outcome] else f" of {listed(gaps)}"
        sample = self.keep(kept, f"Rows left out for a missing value{where}", f"values of {listed(gaps)} are missing")
        if panel.has_dates:
            had, has = (panel.adoption[part.by_unit.counts > 0] for part in (panel, sample.panel))
            for start in np.setdiff1d(had, has):
                name = "the never-treated group" if start == panel.n_periods else f"cohort {panel.period_name(start)}"
                self.ledger.add(Note(Kind.EMPTIED, f"Missing values remove every unit of {name}."))
        return sample

    def _with_positive_weights(self) -> Self:
        if not self.model.weights:
            return self
        weights = self.panel.values(self.model.weights)
        if (least := weights.min(initial=1)) < 0:
            raise InputError(f"{self.model.weights} has negative values. Weights must be zero or more.")
        if least > 0:
            return self
        if not weights.any():
            raise NotApplicable(f"Every row that has an outcome has a {self.model.weights} of zero.")
        return self.keep(weights > 0, "Rows left out for a weight of zero", "their weights are zero")

    def keep(self, rows: Array, what: str | None, because: str) -> Self:
        """Only the marked rows. The rest are counted as `what`, and any treated unit lost is lost `because`."""
        if rows.all():
            return self
        kept = self.within(rows)
        if what:
            self.ledger.count(what, len(self) - len(kept))
        if self.panel.has_dates:
            self.ledger.lose(self.panel, _seen_to_adopt(self.panel) & ~_seen_to_adopt(kept.panel), because)
        return kept

    def within(self, rows: Array) -> Self:
        """Only the marked rows, with no word in the ledger."""
        kept = replace(self, panel=self.panel.keep(rows))
        if "y" in vars(self):
            vars(kept)["y"] = self.y if kept.panel is self.panel else kept.panel.last_selection.of(self.y)
        return kept

    def without_singletons(self) -> Self:
        """Leave out the rows that an effect of their own would fit exactly."""
        sample = self
        if not len(self):
            raise NotApplicable("No row is left to fit.")
        while lone := [e.groups for e in sample.effects if e.intercept and (e.groups.counts == 1).any()]:
            alone = reduce(np.logical_or, (groups.rows_of(groups.counts == 1) for groups in lone))
            if alone.all():
                raise NotApplicable("No unit has two periods with a value, in periods that another unit shares.")
            sample = sample.keep(~alone, None, "each has only one usable row")
        self.ledger.count("Rows left out as the only one of a unit or period", len(self) - len(sample))
        return sample

    def __len__(self) -> int:
        return len(self.panel)

    @cached_property
    def y(self) -> Array:
        return self.panel.values(self.outcome)

    @cached_property
    def weights(self) -> Array | None:
        return self.panel.values(self.model.weights) if self.model.weights else None

    @cached_property
    def _encoded(self) -> tuple[list[Covariate], Array]:
        return encoded(self.panel, self.model)

    @property
    def covariates(self) -> list[Covariate]:
        """Numbers far from zero are centred, so their coefficients are reported through `Fit.as_given`."""
        return self._encoded[0]

    @property
    def covariate_basis(self) -> Array:
        """Turns the coefficients of `covariates` into those of the columns as they were given."""
        return self._encoded[1][1:, 1:]

    @property
    def covariate_terms(self) -> list[str]:
        given = [term for covariate in self.covariates for term in covariate.terms]
        terms = distinct_terms(given)
        for old, new in zip(given, terms, strict=True):
            if old != new:
                self.ledger.say(f"The covariate {old} is called {new} here, because another term has its name.")
        return terms

    def covariate_columns(self) -> list[Array]:
        """The covariates with their dummies written out, one array for each of `covariate_terms`."""
        if len(self.covariate_terms) > MAX_DENSE_COVARIATES:
            raise TooLarge(
                f"The covariates make {len(self.covariate_terms):,} columns, and this estimator's limit is "
                f"{MAX_DENSE_COVARIATES}. Use fewer covariates or coarser categories."
            )
        return [np.ascontiguousarray(column) for covariate in self.covariates for column in covariate.block.dense().T]

    def name_redundant(self, terms: Sequence[str], where: str = "") -> None:
        if len(terms):
            text = f"Covariates dropped{where} as constant or collinear with other terms: {listed(terms)}."
            if where and not set(terms) <= set(distinct_terms(list(self.model.covariates))):
                text += " A level that a comparison's controls lack counts there as one of their commonest levels."
            self.ledger.add(Note(Kind.REDUNDANT, text))

    def grouping(self, *names: str) -> Block:
        """The groups that one or more columns form."""
        panel = self.panel
        known = {panel.unit_name: panel.by_unit, panel.time_name: panel.by_period}
        coded = {name: panel.codes(name) for name in names if name not in known}
        known |= {name: Block(codes, len(labels)) for name, (codes, labels) in coded.items()}
        return reduce(intersect, (known[name] for name in names))

    @property
    def by_cohort(self) -> Block:
        codes, starts = pd.factorize(self.panel.adoption, sort=True)
        return Block(self.panel.by_unit.times(codes), len(starts))

    @cached_property
    def effects(self) -> list[Effect]:
        """Unit and period effects, then those of `absorb`, less any that a finer one makes needless."""
        panel = self.panel
        first = Effect("cohort", self.by_cohort) if panel.is_cross_section else Effect(panel.unit_name, panel.by_unit)
        both = {"unit": first, "time": Effect(panel.time_name, panel.by_period)}
        effects = [effect for kind, effect in both.items() if self.model.effects in (kind, "two-way")]
        effects = effects or [Effect("None", Block(np.zeros(len(self), int), 1))]  # the intercept
        return [
            replace(effect, slopes=tuple(centred(effect.slopes, intercept=effect.intercept)[0]))
            for effect in simplified([*effects, *map(self._effect, self.model.absorb)])
        ]

    @property
    def effect_names(self) -> str:
        return ", ".join(
            sorted(
                (effect.name for effect in self.effects), key=lambda name: (name == self.panel.time_name, "^" in name)
            )
        )

    def effect_parameters(self, effects: Sequence[Effect], *, clustered: bool = True) -> int:
        """What effects add to K, as fixest counts it: intercepts that are nested in a cluster cost nothing."""
        count = 0
        for effect in effects:
            nested = clustered and any(effect.groups.is_nested_in(groups) for groups in self.clusters.values())
            count += effect.groups.levels * len(effect.slopes)
            if effect.intercept and not nested:
                count += effect.groups.levels - 1
        return count

    def _effect(self, term: Absorbed) -> Effect:
        times = self.panel.times
        elapsed = (times - times[0]) / pd.Timedelta(days=1) if isinstance(times, pd.DatetimeIndex) else times
        slopes = [
            elapsed.to_numpy(float)[self.panel.time_code] if name == self.panel.time_name else self.panel.values(name)
            for name in term.slopes
        ]
        return Effect(term.text, self.grouping(*term.groups), tuple(slopes), term.intercept)

    @cached_property
    def clusters(self) -> dict[str, Block]:
        """The ways of clustering, by name. Where one is nested in the other, only the outer one counts."""
        found = {name: self.grouping(name) for name in self.model.cluster}
        if len(found) == 2:
            for inner, outer in (list(found), list(found)[::-1]):
                if found[inner].is_nested_in(found[outer]):
                    self.ledger.say(f"{shown(inner)} is nested in {shown(outer)}, so only the second is used.")
                    return {outer: found[outer]}
        return found

    def unit_weights(self) -> Array:
        """Each unit's mean weight, or 1; 0 for a unit with no row."""
        return ratio(self.panel.by_unit.sums(self.weights), self.panel.by_unit.counts, 0)

    @cached_property
    def first_weights(self) -> Array:
        """Each unit's weight in its first period, or 1."""
        panel, found = self.panel, np.ones(self.panel.n_units)
        if self.weights is not None:
            first = np.full(panel.n_units, panel.n_periods)
            np.minimum.at(first, panel.unit_code, panel.time_code)
            rows = np.flatnonzero(panel.time_code == panel.by_unit.times(first))
            found[panel.unit_code[rows]] = self.weights[rows]
        return found

    def grids(self, columns: Sequence[Array], periods: Array, units: Array | None = None) -> list[Array]:
        """Each column as a matrix of these periods by these units (or all), NaN where there is no row."""
        self.ledger.grid_axes = periods, units
        return Grid(self.panel, periods, units).matrices(columns)

    def require_room(self, cells: int, what: str, fix: str) -> None:
        """Refuse a matrix that is large and also far larger than the rows."""
        if cells > (limit := max(MAX_CELLS, CELLS_PER_ROW * len(self))):
            raise TooLarge(f"{what} would take {cells:,} cells of memory, and the limit is {limit:,}. {fix}")


def shown(column: str) -> str:
    return "first letter" if column == FIRST_LETTER else column


def without_strays(panel: Panel, outcomes: Sequence[str], ledger: Ledger) -> Panel:
    """The panel without the periods in which almost no unit has any of the outcomes."""
    counts = panel.by_period.counts
    if not any(map(panel.columns.is_complete, as_names(outcomes))):
        blank = reduce(np.logical_and, (np.isnan(panel.values(name)) for name in outcomes))
        counts = counts - np.bincount(panel.time_code[blank], minlength=panel.n_periods)
    stray = stray_periods(counts)
    if not stray.any() or (~stray).sum() < 2:
        return panel
    names = listed((panel.period_name(at) for at in np.flatnonzero(stray).tolist()), 12)
    text = f"Periods in which almost no unit has a value are not counted in event time ({names}). Rows left out"
    ledger.count(text, panel.by_period.counts[stray].sum())
    return panel.without_periods(stray)


def simplified(effects: list[Effect]) -> list[Effect]:
    """Merge effects on the same groups, and take away intercepts that finer groups already have."""
    kept: list[Effect] = []
    for effect in sorted(effects, key=lambda effect: -effect.groups.levels):
        finer = [at for at, other in enumerate(kept) if other.groups.is_nested_in(effect.groups)]
        if same := [at for at in finer if kept[at].groups.levels == effect.groups.levels]:
            twin = kept[same[0]]
            name = effect.name if effect.slopes else twin.name
            kept[same[0]] = Effect(name, twin.groups, twin.slopes + effect.slopes, twin.intercept or effect.intercept)
        elif effect.slopes or not any(kept[at].intercept for at in finer):
            kept.append(effect)
    return kept


def _seen_to_adopt(panel: Panel) -> Array:
    """Marks the units that have rows on both sides of adoption; in cross-sections, the treated rows."""
    treated = panel.treated_counts
    return (treated > 0) & (panel.is_cross_section | (treated < panel.by_unit.counts))
