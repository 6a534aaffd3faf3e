"""Each component's age at the first moment at which both were in service."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bvreliability._util import Array
from bvreliability.data.float_noise import DECIMAL_TOLERANCE
from bvreliability.errors import DataError
from bvreliability.io.columns import ENTRIES, which_rows


def entry_columns(
    head_start: Array,
    times: Sequence[Array],
    failed: Sequence[Array],
    index: pd.Index,
    labels: Sequence[Hashable],
) -> dict[str, Array]:
    """Return the entry ages of components that started apart; nothing if none did.

    `head_start` is how long component 1 had been in service when component 2 started. A record
    that ends before the other begins is refused, since the two were then never seen as a pair.
    """
    if not head_start.any():
        return {}
    entries = [np.where(ahead > 0, ahead, 0.0) for ahead in (head_start, -head_start)]
    for entry, time, has_failed, label in zip(entries, times, failed, labels, strict=True):
        before = time < entry * (1 - DECIMAL_TOLERANCE)
        replaced = has_failed & before
        # A failure on the very day that the other starts may be chance, but not as a rule.
        older = has_failed & (entry > 0)
        by_then = older & (time <= entry * (1 + DECIMAL_TOLERANCE))
        if 2 * by_then.sum() > older.sum():
            replaced = by_then
        if replaced.any():
            raise DataError(
                f"{label!r} had failed by the time the other component was installed, in "
                f"{which_rows(replaced, index)}. So this is a log of replacements, and not of two "
                "lives side by side. Read it with history(events, systems), which takes a row for "
                "each failure and a table of the systems."
            )
        if before.any():
            raise DataError(
                f"The record of {label!r} ends before the other component was installed, in "
                f"{which_rows(before, index)}, so the two were never observed together. Check "
                "the starts, and when the survivors were last seen."
            )
    return dict(zip(ENTRIES, entries, strict=True))
