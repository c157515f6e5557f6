"""What a reader of a synthetic control is told of its fit and of its two tests."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.design.dates import periods_text
from analyses.core.level import level_text, significance
from analyses.core.notes import counted, joined
from analyses.core.sample import Sample
from analyses.errors import listed
from analyses.methods.synthetic_control.conformal import ConformalTest
from analyses.methods.synthetic_control.fits import DONOR, Schedule
from analyses.methods.synthetic_control.window import Window

SHORT_HISTORY = 10  # periods: with fewer, a close fit is as likely to be chance as likeness
POOR_FIT = 2  # times the median placebo's RMSPE, which is four times its mean squared gap and shows in the figure
WORST_SHARE = 0.1  # of the placebos: a fit that this many do no better than is nothing unusual
_DONORS_NAMED = 5  # which is one line of a note
_WORTH_NAMING = 0.01  # a donor with less weight leads nothing


def describe_weights(sample: Sample, window: Window, weights: Array) -> None:
    """`weights` is cohorts by donors."""
    panel, donors = sample.panel, window.units[window.cohort == DONOR]
    text = f"Of {counted(len(donors), 'donor')}, {np.count_nonzero(weights.any(axis=0)):,} have weight"
    if len(weights) > 1:
        sample.ledger.say(f"{text}. Each cohort's mean has its own synthetic control.")
        return
    largest = np.argsort(-weights[0], kind="stable")[:_DONORS_NAMED]
    named = [f"{panel.units[donors[at]]} ({weights[0, at]:.3f})" for at in largest if weights[0, at] >= _WORTH_NAMING]
    sample.ledger.say(f"{text}, led by {joined(named)}." if named else f"{text}, and none has {_WORTH_NAMING:.0%}.")


def doubt_fit(sample: Sample, window: Window, schedule: Schedule, gaps: Array, placebos: Array) -> None:
    panel, ledger, before = sample.panel, sample.ledger, schedule.before
    augmented = schedule.augment
    fix = "Try synthetic_did, which allows a gap in levels" + ("." if augmented else ", or augment=True.")

    def named(marked: Array) -> str:
        if schedule.sizes.sum() == 1:
            return f"the treated {panel.unit_noun}"
        return listed([f"cohort {panel.period_name(start)}" for start in window.starts[marked]])

    means, donors, slack = window.means, window.donors, schedule.negligible
    beyond = (means > donors.max(axis=1) + slack) | (means < donors.min(axis=1) - slack)
    if (outside := (beyond & before).sum(axis=1) > before.sum(axis=1) / 2).any():
        result = "rests on the ridge model's extrapolation" if augmented else "mixes that gap with the effect"
        ledger.warn(
            f"In most periods before adoption, the outcome of {named(outside)} is outside the donors' range. No "
            f"average of donors can match it, so the estimate {result}. {fix}"
        )
    fit, others = schedule.rmspe(gaps, before), schedule.rmspe(placebos, before)
    if fit > POOR_FIT * np.median(others) and np.mean(others >= fit) <= WORST_SHARE:
        ledger.warn(
            f"The fit before adoption is too poor to trust: its RMSPE is {fit:.3g}, and the median placebo's is "
            f"{np.median(others):.3g}. The estimate may be biased, and the standard errors too small."
            + ("" if outside.any() else f" {fix}")
        )
    if (exact := ~(before & (gaps != 0)).any(axis=1)).any():
        ledger.warn(
            f"The donors match {named(exact)} exactly before adoption, so the fit is no evidence that they are alike. "
            "Of the weights that do so, the most even are used, and placebos that also fit exactly are ranked by their "
            "later gaps. Use a longer history, or fewer and closer donors."
        )
    elif (fewest := before.sum(axis=1).min()) < SHORT_HISTORY:
        ledger.warn(
            f"Weights are fitted on as few as {periods_text(panel, fewest)}, so a close fit may be chance, and the "
            "estimate biased."
        )


def doubt_tests(
    sample: Sample,
    test: ConformalTest,
    estimate: float,
    bounds: tuple[float, float],
    p_values: tuple[float, float],
    placebos: int,
) -> None:
    """`p_values` are the conformal test's and the placebo test's."""
    ledger, alpha, (low, high) = sample.ledger, significance(), bounds
    at_level, periods = f"at the {level_text(alpha)} level", test.periods
    if 1 / periods > alpha:
        reachable = np.floor(100 - 100 / periods) / 100
        ledger.doubt_errors(
            f"With {periods_text(sample.panel, periods)} the conformal p-value cannot fall below 1/{periods}, so the "
            f"{level_text()} interval has no bounds. That level needs {np.ceil(1 / alpha):,.0f} periods; these allow "
            f"level={reachable:g}."
        )
    elif np.isinf(high - low):
        ledger.doubt_errors(
            "The conformal interval is unbounded, because the weights can absorb an effect of any size. It needs more "
            "periods before adoption, or fewer after it."
        )
    elif test.is_blind(estimate):
        ledger.doubt_errors(
            "The donors can match every period exactly, so the conformal test has little power and its interval is "
            "wide. Use fewer donors or a longer history, or average the event times, which rest on the placebos."
        )
    if not low <= estimate <= high:
        ledger.doubt_errors(
            "The estimate is outside the conformal interval, which fits the weights again on all periods. Either the "
            "fit is poor or the effect is far from constant."
        )
    if p_values[0] <= alpha and low <= 0 <= high:
        ledger.doubt_errors(
            "The conformal test rejects zero but not some effects on either side of it, so the interval spans zero."
        )
    if 1 / (placebos + 1) > alpha:
        ledger.doubt_errors(f"With {counted(placebos, 'placebo')}, the placebo test cannot reject {at_level}.")
    if (p_values[0] <= alpha) != (p_values[1] <= alpha):
        names = [f"the {name} test (p = {p:.3f})" for name, p in zip(("conformal", "placebo"), p_values, strict=True)]
        rejects, accepts = names if p_values[0] <= alpha else names[::-1]
        ledger.doubt_errors(
            f"The two tests disagree: {at_level}, {rejects} finds an effect and {accepts} does not. The conformal "
            "test compares with other periods, and the placebo test with other units."
            + (" The conformal test has little power against an effect that grows." if p_values[0] > alpha else "")
        )
