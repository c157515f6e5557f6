"""Summary statistics, overall and by arm."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api.options import Exposure, Option, Reads, Weights
from analyses.api.toolkit import Accepts, Column, Display, Figure, Layout, accepting, each_outcome, main
from analyses.core.arrays import Array, quantiles
from analyses.core.design.design import Design
from analyses.core.design.groups import arms, design_notes
from analyses.core.notes import counted, joined
from analyses.core.sample import Ledger
from analyses.errors import listed

MOST_LEVELS = 12  # of one category, so that it leaves the page to the other variables
Described = Annotated[
    str | Sequence[str],
    Option("The columns or expressions to describe. A category, or factor(column), gives shares.", Reads.EITHER),
]
Periods = Annotated[
    Literal["before", "all"],
    Option("When the arms are compared: before any unit's treatment changes, or in all periods."),
]
_OVERALL = (
    Column("observations", "Observations", "count"),
    Column("estimate", "Mean"),
    Column("sd", "SD"),
    Column("min", "Min"),
    Column("max", "Max"),
)
_ARMS = ("treated", "control")


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES | Accepts.NO_LEVEL)
def describe(
    panel: Panel, columns: Described, *, weights: Weights = None, exposure: Exposure = None, periods: Periods = "before"
) -> Result:
    """Give summary statistics of the whole sample, and compare the means of two arms.

    The arms are adopters and never-treated units, or early and late adopters where fewer than five units
    are never treated. A dose on one date is split near its median, and any other treatment gives switchers
    and non-switchers. Each column uses all the observations that have it.

    Returns
    -------
    Result
        Each column, or level of a category, is a term whose estimate is its mean. Beside it are `observations`,
        `missing`, `sd`, `min`, `median` and `max`; each arm's `treated_mean`, `control_sd` and so on; and
        `normalised`, the difference in means over the root of the arms' mean variance (Imbens and Rubin 2015).

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.describe(panel, ["l_homicide", "poverty"]).to_frame().term.tolist()
    ['l_homicide', 'poverty']
    """
    design = Design.of(panel)
    sides = arms(design)
    end = design.first_change if periods == "before" else None
    compared = [units[panel.unit_code] & (panel.time_code < (end or panel.n_periods)) for units in sides.values()]

    def summarise(_: str, ledger: Ledger) -> pd.DataFrame:
        sizes = _weights(panel, weights, ledger)
        found = []
        for name in columns:
            for keys, values in _variables(panel, name, ledger):
                found.append(keys | _statistics(values, sizes, compared, is_share="level" in keys))
                for arm, members in zip(_ARMS, compared, strict=False):
                    used = members & ~np.isnan(values) & (sizes > 0)
                    found[-1][f"{arm}_units"] = np.count_nonzero(np.bincount(panel.unit_code[used]))
        rows = pd.DataFrame(found)
        if not rows.observations.any():
            raise NotApplicable(f"No observation has a value of {listed(columns)}.")
        if sides and (lacking := rows.label[rows.treated_mean.isna() | rows.control_mean.isna()].tolist()):
            fix = ' To compare the arms in all periods, set periods to "all".' if end else ""
            ledger.warn(f"An arm has no value of {listed(lacking)} in the periods compared.{fix}")
        for arm, (name, units) in zip(_ARMS, sides.items(), strict=False):
            if not panel.is_cross_section and 0 < (fewest := rows[f"{arm}_units"].min()) < units.sum():
                ledger.say(f'As few as {fewest:,} {panel.unit_noun}s of the arm "{name}" have a value to compare.')
        return rows

    notes = [
        *design_notes(design, exposure),
        f"Means and standard deviations are weighted by {panel.label(weights)}." if weights else "",
        *_arm_notes(design, sides, end),
    ]
    shown = list(_OVERALL)
    if sides:
        when = ",\nbefore" if end else ""
        shown += [Column(f"{arm}_mean", name + when) for arm, name in zip(_ARMS, sides, strict=True)]
        shown.append(Column("normalised", "Normalised\ndifference", "fixed"))
    axis = f"normalised difference: {' less '.join(sides).lower()}" + (
        f", before {panel.period_name(end)}" if end else ""
    )
    figure = Figure.DIFFERENCES if sides else None
    display = Display("Summary statistics", Layout.COLUMNS, figure, tuple(shown), "Variable", axis=axis)
    return each_outcome(panel, "all", summarise, display, notes)


def _arm_notes(design: Design, sides: dict[str, Array], end: int | None) -> list[str]:
    if not sides:
        return ["The treatment gives no two arms to compare."]
    panel = design.panel
    named = joined(f'"{name}" ({counted(units.sum(), panel.unit_noun)})' for name, units in sides.items())
    when = f"before {panel.period_name(end)}, when the treatment first changes" if end else "in all periods"
    neither = panel.by_unit.levels - sum(units.sum() for units in sides.values())
    return [
        f"The first five columns cover the whole sample. The last three compare the arms {named} {when}.",
        f"Neither arm holds the other {counted(neither, panel.unit_noun)}." if neither else "",
        "The normalised difference is in standard deviations; beyond 0.25 it is usually thought large.",
    ]


def _weights(panel: Panel, name: str | None, ledger: Ledger) -> Array:
    """A row without a weight has one of zero."""
    if not name:
        return np.ones(len(panel))
    weights = panel.values(name)
    if (weights < 0).any():
        raise InputError(f"{name} has negative values. Weights must be zero or more.")
    ledger.add(*panel.columns.notes(name))
    ledger.count("Observations left out for a weight that is missing or zero", int(np.sum(~(weights > 0))))
    return np.asarray(np.nan_to_num(weights))


def _variables(panel: Panel, name: str, ledger: Ledger) -> Iterator[tuple[dict[str, Any], Array]]:
    """A number as it is, or an indicator of each level of a category. Its rarest levels share one."""
    kind, label = panel.columns.kind(name), panel.label(name)
    if kind.doubt:
        ledger.warn(kind.doubt)
    if not kind.is_categorical:
        ledger.add(*panel.columns.notes(name))
        yield {"term": name, "label": label}, panel.values(name)
        return
    codes, levels = panel.codes(name)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    used = np.flatnonzero(counts)
    common = used if len(used) <= MOST_LEVELS else np.sort(np.argsort(-counts, kind="stable")[: MOST_LEVELS - 1])
    parts = {str(levels[at]): [at] for at in common}
    if len(rare := np.setdiff1d(used, common)):
        parts[f"{len(rare):,} other levels"] = list(rare)
    ledger.say("The mean of a category's level is its share.")
    for level, members in (parts or {"blank": []}).items():
        keys = {"term": f"{name}: {level}", "label": f"{label}: {level}", "level": level}
        yield keys, np.where(codes < 0, np.nan, np.isin(codes, members))


def _statistics(values: Array, weights: Array, compared: list[Array], is_share: bool) -> dict[str, float]:
    known = ~np.isnan(values) & (weights > 0)
    mean, sd = _moments(values[known], weights[known])
    found = {"estimate": mean, "observations": known.sum(), "missing": np.isnan(values).sum()}
    found |= dict.fromkeys(("sd", "min", "median", "max"), np.nan)
    if known.any() and not is_share:
        median = float(quantiles(values[known], 0.5, weights[known]))
        found |= {"sd": sd, "min": values[known].min(), "median": median, "max": values[known].max()}
    for arm, rows in zip(_ARMS, compared, strict=False):
        found[f"{arm}_mean"], found[f"{arm}_sd"] = _moments(values[known & rows], weights[known & rows])
        found[f"{arm}_observations"] = (known & rows).sum()
    if compared:
        spread = np.sqrt((found["treated_sd"] ** 2 + found["control_sd"] ** 2) / 2)
        found["normalised"] = (found["treated_mean"] - found["control_mean"]) / spread if spread > 0 else np.nan
    return found


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    """The mean and standard deviation, as R's cov.wt gives them, so that the scale of the weights is of no account."""
    if len(values) < 2 or values.min() == values.max():
        return values[0] if len(values) else np.nan, 0.0 if len(values) > 1 else np.nan
    mean, shares = np.average(values, weights=weights), weights / weights.sum()
    return mean, np.sqrt(shares @ (values - mean) ** 2 / (1 - shares @ shares))


if __name__ == "__main__":
    main(describe)
