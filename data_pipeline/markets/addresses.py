"""Where the SEC keeps each quarter's MIDAS zip."""

import re

from data_pipeline.errors import InputError, require_choice

SEC = "https://www.sec.gov"
LAYOUTS = ("exchange", "security")
Quarter = tuple[int, int]
FIRST_QUARTER = (2012, 1)
_ROOT = "files/opa/data/market-structure"
_ODD_NAMES = {
    ("security", 2012, 1): "q10",
    ("exchange", 2012, 2): "q20",
    ("exchange", 2012, 3): "q30",
    ("exchange", 2012, 4): "q40",
    ("exchange", 2013, 1): "q10",
    ("exchange", 2013, 2): "q20",
    ("exchange", 2013, 3): "q30",
    ("exchange", 2013, 4): "q43",
    ("exchange", 2016, 1): "q1-v2",
}


def quarters(first: str, last: str) -> list[Quarter]:
    """Every quarter from one such as 2023Q1 to another."""
    start, end = _quarter(first), _quarter(last)
    if start > end:
        raise InputError(f"The first quarter, {first}, is after the last, {last}. Swap them.")
    years = range(start[0], end[0] + 1)
    return [(year, number) for year in years for number in (1, 2, 3, 4) if start <= (year, number) <= end]


def _quarter(text: str) -> Quarter:
    match = re.fullmatch(r"(\d{4})[-_ ]?[qQ]([1-4])", text.strip())
    if not match or (int(match[1]), int(match[2])) < FIRST_QUARTER:
        raise InputError(f"{text!r} is not a MIDAS quarter. Write it as 2023Q1; the first is 2012Q1.")
    return int(match[1]), int(match[2])


def addresses(quarter: Quarter, layout: str) -> list[str]:
    """Each path below the SEC's host at which the zip may be, the likeliest first."""
    require_choice("layout", layout, LAYOUTS)
    year, number = quarter
    endings = ["-and-exchange", "-exchange"] if layout == "exchange" else [""]
    folders = [f"{_ROOT}/metrics-individual-security{end}" for end in endings[:: 1 if quarter <= (2024, 1) else -1]]
    folders.insert(0 if quarter == (2019, 4) else len(folders), "files/node/add/data_distribution")
    stem = "individual_security_exchange" if layout == "exchange" else "individual_security"
    names = dict.fromkeys([_ODD_NAMES.get((layout, year, number), f"q{number}"), f"q{number}"])
    paths = [f"{folder}/{stem}_{year}_{name}.zip" for name in names for folder in folders]
    if (layout, quarter) == ("security", FIRST_QUARTER):  # one public loader finds it here
        paths.append("files/individual_security_2012_q1.zip")
    return paths
