"""The steps of the study, in the order of the report.

Each is a module with `EXHIBITS`. It sees the `COMMON` settings and those that it names in
`SETTINGS`, and is run again only when one of those, the panels or the code changes.
"""

COMMON = ("seed", "outcomes", "inference", "rule605")
SECTIONS = {
    "Identification": ("identification", "dimensions", "cohorts", "balance"),
    "Main estimates": ("twfe", "event_study", "venue_contrast", "placebo", "placebo_dates", "power"),
    "Other estimators": ("estimators", "callaway_santanna", "imputation", "sun_abraham", "synthetic_did", "bacon"),
    "Inference that matches the assignment": ("wild_bootstrap", "randomization", "driscoll_kraay"),
    "Heterogeneity": ("heterogeneity", "cate", "cate_groups", "gains"),
    "Robustness": ("robustness", "sensitivity", "cross_check"),
}
STEPS = tuple(step for steps in SECTIONS.values() for step in steps)
