"""The table that `melo.table` returns, and the formats in which it is written."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from analyses.errors import InputError, nearest
from analyses.render import office, web
from analyses.render.table import Table


@dataclass(frozen=True, repr=False)
class JournalTable:
    """Models side by side. It prints as text, and shows as a table in a notebook.

    Examples
    --------
    >>> import melo
    >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
    >>> str(melo.table(result)).splitlines()[0]
    'Two-way fixed effects'
    """

    _table: Table

    def to_latex(self) -> str:
        r"""Give the table as LaTeX, which needs only booktabs and graphicx.

        Returns
        -------
        str
            A table float, or several if it is longer than a page. If a name is in a script that
            pdflatex cannot print, a warning says how to compile it.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> r"\label{tab:main}" in melo.table(result, label="tab:main").to_latex()
        True
        """
        return self._table.to_latex()

    def to_html(self) -> str:
        """Give the table as HTML.

        Returns
        -------
        str
            A fragment that carries its own styles, to be put in a page.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> "<table" in melo.table(result).to_html()
        True
        """
        return self._table.to_html()

    def to_markdown(self) -> str:
        """Give the table as Markdown.

        Returns
        -------
        str
            The title, a pipe table as GitHub and Pandoc read it, and the notes.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> melo.table(result, title="Homicide").to_markdown().splitlines()[0]
        '**Homicide**'
        """
        return self._table.to_markdown()

    def to_text(self) -> str:
        """Give the table as plain text.

        Returns
        -------
        str
            The text that `print` shows.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> "Observations" in melo.table(result).to_text()
        True
        """
        return self._table.to_text()

    def to_table(self) -> Table:
        """Give the table's cells and notes as plain data.

        Returns
        -------
        Table
            A frozen record of the title, header, rows, headlines and notes, all as text.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> melo.table(result).to_table().rows[-1]
        ['Observations', '550']
        """
        return self._table

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the table in the format that the file's suffix names.

        Parameters
        ----------
        path : str or path
            A file that ends in .tex, .html, .md, .txt, .docx or .xlsx. It is replaced if it exists, and
            its folder is made if it does not.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> import melo, tempfile
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     melo.table(result).save(f"{folder}/main.docx").name
        'main.docx'
        """
        path = Path(path).expanduser()
        if (suffix := path.suffix.lower()) not in _WRITERS:
            offer = nearest(suffix, _WRITERS)
            choices = f" The formats are {', '.join(_WRITERS)}." if offer.startswith("Did") else ""
            raise InputError(f"The suffix of {path.name!r} names no format of table. {offer}{choices}")
        content = _WRITERS[suffix](self._table)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else f"{content.rstrip()}\n".encode())
        return path

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


_WRITERS: dict[str, Callable[[Table], str | bytes]] = {
    ".tex": Table.to_latex,
    ".html": web.to_page,
    ".md": Table.to_markdown,
    ".txt": Table.to_text,
    ".docx": office.to_docx,
    ".xlsx": office.to_xlsx,
}
