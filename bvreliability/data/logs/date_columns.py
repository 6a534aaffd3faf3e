"""The date columns of one log: one order of day and month, and one time zone, for all of them."""

import datetime
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, is_number, listing
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io.columns import BLANKS, reject, which_rows
from bvreliability.io.dates import ORIGIN, ParsedDate, read_date, read_number

_NO_DATE = BLANKS | {"nat", "none", "null", "-", "--", "\u2013", "\u2014"}
_ORDERS = {True: "dmy", False: "mdy"}
_MONTH_ONLY = re.compile(r"\d{4}[-/]\d\d?|(\d\d?[-/]|[^\W\d]{3,9}\.?[ -])\d{4}")
_SUMMER_TIME = datetime.timedelta(hours=1)
_DTYPE = "datetime64[us]"


class Column:
    """A column of dates or numbers, each distinct cell read once."""

    def __init__(self, column: pd.Series) -> None:
        self.name, self.index, self._column = column.name, column.index, column
        #: The date from which the workbook that the column came from counts its days, if unusual.
        self.origin = column.attrs.get(ORIGIN)
        try:
            self._codes, distinct = pd.factorize(column)
        except TypeError:
            raise DataError(f"Column {self.name!r} must hold dates or numbers.") from None
        #: The dates among the distinct cells, by position.
        self.parsed: dict[int, ParsedDate] = {}
        if column.dtype.kind in "iuf":
            self.distinct_numbers = np.array(distinct, dtype=float)
            return
        self.distinct_numbers, bad = np.full(len(distinct), np.nan), []
        for at, cell in enumerate(distinct.tolist()):
            if (number := read_number(cell)) is not None:
                self.distinct_numbers[at] = number
            elif (date := read_date(cell)) is not None:
                self.parsed[at] = date
            elif not (isinstance(cell, str) and cell.strip().casefold() in _NO_DATE):
                bad.append(at)
        self.refuse(np.isin(self._codes, bad))

    @property
    def has_dates(self) -> bool:
        """Whether any cell is a date, and not just a number."""
        return bool(self.parsed)

    def numbers(self) -> Array:
        """Return the numbers, with NaN for the other cells."""
        return np.append(self.distinct_numbers, np.nan)[self._codes]

    def unpack_digits(self) -> None:
        """Read the numbers such as 20240131 as dates."""
        for at in np.flatnonzero(self.distinct_numbers > 1e7).tolist():
            if (date := read_date(f"{self.distinct_numbers[at]:.15g}")) is not None:
                self.parsed[at], self.distinct_numbers[at] = date, np.nan

    def refuse(self, rows: Array, advice: str = "") -> None:
        """Refuse the cells in some rows as no dates, if there are any such rows."""
        if rows.any():
            problem = f"has a value that is not a date ({listing(self._column[rows].unique(), 3)})"
            remedy = (
                "Write a whole date such as 2024-01-31, or a workbook's serial number. Empty the "
                "cell only if the event has not happened."
            )
            if _MONTH_ONLY.fullmatch(self.first_cell(rows).strip()):
                remedy = "If only the month is known, write its first day, as in 2024-01-01."
            reject(rows, self.index, self.name, problem, remedy + advice)

    def first_cell(self, rows: Array) -> str:
        """Return the text of the cell in the first of some rows."""
        cell = self._column.iloc[rows.argmax()]
        return f"{cell:.15g}" if is_number(cell) else str(cell).removesuffix(" 00:00:00")

    def where(self, test: Callable[[ParsedDate], bool]) -> str | None:
        """Describe the dates that pass a test, if there are any."""
        chosen = [at for at, date in self.parsed.items() if test(date)]
        if not chosen:
            return None
        rows = np.isin(self._codes, chosen)
        example = self._column.iloc[rows.argmax()]
        return (
            f"Column {self.name!r} has dates such as {example!r} in {which_rows(rows, self.index)}"
        )

    def dates(self, order: str, zone: datetime.tzinfo | None) -> Array:
        """Return the dates: in UTC if there is a `zone` for those that name none, else as shown."""
        moments = [date.readings[order] for date in self.parsed.values()]
        distinct = np.full(len(self.distinct_numbers) + 1, "NaT", dtype=_DTYPE)
        distinct[list(self.parsed)] = [
            moment.replace(tzinfo=None) if zone is None else _in_utc(moment, zone)
            for moment in moments
        ]
        return distinct[self._codes]

    def has_clock_times(self) -> bool:
        """Tell whether any date has a time of day other than midnight."""
        return any(map(_has_clock_time, self.parsed.values()))


class _TypedColumn(Column):
    """A column of a date type, which needs no reading. Its earliest cell gives the time zone."""

    def __init__(self, column: pd.Series) -> None:
        self._stamps = pd.DatetimeIndex(column)
        super().__init__(column.iloc[[self._stamps.argmin()] if column.notna().any() else []])
        self.index, self._column = column.index, column

    def numbers(self) -> Array:
        """Return NaN for every cell."""
        return np.full(len(self.index), np.nan)

    def where(self, test: Callable[[ParsedDate], bool]) -> str | None:
        """Describe the dates if they pass a test, as all do or none."""
        passes = any(map(test, self.parsed.values()))
        return f"Column {self.name!r} has dates" if passes else None

    def dates(self, order: str, zone: datetime.tzinfo | None) -> Array:
        """Return the dates: in UTC if there is a `zone` for those that name none, else as shown."""
        return _stamps_in_utc(self._stamps, zone)

    def has_clock_times(self) -> bool:
        """Tell whether any date has a time of day other than midnight."""
        shown = self.dates("ymd", None)
        return bool((shown > shown.astype("datetime64[D]")).any())


def read_column(column: pd.Series) -> Column:
    """Read a column's cells, refusing any that is neither a date, a number nor blank."""
    return (_TypedColumn if column.dtype.kind == "M" else Column)(column)


def _stamps_in_utc(stamps: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> Array:
    if zone is None:
        return stamps.tz_localize(None).to_numpy().astype(_DTYPE)
    if stamps.tz is not None:
        return stamps.tz_convert(None).to_numpy().astype(_DTYPE)
    # The rules of a time zone do not reach to the first and last years, which only stand-ins have.
    remote = (stamps.year < 1700) | (stamps.year > 2200)
    summer = np.ones(len(stamps), dtype=bool)  # an hour that comes twice is the first
    local = stamps.where(~remote).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return np.where(remote, _stamps_in_utc(stamps, None), _stamps_in_utc(local, zone))


def _in_utc(moment: datetime.datetime, zone: datetime.tzinfo) -> datetime.datetime:
    if moment.year in (datetime.MINYEAR, datetime.MAXYEAR):  # a stand-in, which could overflow
        return moment.replace(tzinfo=None)
    if moment.tzinfo is None:
        # The zones that older pandas uses have the right offset only through localize().
        moment = zone.localize(moment) if hasattr(zone, "localize") else moment.replace(tzinfo=zone)
    return moment.astimezone(datetime.UTC).replace(tzinfo=None)


def _first_where(columns: Sequence[Column], test: Callable[[ParsedDate], bool]) -> str | None:
    return next(filter(None, (column.where(test) for column in columns)), None)


class DateColumns:
    """Columns of one log, which write their dates in one order and share a time zone."""

    def __init__(self, columns: Sequence[Column], dayfirst: bool | None) -> None:
        self._columns, self._dayfirst, self._zones = columns, dayfirst, _zones(columns)
        self._local_zone = self._zones[0] if len(self._zones) == 1 else None
        # Between whole dates lie whole days, even if the clocks were changed in between.
        if self._zones and not any(column.has_clock_times() for column in columns):
            self._zones = []
        # Offsets that differ only by summer time place a whole date well enough. The greatest comes
        # first, so that a date begins before any time written on it.
        offsets = [zone.utcoffset(None) for zone in self._zones]
        fixed = [offset for offset in offsets if offset is not None]
        self._is_one_place = len(offsets) < 2
        if len(fixed) == len(offsets) > 1 and max(fixed) - min(fixed) <= _SUMMER_TIME:
            self._zones.insert(0, self._zones.pop(fixed.index(max(fixed))))
            self._is_one_place = True

    def read(self, in_sequence: Callable[[list[Array]], bool]) -> list[Array]:
        """Return each column's dates. `in_sequence` tells if a reading of them could be true."""
        zone = self._zone(self._columns)
        orders = _orders(self._columns, self._dayfirst)
        if not _first_where(self._columns, lambda date: date.ambiguous):
            orders = orders[:1]  # they all read alike
        dates = {order: [column.dates(order, zone) for column in self._columns] for order in orders}
        # 24/03/15 is seldom year first, so that reading counts only if it makes sense.
        if len(orders) > 1 and "ymd" in orders and not in_sequence(dates["ymd"]):
            orders.remove("ymd")
        _refuse_ambiguous_order(self._columns, orders)
        self._warn_of_swaps()
        return dates[orders[0]]

    def localized(self, dates: Array) -> Array:
        """Put dates that name no time zone on the clock of those that `read` returns."""
        return _stamps_in_utc(pd.DatetimeIndex(dates), self._zones[0]) if self._zones else dates

    def century_note(self) -> str:
        """Say how years of two digits are read, if there are any."""
        if cells := _first_where(self._columns, lambda date: date.short_year):
            return (
                f" {cells}, with a year of two digits: 69 to 99 are read as 1969 to 1999, and 00 "
                "to 68 as 2000 to 2068. Write any other year with four digits."
            )
        return ""

    def single(self, value: Any, keyword: str) -> np.datetime64:
        """Read one date that the user typed, which need not be written as the log's are."""
        parsed = read_date(value) if value is not pd.NaT else None
        if parsed is None:
            raise DataError(
                f'{keyword}= must be a column of the data, or a date such as "2024-01-31"; '
                f"got {value!r}."
            )
        orders = ["dmy", "mdy", "ymd"] if self._dayfirst is None else [_ORDERS[self._dayfirst]]
        moments = {parsed.readings[order] for order in orders if order in parsed.readings}
        if len(moments) != 1:
            raise DataError(
                f"The order of day and month in {keyword}={value!r} is in doubt. Write the year "
                'first, as in "2024-01-31".'
            )
        moment = moments.pop()
        if not self._zones:  # the log has wall-clock times, and so this is one too
            if moment.tzinfo is not None and self._local_zone is not None:
                moment = moment.astimezone(self._local_zone)
            return np.datetime64(moment.replace(tzinfo=None), "us")
        if self._lacks_zone(parsed):
            raise DataError(
                f"The log has several offsets from UTC, so {keyword}= needs one too, as in "
                '"2024-01-31 00:00+01:00".'
            )
        return np.datetime64(_in_utc(moment, self._zones[0]), "us")

    def _lacks_zone(self, date: ParsedDate, has_clock_times: bool = False) -> bool:
        """Tell whether a date names no time zone, and the log's several leave it in doubt."""
        if len(self._zones) < 2 or _zone_of(date):
            return False
        return not self._is_one_place or has_clock_times or _has_clock_time(date)

    def _zone(self, columns: Sequence[Column]) -> datetime.tzinfo | None:
        doubts = (
            column.where(partial(self._lacks_zone, has_clock_times=column.has_clock_times()))
            for column in columns
        )
        if len(self._zones) > 1 and (cells := next(filter(None, doubts), None)):
            raise DataError(
                f"{cells}, with no time zone, while other dates have several. Give all of them "
                "an offset from UTC, or none."
            )
        return self._zones[0] if self._zones else None

    def _warn_of_swaps(self) -> None:
        """A spreadsheet set to the other order turns 03/04 round, and leaves 13/04 as text."""
        for column in self._columns:
            cells = column.parsed.values()
            typed = [date.readings["ymd"] for date in cells if not date.ambiguous]
            text = [date.readings.keys() - {"ymd"} for date in cells if date.ambiguous]
            swappable = len(typed) > 1 and all(moment.day <= 12 for moment in typed)
            if swappable and text and all(len(orders) == 1 for orders in text):
                warn(
                    f"{column.where(lambda date: date.ambiguous)}, as text, and all its other "
                    "dates have a day of 12 or less. A spreadsheet may have swapped their day and "
                    "month. Check them against the source.",
                    DataWarning,
                )


def _has_clock_time(parsed: ParsedDate) -> bool:
    return any(moment.time() != datetime.time() for moment in parsed.readings.values())


def _zone_of(parsed: ParsedDate) -> datetime.tzinfo | None:
    return next(iter(parsed.readings.values())).tzinfo


def _zones(columns: Sequence[Column]) -> list[datetime.tzinfo]:
    zones = (_zone_of(date) for column in columns for date in column.parsed.values())
    return list({str(zone): zone for zone in zones if zone is not None}.values())


def _orders(columns: Sequence[Column], dayfirst: bool | None) -> list[str]:
    """Return the orders in which every cell is a date; there must be one."""

    def misfits(order: str) -> str | None:
        return _first_where(columns, lambda date: order not in date.readings)

    if dayfirst is not None:
        if cells := misfits(_ORDERS[dayfirst]):
            raise DataError(f"{cells}, against dayfirst={dayfirst}. Correct the one or the other.")
        return [_ORDERS[dayfirst]]
    if orders := [order for order in ("dmy", "mdy", "ymd") if not misfits(order)]:
        return orders
    raise DataError(
        f"{misfits('mdy')}, which cannot have the month first. {misfits('dmy')}, which cannot have "
        "the day first. Write all dates in one order."
    )


def _refuse_ambiguous_order(columns: Sequence[Column], orders: list[str]) -> None:
    cells = _first_where(columns, lambda date: len({date.readings[order] for order in orders}) > 1)
    if cells:
        parts = [{"d": "day", "m": "month", "y": "year"}[order[0]] for order in orders]
        years = " If the year is first, write it with four digits." if "ymd" in orders else ""
        raise DataError(
            f"{cells}, which could have the {' or the '.join(parts)} first. Say which with "
            f"dayfirst=True or dayfirst=False.{years}"
        )
