"""From one row per component to one row per system."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing
from bvreliability.data.frames import require_frame
from bvreliability.data.logs.entry_ages import entry_columns
from bvreliability.data.logs.labels import natural_order
from bvreliability.data.logs.time_axis import TimeAxis
from bvreliability.data.responses import START_END
from bvreliability.data.unused_columns import warn_of_times_of_day
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io.columns import (
    BLANKS,
    SYSTEM,
    as_integers,
    find_column,
    is_text,
    may_flag_censoring,
    plain_name,
    reject,
    require_column,
    split_marks,
    status_lookalikes,
    to_statuses,
    to_times,
    to_words,
)

_START = re.compile(
    r"(date)?(start(ed)?|install(ed|ation)?|fitted|commission(ed|ing))(date|on|at)?|inservicedate"
)
# Whether a system has too many rows or too few depends on its failures, so none may be left out.
_IF_MISSING = (
    "Add the rows that are missing: a component that has not failed needs one too, with its last "
    "age. Leaving out those systems would bias the lives."
)
_IF_REPEATED = (
    "Delete any row that was entered twice. If components were repaired or replaced, read the log "
    "with history(events, systems), or keep only each component's first life. Do not leave out "
    "those systems: they are the ones that failed early."
)
_IF_THIRD = "Correct a misspelt label, or delete the rows of the other components."


def pair(
    long_frame: Any,
    system: Hashable = "system",
    component: Hashable = "component",
    time: Hashable = "time",
    status: Hashable | None = "status",
    *,
    components: Sequence[Hashable] | None = None,
    upper: Hashable | None = None,
    censored: Hashable | None = None,
    entry: Hashable | None = None,
    start: Hashable | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    origin: Any = None,
) -> pd.DataFrame:
    """Turn one row per component into one row per system.

    Parameters
    ----------
    long_frame : DataFrame
        Two rows for each system, in any order, in pandas, polars, pyarrow or dask. It is not
        changed.
    system, component, time : column names
        Which system a row belongs to, which of its two components it is, and its age.
    status : column name or None, default "status"
        1 (failed), 0 (still working), -1 (failed at an unknown earlier time), or words such
        as failed and censored. It may be absent if the times carry censoring marks
        (``16.5*``). ``None`` says that every component failed, and ``"interval2"`` that `time`
        and `upper` are a start and an end, where a blank end is a survivor.
    components : pair of labels, optional
        The labels of component 1 and component 2. By default they are sorted, or taken in
        the order of an ordered categorical.
    upper : column name, optional
        Where filled, the failure lies between `time` and this age.
    censored : column name, optional
        In place of `status`: a column in which 1, True or yes means still working.
    entry : column name, optional
        Each component's age when its system came under observation.
    start : column name, optional
        In place of `entry`: when each component went into service, as a date, or as a number in
        the unit of `time`.
    unit : str, optional
        The unit of `time`, such as ``"h"`` or ``"D"``. Needed if `start` holds dates.
    dayfirst, origin : optional
        How to read the dates in `start`, as for `ages`.

    Returns
    -------
    DataFrame
        ``time1``, ``time2``, ``status1``, ``status2``, then ``upper1`` and ``upper2`` if asked
        for, the system column and the covariates. A covariate that is the same for both
        components of every system keeps its name; any other becomes ``name1`` and ``name2``.
        Systems come in order of first appearance. ``attrs["components"]`` holds the two labels.
        With `entry`, or with a `start` that differs within a system, there are also ``entry1``
        and ``entry2``: the components' ages at one moment. The models read them by default.

    Raises
    ------
    DataError
        If a system lacks a component or has an extra one, or the statuses are in doubt.

    Examples
    --------
    >>> import pandas as pd
    >>> import bvreliability as bvr
    >>> log = pd.DataFrame(
    ...     {"system": [7, 7], "component": ["b", "a"], "time": [9.5, 4.0], "status": [0, 1]}
    ... )
    >>> bvr.pair(log)
       time1  time2  status1  status2  system
    0    4.0    9.5        1        0       7
    """
    long_frame = require_frame(long_frame, "long_frame")
    asked = {"system": system, "component": component, "time": time}
    optional = {"upper": upper, "entry": entry, "start": start}
    asked |= {role: name for role, name in optional.items() if name is not None}
    if entry is not None and start is not None:
        raise DataError("Give entry= or start=, not both.")
    if start is None and any(option is not None for option in (unit, dayfirst, origin)):
        raise DataError("unit=, dayfirst= and origin= are for the dates in start=. Name that too.")
    roles = {role: require_column(long_frame, name, role) for role, name in asked.items()}
    times, marked = split_marks(roles["time"])
    roles |= _status_column(long_frame, status, censored, roles, bool(marked.any()))
    used = [column.name for column in roles.values()]
    if len(set(used)) < len(used):
        raise DataError(
            f"{', '.join(f'{role}=' for role in roles)} must name different columns; "
            f"got {listing(used)}."
        )

    labels, rows = _match_rows(roles["system"], roles["component"], components)
    split = {
        "time": pd.Series(to_times(times, None)) if marked.any() else roles["time"],
        "status": pd.Series(_statuses(roles, marked, all_failed=status is None)),
    }
    if upper is not None:
        split["upper"] = roles["upper"]
        if status == START_END:
            split["status"] *= ~to_words(roles["upper"]).isin(BLANKS | {"inf"}).to_numpy()
    if entry is not None:
        split["entry"] = roles["entry"]
    columns: list[tuple[Hashable, pd.Series]] = []
    for name, column in split.items():
        columns += zip((f"{name}1", f"{name}2"), _by_component(column, rows), strict=True)
    if start is not None:
        systems = pd.Index(roles["system"].iloc[rows[0]], name=SYSTEM)
        axis = _starts(roles["start"], rows, unit, dayfirst, origin)
        warn_of_times_of_day(long_frame, used, axis.whole_dates)
        head_start = axis.between("first", "second")
        ages, failed = to_times(times, unit)[rows], split["status"].abs().to_numpy()[rows] == 1
        entries = entry_columns(head_start, list(ages), list(failed), systems, labels)
        columns += [(name, pd.Series(values)) for name, values in entries.items()]
    reserved = len(columns)
    columns.append((roles["system"].name, _by_component(roles["system"], rows)[0]))
    for name, column in long_frame.items():
        if name not in used:
            first, second = _by_component(column, rows)
            same = first.equals(second)
            if not same and entry is None and start is None and _START.fullmatch(plain_name(name)):
                warn(
                    f"Column {name!r} differs between a system's components, but their times are "
                    f"read as if both started together. If they did not, pass start={name!r}.",
                    DataWarning,
                )
            columns += [(name, first)] if same else [(f"{name}1", first), (f"{name}2", second)]
    _refuse_clashes([name for name, _ in columns], reserved)
    wide = pd.DataFrame(dict(columns))
    wide.attrs = {"components": labels}
    return wide


def _starts(starts: pd.Series, rows: Array, unit: str | None, *reading: Any) -> TimeAxis:
    """Read when the first and the second component of each system went into service."""
    columns = {"first": starts.iloc[rows[0]], "second": starts.iloc[rows[1]]}
    axis = TimeAxis(columns, None, unit, *reading)
    if unit is None and axis.day:
        raise DataError(
            f"Column {starts.name!r} holds dates. Say what the times are counted in with unit=."
        )
    return axis


def _by_component(column: pd.Series, rows: Array) -> list[pd.Series]:
    return [column.iloc[positions].reset_index(drop=True) for positions in rows]


def _refuse_clashes(names: list[Hashable], reserved: int) -> None:
    # The models find their own columns in any case or spacing, so those must be unique that way.
    taken = {plain_name(name) for name in names[:reserved]}
    for at, name in enumerate(names[reserved:], start=reserved):
        if plain_name(name) in taken or name in names[:at]:
            raise DataError(
                f"Pairing would give two columns named {name!r}, since a column that differs "
                "between components gets 1 and 2 added to its name. Rename or drop the "
                "column that it comes from."
            )


def _status_column(
    frame: pd.DataFrame,
    status: Hashable | None,
    censored: Hashable | None,
    roles: dict[str, pd.Series],
    marks: bool,
) -> dict[str, pd.Series]:
    """Return the column that holds the statuses under its keyword, or nothing if none does."""
    if censored is not None:
        if status not in ("status", None):
            raise DataError("Give status= or censored=, not both.")
        return {"censored": require_column(frame, censored, "censored")}
    if status is None or (status == START_END and "upper" in roles):
        return {}
    if status == "status" and find_column(frame, status) is None:
        alike = status_lookalikes(frame, [column.name for column in roles.values()])
        if marks and not alike:
            return {}
        hint = f" It may be {listing(alike)}." if alike else ""
        if "upper" in roles:
            hint += f' If a blank upper end is a survivor, pass status="{START_END}".'
        raise DataError(
            f"Column 'status' is not in the data, which has {listing(frame.columns)}.{hint} Name "
            "it with status= (1 means failed) or censored= (1 means still working), or pass "
            "status=None if every component failed."
        )
    column = require_column(frame, status, "status")
    if may_flag_censoring(column):
        raise DataError(
            f"Column {column.name!r} could be read either way. If 1 means still working, pass "
            f"censored={column.name!r}; if 1 means failed, rename the column to 'status'."
        )
    return {"status": column}


def _statuses(roles: dict[str, pd.Series], marked: Array, all_failed: bool) -> Array:
    times = roles["time"]
    column = roles.get("censored", roles.get("status"))
    if column is None:
        if all_failed:
            remedy = "That contradicts status=None; leave it out to use the marks."
            reject(marked, times.index, times.name, "has a censoring mark", remedy)
        return (~marked).astype(np.int64)
    codes = to_statuses([column], reverse="censored" in roles)[0].astype(float)
    remedy = f"Column {column.name!r} says that it failed. Correct one of them."
    reject(marked & (np.abs(codes) == 1), times.index, times.name, "has a censoring mark", remedy)
    codes[marked] = 0
    return as_integers(codes)


def _codes(column: pd.Series) -> tuple[Array, list[Any]]:
    """Number the distinct labels in order of appearance; every row needs one."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise DataError(f"Column {column.name!r} must hold labels: text or numbers.") from None
    labels = [cell.item() if isinstance(cell, np.generic) else cell for cell in distinct.tolist()]
    absent = codes < 0
    if is_text(column):
        absent |= np.isin(codes, [at for at, label in enumerate(labels) if not str(label).strip()])
    remedy = "Every row needs its system and its component; fill in merged or blank cells."
    reject(absent, column.index, column.name, "is empty", remedy)
    return codes, labels


def _two_labels(column: pd.Series, labels: list[Any], codes: Array) -> list[Any]:
    if len(labels) < 2:
        raise DataError(
            f"Column {column.name!r} has only {listing(labels)}, so every system lacks a "
            "component. Check component=."
        )
    counts = dict(zip(labels, np.bincount(codes), strict=True))
    # With more than two labels, the rarer ones are reported as the extras.
    common = sorted(labels, key=lambda label: (-counts[label], natural_order(label)))[:2]
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return sorted(common, key=column.dtype.categories.get_loc)
    return sorted(common, key=natural_order)


def _match_rows(
    systems: pd.Series, parts: pd.Series, components: Sequence[Hashable] | None
) -> tuple[tuple[Any, ...], Array]:
    """Return the two labels, and the row of each system's components, of shape (2, systems)."""
    system_codes, names = _codes(systems)
    part_codes, labels = _codes(parts)
    if components is None:
        chosen = _two_labels(parts, labels, part_codes)
    else:
        ordered = pd.api.types.is_list_like(components, allow_sets=False)
        chosen = list(components) if ordered else []
        if len(chosen) != 2 or chosen[0] == chosen[1] or not all(c in labels for c in chosen):
            raise DataError(
                f"components must be two different labels of column {parts.name!r}, which has "
                f"{listing(labels)}; got {components!r}."
            )
    slots = [part_codes == labels.index(label) for label in chosen]
    other = ~(slots[0] | slots[1])

    faults, remedies = [], []

    def report(bad: Array, problem: str, remedy: str) -> None:
        if bad.any():
            count = int(bad.sum())
            shown = listing([names[at] for at in np.flatnonzero(bad)[:6]], most=5)
            who = f"system {shown} has" if count == 1 else f"{count} systems ({shown}) have"
            faults.append(f"{who} {problem}")
            remedies.append(remedy)

    for label, slot in zip(chosen, slots, strict=True):
        counts = np.bincount(system_codes[slot], minlength=len(names))
        report(counts == 0, f"component {label!r} missing", _IF_MISSING)
        report(counts > 1, f"an extra row for component {label!r}", _IF_REPEATED)
    extras = listing([labels[at] for at in np.unique(part_codes[other])[:4]], most=3)
    counts = np.bincount(system_codes[other], minlength=len(names))
    report(counts > 0, f"an extra component ({extras})", _IF_THIRD)
    if faults:
        raise DataError(
            f"Each system needs exactly one row for each of {listing(chosen)} in column "
            f"{parts.name!r}, but {'; '.join(faults)}. {' '.join(dict.fromkeys(remedies))}"
        )
    rows = np.empty((2, len(names)), dtype=np.intp)
    for side, slot in enumerate(slots):
        rows[side, system_codes[slot]] = np.flatnonzero(slot)
    return tuple(labels[labels.index(label)] for label in chosen), rows
