"""From a log of failures and repairs to the spells of each system's history."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing
from bvreliability.data import spells
from bvreliability.data.frames import as_pandas, require_frame
from bvreliability.data.logs import history_columns
from bvreliability.data.logs.date_columns import read_column
from bvreliability.data.logs.time_axis import TimeAxis
from bvreliability.data.unused_columns import warn_of_times_of_day
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io.columns import find_column, plain_name, reject, require_column

_LONGEST_REPAIR = 10_000  # in days; a workbook's dates are greater
_IF_EARLY = (
    "Give the time at which the repair ended, and not its length. Empty the cell if the component "
    "was still down at the end."
)
_NO_SYSTEMS = (
    "history needs a table of all the systems, with the start and the end of each one's record. A "
    "log of events leaves out the systems that never failed, and the time after each one's last "
    "event, so lives would look too short."
)


class _Downtimes(NamedTuple):
    """Each time that a component went down, on its system's clock. `up` is NaN while it lasts."""

    system: Array
    component: Array
    down: Array
    up: Array | None
    kind: Array


def history(
    events: Any,
    systems: Any = None,
    *,
    system: Hashable = "system",
    component: Hashable = "component",
    down: Hashable = "down",
    up: Hashable | None = "up",
    planned: Hashable | None = "planned",
    start: Hashable = "start",
    end: Hashable = "end",
    age1: Hashable | None = "age1",
    age2: Hashable | None = "age2",
    components: Sequence[Any] | None = None,
    as_of: Any = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    origin: Any = None,
) -> pd.DataFrame:
    """Turn a maintenance log into spells, for `RepairablePair` and `analyze`.

    A spell is a stretch of one system's record in which neither component goes down or comes back.

    Parameters
    ----------
    events : DataFrame
        A row for each time that a component went down. It is not changed.
    systems : DataFrame
        A row for every system, also for those with no event. Its other columns are kept as
        covariates.
    system : column name
        The system, in both tables. Labels match in any case or spacing, and 7 matches "007".
    component, down : column name
        In `events`: which of the two components it was, and when it went down.
    up : column name or None
        In `events`: when it was restored. A blank is still down at the end of the record. Without
        this column, every component was restored at once.
    planned : column name or None
        In `events`: a flag, or words such as "planned" and "failure". Planned work renews a
        component that had not failed. A blank, or no such column, is a failure.
    start, end : column name
        In `systems`: when each record begins, with both components up, and when it ends.
    age1, age2 : column name or None
        In `systems`: each component's age at the start, in `unit`; by default 0.
    components : pair of labels, optional
        The labels of components 1 and 2; by default the log's two, in sorted order.
    as_of : date or number, optional
        When the log was last brought up to date. It ends each record whose `end` is missing or
        later.
    unit, dayfirst, origin
        As for `ages`. Times are dates or numbers, and dates give days by default.

    Returns
    -------
    DataFrame
        A row for each spell, with these columns and then the covariates:

        - ``system``, and ``start`` and ``stop``, which count from the start of its record;
        - ``state1``, ``state2``: "up", "failed" or "planned";
        - ``since1``, ``since2``: the time since which the component has been in that state;
        - ``event1``, ``event2``: "failed", "planned", "restored" or "none", at `stop`.

        It can be filtered, joined and saved. To let a covariate change, repeat a row with other
        values of `start` and `stop`, and "none" as the events of the earlier part.

    Raises
    ------
    DataError
        If `systems` is missing, or if events overlap, repeat, lie outside their system's record
        or name an unknown system. The message names the rows.

    Warns
    -----
    DataWarning
        If a column that is not read looks like restorations, planned work, ends or ages (None for
        its keyword says that there is none), or like counts, times of day or cancelled orders; or
        if a record ends in the future.

    See Also
    --------
    RepairablePair, analyze, ages

    Examples
    --------
    >>> import pandas as pd
    >>> import bvreliability as bvr
    >>> events = pd.DataFrame(
    ...     {"system": "A", "component": [1, 2], "down": [100, 105], "up": [110, None]}
    ... )
    >>> systems = pd.DataFrame({"system": ["A", "B"], "start": 0, "end": 120})
    >>> bvr.history(events, systems).drop(columns=["since1", "since2"])
      system  start   stop  state1  state2    event1  event2
    0      A    0.0  100.0      up      up    failed    none
    1      A  100.0  105.0  failed      up      none  failed
    2      A  105.0  110.0  failed  failed  restored    none
    3      A  110.0  120.0      up  failed      none    none
    4      B    0.0  120.0      up      up      none    none
    """
    if systems is None:
        raise DataError(_NO_SYSTEMS)
    systems, events = require_frame(systems, "systems"), as_pandas(events)
    if not isinstance(events, pd.DataFrame) or len(events):
        events = require_frame(events, "events")
    events, systems = (_with_index_as_column(table, system) for table in (events, systems))
    if (find_column(events, system) is None) != (find_column(systems, system) is None):
        raise DataError(
            f"Only one of the two tables has the column {system!r}. Give the systems' column one "
            "name in both, and name it with system=."
        )
    of_events = {"up": up, "planned": planned}
    of_systems = {"end": end, "age1": age1, "age2": age2}
    needed = {"system": system, "component": component, "down": down}
    in_events = _columns(events, "events", needed, of_events)
    in_systems = _columns(systems, "systems", {"system": system, "start": start}, of_systems)
    if "end" not in in_systems and as_of is None:
        raise DataError(
            f"The systems have no column {end!r}. Name the end of each record with end=, or give "
            "one for all with as_of=."
        )
    if isinstance(as_of, str) and find_column(systems, as_of) is not None:
        raise DataError(f"as_of= takes one time for all systems. Name {as_of!r} with end= instead.")
    named = in_events | in_systems
    declined = [key for key, name in (of_events | of_systems).items() if name is None]
    covariates = _others(systems, in_systems)
    history_columns.warn_of_unread(_others(events, in_events), covariates, [*named, *declined])
    owners = history_columns.owners(in_events["system"], in_systems["system"])
    labels, which = history_columns.components(in_events["component"], components)

    if "up" in named and origin is None:
        _refuse_lengths(named["down"], named["up"])
    kinds = history_columns.kinds(named.get("planned"), len(events))
    axis = TimeAxis(
        {key: named[key] for key in ("down", "up", "start", "end") if key in named},
        as_of,
        unit,
        dayfirst,
        origin,
        events=["down"],
        failures=kinds == spells.FAILED,
        optional=["up", "end"],
        order=[("down", "up"), ("down", "as_of"), ("start", "end"), ("start", "as_of")],
    )
    for table, read in ((events, in_events), (systems, in_systems)):
        warn_of_times_of_day(table, [column.name for column in read.values()], axis.whole_dates)
    begins = axis["start"]
    ends = _record_ends(axis, in_systems, as_of is not None) - begins
    downtimes = _Downtimes(
        owners,
        which,
        axis["down"] - begins[owners],
        axis["up"] - begins[owners] if "up" in named else None,
        kinds,
    )
    ends = _checked_ends(downtimes, ends, axis, in_events)
    if "up" in named and (finding := axis.mixed_precision(["down", "up"])):
        warn(f"Each downtime may be out by up to a day. {finding}", DataWarning)
    ages = [
        history_columns.initial_ages(named.get(key), len(systems), axis.unit)
        for key in ("age1", "age2")
    ]

    made = _spells(downtimes, ends, np.array(ages))
    covariates = covariates.iloc[made["system"]].reset_index(drop=True)
    if clashes := [name for name in covariates if plain_name(name) in spells.COLUMNS]:
        raise DataError(f"The systems have {listing(clashes)}, as a history does. Rename it.")
    made["system"] = in_systems["system"].array.take(made["system"])
    frame = pd.concat([pd.DataFrame(made), covariates], axis=1)
    frame.attrs = {} if labels == (1, 2) else {"components": labels}
    if axis.unit is not None:
        frame.attrs["time_unit"] = axis.unit, float(ends.max())
    return frame


def _with_index_as_column(table: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """Let a table that is indexed by system give its systems."""
    if name is None or name not in table.index.names or name in table.columns:
        return table
    return table.reset_index(level=name)


def _columns(
    frame: pd.DataFrame, table: str, needed: dict[str, Any], optional: dict[str, Any]
) -> dict[str, pd.Series]:
    """Find a table's columns by their keywords. An optional one may lack only its default name."""
    given = {
        keyword: name
        for keyword, name in optional.items()
        if name is not None and (name != keyword or find_column(frame, name) is not None)
    }
    return {
        keyword: require_column(frame, name, keyword, f"the table of {table}")
        for keyword, name in (needed | given).items()
    }


def _others(table: pd.DataFrame, named: dict[str, pd.Series]) -> pd.DataFrame:
    return table.drop(columns=[column.name for column in named.values()])


def _refuse_lengths(down: pd.Series, up: pd.Series) -> None:
    """Refuse the lengths of the repairs in place of their ends, where the log has dates."""
    are_small = up.dtype.kind in "iuf" and 0 < up.fillna(0).max() < _LONGEST_REPAIR
    if (are_small or up.dtype.kind == "m") and read_column(down).has_dates:
        raise DataError(
            f"Column {up.name!r} seems to say how long each repair took, but up= needs the time at "
            f"which it ended. Add a column with the sum of {down.name!r} and {up.name!r}."
        )


def _record_ends(axis: TimeAxis, named: dict[str, pd.Series], has_as_of: bool) -> Array:
    """Return the end of each system's record, on the log's axis."""
    index = named["start"].index
    ends = axis["end"] if "end" in named else np.full(len(index), np.nan)
    if has_as_of:
        remedy = "Give the date on which the log was last brought up to date."
        axis.warn_of_future("as_of", remedy, ~(ends < axis["as_of"]))
        ends = np.fmin(ends, axis["as_of"])
    else:
        name, remedy = (
            named["end"].name,
            "Say when the log was last brought up to date with as_of=.",
        )
        reject(np.isnan(ends), index, name, f"is {axis.blank('end', 'missing')}", remedy)
        axis.warn_of_future("end", remedy)
    remedy = "Correct the table of systems, or as_of=." + axis.caveat
    reject(ends < axis["start"], index, named["start"].name, "is after the record's end", remedy)
    return ends


def _checked_ends(
    downtimes: _Downtimes, ends: Array, axis: TimeAxis, named: dict[str, pd.Series]
) -> Array:
    """Refuse events that contradict each other or their system's record; return its end."""
    system, component, down, up, _ = downtimes
    index, latest = named["down"].index, down if up is None else np.fmax(down, up)

    def refuse(rows: Array, key: str, problem: str, remedy: str) -> None:
        if rows.any():
            mixed = axis.mixed_precision(["down", "start" if key == "down" else "up"])
            remedy = f"{remedy}{axis.caveat} {mixed}".strip()
            reject(rows, index, named[key].name, problem, remedy)

    # A date stands for its midnight, but an event later on that day is no contradiction.
    late_down, late = (
        (time > ends[system]) & (time >= ends[system] + axis.day) for time in (down, latest)
    )
    remedy = "Correct it, or let the record cover it: its start is a time with both components up."
    refuse(down < 0, "down", "is before the start of its system's record", remedy)
    refuse(late_down, "down", "is after the end of its system's record", remedy)
    if up is not None:
        refuse(up < down, "up", f"is before {named['down'].name!r}", _IF_EARLY)
        remedy = "Correct it, or empty it if the component was still down at the end."
        refuse(late, "up", "is after the end of its system's record", remedy)

    back = down if up is None else np.where(np.isnan(up), np.inf, up)
    order = np.lexsort((back, down, component, system))
    earlier, later = order[:-1], order[1:]
    same = (system[earlier] == system[later]) & (component[earlier] == component[later])

    def pairs(faulty: Array) -> Array:
        return np.isin(np.arange(len(down)), [earlier[same & faulty], later[same & faulty]])

    repeats = pairs((down[earlier] == down[later]) & (back[earlier] == back[later]))
    remedy = "Keep one row for each time that a component went down."
    refuse(repeats, "down", "repeats for one component", remedy)
    remedy = "A component cannot go down again before it is restored. Merge or correct the rows."
    if (same & np.isinf(back[earlier])).any():
        remedy = (
            f"Where {named['up'].name!r} is {axis.blank('up')}, the component is still down at the "
            "end. Fill it in, by an estimate if need be, or remove the column if none is known."
        )
    refuse(pairs(down[later] < back[earlier]), "down", "gives downtimes that overlap", remedy)
    np.maximum.at(ends := ends.copy(), system, latest)
    return ends


def _spells(downtimes: _Downtimes, ends: Array, ages: Array) -> dict[str, Any]:
    """Cut each record at every change of state. `system` is returned as a position."""
    system, component, down, up, kind = downtimes
    order = np.lexsort(
        (down if up is None else np.nan_to_num(up, nan=np.inf), down, component, system)
    )
    # Each component's changes, in their order: down, up, down and so on.
    times = np.transpose([down, down * np.nan if up is None else up])[order].ravel()
    changes = np.transpose([kind, np.full(len(kind), spells.RESTORED)])[order].ravel()
    known = ~np.isnan(times)
    system, component = (x[order].repeat(2)[known] for x in (system, component))
    times, changes = times[known], changes[known]
    # A second change of one component at one instant ends a further spell, of length 0.
    is_first = np.diff([system, component, times], prepend=-1).any(axis=0)
    turns = np.arange(len(times)) - np.maximum.accumulate(np.arange(len(times)) * is_first)

    # The end of the record ends a spell too, together with any first changes at that time.
    marks = np.hstack([[system, times, turns], [np.arange(len(ends)), ends, 0 * ends]])
    by_time = np.lexsort(marks[::-1])
    is_new = np.diff(marks[:, by_time], prepend=-1).any(axis=0)
    rows = np.empty(len(by_time), dtype=np.intp)
    rows[by_time] = is_new.cumsum() - 1
    owner, stop = marks[0, by_time[is_new]].astype(np.intp), marks[1, by_time[is_new]]
    opens = np.diff(owner, prepend=-1) > 0
    event = np.zeros((2, len(stop)), dtype=np.int8)
    event[component, rows[: len(times)]] = changes

    start, before = np.where(opens, 0.0, np.roll(stop, 1)), np.roll(event, 1, axis=1) * ~opens
    last_change = np.maximum.accumulate(np.arange(len(stop)) * (opens | (before > 0)), axis=1)
    since = np.where(opens[last_change], 0.0 - ages[:, owner], start[last_change])
    state = np.take_along_axis(before, last_change, axis=1) % spells.RESTORED * (up is not None)
    words = [pd.Categorical.from_codes(codes, spells.STATES) for codes in state]
    words += [pd.Categorical.from_codes(codes, spells.EVENTS) for codes in event]
    made = owner, start, stop, *words[:2], *since, *words[2:]
    return dict(zip(spells.COLUMNS, made, strict=True))
