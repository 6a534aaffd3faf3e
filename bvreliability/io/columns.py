"""Finding the columns of a frame and turning their cells into numbers."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing, suggestion
from bvreliability.errors import DataError

TIMES = ("time1", "time2")
STATUSES = ("status1", "status2")
ENTRIES = ("entry1", "entry2")

_FAILED = {"failed", "fail", "failure", "event", "dead", "died"}
_WORKING = {"s", "suspended", "suspension", "c", "censored", "working", "running", "alive"}
_WORKING |= {"survived"}
_TRUE = {"yes", "y", "true", "t"}
_FALSE = {"no", "n", "false"}
_STATUS_NAME = re.compile(
    r"status|event|cens(?!us)|fail|dead|death|died|delta|observed|suspen|alive|surviv|working|^[dsce][12xy]$"
)
_CENSORED_NAME = re.compile(
    r"cens(?!us)|cnso?r|susp(?!ect)|alive|surviv|working|running|runout|inservice|intact|ongoing"
    r"|(un|not?|non)fail|(event|failure)free|noevent|withdr[ae]w|dropout|ltfu|losttof|^(rc|cen)\d?$"
)
#: What a survivor is called. Single letters are left out, since they also label causes.
SURVIVOR_WORDS = frozenset(word for word in _WORKING if len(word) > 1)
#: How R, Minitab, JMP, SAS and spreadsheets write an empty cell, in lower case.
BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "*", ".", "\u2022", "\u00b7"})
#: The name of an index that holds the lines of a file, so that messages speak of lines.
LINE = "line"
#: Likewise where each row was made from two lines, and has a label such as "6 and 7".
LINES = "pair of lines"
#: Likewise where the labels are those of systems.
SYSTEM = "system"
_ELAPSED = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_INTERVAL_UNITS = ("months", "days", "nanoseconds")
_MARKED = r"^\s*(?:\*(?P<before>[^*]+)|(?P<after>[^*]+?)\s*[*+])\s*$"


def plain_name(name: Any) -> str:
    """Reduce a header to what matters: "Time 1" and "TIME_1" both give "time1"."""
    return re.sub(r"[\s_.\-]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def default_statuses(times: Sequence[Hashable]) -> tuple[str, ...]:
    """Name the default statuses, which follow the default times in whichever order those come."""
    swapped = plain_name(times[0]) == TIMES[1] or plain_name(times[1]) == TIMES[0]
    return STATUSES[::-1] if swapped else STATUSES


def find_column(frame: pd.DataFrame, name: Hashable) -> pd.Series | None:
    """Return the column of this name, or of this name in another case or spacing."""
    if not isinstance(name, Hashable):
        raise DataError(f"Expected the name of one column; got {name!r}.")
    if name not in frame.columns:
        alike = [label for label in frame.columns if plain_name(label) == plain_name(name)]
        if len(alike) > 1:
            raise DataError(f"Columns {listing(alike)} could all be {name!r}. Rename or drop one.")
        if not alike:
            return None
        name = alike[0]
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"The frame has more than one column {name!r}. Rename or drop one.")
    return column


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    """Tell whether `find_column` finds this name."""
    return name in frame.columns or find_column(frame, name) is not None


def require_column(
    frame: pd.DataFrame, name: Hashable, keyword: str, table: str = "the data"
) -> pd.Series:
    """Return a column, or say which `keyword` names it."""
    column = find_column(frame, name)
    if column is None:
        # The other component's column is always close, and never what was meant.
        others = [label for label in frame.columns if str(label)[:-1] != str(name)[:-1]]
        raise DataError(
            f"Column {name!r} is not in {table}, which has {listing(frame.columns)}. "
            f"Name the right one with {keyword}=.{suggestion(name, others)}"
        )
    return column


def reject(bad: Array, index: pd.Index, name: Any, problem: str, remedy: str) -> None:
    """Raise a `DataError` naming the column and the first rows at fault, if there are any."""
    if bad.any():
        raise DataError(f"Column {name!r} {problem} in {which_rows(bad, index)}. {remedy}")


def which_rows(chosen: Array, index: pd.Index) -> str:
    """Name the first of some rows for a message: "row 3", or "2 rows (3, 8)"."""
    count, noun = int(chosen.sum()), index.name if index.name in (LINE, SYSTEM) else "row"
    labels = index[np.flatnonzero(chosen)[:6]]
    if index.name == LINES:
        lines = "lines " + ", ".join(labels[:5]) + ", ..." * (count > 5)
        return lines if count == 1 else f"{count} systems ({lines})"
    rows = listing(labels, most=5)
    return f"{noun} {rows}" if count == 1 else f"{count} {noun}s ({rows})"


def is_text(column: pd.Series) -> bool:
    """Tell whether a column needs reading cell by cell."""
    return column.dtype.kind not in "biufcmM"


def _cells(column: pd.Series) -> pd.Series:
    """Return stripped text, with "" for a missing cell."""
    cells = column.astype(object)
    return cells.where(cells.notna(), "").astype(str).str.strip().astype(object)


def to_numbers(column: pd.Series, remedy: str = "Give plain numbers.") -> Array:
    """Return a column as floats, with NaN for missing cells. The array may be a view."""
    if column.dtype.kind in "biuf":
        if isinstance(column.dtype, np.dtype):
            return column.to_numpy(dtype=float)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if not is_text(column):
        raise DataError(f"Column {column.name!r} has type {column.dtype}. {remedy}")
    cells = _cells(column).replace({"True": "1", "False": "0"})
    known = pd.to_numeric(cells, errors="coerce").notna().to_numpy()
    bad = ~known & (cells != "").to_numpy()
    if bad.any():
        problem = f"has text that is not a number ({listing(cells[bad].unique(), 3)})"
        reject(bad, column.index, column.name, problem, remedy)
    # Python's float() rounds correctly; pandas' parser can be one digit off, which breaks ties.
    return cells.where(known, "nan").to_numpy().astype(float)


def split_marks(column: pd.Series) -> tuple[pd.Series, Array]:
    """Take the censoring marks off "16.5*", "*16.5" and "16.5+"; also say which rows had one."""
    if not is_text(column):
        return column, np.zeros(len(column), dtype=bool)
    parts = _cells(column).str.extract(_MARKED).to_numpy(dtype=object)
    marked = pd.notna(parts).any(axis=1)
    bare = np.where(pd.notna(parts[:, 0]), parts[:, 0], parts[:, 1])
    cells = np.where(marked, bare, column.to_numpy(dtype=object))
    return pd.Series(cells, index=column.index, name=column.name, dtype=object), marked


def to_times(column: pd.Series, time_unit: str | None) -> Array:
    """Return a column of ages as floats, converting durations and refusing dates."""
    kind, name = column.dtype.kind, column.name
    if is_text(column):
        column = column.astype(object).mask(to_words(column).isin(BLANKS).to_numpy())
        present = column.dropna()
        first = present.iloc[0] if len(present) else None
        if _elapsed(first) is not None:
            spans = [_elapsed(cell) for cell in column]
            if sum(span is not None for span in spans) < len(present):
                raise DataError(
                    f"Column {name!r} mixes durations with other values. Use one kind; in a "
                    "workbook, format the cells as [h]:mm:ss."
                )
            column, kind = pd.Series(pd.to_timedelta(spans), column.index, name=name), "m"
        elif isinstance(first, datetime.date | pd.Period) or (
            isinstance(first, str) and re.match(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}", first)
        ):
            kind = "M"
    if kind == "M":
        raise DataError(
            f"Column {name!r} holds dates, but lifetimes are durations. Subtract the start with "
            "ages(frame, start=..., failed=(..., ...), as_of=...)."
        )
    if kind == "b":
        raise DataError(f"Column {name!r} holds True and False, not times. Check times=.")
    if kind == "m":
        if time_unit is None:
            raise DataError(
                f"Column {name!r} holds durations. Say which unit the results should use, "
                'such as time_unit="h" or time_unit="D".'
            )
        column = column / unit_length(time_unit)
    return to_numbers(column, "Give plain numbers; read_data() reads decimal commas in files.")


def _elapsed(cell: Any) -> Any:
    """Return a cell as a duration, or None. A spreadsheet keeps 0:12:30 as a time of day."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return cell
    if isinstance(cell, pd.DateOffset):  # what pandas makes of Arrow's interval type
        if cell.kwds.get("months") or cell.kwds.get("years"):
            raise DataError(
                f"The interval {cell!r} has months, whose length is not fixed. Give durations in "
                "days or less, or the dates themselves to ages()."
            )
        start = pd.Timestamp(0)
        return start + cell - start
    if hasattr(cell, "nanoseconds") and hasattr(cell, "months"):  # that type's own values
        return _elapsed(pd.DateOffset(**{unit: getattr(cell, unit) for unit in _INTERVAL_UNITS}))
    parts = isinstance(cell, str | datetime.time) and _ELAPSED.fullmatch(str(cell).strip())
    if not parts:
        return None
    return datetime.timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))


def unit_length(time_unit: str, keyword: str = "time_unit") -> pd.Timedelta:
    """Return the length of one `time_unit`."""
    try:
        if isinstance(time_unit, str):
            return pd.Timedelta(1, unit={"d": "D", "H": "h", "w": "W"}.get(time_unit, time_unit))
    except ValueError:
        pass
    raise ValueError(
        f'{keyword} must be a fixed length such as "s", "min", "h", "D" or "W"; got {time_unit!r}.'
    )


def to_words(column: pd.Series) -> pd.Series:
    """Return stripped text in lower case and ordinary width, with "" for a missing cell."""
    codes, cells = pd.factorize(_cells(column))
    words = np.array([unicodedata.normalize("NFKC", cell).casefold() for cell in cells], object)
    return pd.Series(words[codes], column.index, object, column.name)


def to_flags(column: pd.Series, remedy: str = "Use True or 1, and False or 0.") -> Array:
    """Read a column of yes and no as 1 and 0, with NaN for missing cells."""
    if is_text(column):
        meaning = dict.fromkeys(_TRUE, "1") | dict.fromkeys(_FALSE | {"f"}, "0")
        column = to_words(column).replace(meaning)
    flags = to_numbers(column, remedy)
    bad = ~np.isin(flags, (0, 1)) & ~np.isnan(flags)
    reject(bad, column.index, column.name, "is not a flag", remedy)
    return flags


def as_integers(codes: Array) -> Array:
    """Return status codes as integers, unless some are missing."""
    return codes if np.isnan(codes).any() else codes.astype(np.int64)


def is_pair(names: Any) -> bool:
    """Tell whether this is one name, or value, for each component."""
    return isinstance(names, tuple | list | pd.Index) and len(names) == 2


def to_statuses(columns: Sequence[pd.Series], *, reverse: bool = False) -> list[Array]:
    """Read status columns as 1 (failed), 0 (working), -1 (failed earlier) or NaN.

    The columns are read together, since "F" means failed beside "S" but false beside "T".
    With `reverse`, a true flag means censored.
    """
    texts = [to_words(column) if is_text(column) else None for column in columns]
    seen = {word for text in texts if text is not None for word in text.unique()}
    true, false = (0.0, 1.0) if reverse else (1.0, 0.0)
    meaning = dict.fromkeys(_FAILED, 1.0) | dict.fromkeys(_WORKING, 0.0)
    meaning |= dict.fromkeys(_TRUE, true) | dict.fromkeys(_FALSE, false)
    # A star is no blank here: it is also how people mark a survivor.
    meaning |= dict.fromkeys(BLANKS - {"*"}, np.nan)
    if "f" in seen:
        as_failed, as_false = bool(seen & (_WORKING | _FAILED)), bool(seen & {"t", "true", "false"})
        if as_failed == as_false:
            raise DataError(
                f"'F' in {listing(column.name for column in columns)} could mean failed or "
                "false. Recode the statuses as 1 (failed) and 0 (still working)."
            )
        meaning["f"] = 1.0 if as_failed else false
    statuses = []
    for column, text in zip(columns, texts, strict=True):
        if text is None:
            statuses.append(_status_codes(column, reverse))
            continue
        is_word = text.isin(list(meaning)).to_numpy()
        codes = _status_codes(text.where(~is_word, ""), reverse)
        statuses.append(np.where(is_word, text.map(meaning).to_numpy(dtype=float), codes))
    return statuses


def _status_codes(column: pd.Series, reverse: bool) -> Array:
    remedy = (
        "Use 1 (failed), 0 (still working) or -1 (failed at an unknown earlier time), "
        "or words such as failed and censored."
    )
    least = 0 if reverse else -1
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        codes = column.to_numpy()
        if not len(codes) or (int(codes.min()) >= least and codes.max() <= 1):
            return 1 - codes.astype(np.int8) if reverse else codes
    codes = to_numbers(column, remedy)
    bad = ~((codes == 1) | (codes == 0) | (codes == least) | np.isnan(codes))
    if bad.any():
        if reverse:
            remedy = "With censored=, use 1 (still working) or 0 (failed)."
        elif np.isin(codes[~np.isnan(codes)], (1, 2)).all():
            remedy = (
                f"It looks coded 1/2, which can be read either way. If 2 means failed, use "
                f"df[{column.name!r}] == 2. {remedy}"
            )
        problem = f"has unknown status codes ({listing(np.unique(codes[bad]), 3)})"
        reject(bad, column.index, column.name, problem, remedy)
    return 1 - codes if reverse else codes


def is_censoring_name(name: Hashable) -> bool:
    """Tell whether a name is like "censored" or "CNSR"."""
    return _CENSORED_NAME.search(plain_name(name)) is not None


def may_flag_censoring(column: pd.Series) -> bool:
    """Tell whether a column is named like "censored" and holds flags, so 1 may mean working."""
    # "1 - censored" and "cnsr == 0" have turned the flag round already.
    negated = re.search(r"^\(?(1 - |~)|== (0|False)\b|!= (1|True)\b", str(column.name))
    if negated or not is_censoring_name(column.name):
        return False
    return not (is_text(column) and set(to_words(column)) <= _FAILED | _WORKING | {"f", ""})


def status_lookalikes(frame: pd.DataFrame, used: Collection[Hashable]) -> list[Hashable]:
    """Name the unused columns that may be statuses, by their names or their values."""
    named = [name for name in frame.index.names if name and _STATUS_NAME.search(plain_name(name))]
    flags, stems = [], defaultdict(list)
    for name, column in frame.items():
        if name in used:
            continue
        if is_text(column):
            values: set[Any] = set(to_words(column).unique()) - {""}
            has_status_words = bool(values & (_FAILED | _WORKING - {"c"})) and len(values) <= 4
            flag = values <= _TRUE | _FALSE | {"f", "0", "1", "-1"}
            if len(values) <= 2 and plain_name(name)[-1:] in ("1", "2"):
                stems[plain_name(name)[:-1]].append(name)
        else:
            values, has_status_words = set(column.dropna().unique()[:5].tolist()), False
            flag = values <= {-1, 0, 1} or values <= {1, 2}
        if has_status_words or _STATUS_NAME.search(plain_name(name)):
            named.append(name)
        elif flag and values:
            flags.append(name)
    # One flag of another name is usually a covariate; two may be the pair of statuses.
    pairs = [name for group in (flags, *stems.values()) if len(group) > 1 for name in group]
    return list(dict.fromkeys(named + pairs))
