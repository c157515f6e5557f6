"""Synthetic difference in differences (Arkhangelsky et al., 2021) for staggered adoption."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd

from analyses import NotApplicable, Panel, Result
from analyses.api.options import Anticipation, Covariates, Option, Outcomes, Seed, UnitCluster
from analyses.api.toolkit import Display, Estimates, Figure, analysis, each_outcome, main
from analyses.core.budget import require_time
from analyses.core.design.dates import periods_text
from analyses.core.inference.by_unit import unit_clusters
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.inference.sandwich import rounding_error
from analyses.core.inference.tests import t_table
from analyses.core.sample import Ledger, Model, Rollout, Sample
from analyses.core.sample.overlap import matched_on_untreated_rows
from analyses.core.sample.sample import shown
from analyses.core.solve.net_outcome import net_of_covariates
from analyses.methods.synthetic_did.fits import (
    SyntheticDesign,
    SyntheticFit,
    average,
    can_jackknife,
    jackknife_shifts,
    placebo_error,
)

DAILY_HISTORY = 60  # a quarter of trading days; the cost of the weights grows with the cube of this
FEWEST_FOR_JACKKNIFE = 5  # treated clusters; with fewer, the jackknife has too few degrees of freedom
_PER_SECOND = 2e10  # operations, which are nearly all in products of matrices
_SHORTEN = "Lower history, or end the sample sooner after adoption."
_NO_FIT = (
    "No cohort has two periods before adoption, with a treated unit and two donors that lack no value. "
    "A shorter sample or history keeps more units."
)


@analysis
def synthetic_did(
    panel: Panel,
    outcomes: Outcomes,
    *,
    control: Literal["auto", "never", "not-yet"] = "auto",
    errors: Literal["auto", "jackknife", "placebo", "none"] = "auto",
    history: Annotated[int | None, Option(least=2)] = None,
    draws: Annotated[int, Option(least=20)] = 200,
    seed: Seed = 0,
    cluster: UnitCluster = "unit",
    covariates: Covariates = (),
    anticipation: Anticipation = 0,
) -> Result:
    """Compare each cohort with donors that are weighted to follow it before adoption.

    The method chooses its own weights, so it takes none. Covariates' slopes are fitted on untreated
    rows and taken out first.

    Parameters
    ----------
    control : str
        The donors. "auto" takes never-treated units where there are any, or else those not yet treated.
    errors : str
        The standard error. "auto" takes the jackknife, or placebo draws where few clusters are treated.
    history : int
        The periods before adoption that the weights are fitted on: by default all, or 60 in daily data.
    draws : int
        The number of placebo draws, where those give the standard error.

    Returns
    -------
    Result
        "att" averages over treated units and periods, and each cohort has a row. The `extras` are
        "unit_weights", "time_weights" and "trajectory".

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> sorted(melo.synthetic_did(panel, "l_homicide", draws=20).extras)
    ['time_weights', 'trajectory', 'unit_weights']
    """
    model = Model.of(panel, cluster, covariates)
    history = history or (DAILY_HISTORY if panel.is_daily else panel.n_periods)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        rollout = Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation)
        all_periods = rollout.stop == rollout.sample.panel.n_periods
        only_last = control == "never" or (control == "auto" and all_periods)
        last = "the never-treated units" if all_periods else "the last cohort's units"
        ledger.say(f"The donors are {last if only_last else 'the units not yet treated'}.")
        study = _Study(matched_on_untreated_rows(rollout), history, only_last)
        overall = t_table(["att"], average(study.fits), *study.error(errors, draws, seed))
        return Estimates(
            pd.concat([overall.assign(weight=1.0, horizon=study.horizon), study.cohorts()]), extras=study.extras()
        )

    notes = [
        f"The weights are fitted on up to {periods_text(panel, min(history, panel.cohorts[-1]))} before each adoption."
    ]
    axis = f"{panel.period_noun}s since adoption"
    names = {f"cohort_{panel.period(start)}": f"cohort {panel.period_name(start)}" for start in panel.cohorts}
    display = Display(
        "Synthetic difference in differences", figure=Figure.TRAJECTORY, names=names, hidden=("cohort",), axis=axis
    )
    return each_outcome(panel, outcomes, estimate, display, notes)


class _Study:
    """One outcome's fits. Units are numbered among those that have enough rows to be in one."""

    def __init__(self, rollout: Rollout, history: int, only_last: bool) -> None:
        self._sample = sample = rollout.sample
        panel, ledger = sample.panel, sample.ledger
        filled = np.flatnonzero(panel.by_period.counts[: rollout.stop])
        filled = filled[max(np.searchsorted(filled, rollout.cohorts[0] - rollout.anticipation) - history, 0) :]
        self._design = SyntheticDesign(filled, rollout.stop, history, only_last, rollout.anticipation)
        shortest = min(
            (len(past) + len(after) for _, past, after, _ in self._design.stretches(rollout.adoption)), default=np.inf
        )
        self._units = np.flatnonzero((rollout.adoption > 0) & (panel.by_unit.counts >= shortest))
        self._adoption, self._cluster = rollout.adoption[self._units], unit_clusters(sample)[self._units]
        self._work = self._design.work(self._adoption)
        require_time("Synthetic DiD", self._work, _PER_SECOND, 'Lower history, or use control="never".')
        sample.require_room(len(self._units) * len(filled), "Units by periods", _SHORTEN)
        self._values = np.ascontiguousarray(sample.grids([net_of_covariates(rollout)], filled, self._units)[0].T)
        self.fits = self._design.fit(self._values, self._adoption)
        if not self.fits:
            raise NotApplicable(_NO_FIT)
        self._treated, self._donors = (
            np.unique(np.concatenate([getattr(fit, arm) for fit in self.fits])) for arm in ("treated", "donors")
        )
        compared = np.zeros(self._values.shape, bool)
        for fit in self.fits:
            compared[np.ix_(np.append(fit.treated, fit.donors), fit.periods)] = True
        sample.count_observations(compared)
        self.horizon = int(filled[compared.any(axis=0)][-1] + 1 - rollout.cohorts[0])
        if self.horizon < rollout.horizon:
            ledger.say(
                f"Donors run out, so the fit covers only {periods_text(panel, self.horizon)} from the first adoption."
            )
        used = len(np.union1d(self._treated, self._donors))
        ledger.count("Units left out for a missing value or too short a history", (rollout.adoption > 0).sum() - used)
        lost = (rollout.adoption > 0) & (rollout.adoption < rollout.stop)
        lost[self._units[self._treated]] = False
        ledger.lose(
            panel, lost, "they lack a value within the fitted periods, two periods before adoption, or two donors"
        )

    def error(self, method: str, draws: int, seed: int) -> tuple[float, float]:
        sample, cluster = self._sample, self._cluster
        pool = self._donors[self._adoption[self._donors] >= self._design.stop]
        dated = pd.DataFrame({"cluster": cluster, "start": self._adoption}).iloc[self._treated].drop_duplicates()
        treated, controls = dated.cluster.nunique(), len(np.unique(cluster[pool]))
        whole = treated == len(dated) and not np.isin(cluster[pool], dated.cluster).any()
        can = {"jackknife": can_jackknife(self.fits, cluster), "placebo": whole and controls > treated + 1}
        if method == "auto":
            order = ("jackknife", "placebo") if treated >= FEWEST_FOR_JACKKNIFE else ("placebo", "jackknife")
            method = next((name for name in order if can[name]), "none")
            if method == "none":
                sample.ledger.warn(
                    "No standard error is valid: the jackknife needs two clusters a cohort, the placebo more donors."
                )
        elif method == "none":
            sample.ledger.say("No standard error was asked for.")
        elif not can.get(method, True):
            need = (
                "two treated clusters in every cohort"
                if method == "jackknife"
                else "more donors than treated clusters, each with one adoption date"
            )
            raise NotApplicable(f"The {method} standard error needs {need}. Use --errors auto.")
        (name,) = sample.clusters
        sample.ledger.facts["Clustered by"] = shown(name)
        if method == "jackknife":
            sample.ledger.say(
                f"Standard errors, in parentheses, are by jackknife over {shown(name)}, with the weights held fixed."
            )
            shifts = jackknife_shifts(self.fits, cluster)
            error, df = np.sqrt((np.isfinite(shifts).sum() - 1) * np.nanvar(shifts)), min(treated, controls) - 1
            by_unit = np.zeros(sample.panel.n_units)
            by_unit[self._units] = -np.nan_to_num(jackknife_shifts(self.fits, np.arange(len(cluster))))
            warn_of_influence(sample, average(self.fits), by_unit)
        elif method == "placebo":
            sample.ledger.say(
                f"Standard errors, in parentheses, come from {draws} placebo draws by {shown(name)}, and assume "
                "that all are equally noisy."
            )
            require_time(
                "The placebos", draws * self._work, _PER_SECOND, 'Lower draws or history, or use errors="none".'
            )
            error, df = (
                placebo_error(self._design, self._values[pool], cluster[pool], dated.start.to_numpy(), draws, seed),
                controls - 1,
            )
        else:
            sample.ledger.blank_is_explained = True
            return np.nan, np.inf
        return error if error > 10 * rounding_error(sample) else np.nan, df

    def cohorts(self) -> pd.DataFrame:
        fits: dict[int, list[SyntheticFit]] = {}
        for fit in self.fits:
            fits.setdefault(fit.start, []).append(fit)
        sizes = np.array([sum(fit.size for fit in stretches) for stretches in fits.values()])
        terms = [f"cohort_{self._sample.panel.period(start)}" for start in fits]
        return pd.DataFrame(
            {"term": terms, "estimate": map(average, fits.values()), "weight": sizes / sizes.sum(), "kind": "cohort"}
        )

    def extras(self) -> dict[str, pd.DataFrame]:
        panel, units, times, paths = self._sample.panel, [], [], []
        for fit in self.fits:
            periods, before = self._design.filled[fit.periods], len(fit.time_weights)
            key = {"cohort": panel.period(fit.start), "from": panel.period(periods[before])}
            units.append(pd.DataFrame({**key, "unit": panel.units[self._units[fit.donors]], "weight": fit.omega}))
            times.append(
                pd.DataFrame({**key, "period": map(panel.period, periods[:before]), "weight": fit.time_weights})
            )
            treated = self._values[np.ix_(fit.treated, fit.periods)].mean(axis=0)
            synthetic = fit.omega @ self._values[np.ix_(fit.donors, fit.periods)]
            synthetic += (treated - synthetic)[:before] @ fit.time_weights
            paths.append(
                pd.DataFrame({**key, "event_time": periods - fit.start, "treated": treated, "synthetic": synthetic})
            )
        return {
            "unit_weights": pd.concat(units).query("weight > 0"),
            "time_weights": pd.concat(times).query("weight > 0"),
            "trajectory": pd.concat(paths).drop_duplicates(["cohort", "event_time"]),
        }


if __name__ == "__main__":
    main(synthetic_did)
