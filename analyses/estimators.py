"""Every estimator's overall effect side by side, with the horizon that each covers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from analyses import InputError, NotApplicable, Panel, Result
from analyses.api import overall
from analyses.api.options import Anticipation, Cluster, Control, Covariates, Outcomes, Seed, Weights
from analyses.api.toolkit import Accepts, Column, Display, Figure, accepting, each_outcome, main
from analyses.callaway_santanna import callaway_santanna
from analyses.core.design.design import identified_by
from analyses.core.inference.tests import COLUMNS
from analyses.core.notes import Kind, Note, joined, method_notes
from analyses.core.sample import Ledger, Model
from analyses.core.sample.rollout import NO_COMPARISON
from analyses.errors import UnsupportedOption
from analyses.event_study import event_study
from analyses.imputation import imputation
from analyses.lp_did import lp_did
from analyses.stacked import stacked
from analyses.sun_abraham import sun_abraham
from analyses.synthetic_did import synthetic_did
from analyses.twfe import twfe

_FUNCTIONS = (twfe, event_study, callaway_santanna, sun_abraham, imputation, synthetic_did, stacked, lp_did)
NAMES = {function.__name__: overall.NAMES[function.__name__] for function in _FUNCTIONS}
_PASSED_ON = (Kind.WARNING, Kind.ERRORS, Kind.REDUNDANT, Kind.EMPTIED, Kind.LEFT_OUT)


@accepting(Accepts.CROSS_SECTIONS)
def estimators(
    panel: Panel,
    outcomes: Outcomes,
    *,
    cluster: Cluster | None = None,
    control: Control = "not-yet",
    seed: Seed = 0,
    covariates: Covariates = (),
    weights: Weights = None,
    anticipation: Anticipation = 0,
) -> Result:
    """Compare eight estimators of the overall effect.

    They are TWFE, the event study, Callaway-Sant'Anna, Sun-Abraham, imputation, synthetic DiD, stacked DiD and LP-DiD.

    Parameters
    ----------
    cluster : str or list of str
        What standard errors are clustered by. By default each estimator has its own. Only the first two can
        cluster by period, and the others then cluster by unit.
    control : str
        The controls of Callaway-Sant'Anna and stacked DiD, and the donors of synthetic DiD.

    Returns
    -------
    Result
        Each estimator's name is a term. `horizon` counts the periods after the first adoption that
        it covers. One that cannot take an option has no estimate, and the notes say so.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.estimators(panel, "l_homicide").to_frame().term.tolist()[:3]
    ['twfe', 'event_study', 'callaway_santanna']
    """
    by_units = [name for name in Model.of(panel, cluster or "unit").cluster if name != panel.time_name] or "unit"
    shared = {
        name: value
        for name, value in (("covariates", covariates), ("weights", weights), ("anticipation", anticipation))
        if value
    }
    options: dict[str, dict[str, Any]] = {name: {"cluster": by_units} for name in NAMES}
    options |= {"twfe": {"cluster": cluster}, "event_study": {"cluster": cluster}}
    options["callaway_santanna"] |= {"control": control, "draws": 0}
    options["sun_abraham"] |= {"leads": 0}
    options["synthetic_did"] |= {"control": control, "seed": seed}
    options["stacked"] |= {"control": control, "stack_effects": True}

    def estimate(outcome: str, ledger: Ledger) -> pd.DataFrame:
        results: dict[str, Result | InputError] = {}
        for name, function in zip(NAMES, _FUNCTIONS, strict=True):
            try:
                results[name] = function(panel, outcome, **shared, **options[name])
            except (NotApplicable, UnsupportedOption) as reason:
                results[name] = reason.with_traceback(None)  # its frames hold large arrays
        ledger.add(*method_notes(Model(covariates=tuple(covariates), weights=weights).describe(panel)))
        return side_by_side(results, outcome, ledger)

    return each_outcome(panel, outcomes, estimate, DISPLAY, _notes_on(panel))


DISPLAY = Display(
    "Estimators compared",
    figure=Figure.ESTIMATES,
    columns=(Column("horizon", "Horizon", "count"),),
    first="Estimator",
    names=NAMES,
)


def _notes_on(panel: Panel) -> list[str]:
    return [
        f"The horizon is the number of {panel.period_noun}s from the first adoption that an estimate uses. "
        "Standard errors are in parentheses.",
        identified_by(panel),
    ]


def side_by_side(results: Mapping[str, Result | InputError], outcome: str, ledger: Ledger) -> pd.DataFrame:
    """Each estimator's overall effect on one outcome. Their doubts and losses go to the ledger."""
    rows, losses, doubts = [], dict[str, list[str]](), dict[Note, list[str]]()
    clusters: dict[str, list[str]] = {}
    for name, result in results.items():
        if isinstance(result, InputError):
            notes = [Note(Kind.NO_ESTIMATE, str(result))]
        else:
            notes = [note for note in result.ledger if note.outcome == outcome]
            row = result.to_frame().query("term == 'att' and outcome == @outcome")
            rows.append(row.reindex(columns=[*COLUMNS, "horizon", "note"]).assign(term=name))
            if row.estimate.notna().any():
                by = result.facts[outcome].get("Clustered by")
                clusters.setdefault(f"clustered by {by}" if by else "classical", []).append(NAMES[name])
        for note in notes:
            if note.kind is Kind.NO_ESTIMATE:
                ledger.say(f"{NAMES[name]} has no estimate. {note.text}")
            elif note.kind is Kind.LOSS:
                losses.setdefault(note.text, []).append(NAMES[name])
            elif note.kind in _PASSED_ON:
                doubts.setdefault(note, []).append(NAMES[name])
    if not any(row.estimate.notna().any() for row in rows):
        raise next(
            (reason for reason in results.values() if isinstance(reason, InputError)), NotApplicable(NO_COMPARISON)
        )
    ledger.add(*(Note(Kind.LOSS, f"{joined(names)}: {text}") for text, names in losses.items()))
    for kind, names in clusters.items():
        whose = "Standard errors" if len(clusters) == 1 else f"The standard errors of {joined(names)}"
        ledger.say(f"{whose} are {kind}.")
    for note, names in doubts.items():
        ledger.add(note if len(names) == len(rows) else replace(note, text=f"{joined(names)}: {note.text}"))
    return pd.concat(rows).set_index("term").reindex(list(results)).reset_index().dropna(axis=1, how="all")


if __name__ == "__main__":
    main(estimators)
