"""Summary tables whose cells stay text in HTML, LaTeX and spreadsheets."""

import csv
import html
import io
import textwrap
from collections.abc import Sequence
from operator import call
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from bvreliability.io.plain_text import escape_formula, printable

WIDTH = 78
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's \\ a bracket or a star would be read as its argument
    "*": "{*}",
    "\n": " ",
}


class _Figure(str):
    """A number as it is printed, which remembers the digits that were left off."""

    value: float


def number(value: float, digits: int = 5) -> str:
    """Format to a number of significant digits."""
    figure = _Figure(f"{value:.{digits}g}")
    figure.value = float(value)
    return figure


def _latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)


def _html(text: str) -> str:
    # Notebooks typeset whatever stands between two dollar signs in one element.
    return html.escape(text).replace("$", "<span>$</span>")


class TextTable(SimpleTable):
    """A table of text. `align` has an "l" or an "r" for each column."""

    def __init__(
        self, rows: Sequence[Sequence[str]], header: Sequence[str] | None, align: str
    ) -> None:
        super().__init__(list(map(list, rows)), headers=None if header is None else list(header))
        self._rows = ([] if header is None else [header]) + list(rows)
        self._headed, self._align = header is not None, align

    def as_text(self, **fmt_dict: Any) -> str:
        """Return the table as plain text."""
        rows = [list(map(printable, row)) for row in self._rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        spare = max(WIDTH - sum(widths) - 2 * (len(widths) - 1), 0)
        growing = [j for j, side in enumerate(self._align) if side == "r"]
        for rank, j in enumerate(growing):
            widths[j] += (spare + rank) // len(growing)
        pads = [str.ljust if side == "l" else str.rjust for side in self._align]
        lines = ["  ".join(map(call, pads, row, widths)).rstrip() for row in rows]
        if self._headed:
            lines.insert(1, "-" * max(map(len, lines)))
        return "\n".join(lines)

    def as_html(self, **fmt_dict: Any) -> str:
        """Return the table as HTML."""
        lines = []
        for i, row in enumerate(self._rows):
            tag = "th" if self._headed and i == 0 else "td"
            cells = "".join(f"<{tag}>{_html(cell)}</{tag}>" for cell in row)
            lines.append(f"<tr>{cells}</tr>")
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """Return the table as LaTeX."""
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._rows]
        if self._headed:
            lines.insert(1, r"\hline")
        begin = rf"\begin{{tabular}}{{{self._align}}}"
        lines = [begin, r"\hline", *lines, r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **fmt_dict: Any) -> str:
        """Return the table as CSV."""
        return _csv(self._rows)

    def to_frame(self) -> pd.DataFrame:
        """Return a frame. Under a header, numbers are exact and the first column is the index."""
        if not self._headed:
            return pd.DataFrame([list(map(str, row)) for row in self._rows])
        (name, *header), *rows = self._rows
        cells = [[_unrounded(cell) for cell in row[1:]] for row in rows]
        return pd.DataFrame(cells, pd.Index([row[0] for row in rows], name=name), header)


def _unrounded(cell: str) -> float | str:
    if isinstance(cell, _Figure):
        return cell.value
    return int(cell) if cell.isdecimal() else cell


def _csv(rows: Sequence[Sequence[str]]) -> str:
    stream = io.StringIO()
    cells = [[printable(escape_formula(cell)) for cell in row] for row in rows]
    csv.writer(stream, lineterminator="\n").writerows(cells)
    return stream.getvalue()


def wrapped(notes: Sequence[str]) -> list[str]:
    """Wrap each note to the width of a summary."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return ["\n".join(map(printable, wrapper.wrap(note))) for note in notes]


class Report(Summary):
    """A statsmodels `Summary` with a title, tables and notes. `lead` comes before the tables."""

    lead: Sequence[str] = ()

    def __init__(
        self,
        title: str,
        tables: Sequence[TextTable],
        notes: Sequence[str],
        lead: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self.lead = list(lead)
        self.title, self.tables, self.extra_txt = title, list(tables), "\n".join(notes)

    @property
    def _title(self) -> str:
        return self.title or ""

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def _printed(self) -> list[TextTable]:
        return self.tables

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [self._title.center(WIDTH).rstrip(), "\n".join(wrapped(self.lead))]
        parts = [*filter(None, parts), *(table.as_text() for table in self._printed())]
        return f"\n{'=' * WIDTH}\n".join([*parts, "\n".join(wrapped(self._notes))]).rstrip()

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [table.as_html() for table in self._printed()]
        lead, notes = ([f"<p>{_html(x)}</p>" for x in texts] for texts in (self.lead, self._notes))
        return "\n".join([f"<p><strong>{_html(self._title)}</strong></p>", *lead, *tables, *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX."""
        title = rf"\begin{{center}}\textbf{{{_latex(self._title)}}}\end{{center}}"
        tables = [table.as_latex_tabular() for table in self._printed()]
        return "\n\n".join([title, *map(_latex, self.lead), *tables, *map(_latex, self._notes)])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        tables = [table.as_csv() for table in self._printed()]
        top = _csv([[line] for line in (self._title, *self.lead)])
        return "\n".join([top, *tables, _csv([[note] for note in self._notes])])
