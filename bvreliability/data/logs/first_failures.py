"""From a log of a time and a cause to times and statuses."""

import unicodedata
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import listing
from bvreliability.data.frames import require_frame, with_other_columns
from bvreliability.data.unused_columns import warn_of_repeated_systems
from bvreliability.errors import DataError
from bvreliability.io.columns import SURVIVOR_WORDS, reject, require_column

_OUTCOMES = {
    "first": (1, 0),
    "second": (0, 1),
    "working": (0, 0),
    "both": (1, 1),
    "unknown": (1, 0),
}


def first_failures(
    frame: Any,
    time: Hashable = "time",
    cause: Hashable = "cause",
    causes: Sequence[Any] | None = None,
    working: Any = None,
    both: Any = None,
    unknown: Any = None,
) -> pd.DataFrame:
    """Turn a log of each system's first failure and its cause into times and statuses.

    The component that did not fail is a survivor at the same time. Labels match in any case, and
    ``1`` matches ``"1"``. In a list of labels, ``""`` or ``None`` stands for a blank cell.

    Parameters
    ----------
    frame : DataFrame
        One row per system, in pandas, polars, pyarrow or dask. It is not changed.
    time, cause : column names
        The age at the first failure or at the last inspection, and what happened then.
    causes : pair of labels, or of lists of labels
        What the log calls a failure of component 1, and of component 2.
    working : label or list of labels, optional
        What it calls a survivor. By default, words such as censored, suspended and working.
    both : label or list of labels, optional
        What it calls a failure of both components at once.
    unknown : label or list of labels, optional
        What it calls a failure of one component, when it is not known which.

    Returns
    -------
    DataFrame
        ``time1``, ``time2``, ``status1``, ``status2`` and the other columns, with the log's row
        labels. With `unknown` there is also ``masked``, to name in a model's ``masked=``; its
        rows have statuses 1 and 0. ``attrs["components"]`` holds `causes`.

    Raises
    ------
    DataError
        If the log has a label, or a blank, that no argument accounts for.

    Warns
    -----
    DataWarning
        If a column that identifies the system repeats, as in a log of repairs.

    See Also
    --------
    ages, pair

    Examples
    --------
    >>> import pandas as pd
    >>> import bvreliability as bvr
    >>> log = pd.DataFrame({"km": [275, 13, 300, 88], "mode": ["wear", "surge", "ok", "?"]})
    >>> bvr.first_failures(log, "km", "mode", causes=("surge", "wear"), working="ok", unknown="?")
       time1  time2  status1  status2  masked
    0    275    275        0        1   False
    1     13     13        1        0   False
    2    300    300        0        0   False
    3     88     88        1        0    True
    """
    frame = require_frame(frame, "frame")
    times, labels = require_column(frame, time, "time"), require_column(frame, cause, "cause")
    if times.name == labels.name:
        raise DataError(f"time= and cause= must name different columns; both are {times.name!r}.")
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    if not (isinstance(causes, tuple | list | np.ndarray | pd.Index) and len(causes) == 2):
        got = "" if causes is None else f"; got {causes!r}"
        raise DataError(
            f"Name the labels of the two components with causes=(label1, label2){got}. "
            f"Column {labels.name!r} has {listing(distinct)}."
        )
    meaning = _meanings(dict(zip(_OUTCOMES, (*causes, working, both, unknown), strict=True)))
    if working is None:
        meaning = dict.fromkeys(SURVIVOR_WORDS, "working") | meaning
    outcomes = np.array([meaning.get(_key(label), "") for label in distinct])
    unexplained = ["" if _key(label) == "" else label for label in distinct[outcomes == ""]]
    reject(
        (outcomes == "")[codes],
        frame.index,
        labels.name,
        f"has a label with no meaning given ({listing(unexplained, 5)})",
        "List it in causes=, or in working= for a survivor, both= for a joint failure or unknown= "
        'for an unknown cause; "" stands for a blank. A failure from a third cause ends the '
        "observation, so it belongs in working=.",
    )
    statuses = np.array([_OUTCOMES[outcome] for outcome in outcomes], dtype=np.int64)[codes]
    made = {"time1": times.array, "time2": times.array}
    made |= {"status1": statuses[:, 0], "status2": statuses[:, 1]}
    if unknown is not None:
        made["masked"] = (outcomes == "unknown")[codes]
    warn_of_repeated_systems(frame, [times.name, labels.name])
    return with_other_columns(made, frame, [times.name, labels.name], components=tuple(causes))


def _key(label: Any) -> Hashable:
    """Reduce a label to what matters: a file may give 1, 1.0 or "1", and "Wear" or "wear "."""
    if pd.isna(label):
        return ""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    with suppress(ValueError):
        if np.isfinite(number := float(text)):
            return number
    return text


def _meanings(given: dict[str, Any]) -> dict[Hashable, str]:
    meaning: dict[Hashable, str] = {}
    for outcome, labels in given.items():
        if labels is None:
            continue
        for label in labels if pd.api.types.is_list_like(labels) else [labels]:
            if meaning.setdefault(_key(label), outcome) != outcome:
                raise DataError(
                    f"The label {label!r} has two meanings. List it only once in causes=, "
                    "working=, both= and unknown=."
                )
    return meaning
