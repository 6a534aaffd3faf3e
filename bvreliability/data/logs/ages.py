"""From a log of dates to ages and statuses."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array
from bvreliability.data.frames import require_frame, with_other_columns
from bvreliability.data.logs.date_columns import DateColumns
from bvreliability.data.logs.entry_ages import entry_columns
from bvreliability.errors import DataError
from bvreliability.io.columns import (
    STATUSES,
    TIMES,
    has_column,
    is_pair,
    reject,
    require_column,
    unit_length,
)


def ages(
    frame: Any,
    start: Hashable | Sequence[Hashable] = "start",
    failed: Sequence[Hashable] = ("failed1", "failed2"),
    as_of: Any = None,
    unit: str = "D",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Turn a log of dates, with one row per system, into ages and statuses.

    Dates may be typed as dates, written in any usual way, or be a workbook's serial numbers.

    Parameters
    ----------
    frame : DataFrame
        The log, in pandas, polars, pyarrow or dask. It is not changed.
    start : column name, or a pair of them
        When the system, or each component, went into service.
    failed : pair of column names
        When each component failed. A blank is a survivor at `as_of`.
    as_of : date, column name, or a pair of column names, optional
        When the survivors were last known to work. Needed if there are any.
    unit : str, default "D"
        The unit of the ages: ``"s"``, ``"min"``, ``"h"``, ``"D"`` or ``"W"``.
    dayfirst : bool, optional
        Whether 03/04/2024 is the 3rd of April. Needed if no date in the log shows the order.

    Returns
    -------
    DataFrame
        ``time1``, ``time2``, ``status1``, ``status2`` and the columns that were not named, with
        the log's row labels. ``attrs["components"]`` holds the names of the `failed` columns.
        If the two starts differ in any row, there are also ``entry1`` and ``entry2``: each
        component's age when the later one started. The models read them by default.

    Raises
    ------
    DataError
        If a cell is not a date, day and month are in doubt, or the dates are out of sequence,
        as when one component failed before the other was installed.

    See Also
    --------
    pair, first_failures

    Examples
    --------
    >>> import pandas as pd
    >>> import bvreliability as bvr
    >>> log = pd.DataFrame(
    ...     {
    ...         "installed": ["2024-01-01", "15 Jan 2024"],
    ...         "main": ["2024-03-01", None],
    ...         "backup": ["2024-04-10", "20/02/2024"],
    ...     }
    ... )
    >>> bvr.ages(log, start="installed", failed=("main", "backup"), as_of="2024-06-30")
       time1  time2  status1  status2
    0   60.0  100.0        1        1
    1  167.0   36.0        0        1
    """
    frame, length = require_frame(frame, "frame"), unit_length(unit, "unit").to_timedelta64()
    if not is_pair(failed) or failed[0] == failed[1]:
        raise DataError(f"failed must be two different column names; got {failed!r}.")
    given = _column_for_each(frame, start, "start") + _column_for_each(frame, failed, "failed")
    if is_pair(as_of) or (isinstance(as_of, str | int) and has_column(frame, as_of)):
        given += _column_for_each(frame, as_of, "as_of")
    names = [column.name for column in given]
    dates = DateColumns(given, dayfirst)
    common_end = [] if as_of is None or len(given) > 4 else [dates.single(as_of, "as_of")] * 2
    moments = dates.read(lambda reading: _in_sequence(reading + common_end)) + common_end

    made: dict[str, Any] = dict.fromkeys(TIMES + STATUSES)
    for i in (0, 1):
        begun, ended = moments[i], moments[2 + i]
        survived = np.isnat(ended)
        remedy = "Every component needs the date on which it went into service."
        reject(np.isnat(begun), frame.index, names[i], "is missing", remedy)
        remedy = "Correct the dates, and check start= and dayfirst=."
        reject(ended < begun, frame.index, names[2 + i], f"is before {names[i]!r}", remedy)
        if as_of is None:
            remedy = "Those are survivors. Say when they were last known to work with as_of=."
            reject(survived, frame.index, names[2 + i], "is blank", remedy)
        else:
            seen = moments[4 + i]
            if not common_end:
                remedy = "A survivor needs the date on which it was last known to work."
                reject(survived & np.isnat(seen), frame.index, names[4 + i], "is missing", remedy)
            when = f"as_of={as_of!r}" if common_end else repr(names[4 + i])
            remedy = "Correct the dates, or give a later as_of=."
            reject(survived & (begun > seen), frame.index, names[i], f"is after {when}", remedy)
            remedy = "Give a later as_of=, or empty those cells to end observation at that date."
            reject(_too_late(ended, seen), frame.index, names[2 + i], f"is after {when}", remedy)
            ended = np.where(survived, seen, ended)
        made[TIMES[i]] = (ended - begun) / length.astype("timedelta64[us]")
        made[STATUSES[i]] = (~survived).astype(np.int64)
    head_start = (moments[1] - moments[0]) / length.astype("timedelta64[us]")
    times, has_failed = [made[name] for name in TIMES], [made[name] == 1 for name in STATUSES]
    made |= entry_columns(head_start, times, has_failed, frame.index, names[2:4])
    table = with_other_columns(made, frame, names, components=tuple(names[2:4]))
    # With the greatest age beside it, a reader can tell whether the times were rescaled since.
    table.attrs["time_unit"] = unit, float(np.max([made[name] for name in TIMES], initial=0.0))
    return table


def _column_for_each(frame: pd.DataFrame, names: Any, keyword: str) -> list[pd.Series]:
    return [require_column(frame, n, keyword) for n in (names if is_pair(names) else [names] * 2)]


def _too_late(ended: Any, seen: Any) -> Array:
    # A date stands for its midnight, but a failure later on that day is no contradiction.
    return ended >= seen + np.timedelta64(1, "D")


def _in_sequence(dates: list[Any]) -> bool:
    """Tell whether starts, failures and any last inspections come in that order."""
    faults = [dates[2 + i] < dates[i] for i in (0, 1)]
    for i, seen in enumerate(dates[4:]):
        faults += [dates[i] > seen, _too_late(dates[2 + i], seen)]
    return not np.any(faults)
