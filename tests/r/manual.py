"""The R calls in the manual's table, read from the page, for the packages that .ci/r-packages.txt installs."""

import re
from pathlib import Path

from tests.r.cases import Case

_PAGE = Path(__file__).parents[2] / "docs" / "choosing.md"
_DID = "'y', 't', 'id', 'g', data = df, bstrap = FALSE"
_NOT_YET = f"{_DID}, control_group = 'notyettreated'"
_COEFFICIENTS, _CELLS = "coefficient_rows(coeftable({}))", "group_time_rows({})"
# For the text of melo's column: the estimator, its options, what the dots stand for, and how to read R's result.
_ROWS = {
    '`twfe(p, "y", cluster="unit")`': ("twfe", {"cluster": "unit"}, "", _COEFFICIENTS),
    '`twfe(p, "y", cluster="unit", family="poisson")`': (
        "twfe", {"cluster": "unit", "family": "poisson"}, "", f"df$y <- df$n; {_COEFFICIENTS}",
    ),
    '`callaway_santanna(p, "y")`': ("callaway_santanna", {}, _DID, _CELLS),
    'The same, with `sampling="unbalanced"`': ("callaway_santanna", {"sampling": "unbalanced"}, _NOT_YET, _CELLS),
    "The same, with `unit=None`": ("callaway_santanna", {"sampling": "cross_sections"}, _NOT_YET, _CELLS),
    '`sun_abraham(p, "y")`': ("sun_abraham", {}, "", "sunab_rows({})"),
    '`imputation(p, "y", leads=3)`': ("imputation", {"leads": 3}, "df, 'y', 'g', 't', 'id'", "imputation_rows({})"),
    '`bacon(p, "y")`': ("bacon", {}, "", "bacon_rows({})"),
}  # fmt: skip


def manual_cases() -> list[Case]:
    found = []
    pattern = r"^\| (.+?) \| `((?:fixest|did|didimputation|bacondecomp|estimatr)::[^`]+)`"
    for ours, call in re.findall(pattern, _PAGE.read_text(encoding="utf-8"), re.MULTILINE):
        estimator, options, dots, reader = _ROWS[ours]
        code = reader.format(call.replace(r"\|", "|").replace("...", dots))
        columns = ("estimate", "weight" if estimator == "bacon" else "std_error")
        is_count = options.get("family") == "poisson"
        flaws, skipped = ("gaps",) if "sampling" in options else (), "att" if estimator == "imputation" else ""
        name = f"manual-{len(found)}-{estimator}"
        found.append(Case(name, 2, flaws, estimator, code, options, "n" if is_count else "y", columns, skipped))
    assert len(found) == len(_ROWS), "The manual's table of R calls has changed."
    return found
