"""Estimators and whole studies for staggered rollouts.

Every estimator is called as `melo.twfe(frame, "y", unit="state", time="year", cohort="first_year")`
and gives a `Result`. `melo.read` opens a file, `melo.example` gives data to try, and `melo.table` and
`melo.plot` set results side by side.
"""

# docs/generate.py writes this file, so that editors and type checkers can see the analyses' arguments.
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

from analyses.errors import NotApplicable as NotApplicable
from analyses.honest_did import honest_intervals as honest_intervals
from analyses.panel import Panel as Panel
from analyses.render.journal import table as table
from analyses.render.overlay import plot as plot
from analyses.result import Result as Result
from data_pipeline.errors import InputError as InputError
from data_pipeline.reading.options import ReadOptions
from melo.examples import example as example
from melo.reading import read as read

__all__ = [
    "InputError", "NotApplicable", "Panel", "Result", "bacon", "balance", "callaway_santanna", "cate", "cate_groups",
    "cross_check", "describe", "driscoll_kraay", "estimators", "etwfe", "event_study", "example", "findings", "gains",
    "heterogeneity", "history_adjusted", "honest_did", "honest_intervals", "identification", "imputation", "long_run",
    "lp_did", "placebo", "placebo_dates", "plot", "power", "pretrend_power", "randomization", "read", "robustness",
    "sensitivity", "stacked", "sun_abraham", "switching", "synthetic_control", "synthetic_did", "table", "timing",
    "trends", "triple_difference", "twfe", "twfe_weights", "unit_effects", "venue_contrast", "wild_bootstrap",
]

class _PanelArguments(TypedDict, total=False):
    zero: str | None
    synthetic: bool
    labels: Mapping[str, str] | None
    missing: Any
    options: ReadOptions | None

def bacon(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    weights: str | None = None, **others: Unpack[_PanelArguments],
) -> Result:
    """Split the TWFE estimate into its two-by-two comparisons, on the units that have every period.

    weights: A column of weights, which must have one value for each unit.

    Result: "att" is TWFE on the balanced panel, and each kind of comparison has its mean estimate and its `weight`.
    `extras["comparisons"]` has every pair of cohorts.
    """

def balance(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    weights: str | None = None, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Compare the cohorts' means before the rollout, by Welch's test.

    Early adopters are compared with late ones, and adopters with any units that are never treated.

    Result: The terms are "early_less_late" and "adopters_less_never". Each cohort's mean is a column, and `normalised`
    is the difference in standard deviations.
    """

def callaway_santanna(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    control: Literal["not-yet", "never"] = "not-yet", method: Literal["dr", "reg", "ipw"] = "dr",
    base: Literal["varying", "universal"] = "varying", anticipation: int = 0, covariates: Sequence[str] = (),
    weights: str | None = None, cluster: str | Sequence[str] = "unit", balance: int | None = None, draws: int = 999,
    seed: int = 0, sampling: Literal["pairs", "balanced", "unbalanced", "cross_sections"] = "pairs",
    window: tuple[int, int] | None = None, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate an effect for each cohort and period against untreated units, and average them.

    The effects may differ between cohorts and over time. Covariates and weights are taken from the earlier period of
    each comparison, as in R's did. A cell with too few units to fit its covariates is left out and named.

    method: How covariates are adjusted for: doubly robustly, by outcome regression, or by inverse propensity weights.

    base: Whether a period before adoption is compared with the one before it, or with the last one before adoption.

    balance: Keep the event-time effects to the cohorts that are seen for this many periods after adoption.

    draws: The multiplier-bootstrap draws for uniform bands. 0 skips the bands.

    sampling: What to do with gaps. "pairs" uses in each cell the units that have both its periods. "balanced" drops
    every unit with a gap in the periods that are used, as R does by default. "unbalanced" uses every row, as R's
    allow_unbalanced_panel does, and pairs them only if no unit has a gap. "cross_sections" treats each row as a new
    individual.

    window: The first and last event time to estimate, such as (-5, 5). Every average keeps to them.

    Result: "att" is the simple average, beside "att_group", "att_dynamic" and "att_calendar". Rows such as "event_0",
    "cohort_2006" and "period_2007" have uniform bands. Each cell, such as "att(2006, 2007)", has its counts in
    `n_treated` and `n_control`.
    """

def cate(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    covariates: Sequence[str] = (), propensity: Sequence[str] = (), alpha: float = 0.1, gamma: float = 0.005,
    guard: int | None = None, trees: int = 400, seed: int = 0, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate each unit's CATE by a causal forest, with cohort-aligned DR-ACI prediction intervals.

    The CATE is the mean effect of units with the same covariates. For a unit's own effect, see unit_effects.

    Result: In `extras["units"]`, `ci` is the forest's confidence interval for the CATE, and `pi` is DR-ACI's prediction
    interval for the unit's latest pseudo-outcome. `extras["scores"]` has every block. `extras["projection"]` has the
    slopes of the effect's best linear projection on the covariates, and `extras["importance"]` has each covariate's
    share of the heterogeneity that the trees find.
    """

def cate_groups(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    by: str | None = None, groups: int = 5, covariates: Sequence[str] = (), propensity: Sequence[str] = (),
    alpha: float = 0.1, gamma: float = 0.005, guard: int | None = None, trees: int = 400, seed: int = 0,
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Average the forest's effects within groups of units, and test whether they differ.

    Quantile groups are formed on the periods before the baseline, so that mean reversion cannot pose as an effect.

    Result: Each group has a doubly robust effect and its `mean_cate`. "equal_effects_F" is the test.
    """

def cross_check(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (), units: int = 150,
    seed: int = 0, covariates: Sequence[str] = (), weights: str | None = None, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Fit TWFE on a random sample of units with three independent programs, side by side.

    units: How many units to sample.

    Result: The terms are "melo", "pyfixest" and "linearmodels". `gap` is each one's distance from ours.
    """

def describe(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    weights: str | None = None, exposure: str | None = None, periods: Literal["before", "all"] = "before",
    **others: Unpack[_PanelArguments],
) -> Result:
    """Give summary statistics of the whole sample, and compare the means of two arms.

    The arms are adopters and never-treated units, or early and late adopters where fewer than five units are never
    treated. A dose on one date is split near its median, and any other treatment gives switchers and non-switchers.
    Each column uses all the observations that have it.

    Result: Each column, or level of a category, is a term whose estimate is its mean. Beside it are `observations`,
    `missing`, `sd`, `min`, `median` and `max`; each arm's `treated_mean`, `control_sd` and so on; and `normalised`, the
    difference in means over the root of the arms' mean variance (Imbens and Rubin 2015).
    """

def driscoll_kraay(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    lags: int | None = None, covariates: Sequence[str] = (), weights: str | None = None, absorb: Sequence[str] = (),
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Give TWFE standard errors that allow any dependence across units, as linearmodels' kernel covariance does.

    They need many periods that identify the effect, and the result warns where there are few.

    lags: The lags of the Bartlett kernel. By default they are 4 (T / 100)^(2/9), rounded down.

    Result: "att" has the estimate. `effective_periods` counts the periods that it rests on.
    """

def estimators(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    cluster: str | Sequence[str] | None = None, control: Literal["not-yet", "never"] = "not-yet", seed: int = 0,
    covariates: Sequence[str] = (), weights: str | None = None, anticipation: int = 0, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Compare eight estimators of the overall effect.

    They are TWFE, the event study, Callaway-Sant'Anna, Sun-Abraham, imputation, synthetic DiD, stacked DiD and LP-DiD.

    cluster: What standard errors are clustered by. By default each estimator has its own. Only the first two can
    cluster by period, and the others then cluster by unit.

    control: The controls of Callaway-Sant'Anna and stacked DiD, and the donors of synthetic DiD.

    Result: Each estimator's name is a term. `horizon` counts the periods after the first adoption that it covers. One
    that cannot take an option has no estimate, and the notes say so.
    """

def etwfe(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    control: Literal["not-yet", "never"] = "not-yet", family: Literal["gaussian", "poisson"] = "gaussian",
    offset: str | None = None, covariates: Sequence[str] = (), weights: str | None = None,
    cluster: str | Sequence[str] = "unit", anticipation: int = 0, window: tuple[int, int] | None = None,
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate an effect for each cohort and period in one linear or Poisson regression, and average them.

    The model has cohort and period effects, as R's etwfe does, so it also takes repeated cross-sections. Each covariate
    has a slope for every cohort, period and treated cell. Averages weight each cell by its observations, and their
    standard errors take those and their covariates as given.

    control: The controls. "not-yet" uses every untreated row. "never" measures each cohort from its last period before
    adoption, against units that are never treated, and so gives leads and their test.

    family: The model. A Poisson model takes outcomes with zeros, and assumes that trends are parallel in ratios.

    window: The first and last event time to report, such as (-5, 5). Every average keeps to them.

    Result: "att" averages over the treated rows, and terms such as "event_0", "cohort_2006" and "period_2007" over some
    of them. All are in the outcome's units. Cells, such as "att(2006, 2007)", are the model's coefficients, so for
    Poisson they are in log points, as are their averages "link_att", "link_event_0" and so on. A term that is not
    identified is blank.
    """

def event_study(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    window: int | tuple[int, int] = 12, bin: int | None = None, cluster: str | Sequence[str] | None = None,
    covariates: Sequence[str] = (), weights: str | None = None, absorb: Sequence[str] = (),
    vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", family: Literal["gaussian", "poisson"] = "gaussian",
    offset: str | None = None, anticipation: int = 0, reference: float = -1, exposure: str | None = None,
    always_treated: Literal["drop", "keep"] = "drop", level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate effects by time since adoption, with a joint test of the steps before it.

    Standard errors are two-way by default where a step holds five periods or more, and otherwise by unit, because one
    period is too few clusters for a term.

    window: The steps of event time on each side of adoption, or the first and last, such as (-3, 5). The two end steps
    hold all beyond them.

    bin: The periods in one step: by default 5 in daily data, and otherwise 1.

    reference: The step that the others are measured from. The default, -1, moves back to the last step before any
    anticipation. The pre-trend test is the same for every choice.

    exposure: A dose that multiplies each step, so that effects are for one unit of it. With adoption dates it is fixed
    for each unit. Without them it is zero until it starts, and then stays. A 0/1 column may turn off again, and that
    unit's observations from then on are left out.

    Result: The terms "event_-2", "event_0" and so on are measured from the reference step. "att" averages them over the
    treated observations that have controls, and "pre_trend_F" is the joint test.
    """

def findings(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    random_timing: bool = False, covariates: Sequence[str] = (), weights: str | None = None,
    cluster: str | Sequence[str] = "unit", absorb: Sequence[str] = (), exposure: str | None = None,
    eligible: str | None = None, control: Literal["not-yet", "never"] = "not-yet", anticipation: int = 0, seed: int = 0,
    checks: Literal["cautions", "all", "none"] = "cautions", level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Say whether each outcome changed, by a method that is chosen from the design and never from the result.

    With enough history the test is calibrated on placebo dates. Otherwise it is Callaway-Sant'Anna's, with jackknife
    standard errors where clusters are few, or randomisation inference where hardly any are treated. A dose, or a
    treatment that switches, has a method of its own. Every check is made by the same method, and one that fails adds a
    caution.

    random_timing: Whether the timing is known to be as good as random, which allows the history-adjusted effect.

    eligible: A 0/1 column that marks the units that a cohort's adoption treats. The method is then triple differences.

    checks: Which checks to make: those that can raise a caution; also the bounds, other samples and groups of a study's
    report; or none, which is quickest, and leaves only the cautions that follow from the design.

    Result: There is one row for each outcome, with its `method`, `verdict`, `p_adjusted` and `cautions`. The `extras`
    are "checks", the other "estimators", and the "paths" of their event studies. Where controls run out, `later_change`
    is how the treated units' outcome moved over the next `later_periods`.
    """

def gains(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (), groups: int = 5,
    fdr: float = 0.05, covariates: Sequence[str] = (), propensity: Sequence[str] = (), alpha: float = 0.1,
    gamma: float = 0.005, guard: int | None = None, trees: int = 400, seed: int = 0, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Sort units by their predicted CATE, test for any heterogeneity, and list those whose CATE is not zero.

    Result: Each group has its effect, and "cate_slope" is the test. `extras["units"]` lists the discoveries.
    """

def heterogeneity(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    by: str | None = None, groups: int = 4, cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = (),
    weights: str | None = None, absorb: Sequence[str] = (), vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1",
    exposure: str | None = None,
    estimator: Literal["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation", "synthetic_did", "etwfe", "switching", "history_adjusted", "stacked", "lp_did", "synthetic_control"] = "twfe",
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Run an estimator within groups of units, and test whether the effects differ.

    Quantile groups are formed on the first half of the periods before the rollout, and their effects are estimated on
    the rest, so that mean reversion cannot pose as an effect. A category's groups use every period, and a column of 0
    and 1, or of yes and no, is a category. Where an `exposure` changes from the start, quantile groups are formed on
    each unit's first value, and estimated on its later periods.

    Result: There is a term for each group, such as "group_1" or "group_narrow", and the test "equal_effects_F".
    """

def history_adjusted(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    covariates: Sequence[str] = (), weights: str | None = None, cluster: str | Sequence[str] = "unit",
    horizon: int | None = None, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate the effect of a rollout whose timing is as good as random, from each unit's own history.

    In each period, each cohort is compared with the units still untreated, given their last two values and their means
    over 5, 20 and 60 periods before it adopted. Standard errors are widened to fit placebo rollouts in the periods
    before the real one, of which there must be at least 35.

    horizon: The most periods after its adoption for which a cohort counts. By default it counts while it has controls.

    Result: "att" weights units by the inverse of their past variance, so it favours quiet units. "att_unweighted" does
    not. `inflation` says by how much each standard error was widened.
    """

def honest_did(
    panel: Any, outcomes: str | Sequence[str] = (), *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    restriction: Literal["relative_magnitudes", "smoothness"] = "relative_magnitudes",
    bounds: Sequence[float] | None = None, post_weights: Sequence[float] | None = None,
    window: int | tuple[int, int] | None = None, bin: int | None = None, covariates: Sequence[str] = (),
    weights: str | None = None, cluster: str | Sequence[str] | None = None, absorb: Sequence[str] = (),
    vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", family: Literal["gaussian", "poisson"] = "gaussian",
    offset: str | None = None, anticipation: int = 0, exposure: str | None = None,
    always_treated: Literal["drop", "keep"] = "drop", level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Give intervals for an effect that hold even if trends differ, within bounds that the leads inform.

    Pass a result of event_study, sun_abraham, callaway_santanna or switching. From data it runs event_study first, and
    `bin` and the options after it are those of that fit. Whatever its reference step, the bounds start from the last
    step before adoption. imputation is refused, since its leads and effects are measured from different periods.

    restriction: "relative_magnitudes" bounds each later change in the gap in trends by Mbar times the largest before
    adoption. "smoothness" bounds each change in its slope by M, in the outcome's units.

    bounds: The values of Mbar or M. By default there are five: Mbar from 0 to 2, or M from 0 to the upper limit of the
    largest change of slope before adoption.

    post_weights: The weights of event times 0, 1 and so on in the effect, such as 0.5, 0.5 for the mean of the first
    two. By default the effect is that at event time 0.

    window: The event times to use on each side of adoption, or the first and last, such as (-5, 3). By default they are
    the nearest 10, and any more that `post_weights` reach.

    bin: The periods in one step of event time: by default 5 in daily data, and otherwise 1.

    Result: "att" is the effect under parallel trends. Terms such as "Mbar=0.5" or "M=0.01" have an interval and no
    estimate. "breakdown" is the smallest bound whose interval holds zero. `extras["path"]` has the coefficients that
    were used.
    """

def identification(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    exposure: str | None = None, **others: Unpack[_PanelArguments],
) -> Result:
    """Count the units whose treatment changes, their controls, and the periods that compare the two.

    Only rows with a value for some outcome count.

    Result: Each count is a term, such as "never_treated", "mixed_periods" and "clean_horizon". Adoption dates give a
    count for each cohort, and a dose or a treatment that turns off gives "switchers".
    """

def imputation(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    covariates: Sequence[str] = (), cluster: str | Sequence[str] = "unit", weights: str | None = None,
    absorb: Sequence[str] = (), anticipation: int = 0, leads: int = 0, exposure: str | None = None,
    factors: Literal["auto"] | int = 0, draws: int = 200, seed: int = 0, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Fit unit and period effects on untreated rows, and average what treated rows exceed them by.

    leads: How many periods before adoption to test. Each is compared with all earlier periods, in a regression that
    uses untreated rows alone.

    exposure: A 0/1 treatment, which may turn off again, as may `treated`. Its effect must then end when it does, and
    event time starts afresh each time that it turns on.

    factors: How many unobserved factors the untreated outcome has, with loadings that differ by unit, so that trends
    need not be parallel. "auto" chooses from 0 to 5 by cross-validation on untreated rows. A unit needs two more
    untreated periods than there are factors.

    draws: With factors, the number of bootstrap draws of whole clusters. 0 gives no standard errors.

    Result: "att" averages over treated rows, and "event_0", "event_1" and so on over those of one horizon. With `leads`
    there are also "event_-1" and so on, and their joint test "pre_trend". With `factors`, the column "factors" gives
    their number, and the `extras` are "factor_fit", with the residual variance, and for "auto" "cross_validation".
    """

def long_run(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    venues: Sequence[str] = ("nasdaq", "other"), horizon: int | None = None, baseline: int = 20,
    weights: str | None = None, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate the effect beyond the last adoption, from the gap between the treated venue and the others.

    Each unit's gap after it adopts is compared with its mean gap just before the rollout. The standard error is the
    root mean square of the same estimate at placebo dates, which need a history three times as long as the baseline,
    the rollout and the horizon together. Never-treated units are not used.

    venues: The prefixes of the two venues' columns, the treated one first. For an outcome Y the panel needs the column
    VENUE_Y of each.

    horizon: For how many periods each unit is followed from its adoption. By default it is the most that the history
    and the periods after the last adoption allow, up to 60.

    baseline: How many periods before the first adoption give each unit's usual gap.

    Result: "att" is the mean over the horizon. "event_0", "event_1" and so on are its path, by week in daily data and
    otherwise by period. `horizon` and `placebo_dates` say how many of each were used, and `extras["placebos"]` has the
    estimate at each placebo date.
    """

def lp_did(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    window: int | tuple[int, int] | None = None, reweight: bool = False,
    control: Literal["not-yet", "never"] = "not-yet", covariates: Sequence[str] = (), lags: int = 0,
    change_lags: int = 0, exposure: str | None = None, settle: int | None = None, weights: str | None = None,
    cluster: str | Sequence[str] = "unit", anticipation: int = 0, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Regress the outcome's change since before adoption on adoption, at each horizon, with clean controls.

    A clean control is still untreated at that horizon. Covariates and weights are taken from the period of adoption, so
    give a covariate that the treatment may move as "lag(x)".

    window: The periods on each side of adoption, or the first and last event time, such as (-3, 4). By default it has
    the effects that three quarters of the adoptions reach and the leads that a quarter do, up to 5 periods on each
    side, or 20 in daily data.

    reweight: Weight every treated unit equally, and not by the variance of treatment at its date. Covariates' slopes
    then come from the controls alone, which is regression adjustment.

    lags: How many lags of the outcome to adjust for, starting with the base period.

    change_lags: How many lags of the outcome's change from one period to the next to adjust for.

    exposure: A 0/1 treatment, which may turn off again, in place of adoption dates.

    settle: The periods after which the effect of a change in treatment stops moving. Every switch on then counts, and
    any unit that has not changed for that long is a control, even if it is treated. Without it, only first adoptions
    count, for as long as they last.

    Result: "event_-2", "event_0" and so on are measured from event time -1, and "pre_trend_F" tests the leads. "att" is
    the pooled effect: that on the mean outcome from event time 0 to the window's end, among the units that have all
    those periods. `n_obs` is the size of each regression.
    """

def placebo(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (), days: int = 180,
    periods: int | None = None, cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = (),
    weights: str | None = None, absorb: Sequence[str] = (), vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1",
    anticipation: int = 0, exposure: str | None = None,
    estimator: Literal["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation", "synthetic_did", "etwfe", "switching", "history_adjusted", "stacked", "lp_did", "synthetic_control"] = "twfe",
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Run an estimator with adoption moved earlier and every truly treated row left out. It should find nothing.

    days: The calendar days by which adoption moves.

    periods: Move adoption by this many periods instead. Where time is a number, or too coarse for `days`, the default
    is half the periods before the median adoption.

    exposure: A dose, or a treatment that turns on and off. Each unit's first change is then moved earlier, and its
    observations from the true change on are left out.

    Result: "att" is the effect of the placebo adoption.
    """

def placebo_dates(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (), draws: int = 199,
    covariates: Sequence[str] = (), weights: str | None = None, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Move the whole schedule to each of many earlier dates, and rank the actual TWFE estimate among them.

    draws: The most placebo dates to try.

    Result: "att" has the actual estimate and its p-value. `extras["draws"]` has each placebo date's estimate.
    """

def power(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    target: float = 0.8, cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = (),
    exposure: str | None = None, weights: str | None = None, absorb: Sequence[str] = (),
    vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Find the smallest true effect that a 5% TWFE test would usually detect.

    target: The probability with which the effect should be detected.

    Result: `mde` is the minimum detectable effect, and `mde_in_sd` the same in standard deviations of the untreated
    outcome.
    """

def pretrend_power(
    panel: Any, outcomes: str | Sequence[str] = (), *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    power: float = 0.5, window: int | tuple[int, int] = 10, seed: int = 0, bin: int | None = None,
    covariates: Sequence[str] = (), weights: str | None = None, cluster: str | Sequence[str] | None = None,
    absorb: Sequence[str] = (), vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", anticipation: int = 0,
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Find the linear trend that a pre-trend test would detect with a given power, and the bias that it would leave.

    The test passes if no lead is significant at one less `level`, as in R's pretrends. Pass a result of event_study,
    sun_abraham, callaway_santanna or switching. From data it runs event_study first, and `bin` and the options after it
    are those of that fit.

    power: The chance that the test detects the trend.

    window: The event times to use on each side of adoption, or the first and last, such as (-5, 3).

    bin: The periods in one step of event time: by default 5 in daily data, and otherwise 1.

    Result: "slope" is the trend's change in one step of event time. "effect" is the mean estimate from event time 0 on.
    "bias" is what the trend adds to it, and "bias_after_pretest" is the same given that the test passes. "size",
    "bayes_factor" and "likelihood_ratio" follow. `extras["path"]` has the trend at each event time.
    """

def randomization(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (), by: str = "unit",
    draws: int = 999, seed: int = 0, covariates: Sequence[str] = (), weights: str | None = None, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Test the TWFE coefficient against those of other assignments of adoption dates.

    by: What is reassigned: "unit", "first_letter", or a column that has one value for each unit.

    Result: The interval of "att" holds the constant effects that the test does not reject, and `std_error` is the
    spread of the draws. `extras["draws"]` has their estimates. If `draws` covers every other assignment, each is tried
    once. `least_p` is the smallest p-value that the test could give.
    """

def robustness(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    skip: int | None = None, window: int | None = None, split: str | None = None,
    samples: Mapping[str, Any] | None = None, cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = (),
    weights: str | None = None, absorb: Sequence[str] = (), vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1",
    exposure: str | None = None,
    estimator: Literal["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation", "synthetic_did", "etwfe", "switching", "history_adjusted", "stacked", "lp_did", "synthetic_control"] = "twfe",
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Run an estimator without the first periods after adoption, with the outcome winsorised, and on subsamples.

    skip: The periods after adoption that one specification leaves out: by default 5 in daily data, and otherwise 1.
    With an `exposure`, they count from each unit's first change of treatment.

    window: Add a specification with this many periods on each side of the rollout.

    split: Add a specification for each value of this column.

    samples: Further specifications by name, each a True or False for every row of the panel.

    Result: "att" is the baseline, and each other specification is a term.
    """

def sensitivity(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = (), weights: str | None = None,
    absorb: Sequence[str] = (), vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", exposure: str | None = None,
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Say how strong a hidden confounder must be to explain away the TWFE estimate.

    Result: `robustness_value` and `e_value` are for the estimate. Those that end in `_limit` are for the end of its
    interval that is nearest zero.
    """

def stacked(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    window: int | tuple[int, int] | None = None, weighting: Literal["corrective", "none"] = "corrective",
    control: Literal["not-yet", "never"] = "not-yet", partial: bool = False, stack_effects: bool = False,
    covariates: Sequence[str] = (), weights: str | None = None, cluster: str | Sequence[str] = "unit",
    cluster_by_stack: bool = False, anticipation: int = 0, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Compare each cohort with clean controls over one window of event time, and pool the comparisons.

    A cohort and its controls are a stack. A clean control is untreated to the end of that stack's window. Covariates
    enter with one slope each, so those that are fixed within units drop out.

    window: The periods on each side of adoption, or the first and last event time, such as (-3, 2). A cohort that lacks
    some of it is left out and named. By default each side is the longest that keeps three quarters of the treated
    units, up to 5 periods, or 20 in daily data.

    weighting: "corrective" weights each stack by its treated units, as Wing, Freedman and Hollingsworth do. "none" is
    the regression of Cengiz et al., with effects of unit by stack and period by stack.

    partial: Keep a cohort that lacks some of the window, for the periods that it has. Without a window, every period is
    then used.

    stack_effects: Give each stack its own period effects under corrective weights too. The estimates stay the same, and
    the standard errors no longer count shocks that are common to all units in a period.

    cluster_by_stack: Treat a cluster as a new one in each stack. This ignores that stacks share their controls.

    Result: "event_-2", "event_0" and so on are measured from event time -1, and "pre_trend_F" tests the leads. With
    corrective weights "att" is the mean of the effects from event time 0 on. With none it is the coefficient of one
    treated indicator, so it is measured from all the window's earlier periods.
    """

def sun_abraham(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    covariates: Sequence[str] = (), cluster: str | Sequence[str] = "unit", leads: int = 30, weights: str | None = None,
    absorb: Sequence[str] = (), anticipation: int = 0, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate an event study in which each cohort has its own effects, as fixest's sunab does.

    The controls are the never-treated units, or else the last cohort.

    leads: How many periods before adoption to report. All of them are in the model.

    Result: "att" and the terms "event_0" and so on weight the cohorts by their observations.
    """

def switching(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    exposure: str | None = None, effects: int = 5, placebos: int = 3, control: Literal["not-yet", "never"] = "not-yet",
    covariates: Sequence[str] = (), weights: str | None = None, cluster: str | Sequence[str] = "unit",
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate effects by time since a unit's treatment first changes, as did_multiplegt_dyn does.

    The treatment may be binary or a dose, and may change many times. Each switcher is compared with the units that
    started with the same treatment and have not yet changed it.

    exposure: The treatment in each period: 0 or 1, a count or a dose. By default it is the panel's treated indicator.

    effects: For how many periods from the first change to estimate an effect.

    placebos: For how many periods before it to estimate a placebo.

    control: The controls: all units that have not yet switched, or only those that never do.

    Result: "effect_1" is for the period of the first change, and "placebo_1" for two periods before it. A fall in
    treatment counts with its sign reversed. "average_total", also named "att", is the total of the effects for each
    unit of treatment. "joint_effects_F", "equal_effects_F" and "pre_trend_F" are joint tests. `n_switchers` and
    `n_controls` count each term's comparisons.
    """

def synthetic_control(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    augment: bool = False, history: int | None = None, draws: int | None = None, seed: int = 0,
    covariates: Sequence[str] = (), anticipation: int = 0, level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Compare one or a few treated units with a weighted average of donors that follows them before adoption.

    Units that adopt together are averaged, and each such cohort has its own weights, which are fitted on the outcome in
    every earlier period. The donors are the never-treated units, or else the last cohort. The method chooses its
    weights and compares whole units, so it takes no weights or clusters. Covariates' slopes are fitted on untreated
    rows and taken out first.

    augment: Whether to correct an imperfect fit by ridge regression, as R's augsynth does. The penalty is chosen by
    cross-validation, and weights may then be negative.

    history: The periods before the first adoption that are used: by default all, or 120 in daily data.

    draws: The most placebos in space: by default 199, or as few as 39 where they are slow. One treated unit has at most
    one for each donor.

    Result: "att" averages over treated units and periods. Its interval and its p-value both come from the conformal
    test of a constant effect. "rmspe_ratio" holds the p-value of the placebos in space, and "pre_rmspe" the fit. The
    gaps are "event_0" and so on. All standard errors, and the gaps' intervals, come from the placebos. The `extras` are
    "weights", "trajectory", "placebos" and "placebo_gaps".
    """

def synthetic_did(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    control: Literal["auto", "never", "not-yet"] = "auto",
    errors: Literal["auto", "jackknife", "placebo", "none"] = "auto", history: int | None = None, draws: int = 200,
    seed: int = 0, cluster: str | Sequence[str] = "unit", covariates: Sequence[str] = (), anticipation: int = 0,
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Compare each cohort with donors that are weighted to follow it before adoption.

    The method chooses its own weights, so it takes none. Covariates' slopes are fitted on untreated rows and taken out
    first.

    control: The donors. "auto" takes never-treated units where there are any, or else those not yet treated.

    errors: The standard error. "auto" takes the jackknife, or placebo draws where few clusters are treated.

    history: The periods before adoption that the weights are fitted on: by default all, or 60 in daily data.

    draws: The number of placebo draws, where those give the standard error.

    Result: "att" averages over treated units and periods, and each cohort has a row. The `extras` are "unit_weights",
    "time_weights" and "trajectory".
    """

def timing(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    exposure: str | None = None, **others: Unpack[_PanelArguments],
) -> Result:
    """Show who is treated when, and what is missing.

    Units are grouped by cohort, by dose or by how they switch. The figure has a line for each unit, or for evenly
    spaced ones in a large panel.

    Result: Each group is a term whose estimate is its number of units, with its `observations`, the share of those that
    are `treated` and the share that is `missing`. `extras["periods"]` has the counts of each period, and
    `extras["picture"]` has the lines of the figure.
    """

def trends(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    weights: str | None = None, exposure: str | None = None, **others: Unpack[_PanelArguments],
) -> Result:
    """Give each cohort's raw mean in each period.

    With a dose or a treatment that turns off, the groups are ranges of the dose or patterns of switching. The table and
    the figure pool many cohorts into a few groups.

    Result: Rows whose `kind` is "cell" have the mean of one `group` in one `period`, with no pooling. Those whose
    `kind` is "group" are the table's, and their estimate is the mean over all periods. `extras["lines"]` has the lines
    of the figure.
    """

def triple_difference(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (), eligible: str,
    control: Literal["not-yet", "never"] = "not-yet", method: Literal["dr", "reg", "ipw"] = "dr",
    base: Literal["varying", "universal"] = "varying", anticipation: int = 0, covariates: Sequence[str] = (),
    weights: str | None = None, cluster: str | Sequence[str] = "unit", shares: Literal["all", "eligible"] = "all",
    balance: int | None = None, draws: int = 999, seed: int = 0, window: tuple[int, int] | None = None,
    level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate effects by cohort and period where only a group's eligible units are treated, and average them.

    The panel's cohort is the period in which a unit's group enables treatment, for its ineligible units too. Groups may
    have their own trends, and so may eligible units. What must be parallel across groups is the gap between eligible
    and ineligible units. Each cell uses the units that have both its periods, with the covariates and weights of the
    earlier one.

    eligible: A 0/1 column, fixed within units, that marks those who are treated once their group enables it.

    method: How covariates are adjusted for: doubly robustly, by outcome regression, or by inverse propensity weights.

    base: Whether a period before adoption is compared with the one before it, or with the last one before adoption.

    shares: Whether averages weight a cohort by all its units, as R's triplediff does, or by its eligible ones, which
    gives the average over the treated.

    balance: Keep the event-time effects to the cohorts that are seen for this many periods after adoption.

    draws: The multiplier-bootstrap draws for uniform bands. 0 skips the bands.

    window: The first and last event time to estimate, such as (-5, 5). Every average keeps to them.

    Result: The terms are those of callaway_santanna. Each cell, such as "att(2006, 2007)", counts its eligible units in
    `n_treated` and all that they are compared with in `n_control`. Of those, `n_ineligible` are in the same cohort, and
    the rest in `control_cohorts` others.
    """

def twfe(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    cluster: str | Sequence[str] = "two-way", covariates: Sequence[str] = (), weights: str | None = None,
    exposure: str | None = None, conventional: bool = False, absorb: Sequence[str] = (),
    vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", family: Literal["gaussian", "poisson"] = "gaussian",
    offset: str | None = None, anticipation: int = 0, interact: Sequence[str] = (), instruments: Sequence[str] = (),
    effects: Literal["two-way", "unit", "time", "none"] = "two-way", level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Estimate one effect by a regression with unit and period fixed effects.

    With staggered adoption this assumes that the effect is the same for every cohort and at every horizon. Repeated
    cross-sections get cohort effects in place of unit effects. Give any further treatments as covariates: each has its
    own row.

    conventional: Whether each way of clustering is corrected by its own count, as in lfe and Stata, and not by the
    smaller count, as in fixest.

    interact: Columns to multiply by the treatment. "att" is then the effect where they are zero, or at a category's
    first level. Each is also a covariate, unless the fixed effects absorb it.

    instruments: Columns that instrument the treatment, in two-stage least squares. The covariates are taken as
    exogenous.

    effects: The fixed effects besides those of `absorb`: for units and periods, for units alone, for periods alone, or
    neither.

    Result: The effect is the term "att", and each covariate has a row. `p_bonferroni` and `p_bh` adjust its p-value
    across the outcomes. An interaction is a term such as "att:poverty". With instruments, "first_stage_F" tests them
    jointly, with the model's own kind of standard error.
    """

def twfe_weights(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    exposure: str | None = None, weights: str | None = None, covariates: Sequence[str] = (), absorb: Sequence[str] = (),
    **others: Unpack[_PanelArguments],
) -> Result:
    """Say how much of the TWFE estimate is negative weight on the effects of treated cells.

    Under parallel trends TWFE estimates a weighted sum of the effects in each treated unit and period. The weights sum
    to 1, and need no outcome. With an outcome, they are for the observations that have it.

    Result: "n_positive" and "n_negative" count the weights of each sign, and "sum_positive" and "sum_negative" add them
    up. `extras["weights"]` has `unit, period, weight` for every treated cell. With an outcome, "att" is the TWFE
    estimate. "sd_null_average" is then the least standard deviation of the cells' effects at which their average could
    be zero, and "sd_opposite_sign" the least at which all could have the other sign.
    """

def unit_effects(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    alpha: float = 0.1, gamma: float = 0.001, fdr: float = 0.05, horizon: int | None = None,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Give each treated unit an interval for its own effect, where timing is as good as random.

    The effect is the unit's mean outcome after adoption, less the path predicted from its history by the units that
    stay untreated. Their own prediction errors set the interval.

    horizon: The most periods after adoption that an effect averages over. By default it is all that have untreated
    peers.

    Result: `extras["units"]` has `unit, effect, low, high, p_value, listed` for every unit that adopts, blank where it
    is not identified. `extras["paths"]` has their observed and predicted outcomes.
    """

def venue_contrast(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    venues: Sequence[str] = ("nasdaq", "other"), cluster: str | Sequence[str] = "two-way", exposure: str | None = None,
    covariates: Sequence[str] = (), weights: str | None = None, absorb: Sequence[str] = (),
    vcov: Literal["CR0", "CR1", "CR2", "CR3", "HC1"] = "CR1", level: float = 0.95, **others: Unpack[_PanelArguments],
) -> Result:
    """Run TWFE on the treated venue, on the others, and on their difference, which removes shared shocks.

    venues: The prefixes of the two venues' columns, the treated one first. For an outcome Y the panel needs the column
    VENUE_Y of each.

    Result: There is a term for each venue, and "att" is the difference.
    """

def wild_bootstrap(
    panel: Any, outcomes: str | Sequence[str], *, unit: str | Sequence[str] | None = "ticker", time: str = "date",
    cohort: str | None = "adoption_date", treated: str | None = None, where: str | Sequence[str] = (),
    cluster: str | Sequence[str] | None = None, draws: int = 9999, seed: int = 0, covariates: Sequence[str] = (),
    weights: str | None = None, absorb: Sequence[str] = (), exposure: str | None = None, level: float = 0.95,
    **others: Unpack[_PanelArguments],
) -> Result:
    """Give TWFE a p-value and an interval that hold with few clusters, by the wild cluster bootstrap.

    They do not hold where only a handful of the clusters are treated, or untreated, and a warning says so.

    cluster: The one way of clustering. By default it is the first letter if the unit column is "ticker", and otherwise
    the unit.

    Result: "att" has the bootstrap's p-value and interval. `p_analytic` is the usual t test's.
    """
