"""Give adoption dates to a panel whose treatment is a column: a dose that starts once, or a 0/1 that may turn off."""

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.design.design import Design
from analyses.core.notes import Kind, Note, counted
from analyses.core.timing.adoption import BEFORE_SAMPLE, first_treated
from analyses.errors import InputError, NotApplicable, listed
from analyses.panel import Panel


def first_spells(panel: Panel) -> Panel:
    """The panel dated by when each unit's `dose` first leaves zero. A panel that has dates is returned as it is.

    Where a 0/1 treatment turns off, that unit's rows from then on are left out. The panel's notes count them
    and name the units.
    """
    if panel.has_dates or not panel.dose:
        return panel
    if panel.is_cross_section:
        raise InputError(
            "Cross-sections cannot be dated from a treated column, since no one is seen twice. Name a cohort column."
        )
    design, name, notes = Design.of(panel), panel.label(panel.dose), list(panel.ledger)
    level, unit, time = design.level, panel.unit_code, panel.time_code
    known, on = ~np.isnan(level), np.abs(level) > 0
    if not known.any():
        raise NotApplicable(f"{name} is missing in every row.")
    if not known.all():
        notes.append(Note(Kind.LEFT_OUT, f"Rows left out for a missing value of {name}", int((~known).sum())))
    end = _first(panel, (level == 0) & (time > _first(panel, on)[unit]))
    kept, reversers = known & (time < end[unit]), np.flatnonzero(end < panel.n_periods)
    if len(reversers):
        names = listed(
            [f"{panel.unit_name} {panel.units[at]} in {panel.period_name(end[at])}" for at in reversers.tolist()], 10
        )
        text = f"{name} turns off for {counted(len(reversers), panel.unit_noun)} ({names})."
        if not design.is_binary:
            raise NotApplicable(f"{text} A dose must stay once it starts. Use switching, or twfe with it as exposure.")
        text += " Event time runs from a unit's first adoption. Observations left out from its reversal on"
        notes.append(Note(Kind.LEFT_OUT, text, int((known & ~kept).sum())))
    on, unit, time = on[kept], unit[kept], time[kept]
    periods, gaps = [panel.period_name(at) for at in range(panel.n_periods)], list[Note]()
    adoption = first_treated(on, unit, time, panel.units, periods, gaps)
    if not design.is_binary and (start := _common_start(on, time, unit)) is not None:
        adoption[unit[on]], gaps = start, []
    dated = panel.keep(kept).adopting(adoption)
    within = (adoption != BEFORE_SAMPLE) & (adoption < panel.n_periods)
    dated.adoption_dates = pd.Series(panel.times[np.where(within, adoption, 0)]).where(within).to_numpy()
    dated.has_treatment, dated.dose, dated.ledger = True, None, (*notes, *gaps)
    return dated


def without_dates(panel: Panel, exposure: str) -> Panel:
    """The panel with `exposure` as its only treatment."""
    return panel._derived(has_treatment=False, dose=exposure, adoption=np.full(panel.n_units, panel.n_periods))


def as_expression(panel: Panel, text: str) -> str:
    """`treated` may multiply columns whose names have spaces, which an expression needs between backticks."""
    factors = [name.strip() for name in text.split("*")]
    if text in panel.columns or not all(name in panel.columns for name in factors):
        return text
    return text if all(name.isidentifier() for name in factors) else "*".join(f"`{name}`" for name in factors)


def _first(panel: Panel, rows: Array) -> Array:
    """Each unit's first position among the marked rows, or the one past the end."""
    found = np.full(panel.n_units, panel.n_periods)
    np.minimum.at(found, panel.unit_code[rows], panel.time_code[rows])
    return found


def _common_start(on: Array, time: Array, unit: Array) -> int | None:
    """The one date that fits every dose's start, if there is one. It dates units that have no row then."""
    if not on.any() or not (start := int(time[on].min())):
        return None
    return None if np.isin(unit[~on & (time >= start)], unit[on]).any() else start


def unit_doses(panel: Panel, column: str) -> Array:
    """Each unit's one dose, from a column that is fixed within units, or is zero until they adopt."""
    if panel.is_cross_section:
        raise NotApplicable("A dose for each unit needs units that are followed over time. Use twfe with exposure.")
    values, doses = panel.values(column), np.zeros(panel.n_units)
    given = (np.abs(values) > 0) & ~panel.never_treated[panel.unit_code]
    doses[panel.unit_code[given]] = values[given]
    if (differs := (given | panel.treated) & (np.abs(values - doses[panel.unit_code]) > 0)).any():
        row = int(differs.argmax())
        unit = panel.unit_code[row]
        raise NotApplicable(
            f"{panel.label(column)} must be one dose for each unit, which may be zero before adoption, but "
            f"{panel.unit_name} {panel.units[unit]} has both {values[row]:.10g} and {doses[unit]:.10g}. Fix it at one "
            f'period, as in "at({column}, period)", or use switching. For a 0/1 treatment that turns off, give no '
            "adoption dates."
        )
    return doses
