"""The number of failures among independent systems with unequal chances."""

import numpy as np
from scipy.special import betainc

from bvreliability._util import Array, quiet


def cumulants(chances: Array, weights: Array) -> Array:
    """Return the count's mean, variance and third cumulant. Systems lie along the last axis."""
    spread = chances * (1 - chances)
    return np.array([chances @ weights, spread @ weights, spread * (1 - 2 * chances) @ weights])


@quiet
def at_most(count: float, mean: Array, variance: Array, third: Array) -> Array:
    """Return P(N <= count), by the shifted binomial with these cumulants.

    That is exact for equal chances, and for any certain failures beside them.
    """
    p = np.clip((1 - third / variance) / 2, 1e-12, 1 - 1e-12)
    size = variance / (p * (1 - p))
    k = count - (mean - size * p)
    inside = np.where(k <= -1, 0.0, np.where(k >= size, 1.0, betainc(size - k, k + 1, 1 - p)))
    return np.where(variance > 1e-12, inside, count >= np.round(mean))


def limit(moments: Array, shares: Array, most: int, side: int, tail: float) -> int:
    """Return the lower (`side` -1) or upper limit of a mixture of counts, with `tail` beyond it."""
    low, high = -1, most
    while high - low > 1:
        middle = (low + high) // 2
        below = at_most(middle, *moments) @ shares
        enough = below >= 1 - tail if side > 0 else below > tail
        low, high = (low, middle) if enough else (middle, high)
    return high
