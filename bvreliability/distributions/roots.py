"""Many roots of rising functions at once, by Chandrupatla's mix of bisection and parabolas."""

from collections.abc import Callable

import numpy as np

from bvreliability._util import Array

_MOST_ROUNDS = 150


def bracket(
    function: Callable[[Array], Array], low: float, high: float, tolerance: float = 0.0
) -> tuple[Array, Array]:
    """Return the last point with a negative value and the first without, to within `tolerance`.

    Values may be infinite, and NaN counts as positive. Where there is no root between `low` and
    `high`, both points are the end beyond which it lies.
    """

    def values(x: Array) -> Array:
        return np.fmin(function(x), np.inf)

    # `new` and `other` bracket the root; `old` is the point that was dropped last.
    f_new, f_other = np.broadcast_arrays(values(np.array(low)), values(np.array(high)))
    new, other = np.where(f_other < 0, high, low), np.where(f_new < 0, high, low)
    share = np.full(new.shape, 0.5)
    for _ in range(_MOST_ROUNDS):
        margin = (tolerance + 4e-16 * np.maximum(np.abs(new), 1)) / np.abs(other - new)
        if not (open_ := (margin < 0.5) & (f_new != 0)).any():
            break
        x = np.where(open_, new + np.clip(share, margin, 1 - margin) * (other - new), new)
        f = np.where(open_, values(x), f_new)
        kept = (f < 0) == (f_new < 0)
        old, f_old = np.where(kept, new, other), np.where(kept, f_new, f_other)
        other, f_other = np.where(kept, other, new), np.where(kept, f_other, f_new)
        new, f_new = x, f
        place, height = (new - other) / (old - other), (f_new - f_other) / (f_old - f_other)
        share = f_new / (f_other - f_new) * f_old / (f_other - f_old)
        share += (old - new) / (other - new) * f_new / (f_old - f_new) * f_other / (f_old - f_other)
        share = np.where((height**2 < place) & ((1 - height) ** 2 < 1 - place), share, 0.5)
    other = np.where(f_new == 0, new, other)
    return np.minimum(new, other), np.maximum(new, other)
