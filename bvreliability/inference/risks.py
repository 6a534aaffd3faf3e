"""Each system's chance of having failed by a later age, given all that its record says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bvreliability._util import Array, distinct_columns, quiet
from bvreliability.data.records import Records
from bvreliability.distributions.law import Law, Life
from bvreliability.distributions.masking import Events
from bvreliability.estimation.layout import Layout
from bvreliability.inference.quantities import Quantity

_CELLS = 100_000  # evaluated at once
_NEARLY_ZERO = -40.0  # the log of a rate that stands for 0


def may_work(records: Records, system: str) -> Array:
    """Tell which systems are not known to have failed."""
    working = records.status == 0
    if system in ("series", "parallel"):
        return working.all(axis=0) if system == "series" else working.any(axis=0)
    return np.where(records.unlabelled, working.any(axis=0), working[int(system[-1]) - 1])


@dataclass(frozen=True, eq=False)
class Risk(Quantity):
    """The chance that each of `records` has failed within each horizon `at` from the age `now`."""

    records: Records
    now: Array

    @classmethod
    def of(
        cls,
        layout: Layout,
        design: Sequence[Array],
        records: Records,
        resolution: float | None,
        system: str,
        horizons: Array,
    ) -> "Risk":
        """Count the horizons from each row's latest time, and read rounded times as intervals."""
        # No stop is inferred, since a system's chance must not depend on the rest of its fleet.
        read, now = records.interpreted(resolution, None, cut=False), records.time.max(axis=0)
        return cls(layout, design, "cdf", Life(system), horizons, read, now)

    @property
    def rows(self) -> int:
        """The number of records."""
        return len(self.records)

    def take(self, rows: Array | slice) -> "Risk":
        """Select records."""
        design = [x[:, rows] for x in self.design]
        return replace(self, design=design, records=self.records.take(rows), now=self.now[rows])

    def distinct(self) -> tuple["Risk", Array]:
        """Return one of each kind of row, and the kind of every row."""
        records = self.records
        parts = [records.lower, records.upper, records.unlabelled, self.now, *self.design]
        rows, kinds = distinct_columns(len(records), *parts)
        return self.take(rows), kinds

    @cached_property
    def _events(self) -> Events:
        records = self.records
        return Events.of(
            records.lower, records.upper, records.masked, self.layout.family.typical.shock
        )

    @quiet
    def links(self, thetas: Array) -> Array:
        """Return the log cumulative hazards, at thetas that lie along the last axis."""
        flat = thetas.reshape(-1, self.layout.size)
        work = len(flat) * len(self.at) * self.layout.family.typical.workload(False)
        room = max(_CELLS // max(work, 1), 1)
        chances = np.empty((len(flat), self.rows, len(self.at)))
        for first in range(0, self.rows, room):
            part = self if self.rows <= room else self.take(slice(first, first + room))
            found = part._chances(flat)
            if np.isnan(found).any() and (flat == -np.inf).any():
                # A rate of 0 rules some histories out. What follows them is the limit as it falls.
                nearly = part._chances(np.where(flat == -np.inf, _NEARLY_ZERO, flat))
                found = np.where(np.isnan(found), nearly, found)
            chances[:, first : first + room] = found
        for x in self.design:
            chances[:, np.isnan(x).any(axis=0)] = np.nan
        return np.log(-np.log1p(-chances)).reshape(thetas.shape[:-1] + chances.shape[1:])

    def _chances(self, thetas: Array) -> Array:
        """Divide the probability of the record and a failure by that of the record."""
        bounds, terms, signs = self._events
        rows = np.arange(self.rows) if terms is None else terms
        law = self.layout.law(thetas, [x[:, rows] for x in self.design], for_times=True)
        lower, upper = bounds.lower[..., None], bounds.upper[..., None]
        given = law.log_probability(*zip(lower, upper, strict=True))
        failed = _log_failed(law, lower, upper, self.now[rows, None] + self.at, self.life.system)
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        top = np.maximum.reduceat(given, starts, axis=1)[:, rows]
        above, below = (
            np.add.reduceat(np.exp(logs - top) * np.reshape(signs, (-1, 1)), starts, axis=1)
            for logs in (failed, given)
        )
        return np.clip(above / below, 0, 1)


def _log_failed(law: Law, lower: Array, upper: Array, end: Array, system: str) -> Array:
    """Return the log probability of records in which the system has also failed by `end`."""
    kept = list(zip(lower, upper, strict=True))
    # An empty stretch is impossible, and not an exact time.
    ended = [
        (np.where((high == np.inf) & (end <= low), np.inf, low), np.where(high < np.inf, high, end))
        for low, high in kept
    ]
    if system == "parallel":
        return law.log_probability(*ended)
    if system == "component2":
        return law.log_probability(kept[0], ended[1])
    first = law.log_probability(ended[0], kept[1])
    if system == "component1":
        return first
    return np.logaddexp(first, law.log_probability((end, np.inf), ended[1]))
