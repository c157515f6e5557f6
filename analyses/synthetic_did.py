"""Synthetic difference in differences (Arkhangelsky et al., 2021) for staggered adoption."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from analyses.core.findings import Notes, Outcomes, each_outcome
from analyses.core.inference import t_table
from analyses.core.support import CleanSample, describe_horizon
from analyses.core.synthetic_weights import synthetic_weights
from analyses.core.timing import Array
from analyses.errors import NotApplicable, require_at_least, require_choice
from analyses.panel import Panel
from analyses.render import figures, table
from analyses.result import Result, rows_of
from analyses.script import SEED, Option, main, whole

CONTROLS, ERRORS = ("auto", "never", "not-yet"), ("auto", "jackknife", "placebo", "none")
DAILY_HISTORY = 60
FEWEST_FOR_JACKKNIFE = 5


def synthetic_did(
    panel: Panel,
    outcomes: Outcomes,
    *,
    control: str = "auto",
    errors: str = "auto",
    history: int | None = None,
    draws: int = 200,
    seed: int = 0,
) -> Result:
    """Synthetic DiD for each cohort, averaged over treated unit-periods.

    Donors are never-treated units where there are any, or else those not yet treated. Weights
    are fitted on the `history` periods before adoption: all of them, or 60 in a daily panel.
    """
    require_choice("control group", control, CONTROLS)
    require_choice("error method", errors, ERRORS)
    require_at_least("history", history, 2)
    require_at_least("draws", draws, 20)
    history = history or (DAILY_HISTORY if panel.is_daily else panel.never)

    def estimate(outcome: str, notes: Notes) -> pd.DataFrame:
        values = panel.wide(outcome)
        sample = CleanSample.of(panel, values, notes)
        describe_horizon(panel, sample, notes)
        only_last = control == "never" or (control == "auto" and sample.stop == panel.never)
        last = "never-treated units" if sample.stop == panel.never else "the last cohort's units"
        notes.say(f"Donors are {last if only_last else 'the units not yet treated'}.")
        design = _Design(sample.stop, history, only_last)
        fits = design.fit(values, sample.adoption)
        if not fits:
            raise NotApplicable(
                "No cohort has two periods before adoption, with a treated unit and two donors that lack no value. "
                "A shorter sample or history keeps more units."
            )
        _describe(panel, values, sample, fits, notes)
        error, df = _error(values, sample, design, fits, errors, draws, seed, notes)
        error = error if error > 1e-12 * np.nanmax(np.abs(values)) else np.nan
        starts = sorted({fit.start for fit in fits})
        cohorts = pd.DataFrame(
            {
                "term": [f"cohort_{panel.period(start)}" for start in starts],
                "estimate": [_average([fit for fit in fits if fit.start == start]) for start in starts],
                "weight": [sum(fit.size for fit in fits if fit.start == start) for start in starts],
            }
        )
        cohorts["weight"] /= cohorts.weight.sum()
        overall = t_table(["att"], _average(fits), error, df).assign(weight=1.0, horizon=sample.horizon)
        return pd.concat([overall, cohorts], ignore_index=True)

    findings = each_outcome(panel, outcomes, estimate)
    frame = findings.table
    layout = table.outcome_layout(frame[frame.term == "att"], panel.label)
    notes = [f"Weights are fitted on up to {min(history, panel.cohorts[-1])} periods before each adoption."]

    def draw(ax: "figures.Axes", outcome: str) -> None:
        path = rows_of(findings.extras["trajectory"], outcome)
        path = path[path.cohort == path.cohort.iloc[0]]
        ax.axvline(-0.5, color=figures.GREY, lw=0.7, ls=":")
        ax.plot(path.event_time, path.treated, color=figures.BLUE, label=f"cohort {path.cohort.iloc[0]}")
        ax.plot(path.event_time, path.synthetic, color=figures.ORANGE, ls="--", label="its synthetic control")
        ax.set(xlabel="periods since adoption", ylabel="mean outcome")
        ax.legend()

    return Result.of(panel, "synthetic_did", "Synthetic difference in differences", findings, layout, notes, draw)


@dataclass(frozen=True)
class _Fit:
    """One cohort over one stretch of periods. A gap is a unit's mean there less its weighted past."""

    start: int
    periods: Array
    treated: Array
    donors: Array
    omega: Array
    time_weights: Array
    treated_gaps: Array
    donor_gaps: Array

    @property
    def size(self) -> int:
        return len(self.treated) * (len(self.periods) - len(self.time_weights))

    @property
    def effect(self) -> float:
        return float(self.treated_gaps.mean() - self.omega @ self.donor_gaps)


@dataclass(frozen=True)
class _Design:
    stop: int
    history: int
    only_last: bool

    def fit(self, values: Array, adoption: Array) -> list[_Fit]:
        """With not-yet-treated donors, a cohort is fitted afresh whenever another leaves the pool."""
        starts = np.unique(adoption[(adoption > 0) & (adoption < self.stop)])
        fits, filled = [], np.flatnonzero(~np.isnan(values).all(axis=0))
        for start in starts:
            past = filled[filled < start][-self.history :]
            for begin, end in pairwise([start, *([] if self.only_last else starts[starts > start]), self.stop]):
                periods = np.append(past, filled[(filled >= begin) & (filled < end)])
                window = values[:, periods]
                complete = ~np.isnan(window).any(axis=1)
                treated, donors = (np.flatnonzero(complete & arm) for arm in (adoption == start, adoption >= end))
                if len(treated) and len(donors) > 1 and 1 < len(past) < len(periods):
                    omega, weights = synthetic_weights(window[donors], window[treated], len(past))
                    gaps = window[:, len(past) :].mean(axis=1) - window[:, : len(past)] @ weights
                    fits.append(_Fit(start, periods, treated, donors, omega, weights, gaps[treated], gaps[donors]))
        return fits


def _average(fits: list[_Fit]) -> float:
    return float(np.average([fit.effect for fit in fits], weights=[fit.size for fit in fits]))


def _error(
    values: Array,
    sample: CleanSample,
    design: _Design,
    fits: list[_Fit],
    method: str,
    draws: int,
    seed: int,
    notes: Notes,
) -> tuple[float, float]:
    treated = np.unique(np.concatenate([fit.treated for fit in fits]))
    pool = np.unique(np.concatenate([fit.donors for fit in fits]))
    pool = pool[sample.adoption[pool] >= sample.stop]
    can = {
        "jackknife": all(len(fit.treated) > 1 and fit.omega.max() < 1 - 1e-9 for fit in fits),
        "placebo": len(pool) > len(treated) + 1,
    }
    if method == "auto":
        order = ("jackknife", "placebo") if len(treated) >= FEWEST_FOR_JACKKNIFE else ("placebo", "jackknife")
        method = next((name for name in order if can[name]), "none")
        if method == "none":
            notes.say("No error method is valid here: the jackknife needs two units a cohort, the placebo more donors.")
    elif not can.get(method, True):
        need = "two treated units in every cohort" if method == "jackknife" else "more donors than treated units"
        raise NotApplicable(f"The {method} error needs {need}. Use --errors auto.")
    if method == "jackknife":
        notes.say("Errors, in parentheses, are by jackknife over units, with the weights held fixed.")
        return _jackknife(fits, len(values)), min(len(treated), len(pool)) - 1
    if method == "placebo":
        notes.say(
            f"Errors, in parentheses, come from {draws} placebo draws, and assume that all units are equally noisy."
        )
        rng, found = np.random.default_rng(seed), []
        adoption = np.append(sample.adoption[treated], [design.stop] * (len(pool) - len(treated))).astype(int)
        for _ in range(draws):
            if placebo := design.fit(values[pool], rng.permutation(adoption)):
                found.append(_average(placebo))
        return float(np.std(found)) if found else np.nan, len(pool) - 1
    return np.nan, np.inf


def _jackknife(fits: list[_Fit], units: int) -> float:
    shift, used, total = np.zeros(units), np.zeros(units, bool), sum(fit.size for fit in fits)
    for fit in fits:
        share = fit.size / total
        shift[fit.treated] -= share * (fit.treated_gaps - fit.treated_gaps.mean()) / (len(fit.treated) - 1)
        shift[fit.donors] += share * fit.omega * (fit.donor_gaps - fit.omega @ fit.donor_gaps) / (1 - fit.omega)
        used[fit.treated] = used[fit.donors] = True
    return float(np.sqrt((used.sum() - 1) * shift[used].var()))


def _describe(panel: Panel, values: Array, sample: CleanSample, fits: list[_Fit], notes: Notes) -> None:
    """Count the units left out, and keep the weights and each cohort's trajectory."""
    used = np.unique(np.concatenate([units for fit in fits for units in (fit.treated, fit.donors)]))
    notes.count("Units left out for a missing value or too short a history", (sample.adoption > 0).sum() - len(used))
    units, times, paths = [], [], []
    for fit in fits:
        past = fit.periods[: len(fit.time_weights)]
        key = {"cohort": panel.period(fit.start), "from": panel.period(fit.periods[len(past)])}
        units.append(pd.DataFrame({**key, "unit": panel.units[fit.donors], "weight": fit.omega}))
        times.append(pd.DataFrame({**key, "period": [panel.period(t) for t in past], "weight": fit.time_weights}))
        treated = values[np.ix_(fit.treated, fit.periods)].mean(axis=0)
        synthetic = fit.omega @ values[np.ix_(fit.donors, fit.periods)]
        synthetic += (treated - synthetic)[: len(past)] @ fit.time_weights
        paths.append(
            pd.DataFrame({**key, "event_time": fit.periods - fit.start, "treated": treated, "synthetic": synthetic})
        )
    notes.extras |= {
        name: pd.concat(parts).query("weight > 0") for name, parts in (("unit_weights", units), ("time_weights", times))
    }
    notes.extras["trajectory"] = pd.concat(paths).drop_duplicates(["cohort", "event_time"])


OPTIONS = (
    Option("control", "the donors", choices=CONTROLS),
    Option("errors", "the error method", choices=ERRORS),
    Option("history", "periods before adoption to fit on (default: all, or 60 days)", whole),
    Option("draws", "placebo draws, where those give the error", whole),
    SEED,
)

if __name__ == "__main__":
    main(synthetic_did, OPTIONS)
