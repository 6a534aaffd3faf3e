"""The one form that all data takes: a time or an interval per component."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from bvreliability._util import Array
from bvreliability.data.float_noise import DECIMAL_TOLERANCE, since_entry

PATTERNS = (
    "1 failed, then 2",
    "2 failed, then 1",
    "both at the same time",
    "both, order unknown",
    "only 1 failed",
    "only 2 failed",
    "neither failed",
)
# A grid with more steps than this cannot be told from continuous times, and makes no ties.
_MOST_STEPS = 3_000_000
_AGE_STEPS = 2.0**42  # in a doubling of age: about 13 digits
#: As a share of the latest time. In a narrower window, floating-point noise would show.
NARROWEST_WINDOW = 1e-9


def rounding_step(times: Array, oldest: float = 0.0) -> float | None:
    """Return the largest step of which all times are multiples, whatever their unit.

    Fewer than 3 distinct times show no step of their own, so it must then divide 1 as well.
    Times that are differences of ages up to `oldest` have the floating-point noise of those.
    """
    top = times.max()
    if top == 0:
        return None
    if len(np.unique(times[times > 0])) < 3:  # any one time is a multiple of itself
        times, top = np.append(times, 1.0), max(top, 1.0)
    ratios, steps = np.unique(times) / top, 1
    noise = 2e-14 * max(oldest / top, 1.0)
    while len(off := ratios[np.abs(ratios * steps - np.round(ratios * steps)) > noise * steps]):
        finer = math.lcm(steps, Fraction(off[0]).limit_denominator(_MOST_STEPS).denominator)
        if finer == steps or finer > _MOST_STEPS:
            return None
        steps = finer
    return float(f"{top / steps:.{14 if oldest <= top else 10}g}")


def window_cells(window: float, resolution: float | None) -> float:
    """Return how many whole rounding steps fit in a window; infinitely many for exact times."""
    return math.inf if resolution is None else math.floor(window / resolution + 1e-6)


@dataclass(frozen=True, eq=False)
class Records:
    """Validated lifetimes of n systems. Arrays per component have shape (2, n).

    Status 1 is a failure at `time`, 0 is survival to `time`, and -1 is a failure in
    (`start`, `time`]. A `start` of None is 0 throughout. In a `masked` row it is not known which
    record belongs to which component.

    Both components' times are on one clock, so that they can be compared. Usually it shows their
    common age, and a system is observed from its `entry`. Components of different ages have `ages`
    instead: the clock then starts at the system's entry, when they are that old.
    """

    time: Array
    status: Array
    start: Array | None = None
    entry: Array | None = None
    weights: Array | None = None
    masked: Array | None = None
    ages: Array | None = None

    def __post_init__(self) -> None:
        for array in self.arrays().values():
            array.setflags(write=False)

    def __len__(self) -> int:
        return self.time.shape[-1]

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that are present, by field name."""
        return {name: array for name in _FIELDS if (array := getattr(self, name)) is not None}

    @cached_property
    def has_intervals(self) -> bool:
        """Whether any failure time is not exact."""
        return bool(self.status.min() < 0)

    @property
    def lower(self) -> Array:
        """The age that each component is known to have reached."""
        if not self.has_intervals:
            return self.time
        begin = 0.0 if self.start is None else self.start
        if self.entry is not None:
            begin = np.maximum(begin, self.entry)
        return np.where(self.status < 0, begin, self.time)

    @property
    def upper(self) -> Array:
        """The age by which each component had failed; infinite if it had not."""
        return np.where(self.status == 0, np.inf, self.time)

    @property
    def unknown(self) -> Array:
        """Which failures are known only to lie before their time."""
        return (self.status < 0) & (True if self.start is None else self.start == 0)

    @property
    def ties(self) -> Array:
        """Which systems have two exact failures at the same time."""
        return (self.time[0] == self.time[1]) & (self.status == 1).all(axis=0)

    def own_ages(self, times: Array) -> Array:
        """Return each component's age at some times. Ages that differ by noise alone are equal."""
        if self.ages is None:
            return np.broadcast_to(times, self.time.shape)
        mantissas, exponents = np.frexp(times + self.ages)
        return np.ldexp(np.round(mantissas * _AGE_STEPS) / _AGE_STEPS, exponents)

    @property
    def from_new(self) -> Array:
        """Which systems were observed from the time when both components were new."""
        begun = self.entry if self.ages is None else self.ages.max(axis=0)
        return np.ones(len(self), dtype=bool) if begun is None else begun == 0

    def since_entry(self) -> "Records":
        """Return the records on a clock that starts at each system's entry."""
        if self.entry is None:
            return self
        ages = np.tile(self.entry, (2, 1))
        ends = since_entry(np.array([self.time, self.lower]), ages, single=False)
        start = None if self.start is None else ends[1] * (self.status < 0)
        return replace(self, time=ends[0], start=start, entry=None, ages=ages)

    @property
    def failure_step(self) -> float | None:
        """The step to which the exact failure times seem to be rounded."""
        oldest = 0.0 if self.ages is None else self.ages.max()
        exact = self.time[self.status == 1]
        return rounding_step(exact, oldest) if len(exact) else None

    @property
    def nobs(self) -> int:
        """The number of systems."""
        return len(self) if self.weights is None else int(self.weights.sum())

    @property
    def frequencies(self) -> Array:
        """The number of systems in each row."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def count(self, mask: Any) -> int:
        """Count the true entries, by the weights of their rows."""
        return int(np.count_nonzero(mask) if self.weights is None else (mask * self.weights).sum())

    @cached_property
    def unlabelled(self) -> Array:
        """Which rows are masked and have two records that differ, so that it matters."""
        if self.masked is None:
            return np.zeros(len(self), dtype=bool)
        return self.masked & ((self.lower[0] != self.lower[1]) | (self.upper[0] != self.upper[1]))

    @property
    def ends_at_first_failure(self) -> bool:
        """Whether no system was observed beyond its first failure, as with competing risks."""
        same = (self.time[0] == self.time[1]).all() and not self.has_intervals
        return bool(same and (self.status[0] != self.status[1]).any())

    def stops(self, resolution: float) -> Array:
        """Return the time at which each component's test stopped, shape (2, 1); inf if unknown.

        A stop shows as the latest time of a survivor, if all survivors or at least two share it and
        no rounded failure lies beyond it. A component with no survivor shares the other's.
        """
        working = self.status == 0
        if self.ends_at_first_failure:  # a survivor's time is then its partner's, and no stop
            working = working & working[::-1]
        stops = np.full((2, 1), np.inf)
        for i in (0, 1):
            j = i if working[i].any() else 1 - i
            last = (self.time[j] * working[j]).max()
            at_last = working & (self.time == last)
            shared = self.count(at_last.any(axis=0)) > 1 or (at_last[j] == working[j]).all()
            reached = self.lower[i] - (self.status[i] == 1) * (resolution / 2)
            beyond = (self.status[i] != 0) & (reached >= last - 1e-6 * resolution)
            if last > 0 and shared and not beyond.any():
                stops[i] = last
        return stops

    def close_pairs(self, window: float, resolution: float | None) -> tuple[Array, Array]:
        """Return the rows whose two exact failures fall in one window, and where each window ends.

        A window opens at the first failure. It closes early if either component's test stopped,
        since a later failure would not have been seen. For rounded times it is a whole number of
        cells. A failure in an interval is never part of a close pair: the other intervals in which
        it could have been found are not known.
        """
        rows = np.flatnonzero((self.status == 1).all(axis=0))
        if not len(rows) or self.ends_at_first_failure or window_cells(window, resolution) == 0:
            return rows[:0], np.zeros(0)
        first, second = np.sort(self.time[:, rows], axis=0)
        stops = self.stops(resolution or 0.0)
        if resolution is None:
            ends = np.minimum(first + window, stops.min())
            close = second <= ends + np.minimum(DECIMAL_TOLERANCE * ends, 1e-3 * window)
            return rows[close], ends[close]
        cells = np.full(len(rows), window_cells(window, resolution))
        if stops[0] != stops[1]:  # the cell in which one test stopped differs between the two
            cells = np.minimum(cells, np.floor((stops.min() - first) / resolution - 0.5 + 1e-6))
        close = (cells > 0) & (np.round((second - first) / resolution) <= cells)
        return rows[close], np.minimum(first + (cells + 0.5) * resolution, stops.min())[close]

    def merged(self, rows: Array, ends: Array) -> "Records":
        """Say of these rows only that one component failed first, and the other by `ends`.

        Each becomes a masked row. Its first record is the earlier failure, exact or rounded, and
        its second is an interval that covers the first, so that a tie is included.
        """
        if not len(rows):
            return self
        time, status = self.time.copy(), self.status.copy()
        start = np.zeros(time.shape) if self.start is None else self.start.copy()
        masked = np.zeros(len(self), dtype=bool) if self.masked is None else self.masked.copy()
        opens, first = self.lower[:, rows].min(axis=0), time[:, rows].min(axis=0)
        # An interval is open on the left, so an exact time moves just inside. Two floats are enough
        # to keep them apart when a location is subtracted from both.
        inside = first + 2 * np.spacing(np.where(first > 0, first, ends))
        time[:, rows] = np.where(status[0, rows] == 1, inside, first), ends
        start[:, rows], status[1, rows], masked[rows] = opens, -1, True
        return replace(self, time=time, status=status, start=start, masked=masked)

    def mirrored(self) -> "Records":
        """Return the records with the two components exchanged in the masked rows."""
        pairs = {name: x for name, x in self.arrays().items() if x.ndim == 2 and name != "ages"}
        return replace(self, **{k: np.where(self.unlabelled, x[::-1], x) for k, x in pairs.items()})

    def take(self, rows: Array | slice) -> "Records":
        """Select rows."""
        return Records(**{name: array[..., rows] for name, array in self.arrays().items()})

    @staticmethod
    def joined(parts: Sequence["Records"]) -> "Records":
        """Put samples one after another. Only `start` and `masked` may be absent from some."""
        present = [part.arrays() for part in parts]
        if any(arrays.keys() != present[0].keys() for arrays in present):
            present = [
                {"start": np.zeros(part.time.shape), "masked": np.zeros(len(part), bool)} | arrays
                for part, arrays in zip(parts, present, strict=True)
            ]
        return Records(
            **{name: np.concatenate([part[name] for part in present], -1) for name in present[0]}
        )

    def chunks(self, size: int) -> Iterator[tuple[slice, "Records"]]:
        """Cut into pieces that stay in the processor's cache."""
        for first in range(0, len(self), size):
            rows = slice(first, first + size)
            yield rows, self if len(self) <= size else self.take(rows)

    def interpreted(
        self,
        resolution: float | None,
        fractions: tuple[float, float] | None,
        mu: float = 0.0,
        cut: bool = True,
    ) -> "Records":
        """Apply a model's reading: rounded times, imputed unknown times, ages from `mu`.

        With `cut`, rounding cells end at the stop that the rows together show.
        """
        if resolution is None and fractions is None and mu == 0:
            return self
        time, status, start = self.time, self.status, self.start
        if resolution is not None:
            exact = status == 1
            half = exact * (resolution / 2)
            start = np.maximum(self.lower - half, 0)
            # A failure that was seen came before the stop, wherever its cell ends.
            ends = np.minimum(time + half, self.stops(resolution) if cut else np.inf)
            time, status = np.where(exact, ends, time), status - 2 * exact.view(np.int8)
        if mu != 0:
            time = np.maximum(time - mu, 0)
            # A start of 0 is "from the beginning", also for the negative mu of a derivative at 0.
            start = None if start is None else np.maximum(start - mu, 0) * (start > 0)
        if fractions is not None:
            begin = 0.0 if self.entry is None else self.entry
            share = np.array(fractions)[:, None]
            guess = np.where(share == 1, time, begin + share * (time - begin))
            # The hidden failure stays first even when p = 1 puts it on the other's failure time.
            guess = np.where(
                (guess == time[::-1]) & (status[::-1] == 1), np.nextafter(guess, 0), guess
            )
            time, status = np.where(self.unknown, guess, time), np.where(self.unknown, 1, status)
        return replace(self, time=time, status=status.astype(np.int8), start=start)

    def patterns(self) -> Array:
        """Count the systems in each of `PATTERNS`."""
        return np.array([self.count(mask) for mask in self.pattern_masks()])

    def pattern_masks(self) -> list[Array]:
        """Tell which rows are in each of `PATTERNS`. Unlabelled rows are in none."""
        lower, upper, failed = self.lower, self.upper, self.status != 0
        both, tie = failed[0] & failed[1], self.ties
        first1, first2 = (both & ~tie & (upper[i] <= lower[1 - i]) for i in (0, 1))
        masks = [first1, first2, tie, both & ~(tie | first1 | first2)]
        masks += [failed[0] & ~failed[1], failed[1] & ~failed[0], ~(failed[0] | failed[1])]
        return masks if self.masked is None else [mask & ~self.unlabelled for mask in masks]


_FIELDS = [field.name for field in fields(Records)]
