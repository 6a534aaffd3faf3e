"""Columns that nothing reads, but that would change the answer if something did."""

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
    r"|serial(no|nr|num|number|#)?|seriennummer"
)
_COUNT = re.compile(
    rf"(({_SYSTEM})s?)?(counts?|cnt|quantity|qty|freq|frequency)|(n|no|num|number|#)(of)?"
    rf"({_SYSTEM})s|({_SYSTEM})s|n|number|freqweights?|multiplicity|numberinstate"
    r"|anzahl|menge|stück|stückzahl|quantité|cantidad|수량|개수|数量|台数"
)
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
    # Beside a serial number that never repeats, a station is only where the system stood.
    if not names or any(candidates[name].is_unique for name in names):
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
