"""Rows in which it is not known which record belongs to which component.

The event is the union of the records and their mirror image, so its probability is
P(records) + P(swapped) - P(both). The last is at most either of the others, so little cancels.
"""

from typing import NamedTuple

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions import jets
from bvreliability.distributions.jets import Value
from bvreliability.distributions.law import Law
from bvreliability.distributions.paths import Bounds


class Events(NamedTuple):
    """What each row says, as a signed sum of records. `rows` is None if each has just one."""

    bounds: Bounds
    rows: Array | None = None
    signs: Array | float = 1.0

    @classmethod
    def of(cls, lower: Array, upper: Array, masked: Array | None, shock: bool) -> "Events":
        """List the terms of each row. `shock` says if an exact tie has a density of its own."""
        if masked is None:
            return cls(Bounds(lower, upper))
        start, stop, exact = lower.max(axis=0), upper.min(axis=0), lower == upper
        masked = masked & ((lower[0] != lower[1]) | (upper[0] != upper[1]))
        touch = shock & (exact & (lower[::-1] < lower) & (lower <= upper[::-1])).any(axis=0)
        rows, term = np.nonzero(
            np.transpose([np.ones_like(masked), masked, masked & ((start < stop) | touch)])
        )
        ends = (
            np.array([end, end[::-1], [both, both]])
            for end, both in ((lower, start), (upper, stop))
        )
        low, high = (end[term, :, rows].T for end in ends)
        return cls(Bounds(low, high), rows, np.where(term == 2, -1.0, 1.0))

    def log_probability(self, law: Law) -> Value:
        """Return each row's log probability, or log density where a time is exact."""
        if self.rows is None:
            factor, exponent = law.probability(self.bounds)
        else:
            factor, exponent = law.take(self.rows).probability(self.bounds)
            starts = np.flatnonzero(np.diff(self.rows, prepend=-1))
            factor, exponent = jets.sum_terms(factor * self.signs, exponent, starts)
        return jets.log(factor) + exponent
