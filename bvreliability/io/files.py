"""Reading a table of lifetimes from a text file or a workbook."""

import unicodedata
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from bvreliability._util import is_number, listing, whole
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io import fast_csv
from bvreliability.io.cell_grid import shorten
from bvreliability.io.columns import (
    LINE,
    STATUSES,
    TIMES,
    as_integers,
    is_text,
    split_marks,
    status_lookalikes,
    to_statuses,
    to_times,
)
from bvreliability.io.dates import ORIGIN
from bvreliability.io.decoding import Source, decode, read_source
from bvreliability.io.delimited_text import split_text
from bvreliability.io.numerals import (
    Notation,
    Numerals,
    allowed_notations,
    read_non_numeric,
    read_numbers,
)
from bvreliability.io.plain_text import unescape_formula
from bvreliability.io.table_detection import RawTable, find_table
from bvreliability.io.workbooks import is_workbook, read_sheet

MAX_BYTES = 1 << 30


def read_data(
    path: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | Sequence[str] | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a CSV, TSV or .xlsx file into a frame that the models accept.

    The format, encoding, separator, decimal mark and header line are found from the content.
    The options are for files that leave one of them in doubt. Nothing in a file is evaluated.

    Parameters
    ----------
    path : str, path-like or open file
        The file, or ``"-"`` for standard input. An open file may be binary or text, and is
        left open. URLs are not read.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. Needed when several sheets
        hold a table.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as ``"cp949"``.
    delimiter : str, optional
        The character between values, or ``"tab"``. ``" "`` stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'", ""}, optional
        The thousands separator; ``""`` says that there is none.
    header : int or sequence of str, optional
        The line that holds the column names, counted from 1 as an editor or a spreadsheet
        shows it. For a file without such a line, the names themselves.
    max_bytes : int, default 1 GiB
        The size limit, which also applies to what a workbook unpacks to.

    Returns
    -------
    DataFrame
        One row for each row of data. Headers such as "Time 1" become ``time1``, ``time2``,
        ``status1`` and ``status2``. Status words in these columns become 1 and 0, and so do
        censoring marks on the times (``16.5*``) if the file has nothing else like a status.

    Raises
    ------
    DataError
        If the file is ambiguous, malformed or too large. The message gives the remedy.
    OSError
        If the file cannot be opened.

    Warns
    -----
    DataWarning
        If text depends on a guessed code page, or the content looks mistyped.

    See Also
    --------
    pair : Turn one row per component into one row per system.
    ages : Turn a log of dates into ages and statuses.
    first_failures : Turn a log of a time and a cause into times and statuses.

    Examples
    --------
    >>> import io
    >>> import bvreliability as bvr
    >>> bvr.read_data(io.StringIO('''Time 1;Time 2
    ... 1,5;9,5*
    ... 2,25;3'''))
       time1  time2  status1  status2
    0   1.50    9.5        1        0
    1   2.25    3.0        1        1
    """
    frame = read_numbered(path, sheet, encoding, delimiter, decimal, thousands, header, max_bytes)
    frame.index = pd.RangeIndex(len(frame))
    return frame


def read_numbered(
    path: Source,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | Sequence[str] | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read as `read_data` does, but label each row by its line, which messages then name."""
    notations = allowed_notations(decimal, thousands)
    delimiter, header = _delimiter(delimiter), _header(header)
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | np.integer | None):
        raise DataError(f"sheet must be a name or a position from 0; got {sheet!r}.")
    max_bytes = whole("max_bytes", max_bytes)

    content, guessed_encoding, frame = read_source(path, max_bytes), None, None
    default_format = sheet is None and encoding is None and thousands is None and decimal != ","
    large = isinstance(content, bytes) and len(content) >= fast_csv.LEAST_BYTES
    if large and default_format and delimiter in (None, ",") and header in (None, 1):
        frame = fast_csv.read_plain_csv(cast(bytes, content))
    if frame is None:
        if isinstance(content, bytes) and is_workbook(content):
            grid = read_sheet(content, sheet, max_bytes)
        elif sheet is not None:
            raise DataError(
                "sheet= is for .xlsx workbooks, and this file is not one. Leave it out."
            )
        else:
            content, guessed_encoding = decode(content, encoding)
            grid = split_text(content, delimiter, header if isinstance(header, int) else 1)
        table = find_table(grid, header)
        attrs = {} if grid.origin is None else {ORIGIN: grid.origin}
        del content, grid
        frame = _typed_frame(table, notations)
        frame.attrs = attrs
    else:
        del content

    _code_statuses(frame)
    _marks_to_statuses(frame)
    if guessed_encoding:
        _warn_of_encoding(frame, guessed_encoding)
    _warn_of_spellings(frame)
    _warn_of_totals(frame)
    frame.index.name = LINE
    return frame


def _delimiter(delimiter: str | None) -> str | None:
    # A tab is hard to type at a command line.
    if delimiter in ("tab", "\\t"):
        return "\t"
    if delimiter is None or (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n\0'
    ):
        return delimiter
    raise DataError(f'delimiter must be one character, such as ";", or "tab"; got {delimiter!r}.')


def _header(header: Any) -> int | list[str] | None:
    if header is None:
        return None
    if is_number(header) and header >= 1 and float(header).is_integer():
        return int(header)
    if pd.api.types.is_list_like(header):
        names = list(header)
        if names and all(isinstance(name, str) and name.strip() for name in names):
            return names
    raise DataError(
        f"header must be a line number, counted from 1, or a list of names; got {header!r}."
    )


def _typed_frame(table: RawTable, notations: list[Notation]) -> pd.DataFrame:
    """Give each column its type. The index holds line numbers, for messages."""
    numeric, values = {}, {}
    for name, cells in table.columns.items():
        column = Numerals(name, cells, table.lines, workbook=table.delimiter is None)
        if name in STATUSES and "*" in cells:
            raise DataError(
                f"Column {name!r} has '*' on line {table.lines[cells.index('*')]}, which could "
                "mean censored or missing. Write 0 for still working, or empty the cell."
            )
        if column.is_numeric and (name in TIMES + STATUSES or not column.is_label):
            numeric[name] = column
            continue
        if name in TIMES and (stray := column.stray_text(0)):
            raise DataError(
                f"Column {name!r} has {stray}, which is not a number. Correct it, empty the cell "
                "if the time is missing, or delete the line if it is not data."
            )
        if name not in STATUSES and (stray := column.stray_text(0.5)):
            warn(
                f"Column {name!r} is mostly numbers, but {stray} is not one, so the column is "
                "kept as text. A formula would take each value for a category.",
                DataWarning,
            )
        if table.delimiter is not None:
            cells = [unescape_formula(cell) if cell[:1] == "'" else cell for cell in cells]
        values[name] = read_non_numeric(cells, blank_missing=name in TIMES + STATUSES)
    values |= read_numbers(numeric, notations, table.delimiter)
    named = {unescape_formula(name): values[name] for name in table.columns}
    return pd.DataFrame(named, index=table.lines)


def _code_statuses(frame: pd.DataFrame) -> None:
    names = [name for name in STATUSES if name in frame]
    if any(is_text(frame[name]) for name in names):
        for name, codes in zip(names, to_statuses([frame[name] for name in names]), strict=True):
            frame[name] = as_integers(codes)


def _marks_to_statuses(frame: pd.DataFrame) -> None:
    """Turn marks into status columns, unless another column may hold statuses."""
    if not all(name in frame for name in TIMES):
        return
    split = [split_marks(frame[name]) for name in TIMES]
    if not any(marked.any() for _, marked in split) or status_lookalikes(frame, TIMES):
        return
    after = max(frame.columns.get_loc(name) for name in TIMES) + 1
    for offset, (times, marked) in enumerate(split):
        if is_text(times):
            frame[TIMES[offset]] = to_times(times, None)
        frame.insert(after + offset, STATUSES[offset], (~marked).astype(np.int64))


def _labels(column: pd.Series) -> list[str]:
    return [c for c in column.unique() if isinstance(c, str)] if is_text(column) else []


def _warn_of_encoding(frame: pd.DataFrame, encoding: str) -> None:
    """Warn only if the guess shows in the frame: digits are the same in every code page."""
    for name, column in frame.items():
        for text in [name, *_labels(column)]:
            if not text.isascii():
                warn(
                    f"The file is not UTF-8 and was read as {encoding}, which gives "
                    f"{shorten(text)}. Confirm that with encoding={encoding!r}, or name the "
                    "right encoding.",
                    DataWarning,
                )
                return


def _warn_of_spellings(frame: pd.DataFrame) -> None:
    """Warn of one category typed in two ways, which a formula would fit as two."""
    for name, column in frame.items():
        labels = _labels(column)
        # Labels that seldom repeat are names or notes, not categories.
        if not 1 < len(labels) <= max(len(column) / 2, 3):
            continue
        seen: dict[str, str] = {}
        for label in labels:
            key = " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())
            if seen.setdefault(key, label) != label:
                if not status_lookalikes(frame[[name]], ()):
                    warn(
                        f"Column {name!r} has both {listing([seen[key], label])}, which count "
                        "as different categories. If they are one, spell them alike.",
                        DataWarning,
                    )
                break


def _warn_of_totals(frame: pd.DataFrame) -> None:
    """Warn of a totals row that has no label."""
    if len(frame) < 4:
        return
    sums = []
    for name, column in frame.items():
        if column.dtype.kind in "if":
            values = column.to_numpy()
            with np.errstate(all="ignore"):
                total = values[:-1].sum(dtype=float)
                total = np.nansum(values[:-1]) if np.isnan(total) else total
                if abs(values[-1] - total) <= 1e-4 * total and (
                    np.nan_to_num(values[:-1]).max() < total < np.inf
                ):
                    sums.append(name)
    if len(sums) > 1:
        warn(
            f"Line {frame.index[-1]} equals the sum of the lines above it in {listing(sums)}. "
            "It was read as data; delete it if it holds totals.",
            DataWarning,
        )
