"""The cells of a text file or a sheet, before anything is known about headers or numbers."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvreliability._util import Array
from bvreliability.errors import DataError
from bvreliability.io.dates import is_date

_NUMERIC = re.compile(r"[*+\-\u2212]?\s?[.,]?\d[\d\s.,:/'\u2019eET+\-*]*|\d+ days? [\d:.]+")


class TypedCell(str):
    """The text of a workbook cell that holds a number, a date or a duration, with that value."""

    __slots__ = ("value",)
    value: Any

    @classmethod
    def of(cls, value: Any) -> "TypedCell":
        """Wrap a value."""
        cell = cls(value)
        cell.value = value
        return cell


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell looks like a number or a date in any notation, and so like data."""
    return isinstance(cell, TypedCell) or _NUMERIC.fullmatch(cell) is not None or is_date(cell)


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, as one flat array of stripped cells.

    `lines` numbers them as an editor or a spreadsheet does. A workbook has no `delimiter`.
    """

    cells: Array
    starts: Array
    widths: Array
    lines: Array
    delimiter: str | None
    # A sheet's merged ranges: a name such as "C3:D3", and its left, top, right and bottom.
    merged: tuple[tuple[str, tuple[int, int, int, int]], ...] = ()
    quoted_labels: bool = False  # the names and the first cell are in quotes, as R writes them
    origin: str | None = None  # the date from which a workbook counts days, if not the usual one

    @classmethod
    def of(cls, rows: Iterable[tuple[int, list[str]]], delimiter: str | None) -> "Grid":
        """Collect (line, cells) pairs."""
        cells: list[str] = []
        widths, lines = array("q"), array("q")
        for line, row in rows:
            if any(row):
                cells += row
                widths.append(len(row))
                lines.append(line)
        if not lines:
            raise DataError("The file is empty. It needs a header line and a line for each system.")
        sizes = np.asarray(widths)
        flat = np.fromiter(cells, dtype=object, count=len(cells))
        return cls(flat, np.cumsum(sizes) - sizes, sizes, np.asarray(lines), delimiter)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        """Return the cells of one row."""
        start = self.starts[index]
        return self.cells[start : start + self.widths[index]].tolist()

    def column(self, position: int, first: int) -> list[str]:
        """Return one column from row `first` down; every such row must reach it."""
        return self.cells[self.starts[first:] + position].tolist()

    def show(self, index: int) -> str:
        """Name a row for a message."""
        text = (self.delimiter or ", ").join(self.row(index)).strip(", ;\t")
        return f"Line {self.lines[index]} ({shorten(text)})"


def shorten(text: str) -> str:
    """Quote text from a file, which may be of any length."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
