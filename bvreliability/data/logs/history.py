"""From a log of failures and repairs to the spells of each system's history."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bvreliability._util import Array, is_number, listing
from bvreliability.data import spells
from bvreliability.data.frames import as_pandas, require_frame
from bvreliability.data.logs.time_axis import TimeAxis
from bvreliability.data.responses import check_ages
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io import columns
from bvreliability.io.columns import find_column, plain_name, reject, require_column

_PLANNED = {"planned", "preventive", "preventative", "pm", "scheduled", "overhaul", "service"}
_UNPLANNED = {"unplanned", "corrective", "cm", "unscheduled", "failure", "failed", "breakdown"}
_RESTORATION = re.compile(r"restor|repaired|fixed|return|back|complet|finish|closed|downtime|durat")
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
        The system, in both tables.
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
        The end of every record that has none in `end`.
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
    needed = {"system": system, "component": component, "down": down}
    in_events = _columns(events, needed, {"up": up, "planned": planned})
    needed = {"system": system, "start": start}
    in_systems = _columns(systems, needed, {"end": end, "age1": age1, "age2": age2})
    if "end" not in in_systems and as_of is None:
        raise DataError(
            f"The systems have no column {end!r}. Name the end of each record with end=, or give "
            "one for all with as_of=."
        )
    _doubt_unused(events, in_events)
    owners = _owners(in_events["system"], in_systems["system"])
    labels, which = _components(in_events["component"], components)

    named = in_events | in_systems
    axis = TimeAxis(
        {key: named[key] for key in ("down", "up", "start", "end") if key in named},
        as_of,
        unit,
        dayfirst,
        origin,
        events=["down"],
        optional=["up", "end"] if as_of is not None else ["up"],
        order=[("down", "up"), ("down", "as_of"), ("start", "end"), ("start", "as_of")],
    )
    begins = axis["start"]
    ends = axis["end"] if "end" in named else np.full(len(systems), np.nan)
    ends = (ends if as_of is None else np.where(np.isnan(ends), axis["as_of"], ends)) - begins
    remedy = "Correct the table of systems, or as_of=." + axis.caveat
    reject(ends < 0, systems.index, named["start"].name, "is after the record's end", remedy)
    downtimes = _Downtimes(
        owners,
        which,
        axis["down"] - begins[owners],
        axis["up"] - begins[owners] if "up" in named else None,
        _kinds(named.get("planned"), len(events)),
    )
    ends = _checked_ends(downtimes, ends, axis, in_events)
    ages = np.array([_ages(named.get(key), len(systems), axis.unit) for key in ("age1", "age2")])

    made = _spells(downtimes, ends, ages)
    used = [column.name for column in in_systems.values()]
    covariates = systems.drop(columns=used).iloc[made["system"]].reset_index(drop=True)
    if clashes := [name for name in covariates if plain_name(name) in spells.COLUMNS]:
        raise DataError(f"The systems have {listing(clashes)}, as a history does. Rename it.")
    made["system"] = in_systems["system"].array.take(made["system"])
    frame = pd.concat([pd.DataFrame(made), covariates], axis=1)
    frame.attrs = {} if labels == (1, 2) else {"components": labels}
    if axis.unit is not None:
        frame.attrs["time_unit"] = axis.unit, float(ends.max())
    return frame


def _columns(
    frame: pd.DataFrame, needed: dict[str, Any], optional: dict[str, Any]
) -> dict[str, pd.Series]:
    """Find a table's columns by their keywords. An optional one may lack only its default name."""
    given = {
        keyword: name
        for keyword, name in optional.items()
        if name is not None and (name != keyword or find_column(frame, name) is not None)
    }
    return {key: require_column(frame, name, key) for key, name in (needed | given).items()}


def _doubt_unused(events: pd.DataFrame, named: dict[str, pd.Series]) -> None:
    """Warn of a column of the log that looks like restorations or planned work, but is not read."""
    used = [column.name for column in named.values()]
    for name, column in events.drop(columns=used).items():
        if "up" not in named and _RESTORATION.search(plain_name(name)):
            warn(
                f"Every component is taken to be restored at once, but {name!r} could say when it "
                "was. If so, give the times of restoration with up=. If not, rename the column.",
                DataWarning,
            )
        is_words = columns.is_text(column) and set(columns.to_words(column)) & _PLANNED
        if "planned" not in named and (is_words or plain_name(name) in _PLANNED):
            warn(
                f"Every event is taken for a failure, but {name!r} could mark planned work. If so, "
                "name it with planned=. If not, drop the column.",
                DataWarning,
            )


def _keys(labels: Sequence[Any]) -> pd.Index:
    """Spell labels so that 7, 7.0 and " 7" agree, as they may not in two files."""
    floats = float | np.floating
    texts = (f"{x:.17g}" if isinstance(x, floats) else str(x).strip() for x in labels)
    return pd.Index(list(texts), dtype=object)


def _owners(in_events: pd.Series, in_systems: pd.Series) -> Array:
    """Return the position of each event's system."""
    for column in (in_systems, in_events):
        remedy = "Every row needs its system."
        reject(column.isna().to_numpy(), column.index, column.name, "is missing", remedy)
    known, (codes, labels) = _keys(in_systems.tolist()), pd.factorize(in_events)
    remedy = "The table of systems needs one row for each."
    reject(known.duplicated(keep=False), in_systems.index, in_systems.name, "repeats", remedy)
    owners = known.get_indexer(_keys(labels.tolist()))[codes]
    problem = f"names a system that is not in their table ({listing(in_events[owners < 0], 3)})"
    remedy = "Add each to the table of systems, with the start and the end of its record."
    reject(owners < 0, in_events.index, in_events.name, problem, remedy)
    return owners


def _components(column: pd.Series, given: Any) -> tuple[tuple[Any, Any], Array]:
    """Return the two labels, and for each event 0 or 1."""
    remedy = "If both components went down, give each a row."
    reject(column.isna().to_numpy(), column.index, column.name, "is missing", remedy)
    codes, cells = pd.factorize(column)
    keys = _keys(cells.tolist())
    if given is None and set(keys) <= {"1", "2"}:
        given = 1, 2
    elif given is None:
        labels = dict(zip(keys, cells.tolist(), strict=True))
        if len(labels) != 2:
            raise DataError(
                f"Column {column.name!r} must name two components; it has {listing(labels, 6)}. "
                f"If one never went down, name both with components=. {remedy}"
            )
        given = sorted(labels.values(), key=lambda x: (0, x) if is_number(x) else (1, str(x)))
    if not columns.is_pair(given) or not _keys(given).is_unique:
        raise DataError(f"components must be two different labels; got {given!r}.")
    which = _keys(given).get_indexer(keys)[codes]
    problem = f"is neither of {listing(given)}"
    reject(which < 0, column.index, column.name, problem, f"Correct the label. {remedy}")
    return (given[0], given[1]), which


def _kinds(column: pd.Series | None, size: int) -> Array:
    """Return the state that each event leads to."""
    if column is None:
        return np.full(size, spells.FAILED)
    if columns.is_text(column):
        meanings = dict.fromkeys(_PLANNED, "1") | dict.fromkeys(_UNPLANNED, "0")
        column = columns.to_words(column).replace(meanings)
    try:
        return np.where(columns.to_flags(column) == 1, spells.PLANNED, spells.FAILED)
    except DataError as error:
        raise DataError(f'{error} The words "planned" and "failure" will do too.') from None


def _ages(column: pd.Series | None, size: int, unit: str | None) -> Array:
    if column is None:
        return np.zeros(size)
    ages = columns.to_times(column, unit)
    remedy = "Give 0 for a component that was new."
    reject(np.isnan(ages), column.index, column.name, "is missing", remedy)
    check_ages(ages, column.index, column.name)
    return ages


def _checked_ends(
    downtimes: _Downtimes, ends: Array, axis: TimeAxis, named: dict[str, pd.Series]
) -> Array:
    """Refuse events that contradict each other or their system's record; return its end."""
    system, component, down, up, _ = downtimes
    index, latest = named["down"].index, down if up is None else np.fmax(down, up)

    def refuse(rows: Array, key: str, problem: str, remedy: str) -> None:
        reject(rows, index, named[key].name, problem, remedy + axis.caveat)

    # A date stands for its midnight, but an event later on that day is no contradiction.
    late_down, late = (
        (time > ends[system]) & (time >= ends[system] + axis.day) for time in (down, latest)
    )
    remedy = "Correct it, or let the record cover it: its start is a time with both components up."
    refuse(down < 0, "down", "is before the start of its system's record", remedy)
    refuse(late_down, "down", "is after the end of its system's record", remedy)
    if up is not None:
        refuse(up < down, "up", f"is before {named['down'].name!r}", "Correct the times.")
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
