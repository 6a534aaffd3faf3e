"""Reading each component's times and statuses, and checking them into records."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bvreliability._util import Array
from bvreliability.data import unused_columns as unused
from bvreliability.data.float_noise import since_entry, without_noise
from bvreliability.data.frames import as_pandas
from bvreliability.data.records import Records
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io import columns
from bvreliability.io.columns import STATUSES, TIMES, reject

#: As `status`, this says that the times and upper ends are R's, Minitab's or JMP's start and end.
START_END = "interval2"


@dataclass(frozen=True)
class Columns:
    """The user's columns for one component."""

    time: pd.Series
    status: pd.Series | None = None
    upper: pd.Series | None = None
    reverse: bool = False  # the status column flags censoring, not failure
    # Without a status column: "complete" or START_END if the user said so, "formula" for a bare
    # time on a formula's left side, and None if a status was looked for in vain.
    stated: str | None = None
    no_upper: bool = False  # the user said that there are no upper ends


@dataclass(frozen=True)
class Response:
    """Those columns as numbers, with NaN where a cell is missing."""

    source: Columns
    time: Array
    status: Array
    upper: Array | None
    has_marks: bool = False
    has_blank_starts: bool = False

    def missing(self) -> dict[Hashable, Array]:
        """Return a mask for each column that has missing cells."""
        named = [(self.source.time, self.time), (self.source.status, self.status)]
        return {
            column.name: np.isnan(values)
            for column, values in named
            if column is not None and values.dtype.kind == "f" and np.isnan(values.min())
        }


class Entry(NamedTuple):
    """A column of entry ages, as numbers and as it was given."""

    ages: Array
    source: pd.Series


def as_frame(endog: Any, others: Sequence[Any] = ()) -> pd.DataFrame:
    """Return `endog` as a frame. An array borrows the index of the first pandas input."""
    endog = as_pandas(endog)
    if isinstance(endog, pd.DataFrame):
        return endog
    if isinstance(endog, dict):
        return frame_from_dict(endog)
    array = endog.astype(float).filled(np.nan) if np.ma.is_masked(endog) else np.asarray(endog)
    if array.ndim != 2 or array.shape[1] not in (2, 4):
        hint = " To read a file, use read_data(path)." if array.ndim == 0 else ""
        raise DataError(
            "The data must be a DataFrame, or an array with 2 columns of times and then 2 of "
            f"statuses; got {type(endog).__name__} of shape {array.shape}.{hint}"
        )
    indexes = [other.index for other in others if isinstance(other, pd.Series | pd.DataFrame)]
    index = indexes[0] if indexes and len(indexes[0]) == len(array) else None
    return pd.DataFrame(array, index=index, columns=(TIMES + STATUSES)[: array.shape[1]])


def frame_from_dict(data: dict[Any, Any]) -> pd.DataFrame:
    """Make a frame of columns, refusing Series that pandas would silently realign."""
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DataError("The Series in the data have different indexes. Put them in one frame.")
    data = {name: as_pandas(column, *indexes[:1]) for name, column in data.items()}
    single = all(np.ndim(column) == 0 for column in data.values())
    return pd.DataFrame([data] if single else data)


def _two_names(keyword: str, names: Any) -> Sequence[Any]:
    if not columns.is_pair(names):
        raise DataError(f"{keyword} must be two column names, one per component; got {names!r}.")
    if not all(isinstance(name, Hashable) for name in names):
        raise DataError(f"{keyword} takes the names of two columns, not their values.")
    return names


def _named_columns(frame: pd.DataFrame, keyword: str, names: Any) -> list[pd.Series | None]:
    if names is None:
        return [None, None]
    return [
        None if name is None else columns.require_column(frame, name, keyword)
        for name in _two_names(keyword, names)
    ]


def select_columns(
    frame: pd.DataFrame,
    times: Any,
    status: Any,
    censored: Any,
    upper: Any,
    used: Collection[Hashable],
    remedies: unused.Remedies = unused.KEYWORDS,
) -> list[Columns]:
    """Find the columns that a model's keywords name. `used` are the columns with other roles."""
    time_names = _two_names("times", times)
    time_columns = [columns.require_column(frame, name, "times") for name in time_names]
    if time_columns[0].name == time_columns[1].name:
        raise DataError(f"times must name two different columns; got {times!r}.")
    upper_columns = _named_columns(frame, "upper", upper)
    status_columns: list[pd.Series | None] = [None, None]
    stated = None
    if censored is not None:
        if status is not STATUSES and status is not None:
            raise DataError("Give status= or censored=, not both.")
        status_columns = _named_columns(frame, "censored", censored)
    elif status is STATUSES and not any(columns.has_column(frame, name) for name in status):
        taken = [column.name for column in time_columns + upper_columns if column is not None]
        marks = any(columns.split_marks(column)[1].any() for column in time_columns)
        unused.refuse_statuses(frame, [*used, *taken], marks, remedies)
    elif isinstance(status, str) and status == START_END:
        if any(column is None for column in upper_columns):
            raise DataError(f'status="{START_END}" needs both end columns. Name them with upper=.')
        stated = START_END
    else:
        if status is STATUSES:
            status = columns.default_statuses([column.name for column in time_columns])
        status_columns, stated = _named_columns(frame, "status", status), "complete"
    return [
        Columns(*roles, reverse=censored is not None, stated=stated, no_upper=upper is not None)
        for roles in zip(time_columns, status_columns, upper_columns, strict=True)
    ]


def read_responses(pair: Sequence[Columns], time_unit: str | None) -> list[Response]:
    """Turn both components' columns into numbers."""
    statuses: dict[int, Array] = {}
    for reverse in (False, True):
        given = {
            i: source.status
            for i, source in enumerate(pair)
            if source.status is not None and source.reverse == reverse
        }
        read = columns.to_statuses(list(given.values()), reverse=reverse) if given else []
        statuses.update(zip(given, read, strict=True))
    return [_read(source, statuses.get(i), time_unit) for i, source in enumerate(pair)]


def _read(source: Columns, status: Array | None, time_unit: str | None) -> Response:
    bare, marked = columns.split_marks(source.time)
    time, index = columns.to_times(bare, time_unit), bare.index
    has_marks = bare is not source.time and bool(marked.any())
    if source.status is None or status is None:
        status = (~marked).astype(np.int8)
    else:
        name = source.status.name
        if (
            not source.reverse
            and name not in STATUSES
            and columns.may_flag_censoring(source.status)
        ):
            warn(
                f"Column {name!r} is read as a status: 1 or True means failed. If it flags "
                "components that were still working, pass it as censored= instead.",
                DataWarning,
            )
        if has_marks:
            problem = f"says failed, but {bare.name!r} is marked as censored,"
            reject(marked & (np.abs(status) == 1), index, name, problem, "Correct one of the two.")
            status = np.where(marked, 0, status)
    upper, has_blank_starts = None, False
    if source.upper is not None:
        upper = columns.to_times(source.upper, time_unit)
        status = np.where(np.isnan(status) & ~np.isnan(upper), 1, status)
        # A blank start is left censoring, unless the status says that nothing failed.
        blank = ~(time > -np.inf) & np.isfinite(upper) & (status != 0)
        time, has_blank_starts = np.where(blank, 0.0, time), bool(blank.any())
    return Response(source, time, status, upper, has_marks, has_blank_starts)


def equate_close_ages(
    pair: Sequence[Response], entries: Sequence[Entry]
) -> tuple[list[Response], list[Entry]]:
    """Remove the noise between each row's times, upper ends and entry ages."""
    given: list[tuple[Array | None, pd.Series | None]] = [(r.time, r.source.time) for r in pair]
    given += [(part.upper, part.source.upper) for part in pair] + list(entries)
    present = [(ages, column) for ages, column in given if ages is not None and column is not None]
    single = [_is_float32(column.dtype) for _, column in present]
    cleaned = without_noise([ages for ages, _ in present], single)
    if all(new is old for new, (old, _) in zip(cleaned, present, strict=True)):
        return list(pair), list(entries)
    equated: list[Any] = [None if ages is None else cleaned.pop(0) for ages, _ in given]
    pair = [replace(pair[i], time=equated[i], upper=equated[2 + i]) for i in (0, 1)]
    return pair, [Entry(equated[4 + i], entry.source) for i, entry in enumerate(entries)]


def _is_float32(dtype: Any) -> bool:
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4


def make_records(
    pair: Sequence[Response],
    keep: Array | slice,
    index: pd.Index,
    entries: Sequence[Entry],
    weights: Array | None,
) -> Records:
    """Check the kept rows, whose labels are `index`, and copy them into records."""
    time, status = np.empty((2, len(index))), np.empty((2, len(index)), dtype=np.int8)
    start = np.zeros_like(time) if any(part.upper is not None for part in pair) else None
    for i, part in enumerate(pair):
        time[i], status[i] = part.time[keep], part.status[keep]
        check_ages(time[i], index, part.source.time.name)
        if start is not None and part.upper is not None and part.source.upper is not None:
            upper, name = part.upper[keep], part.source.upper.name
            remedy = "The failure lies in (time, upper]; leave upper empty where there is none."
            reject(upper < time[i], index, name, "is below the time", remedy)
            clash = np.where(status[i] < 0, upper > time[i], (status[i] == 0) & (upper == time[i]))
            reject(clash, index, name, "contradicts the status", remedy)
            interval = (upper > time[i]) & (upper < np.inf)
            start[i] = np.where(interval, time[i], 0.0)
            time[i] = np.where(interval, upper, time[i])
            status[i] = np.where(interval, -1, np.where(upper == np.inf, 0, status[i]))
    records = Records(time, status, start, weights=weights)
    if entries:
        ages = np.array([entry.ages[keep] for entry in entries])
        remedy = "A system enters with both components working; times are ages, not time observed."
        remedy += " To leave these columns unread, give entry=False." * (len(entries) == 2)
        late = np.where(status < 0, (time <= ages) & (ages > 0), time < ages)
        late = late if len(entries) == 2 else np.atleast_2d(late.any(axis=0))
        for entry, column, rows in zip(entries, ages, late, strict=True):
            check_ages(column, index, entry.source.name)
            reject(rows, index, entry.source.name, "is later than a component's time", remedy)
        if (ages[0] != ages[-1]).any():
            sources = [*(entry.source for entry in entries), *(part.source.time for part in pair)]
            single = any(_is_float32(column.dtype) for column in sources)
            ends = since_entry(np.array([time] if start is None else [time, start]), ages, single)
            start = None if start is None else ends[1]
            records = Records(ends[0], status, start, weights=weights, ages=ages)
        elif ages.any():
            records = replace(records, entry=ages[0])
    if records.has_intervals:
        for i, part in enumerate(pair):
            problem, remedy = "has a failure before time 0", "Use status 1 for a failure at 0."
            reject((status[i] < 0) & (time[i] == 0), index, part.source.time.name, problem, remedy)
    return records


def check_ages(ages: Array, index: pd.Index, name: Hashable) -> None:
    """Refuse ages that are negative, infinite, or too extreme for floating point."""
    if ages.min() > 1e-100 and ages.max() < 1e100:
        return
    reject(ages < 0, index, name, "is negative", "Times are ages since the start of service.")
    remedy = "For a component that has not failed, give its last age and status 0."
    reject(np.isinf(ages), index, name, "is infinite", remedy)
    extreme = (ages >= 1e100) | ((ages > 0) & (ages <= 1e-100))
    remedy = "Write 0 for 0, or use another time unit."
    reject(extreme, index, name, "is outside 1e-100 to 1e100", remedy)
