"""The cells of an .xlsx workbook, read without running anything in it."""

import io
import itertools
import unicodedata
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

from bvreliability._util import listing, suggestion
from bvreliability.errors import DataError
from bvreliability.io.archives import Archive, unescape, unpack
from bvreliability.io.columns import TIMES, plain_name
from bvreliability.io.decoding import refuse_size
from bvreliability.io.grids import Grid, TypedCell, is_figure

# About what a filled cell takes in the unpacked file. Empty cells take nothing there, but they
# must be walked and held all the same, so they count towards the limit too.
_CELL_BYTES = 32
_LAST_ROW = 1 << 20
_SAMPLE_CELLS = 5000

_Cells = dict[int, dict[int, Any]]


def is_workbook(content: bytes) -> bool:
    """Recognise the zip archive that every .xlsx file is."""
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_sheet(content: bytes, sheet: str | int | None, max_bytes: int) -> Grid:
    """Return the cells of one sheet."""
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        raise DataError(
            "Reading a workbook needs openpyxl. Install the package's `excel` extra. "
            "Or save the sheet as CSV."
        ) from None
    try:
        rows, merged = _values(unpack(content, max_bytes), sheet, max_bytes)
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl, in many ways.
        raise DataError(
            "The file is a zip archive, but not an .xlsx workbook that can be read. "
            "Save it again as .xlsx or as CSV."
        ) from error
    used = range(max((max(row) + 1 for row in rows.values() if row), default=0))
    grid = Grid.of(((n, [_text(row.get(at)) for at in used]) for n, row in rows.items()), None)
    return replace(grid, merged=tuple(merged))


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, str):
        return unicodedata.normalize("NFC", unescape(value).strip())
    return TypedCell.of(value)


def _open(content: bytes, *, formulas: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
    )


def _values(archive: Archive, sheet: str | int | None, max_bytes: int) -> tuple[_Cells, list[str]]:
    """Return a sheet's values by line and position, and its merged ranges."""
    content = archive.content
    # A sheet of formulas without results would look empty, so choose among sheets as written.
    with closing(_open(content, formulas=True)) as book:
        chosen = _choose(book, sheet, max_bytes)
        rows: _Cells = {}
        computed = set()
        for line, at, cell in _cells(chosen, max_bytes):
            if cell.data_type == "f":
                computed.add((line, at))
            if cell.value is not None:
                rows.setdefault(line, {})[at] = cell.value
    if computed:
        with closing(_open(content, formulas=False)) as book:
            results = [
                (line, at, cell)
                for line, at, cell in _cells(book[chosen.title], max_bytes)
                if (line, at) in computed
            ]
        _require_results([cell for _, _, cell in results], archive.stale)
        for line, at, cell in results:
            rows[line][at] = cell.value
    return rows, archive.merged.get(chosen._worksheet_path, [])


def _require_results(cells: list[Any], stale: bool) -> None:
    # A formula whose result is empty text keeps the type "str".
    lacking = [cell for cell in cells if cell.value is None and cell.data_type != "str"]
    # Some writers store 0 for every formula and ask the spreadsheet to work them out on opening.
    if stale:
        lacking += [cell for cell in cells if cell.value == 0 and cell.data_type != "b"]
    if lacking:
        raise DataError(
            f"Cell {lacking[0].coordinate} holds a formula without a saved result, and formulas "
            "are never run. Open the workbook in a spreadsheet program and save it again."
        )


def _cells(sheet: Any, max_bytes: int) -> Generator[tuple[int, int, Any], None, None]:
    """Yield (line, position, cell) for the cells that the file holds."""
    from openpyxl.cell.read_only import EMPTY_CELL

    # The declared extent is often wrong: too small would lose rows, too large would invent them.
    sheet.reset_dimensions()
    width = 0
    with closing(sheet.iter_rows(min_row=1, min_col=1)) as rows:
        for line, row in enumerate(rows, start=1):
            if line > _LAST_ROW:
                raise DataError(
                    f"Sheet {sheet.title!r} claims more rows than a workbook can have. "
                    "Save it again as .xlsx or as CSV."
                )
            if row:
                width = max(width, len(row))
                if line * width * _CELL_BYTES > max_bytes:
                    extent = f"Sheet {sheet.title!r} spans {line:,} rows by {width:,} columns"
                    refuse_size(f"{extent}, which at {_CELL_BYTES} bytes a cell is", max_bytes)
                yield from [(line, at, c) for at, c in enumerate(row) if c is not EMPTY_CELL]


def _table_rank(sheet: Any, max_bytes: int) -> int:
    """Return 2 for a sheet with a table of data, 1 for a short list of figures, 0 for notes."""
    paired = listed = 0
    with closing(_cells(sheet, max_bytes)) as cells:
        for _, row in itertools.groupby(itertools.islice(cells, _SAMPLE_CELLS), lambda c: c[0]):
            texts = ["1" if cell.data_type == "f" else _text(cell.value) for _, _, cell in row]
            if set(TIMES) <= set(map(plain_name, texts)):
                return 2
            figures = sum(map(is_figure, texts))
            paired += figures > 1
            listed += figures > 0 and sum(map(bool, texts)) > 1
    # Notes have the odd date or count; a log of one time and a cause has many.
    return 2 if paired > 1 or listed > 9 else int(listed > 2 or paired > 0)


def _choose(book: Any, sheet: str | int | None, max_bytes: int) -> Any:
    sheets = book.worksheets
    titles = [each.title for each in sheets]
    if sheet is None:
        filled = [
            each
            for each in sheets
            if any(_text(cell.value) for _, _, cell in _cells(each, max_bytes))
        ]
        if not filled:
            raise DataError("The workbook is empty. It needs a header and a row for each system.")
        if len(filled) > 1:
            ranks = [_table_rank(each, max_bytes) for each in filled]
            filled = [each for each, rank in zip(filled, ranks, strict=True) if rank == max(ranks)]
        if len(filled) > 1:
            raise DataError(
                f"The workbook has several sheets that could be the data "
                f"({listing(s.title for s in filled)}). Name the one to read with sheet=."
            )
        return filled[0]
    if isinstance(sheet, str):
        for each in sheets:
            if each.title.casefold() == sheet.casefold():
                return each
    elif 0 <= sheet < len(sheets):
        return sheets[sheet]
    raise DataError(
        f"The workbook has no sheet {sheet!r}. Give sheet= one of {listing(titles)}."
        f"{suggestion(sheet, titles)}"
    )
