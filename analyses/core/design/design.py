"""What the treatment does in a panel, counted once. Every count, refusal and sentence on treatment starts here."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from analyses.core.arrays import Array
from analyses.core.design.dates import clean_horizon, controls_until, event_clock, periods_text
from analyses.core.design.paths import Paths
from analyses.core.notes import counted
from analyses.errors import NotApplicable
from analyses.panel import Panel


class Treatment(StrEnum):
    """Each value completes the sentence "The treatment ..."."""

    NONE = "is not named"
    UNCHANGING = "never changes within the sample"
    ONE_DATE = "starts on one date and stays on"
    STAGGERED = "starts on several dates and stays on"
    ON_AND_OFF = "turns on and off"
    DOSE_ON_ONE_DATE = "is a dose that starts on one date"
    DOSE = "is a dose that changes over time"


@dataclass(frozen=True, eq=False)
class Design:
    """The treatment is the panel's adoption dates, or else its dose. Counts are of the units that have rows."""

    panel: Panel

    @classmethod
    def of(cls, panel: Panel) -> Self:
        # A dose takes passes over the rows, so its facts are kept. Dates take none, and a placebo moves them.
        return cls(panel) if panel.has_dates else panel.remember("design", panel.dose, lambda: cls(panel))

    @property
    def has_dates(self) -> bool:
        return self.panel.has_dates

    @cached_property
    def level(self) -> Array:
        """Each row's treatment: 0 or 1, or its dose, which may be missing."""
        panel = self.panel
        return panel.treated.astype(float) if panel.has_dates or not panel.dose else panel.values(panel.dose)

    @cached_property
    def paths(self) -> Paths:
        return Paths.of(self.panel, self.level)

    @cached_property
    def is_binary(self) -> bool:
        return self.has_dates or bool(np.isin(self.level[~np.isnan(self.level)], (0, 1)).all())

    @cached_property
    def kind(self) -> Treatment:
        panel = self.panel
        if self.has_dates:
            return (Treatment.UNCHANGING, Treatment.ONE_DATE, Treatment.STAGGERED)[min(len(panel.cohorts), 2)]
        if not panel.dose:
            return Treatment.NONE
        if panel.is_cross_section:  # no unit is seen twice, so nothing more can be told
            return Treatment.ON_AND_OFF if self.is_binary else Treatment.DOSE
        if not self.switchers.any():
            return Treatment.UNCHANGING
        if self.is_binary and self.reversers.any():
            return Treatment.ON_AND_OFF
        if self.is_binary:
            return Treatment.ONE_DATE if self._change_together else Treatment.STAGGERED
        from_zero = not self.paths.baseline[self.switchers].any()
        is_one_step = from_zero and self._change_together and not self._change_again.any()
        return Treatment.DOSE_ON_ONE_DATE if is_one_step else Treatment.DOSE

    @cached_property
    def seen(self) -> Array:
        """Marks the units whose treatment is known in some period."""
        return np.asarray(self.panel.by_unit.counts > 0 if self.has_dates else self.paths.last_unchanged >= 0)

    @cached_property
    def switchers(self) -> Array:
        """Marks the units whose treatment changes within the sample."""
        panel = self.panel
        return self.seen & ((panel.adoption > 0) & ~panel.never_treated if self.has_dates else self.paths.changes)

    @property
    def never_treated(self) -> Array:
        at_zero = self.panel.never_treated if self.has_dates else self.paths.baseline == 0
        return np.asarray(self.seen & ~self.switchers & at_zero)

    @property
    def always_treated(self) -> Array:
        """Marks the units whose treatment never changes, and is not zero."""
        return np.asarray(self.seen & ~self.switchers & ~self.never_treated)

    @cached_property
    def reversers(self) -> Array:
        """Marks the units whose 0/1 treatment turns off at some time."""
        if self.has_dates or not self.is_binary:
            return np.zeros(self.panel.n_units, bool)
        return np.asarray(self._change_again | (self.switchers & (self.paths.baseline == 1)))

    @cached_property
    def _change_again(self) -> Array:
        panel, paths = self.panel, self.paths
        later = panel.time_code > paths.first_change[panel.unit_code]
        moved = later & (np.abs(self.level - paths.switched_to[panel.unit_code]) > 0)
        return np.bincount(panel.unit_code[moved], minlength=panel.n_units) > 0

    @property
    def _change_together(self) -> bool:
        """Whether one date fits every first change. A unit with a gap is seen to change only after it."""
        return bool(self.paths.last_unchanged[self.switchers].max() < self.paths.first_change[self.switchers].min())

    @property
    def first_change(self) -> int | None:
        """The position of the first change of any unit's treatment."""
        changes = self.panel.cohorts if self.has_dates else self.paths.first_change[self.switchers]
        return int(changes.min()) if len(changes) else None

    @cached_property
    def mixed_periods(self) -> Array:
        """The positions of the periods in which units' treatments differ."""
        panel, known = self.panel, ~np.isnan(self.level)
        least, most = np.full(panel.n_periods, np.inf), np.full(panel.n_periods, -np.inf)
        np.minimum.at(least, panel.time_code[known], self.level[known])
        np.maximum.at(most, panel.time_code[known], self.level[known])
        return np.flatnonzero(most > least)

    @cached_property
    def horizons(self) -> Array:
        """For each unit, for how many periods from its first change some unit that began alike is still unchanged."""
        paths = self.paths
        latest = np.full(paths.group.max() + 1, -1)
        np.maximum.at(latest, paths.group, paths.last_unchanged)
        return np.maximum(latest[paths.group] + 1 - paths.switch, 0)

    @property
    def horizon(self) -> int:
        """For how many periods the first units to change have a comparison."""
        if self.has_dates:
            return clean_horizon(self.panel)
        if self.kind is Treatment.DOSE_ON_ONE_DATE:  # units with smaller doses are the comparison
            clock = event_clock(self.panel)
            return int(clock[-1] - clock[self.first_change])
        return int(self.horizons.max(initial=0))

    @property
    def controls_run_out(self) -> bool:
        return self.has_dates and controls_until(self.panel.adoption) < self.panel.n_periods

    @property
    def summary(self) -> str:
        """What the treatment does, with its counts, in one sentence."""
        panel, name = (
            self.panel,
            f", {self.panel.label(self.panel.dose)}," if self.panel.dose and not self.has_dates else "",
        )
        if panel.is_cross_section or not self.switchers.any():
            return f"The treatment{name} {self.kind}."
        counts = f"it changes for {self.switchers.sum():,} of {counted(self.seen.sum(), panel.unit_noun)}"
        if self.kind is Treatment.ON_AND_OFF:
            counts += f", and turns off for {self.reversers.sum():,} of them"
        return f"The treatment{name} {self.kind}: {counts}."

    @property
    def comparison(self) -> str:
        """Where the comparison comes from, in a sentence or two."""
        panel, noun = self.panel, self.panel.unit_noun
        if self.has_dates:
            return self._dated_comparison
        if not len(self.mixed_periods):
            return f"In no {panel.period_noun} does the treatment differ between {noun}s, so it identifies no effect."
        if self.kind is Treatment.DOSE_ON_ONE_DATE:
            return f"{noun.capitalize()}s with larger doses are compared with those that have smaller ones."
        if panel.is_cross_section or not self.horizon:
            return f"The comparison is between {noun}s whose treatment differs within a {panel.period_noun}."
        return f"Each {noun} whose treatment changes is compared with those that began alike and have not yet changed."

    @property
    def _dated_comparison(self) -> str:
        panel, never = self.panel, int(self.panel.never_treated.sum())
        if not self.horizon:
            return "No period compares adopters with untreated units, so adoption dates identify no effect."
        if not self.controls_run_out:
            staggered = ", and with those that adopt at other times" if len(panel.cohorts) > 1 else ""
            if panel.is_cross_section:
                return f"Adopting groups are compared with never-treated ones ({counted(never, 'row')}){staggered}."
            return f"Adopters are compared with {counted(never, f'never-treated {panel.unit_noun}')}{staggered}."
        lack = f"Too few {panel.unit_noun}s ({never}) stay" if never else f"No {panel.unit_noun} stays"
        return (
            f"{lack} untreated, so controls last only {periods_text(panel, self.horizon)} from the first "
            "adoption. Anything longer assumes a constant effect."
        )


def identified_by(panel: Panel) -> str:
    return Design.of(panel).comparison


def require_adoption(panel: Panel) -> None:
    """Refuse a panel in which no unit adopts a treatment that then stays on."""
    if len(panel.cohorts):
        return
    if panel.has_dates:
        raise NotApplicable(
            "No unit adopts within the sample, after a period without treatment. Check the adoption dates against "
            "the sample's."
        )
    kind = Design.of(panel).kind
    if kind is Treatment.NONE:
        raise NotApplicable("This needs adoption dates, and the panel has none. For a dose, use twfe or switching.")
    if kind in (Treatment.ONE_DATE, Treatment.STAGGERED):
        raise NotApplicable(f"This needs adoption dates. {panel.dose} stays on, so give it as treated, not exposure.")
    raise NotApplicable(f"This needs a treatment that starts once and stays on, and this one {kind}.")


def require_units(panel: Panel, name: str) -> None:
    if panel.is_cross_section:
        raise NotApplicable(
            f"{name} follows each unit over time, which repeated cross-sections do not allow. Use twfe, event_study, "
            "callaway_santanna or etwfe."
        )
