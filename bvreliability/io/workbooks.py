"""The cells of an .xlsx workbook, read without running anything in it."""

import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from bvreliability._util import listing, suggestion
from bvreliability.errors import DataError
from bvreliability.io.cell_grid import Grid, TypedCell, looks_numeric
from bvreliability.io.columns import TIMES, plain_name
from bvreliability.io.decoding import refuse_size

# About what a filled cell takes in the unpacked file. Empty cells take nothing there, but they
# must be walked and held all the same, so they count towards the limit too.
_CELL_BYTES = 32
_LAST_ROW = 1 << 20
_SAMPLE_CELLS = 5000
# Names and patterns in the XML, for what openpyxl cannot read, does not report, or warns about.
_STRICT, _TRANSITIONAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
    b"drawingml/main": b"drawingml/2006/main",
}
_END_OF_CELLS = re.compile(rb"</(\w+:)?sheetData\s*>|<(\w+:)?sheetData\s*/>")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_FORMAT_ID = rb"""(<(?:\w+:)?%s\s[^>]*?numFmtId=["'])(\d+)"""
# The built-in dates and times of East Asian and Thai editions (ECMA-376, 18.8.30), each with the
# format that openpyxl reads as the same type: a date with a time, or for 79 a duration.
_LOCAL_FORMATS = dict.fromkeys([*range(27, 37), *range(50, 59), *range(71, 82)], 22) | {79: 46}

_Cells = dict[int, dict[int, Any]]


@dataclass(frozen=True)
class _Archive:
    """A workbook cut down to its cells."""

    content: bytes
    merged: dict[str, list[str]]  # ranges such as "C3:D3", by the sheet's path in the archive
    stale: bool  # its writer asks for every formula to be worked out on opening
    from_1904: bool  # it counts days from 1904, as Excel for the Mac once did


def is_workbook(content: bytes) -> bool:
    """Recognise the zip archive that every .xlsx file is."""
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_sheet(content: bytes, sheet: str | int | None, max_bytes: int) -> Grid:
    """Return the cells of one sheet."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            "Reading a workbook needs openpyxl. Install the package's `excel` extra. "
            "Or save the sheet as CSV."
        ) from None
    try:
        archive = _unpack(content, max_bytes)
        rows, merged = _values(archive, sheet, max_bytes)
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
    ranges = tuple((name, openpyxl.utils.range_boundaries(name)) for name in merged)
    return replace(grid, merged=ranges, origin="1904-01-01" if archive.from_1904 else None)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, str):
        return unicodedata.normalize("NFC", _unescape(value).strip())
    return TypedCell.of(value)


def _open(content: bytes, *, formulas: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
    )


def _values(archive: _Archive, sheet: str | int | None, max_bytes: int) -> tuple[_Cells, list[str]]:
    """Return a sheet's values by line and position, and its merged ranges."""
    content = archive.content
    # A sheet of formulas without results would look empty, so choose among sheets as written.
    with closing(_open(content, formulas=True)) as book:
        chosen = _choose_sheet(book, sheet, max_bytes)
        rows: _Cells = {}
        computed = set()
        for line, at, cell in _cells(chosen, max_bytes):
            if cell.data_type == "f":
                computed.add((line, at))
            if cell.value is not None:
                rows.setdefault(line, {})[at] = cell.value
    if computed:
        with closing(_open(content, formulas=False)) as book:
            cells = _cells(book[chosen.title], max_bytes)
            results = [(line, at, cell) for line, at, cell in cells if (line, at) in computed]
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


def _has_values(sheet: Any, max_bytes: int) -> bool:
    return any(_text(cell.value) for _, _, cell in _cells(sheet, max_bytes))


def _table_rank(sheet: Any, max_bytes: int) -> int:
    """Return 2 for a sheet with a table of data, 1 for a short list of numbers, 0 for notes."""
    paired = listed = 0
    with closing(_cells(sheet, max_bytes)) as cells:
        for _, row in itertools.groupby(itertools.islice(cells, _SAMPLE_CELLS), lambda c: c[0]):
            texts = ["1" if cell.data_type == "f" else _text(cell.value) for _, _, cell in row]
            if set(TIMES) <= set(map(plain_name, texts)):
                return 2
            numbers = sum(map(looks_numeric, texts))
            paired += numbers > 1
            listed += numbers > 0 and sum(map(bool, texts)) > 1
    # Notes have the odd date or count; a log of one time and a cause has many.
    return 2 if paired > 1 or listed > 9 else int(listed > 2 or paired > 0)


def _choose_sheet(book: Any, wanted: str | int | None, max_bytes: int) -> Any:
    sheets = book.worksheets
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if _has_values(sheet, max_bytes)]
        if not filled:
            raise DataError("The workbook is empty. It needs a header and a row for each system.")
        if len(filled) > 1:
            ranks = [_table_rank(sheet, max_bytes) for sheet in filled]
            best = max(ranks)
            filled = [sheet for sheet, rank in zip(filled, ranks, strict=True) if rank == best]
        if len(filled) > 1:
            raise DataError(
                f"The workbook has several sheets that could be the data "
                f"({listing(s.title for s in filled)}). Name the one to read with sheet=."
            )
        return filled[0]
    if isinstance(wanted, str):
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
    elif 0 <= wanted < len(sheets):
        return sheets[wanted]
    raise DataError(
        f"The workbook has no sheet {wanted!r}. Give sheet= one of {listing(titles)}."
        f"{suggestion(wanted, titles)}"
    )


def _unpack(content: bytes, max_bytes: int) -> _Archive:
    """Rewrite a workbook so that openpyxl reads it in silence.

    Silencing openpyxl instead would change the warning filters, which all threads share.
    """
    stream, merged, stale, from_1904 = io.BytesIO(), {}, False, False
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        # zipfile never yields more than the size a member declares.
        size = sum(member.file_size for member in source.infolist())
        if size > max_bytes:
            refuse_size(f"The workbook unpacks to {size:,} bytes,", max_bytes)
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if name.endswith((".xml", ".rels")) and _STRICT in part:
                for strict, transitional in _NAMESPACES.items():
                    part = part.replace(_STRICT + strict, _TRANSITIONAL + transitional)
            if name.endswith("workbook.xml"):
                stale = re.search(rb"""fullCalcOnLoad=["'](1|true)""", part) is not None
                from_1904 = re.search(rb"""date1904=["'](1|true)""", part) is not None
                part = _remove_element(part, b"definedNames")
            elif name.endswith("styles.xml"):
                if not re.search(rb"<(\w+:)?xf\b", part):
                    continue
                part = _with_default_style(_with_known_formats(part))
            elif name.endswith("sharedStrings.xml"):
                # openpyxl would strip this spelling, and "_x005F_x000D_" would become a return.
                part = part.replace(b"_x005F_", b"_x005f_")
            elif name.endswith(".xml") and (end := _END_OF_CELLS.search(part)):
                rest = part[end.end() :]
                merged[name] = [ref.decode() for ref in _MERGED.findall(rest)]
                part = part[: end.end()] + rest[rest.rindex(b"</") :]
            target.writestr(name, part)
    return _Archive(stream.getvalue(), merged, stale, from_1904)


def _remove_element(part: bytes, tag: bytes) -> bytes:
    """Remove the one element of this name."""
    tags = list(re.finditer(rb"</?(?:\w+:)?" + tag + rb"\b[^<>]*>", part))
    return part[: tags[0].start()] + part[tags[-1].end() :] if tags else part


def _with_known_formats(part: bytes) -> bytes:
    """Replace the built-in formats of dates and times that openpyxl would take for numbers."""
    defined = {int(number) for _, number in re.findall(_FORMAT_ID % b"numFmt", part)}
    known = {local: usual for local, usual in _LOCAL_FORMATS.items() if local not in defined}

    def replaced(style: re.Match[bytes]) -> bytes:
        return b"%s%d" % (style[1], known.get(int(style[2]), int(style[2])))

    return re.sub(_FORMAT_ID % b"xf", replaced, part)


def _with_default_style(part: bytes) -> bytes:
    if re.search(rb"<(\w+:)?cellStyle\s", part):
        return part
    part = _remove_element(_remove_element(part, b"cellStyles"), b"cellStyleXfs")
    if not all(re.search(rb"<(\w+:)?%s\b" % tag, part) for tag in (b"font", b"fill", b"border")):
        return part  # a style must point to one of each
    style = b'<cellStyleXfs><xf/></cellStyleXfs><cellStyles><cellStyle name="Normal" xfId="0"/>'
    end = part.rindex(b"</")
    return part[:end] + style + b"</cellStyles>" + part[end:]


def _unescape(text: str) -> str:
    """Undo the escapes, such as _x000D_ for a return, that stand for characters XML lacks."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace").replace("\0", "")
