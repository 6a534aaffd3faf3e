"""The columns of a maintenance log that hold no dates, and those that seem to be overlooked."""

import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing
from bvreliability.data import spells
from bvreliability.data.logs import labels
from bvreliability.data.responses import check_ages
from bvreliability.data.unused_columns import END_NAME, possible_counts
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io import columns
from bvreliability.io.columns import plain_name, reject

_PLANNED = {"planned", "preventive", "preventative", "pm", "scheduled", "overhaul", "service"}
_UNPLANNED = {"unplanned", "corrective", "cm", "unscheduled", "failure", "failed", "breakdown"}
_CANCELLED = {"cancelled", "canceled", "void", "voided", "rejected", "duplicate", "deleted"}
_KIND_OF_WORK = r"(\s+(maintenance|work|repair|replacement|outage))?\.?$"


def _names(stems: str, prefixes: str, suffixes: str) -> re.Pattern[str]:
    return re.compile(f"({prefixes})?({stems})({suffixes})?")


# Each of these matches the whole of a column's plain name.
_WHEN = "date|time|datetime", "date|time|datetime|at|on"
_FLAG = "is|was", "flag|work|maintenance"
_PLANNED_NAME = _names("|".join(_PLANNED), *_FLAG)
_UNPLANNED_NAME = _names("|".join(_UNPLANNED), *_FLAG)
_RESTORATION_NAME = _names(
    "up|end|ended|ttr|repair(time|hours|days|end)"
    "|.*(restor|repaired|fixed|return|back(?!up)|complet|finish|closed|downtime|durat).*",
    *_WHEN,
)
_AGE_NAME = re.compile(
    r"(pump|component|initial|start)?age(atstart)?[12ab]?|(date)?(install(ed|ation)?|fitted)"
    r"(date|on|at)?[12ab]?"
)


def owners(in_events: pd.Series, in_systems: pd.Series) -> Array:
    """Return the position of each event's system."""
    for column in (in_systems, in_events):
        _refuse_blanks(column, "Every row needs its system; fill in merged or blank cells.")
    known, (codes, named) = in_systems.tolist(), pd.factorize(in_events)
    repeats = labels.as_written(known).duplicated(keep=False)
    remedy = "The table of systems needs one row for each."
    reject(repeats, in_systems.index, in_systems.name, "repeats", remedy)
    if (alike := labels.simplified(known).duplicated(keep=False)).any():
        warn(
            f"The table of systems has {listing(in_systems[alike], 4)}, which differ only in case, "
            "spaces or zeros. Each is taken for a system of its own. If two are one system, merge "
            "their rows.",
            DataWarning,
        )
    places = labels.positions(named.tolist(), known)
    unmatched = listing(named[places < 0], 3)
    problem = f"names a system that is not in their table, or fits several there ({unmatched})"
    remedy = (
        f"That table has {listing(known[:4], 3)}. Spell each system as it does, or add the system "
        "to it, with the start and the end of its record."
    )
    reject(places[codes] < 0, in_events.index, in_events.name, problem, remedy)
    return places[codes]


def _refuse_blanks(column: pd.Series, remedy: str) -> None:
    spaces = [cell for cell in column.unique() if isinstance(cell, str) and not cell.strip()]
    blank = column.isna() | column.isin(spaces)
    reject(blank.to_numpy(), column.index, column.name, "is missing", remedy)


def components(column: pd.Series, given: Any) -> tuple[tuple[Any, Any], Array]:
    """Return the two labels, and for each event 0 or 1."""
    remedy = "If both components went down, give each a row."
    _refuse_blanks(column, remedy)
    codes, distinct = pd.factorize(column)
    cells = distinct.tolist()
    keys = labels.simplified(cells)
    if given is None and set(keys) <= {"1", "2"}:
        given = 1, 2
    elif given is None:
        # Where a label has several spellings, the commonest names the component.
        spellings = {keys[at]: cells[at] for at in np.argsort(np.bincount(codes), kind="stable")}
        given = [spellings[key] for key in sorted(spellings, key=labels.natural_order)]
        if len(given) != 2:
            advice = (
                "If the other never went down, name both with components=."
                if len(given) == 1
                else f"Use the same two labels in every system. {remedy}"
            )
            raise DataError(
                f"Column {column.name!r} must name two components; it has {listing(given, 6)}. "
                + advice
            )
    if not columns.is_pair(given) or not labels.as_written(given).is_unique:
        raise DataError(f"components must be two different labels; got {given!r}.")
    places = labels.positions(cells, given)
    problem = f"has {listing(distinct[places < 0], 3)}, which is neither of {listing(given)},"
    remedy = f"Correct the label, or components=. {remedy}"
    reject(places[codes] < 0, column.index, column.name, problem, remedy)
    return (given[0], given[1]), places[codes]


def _kind_words(column: pd.Series) -> pd.Series:
    """Reduce "Preventive maintenance" to "preventive"."""
    words = columns.to_words(column)
    return words.map({word: re.sub(_KIND_OF_WORK, "", word) for word in words.unique()})


def kinds(column: pd.Series | None, size: int) -> Array:
    """Return the state that each event leads to."""
    if column is None or not size:
        return np.full(size, spells.FAILED)
    is_worded = False
    if columns.is_text(column):
        words = _kind_words(column)
        is_worded = words.isin(_PLANNED | _UNPLANNED).any()
        column = words.replace(dict.fromkeys(_PLANNED, "1") | dict.fromkeys(_UNPLANNED, "0"))
    remedy = 'Write "planned" or 1 for planned work, and "failure" or 0 for a failure.'
    flags = columns.to_flags(column, remedy)
    if not is_worded and _UNPLANNED_NAME.fullmatch(plain_name(column.name)):
        raise DataError(
            f"With planned=, a true flag marks planned work, but the name {column.name!r} says the "
            'opposite. Write the words "planned" and "failure" in that column.'
        )
    return np.where(flags == 1, spells.PLANNED, spells.FAILED)


def initial_ages(column: pd.Series | None, size: int, unit: str | None) -> Array:
    """Return one component's age at the start of each record."""
    if column is None:
        return np.zeros(size)
    try:
        ages = columns.to_times(column, unit)
    except DataError as error:
        # The remedies of `to_times` name the keywords of a model.
        finding = re.split(r"(?<=\.) |, but ", str(error))[0].rstrip(".")
        raise DataError(
            f"{finding}. It must give the component's age at the start of the record: as a number "
            "in the unit of the times, or as a duration if the log has dates or a unit=."
        ) from None
    remedy = "Give 0 for a component that was new."
    reject(np.isnan(ages), column.index, column.name, "is missing", remedy)
    check_ages(ages, column.index, column.name)
    return ages


def _is_named(pattern: re.Pattern[str]) -> Callable[[pd.Series], bool]:
    return lambda column: bool(pattern.fullmatch(plain_name(column.name)))


def _may_mark_planned_work(column: pd.Series) -> bool:
    words = set(_kind_words(column)) if columns.is_text(column) else set()
    if words & _PLANNED or _is_named(_PLANNED_NAME)(column):
        return True
    # A column named "failure" is more often the failure's mode or date than a flag.
    return _is_named(_UNPLANNED_NAME)(column) and _is_varying_flag(column)


def _is_varying_flag(column: pd.Series) -> bool:
    try:
        return {0, 1} <= set(columns.to_flags(column))
    except DataError:
        return False


# For a keyword that found no column: the table to search, the test, and the warning.
_DOUBTS = {
    "up": (
        "events",
        _is_named(_RESTORATION_NAME),
        "Every component is taken to be restored at once, but {!r} could say when it was. If so, "
        "give the times of restoration with up=.",
    ),
    "planned": (
        "events",
        _may_mark_planned_work,
        "Every event is taken for a failure, but {!r} could mark planned work. If so, name it with "
        "planned=.",
    ),
    "end": (
        "systems",
        _is_named(END_NAME),
        "Every record is taken to end at as_of=, but {!r} could say when some ended. If so, name "
        "it with end=.",
    ),
    "age1": (
        "systems",
        _is_named(_AGE_NAME),
        "The components are taken to be new at the start of their record, but {!r} could say "
        "otherwise. If so, give their ages then with age1= and age2=.",
    ),
}


def warn_of_unread(events: pd.DataFrame, systems: pd.DataFrame, settled: Collection[str]) -> None:
    """Warn of unread columns that would change the history, but for the `settled` keywords."""
    tables = {"events": events, "systems": systems}
    for keyword, (table, is_suspect, finding) in _DOUBTS.items():
        if keyword in settled:
            continue
        for name, column in tables[table].items():
            if is_suspect(column):
                warn(f"{finding.format(name)} If not, remove or rename the column.", DataWarning)
    for name, column in events.items():
        if columns.is_text(column) and (words := _CANCELLED & set(columns.to_words(column))):
            warn(
                f"Each row of the events is taken for an event, but {name!r} says "
                f"{listing(sorted(words))} in some. Delete those rows if no component went down "
                "then. Otherwise remove the column.",
                DataWarning,
            )
    for name in possible_counts(events, ()):
        warn(
            f"Each row of the events is taken for one event, but {name!r} could count several. If "
            "so, give each its own row and time. If not, remove or rename the column.",
            DataWarning,
        )
