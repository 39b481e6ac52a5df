"""Rendering summary tables as text, HTML, LaTeX and CSV.

Names of series, regimes and regressors come from the user, and may hold any character. Each format
escapes them, so that none is read as markup or as a spreadsheet formula.
"""

import csv
import html
import io
import re
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .._common.pickling import Versioned

_LATEX_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bracket or star would be read as an option
    "]": "{]}",
    "*": "{*}",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|inf)")
_TEXT_WIDTH = 78  # characters, as in statsmodels' summaries
_COLUMN_GAP = "  "


def escape_controls(text: str) -> str:
    """Spell out control characters such as line breaks, so that a name stays on one line."""
    return _CONTROL_CHARACTER.sub(lambda match: repr(match[0])[1:-1], text)


def _escape_latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def _escape_html(text: str) -> str:
    # Notebooks typeset what stands between dollar signs, unless an element separates them.
    return html.escape(text).replace("$", "<span>$</span>")


def _escape_formula(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would evaluate.

    That includes a standard error in parentheses, which it would read as a negative number.
    """
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    is_in_parentheses = cell[:1] + cell[-1:] == "()" and _NUMBER.fullmatch(cell[1:-1])
    return "'" + cell if is_formula or is_in_parentheses else cell


def _to_csv(rows: list[list[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_escape_formula, row) for row in rows)
    return buffer.getvalue()


class Table(SimpleTable):
    """A table of text that is escaped in every format.

    Parameters
    ----------
    rows : list of list of str
        The cells. The first column names the rows.
    title : str
        The caption, if it is not empty.
    header : list of str, optional
        The column headings. Without them, columns alternate between names and values.
    """

    def __init__(
        self, rows: list[list[str]], title: str = "", header: list[str] | None = None
    ) -> None:
        self._header = header
        all_rows = [header, *rows] if header else rows
        self._cells = [[escape_controls(cell) for cell in row] for row in all_rows]
        super().__init__(self._cells, title=escape_controls(title))

    def constructor_arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, from which a saved table is rebuilt."""
        rows = self._cells[1:] if self._header else self._cells
        return {"rows": rows, "title": self.title, "header": self._header}

    def _holds_names(self, column: int) -> bool:
        """Return whether a column holds names, which align left, and not values."""
        return column == 0 or (not self._header and column % 2 == 0)

    def as_text(self, width: int = _TEXT_WIDTH) -> str:  # type: ignore[override]
        """Render the table as plain text, at least ``width`` characters wide."""
        widths = [max(map(len, column)) for column in zip(*self._cells)]
        min_width = sum(widths) + len(_COLUMN_GAP) * (len(widths) - 1)
        width = max(width, min_width)
        # The spare width goes to the columns of values, one character to each in turn.
        value_columns = [column for column in range(len(widths)) if not self._holds_names(column)]
        for column in islice(cycle(value_columns), width - min_width):
            widths[column] += 1

        def pad(column: int, cell: str) -> str:
            justify = cell.ljust if self._holds_names(column) else cell.rjust
            return justify(widths[column])

        lines = [_COLUMN_GAP.join(map(pad, range(len(row)), row)).rstrip() for row in self._cells]
        if self._header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width).rstrip()] if self.title else []
        return "\n".join([*title, "=" * width, *lines, "=" * width])

    def as_html(self) -> str:  # type: ignore[override]
        """Render the table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{_escape_html(self.title)}</caption>")
        for position, row in enumerate(self._cells):
            is_header = self._header and position == 0
            cells = ""
            for column, cell in enumerate(row):
                tag = "th" if is_header or self._holds_names(column) else "td"
                cells += f"<{tag}>{_escape_html(cell)}</{tag}>"
            lines.append(f"<tr>{cells}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True) -> str:  # type: ignore[override]
        """Render the table as LaTeX, for the booktabs package."""
        n_columns = len(self._cells[0])
        alignment = "".join("l" if self._holds_names(j) else "r" for j in range(n_columns))
        lines = [rf"\begin{{tabular}}{{{alignment}}}"]
        if self.title:
            title = _escape_latex(self.title)
            lines.append(rf"\multicolumn{{{n_columns}}}{{c}}{{\textbf{{{title}}}}} \\")
        body = [" & ".join(map(_escape_latex, row)) + r" \\" for row in self._cells]
        if self._header:
            body.insert(1, r"\midrule")
        lines += [r"\toprule", *body, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self) -> str:  # type: ignore[override]
        """Render the table as CSV, in which no cell starts a spreadsheet formula."""
        return _to_csv([[self.title], *self._cells] if self.title else self._cells)


class Summary(Versioned, summary.Summary):
    """A statsmodels summary of tables and numbered notes, which is escaped in every format."""

    def __init__(self, tables: Sequence[SimpleTable], notes: list[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.add_extra_txt([f"[{i}] {escape_controls(note)}" for i, note in enumerate(notes, 1)])

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        """Render the summary as plain text, with all tables as wide as the widest."""
        width = max(len(table.as_text().splitlines()[-1]) for table in self.tables)
        # Callers such as STLForecast add tables of statsmodels' own class, which take no width.
        tables = [t.as_text(width) if isinstance(t, Table) else t.as_text() for t in self.tables]
        return "\n\n".join([*tables, "\n".join(["Notes:", *self._notes])])

    def as_html(self) -> str:
        """Render the summary as HTML."""
        tables = [table.as_html() for table in self.tables]
        return "\n".join(tables + [f"<p>{_escape_html(note)}</p>" for note in self._notes])

    def as_latex(self) -> str:
        """Render the summary as LaTeX, for the booktabs package."""
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join(tables + [_escape_latex(note) for note in self._notes])

    def as_csv(self) -> str:
        """Render the summary as CSV."""
        tables = "".join(table.as_csv().rstrip("\n") + "\n" for table in self.tables)
        return tables + _to_csv([[note] for note in self._notes])
