"""Which cohorts get a stack, over which periods, and against which controls."""

from dataclasses import dataclass

import numpy as np

from analyses.core.arrays import Array
from analyses.core.budget import require_time
from analyses.core.design.window import usual_window
from analyses.core.sample import Rollout
from analyses.core.sample.rollout import NO_COMPARISON
from analyses.errors import NotApplicable, listed
from analyses.methods.stacked.stacks import Grid, Stack

_PER_SECOND = 15_000_000  # cells of the stacks, for each column
_PRODUCTS_PER_CELL = 200  # a cell costs as much again for each this many periods in its stack
_NARROWER = "Use a narrower window."


@dataclass(frozen=True, eq=False)
class Plan:
    """The cohorts that start at `starts` are followed from event time `first` to `last`, as far as they can be."""

    rollout: Rollout
    starts: Array
    first: int
    last: int

    @classmethod
    def of(cls, rollout: Rollout, window: tuple[int, int] | None, partial: bool) -> "Plan":
        panel, ledger, starts = rollout.sample.panel, rollout.sample.ledger, rollout.cohorts
        room = rollout.stop - 1 - starts
        if partial:
            first, last = window or (-starts[-1], room[0])
            return cls(rollout, starts, int(max(first, -starts[-1])), int(min(last, room[0])))
        adopting = rollout.adoption[np.isin(rollout.adoption, starts)]
        usual = usual_window(panel, -adopting, rollout.stop - 1 - adopting, rollout.anticipation, balanced=True)
        first, last = window or usual
        early, late = starts + first < 0, room < last
        if (early | late).all():
            raise NotApplicable(
                f"No cohort has clean controls over all of event times {first} to {last}. Use a window such as "
                f"{usual[0]},{usual[1]}, or set partial to keep each cohort for the periods that it has."
            )
        reasons = {
            f"the sample starts after their event time {first}": early,
            f"the sample or its clean controls end before their event time {last}": late & ~early,
        }
        for because, lacking in reasons.items():
            if lacking.any():
                names = listed([panel.period_name(start) for start in starts[lacking]], 20)
                ledger.say(f"These cohorts have no stack, because {because}: {names}.")
                ledger.lose(panel, np.isin(rollout.adoption, starts[lacking]), because)
        return cls(rollout, starts[~early & ~late], first, last)

    def stacks(self, only_never: bool) -> tuple[Grid, list[Stack]]:
        """The ledger counts the units that gaps keep out."""
        rollout, sample = self.rollout, self.rollout.sample
        panel, adoption, ledger = sample.panel, rollout.adoption, sample.ledger
        spans = [np.arange(max(at + self.first, 0), min(at + self.last + 1, rollout.stop)) for at in self.starts]
        cells = sum(len(span) * (1 + len(span) / _PRODUCTS_PER_CELL) for span in spans) * panel.n_units
        require_time("These stacks", cells * (1 + len(sample.covariate_terms)), _PER_SECOND, _NARROWER)
        sample.require_room(6 * (self.last - self.first) * sum(map(len, spans)), "The stacks' moments", _NARROWER)
        grid, stacks = Grid(sample, np.unique(np.concatenate(spans))), []
        lost, gappy = np.isin(adoption, self.starts), np.zeros(panel.n_units, bool)
        for start, span in zip(self.starts.tolist(), spans, strict=True):
            treated, controls = adoption == start, adoption > span[-1] + rollout.anticipation
            if only_never:
                controls &= panel.never_treated if rollout.stop == panel.n_periods else adoption >= rollout.stop
            if stack := grid.stack(start, start - 1 - rollout.anticipation, span, treated, controls):
                stacks.append(stack)
                seen = grid.seen(stack.rows, np.arange(panel.n_units))
                gappy |= (treated | controls) & (seen.sum(axis=0) < len(span))
                lost &= ~(treated & seen[0] & seen[1:][stack.steps >= 0].any(axis=0))
        if not stacks:
            raise NotApplicable(NO_COMPARISON)
        ledger.count("Units with gaps in a window, each used in the stacks whose base period it has", gappy.sum())
        ledger.lose(panel, lost, "they or their controls lack the base period, or every period after it")
        return grid, stacks
