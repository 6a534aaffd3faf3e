"""Reading a date as people write it, without ever guessing the order of day and month.

pandas and dateutil decide that order cell by cell, and complete a partial date from today's.
"""

import datetime
import decimal
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import is_number

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[\s,:]+|(?<=[日일]))(?:at\s+)?(?P<before>오전|오후|午前|午後|上午|下午)?\s*(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<after>[ap]\.?m\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[년월일年月日]")
# A time such as 14時30分 or 2시 30분, a day of the week such as (水), and a year of a Japanese era.
_ASIAN_CLOCK = re.compile(
    r"(\d\d?)\s*[時时点點시]\s*(?:(\d\d?)\s*[分분]\s*(?:(\d\d?)\s*[秒초])?)?$"
)
_ASIAN_WEEKDAY = re.compile(r"\([^\W\d]{1,3}\)|[^\W\d](曜日|요일)|(星期|[周週])[^\W\d]")
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_ERA_YEAR = re.compile(rf"^({'|'.join(_ERAS)})\s*(\d+|元)")
_NUMBER = re.compile(r"\s*-?(?!\d{1,3},\d{3}\b)\d+([.,]\d+)?\s*")  # 1,200 could be either
# Dates that no calendar has: MySQL's zeros, a workbook's day 0, and PostgreSQL's infinities.
_BEFORE_ALL = re.compile(
    r"-infinity|(0+([-./:])0+\2(0+)|(00?[-./]0?1|0?1[-./]00?)[-./]1900|1900-01-00)"
)
_AFTER_ALL = re.compile(r"infinity|99(99)?([-./])99\2(99)(99)?")
_PACKED = {
    "06.0f": ("%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"),
    "08.0f": ("%d%m%Y", "%m%d%Y"),
    ".0f": ("%Y%m%d%H%M", "%Y%m%d%H%M%S"),
    "07.4f": ("%m.%Y",),
    ".2f": ("%Y.%m",),
}
#: Day 0 of a workbook, unless it says otherwise.
WORKBOOK_ORIGIN = datetime.datetime(1899, 12, 30)
#: The key in a frame's `attrs` under which a workbook says otherwise.
ORIGIN = "origin"


@dataclass(frozen=True)
class ParsedDate:
    """A cell's date under each order of day, month and year that it allows."""

    readings: dict[str, datetime.datetime]
    ambiguous: bool = False  # its spelling does not show the order
    short_year: bool = False  # its century was assumed

    @classmethod
    def fixed(cls, moment: datetime.datetime, short_year: bool = False) -> "ParsedDate":
        """Wrap a date that leaves no doubt."""
        return cls(dict.fromkeys(("dmy", "mdy", "ymd"), moment), short_year=short_year)


def _month(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    months = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(plain) > 2 and any(name.startswith(plain) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _clock(match: re.Match[str] | None) -> datetime.time:
    if match is None:
        return datetime.time()
    hour, half, zone = int(match["hour"]), match["before"] or match["after"], None
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half[0] == "p" or half in ("오후", "午後", "下午"))
    if match["sign"] or match["utc"]:
        hours, minutes = int(match["hours"] or 0), int(match["minutes"] or 0)
        offset = datetime.timedelta(hours=hours, minutes=minutes)
        zone = datetime.timezone(-offset if match["sign"] == "-" else offset)
    seconds = float((match["second"] or "0").replace(",", "."))
    second, micro = divmod(int(seconds * 1e6 + 1e-3), 10**6)
    return datetime.time(hour, int(match["minute"]), second, micro, zone)


def _moment(parts: list[str], clock: datetime.time) -> datetime.datetime | None:
    year, month, day = parts
    number = int(month) if month.isdecimal() and len(month) < 3 else _month(month)
    well_formed = year.isdecimal() and day.isdecimal() and len(year) in (2, 4) and len(day) < 3
    if not (number and well_formed):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        date = datetime.date(century + int(year), number, int(day))
        return datetime.datetime.combine(date, clock)
    except ValueError:
        return None


def _in_western_form(text: str) -> str:
    """Respell an East Asian time of day and year of an era, and drop the day of the week."""
    text = _ASIAN_WEEKDAY.sub(" ", text).strip()
    text = _ERA_YEAR.sub(lambda era: str(_ERAS[era[1]] + int(era[2].replace("元", "1"))), text)
    return _ASIAN_CLOCK.sub(lambda time: ":".join(part.zfill(2) for part in time.groups("")), text)


def _from_text(cell: str) -> ParsedDate | None:
    text = unicodedata.normalize("NFKC", cell).strip().casefold()
    if not text.isascii():
        text = _in_western_form(text)
    clock_match = _CLOCK.search(text)
    try:
        clock = _clock(clock_match)
    except ValueError:
        return None
    text = text[: clock_match.start()] if clock_match else text
    if _BEFORE_ALL.fullmatch(text) or _BEFORE_ALL.fullmatch(cell):
        return ParsedDate.fixed(datetime.datetime.min)
    if _AFTER_ALL.fullmatch(text):
        return ParsedDate.fixed(datetime.datetime(9999, 12, 31))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    year_first = re.match(r"\d+\s*[년年]", text) is not None
    text = _FILLER.sub(" ", _WEEKDAY.sub("", text))
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    if len(parts) != 3 or re.search(r"[^\w\s.,/\-']", text):
        return None
    if not parts[0].isdecimal():
        orders = ["mdy"]
    elif year_first or len(parts[0]) == 4:
        orders = ["ymd"]
    else:
        orders = ["dmy", "mdy", "ymd"] if parts[1].isdecimal() else ["dmy"]
    moments = {order: _moment([parts[order.index(u)] for u in "ymd"], clock) for order in orders}
    readings = {order: moment for order, moment in moments.items() if moment is not None}
    if not readings:
        return None
    short_year = all(len(part) != 4 for part in parts if part.isdecimal())
    if len(orders) == 1:
        return ParsedDate.fixed(readings[orders[0]], short_year)
    return ParsedDate(readings, True, short_year)


def read_number(cell: Any) -> float | None:
    """Read a number, or the text of one; return None for anything else."""
    if isinstance(cell, str):
        return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None
    is_numeric = is_number(cell) or isinstance(cell, decimal.Decimal)
    return float(cell) if is_numeric and not pd.isna(cell) else None


def is_packed_date(numbers: Collection[float]) -> bool:
    """Tell whether all of some numbers are dates in one layout, such as 240131 or 2024.01."""

    def fits(number: float, digits: str, layout: str) -> bool:
        try:
            date = datetime.datetime.strptime(text := format(number, digits), layout)
        except ValueError:
            return False
        return float(text) == number and date.strftime(layout) == text and 1900 < date.year < 2100

    # A number loses its leading zero, but not every date has one.
    return any(
        format(max(numbers), digits)[0] != "0" and all(fits(n, digits, layout) for n in numbers)
        for digits, layouts in _PACKED.items()
        for layout in layouts
    )


def read_date(cell: Any) -> ParsedDate | None:
    """Read a date or its text; return None for anything else."""
    if isinstance(cell, datetime.time):  # what a workbook makes of day 0
        cell = str(cell)
    if isinstance(cell, pd.Period):
        cell = cell.start_time if cell.end_time.date() == cell.start_time.date() else None
    if isinstance(cell, pd.Timestamp | np.datetime64):
        cell = pd.Timestamp(cell).to_pydatetime(warn=False)
    if isinstance(cell, datetime.datetime):
        return ParsedDate.fixed(cell)
    if isinstance(cell, datetime.date):
        return ParsedDate.fixed(datetime.datetime.combine(cell, datetime.time()))
    return _from_text(cell) if isinstance(cell, str) else None


def read_clock(cell: Any) -> datetime.time | None:
    """Read a time of day that has no date of its own; return None for anything else."""
    if isinstance(cell, datetime.timedelta):  # as MySQL's times arrive
        cell = str(cell).removeprefix("0 days")
    # A database with no type for a time alone puts it on its day 0.
    date = read_date(f"1900-01-01 {cell}") or read_date(cell)
    moment = None if date is None else next(iter(date.readings.values()))
    return moment.time() if moment is not None and moment.year <= 1900 else None


def is_date(cell: str) -> bool:
    """Tell whether text is a date in any spelling."""
    return 5 < len(cell) < 60 and re.search(r"\d\d", cell) is not None and bool(_from_text(cell))
