"""Turn estimates and checks into verdicts and cautions. Checks add cautions, and never change a verdict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analyses.core.inference.tests import COLUMNS, adjust
from analyses.core.level import significance
from analyses.headline.checks import BOUNDS, COHORT, FEW_CLUSTERS, ONE_UNIT, PLACEBO, POWER, PRE_TREND, SAMPLE
from analyses.headline.rivals import FACTOR_MODEL
from analyses.result import Result

CHANGED, UNCHANGED, NOT_IDENTIFIED = "changed", "no detectable change", "not identified"
DISAGREEMENT, SHORT_HORIZON, STILL_MOVING = "disagreement", "short_horizon", "still_moving"
CAUTIONS = (PRE_TREND, PLACEBO, DISAGREEMENT, FEW_CLUSTERS, ONE_UNIT, SHORT_HORIZON, STILL_MOVING)


def judged(result: Result) -> Result:
    """The result with verdicts across all its outcomes, each check passed or failed, and the cautions that follow."""
    frame, extras = with_verdicts(result.to_frame()), result.extras
    checks, rivals = extras.get("checks", pd.DataFrame(columns=["outcome", "kind"])), extras.get("estimators")
    headlines = {row.outcome: row for row in frame.itertuples()}
    checked = max(int(frame.estimate.notna().sum()), 1)
    passed = [_passed(check, headlines[check.outcome], frame, checked) for check in checks.itertuples()]
    checks = checks.assign(
        passed=pd.array(passed, "boolean"), method=checks.outcome.map(frame.set_index("outcome").method)
    )
    raised = set(
        checks.loc[checks.passed.eq(False).fillna(False), ["outcome", "kind"]].itertuples(index=False, name=None)
    )
    if rivals is not None:
        # The factor model answers a caution on trends, so it goes where a stricter limit has lifted that.
        doubted = {outcome for outcome, kind in raised if kind in (PRE_TREND, PLACEBO)}
        for name, column in (("estimators", "term"), ("paths", "estimator")):
            if name in extras:
                rows = extras[name]
                extras[name] = rows[(rows[column] != FACTOR_MODEL) | rows.outcome.isin(doubted)].reset_index(drop=True)
        rivals = extras["estimators"]
        rivals["rejects"] = rivals.p_value <= significance()
        rivals["disagrees"] = [
            rival.rejects and _differs(rival, headlines[rival.outcome]) for rival in rivals.itertuples()
        ]
        raised |= {(outcome, DISAGREEMENT) for outcome in rivals.outcome[rivals.disagrees]}
    for row in headlines.values():
        flags = {
            FEW_CLUSTERS: getattr(row, "few_clusters", False) is True or getattr(row, "cannot_reject", False),
            SHORT_HORIZON: getattr(row, "periods_without_controls", 0) > 0,
            STILL_MOVING: getattr(row, "still_moving", False) is True,
        }
        raised |= {(row.outcome, caution) for caution, is_raised in flags.items() if is_raised}
    frame["cautions"] = [";".join(code for code in CAUTIONS if (name, code) in raised) for name in frame.outcome]
    first = ["outcome", *COLUMNS, "method", "verdict"]
    if "checks" in extras:
        order = ["outcome", *COLUMNS, "method", "passed"]
        extras["checks"] = checks[[*order, *checks.columns.drop(order)]]
    return replace(result, _frame=frame[[*first, *frame.columns.drop(first)]], _extras=extras)


def with_verdicts(frame: pd.DataFrame) -> pd.DataFrame:
    """A test that could not have rejected, whatever the data, gives no verdict."""
    p_values = frame.p_value.to_numpy(float)
    adjusted, least = adjust(p_values, "holm"), frame.get("least_p", pd.Series(0.0, frame.index)).fillna(0).to_numpy()
    blind = adjust(np.where(np.isnan(p_values), np.nan, least), "holm") > significance()
    verdict = np.select([np.isnan(adjusted) | blind, adjusted <= significance()], [NOT_IDENTIFIED, CHANGED], UNCHANGED)
    method = frame.get("method", pd.Series("none", frame.index)).fillna("none")
    return frame.assign(method=method, verdict=verdict, p_adjusted=adjusted, cannot_reject=blind)


def _passed(check: Any, headline: Any, frame: pd.DataFrame, outcomes: int) -> bool | None:
    """None where the check could not be made, or has no bearing on this verdict."""
    if check.kind == FEW_CLUSTERS:
        return not (headline.few_clusters or headline.cannot_reject)
    if check.kind in (PRE_TREND, PLACEBO):
        limit = significance() / outcomes
        return None if np.isnan(check.p_value) or getattr(check, "least_p", 0) > limit else check.p_value > limit
    if headline.verdict == NOT_IDENTIFIED:
        return None
    if check.kind == ONE_UNIT:
        if np.isnan(check.p_value) or getattr(check, "least_p", 0) > significance():
            return False if headline.verdict == CHANGED and np.isnan(check.estimate) else None
        at = (frame.outcome == check.outcome).to_numpy()
        changed = adjust(np.where(at, check.p_value, frame.p_value), "holm")[at][0] <= significance()
        return bool(changed and check.estimate * headline.estimate > 0 if headline.verdict == CHANGED else not changed)
    if np.isnan(check.estimate):
        return None
    if check.kind in (SAMPLE, COHORT):
        return bool(headline.ci_low <= check.estimate <= headline.ci_high)
    if headline.verdict != CHANGED:
        return None
    return bool({POWER: check.estimate < abs(headline.estimate), BOUNDS: check.ci_low * check.ci_high > 0}[check.kind])


def _differs(rival: Any, headline: Any) -> bool:
    outside = rival.estimate < headline.ci_low or rival.estimate > headline.ci_high
    return bool(outside or rival.estimate * headline.estimate < 0)
