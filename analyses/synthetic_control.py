"""Synthetic control (Abadie, Diamond and Hainmueller, 2010), with a ridge correction and a conformal interval."""

from typing import Annotated

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Anticipation, Covariates, Option, Outcomes, Seed
from analyses.api.toolkit import Column, Display, Estimates, Figure, Layout, analysis, each_outcome, main
from analyses.core.arrays import Array
from analyses.core.budget import MAX_SECONDS, require_time
from analyses.core.design.dates import periods_text
from analyses.core.inference.estimates import event_terms
from analyses.core.inference.tests import simulated_p_value, t_table
from analyses.core.notes import counted
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_untreated_rows
from analyses.core.sample.rollout import NO_VARIATION, horizons_listed
from analyses.methods.synthetic_control.conformal import MOST_FITS, ConformalTest
from analyses.methods.synthetic_control.fits import DONOR, Schedule, placebo_gaps, reassignments
from analyses.methods.synthetic_control.notes import describe_weights, doubt_fit, doubt_tests
from analyses.methods.synthetic_control.weights import fit_seconds, penalty_seconds
from analyses.methods.synthetic_control.window import Window

DAILY_HISTORY = 120  # half a year of trading days: a longer one loses more units to gaps, and costs its cube
USUAL_DRAWS = 199  # p-values then come in steps of 0.005
FEWEST_DRAWS = 39  # the fewest with which a test at 5% does not rest on the one most extreme placebo
_NEGLIGIBLE = 1e-5  # of the data's noise: an exact fit leaves gaps far below this
_MOST_SLOWING = 5  # as measured on 3,000 donors, once nearly all have weight
_NAMES = {"pre_rmspe": "RMSPE before adoption", "rmspe_ratio": "RMSPE, after over before"}


@analysis
def synthetic_control(
    panel: Panel,
    outcomes: Outcomes,
    *,
    augment: bool = False,
    history: Annotated[int | None, Option(least=2)] = None,
    draws: Annotated[int | None, Option(least=19)] = None,
    seed: Seed = 0,
    covariates: Covariates = (),
    anticipation: Anticipation = 0,
) -> Result:
    """Compare one or a few treated units with a weighted average of donors that follows them before adoption.

    Units that adopt together are averaged, and each such cohort has its own weights, which are fitted
    on the outcome in every earlier period. The donors are the never-treated units, or else the last
    cohort. The method chooses its weights and compares whole units, so it takes no weights or clusters.
    Covariates' slopes are fitted on untreated rows and taken out first.

    Parameters
    ----------
    augment : bool
        Whether to correct an imperfect fit by ridge regression, as R's augsynth does. The penalty is
        chosen by cross-validation, and weights may then be negative.
    history : int
        The periods before the first adoption that are used: by default all, or 120 in daily data.
    draws : int
        The most placebos in space: by default 199, or as few as 39 where they are slow. One treated
        unit has at most one for each donor.

    Returns
    -------
    Result
        "att" averages over treated units and periods. Its interval and its p-value both come from the
        conformal test of a constant effect. "rmspe_ratio" holds the p-value of the placebos in space, and
        "pre_rmspe" the fit. The gaps are "event_0" and so on. All standard errors, and the gaps'
        intervals, come from the placebos. The `extras` are "weights", "trajectory", "placebos" and
        "placebo_gaps".

    Examples
    --------
    >>> import melo
    >>> states = melo.example("castle").query("not first_year > 2005")
    >>> result = melo.synthetic_control(states, "l_homicide", unit="sid", time="year", cohort="first_year")
    >>> print(result.extras["weights"].weight.sum().round(6))
    1.0
    """
    model = Model.of(panel, "unit", covariates)
    history = history or (DAILY_HISTORY if panel.is_daily else panel.n_periods)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        rollout = matched_on_untreated_rows(Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation))
        window = Window.of(rollout, history)
        return _Study(rollout, window, augment, _draws(window, augment, draws), seed).estimates()

    display = Display(
        "Augmented synthetic control" if augment else "Synthetic control",
        Layout.PATH,
        Figure.PLACEBOS,
        (Column("test", "Test", "text"),),
        names=_NAMES,
        axis=f"{panel.period_noun}s since adoption",
    )
    notes = [
        "The overall effect's interval and p-value both come from the conformal test of a constant effect "
        "(Chernozhukov, Wüthrich and Zhu, 2021), and not from its standard error. RMSPE is the root mean squared gap."
    ]
    return each_outcome(panel, outcomes, estimate, display, notes)


def _draws(window: Window, augment: bool, asked: int | None) -> int:
    """How many placebos to run, or a refusal if the whole would take too long."""
    periods, donors = window.donors.shape
    pasts = np.searchsorted(window.periods, window.starts)
    # The mean of many units is smooth, so where donors are many, more of them get weight and each fit is slower.
    slower = np.where(donors > pasts, np.sqrt(window.sizes).clip(max=_MOST_SLOWING), 1)
    each = slower @ [
        fit_seconds(past, donors) * min(len(pasts), 2) + (penalty_seconds(past, donors) if augment else 0)
        for past in pasts
    ]
    fixed = each + MOST_FITS * slower.sum() * fit_seconds(periods, donors)
    draws = asked or int(np.clip((MAX_SECONDS / 2 - fixed) // each, FEWEST_DRAWS, USUAL_DRAWS))
    if window.sizes.sum() == 1:
        draws = min(draws, donors)
    require_time(
        f"Synthetic control, with {counted(len(pasts), 'cohort')}, {counted(donors, 'donor')}, "
        f"{counted(periods, 'period')} and {counted(draws, 'placebo')},",
        fixed + draws * each,
        1,
        "Lower history or draws, or use where to end the sample sooner or to keep fewer cohorts or donors. For many "
        "treated units, use synthetic_did.",
    )
    return draws


class _Study:
    """One outcome's fit and its placebos."""

    def __init__(self, rollout: Rollout, window: Window, augment: bool, draws: int, seed: int) -> None:
        self._rollout, self._sample, self._window = rollout, rollout.sample, window
        if not (noise := window.noise):
            raise NotApplicable(NO_VARIATION)
        since, cohort = window.periods - window.starts[:, None], window.cohort
        self._noise, self._values = noise, window.values - np.median(window.donors, axis=1, keepdims=True)
        self._schedule = schedule = Schedule(since, window.sizes, rollout.anticipation, augment, _NEGLIGIBLE * noise)
        self._penalties = schedule.penalties(self._values, cohort)
        contrasts = schedule.weights(self._values, cohort, self._penalties)
        self._weights, self._gaps = -contrasts[:, cohort == DONOR], schedule.gaps(self._values, contrasts)
        self._dealt = reassignments(cohort, draws, seed)
        untreated = schedule.without_effects(self._values, cohort, self._gaps)
        self._placebos, self._errors = placebo_gaps(schedule, self._values, untreated, self._dealt)
        self._listed = np.abs(schedule.steps + 0.5) < horizons_listed(rollout, len(schedule.steps))

    def estimates(self) -> Estimates:
        schedule, steps = self._schedule, self._schedule.steps[self._listed]
        terms = ["att", *event_terms(steps)]
        estimate, errors = self._effects(self._gaps), np.array([self._effects(gaps) for gaps in self._errors])
        covariance = errors.T @ errors / len(errors)
        df = min(len(errors), self._weights.shape[1] - 1)
        rows = t_table(terms, estimate, np.sqrt(np.diag(covariance)), df)
        rows = rows.assign(event_time=[np.nan, *steps], test=rows.p_value.notna().map({True: "placebo t"}))
        self._describe()
        ratio, rmspe = float(schedule.ratio(self._gaps)), float(schedule.rmspe(self._gaps, schedule.before))
        # A draw that repeats the real assignment ties with it, whatever the rounding.
        placebo_p = float(simulated_p_value(schedule.ratio(self._placebos) >= ratio * (1 - 1e-9)))
        test = ConformalTest(schedule, self._values, self._window.cohort, self._penalties)
        p_value, bounds = test.p_value(0), test.interval(estimate[0], self._noise)
        doubt_tests(self._sample, test, estimate[0], bounds, (p_value, placebo_p), len(errors))
        rows.loc[0, ["ci_low", "ci_high", "p_value", "test"]] = [*bounds, p_value, "conformal"]
        fit = [
            {
                "term": "rmspe_ratio",
                "estimate": ratio if rmspe else np.nan,
                "p_value": placebo_p,
                "test": "placebo rank",
            },
            {"term": "pre_rmspe", "estimate": rmspe},
        ]
        rows = pd.concat([rows[:1].assign(horizon=schedule.steps[-1] + 1), pd.DataFrame(fit), rows[1:]])
        known = np.diag(covariance) > 0
        return Estimates(rows, pd.DataFrame(covariance, terms, terms).loc[known, known], self._extras())

    def _effects(self, gaps: Array) -> Array:
        schedule = self._schedule
        return np.append(schedule.mean(gaps, schedule.after), schedule.path(gaps)[self._listed])

    def _describe(self) -> None:
        sample, schedule = self._sample, self._schedule
        panel, ledger = sample.panel, sample.ledger
        donors = "the never-treated units" if self._rollout.stop == panel.n_periods else "the last cohort's units"
        ledger.say(
            f"The donors are {donors}, and the weights are fitted on "
            f"{periods_text(panel, schedule.before[0].sum())} before the first adoption."
        )
        describe_weights(sample, self._window, self._weights)
        if len(penalties := self._penalties[np.isfinite(self._penalties)]):
            span = " to ".join(dict.fromkeys(f"{penalty:.3g}" for penalty in (penalties.min(), penalties.max())))
            ledger.say(f"Cross-validation sets the ridge penalty at {span}. Each placebo chooses its own.")
        how = "treat a donor instead" if schedule.sizes.sum() == 1 else "deal the adoption dates to units at random"
        ledger.say(
            f"The ratio of RMSPEs is ranked among {len(self._dealt):,} placebos in space, which {how}. Their spread "
            "gives the standard errors, in parentheses, and the event times' t intervals, which assume that all units "
            "are equally noisy."
        )
        ledger.facts["Test of the overall effect"] = "Conformal"
        doubt_fit(sample, self._window, schedule, self._gaps, self._placebos)

    def _extras(self) -> dict[str, pd.DataFrame]:
        panel, window, schedule = self._sample.panel, self._window, self._schedule
        donors, weights, paths = panel.units[window.units[window.cohort == DONOR]], [], []
        for at, (start, mean) in enumerate(zip(window.starts, window.means, strict=True)):
            cohort = panel.period(start)
            found = pd.DataFrame({"unit": donors, "weight": self._weights[at], "cohort": cohort})
            weights.append(found[found.weight != 0].sort_values("weight", ascending=False, kind="stable"))
            path = {"period": map(panel.period, window.periods), "event_time": schedule.since[at], "treated": mean}
            paths.append(pd.DataFrame({"cohort": cohort, **path, "synthetic": mean - self._gaps[at]}))
        numbers, steps = np.arange(1, len(self._dealt) + 1), schedule.steps[self._listed]
        placebos = pd.DataFrame(
            {
                "placebo": numbers,
                "estimate": schedule.mean(self._placebos, schedule.after),
                "pre_rmspe": schedule.rmspe(self._placebos, schedule.before),
                "rmspe_ratio": schedule.ratio(self._placebos),
            }
        )
        placebos.loc[placebos.pre_rmspe == 0, "rmspe_ratio"] = np.nan
        if schedule.sizes.sum() == 1:
            placebos.insert(1, "unit", panel.units[window.units[np.argmax(self._dealt, axis=1)]])
        gaps = {
            "placebo": numbers.repeat(len(steps)),
            "event_time": np.tile(steps, len(numbers)),
            "gap": np.concatenate([self._effects(gaps)[1:] for gaps in self._placebos]),
        }
        return {
            "weights": pd.concat(weights),
            "trajectory": pd.concat(paths),
            "placebos": placebos,
            "placebo_gaps": pd.DataFrame(gaps),
        }


if __name__ == "__main__":
    main(synthetic_control)
