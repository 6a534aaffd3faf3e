"""Keeping users' text as text: no formula in a spreadsheet, and no command to a terminal."""

import re

# The control characters, and those that break a line or override the direction of writing.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# Apostrophes count as part of a formula, so that taking one off again is always right.
_FORMULA = re.compile(r"'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_HARMLESS = re.compile(r"-(inf|[\d.]+(e[-+]?\d+)?)")


def printable(text: str) -> str:
    """Spell out the control characters in one line of text, as Python's repr does."""
    return _CONTROL.sub(lambda character: repr(character[0])[1:-1], text)


def escape_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + cell if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell


def unescape_formula(cell: str) -> str:
    """Undo `escape_formula`."""
    return cell[1:] if cell[:1] == "'" and escape_formula(cell[1:]) == cell else cell
