"""The XML inside an .xlsx archive: what openpyxl cannot read, does not report, or warns about."""

import io
import re
import zipfile
from dataclasses import dataclass

from bvreliability.io.decoding import refuse_size

_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
    b"drawingml/main": b"drawingml/2006/main",
}
_END_OF_CELLS = re.compile(rb"</(\w+:)?sheetData\s*>|<(\w+:)?sheetData\s*/>")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


@dataclass(frozen=True)
class Archive:
    """A workbook cut down to its cells."""

    content: bytes
    merged: dict[str, list[str]]  # ranges such as "C3:D3", by the sheet's path in the archive
    stale: bool  # its writer asks for every formula to be worked out on opening


def unpack(content: bytes, max_bytes: int) -> Archive:
    """Rewrite a workbook so that openpyxl reads it in silence.

    Silencing openpyxl instead would change the warning filters, which all threads share.
    """
    stream, merged, stale = io.BytesIO(), {}, False
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        # zipfile never yields more than the size a member declares.
        size = sum(member.file_size for member in source.infolist())
        if size > max_bytes:
            refuse_size(f"The workbook unpacks to {size:,} bytes,", max_bytes)
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if name.endswith((".xml", ".rels")) and _STRICT in part:
                for strict, usual in _NAMESPACES.items():
                    part = part.replace(_STRICT + strict, _USUAL + usual)
            if name.endswith("workbook.xml"):
                stale = re.search(rb"""fullCalcOnLoad=["'](1|true)""", part) is not None
                part = _without(part, b"definedNames")
            elif name.endswith("styles.xml"):
                if not re.search(rb"<(\w+:)?xf\b", part):
                    continue
                part = _with_default_style(part)
            elif name.endswith("sharedStrings.xml"):
                # openpyxl would strip this spelling, and "_x005F_x000D_" would become a return.
                part = part.replace(b"_x005F_", b"_x005f_")
            elif name.endswith(".xml") and (end := _END_OF_CELLS.search(part)):
                rest = part[end.end() :]
                merged[name] = [ref.decode() for ref in _MERGED.findall(rest)]
                part = part[: end.end()] + rest[rest.rindex(b"</") :]
            target.writestr(name, part)
    return Archive(stream.getvalue(), merged, stale)


def _without(part: bytes, tag: bytes) -> bytes:
    """Remove the one element of this name."""
    found = list(re.finditer(rb"</?(?:\w+:)?" + tag + rb"\b[^<>]*>", part))
    return part[: found[0].start()] + part[found[-1].end() :] if found else part


def _with_default_style(part: bytes) -> bytes:
    if re.search(rb"<(\w+:)?cellStyle\s", part):
        return part
    part = _without(_without(part, b"cellStyles"), b"cellStyleXfs")
    if not all(re.search(rb"<(\w+:)?%s\b" % tag, part) for tag in (b"font", b"fill", b"border")):
        return part  # a style must point to one of each
    style = b'<cellStyleXfs><xf/></cellStyleXfs><cellStyles><cellStyle name="Normal" xfId="0"/>'
    end = part.rindex(b"</")
    return part[:end] + style + b"</cellStyles>" + part[end:]


def unescape(text: str) -> str:
    """Undo the escapes, such as _x000D_ for a return, that stand for characters XML lacks."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace").replace("\0", "")
