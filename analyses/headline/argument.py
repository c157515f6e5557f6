"""Put the headline together for each outcome: its estimate, its checks, and the other estimators beside it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from analyses.api.toolkit import Column, Display, Estimates, each_outcome
from analyses.core.arrays import Array, Names, as_names
from analyses.core.design.design import Design
from analyses.core.level import significance
from analyses.core.sample import Ledger, Rollout, Sample
from analyses.errors import InputError, UnsupportedOption
from analyses.headline import rivals
from analyses.headline.arms import FEW_CLUSTERS
from analyses.headline.checks import PLACEBO, PRE_TREND, Checks
from analyses.headline.choice import as_studied, first_that_fits
from analyses.headline.doses import usual_change
from analyses.headline.drift import later_drift
from analyses.headline.effects import Effect, Request
from analyses.headline.few_clusters import Randomised
from analyses.headline.method import Method
from analyses.headline.verdicts import judged
from analyses.heterogeneity import heterogeneity_of
from analyses.panel import Panel
from analyses.result import Result

_GROUPS = 4  # quartiles, as in the step heterogeneity
_COLUMNS = (
    Column("p_adjusted", "Adjusted p", "p"),
    Column("verdict", "Verdict", "text"),
    Column("cautions", "Cautions", "text"),
)


@dataclass(frozen=True)
class Depth:
    """How far to check. A study gives its `samples`, `split` and groups, and a `fit` that reuses its steps."""

    checks: str = "cautions"
    samples: Mapping[str, Array] = field(default_factory=dict)
    split: str | None = None
    by: str | None = None
    fit: rivals.Fitter | None = None


def argue(panel: Panel, outcomes: Names, request: Request, depth: Depth) -> Result:
    if request.eligible and (request.absorb or request.exposure):
        raise UnsupportedOption("Triple differences take neither absorb nor exposure. Leave those out, or eligible.")
    studied = as_studied(panel)
    if studied is not panel:
        panel, request = studied, replace(request, exposure=None)
    if request.exposure and request.anticipation:
        raise UnsupportedOption("anticipation counts back from adoption dates, so it cannot be used with a dose.")

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        method, effect = first_that_fits(panel, outcome, request, ledger)
        extras = {}
        if depth.checks != "none":
            checks = Checks(panel, method, effect)
            rows = checks.for_cautions()
            if depth.checks == "all":
                rows += checks.further(rows[0], depth.samples, depth.split)
                extras["groups"] = _by_group(panel, method, effect, depth.by)
            extras["checks"] = pd.concat(rows)
            tests = extras["checks"][extras["checks"].kind.isin((PRE_TREND, PLACEBO))]
            in_doubt = bool((tests.p_value <= significance() / len(as_names(outcomes))).any())
            fit = depth.fit or rivals.fitter(panel, request)
            extras["estimators"], extras["paths"] = rivals.compare(panel, method, effect, fit, in_doubt)
        row = effect.row.assign(**_scope(panel, method, effect))
        return Estimates(row, extras={name: frame for name, frame in extras.items() if len(frame)})

    note = (
        f"An outcome has changed if its p-value is at most {100 * significance():.3g}% after Holm's adjustment across "
        "the outcomes. The intervals are not adjusted."
    )
    return judged(each_outcome(panel, outcomes, estimate, Display("Findings", columns=_COLUMNS), [note]))


def _scope(panel: Panel, method: Method, effect: Effect) -> dict[str, Any]:
    """Whom and what the effect covers, and what happens after its controls run out."""
    design, request = Design.of(panel), method.request
    sample = Sample.of(panel, method.outcome, request.model(panel), Ledger())
    treated = design.switchers & (sample.panel.by_unit.counts > 0) & ~effect.lost
    if design.has_dates:
        treated &= sample.panel.treated_counts > 0
    if request.eligible:
        treated &= panel.by_unit.sums(np.nan_to_num(panel.values(request.eligible))) > 0
    scope: dict[str, Any] = {"estimator": method.name, "few_clusters": method.has_few_clusters(panel, effect)}
    if treated.any():
        scope["n_treated"] = int(treated.sum())
    if not design.is_binary:
        scope["dose_change"] = usual_change(design)
    if method.name == "switching" and effect.path is not None:
        scope["horizon"] = effect.path.steps.max() + 1
    if request.exposure or isinstance(method, Randomised):
        return scope
    rollout = Rollout.of(sample, request.anticipation)
    if drift := later_drift(rollout):
        away = drift.is_unusual and bool(drift.change * effect.estimate > 0)
        scope |= {"later_periods": drift.periods, "later_change": drift.change, "still_moving": away}
    return scope | {"periods_without_controls": sample.panel.n_periods - rollout.stop}


def _by_group(panel: Panel, method: Method, effect: Effect, by: str | None) -> pd.DataFrame:
    """The headline within groups of units, if each group can expect enough clusters in both arms."""
    is_category = by is not None and panel.columns.is_categorical(by)
    groups = len(panel.codes(by)[1]) if by and is_category else _GROUPS
    clusters = method.arms.effective if method.arms else min(effect.df, panel.n_units / 2)
    if not panel.is_cross_section and clusters >= FEW_CLUSTERS * groups:
        with suppress(InputError):
            estimator = partial(method.on_sample, effect)
            model = replace(method.request.model(panel), exposure=method.request.exposure)
            return heterogeneity_of(estimator, panel, [method.outcome], by=by, model=model).to_frame()
    return pd.DataFrame()
