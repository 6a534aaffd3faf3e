"""Making ages equal that differ only by floating-point noise, as 0.1 + 0.2 and 0.3 do."""

import itertools
from collections.abc import Sequence

import numpy as np

from bvreliability._util import Array, quiet

#: Relative. Any wider, and continuous times would tie by chance, which reads as a common shock.
TOLERANCE = 1e-12
#: For ages that are both this near one short decimal, as differences of large meter readings are.
DECIMAL_TOLERANCE = 1e-10
_DIGITS = 6
_SINGLE_TOLERANCE = 2.0**-24
_CHUNK = 1 << 15


def without_noise(ages: Sequence[Array], single: Sequence[bool]) -> list[Array]:
    """Give the ages of a row that agree within the tolerance their smallest value.

    `single` tells which columns were stored in single precision. No array is changed in place.
    """
    cleaned = list(ages)
    for i, j in itertools.combinations(range(len(cleaned)), 2):
        tolerance = _SINGLE_TOLERANCE if single[i] != single[j] else TOLERANCE
        rows = _near(cleaned[i], cleaned[j], max(tolerance, DECIMAL_TOLERANCE))
        if rows is None:
            continue
        low = np.minimum(cleaned[i][rows], cleaned[j][rows])
        high = np.maximum(cleaned[i][rows], cleaned[j][rows])
        same = (high - low <= tolerance * low) | _same_decimal(low, high)
        for side in (i, j):
            cleaned[side] = cleaned[side].copy()
            cleaned[side][rows[same]] = low[same]
    return cleaned


@quiet
def since_entry(times: Array, entry: Array, single: bool) -> Array:
    """Subtract each component's entry age from times of shape (kinds, 2, n).

    A difference has the noise of the ages, which may be far larger than it. So differences in one
    row are made equal if they agree within that noise, and then short decimals if they nearly are.
    """
    oldest = entry.max(axis=0)
    noise = oldest * (4 * _SINGLE_TOLERANCE if single else TOLERANCE)
    since = np.maximum(times - entry, 0).reshape(-1, len(oldest))
    for i, j in itertools.combinations(range(len(since)), 2):
        same = np.abs(since[i] - since[j]) <= noise + TOLERANCE * since[i] * (oldest > 0)
        since[i, same] = since[j, same] = np.minimum(since[i], since[j])[same]
    scale = 10.0 ** np.clip((5 if single else 9) - np.floor(np.log10(oldest)), 0, 15)
    decimals = np.round(since * scale) / scale
    near = (np.abs(since - decimals) <= (1 if single else 0.01) * noise) & (decimals > 0)
    return np.where(near, decimals, since).reshape(times.shape)


def _near(first: Array, second: Array, tolerance: float) -> Array | None:
    """Return the rows that may be within twice the tolerance, but are not equal; or None."""
    # Positive floats are ordered like their bits, so integers count the floats in between.
    left, right, most = first.view(np.int64), second.view(np.int64), int(tolerance * 2**54)
    rows: list[Array] = []
    for start in range(0, len(left), _CHUNK):
        steps = left[start : start + _CHUNK] - right[start : start + _CHUNK]
        np.abs(steps, out=steps)
        steps -= 1  # equal ages wrap around to the largest unsigned number
        between = steps.view(np.uint64)
        if between.min() < most:
            rows.append(start + np.flatnonzero(between < most))
    return np.concatenate(rows) if rows else None


def _same_decimal(low: Array, high: Array) -> Array:
    step = 10.0 ** (np.floor(np.log10(high)) + 1 - _DIGITS)
    decimal = np.round(high / step) * step
    return np.maximum(high - decimal, decimal - low) <= DECIMAL_TOLERANCE * decimal
