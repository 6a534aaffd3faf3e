"""Columns that nothing reads, but that would change the answer if something did."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing
from bvreliability.data.float_noise import DECIMAL_TOLERANCE
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io import columns
from bvreliability.io.dates import read_clock, read_date, read_number

_MOST_CODES = 5
_FIRST_ROWS = 200
_MOST_RATIO = 10  # of an upper end to the longest time
_STATUS_WORD = {"state", "outcome", "result", "mode", "cause", "flag", "ind", "indicator", "ok"}
_UPPER_WORD = {"upper", "up", "u", "ub", "hi", "high", "right", "r", "end", "stop", "to", "by"}
# These match a whole name: "cycle count" is a covariate, and "machine type" identifies no machine.
_SYSTEM = (
    "system|unit|machine|asset|equipment|device|vehicle|truck|aircraft|engine|turbine|pump|station"
    "|item|pair|patient|subject|maschine|anlage|gerät|설비|장비"
)
_IDENTIFIER = re.compile(
    rf"({_SYSTEM})(id|no|nr|num|number|name|code|tag|serial|#)?|id|tag|vin|sn|s/n"
    r"|serial(no|nr|num|number|#)?|seriennummer|equnr"
)
_COUNT = re.compile(
    rf"(({_SYSTEM})s?)?(counts?|cnt|quantity|qty|freq|frequency)|(n|no|num|number|#)(of)?"
    rf"({_SYSTEM})s|({_SYSTEM})s|n|number|freqweights?|multiplicity|numberinstate"
    r"|anzahl|menge|stück|stückzahl|quantité|cantidad|수량|개수|数量|台数"
)
#: The plain names of columns that say when a system's record ended.
END_NAME = re.compile(
    "(date|time|datetime)?(end|ended|retired|decommissioned|scrapped|removed|closed|lastseen)"
    "(date|time|datetime|at|on)?"
)
_DATE_WORD = re.compile("date|datum|day|fecha|일자|날짜|日付|日期|dt$")
_TIME_WORD = re.compile("time|uhrzeit|zeit|heure|hora|시각|시간|時刻|时间|tm$")
_DURATION = re.compile("durat|dauer|labou?r|hours|hrs|downtime|repairtime|ttr|spent|elapsed")
_FEWEST_SYSTEMS = 5  # fewer labels are more likely to be types of system


@dataclass(frozen=True)
class Remedies:
    """How to say what a column is, with keywords or in a formula."""

    status: str
    complete: str
    upper: str
    exact: str
    start_end: str


KEYWORDS = Remedies(
    status="status=(col1, col2) if 1 means failed, or with censored=(col1, col2) if 1 means "
    "still working",
    complete="pass status=None",
    upper="upper=(col1, col2)",
    exact="pass upper=(None, None)",
    start_end='pass status="interval2"',
)
FORMULA = Remedies(
    status="Surv(time, col) if 1 means failed, or with Surv(time, censored=col) if 1 means "
    "still working",
    complete="write Surv(time, 1)",
    upper="Surv(time, status, upper=col)",
    exact="write Surv(time, status, upper=None)",
    start_end='write Surv(start, end, type="interval2")',
)


def _name_words(name: Hashable) -> set[str]:
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))}


def _codes(column: pd.Series) -> frozenset[Any] | None:
    """Return the few words or whole numbers in a column, "" for a blank; None if there are more."""
    if column.dtype.kind in "cmM":
        return None
    for part in (column.iloc[:_FIRST_ROWS], column):  # the first rows rule out most columns
        if columns.is_text(part):
            codes = set(columns.to_words(part).unique())
        else:
            values = pd.unique(columns.to_numbers(part))
            if (values % 1 > 0).any():
                return None
            codes = {"" if np.isnan(value) else value for value in values[: _MOST_CODES + 1]}
        if len(codes) > _MOST_CODES:
            return None
    return frozenset(codes)


def refuse_statuses(
    frame: pd.DataFrame, used: Collection[Hashable], marks: bool, remedies: Remedies
) -> None:
    """Refuse to assume that everything failed beside columns that are all but surely statuses."""
    suspects = columns.status_lookalikes(frame, used)
    if not suspects and not marks:
        two_words = [
            (name, codes)
            for name, column in frame.items()
            if name not in used
            and columns.is_text(column)
            and len(codes := _codes(column) or ()) == 2
        ]
        counts = Counter(codes for _, codes in two_words)
        suspects = [name for name, codes in two_words if counts[codes] > 1]
    if suspects:
        raise DataError(
            f"There are no columns 'status1' and 'status2', but {listing(suspects)} may hold "
            f"statuses. Name them with {remedies.status}. If every component failed, "
            f"{remedies.complete}."
        )


def possible_statuses(
    frame: pd.DataFrame, used: Collection[Hashable], unpaired: bool
) -> list[Hashable]:
    """Name the columns that could be statuses. With `unpaired`, any column of few codes counts."""
    named, coded = columns.status_lookalikes(frame, used), []
    for name, column in frame.items():
        if name in used:
            continue
        codes = _codes(column)
        if codes is not None and len(codes) < 2:
            continue
        if columns.is_censoring_name(name) or _name_words(name) & _STATUS_WORD:
            named.append(name)
        elif codes is not None:
            if len(codes) < max(len(column), 3):
                coded.append((name, codes))
        elif _marks_survivors(column):
            named.append(name)
    alike = [
        name
        for name, codes in coded
        if unpaired or sum(codes <= other or other <= codes for _, other in coded) > 1
    ]
    return list(dict.fromkeys(named + alike))


def _marks_survivors(column: pd.Series) -> bool:
    """Recognise failure dates or failure modes, among which a survivor has a blank or a word."""
    if columns.is_text(column):
        words = set(columns.to_words(column).unique())
        return bool(words & (columns.SURVIVOR_WORDS | {"", "ok", "none"}))
    return column.dtype.kind == "M" and bool(column.isna().any())


def possible_counts(frame: pd.DataFrame, used: Collection[Hashable]) -> list[Hashable]:
    """Name the columns that could say how many systems each row stands for."""
    names = []
    for name in frame.columns:
        if name in used or not _COUNT.fullmatch(columns.plain_name(name)):
            continue
        if (column := frame[name]).ndim > 1 or column.dtype.kind not in "iuf":
            continue
        counts = columns.to_numbers(column.dropna())
        whole = np.isfinite(counts).all() and (counts >= 0).all() and not (counts % 1).any()
        # A constant changes no estimate, and rows are often numbered under such a name.
        numbered = column.is_unique and len(counts) > 2 and np.ptp(counts) < 2 * len(counts)
        if whole and len(counts) and counts.max() > max(counts.min(), 1) and not numbered:
            names.append(name)
    return names


def warn_of_repeated_systems(log: pd.DataFrame, used: Collection[Hashable]) -> None:
    """Warn if a log that should have a row for each system names some of them more than once."""
    candidates = {name: log.index.get_level_values(name) for name in log.index.names if name}
    candidates |= {name: column for name, column in log.items() if name not in used}
    names = [name for name in candidates if _IDENTIFIER.fullmatch(columns.plain_name(name))]
    # Beside a serial number that never repeats, a station is only where the system stood. A bare
    # "id" proves nothing, since a database gives one to every row.
    unique = {columns.plain_name(name) for name in names if candidates[name].is_unique}
    names = [name for name in names if not candidates[name].is_unique]
    if not names or unique - {"id"}:
        return
    name = max(names, key=lambda name: candidates[name].nunique())
    rows = candidates[name].value_counts()
    rows = rows[(rows > 0) & ~rows.index.isin([""])]
    if len(rows) >= _FEWEST_SYSTEMS and rows.iloc[0] > 1:
        warn(
            f"Column {name!r} names only {len(rows)} systems in {len(log)} rows "
            f"({listing(rows.index[:1])} has {rows.iloc[0]}), but each row is taken for a new "
            "system. If this is a log of repairs, read it with history(events, systems), or keep "
            "only each system's first row. If the rows are separate systems, rename the column.",
            DataWarning,
        )


def warn_of_other_endings(
    log: pd.DataFrame, used: Collection[Hashable], survived: Array, has_own_ends: bool
) -> None:
    """Warn of columns that could end the lives in a log of dates otherwise than its dates do."""
    others = log.drop(columns=list(used))
    if not survived.any():
        # A date and a flag for each component: a survivor then has a date too.
        suspects = [x for x in columns.status_lookalikes(others, ()) if _is_status(others, x)]
        if suspects:
            warn(
                f"Every date is taken for a failure, but {listing(suspects)} may hold statuses. If "
                "so, move the survivors' dates to columns of their own, and name those with "
                "as_of=. If not, remove them.",
                DataWarning,
            )
    elif not has_own_ends:
        for name, column in others.items():
            if END_NAME.fullmatch(columns.plain_name(name)) and _holds_moments(column[survived]):
                warn(
                    f"Every survivor is taken to work until as_of=, but {name!r} could say when "
                    "some records ended. If so, give as_of= a column with each record's end. If "
                    "not, rename the column.",
                    DataWarning,
                )


def _holds_moments(column: pd.Series) -> bool:
    """Tell dates or readings of a meter from flags and labels, such as the "end" of a shaft."""
    cells = column.dropna().iloc[:_FIRST_ROWS]
    return any(read_date(cell) or (read_number(cell) or 0) > _MOST_CODES for cell in cells)


def _is_status(log: pd.DataFrame, name: Hashable) -> bool:
    """Tell whether a column is a status on its own evidence, and says that some did not fail."""
    if name not in log.columns or not columns.status_lookalikes(log[[name]], ()):
        return False
    try:
        return len(np.unique(columns.to_statuses([log[name]])[0])) > 1
    except DataError:
        return False


def warn_of_times_of_day(
    log: pd.DataFrame, used: Collection[Hashable], dates: Collection[Hashable]
) -> None:
    """Warn of columns that seem to hold the time of day for some columns of whole `dates`."""
    for before, (name, column) in zip([None, *log.columns], log.items(), strict=False):
        if name in used:
            continue
        plain = columns.plain_name(name)
        stem, has_word = _TIME_WORD.subn("", plain)
        twins = [x for x in dates if has_word and _DATE_WORD.sub("", columns.plain_name(x)) == stem]
        if not twins and (before not in dates or _DURATION.search(plain)):
            continue
        date = twins[0] if twins else before
        # Only such a pair of names as "failed_date" and "failed_time" shows that 830 is a time.
        if _holds_times_of_day(column, bool(twins and _DATE_WORD.search(columns.plain_name(date)))):
            warn(
                f"Column {name!r} seems to hold the times of day for {date!r}, but is not read, so "
                "each date is taken for its midnight. Join the two in one column, as in "
                '"2024-01-31 08:30". If whole days will do, remove it.',
                DataWarning,
            )


def _holds_times_of_day(column: pd.Series, may_be_numbers: bool) -> bool:
    cells = column.dropna()
    if may_be_numbers:  # a workbook's fractions of a day, or digits such as 830 and 083000
        numbers = pd.to_numeric(cells.astype(object), errors="coerce").dropna()
        if len(numbers) and column.dtype.kind not in "mM":
            most, are_digits = numbers.max(), (numbers % 100 < 60).all() and not (numbers % 1).any()
            return bool(0 < most < 1 or (are_digits and (600 <= most < 2400 or 6e4 <= most < 24e4)))
    clocks = [read_clock(cell) for cell in cells.drop_duplicates().iloc[:_FIRST_ROWS]]
    times = [clock for clock in clocks if clock is not None]
    return 2 * len(times) > len(clocks) and any(time != datetime.time() for time in times)


def possible_uppers(
    frame: pd.DataFrame,
    used: Collection[Hashable],
    components: Sequence[tuple[Array, Array]],
    time_unit: str | None,
    unpaired: bool,
) -> list[Hashable]:
    """Name the columns that could be upper ends for these times and statuses.

    Without `unpaired`, a column needs a name like "upper", or a partner for the other component.
    """
    named, unnamed, sides = [], [], set()
    longest = max(np.fmax.reduce(time) for time, _ in components)
    for name in frame.columns:
        if name in used or (column := frame[name]).ndim > 1:
            continue
        has_name = bool(_name_words(name) & _UPPER_WORD) or "upper" in columns.plain_name(name)
        fitting = [
            side
            for side, (time, status) in enumerate(components)
            if _could_be_upper_end(column, time, status, longest, time_unit, has_name)
        ]
        if fitting and has_name:
            named.append(name)
        elif fitting:
            unnamed.append(name)
            sides.update(fitting)
    return named + (unnamed if unpaired or (len(unnamed) > 1 and len(sides) > 1) else [])


def _could_be_upper_end(
    column: pd.Series,
    time: Array,
    status: Array,
    longest: float,
    time_unit: str | None,
    has_name: bool,
) -> bool:
    for rows in (slice(_FIRST_ROWS), slice(None)):
        try:
            upper = columns.to_times(column.iloc[rows], time_unit)
        except DataError:  # it holds something other than ages
            return False
        # Years, serial numbers and temperatures may exceed every time too, but on another scale.
        ends = upper[np.isfinite(upper)]
        if len(ends) and 0 < _MOST_RATIO * longest < (ends.min() if has_name else ends.max()):
            return False
        if (upper < time[rows] * (1 - DECIMAL_TOLERANCE)).any():
            return False
    filled = np.isfinite(upper)
    # The end of observation equals a survivor's time, and an upper end never does.
    if not filled.any() or ((upper == time) & (status == 0)).any():
        return False
    if not ((upper > time * (1 + DECIMAL_TOLERANCE)) | (~filled & status.all())).any():
        return False
    return has_name or bool(ends.min() <= longest and ends.min() < ends.max())
