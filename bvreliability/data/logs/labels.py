"""The labels of systems and components: their order, and matching them between two tables."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, is_number

_DECIMAL = re.compile(r"[0-9]+(\.[0-9]+)?")


def natural_order(label: Any) -> tuple[Any, ...]:
    """Sort numbers by value, and "pump 9" before "Pump 10"."""
    if is_number(label):
        return (0, label)
    parts = re.split(r"([0-9]{1,18})", str(label).casefold())
    return (1, [int(part) if at % 2 else part for at, part in enumerate(parts)], repr(label))


def as_written(labels: Sequence[Any]) -> pd.Index:
    """Return labels as text, in which 7, 7.0 and " 7" agree."""
    floats = float | np.floating
    texts = (str(x).removesuffix(".0") if isinstance(x, floats) else str(x).strip() for x in labels)
    return pd.Index(list(texts), dtype=object)


def simplified(labels: Sequence[Any]) -> pd.Index:
    """Return labels without their case and spaces, or the zeros that a spreadsheet would drop."""
    texts = []
    for label in as_written(labels):
        text = "".join(unicodedata.normalize("NFKC", label).casefold().split())
        if _DECIMAL.fullmatch(text):
            text = f"{Decimal(text):f}"
            text = text.rstrip("0").rstrip(".") if "." in text else text
        texts.append(text)
    return pd.Index(texts, dtype=object)


def positions(labels: Sequence[Any], known: Sequence[Any]) -> Array:
    """Find each label among the `known` ones, which must differ; -1 unless just one fits.

    Text fits as written, or else simplified. A number has lost its spelling, so 7 fits "007" as
    well as it fits "7".
    """
    keys = simplified(known)
    distinct = np.flatnonzero(~keys.duplicated(keep=False))
    alike = np.append(distinct, -1)[keys[distinct].get_indexer(simplified(labels))]
    exact = as_written(known).get_indexer(as_written(labels))
    is_text = np.array([not is_number(label) for label in labels], dtype=bool)
    return np.where(is_text & (exact >= 0), exact, alike)
