"""From a log of dates to ages and statuses."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array
from bvreliability.data import unused_columns
from bvreliability.data.frames import require_frame, with_other_columns
from bvreliability.data.logs.entry_ages import entry_columns
from bvreliability.data.logs.time_axis import TimeAxis
from bvreliability.errors import DataError
from bvreliability.io.columns import (
    STATUSES,
    TIMES,
    has_column,
    is_pair,
    reject,
    require_column,
)


def ages(
    frame: Any,
    start: Hashable | Sequence[Hashable] = "start",
    failed: Sequence[Hashable] = ("failed1", "failed2"),
    as_of: Any = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    origin: Any = None,
) -> pd.DataFrame:
    """Turn a log of dates, with one row per system, into ages and statuses.

    Dates may be typed as dates, written in any usual way, or be a workbook's serial numbers.
    A log of plain numbers, such as the readings of an hour meter, gives their differences.

    Parameters
    ----------
    frame : DataFrame
        The log, in pandas, polars, pyarrow or dask. It is not changed.
    start : column name, or a pair of them
        When the system, or each component, went into service.
    failed : pair of column names
        When each component failed. A blank is a survivor at `as_of`.
    as_of : date, number, column name, or a pair of column names, optional
        When the survivors were last known to work. Needed if there are any.
    unit : str, optional
        The unit of the ages: ``"s"``, ``"min"``, ``"h"``, ``"D"`` or ``"W"``. For dates it is days
        by default. Plain numbers are never converted, so for them it only names their unit.
    dayfirst : bool, optional
        Whether 03/04/2024 is the 3rd of April. Needed if no date in the log shows the order.
    origin : date, optional
        The date from which the log's numbers count days, such as ``"1960-01-01"`` for SAS.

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

    Warns
    -----
    DataWarning
        If a stand-in such as 9999-12-31 is read as a blank, the failures are known only to the
        month or less, or a date is in the future; or if a column that is not read seems to hold
        times of day, statuses, the ends of records, or a system's name more than once.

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
    frame = require_frame(frame, "frame")
    if not is_pair(failed) or failed[0] == failed[1]:
        raise DataError(f"failed must be two different column names; got {failed!r}.")
    columns = _column_for_each(frame, start, "start") | _column_for_each(frame, failed, "failed")
    seen_in_columns = is_pair(as_of) or (isinstance(as_of, str | int) and has_column(frame, as_of))
    if seen_in_columns:
        columns |= _column_for_each(frame, as_of, "as_of")
    names = {key: column.name for key, column in columns.items()}
    keys = [(f"start{i}", f"failed{i}", f"as_of{i}" if seen_in_columns else "as_of") for i in "12"]
    axis = TimeAxis(
        columns,
        None if seen_in_columns else as_of,
        unit,
        dayfirst,
        origin,
        events=("failed1", "failed2"),
        optional=("failed1", "failed2", "as_of1", "as_of2"),
        order=[pair for sequence in keys for pair in itertools.combinations(sequence, 2)],
    )

    def refuse(bad: Array, key: str, problem: str, remedy: str) -> None:
        reject(bad, frame.index, names[key], problem, remedy + axis.caveat)

    times, has_failed = [], []
    for begun, ended, seen in keys:
        life = axis.between(begun, ended)
        survived = np.isnan(life)
        remedy = "Correct the dates, and check start= and dayfirst=."
        refuse(life < 0, ended, f"is before {names[begun]!r}", remedy)
        if as_of is None:
            remedy = "Those are survivors. Say when they were last known to work with as_of=."
            reject(survived, frame.index, names[ended], f"is {axis.blank(ended)}", remedy)
        else:
            observed = axis.between(begun, seen)
            if seen_in_columns:
                remedy = "A survivor needs the date on which it was last known to work."
                problem = f"is {axis.blank(seen, 'missing')}"
                reject(survived & np.isnan(observed), frame.index, names[seen], problem, remedy)
            too_late = (
                f"is after {names[seen]!r}" if seen_in_columns else f"is after as_of={as_of!r}"
            )
            remedy = "Correct the dates, or give a later as_of=."
            refuse(survived & (observed < 0), begun, too_late, remedy)
            # A date stands for its midnight, but a failure later on that day is no contradiction.
            overrun = axis.between(seen, ended)
            remedy = "Give a later as_of=, or empty those cells to end observation at that date."
            refuse((overrun > 0) & (overrun >= axis.day), ended, too_late, remedy)
            life = np.where(survived, observed, life)
        axis.warn_of_future(ended, "Correct the date, or empty it for a survivor.")
        times.append(life)
        has_failed.append(~survived)
    survivors = ~np.all(has_failed, axis=0)
    for seen in {names.get(seen): seen for *_, seen in keys if as_of is not None}.values():
        axis.warn_of_future(seen, "Say when the survivors were last known to work.", survivors)

    components = names["failed1"], names["failed2"]
    statuses = [flags.astype(np.int64) for flags in has_failed]
    made = dict(zip(TIMES + STATUSES, times + statuses, strict=True))
    head_start = axis.between("start1", "start2")
    made |= entry_columns(head_start, times, has_failed, frame.index, components)
    used = set(names.values())
    table = with_other_columns(made, frame, used, components)
    unused_columns.warn_of_repeated_systems(frame, used)
    unused_columns.warn_of_times_of_day(frame, used, axis.whole_dates)
    unused_columns.warn_of_other_endings(frame, used, survivors, seen_in_columns)
    if axis.unit is not None:
        # With the greatest age beside it, a reader can tell whether the times were rescaled since.
        table.attrs["time_unit"] = axis.unit, float(np.max(times))
    return table


def _column_for_each(frame: pd.DataFrame, names: Any, keyword: str) -> dict[str, pd.Series]:
    pair = names if is_pair(names) else [names] * 2
    return {f"{keyword}{i + 1}": require_column(frame, pair[i], keyword) for i in (0, 1)}
