"""A table that can write itself in every format."""

from dataclasses import dataclass

from analyses.render import fonts, latex, plain, web
from analyses.render.cells import BLANK, Content, count, decimals, estimate_cells, number, p_value, percent, records

__all__ = ["BLANK", "Table", "count", "decimals", "estimate_cells", "number", "p_value", "percent", "records"]


@dataclass(frozen=True)
class Table(Content):
    """A title, header, rows and notes, all as plain text. `Content` describes the fields."""

    to_text = plain.to_text
    to_markdown = plain.to_markdown
    to_html = web.to_html

    def to_latex(self, warn: bool = True) -> str:
        """With `warn`, letters that pdflatex cannot print raise a `FontWarning`."""
        if warn:
            fonts.warn(fonts.latex_warnings(self.texts()))
        return latex.to_latex(self)
