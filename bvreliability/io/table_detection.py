"""Finding the table in a grid: its header, its columns, and whatever does not belong to it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvreliability._util import Array, listing
from bvreliability.errors import DataError
from bvreliability.io.cell_grid import Grid, looks_numeric, shorten
from bvreliability.io.columns import STATUSES, TIMES, plain_name
from bvreliability.io.numerals import NOT_AVAILABLE, is_missing

_SAMPLE_ROWS = 300
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average|avg|median|mittelwert|moyenne|count"
    r"|min|max|minimum|maximum|sd|std\.? ?(dev)?|stdev|합계|총계|소계|평균)\s*(\(.*\))?[.:]?",
    re.IGNORECASE,
)
_ROW_NAME = re.compile(
    r".*(id|no|nr|num|number|#)|n|i|index|row|obs|serial|system|unit|item|case|pair"
)
_GIVE_HEADER = (
    "Give the line of the column names, such as header=1, or, if there is none, the names "
    'themselves, such as header=["time1", "time2"].'
)


@dataclass(frozen=True)
class RawTable:
    """Named columns of text, with the line that each row came from."""

    columns: dict[str, list[str]]
    lines: Array
    delimiter: str | None


def find_table(grid: Grid, header: int | Sequence[str] | None) -> RawTable:
    """Cut the table out of a grid, refusing rows that are not data."""
    if grid.delimiter is not None and grid.widths.max() == 1:
        raise DataError(
            f"{grid.show(0)} and the rest have no {grid.delimiter!r} between their values. "
            "Check delimiter=."
        )
    if header is None or isinstance(header, int):
        index = _find_header(grid) if header is None else _row_at(grid, header)
        names, first = grid.row(index), index + 1
        if first == len(grid):
            raise DataError(f"{grid.show(index)} is the header, but no data follow it.")
    else:
        names, first = [name.strip() for name in header], 0
        # A header that lacks the name of the row labels is no row of data.
        first = int(len(grid) > 1 and grid.row(0) == names[1:])
    labelled = not isinstance(header, list) and _has_row_labels(grid, names, first)
    if labelled:
        names = ["", *names]
    columns = _columns(grid, names, first)
    if labelled and _is_row_numbers(columns["column_1"]):
        del columns["column_1"]
    _refuse_second_header(grid, names, first)
    _refuse_footer(grid, first)
    return RawTable(columns, grid.lines[first:], grid.delimiter)


def _is_row_numbers(cells: list[str]) -> bool:
    return all(cell == str(count) for count, cell in enumerate(cells, start=1))


def _has_row_labels(grid: Grid, names: list[str], first: int) -> bool:
    """Recognise R's write.table, whose header has no cell above the row labels."""
    if grid.delimiter is None or not all(names) or (grid.widths[first:] != len(names) + 1).any():
        return False
    labels = grid.column(0, first)
    if not all(labels) or len(set(labels)) < len(labels):
        return False
    # A blank last cell in every row is a separator at the end of the line.
    if not any(grid.column(len(names), first)):
        return False
    if grid.quoted_labels:
        return True
    # Without quotes, it could as well be the last column that lacks a name.
    numbered = len(labels) > 2 and _is_row_numbers(labels)
    return numbered and not _ROW_NAME.fullmatch(plain_name(names[0]))


def _fill_merged(grid: Grid, first: int, at: int, cells: list[str]) -> None:
    """Give each cell of a column that is merged with others the value that the sheet shows."""
    for name, (left, top, right, bottom) in grid.merged:
        row = int(np.searchsorted(grid.lines, top))
        if not left <= at + 1 <= right or not first <= row < len(grid) or grid.lines[row] != top:
            continue
        shown = grid.row(row)[left - 1]
        for index in range(row, int(np.searchsorted(grid.lines, bottom, "right"))):
            if cells[index - first] not in ("", shown):
                raise DataError(
                    f"The merged cells {name} hide the value {shorten(cells[index - first])}. "
                    "Unmerge them, and give each its own value."
                )
            cells[index - first] = shown


def _row_at(grid: Grid, line: int) -> int:
    rows = np.flatnonzero(grid.lines == line)
    if not len(rows):
        raise DataError(f"header={line} names a line that is empty. Lines are counted from 1.")
    return int(rows[0])


def _standard_name(name: str) -> str:
    """Spell the four standard names in the standard way, and leave others alone."""
    plain = plain_name(name)
    return plain if plain in TIMES + STATUSES else str(name)


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    """Return the positions at which most rows of data have a number or a date."""
    counts = Counter(at for row in rows for at, cell in enumerate(row) if looks_numeric(cell))
    return {at for at, count in counts.items() if 2 * count > max(counts.values())}


def _count_words(row: list[str], positions: set[int]) -> int:
    """Count the words at these positions; a row with a number or a date there has none."""
    cells = [row[at] for at in positions if at < len(row)]
    return 0 if any(map(looks_numeric, cells)) else sum(not is_missing(cell) for cell in cells)


def _find_header(grid: Grid) -> int:
    """Return the row that names the times, or else the last row of words above the numbers."""
    rows = [grid.row(index) for index in range(min(len(grid), _SAMPLE_ROWS))]
    numeric = _numeric_columns(rows)
    data_rows = (
        index
        for index, row in enumerate(rows)
        if numeric and all(at < len(row) and looks_numeric(row[at]) for at in numeric)
    )
    first_data = next(data_rows, len(rows))
    for index, row in enumerate(rows):
        if set(TIMES) <= set(map(_standard_name, row)) and not any(
            _is_data(above, _count_filled(row)) for above in rows[:index]
        ):
            return index
    if not numeric:
        if len(rows) == 1:
            return 0
        raise DataError(f"No rows of numbers were found. Check delimiter=. {_GIVE_HEADER}")
    # One name may be lacking: pandas and R leave the row labels without one.
    least = max(len(numeric) - 1, 1)
    headers = [
        index
        for index, row in enumerate(rows[:first_data])
        if _count_words(row, numeric) >= least and _count_filled(row) > 1
    ]
    if not headers:
        start = grid.show(first_data if first_data < len(rows) else 0)
        raise DataError(f"{start} looks like data, with no header above it. {_GIVE_HEADER}")
    widest = max(_count_filled(rows[index]) for index in headers)
    *others, last = (index for index in headers if _count_filled(rows[index]) == widest)
    if others and grid.lines[others[-1]] + 1 == grid.lines[last]:
        raise DataError(
            f"{grid.show(others[-1])} and the next line could both be the header. If the second "
            f"is, pass header={grid.lines[last]}; if it holds units, delete it."
        )
    # If the header is repeated, the table starts at the first one.
    return rows.index(rows[last])


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_data(row: list[str], width: int) -> bool:
    """Tell data from export details, which have a label and are narrower than the table."""
    numbers, filled = sum(map(looks_numeric, row)), _count_filled(row)
    return numbers > 1 and (numbers == filled or 2 * numbers >= filled >= width)


def _columns(grid: Grid, names: list[str], first: int) -> dict[str, list[str]]:
    named = max(at + 1 for at, name in enumerate(names) if name)
    _refuse_ragged(grid, first, named, len(names))
    columns: dict[str, list[str]] = {}
    written: dict[str, str] = {}
    for at in range(min(len(names), int(grid.widths[first:].min()))):
        cells = grid.column(at, first)
        if not names[at] and not any(cells):
            continue
        _fill_merged(grid, first, at, cells)
        name = _standard_name(names[at]) or f"column_{at + 1}"
        if name in columns:
            raise DataError(
                f"The header names a column twice ({listing([written[name], names[at]])}). "
                "Give each column its own name, such as time1 and time2."
            )
        columns[name], written[name] = cells, names[at]
    return columns


def _refuse_ragged(grid: Grid, first: int, named: int, width: int) -> None:
    """Refuse rows with too few values, or with values beyond the header."""
    widths, starts = grid.widths[first:], grid.starts[first:]
    bad = widths < named
    if not bad.any():
        # Separators at the end are harmless, unless they may be a blank last cell pushed along.
        even = widths.min() == widths.max()
        if not even and not all(grid.column(named - 1, first)):
            bad = widths > max(width, np.bincount(widths).argmax())
        kept = min(width, int(widths.min()))
        for index in np.flatnonzero(widths > kept).tolist():
            if any(grid.cells[starts[index] + kept : starts[index] + widths[index]]):
                bad[index] = True
                break
    if not bad.any():
        return
    index = int(bad.argmax())
    count = int(widths[index])
    if grid.delimiter is None:
        remedy = "Give one name for each column in header=."
    elif count < named:
        remedy = "Delete it if it is a note or a footer; otherwise add its empty cells."
    else:
        remedy = (
            f"Put quotes around any value that contains {grid.delimiter!r}, name every column, "
            "or check delimiter= and header=."
        )
    values = "1 value" if count == 1 else f"{count} values"
    raise DataError(
        f"{grid.show(first + index)} has {values}, but the header names {named} columns. {remedy}"
    )


def _refuse_second_header(grid: Grid, names: list[str], first: int) -> None:
    rows = [grid.row(index) for index in range(first, min(len(grid), first + _SAMPLE_ROWS))]
    numeric = _numeric_columns(rows)
    # A row of units may be mostly dashes, which further down would mean missing values.
    cells = [rows[0][at] for at in numeric if at < len(rows[0])]
    units = sum(cell.casefold() not in NOT_AVAILABLE for cell in cells)
    if 2 * units > len(numeric) and not any(map(looks_numeric, cells)):
        raise DataError(
            f"{grid.show(first)} has no numbers where the rows below have them. Delete it if it "
            f"holds units; if it is the header, pass header={grid.lines[first]}."
        )
    at = next(at for at, name in enumerate(names) if name)
    for index in np.flatnonzero(grid.cells[grid.starts[first:] + at] == names[at]).tolist():
        if [*filter(None, grid.row(first + index))] == [*filter(None, names)]:
            raise DataError(
                f"{grid.show(first + index)} repeats the header. Keep one table in the file, "
                "with one header."
            )


def _refuse_footer(grid: Grid, first: int) -> None:
    """Refuse a last row that is a note or a summary of the others."""
    last = len(grid) - 1
    if last <= first:
        return
    row = grid.row(last)
    at = next(at for at, cell in enumerate(row) if cell)
    if looks_numeric(row[at]) or is_missing(row[at]):
        return
    above = grid.column(at, first)[:-1]
    if row[at] in above:
        return
    among_numbers = looks_numeric(above[0]) and looks_numeric(above[-1]) and _count_filled(row) <= 2
    note = not any(map(looks_numeric, row)) and (_count_filled(row) == 1 or among_numbers)
    if note or _SUMMARY.fullmatch(row[at]):
        raise DataError(
            f"{grid.show(last)} looks like a footer, not like a system. "
            "Delete the totals and notes below the table."
        )
