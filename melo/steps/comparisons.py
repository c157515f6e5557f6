"""Tables that set several estimators side by side."""

import numpy as np
import pandas as pd

from analyses import InputError, NotApplicable, Result
from analyses.api.collect import each_outcome
from analyses.api.registry import load
from analyses.core.design.dates import periods_text
from analyses.core.design.design import identified_by, require_adoption
from analyses.core.notes import joined
from analyses.core.results.data import Column, Display, rows_of
from analyses.core.sample import Ledger, Model, Sample
from analyses.core.solve.common_shocks import unit_means
from analyses.estimators import DISPLAY, NAMES, side_by_side
from melo.steps import options
from melo.study import Study, described

HONEST_STEPS = 5  # the bounds widen with each step, and soon say nothing
_COVARIATES = (
    "Callaway-Sant'Anna compares units with like covariates before adoption. The others subtract each period's own "
    "covariates, which is another assumption, and is wrong if treatment affects them."
)
_OPTIONS = {
    "twfe": options.regression,
    "event_study": options.event_study,
    "callaway_santanna": options.group_time,
    "imputation": options.imputation,
    "stacked": options.stacked,
}


def as_in_its_step(study: Study, name: str) -> Result:
    """The same fit as the estimator's own step makes, so that none is made twice."""
    return study.run(name, **_OPTIONS.get(name, lambda _: {})(study))


def estimators(study: Study) -> Result:
    require_adoption(study.panel)
    results: dict[str, Result | InputError] = {}
    for name in NAMES:
        try:
            results[name] = as_in_its_step(study, name)
        except InputError as reason:
            results[name] = reason
    notes = [f"{NAMES[name]}: {text}" for name in NAMES for text in study.untaken(name)]
    notes += [_horizons(study, results), identified_by(study.panel), _COVARIATES if "covariates" in study.model else ""]
    return each_outcome(
        study.panel, study.outcomes, lambda outcome, ledger: side_by_side(results, outcome, ledger), DISPLAY, notes
    )


def _horizons(study: Study, results: dict[str, Result | InputError]) -> str:
    """How far past the first adoption each estimate looks."""
    reach: dict[int, list[str]] = {}
    for name, result in results.items():
        if isinstance(result, Result) and (horizon := result.to_frame().get("horizon", pd.Series()).max()) > 0:
            reach.setdefault(int(horizon), []).append(NAMES[name])
    spans = [f"{periods_text(study.panel, horizon)} for {joined(names)}" for horizon, names in reach.items()]
    return f"From the first adoption, the estimates cover {'; '.join(spans)}." if spans else ""


def etwfe(study: Study) -> Result:
    return _etwfe(study, study.outcomes, {})


def _etwfe(study: Study, outcomes: list[str], added: dict[str, np.ndarray], **given: str) -> Result:
    """The model has no unit effects, so each numeric covariate is held at the unit's mean before the rollout."""
    panel, model = study.panel, {key: value for key, value in study.model.items() if key != "absorb"}
    require_adoption(panel)
    names = [name for name in model.get("covariates", ()) if not panel.columns.is_categorical(name)]
    held = {}
    for name in [] if panel.is_cross_section else names:
        unweighted = Sample(panel, name, Model(), Ledger())
        held[name] = panel.by_unit.times(unit_means(unweighted, unweighted.y, 0, panel.cohorts[0]))
    result = study.run("etwfe", outcomes, panel.assign(added | held), **model, **given)
    note = "Numeric covariates are held at each unit's mean before the rollout." if held else ""
    return result.renamed(result.name, notes=[note, *study.untaken("etwfe")])


def honest_did(study: Study) -> Result:
    """Bounds on Sun and Abraham's path, in which no cohort's effect leaks into the leads."""
    path = study.run("sun_abraham")
    steps = path.to_frame().dropna(subset=["event_time", "std_error"]).groupby("outcome").event_time.max()
    count = int(np.clip(steps.min() + 1, 1, HONEST_STEPS)) if len(steps) else 1
    window = (-HONEST_STEPS - 1 - study["inference"]["anticipation"], count - 1)
    return load("honest_did")(path, post_weights=[1 / count] * count, window=window)


def etwfe_poisson(study: Study) -> Result:
    try:
        logs = _logs(study)
    except NotApplicable:
        raise options.Omitted from None
    counts = {f"exp({name}) - 1": np.expm1(study.panel.values(name)) for name in logs}
    return _etwfe(study, list(counts), counts, family="poisson")


def _logs(study: Study) -> list[str]:
    logs = [name for name in study.outcomes if described(study.settings)[name].is_log1p]
    if not logs:
        raise NotApplicable("No outcome is the log of one plus a count.")
    return logs


def poisson(study: Study) -> Result:
    """For each outcome that is log(1 + x), TWFE on it beside a Poisson model of x."""
    logs, linear = _logs(study), study.run("twfe", **options.regression(study))

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        counts = study.panel.assign({outcome: np.expm1(study.panel.values(outcome))})
        given = {key: value for key, value in linear.settings.items() if value} | {"family": "poisson"}
        fitted = study.run("twfe", [outcome], counts, **given)
        ledger.add(*(note for note in fitted.ledger if note.outcome))
        zeros = np.mean(study.panel.values(outcome) == 0)
        rows = [rows_of(result.to_frame(), outcome).query("term == 'att'") for result in (fitted, linear)]
        return pd.concat([rows[0].assign(zeros=zeros), rows[1].assign(term="log1p")]).drop(
            columns=["p_bonferroni", "p_bh"]
        )

    names = {"att": "Poisson model of x", "log1p": "TWFE on log(1 + x)"}
    display = Display(
        "",
        columns=(Column("n_obs", "Observations", "count"), Column("zeros", "Zeros", "percent")),
        first="Model",
        names=names,
    )
    return each_outcome(study.panel, logs, estimate, display, ["Both effects are in log points."])
