"""Panels crossed with options, each with the R code that should give melo's numbers.

Where docs/agreement.md states a rule, the code applies it, and rules.py has a case of R's call without it.
"""

import zlib
from dataclasses import dataclass, field
from random import Random

import pandas as pd

from tests.r.panels import FLAWS, draw

ROUNDS = {"stored": 4, "quick": 15, "full": 80}  # each set begins with the one before it
_POSITIONS = "df <- in_positions(df)"
_NEVER = "df$g[df$g == 0 | df$g > max(df$t)] <- 10000"


@dataclass(frozen=True)
class Case:
    """`columns` are those that R's answer holds, and `skipped` is a term that only melo gives."""

    name: str
    seed: int
    flaws: tuple[str, ...]
    estimator: str
    code: str
    options: dict = field(default_factory=dict)
    outcome: str = "y"
    columns: tuple[str, ...] = ("estimate", "std_error")
    skipped: str = ""

    def frame(self) -> pd.DataFrame:
        return draw(self.seed, self.flaws)

    def fingerprint(self) -> int:
        return zlib.crc32((self.code + self.frame().to_csv(float_format="%.4f", lineterminator="\n")).encode())


class Dice:
    def __init__(self, seed):
        self.seed, self._uniform = seed, Random(f"options {seed}").random

    def pick(self, *choices):
        return choices[int(self._uniform() * len(choices))]

    def flaws(self, *without):
        """A late cohort would be a control throughout, so it does not come with too few such units."""
        found = [flaw for flaw in FLAWS if self.pick(True, False, False) and flaw not in without]
        spare = {"no_never": ("few_never", "late"), "late": ("few_never",)}
        return tuple(flaw for flaw in found if not any(flaw in spare.get(other, ()) for other in found))

    def model(self, *covariates):
        weights, cluster = self.pick(None, "w", "pop"), self.pick("id", "id", "st")
        return {"covariates": self.pick(*covariates), "weights": weights, "cluster": cluster}


def _r(value):
    return "NULL" if value is None else str(value).upper() if isinstance(value, bool) else repr(value)


def _plus(options):
    return "".join(f" + {name}" for name in options["covariates"])


def _fixest_arguments(options):
    weights = f", weights = ~{options['weights']}" if options["weights"] else ""
    return f"df, cluster = ~{options['cluster'].replace('two-way', 'id + t')}{weights}"


def _with_controls(flaws):
    cut = ["df <- until_the_last_cohort(df)"] if {"no_never", "few_never"} & set(flaws) else []
    return [_POSITIONS, "df <- without_always_treated(df)", *cut]


def _group_time(dice):
    flaws, options = dice.flaws(), dice.model([], ["x1"], ["x1", "x2"], ["x2", "k"])
    options |= {
        "control": dice.pick("not-yet", "never"),
        "method": dice.pick("dr", "dr", "reg", "ipw"),
        "base": dice.pick("varying", "universal"),
        "anticipation": dice.pick(0, 0, 1),
        "balance": dice.pick(None, None, 1),
        "sampling": dice.pick("balanced", "unbalanced", "cross_sections", "balanced" if "gaps" in flaws else "pairs"),
        "draws": 0,
    }
    if options["sampling"] == "cross_sections":  # each row is then a unit, so the never treated are not few
        flaws = tuple(flaw for flaw in flaws if flaw != "few_never")
    is_panel, ahead = options["sampling"] != "cross_sections", options["anticipation"]
    arguments = {
        "idname": "id" if is_panel else None,
        "panel": is_panel,
        "allow_unbalanced_panel": options["sampling"] == "unbalanced",
        "control_group": {"never": "nevertreated", "not-yet": "notyettreated"}[options["control"]],
        "est_method": options["method"],
        "base_period": options["base"],
        "anticipation": ahead,
        "weightsname": options["weights"],
        "clustervars": None if options["cluster"] == "id" else options["cluster"],
    }
    listed = ", ".join(f"{key} = {_r(value)}" for key, value in arguments.items())
    fit = f"did::att_gt('y', 't', gname = 'g', xformla = ~1{_plus(options)}, data = df, {listed}, bstrap = FALSE)"
    steps = [_POSITIONS]
    if "few_never" in flaws:
        steps.append(f"df <- until_the_last_cohort(df, {ahead})")
    if options["sampling"] == "balanced":
        steps.append(f"df <- without_emptied_cohorts(df, {ahead})")
    code = "; ".join([*steps, f"group_time_rows(without_late_cohorts({fit}), {_r(options['balance'])})"])
    options["cluster"] = options["cluster"].replace("id", "unit")  # which is the row, in cross-sections
    return Case(f"group_time-{dice.seed}", dice.seed, flaws, "callaway_santanna", code, options)


def _twfe(dice):
    options = dice.model([], ["x2"]) | {"cluster": dice.pick("id", "st", "two-way")}
    absorb, effects = dice.pick(([], "id + t"), (["k^t"], "id + k^t"), (["id[t]"], "id[t] + t"))
    fit = f"feols(y ~ d{_plus(options)} | {effects}, {_fixest_arguments(options)})"
    code, columns = f"coefficient_rows(coeftable({fit}), c(1, 2, 4))", ("estimate", "std_error", "p_value")
    return Case(f"twfe-{dice.seed}", dice.seed, dice.flaws(), "twfe", code, options | {"absorb": absorb}, "y", columns)


def _poisson(dice):
    options = dice.model([], ["x2"]) | {"family": "poisson"}
    arguments = f"{_fixest_arguments(options)}, ssc = ssc(K.adj = FALSE), glm.tol = 1e-12"
    fit = f"fit <- fepois(n ~ d{_plus(options)} | id + t, {arguments})"
    code = f"{fit}; table <- coeftable(fit); table[, 4] <- 2 * pt(-abs(table[, 3]), degrees_freedom(fit, 't'))"
    code, columns = f"{code}; coefficient_rows(table, c(1, 2, 4))", ("estimate", "std_error", "p_value")
    return Case(f"poisson-{dice.seed}", dice.seed, dice.flaws(), "twfe", code, options, "n", columns)


def _cr2(dice):
    options = dice.model([], ["x2"]) | {"vcov": "CR2"}
    arguments = f"df, weights = {options['weights'] or 'NULL'}, clusters = {options['cluster']}, se_type = 'CR2'"
    fit = f"estimatr::lm_robust(y ~ d{_plus(options)} + factor(id) + factor(t), {arguments})"
    code = f"table <- coef(summary({fit})); coefficient_rows(table[!grepl('[(]', rownames(table)), , drop = FALSE], "
    columns = ("estimate", "std_error", "p_value")
    return Case(f"cr2-{dice.seed}", dice.seed, dice.flaws(), "twfe", code + "c(1, 2, 4))", options, "y", columns)


def _event_study(dice):
    flaws, options = dice.flaws("no_never", "few_never", "late"), dice.model([], ["x2"])
    since = "df$since <- ifelse(df$g == 0, -1, pmax(pmin(df$t - df$g, 2), -3))"
    fit = f"feols(y ~ i(since, ref = -1){_plus(options)} | id + t, {_fixest_arguments(options)})"
    code = "; ".join([_POSITIONS, since, f"coefficient_rows(coeftable({fit}))"])
    options |= {"window": (-3, 2), "bin": 1}
    return Case(f"event_study-{dice.seed}", dice.seed, flaws, "event_study", code, options, skipped="att")


def _sun_abraham(dice):
    flaws, options = dice.flaws(), dice.model([], ["x2"])
    fit = f"feols(y ~ sunab(g, t){_plus(options)} | id + t, {_fixest_arguments(options)})"
    rows = f"sunab_rows({fit})"
    if {"gaps", "thin"} <= set(flaws):
        covariates = _r(options["covariates"][0]) if options["covariates"] else "character()"
        rows = f"sunab_by_cells(df, {covariates}, {_r(options['weights'])}, {_r(options['cluster'])})"
    code = "; ".join([*_with_controls(flaws), _NEVER, rows])
    return Case(f"sun_abraham-{dice.seed}", dice.seed, flaws, "sun_abraham", code, options)


def _imputation(dice):
    flaws, options = dice.flaws(), dice.model([], ["x2"])
    steps = [*_with_controls(flaws), "df <- without_unpaired_units(df)", "df$g[df$g > max(df$t)] <- 0"]
    if options["weights"]:
        steps.append(f"imputation_by_formula(df, ~1{_plus(options)}, '{options['weights']}', '{options['cluster']}')")
    else:
        stage = f"first_stage = ~0{_plus(options)} | id + t, cluster_var = '{options['cluster']}'"
        fit = f"imputation_rows(didimputation::did_imputation(df, 'y', 'g', 't', 'id', {stage}"
        steps.append(f"c({fit})), {fit}, horizon = TRUE)))")
    return Case(f"imputation-{dice.seed}", dice.seed, flaws, "imputation", "; ".join(steps), options, skipped="x2")


def _bacon(dice):
    code = f"{_POSITIONS}; bacon_rows(bacondecomp::bacon(y ~ d, only_complete_units(df), 'id', 't'))"
    return Case(f"bacon-{dice.seed}", dice.seed, dice.flaws(), "bacon", code, columns=("estimate", "weight"))


def cases(size: str) -> list[Case]:
    kinds = [*[_group_time] * 5, _twfe, _poisson, _cr2, _event_study, _sun_abraham, _imputation, _bacon]
    return [kinds[seed % len(kinds)](Dice(seed)) for seed in range(ROUNDS[size] * len(kinds))]
