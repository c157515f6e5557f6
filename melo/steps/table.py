"""The study, as one table of exhibits in the order of the report.

A step is run again only when the panels, the code, the `COMMON` settings or those that it `uses` change.
"""

from functools import partial

from melo.steps import checks, comparisons, description, headline
from melo.steps import options as given
from melo.steps.exhibit import Exhibit

COMMON = ("seed", "columns", "outcome", "outcomes", "inference", "schedule", "rule605", "reading", "venue")
_MODEL = ("covariates", "weights", "cluster", "absorb", "anticipation")
_Sec = partial(Exhibit, only_sec=True)

# fmt: off
SECTIONS = {
    "Findings": (
        Exhibit("findings", "Findings", "", uses=("robustness", "listing", "heterogeneity", "event_study",
                "callaway_santanna"), maker=headline.findings, drawer=headline.further_files),
    ),
    "Identification": (
        Exhibit("identification", "Identification",
                "Only the {period}s in which {unit}s differ in their treatment can identify its effect.",
                needs_no=_MODEL),
        Exhibit("timing", "Who is treated when", "", needs_no=_MODEL),
        Exhibit("trends", "Raw means", "", needs_no=_MODEL),
        Exhibit("describe", "Summary statistics", "", maker=description.summary_statistics),
        Exhibit("dimensions", "Panel dimensions", "This is how much data stands behind each outcome.",
                maker=description.dimensions),
        Exhibit("cohorts", "Cohort characteristics",
                "If timing is as good as random, the cohorts hold similar {unit}s. Differences under 0.1 standard "
                "deviations are small.", maker=description.cohorts),
        Exhibit("balance", "Balance before the rollout",
                "These are the outcomes before anyone adopts. Fixed effects remove differences in level, but large "
                "ones make parallel trends less plausible.", needs_no=_MODEL),
    ),
    "Regressions and placebos": (
        Exhibit("history_adjusted", "History-adjusted effect",
                "Each {unit}'s own past predicts its untreated path, which is sharper than a fixed effect. It assumes "
                "that timing is as good as random, as the study declares.", given.random_timing),
        Exhibit("twfe", "Two-way fixed effects",
                "This is the change in each outcome with the treatment, in its own units. It assumes one effect for "
                "every {unit} and horizon, and its standard errors are not calibrated.", given.regression,
                journal={"max_columns": 4}),
        _Sec("twfe_monthly", "Two-way fixed effects, monthly",
             "This is the effect of a whole treated month. If every ticker adopts in one month, only the differences "
             "in that month's treated days identify it, so intervals are wide.", given.monthly, step="twfe",
             journal={"max_columns": 5}),
        Exhibit("poisson", "Poisson beside log(1 + x)",
                "An effect on log(1 + x) depends on the units of x where there are zeros. The Poisson effect does not, "
                "but it is the effect on the mean, so the largest {unit}s count most.", maker=comparisons.poisson),
        Exhibit("event_study", "Event study",
                "Points before adoption should sit near zero, and the pre-trend test should not reject. Any hollow "
                "points have no untreated controls.", given.event_study, ("event_study",)),
        _Sec("event_study_monthly", "Event study, monthly", "This is the event study by month. Month 0 is only partly "
             "treated.", given.monthly_staggered, step="event_study"),
        Exhibit("venue_contrast", "Venue contrast",
                "The change is made on one venue, so a real effect shows there and in the difference. An effect on "
                "other venues is a spillover, or a sign of something else.", given.venues),
        _Sec("venue_contrast_monthly", "Venue contrast, monthly",
             "The treated market centre is set against all other Rule 605 reports for the same ticker and month.",
             given.monthly, step="venue_contrast"),
        Exhibit("long_run", "The effect after the last adoption",
                "Each {unit} is compared with itself on the other venues, which stay untreated.",
                given.long_run, ("long_run",), needs_no=("cluster",)),
        Exhibit("placebo", "Placebo adoption",
                "Nothing happened on these placebo dates, so TWFE's estimates should be near zero.",
                uses=("placebo",), maker=checks.placebo),
        _Sec("placebo_monthly", "Placebo adoption, monthly", "These are the same placebo dates, for the Rule 605 "
             "outcomes.",
             uses=("placebo",), maker=checks.monthly_placebo, step="placebo"),
        Exhibit("placebo_dates", "Placebo dates",
                "The histogram shows what the same schedule gives on other dates. A real effect lies outside it.",
                needs_no=("cluster",)),
        Exhibit("power", "Minimum detectable effects",
                "An insignificant TWFE estimate is evidence only against effects of about this size or larger.",
                given.regression),
        _Sec("power_monthly", "Minimum detectable effects, monthly", "These are the same for the Rule 605 outcomes.",
             given.monthly, step="power"),
    ),
    "Other estimators": (
        Exhibit("estimators", "Estimators compared",
                "The estimators rest on different comparisons and horizons.",
                uses=("event_study", "callaway_santanna"), maker=comparisons.estimators,
                journal={"columns": "terms", "panels": "outcomes", "terms": "*"}),
        Exhibit("callaway_santanna", "Callaway-Sant'Anna",
                "Each cohort is compared only with {unit}s that are still untreated, starting from the {period} before "
                "it adopts.", given.callaway_santanna, ("callaway_santanna",)),
        _Sec("callaway_santanna_monthly", "Callaway-Sant'Anna, monthly",
             "This is the same by month. The month of adoption is only partly treated.",
             lambda study: given.monthly_staggered(study) | given.drawn(study), step="callaway_santanna"),
        Exhibit("imputation", "Imputation estimator",
                "It predicts each treated observation from all the untreated ones, and averages what is left.",
                given.imputation),
        Exhibit("sun_abraham", "Sun-Abraham", "This is an event study in which no cohort's effect leaks into "
                "another's."),
        Exhibit("stacked", "Stacked difference in differences",
                "Each cohort is compared, over one window, with {unit}s that stay untreated throughout it.",
                given.stacked),
        Exhibit("lp_did", "Local projections",
                "Each horizon is one regression of the change since just before adoption, against {unit}s that are "
                "still untreated."),
        Exhibit("etwfe", "Extended two-way fixed effects",
                "This is one regression with an effect for each cohort and {period}, averaged over the treated rows.",
                maker=comparisons.etwfe),
        Exhibit("etwfe_poisson", "Extended two-way fixed effects, Poisson",
                "This is the same for x itself, where an outcome is log(1 + x). Effects are in the units of x, and the "
                "largest {unit}s count most.", maker=comparisons.etwfe_poisson, step="etwfe"),
        Exhibit("switching", "Effects of a treatment that switches",
                "Each {unit} whose treatment changes is compared with those that started alike and have not yet "
                "changed. The placebos should be near zero. This has up to five horizons, and the findings keep to "
                "those that most switchers reach.", given.switching),
        Exhibit("triple_difference", "Triple differences",
                "Eligible {unit}s are compared with the ineligible ones beside them, and that gap with the same gap "
                "where nobody is yet treated.", given.triple_difference),
        Exhibit("synthetic_did", "Synthetic difference in differences",
                "Donors are weighted to track each cohort before it adopts. The two lines should move together until "
                "then."),
        Exhibit("synthetic_control", "Synthetic control",
                "A weighted mean of donors stands in for each treated {unit}. The gap should be near zero before "
                "adoption, and stand out from the placebos after it.", given.synthetic_control),
        Exhibit("bacon", "Goodman-Bacon decomposition",
                "Each point is one comparison of two cohorts. Much weight on later against earlier adopters makes TWFE "
                "sensitive to effects that change over time.", needs_no=("cluster",)),
    ),
    "Other tests of TWFE": (
        Exhibit("wild_bootstrap", "Wild cluster bootstrap",
                "These intervals are for TWFE. They suit few clusters in all, but not very few treated ones.",
                given.wild_bootstrap),
        Exhibit("randomization", "Randomisation inference",
                "The histogram shows what other assignments of the dates would have given. The test is exact only if "
                "the dates were assigned at random in this way.", given.reassigned, needs_no=("cluster",)),
        Exhibit("randomization_tickers", "Randomisation inference, by {unit}",
                "Here single {unit}s are reassigned. That is sharper, but assumes that those of one group share no "
                "shocks.",
                given.reassigned_singly, step="randomization", needs_no=("cluster",)),
        Exhibit("driscoll_kraay", "Driscoll-Kraay standard errors",
                "These are valid only where many {period}s identify the effect. Check the effective periods first.",
                needs_no=("cluster",)),
    ),
    "Heterogeneity": (
        Exhibit("heterogeneity", "TWFE by group",
                "A small p in the last row of an outcome means that the groups respond differently.",
                given.heterogeneity, ("heterogeneity",)),
        Exhibit("unit_effects", "Each {unit}'s own effect",
                "Each treated {unit} is compared with the path that its history predicts. Most of the histogram's "
                "spread is noise; only the listed {unit}s stand out from it.", given.unit_effects, ("cate",)),
        Exhibit("cate", "Forest effects and their two intervals",
                "The forest's interval is for the mean effect of {unit}s like this one. DR-ACI's predicts one noisy "
                "measurement of it, so it is wider. The histogram shows the estimated effects.",
                given.forest, ("cate",)),
        Exhibit("cate_groups", "Forest effects by group",
                "A small p in the last row of an outcome means that the effect varies between the groups.",
                given.cate_groups, ("cate",)),
        Exhibit("gains", "Effects by predicted CATE",
                "If the forest has learnt real differences, effects rise from the lowest group to the highest and the "
                "slope is significantly positive.", given.gains, ("cate",)),
    ),
    "Robustness": (
        Exhibit("robustness", "TWFE on other samples",
                "The figure sorts the specifications by their TWFE estimate, and the dashed line is the baseline.",
                uses=("robustness", "listing"), maker=checks.robustness),
        Exhibit("honest_did", "If trends are not parallel",
                "These bound Sun and Abraham's event study. Trends may differ after adoption by up to Mbar times their "
                "largest change before it. The breakdown value is the Mbar at which the interval reaches zero.",
                maker=comparisons.honest_did),
        Exhibit("sensitivity", "Sensitivity to confounding",
                "Larger values mean that it takes a stronger hidden confounder to explain TWFE's estimate away. An "
                "E-value of 1 means that none is needed.", given.regression),
        Exhibit("cross_check", "TWFE by three programs",
                "Three independent programs fit the same sample of {unit}s. They should agree to rounding error.",
                needs_no=("cluster",)),
    ),
}
# fmt: on
EXHIBITS = tuple(exhibit for exhibits in SECTIONS.values() for exhibit in exhibits)
# The steps of each of these groups run in one process. One process begins with the first group, which is a third of a
# large study, and the other takes the rest in turn. The second group needs the most memory, so it comes before the
# slow libraries are loaded. In each of the others, the steps use the same fits or the same libraries.
SHARING = (
    ("findings", "twfe", "event_study", "estimators", "callaway_santanna", "imputation", "sun_abraham",
     "synthetic_did", "stacked", "lp_did", "synthetic_control", "honest_did"),
    ("poisson", "venue_contrast", "long_run", "randomization"),
    ("cate", "cate_groups", "gains"),
    ("cross_check", "balance", "cohorts"),
)  # fmt: skip
STEPS = tuple(dict.fromkeys(exhibit.step_name for exhibit in EXHIBITS))
