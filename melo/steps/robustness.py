"""Other samples and outcome treatments."""

import numpy as np
import pandas as pd

from analyses import Result
from analyses.robustness import robustness
from data_pipeline.tickers import is_test_symbol
from melo.study import Exhibit, Study

SETTINGS = ("robustness", "listed_tickers")


def daily(study: Study) -> Result:
    panel, settings = study.daily, study["robustness"]
    start, end = pd.Timestamp(settings["tight_start"]), pd.Timestamp(settings["tight_end"])
    samples = {
        "Without test symbols": ~np.array([is_test_symbol(ticker) for ticker in panel.units])[panel.unit_code],
        "Tight window": ((panel.times >= start) & (panel.times <= end))[panel.time_code],
    }
    whole = ", which is the whole sample" if samples["Tight window"].all() else ""
    notes = [f"The tight window is {start:%Y-%m-%d} to {end:%Y-%m-%d}{whole}."]
    if study["listed_tickers"]:
        samples["Nasdaq-listed only"] = panel.units.isin(study["listed_tickers"])[panel.unit_code]
    else:
        notes.append(
            "There is no Nasdaq-listed row, since MIDAS does not say where a ticker is listed: set robustness.listing."
        )
    result = robustness(
        panel, study.outcomes("daily"), split="security", samples=samples, cluster=study["inference"]["cluster"]
    )
    return result.renamed(result.name, notes=notes)


EXHIBITS = (
    Exhibit(
        "robustness",
        "Robustness",
        daily,
        "The figure sorts the specifications by their estimate; the dashed line is the baseline. A sound result "
        "keeps its sign and size throughout.",
    ),
)
