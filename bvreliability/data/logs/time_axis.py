"""The columns of a log that say when things happened, read together onto one axis of time."""

import datetime
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bvreliability._util import Array, listing
from bvreliability.data.logs import stand_ins
from bvreliability.data.logs.date_columns import Column, DateColumns, read_column
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io.columns import reject, unit_length, which_rows
from bvreliability.io.dates import WORKBOOK_ORIGIN, is_packed_date, read_date, read_number

_DAY = np.timedelta64(1, "D")
_MONTH = np.timedelta64(2_629_746, "s")  # the mean of the Gregorian calendar
_SERIALS = (10_000, 80_000)  # 1927 to 2119; smaller numbers are years or ages
_RECENT_SERIAL = 32_874  # 1990
_SAS_ORIGIN = np.datetime64("1960-01-01")  # the earliest of the other usual origins
_NEVER = np.datetime64("2099")  # an earlier as_of in the future may be meant
_UNIX_TIME = 3e8  # 1979, in seconds
_FEWEST_FAILURES = 8  # from which a calendar's step is looked for
_STEP_ODDS, _HEAP_LEVEL = 300, 1e-5  # against chance: for all failures on one day, and for many
_GIVE_ORIGIN = (
    'give the date of day 0, such as origin="1899-12-30" for a workbook, "1960-01-01" for SAS or '
    'Stata, or "1970-01-01" for R'
)


class TimeAxis:
    """Columns of dates or of numbers, from one table or several, as times on one axis.

    Parameters
    ----------
    columns : mapping of str to Series
        The columns, each under a key of the caller's choice. Their lengths may differ.
    as_of : date or number, optional
        One more moment, which the user typed. Its key is ``"as_of"``.
    unit, dayfirst, origin
        As for `ages`.
    events : collection of str
        The keys of the columns that hold failures, whose dates may show a calendar's step.
    failures : array of bool, optional
        Their rows that are failures, if not all are.
    optional : collection of str
        The keys of the columns in which a blank has a meaning. A stand-in for no date becomes a
        blank there. In any other column a blank is refused.
    order : collection of pairs of str
        Keys of one table, or ``"as_of"``, of which the first cannot come after the second. This
        only helps to tell whether a date such as 24/03/15 could have its year first.

    Attributes
    ----------
    unit : str or None
        The unit of the times; None for numbers whose unit was not given.
    day : float
        The length of a day in that unit; 0 for numbers.
    caveat : str
        Sentences on how the cells were read, to append to an error about their order.
    """

    def __init__(
        self,
        columns: Mapping[str, pd.Series],
        as_of: Any = None,
        unit: str | None = None,
        dayfirst: bool | None = None,
        origin: Any = None,
        *,
        events: Collection[str] = (),
        failures: Array | slice = slice(None),
        optional: Collection[str] = (),
        order: Collection[tuple[str, str]] = (),
    ) -> None:
        if dayfirst not in (None, True, False):
            raise DataError(f"dayfirst must be True, False or None; got {dayfirst!r}.")
        length = unit_length("D" if unit is None else unit, "unit").to_timedelta64()
        self._columns = {key: read_column(column) for key, column in columns.items()}
        self._events, self._optional = events, optional
        self._length: Any = (
            length.astype("timedelta64[us]") or length
        )  # nanoseconds stay as they are
        self.unit, self.day, self.caveat = unit, float(_DAY / self._length), ""

        typed_date = as_of is not None and read_number(as_of) is None
        has_dates = typed_date or any(column.has_dates for column in self._columns.values())
        if as_of is not None and not typed_date:
            self._columns["as_of"] = read_column(pd.Series([as_of], name="as_of"))
        has_dates = self._unpack_digits() or has_dates
        if has_dates or origin is not None or self._are_serials():
            self.unit = unit or ("D" if has_dates or origin is not None else None)
            moments = self._read_dates(as_of if typed_date else None, dayfirst, origin, order)
            flags = self._date_stand_ins(moments)
        else:
            self._refuse_disguised_dates()
            self._length, self.day = 1.0, 0.0
            moments = {key: column.numbers() for key, column in self._columns.items()}
            flags = dict(zip(moments, stand_ins.among_numbers([*moments.values()]), strict=True))
        self._stand_ins = flags
        self._moments = {key: self._blanked(key, moments[key], flags[key]) for key in moments}
        if self.day and events:
            days = np.concatenate([self._moments[key][failures] for key in events])
            self._warn_of_steps(days[~np.isnat(days)].astype("datetime64[D]"))

    def __getitem__(self, key: str) -> Array:
        """Return a column's times, with NaN for blanks. Dates count from the log's earliest."""
        return (self._moments[key] - self._zero) / self._length

    def between(self, start: str, end: str) -> Array:
        """Return the time from one column to another of its table, with a single rounding error."""
        return (self._moments[end] - self._moments[start]) / self._length

    def blank(self, key: str, word: str = "blank") -> str:
        """Say, for a message, what a column has where its times are NaN."""
        if not (rows := self._stand_ins[key]).any():
            return word
        return f"{word} or has the stand-in {self._columns[key].first_cell(rows)!r}"

    @property
    def whole_dates(self) -> list[Hashable]:
        """The names of the columns that hold dates with no time of day."""
        return [
            column.name
            for column in self._columns.values()
            if self.day
            and not column.has_clock_times()
            and not (column.distinct_numbers % 1 > 0).any()
        ]

    def warn_of_future(self, key: str, remedy: str, rows: Array | bool = True) -> None:
        """Warn if some `rows` of a column have dates after tomorrow, unless the log is made up."""
        if not self.day:
            return
        tomorrow = np.datetime64("today") + 2
        if not (future := (self._moments[key] > tomorrow) & rows).any():
            return
        # A slip or a stand-in gives a date or two. A simulation, or another calendar, gives many.
        failures = np.concatenate([self._moments[key] for key in self._events])
        ahead = len(np.unique(failures[failures > tomorrow]))
        if ahead > 2 or (ahead and not (failures <= tomorrow).any()):
            return
        finding = "as_of= is in the future"
        if key != "as_of":
            column = self._columns[key]
            finding = (
                f"Column {column.name!r} is in the future in {which_rows(future, column.index)}"
            )
        warn(
            f"{finding}, and the time until then counts as free of failures. {remedy}", DataWarning
        )

    def mixed_precision(self, keys: Collection[str]) -> str:
        """Say so, for a message, if only some of these columns of dates have times of day."""
        written = [self._columns[key] for key in keys if self._columns[key].has_dates]
        names = {column.has_clock_times(): column.name for column in reversed(written)}
        if len(names) < 2:
            return ""
        return (
            f"Column {names[True]!r} has times of day, but {names[False]!r} has none, and is read "
            "as midnight. Give times of day in both, or in neither."
        )

    @cached_property
    def _zero(self) -> Any:
        if not self.day:
            return 0.0
        moments = np.concatenate([*self._moments.values()])
        return np.fmin.reduce(moments).astype("datetime64[D]")

    def _warn_of_steps(self, days: Array) -> None:
        """Warn if all or many of the failures' dates seem to stand for a month or a year."""
        if len(days) < _FEWEST_FAILURES:
            return
        counts = pd.Series(days.view(np.int64)).value_counts().sort_index()
        columns = listing(self._columns[key].name for key in self._events)
        if months := _calendar_step(counts.index.to_numpy().view("datetime64[D]")):
            names = {0.5: "half month", 1: "month", 3: "quarter", 6: "half year", 12: "year"}
            step = names.get(months, f"step of {months} months")
            finding = f"The dates in {columns} seem to be known only to the {step}."
            self.caveat += f" {finding} If so, round the other dates in the same way."
            warn(
                f"{finding} Each is taken as written, so a time may be out by up to that much, and "
                "two failures can tie by chance. Fit with "
                f"resolution={months * _MONTH / self._length:.3g}. If lives last only a step or "
                "two, the rounding can still pass for dependence.",
                DataWarning,
            )
        elif heap := _heaped_day(counts):
            warn(
                f"Of the {len(days)} failures in {columns}, {heap}, far more than by chance. If "
                "only their month or year is known, two failures can tie by chance and pass for a "
                "shock. Round all the dates to that step.",
                DataWarning,
            )

    @property
    def _numbers(self) -> Array:
        """The distinct numbers in all the columns."""
        numbers = np.concatenate([column.distinct_numbers for column in self._columns.values()])
        return np.unique(numbers[~np.isnan(numbers)])

    def _unpack_digits(self) -> bool:
        """Read numbers such as 20240131 as dates, if most are like that; tell whether they were."""
        numbers = np.setdiff1d(self._numbers, [0, *stand_ins.LARGEST])
        packed = (numbers > 19e6) & (numbers < 22e6)
        has_dates = any(column.has_dates for column in self._columns.values())
        if not (has_dates and packed.any()) and 2 * packed.sum() <= len(numbers):
            return False
        for column in self._columns.values():
            column.unpack_digits()
        return True

    def _are_serials(self) -> bool:
        """Decide whether a log of numbers holds a workbook's dates, and warn if it matters."""
        numbers = np.setdiff1d(self._numbers, [*stand_ins.WORKBOOK_LIMITS, *stand_ins.LARGEST])
        from_zero = any(not column.distinct_numbers.any() for column in self._columns.values())
        if from_zero or not len(numbers) or numbers[0] < _SERIALS[0] or numbers[-1] >= _SERIALS[1]:
            return False
        next_year = (datetime.datetime.now() - WORKBOOK_ORIGIN).days + 365
        are_serials = bool(_RECENT_SERIAL <= np.median(numbers) <= next_year)
        if self.day != 1:
            meaning = "a workbook's dates" if are_serials else f"times in the unit {self.unit!r}"
            warn(
                f"Numbers such as {numbers[0]:.15g} are read as {meaning}. If they count days, "
                f"{_GIVE_ORIGIN}. If they are the readings of a meter, leave out unit=.",
                DataWarning,
            )
        return are_serials

    def _refuse_disguised_dates(self) -> None:
        """Refuse numbers whose differences would not be times in the stated unit."""
        numbers = np.setdiff1d(self._numbers, [0, *stand_ins.LARGEST])
        if len(numbers) > 2 and is_packed_date(numbers):
            raise DataError(
                f"Numbers such as {numbers[0]:.15g} look like dates that lack their separators or "
                "their day. Write whole dates, such as 2024-01-31."
            )
        if len(numbers) and numbers[0] > _UNIX_TIME and self.unit not in (None, "s", "ms"):
            raise DataError(
                f"Numbers such as {numbers[0]:.15g} look like time stamps in seconds or less, but "
                f"would be read in the unit {self.unit!r}. Convert them to dates, or give their "
                "own unit in unit=."
            )

    def _read_dates(
        self, as_of: Any, dayfirst: bool | None, origin: Any, order: Collection[tuple[str, str]]
    ) -> dict[str, Array]:
        """Return each column's dates, with the numbers among them as days from their origin."""
        columns = self._columns
        dates = DateColumns(list(columns.values()), dayfirst)
        single = {} if as_of is None else {"as_of": np.array([dates.single(as_of, "as_of")])}
        first_day = None if origin is None else _read_origin(origin)
        serials = {key: _serial_dates(column, first_day) for key, column in columns.items()}

        def complete(reading: list[Array]) -> dict[str, Array]:
            return {
                key: np.where(np.isnat(written), dates.localized(serials[key]), written)
                for key, written in zip(columns, reading, strict=True)
            } | single

        def in_sequence(reading: list[Array]) -> bool:
            moments = complete(reading)
            flags = self._date_stand_ins(moments)
            return not any(
                ((moments[a] >= moments[b] + _DAY) & ~flags[a] & ~flags[b]).any()
                for a, b in order
                if a in moments and b in moments
            )

        reading = dates.read(in_sequence)
        self.caveat += dates.century_note()
        if origin is None:
            self._refuse_unknown_origin(serials, [*reading, *single.values()])
        return complete(reading)

    def _refuse_unknown_origin(self, serials: dict[str, Array], written: list[Array]) -> None:
        """Refuse day counts that would fit the written dates from another usual origin too."""
        if not len(self._numbers):
            return
        counted, dates = np.concatenate([*serials.values()]), np.concatenate(written)
        counted, dates = (d[~np.isnat(d) & ~stand_ins.is_usual(d)] for d in (counted, dates))
        if not len(counted) or not len(dates):
            return
        self.caveat += f" Numbers are read as a workbook's dates; if they are not, {_GIVE_ORIGIN}."
        # Of the two origins, 60 years apart, the better one ends nearer to the written dates.
        shift = _SAS_ORIGIN - np.datetime64(WORKBOOK_ORIGIN)
        if counted.max() + shift / 2 < dates.max():
            name = next(
                self._columns[k].name for k, v in serials.items() if (v == counted[0]).any()
            )
            raise DataError(
                f"Column {name!r} has numbers. As a workbook's dates they would end in "
                f"{counted.max().astype('datetime64[Y]')}, long before the other dates. If they "
                f"count days, {_GIVE_ORIGIN}. If they are the readings of a meter, give every "
                "date as a reading too."
            )

    def _date_stand_ins(self, moments: dict[str, Array]) -> dict[str, Array]:
        # A start may well come long before everything else in the log.
        years = [5 if key in self._optional else 10 for key in moments]
        return dict(zip(moments, stand_ins.among_dates([*moments.values()], years), strict=True))

    def _blanked(self, key: str, moments: Array, is_stand_in: Array) -> Array:
        """Make a column's stand-ins blank, and refuse them and blanks where a time is needed."""
        if key not in self._columns:
            if (is_stand_in & (moments > _NEVER)).any():
                raise DataError(
                    f"{key}= is a database's stand-in for no date. Give the date on which the log "
                    "was last brought up to date."
                )
            return moments
        column, needed = self._columns[key], key not in self._optional
        remedy = "No time can be counted without it. Fill it in, by an estimate if need be."
        if needed:
            reject(pd.isna(moments), column.index, column.name, "is missing", remedy)
        if not is_stand_in.any():
            return moments
        finding = (
            f"Column {column.name!r} has {column.first_cell(is_stand_in)!r}, which databases write "
            f"for no date, in {which_rows(is_stand_in, column.index)}."
        )
        if not needed:
            warn(f"{finding} It is read as a blank.", DataWarning)
            return np.where(is_stand_in, np.array(None, moments.dtype), moments)
        if not self.day or stand_ins.is_implausible(moments[is_stand_in]).any():
            raise DataError(f"{finding} {remedy}")
        warn(f"{finding} It is taken as a real date; correct it if it is not.", DataWarning)
        return moments


def _days_of_month(days: Array) -> Array:
    """Return each date's day of the month, with 31 for the last."""
    months = days.astype("datetime64[M]")
    return np.where(
        (days + 1).astype("datetime64[M]") != months, 31, (days - months).astype(int) + 1
    )


def _calendar_step(days: Array) -> float:
    """Return the number of months between some distinct dates, in order; 0 if they keep to none."""
    in_month, step = np.unique(_days_of_month(days)), 0.0
    if len(in_month) == 1:
        step = int(np.gcd.reduce(np.diff(days.astype("datetime64[M]")).astype(int)))
    elif len(in_month) == 2 and 14 <= np.ptp(in_month) <= 16:
        step = 0.5
    # The longer the step, the fewer dates it takes to show it: two are enough for a year.
    return step if step and (len(days) - 1) * np.log(30 * step) > np.log(_STEP_ODDS) else 0


def _heaped_day(counts: pd.Series) -> str | None:
    """Describe an excess of failures on a day that is filled in for an unknown one.

    `counts` has the failures of each date, by its number. The dates a week before and after, which
    share a weekday and a season, show how many to expect.
    """
    days = counts.index.to_numpy().view("datetime64[D]")
    weeks = np.add.outer([-7, 0, 7], days)
    in_month, month = _days_of_month(weeks), weeks.astype("datetime64[M]").astype(int) % 12 + 1
    for name, (before, on, after) in {
        "1 January": (in_month == 1) & (month == 1),
        "31 December": (in_month == 31) & (month == 12),
        "the first day of a month": in_month == 1,
        "the 15th of a month": in_month == 15,
        "the last day of a month": in_month == 31,
    }.items():
        seen = counts[on].sort_values().iloc[:-2].sum()  # one or two bad days may be storms
        usual = counts[before | after].sum()
        if seen > usual and bdtrc(seen - 1, seen + usual, 1 / 3) < _HEAP_LEVEL:
            return f"{counts[on].sum()} fall on {name}"
    return None


def _read_origin(origin: Any) -> np.datetime64:
    parsed = None if origin is pd.NaT else read_date(origin)
    if parsed is None or len(moments := set(parsed.readings.values())) > 1:
        raise DataError(f'origin must be a date such as "1960-01-01"; got {origin!r}.')
    return np.datetime64(moments.pop().replace(tzinfo=None), "us")


def _serial_dates(column: Column, origin: np.datetime64 | None) -> Array:
    """Return a column's numbers as dates, and NaT for its other cells."""
    days = column.numbers()
    if np.isnan(column.distinct_numbers).all():
        return np.full(len(days), "NaT", dtype="datetime64[us]")
    never = np.isin(days, stand_ins.LARGEST) & (days >= _SERIALS[1])
    if origin is None:
        origin = np.datetime64(column.origin or WORKBOOK_ORIGIN, "us")
        unreadable = (days < _SERIALS[0]) | (days >= _SERIALS[1])
        unreadable &= ~np.isin(days, stand_ins.WORKBOOK_LIMITS)
    else:
        unreadable = np.abs(days) > 3e6
    column.refuse(unreadable & ~never, f" If numbers count days, {_GIVE_ORIGIN}.")
    elapsed = np.round(np.where(never, 0, days) * 86_400_000).astype("timedelta64[ms]")
    return np.where(never, np.datetime64("9999-12-31", "us"), origin + elapsed)
