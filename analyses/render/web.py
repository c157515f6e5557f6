"""A table as HTML. Styles are inline, so that it looks right in a notebook and in anyone's page."""

from html import escape

from analyses.render.cells import NUMBER, WARNING, Content, Line, Role, one_line

LONG_NOTES = 350  # characters: beyond about three lines, a list is easier to scan
# Notebooks would typeset whatever stands between two dollar signs.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"
_PROSE = "max-width:46rem;text-align:left;overflow-wrap:anywhere"
_CALLOUT = "padding:.25em .7em;border-left:3px solid #d55e00;background:#d55e0014"
_NOTE = f"{_PROSE};margin:.45em 0;font-size:.85em;line-height:1.45"
_RULE = "border-top:1px solid"
_TABLE = "border-collapse:collapse;border-block:2px solid;font-variant-numeric:tabular-nums;margin:0"


def to_html(table: Content) -> str:
    header, *lines = table.lines()
    figures = "center" if table.roles else "right"
    sides = [figures if table.is_numeric(j) else "left" for j in range(len(header.cells))]
    headlines = "".join(
        f'<div class="headline" style="{_PROSE};{_CALLOUT};margin:.4em 0"><b>{escape(one_line(text))}</b></div>'
        for text in table.headlines
    )
    notes = [_note(table, text, is_warning) for text, is_warning in table.paragraphs()]
    return "\n".join(
        [
            f'<div class="{_NO_MATHS}" style="margin-bottom:1em">',
            f'<div class="scroll" style="overflow-x:auto"><table style="{_TABLE}">',
            f'<caption style="caption-side:top;text-align:left">{escape(table.caption)}{headlines}</caption>',
            f"<thead>{_row(header, sides)}</thead>",
            "<tbody>",
            *(_row(line, sides) for line in lines),
            "</tbody></table></div>",
            *notes,
            "</div>",
        ]
    )


def _note(table: Content, text: str, is_warning: bool) -> str:
    """Notes that would make a long paragraph become a list."""
    if is_warning:
        return f'<p class="notes warning" style="{_NOTE};{_CALLOUT}">{escape(text)}</p>'
    apart = [one_line(note) for note in table.notes if not note.startswith(WARNING)]
    if len(text) <= LONG_NOTES or len(apart) < 2:
        return f'<p class="notes" style="{_NOTE}">{escape(text)}</p>'
    items = "".join(f"<li>{escape(note)}</li>" for note in apart if note)
    return f'<ul class="notes" style="{_NOTE};padding-left:1.3em">{items}</ul>'


def to_page(table: Content) -> str:
    """A whole document, which declares its encoding."""
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(table.caption)}</title>\n"
        "<style>body{margin:2rem;font:16px/1.4 system-ui,sans-serif}caption{padding:.3em 0}</style>\n"
        f"{to_html(table)}\n</html>\n"
    )


def _row(line: Line, sides: list[str]) -> str:
    opening = f'<tr style="{_RULE}">' if line.ruled else "<tr>"
    if line.role is Role.SECTION:
        style = "text-align:left;padding:.6em .6em .15em;font-style:italic"
        return f'{opening}<th colspan="{len(sides)}" class="section" style="{style}">{escape(line.cells[0])}</th></tr>'
    tag = "th" if line.role is Role.HEADER else "td"
    cells = []
    for cell, side in zip(line.cells, sides, strict=True):
        text, kind = escape(cell).replace("\n", "<br>"), "" if side == "left" else ' class="number"'
        style = f"text-align:{side};padding:.15em .6em"
        if side == "center" and line.role is Role.BODY and NUMBER.fullmatch(cell):
            # A star is about half an em wide; the same room on the left keeps the digits centred.
            style += f";padding-left:{0.6 + 0.45 * cell.count('*'):g}em;padding-right:{1 if cell[0] == '-' else 0.6}em"
        elif side == "center":
            style += ";white-space:normal;vertical-align:top"
        cells.append(f'<{tag}{kind} style="{style}">{text}</{tag}>')
    return f"{opening}{''.join(cells)}</tr>"
