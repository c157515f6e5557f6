"""The options that steps take from the study's settings."""

from typing import Any

from analyses.headline.rivals import MOST_FOR_SYNTHETIC_CONTROL, suits_synthetic_control
from analyses.methods.synthetic_control.notes import SHORT_HISTORY
from data_pipeline.errors import InputError
from melo.study import Study

Given = dict[str, Any]


def regression(study: Study) -> Given:
    return {"cluster": study.model.get("cluster") or study["inference"]["cluster"]}


def event_study(study: Study) -> Given:
    given = regression(study) | {"window": study["event_study"]["weeks"]}
    # One period is too few clusters for a term, so two-way errors are for weekly steps alone.
    return given | {"cluster": "unit"} if given["cluster"] == "two-way" and not study.panel.is_daily else given


def drawn(study: Study) -> Given:
    return {"draws": study["inference"]["draws"]}


def group_time(study: Study) -> Given:
    section = study["callaway_santanna"]
    return drawn(study) | {name: section[name] for name in ("method", "base", "sampling")}


def callaway_santanna(study: Study) -> Given:
    section = study["callaway_santanna"]
    return group_time(study) | {name: section[name] for name in ("covariates", "anticipation") if section[name]}


def imputation(study: Study) -> Given:
    """Leads are tested where each is a step of the event study too."""
    panel = study.panel
    room = int(panel.cohorts[-1]) // 2 - study["inference"]["anticipation"] if len(panel.cohorts) else 0
    return {"leads": 0 if panel.is_daily else max(min(room, 4), 0)}


def stacked(_: Study) -> Given:
    """Without period effects for each stack, market-wide shocks would widen the intervals."""
    return {"stack_effects": True}


def synthetic_control(study: Study) -> Given:
    if not suits_synthetic_control(study.panel):
        raise InputError(
            f"It is for at most {MOST_FOR_SYNTHETIC_CONTROL} treated {study.panel.unit_noun}s, with at least "
            f"{SHORT_HISTORY} {study.panel.period_noun}s before they adopt."
        )
    return {}


def by_letter(study: Study) -> bool:
    return bool(study["schedule"]["letters"])


def assignment(study: Study) -> str:
    """The level at which dates were assigned, as far as the study says."""
    named = [
        name
        for name in study.model.get("cluster", ())
        if name not in ("two-way", "time", "none", study.panel.time_name)
    ]
    return str(named[-1]) if named else "first_letter" if by_letter(study) else "unit"


def reassigned(study: Study) -> Given:
    return drawn(study) | {"by": assignment(study)}


def reassigned_singly(study: Study) -> Given:
    if assignment(study) == "unit":
        raise Omitted
    return drawn(study)


def wild_bootstrap(study: Study) -> Given:
    return drawn(study) | {"cluster": assignment(study)}


def heterogeneity(study: Study) -> Given:
    return regression(study) | {"by": study["heterogeneity"]["by"] or None}


def unit_outcomes(study: Study) -> list[str]:
    names = study["cate"]["outcomes"]
    if not names:
        raise InputError("cate.outcomes is empty in study.toml.")
    return list(study.outcomes if "*" in names else names)


def forest(study: Study) -> Given:
    section = study["cate"]
    return {name: section[name] for name in ("propensity", "alpha", "gamma", "trees")} | {
        "outcomes": unit_outcomes(study),
        "covariates": section["covariates"] or study["columns"]["covariates"],
        "guard": None if section["guard"] < 0 else section["guard"],
    }


def cate_groups(study: Study) -> Given:
    return forest(study) | {"by": study["cate"]["by"] or None}


def gains(study: Study) -> Given:
    return forest(study) | {"fdr": study["cate"]["fdr"]}


def random_timing(study: Study) -> Given:
    if not study["schedule"]["random"]:
        raise InputError(
            "It needs timing that is as good as random, which this study does not declare (--random-timing)."
        )
    return {}


def unit_effects(study: Study) -> Given:
    return random_timing(study) | {
        "outcomes": unit_outcomes(study),
        "alpha": study["cate"]["alpha"],
        "fdr": study["cate"]["fdr"],
    }


def switching(study: Study) -> Given:
    if not study["columns"]["exposure"]:
        raise InputError(f"It is for a treatment that turns off or is a dose, and this one {study.design.kind}.")
    return {}


def triple_difference(study: Study) -> Given:
    if not study["columns"]["eligible"]:
        raise InputError("It needs a column that says which units were eligible (--eligible).")
    return drawn(study) | {"eligible": study["columns"]["eligible"], "shares": "eligible"}


def monthly(study: Study) -> Given:
    """One month identifies the monthly effects, so they are clustered by ticker."""
    return monthly_plain(study) | {"panel": study.monthly, "exposure": "exposure"}


def monthly_plain(study: Study) -> Given:
    return {"outcomes": study.monthly_outcomes, "cluster": "unit"}


def monthly_staggered(study: Study) -> Given:
    return monthly_plain(study) | {"panel": study.monthly_staggered}


def venues(study: Study) -> Given:
    if study.is_midas:
        return {**study.venues, "cluster": study["inference"]["cluster"]}
    return {key: value for key, value in study.venues.items() if key != "panel"} | regression(study)


def long_run(study: Study) -> Given:
    given = {key: value for key, value in venues(study).items() if key != "cluster"}
    return given | {"horizon": study["long_run"]["horizon"] or None, "baseline": study["long_run"]["baseline"]}


class Omitted(Exception):
    """The exhibit would only repeat another, so the report leaves it out."""
