"""Sort units into a few labelled groups, and into two arms, by what their treatment does."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from analyses.core.arrays import Array
from analyses.core.design.dates import FEWEST_CONTROLS
from analyses.core.design.design import Design, Treatment
from analyses.panel import Panel

MOST_GROUPS = 6  # more lines cannot be told apart in grey
DOSE_GROUPS = 3  # low, middle and high
NO_START = -1
Marked = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Groups:
    """`code` is each unit's place in `names`. `starts` has the position of each group's first adoption, if any."""

    code: Array
    names: list[str]
    starts: list[int]

    @classmethod
    def of(cls, design: Design, *, pooled: bool) -> Self:
        """Cohorts, dose groups or patterns of switching. With `pooled`, neighbouring cohorts share a group."""
        panel = design.panel
        adopters, others = _patterns(design)
        others["Treatment unknown"] = ~np.any([adopters, *others.values()], axis=0) & (panel.by_unit.counts > 0)
        others = {name: units for name, units in others.items() if units.any()}
        start, name_of, cohorts = _first_changes(design), panel.period_name, {}
        room = max(MOST_GROUPS - len(others), 2) if pooled else panel.n_periods
        if pooled and design.reversers.sum() > adopters.sum():  # staying on is then the exception
            room = 1
        for first, last in _ranges(start[adopters], room):
            span = name_of(first) if first == last else f"{name_of(first)} to {name_of(last)}"
            cohorts[f"Cohort {span}" if first == last else f"Cohorts {span}"] = first, last
        code = np.full(panel.n_units, -1)
        code[adopters] = np.searchsorted([last for _, last in cohorts.values()], start[adopters])
        for at, units in enumerate(others.values(), len(cohorts)):
            code[units] = at
        starts = [int(first) for first, _ in cohorts.values()]
        for units in others.values():
            dated = design.kind is Treatment.DOSE_ON_ONE_DATE and design.switchers[units].any()
            starts.append(int(start[units].min()) if dated else NO_START)
        return cls(code, [*cohorts, *others], starts)

    def __len__(self) -> int:
        return len(self.names)


def period_axis(panel: Panel) -> str:
    return panel.label(panel.time_name) if panel.period_noun == "period" else panel.period_noun


def _first_changes(design: Design) -> Array:
    return design.panel.adoption if design.has_dates else design.paths.first_change


def _ranges(values: Array, most: int) -> list[tuple[Any, Any]]:
    """The least and greatest value of at most `most` runs of about equal size. Equal values stay together."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= most:
        return list(zip(distinct, distinct, strict=True))
    run = (most * (np.cumsum(counts) - counts / 2) / counts.sum()).astype(int)
    return [(distinct[run == at][0], distinct[run == at][-1]) for at in np.unique(run)]


def _patterns(design: Design) -> tuple[Array, Marked]:
    """The units that adopt and stay treated, and every other kind of unit by name."""
    panel = design.panel
    nobody = np.zeros(panel.n_units, bool)
    if design.kind is Treatment.NONE:
        return nobody, {"Whole sample": panel.by_unit.counts > 0}
    never, always, switchers = design.never_treated, design.always_treated, design.switchers
    if panel.is_cross_section and not design.has_dates:
        dosed = {"Treated": always} if design.is_binary else _by_dose(design.paths.baseline, always)
        return nobody, dosed | {"Untreated": never}
    if design.is_binary:
        reversers = design.reversers
        began_on = reversers & (design.paths.baseline == 1) if reversers.any() else nobody
        turning = {"Turns on, then off": reversers & ~began_on, "Starts on, turns off": began_on}
        return switchers & ~reversers, turning | {"Always treated": always, "Never treated": never}
    steady = {"Dose never changes": always, "Never treated": never}
    if design.kind is Treatment.DOSE_ON_ONE_DATE:
        return nobody, _by_dose(design.paths.switched_to, switchers) | steady
    rises, falls = _moves(design)
    moving = {
        "Dose only rises": rises & ~falls,
        "Dose only falls": falls & ~rises,
        "Dose rises and falls": rises & falls,
    }
    return nobody, moving | steady


def _by_dose(dose: Array, units: Array) -> Marked:
    ranges = _ranges(dose[units], DOSE_GROUPS)
    ends = np.unique(ranges)
    digits = next(digits for digits in range(3, 18) if len({f"{end:.{digits}g}" for end in ends}) == len(ends))
    return {
        f"Dose {low:.{digits}g}" + (f" to {high:.{digits}g}" if high > low else ""): units
        & (dose >= low)
        & (dose <= high)
        for low, high in ranges
    }


def _moves(design: Design) -> tuple[Array, Array]:
    """Marks the units whose dose ever rises from one known value to the next, and those whose dose ever falls."""
    panel, known = design.panel, np.flatnonzero(~np.isnan(design.level))
    rows = known[np.lexsort((panel.time_code[known], panel.unit_code[known]))]
    unit = panel.unit_code[rows]
    step = np.where(np.diff(unit) == 0, np.diff(design.level[rows]), 0)
    rises, falls = (np.bincount(unit[1:][moved], minlength=panel.n_units) > 0 for moved in (step > 0, step < 0))
    return rises, falls


def arms(design: Design) -> Marked:
    """The more treated units and then those that they are compared with; nothing if there are not two such arms."""
    if design.kind is Treatment.NONE:
        return {}
    never, always, switchers = design.never_treated, design.always_treated, design.switchers
    choices: list[Marked] = []
    if not switchers.any():
        if not design.is_binary:
            choices.append(_halves(design.paths.baseline, design.seen, "Higher dose", "Lower dose"))
        choices.append({"Treated": always, "Untreated": never})
    elif design.kind is Treatment.DOSE_ON_ONE_DATE:
        dose = np.where(switchers, design.paths.switched_to, 0)
        choices.append(_halves(dose, switchers | never, "Higher dose", "Lower dose"))
    elif design.kind in (Treatment.ONE_DATE, Treatment.STAGGERED):
        late, early = _halves(_first_changes(design), switchers, "late", "early").values()
        choices.append({"Adopters": switchers, "Never treated": never})
        choices.append({"Early adopters": early, "Late adopters": late})
        choices.append({"Adopters": switchers, "Always treated": always})
    else:
        choices.append({"Switchers": switchers, "Non-switchers": never | always})
    for fewest in (FEWEST_CONTROLS, 1):
        for choice in choices:
            if min(units.sum() for units in choice.values()) >= fewest:
                return choice
    return {}


def _halves(values: Array, units: Array, upper: str, lower: str) -> Marked:
    """The most even split that keeps equal values together."""
    distinct, counts = np.unique(values[units], return_counts=True)
    cut = distinct[np.abs(np.cumsum(counts) - counts.sum() / 2).argmin()] if len(distinct) else 0
    return {upper: units & (values > cut), lower: units & (values <= cut)}


def design_notes(design: Design, exposure: str | None) -> list[str]:
    """What the treatment does, and whether an exposure that was named plays no part."""
    if design.kind is Treatment.NONE:
        return []
    if exposure and design.has_dates:
        name = design.panel.label(exposure)
        return [design.summary, f"The groups follow the adoption dates. For groups by {name}, leave those dates out."]
    return [design.summary]
