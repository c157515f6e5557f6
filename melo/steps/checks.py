"""Placebos and other samples, fitted to the panel."""

import numpy as np
import pandas as pd

from analyses import NotApplicable, Result
from analyses.core.design.dates import event_clock
from analyses.core.design.design import require_adoption
from analyses.core.notes import joined
from data_pipeline.markets.tickers import is_test_symbol, spell
from data_pipeline.reading.options import ReadOptions
from melo.listing import listing_warning
from melo.schedule import exposure
from melo.sources.own_panel import within
from melo.steps import options
from melo.study import Study


def placebo(study: Study) -> Result:
    """Adoption moves by the study's days where they leave some history, and otherwise by half the history."""
    panel, days = study.panel, study["placebo"]["days"]
    if not study.design.has_dates:
        return study.run("placebo", **options.regression(study))
    require_adoption(panel)
    first = panel.cohorts[0]
    if (
        days
        and isinstance(panel.times, pd.DatetimeIndex)
        and panel.times[first] - pd.Timedelta(days=days) > panel.times[0]
    ):
        return study.run("placebo", days=days, **options.regression(study))
    before = event_clock(panel)[int(np.median(panel.cohorts))] - study["inference"]["anticipation"]
    periods = max(int(before) // 2, 1) + study["inference"]["anticipation"]
    result = study.run("placebo", periods=periods, **options.regression(study))
    return result.renamed(result.name, notes=[f"The history is too short for the study's {days} days."] if days else [])


def monthly_placebo(study: Study) -> Result:
    rows, days = study.monthly_rows, study["placebo"]["days"] or 180
    early = exposure(rows.month, rows.adoption_date - pd.Timedelta(days=days))
    if not (early[rows.exposure == 0] % 1).any():
        raise NotApplicable(f"The sample has no untreated month {days} days before adoption. Lower placebo.days.")
    untreated = study.monthly.assign({"exposure": early}).keep(rows.exposure.to_numpy() == 0)
    result = study.run("twfe", **options.monthly(study) | {"panel": untreated})
    note = f"Adoption is moved {days} calendar days earlier, and every month with a truly treated day is left out."
    return result.renamed(result.name, notes=[note])


def other_samples(study: Study) -> tuple[dict[str, np.ndarray], list[str]]:
    """The further samples that the study's settings call for, and notes on them."""
    panel, settings, samples, notes = study.panel, study["robustness"], {}, []
    tickers = [spell(str(unit)) for unit in panel.units] if study["columns"]["tickers"] or study["listing"] else []
    if (tests := np.array([is_test_symbol(ticker) for ticker in tickers])).any() or study.is_midas:
        samples["Without test symbols"] = ~tests[panel.unit_code]
    periods = pd.Series([panel.period(at) for at in range(panel.n_periods)])
    if ends := [settings[end] for end in ("tight_start", "tight_end") if settings[end] != ""]:
        span = [[settings["tight_start"], settings["tight_end"]]]
        inside = within(periods, span, ReadOptions())
        if study.is_sec or not inside.all():
            samples["Tight window"] = inside[panel.time_code]
            notes.append(
                "The tight window is "
                f"{' to '.join(map(str, ends))}{', which is the whole sample' if inside.all() else ''}."
            )
    if settings["without"] and (left_out := within(periods, settings["without"], ReadOptions())).any():
        spans = (" to ".join(dict.fromkeys(map(str, span))) for span in settings["without"])
        samples[f"Without {joined(spans)}"] = ~left_out[panel.time_code]
    if study["listing"]:
        samples["Nasdaq-listed only"] = np.isin(tickers, study["listing"])[panel.unit_code]
        notes += [f"Warning: {warning}"] if (warning := listing_warning(study["listing"], tickers)) else []
    elif study.is_midas:
        notes.append(
            "There is no Nasdaq-listed row, since MIDAS does not say where a ticker is listed: set robustness.listing."
        )
    return samples, notes


def robustness(study: Study) -> Result:
    samples, notes = other_samples(study)
    result = study.run(
        "robustness", split="security" if study.is_midas else None, samples=samples, **options.regression(study)
    )
    return result.renamed(result.name, notes=[*notes, *study.untaken("robustness")])
