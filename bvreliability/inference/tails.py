"""Whether a posterior mean exists, and whether the draws can find it.

Draws alone cannot show that a mean is infinite. So the posterior density is also kept along rays
that run far beyond them. A mean is infinite if the quantity grows along a ray as fast as the
density falls.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bvreliability._util import Array

#: A log density this far below the centre's is 0 in floating point, and counts as 0.
UNDERFLOW = -700.0
#: The log of a probability that has no practical weight: about one in a million.
REMOTE = -14.0
_FEW = 5


class Doubt(IntEnum):
    """What can be wrong with the mean of some draws, from the least to the worst."""

    NONE = 0
    REMOTE = 1  # the true mean is infinite or vast, but only through values of no practical chance
    FEW_DRAWS = 2
    INFINITE = 3


@dataclass(frozen=True, eq=False)
class Rays:
    """Thetas along rays, in order. The first is the centre, and belongs to ray -1."""

    thetas: Array
    ray: Array
    log_mass: Array  # of the stretch around each theta, relative to the centre

    def doubts(self, log_sizes: Array) -> Array:
        """Judge the means of quantities, from the logs of their sizes at `thetas`."""
        terms = (log_sizes - log_sizes[0]).reshape(len(self.ray), -1) + self.log_mass[:, None]
        found = np.zeros(terms.shape[1], dtype=int)
        for ray in np.unique(self.ray[1:]):
            path, rare = terms[self.ray == ray], self.log_mass[self.ray == ray, None] < REMOTE
            endless = (path == np.inf).any(axis=0)
            if len(path) > 1:
                endless |= (path[-1] > path[-2] - 0.05) & (path[-1] > -np.inf)
            # Past a deep valley, the mean of what lies before it is still well defined.
            finite = np.where(path == np.inf, self.log_mass[self.ray == ray, None], path)
            passed = np.cumsum(path == np.inf, axis=0) <= 1
            remote = ((finite < REMOTE) & passed).any(axis=0)
            unseen = ((path > -2) & rare).any(axis=0)
            near = np.where(endless, Doubt.INFINITE, Doubt.FEW_DRAWS)
            found = np.maximum(found, (endless | unseen) * np.where(remote, Doubt.REMOTE, near))
        return np.where(np.isfinite(log_sizes[0]), found.reshape(log_sizes.shape[1:]), 0)


def carried_by_few(values: Array, weights: Array, share: float = 0.05) -> Array:
    """Tell which means owe more than a `share` to a handful of the draws along the first axis."""
    parts = np.abs(values.T) * weights
    largest = np.partition(parts, -min(_FEW, len(weights)), axis=-1)[..., -_FEW:].sum(axis=-1)
    share = min(max(share, 10 * _FEW / len(weights)), 0.5)  # in a small sample, any handful counts
    return np.transpose(largest > share * parts.sum(axis=-1))
