"""The dates and numbers that databases store where there is no date.

One counts as a stand-in only if it is a usual one and lies well outside the rest of the log, so a
plant that really opened on 1 January 1970 keeps its date.
"""

import numpy as np
import pandas as pd

from bvreliability._util import Array

_YEAR = np.timedelta64(365, "D")
# Where the clocks of common systems begin or end. Those from 1999 to 2001 are what becomes of
# 9999-12-31, 1899-12-30, 1900-01-01 and 0001-01-01 in two digits.
_USUAL = np.array(
    [
        *("1601-01-01", "1677-09-21", "1753-01-01", "1800-01-01", "1840-12-31", "1858-11-17"),
        *("1899-12-30", "1900-01-01", "1901-01-01", "1901-12-13", "1904-01-01", "1960-01-01"),
        *("1970-01-01", "1980-01-01", "1999-09-09", "1999-12-30", "2000-01-01", "2001-01-01"),
        *("2038-01-19", "2079-06-06"),
    ],
    dtype="datetime64[D]",
)
_EARLIEST, _LATEST = np.datetime64("1600-01-01"), np.datetime64("2200-01-01")
_LONG_AGO = np.datetime64("1950-01-01")
#: The serial numbers of a workbook's first days and of its last.
WORKBOOK_LIMITS = (0, 1, 2, 2_958_465)
#: The numbers that stand for "never": 9999, 99999 and so on, and the last date of all.
LARGEST = (*(10.0**digits - 1 for digits in range(4, 15)), 99_991_231, 2_958_465, np.inf)


def is_usual(dates: Array) -> Array:
    """Tell which dates are usual stand-ins, whatever the rest of the log."""
    codes, distinct = pd.factorize(dates.astype("datetime64[D]").view(np.int64))
    days = distinct.view("datetime64[D]")
    new_year = (days + 1).astype("datetime64[Y]") != (days - 1).astype("datetime64[Y]")
    # A change of time zone can move a date by a day.
    listed = np.isin(days, np.concatenate([_USUAL - 1, _USUAL, _USUAL + 1]))
    remote = (days < _EARLIEST) | (days >= _LATEST)
    return (listed | remote | (new_year & is_implausible(days)))[codes]


def is_implausible(dates: Array) -> Array:
    """Tell which dates are in the future, or older than nearly any record of service."""
    return (dates < _LONG_AGO) | (dates > np.datetime64("today") + 1)


def among_dates(columns: list[Array], years: list[int]) -> list[Array]:
    """Flag the usual stand-ins that are more than each column's `years` outside the other dates."""
    usual = [is_usual(dates) for dates in columns]
    others = np.concatenate([d[~u & ~np.isnat(d)] for d, u in zip(columns, usual, strict=True)])
    if not len(others):
        others = np.concatenate([d[~is_implausible(d) & ~np.isnat(d)] for d in columns])
    if not len(others):
        return [np.zeros_like(flags) for flags in usual]
    return [
        flags & ((dates < others.min() - margin * _YEAR) | (dates > others.max() + margin * _YEAR))
        for dates, flags, margin in zip(columns, usual, years, strict=True)
    ]


def among_numbers(columns: list[Array]) -> list[Array]:
    """Flag the numbers such as 99999 that are more than twice any other."""
    usual = [np.isin(numbers, LARGEST) for numbers in columns]
    others = np.concatenate([n[~u] for n, u in zip(columns, usual, strict=True)])
    largest = np.fmax.reduce(others, initial=0.0) or np.finfo(float).max / 2
    return [flags & (n > 2 * largest) for n, flags in zip(columns, usual, strict=True)]
