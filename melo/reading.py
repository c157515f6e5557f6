"""Open any file that a command reads."""

import os
from collections.abc import Sequence

import pandas as pd

from analyses.core.arrays import as_names
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.tables import read_table, rows_where
from data_pipeline.runtime.progress import Progress


def read(
    path: str | os.PathLike[str],
    *,
    where: str | Sequence[str] = (),
    missing: str | float | Sequence[str | float] = (),
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a file, with all its columns, as a pandas frame.

    Parameters
    ----------
    path : str or path
        Delimited text, or a Parquet, Feather, Excel, Stata, SAS, SPSS or R file. It may be compressed.
        A folder, or a pattern such as ``data/*.csv``, gives the rows of all its files.
    where : str or list of str, optional
        Conditions that the rows must meet, such as "sex=Female", "year>=1979" or "year=1979..1995". The
        other rows are gone, so give `where` to the estimator if a lag should see them.
    missing : list of str or numbers, optional
        Codes that stand for a missing value in every column, such as -99. To spare a unit that has such a
        code, give `missing` to the estimator.
    sheet : str, optional
        The sheet of a workbook, or the data frame of an R workspace, to read.
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in dates such as 03/04/2024.
    decimal : {"point", "comma"}, optional
        The decimal mark of numbers that are stored as text.
    encoding : str, optional
        The code page of the text, such as "cp1250".

    Returns
    -------
    pandas.DataFrame
        Columns of numbers, dates and text. Codes with leading zeros stay text, as does whatever could be read
        in two ways. R's factors are Categorical, and so is a Stata or SPSS column with a label for every value.
        That keeps its codes, and ``attrs["value_labels"]`` has the labels, unless the labels are numbers or dates,
        which then replace the codes. ``attrs["notes"]`` counts the rows that were left out.

    Raises
    ------
    InputError
        If the file cannot be read without guessing. The message names the cause and the fix.

    Examples
    --------
    >>> import melo, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("firm,year,sales\\n007,2023,1.5\\n007,2024,2.5\\n")
    ...     melo.read(path, where="year>=2024")
      firm  year  sales
    0  007  2024    2.5
    """
    options = ReadOptions(date_order, decimal, encoding, sheet, missing)  # type: ignore[arg-type]
    with Progress("reading"):
        return rows_where(read_table(path, options=options), as_names(where), options).reset_index(drop=True)
