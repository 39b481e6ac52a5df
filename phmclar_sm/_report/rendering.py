"""Summary tables in which a name is only ever text."""

import csv
import html
import io
import re
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from .._common.pickling import Versioned

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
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
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|inf)")
_WIDTH = 78


def printable(text: str) -> str:
    """Spell out control characters, so that a name stays on its line."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], text)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _html(text: str) -> str:
    # Notebooks typeset what stands between dollar signs, unless an element separates them.
    return html.escape(text).replace("$", "<span>$</span>")


def _csv(rows: list[list[str]]) -> str:
    def inert(cell: str) -> str:
        formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
        return "'" + cell if formula else cell

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(inert, row) for row in rows])
    return out.getvalue()


class Table(SimpleTable):
    """A table whose first column names the rows. Without a header, it is label-value pairs."""

    def __init__(
        self, rows: list[list[str]], title: str = "", header: list[str] | None = None
    ) -> None:
        self._header = header
        self._cells = [
            [printable(cell) for cell in row] for row in ([header] if header else []) + rows
        ]
        super().__init__(self._cells, title=printable(title))

    def arguments(self) -> dict[str, Any]:
        """What builds this table again."""
        rows = self._cells[bool(self._header) :]
        return {"rows": rows, "title": self.title, "header": self._header}

    def _is_label(self, column: int) -> bool:
        return column == 0 or (not self._header and column % 2 == 0)

    def as_text(self, width: int = _WIDTH) -> str:  # type: ignore[override]
        """The table as plain text, at least ``width`` characters wide."""
        widths = [max(map(len, column)) + 2 * (j > 0) for j, column in enumerate(zip(*self._cells))]
        growing = [j for j in range(len(widths)) if not self._is_label(j)]
        for turn in range(width - sum(widths)):
            widths[growing[turn % len(growing)]] += 1
        lines = [
            "".join(
                ("  " * (j > 0) + cell).ljust(size) if self._is_label(j) else cell.rjust(size)
                for j, (cell, size) in enumerate(zip(row, widths))
            ).rstrip()
            for row in self._cells
        ]
        if self._header:
            lines.insert(1, "-" * sum(widths))
        title = [self.title.center(sum(widths)).rstrip()] if self.title else []
        return "\n".join([*title, "=" * sum(widths), *lines, "=" * sum(widths)])

    def as_html(self) -> str:  # type: ignore[override]
        """The table as HTML."""
        lines = ['<table class="simpletable">']
        lines += [f"<caption>{_html(self.title)}</caption>"] * bool(self.title)
        for i, row in enumerate(self._cells):
            tags = (
                "th" if self._is_label(j) or (self._header and i == 0) else "td"
                for j in range(len(row))
            )
            lines.append(
                "<tr>"
                + "".join(f"<{tag}>{_html(cell)}</{tag}>" for tag, cell in zip(tags, row))
                + "</tr>"
            )
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True) -> str:  # type: ignore[override]
        """The table as LaTeX, for the booktabs package."""
        columns = len(self._cells[0])
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._cells]
        if self._header:
            lines.insert(1, r"\midrule")
        title = [rf"\multicolumn{{{columns}}}{{c}}{{\textbf{{{_latex(self.title)}}}}} \\"] * bool(
            self.title
        )
        aligns = "".join("l" if self._is_label(j) else "r" for j in range(columns))
        lines = [
            rf"\begin{{tabular}}{{{aligns}}}",
            *title,
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self) -> str:  # type: ignore[override]
        """The table as CSV, in which no cell starts a spreadsheet formula."""
        return _csv([[self.title]] * bool(self.title) + self._cells)


class Summary(Versioned, summary.Summary):
    """statsmodels' summary, with every format escaped."""

    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables: list[Any] = tables
        self.add_extra_txt([f"[{i + 1}] {printable(note)}" for i, note in enumerate(notes)])

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        """The summary as plain text."""
        width = max(len(table.as_text().splitlines()[-1]) for table in self.tables)
        # Others, such as STLForecast, add tables of statsmodels' own class.
        texts = (t.as_text(width) if isinstance(t, Table) else t.as_text() for t in self.tables)
        return "\n\n".join([*texts, "\n".join(["Notes:", *self._notes])])

    def as_html(self) -> str:
        """The summary as HTML."""
        return "\n".join(
            [
                *(table.as_html() for table in self.tables),
                *(f"<p>{_html(n)}</p>" for n in self._notes),
            ]
        )

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        return "\n\n".join(
            [*(table.as_latex_tabular() for table in self.tables), *map(_latex, self._notes)]
        )

    def as_csv(self) -> str:
        """The summary as CSV."""
        return "".join(table.as_csv().rstrip("\n") + "\n" for table in self.tables) + _csv(
            [[note] for note in self._notes]
        )
