"""For each rule in docs/agreement.md, a panel on which R's plain call departs from melo, and the call that agrees."""

from dataclasses import replace

from tests.r.cases import Case

_DID = "did::att_gt('y', 't', 'id', 'g', data = df, control_group = 'notyettreated', bstrap = FALSE{})"
_CELLS = f"group_time_rows({_DID})"
_SUNAB = "sunab_rows(feols(y ~ sunab(g, t) | id + t, df, cluster = ~id))"
_POISSON = "fit <- fepois(n ~ d | id + t, df, cluster = ~st, glm.tol = 1e-12{}); table <- coeftable(fit); "
_POISSON_AS_MELO = _POISSON.format(", ssc = ssc(K.adj = FALSE)")
_ABSORBED = "coefficient_rows(coeftable(feols(y ~ d | id + {}k^t, df, cluster = ~id)))"
_WEIGHTED = "imputation_rows(didimputation::did_imputation(df, 'y', 'g', 't', 'id', wname = 'w'{}))"
_POISSON_OPTIONS = {"family": "poisson", "cluster": "st"}


def _rule(name, flaws, estimator, plain, agreeing, options=None, *, seed=1, **fields) -> tuple[Case, Case]:
    case = Case(name, seed, flaws, estimator, agreeing, options or {}, **fields)
    return replace(case, name=f"{name}-plain", code=plain), case


def _other_data(name, flaws, estimator, plain, change) -> tuple[Case, Case]:
    return _rule(name, flaws, estimator, plain, f"df <- {change}(df); {plain}")


RULES = [
    _rule(
        "weighted_imputation", (), "imputation",
        f"c({_WEIGHTED.format('')}, {_WEIGHTED.format(', horizon = TRUE')})",
        "imputation_by_formula(df, ~1, 'w', 'id')", {"weights": "w"},
    ),
    _other_data("sunab_always_treated", ("always",), "sun_abraham", _SUNAB, "without_always_treated"),
    _other_data("sunab_no_never_treated", ("no_never",), "sun_abraham", _SUNAB, "until_the_last_cohort"),
    _rule(
        "sunab_cohort_unseen_after_adoption", ("gaps", "no_never", "always", "thin"), "sun_abraham",
        f"df <- until_the_last_cohort(without_always_treated(df)); {_SUNAB}",
        "df <- until_the_last_cohort(without_always_treated(df)); df$g[df$g == 0] <- 10000; "
        "sunab_by_cells(df, character(), NULL, 'id')", seed=93,
    ),
    _rule(
        "poisson_t", (), "twfe", f"{_POISSON_AS_MELO}coefficient_rows(table, 4)",
        f"{_POISSON_AS_MELO}rows('att', 2 * pt(-abs(table[, 3]), length(unique(df$st)) - 1))",
        _POISSON_OPTIONS, outcome="n", columns=("p_value",),
    ),
    _rule(
        "poisson_factor", (), "twfe", f"{_POISSON.format('')}coefficient_rows(table)",
        f"{_POISSON_AS_MELO}coefficient_rows(table)", _POISSON_OPTIONS, outcome="n",
    ),
    _rule(
        "needless_effects", (), "twfe", _ABSORBED.format("t + "), _ABSORBED.format(""),
        {"absorb": ["k^t"], "cluster": "id"},
    ),
    _other_data("uneven_periods", ("uneven",), "sun_abraham", _SUNAB, "in_positions"),
    _other_data("few_never_treated", ("few_never",), "callaway_santanna", _CELLS.format(""), "until_the_last_cohort"),
    _rule(
        "leads_of_late_cohorts", ("late",), "callaway_santanna", _CELLS.format(", anticipation = 1"),
        f"group_time_rows(without_late_cohorts({_DID.format(', anticipation = 1')}))", {"anticipation": 1},
    ),
]  # fmt: skip
WEIGHTS_TWICE = replace(RULES[0][1], name="weights_twice", code="imputation_by_formula(df, ~1, 'w', 'id', TRUE)")
RULE_CASES = [*(case for pair in RULES for case in pair), WEIGHTS_TWICE]
