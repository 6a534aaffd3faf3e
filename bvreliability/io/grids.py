"""The cells of a file as text, before anything is known about headers or numbers."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bvreliability._util import Array
from bvreliability.errors import DataError
from bvreliability.io.dates import is_date

# In order of preference: a comma is the likeliest to be part of a value.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 300
_FIGURE = re.compile(r"[*+\-\u2212]?\s?[.,]?\d[\d\s.,:/'\u2019eET+\-*]*|\d+ days? [\d:.]+")
_QUOTED = re.compile(r'(?:^|(?<=[\t;|,])) *"(?:[^"]|"")*"(?= *(?:[\t;|,]|$))', re.MULTILINE)
_HIDDEN = str.maketrans("\t;|,\n", " ::: ")
_R_HEADER = re.compile(r'"[^"\n]*"(?:([\t;|, ])"[^"\n]+")(?:\1"[^"\n]+")*\r?\n(?="[^"\n]*"\1)')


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


def is_figure(cell: str) -> bool:
    """Tell whether a cell looks like a number or a date in any notation, and so like data."""
    return isinstance(cell, TypedCell) or _FIGURE.fullmatch(cell) is not None or is_date(cell)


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
    merged: tuple[str, ...] = ()  # a sheet's merged ranges, such as "C3:D3"
    quoted_labels: bool = False  # the names and the first cell are in quotes, as R writes them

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


def split_text(text: str, delimiter: str | None, first_line: int = 1) -> Grid:
    """Split delimited text into cells, from `first_line` on."""
    skip = first_line - 1
    hint = re.match(r'"?sep=(.)"?[,;\t ]*(?:\r|\n|$)', text, flags=re.IGNORECASE)
    if hint and hint[1] not in '"\r':
        delimiter, skip = delimiter or hint[1], max(skip, 1)
    like_r = _R_HEADER.match(text)
    if like_r:
        delimiter = delimiter or like_r[1]
        # write.table puts a backslash before a quote inside a value.
        if '\\"' in text and not _splits(text, delimiter):
            text = text.replace('\\"', '""')
    stream = io.StringIO(text, newline=None)
    if sum(1 for _ in itertools.islice(stream, skip)) < first_line - 1:
        raise DataError(f"header={first_line} is beyond the end of the file.")
    lines: Iterator[str] = stream
    if delimiter is None:
        start = stream.tell()
        delimiter = _find_delimiter(list(itertools.islice(filter(str.strip, lines), _SAMPLE_LINES)))
        stream.seek(start)
    if delimiter == " ":
        lines = map(str.strip, lines)
    grid = Grid.of(_rows(lines, delimiter, skip), delimiter)
    if not like_r or len(grid) < 2:
        return grid
    labelled = grid.widths[1] == grid.widths[0] + 1 or text.startswith('""')
    if labelled and '"NA"' not in text:  # R quotes all text, so a bare NA is missing
        ends = (grid.starts + grid.widths - 1)[1:]
        blank = grid.cells == "NA"
        blank[ends] &= not blank[ends].all()  # a whole last column must stay, to count as one
        grid.cells[blank] = ""
    first_row = text[like_r.end() :][:10_000].splitlines()[0]
    # Other programs quote every cell, and R leaves its numbers bare.
    return replace(grid, quoted_labels=bool(re.sub('"[^"]*"', "", first_row).strip(delimiter)))


def _splits(text: str, delimiter: str) -> bool:
    """Tell whether the quotes in a text are well formed."""
    try:
        for _ in csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, strict=True):
            pass
    except csv.Error:
        return False
    return True


def _find_delimiter(sample: list[str]) -> str:
    """Pick the separator that leaves the most text standing as whole figures.

    Counting fields, as csv.Sniffer does, is misled by titles and by decimal commas.
    """
    # Whichever separator is right, none inside quotes counts.
    text = _QUOTED.sub(
        lambda field: field[0].translate(_HIDDEN),
        "".join(s[:10_000].rstrip("\n") + "\n" for s in sample),
    )
    lines = text.split("\n")

    def cut(delimiter: str) -> list[list[str]]:
        readers = (csv.reader([s], delimiter=delimiter, skipinitialspace=True) for s in lines if s)
        return [next(reader) for reader in readers]

    def score(delimiter: str) -> tuple[int, int]:
        figures = split = 0
        for row in cut(delimiter):
            if len(row) > 1:
                split += 1
                figures += sum(
                    len(c) for c in map(str.strip, row) if "\t" not in c and is_figure(c)
                )
        return figures, split

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if sample and not scores[best][1]:
        raise DataError(
            f"No commas, semicolons or tabs separate the values in {shorten(sample[0].strip())}. "
            'Name the separator, such as delimiter=" ".'
        )
    # A list such as 2019;2020;2021 in one column can outscore the separator that the header has.
    first = next((at for at, row in enumerate(cut(best)) if len(row) > 1), 0)
    for other in _DELIMITERS if first else ():
        above, *rows = cut(other)[first - 1 :]
        even = len(above) > 1 and all(len(row) == len(above) for row in rows)
        if even and any(is_figure(cell.strip()) for cell in rows[0]):
            return other
    return best


def _rows(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    # Strict, since otherwise a quote that is never closed swallows the rest of the file.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for row in reader:
            following = skipped + reader.line_num + 1
            if following > line + 1:
                _refuse_swallowed_rows(row, delimiter, line)
            yield line, list(map(str.strip, row))
            line = following
    except csv.Error as error:
        raise DataError(
            f"Line {line} cannot be split into values ({error}). Check its quotation marks; "
            "if it is a title, give the line of the column names with header=."
        ) from None


def _refuse_swallowed_rows(row: list[str], delimiter: str, line: int) -> None:
    """Catch two stray quotes, such as ditto marks, that join the rows between them."""
    for cell in row:
        for part in cell.split("\n")[1:]:
            pieces = [piece.strip() for piece in part.split(delimiter)]
            if len(pieces) == len(row) and sum(map(is_figure, pieces)) > 1:
                raise DataError(
                    f"A quotation mark on line {line} takes in the next row ({shorten(part)}). "
                    "Remove the mark or close it on the same line."
                )
