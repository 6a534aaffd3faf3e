"""What a history contributes to a likelihood, before any parameter is known.

Times that are rounded to cells, such as days, hide the order of the events in one cell. A
component's hazard in such a cell is then loaded by the *share* of it for which its partner was
probably down, and its exposure counts the same share. So a load of 1 fits on average whatever the
true order was.

Two failures in one cell, or within a window, are a *pair*. It is either one shock, or two failures
that fell within its width.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bvreliability._util import Array
from bvreliability.data.records import window_cells
from bvreliability.data.spells import FAILED, PLANNED, RESTORED, UP, Spells


class Exposure(NamedTuple):
    """A component's running time in some spells, between two ages."""

    rows: Array
    begin: Array
    end: Array


class Instants(NamedTuple):
    """The ends of some spells, with a component's age and a share or a length of time at each."""

    rows: Array
    age: Array
    share: Array


class Repairs(NamedTuple):
    """The spells in which downtimes after failures begin, their lengths, and which were ended."""

    rows: Array
    length: Array
    is_done: Array


def _latest(flags: Array, opens: Array) -> Array:
    """Return, for each row, the last flagged row up to it in its run; -1 if there is none."""
    places = np.arange(len(flags))
    latest = np.maximum.accumulate(np.where(flags, places, -1))
    return np.where(latest >= np.maximum.accumulate(places * opens), latest, -1)


def _before(values: Array, opens: Array, fill: int) -> Array:
    """Return each row's predecessor's value."""
    return np.where(opens, fill, np.roll(values, 1, axis=-1))


def _running_sums(values: Array, begins: Array) -> Array:
    """Add up within runs, by doubling. One sum over the whole log would lose their last digits."""
    places = np.arange(len(values))
    sums, depth, shift = values.copy(), places - np.maximum.accumulate(places * begins), 1
    while shift <= depth.max():
        sums[shift:] += np.where(depth[shift:] >= shift, sums[:-shift], 0.0)
        shift *= 2
    return sums


@dataclass(eq=False)
class Terms:
    """The terms of some `spells`, which are in order. `quick` is `quick_share` of the whole log."""

    spells: Spells
    backup: int | None
    renews: bool
    resolution: float | None
    window: float | None
    quick: float = 0.0

    def __post_init__(self) -> None:
        spells = self.spells
        self.opens, self.step = spells.previous < 0, self.resolution or 0.0
        self.system = np.cumsum(np.diff(spells.system, prepend=-1) != 0) - 1
        self.is_up = spells.state == UP
        self.runs = self.is_up.copy()
        if self.backup is not None:
            self.runs[self.backup] &= ~self.is_up[1 - self.backup]
        cells = window_cells(self.window or 0.0, self.resolution)
        #: The longest gap within a pair.
        self.reach = cells * self.step if self.step else self.window or 0.0

    @cached_property
    def ages(self) -> Array:
        """Each component's age at the start of each spell."""
        spells = self.spells
        ages = spells.start - spells.since
        for i in (i for i in (0, 1) if not self.renews or i == self.backup):
            renewals = (spells.event[i] == PLANNED) | (spells.status[i] & self.renews)
            is_new = _before(renewals, self.opens, True)
            gains = _before(spells.lengths * self.runs[i] * ~renewals, self.opens, 0)
            ages[i] = _running_sums(np.where(self.opens, ages[i], gains), is_new)
        return ages

    @cached_property
    def end_ages(self) -> Array:
        """Each component's age at the end of each spell."""
        return self.ages + self.spells.lengths * self.runs

    def age_range(self, components: list[int]) -> Array:
        """Return the ages below and above which some components ran for 1% of their time."""
        weights = (self.runs * self.spells.frequencies)[components].ravel()
        ages = np.append(self.ages[components], self.end_ages[components])
        order = ages.argsort()
        running = np.append(weights, -weights)[order].cumsum()[:-1]
        times = np.append(0, np.cumsum(running * np.diff(ages[order])))
        return np.interp(np.array([0.01, 0.99]) * times[-1], times, ages[order])

    @cached_property
    def _last_in_state(self) -> Array:
        """For each component, the last row of the state that it is in during each spell."""
        closes = (self.spells.event != 0) | np.append(self.opens[1:], True)
        places = np.where(closes, np.arange(len(self.opens)), len(self.opens))
        return np.minimum.accumulate(places[:, ::-1], axis=1)[:, ::-1]

    @cached_property
    def repairs(self) -> Repairs:
        """The downtimes after failures, in the order of the rows."""
        spells = self.spells
        begins = (spells.state == FAILED) & (spells.since == spells.start)
        begins &= self.opens | (_before(spells.event, self.opens, 0) != 0)
        rows, component = np.nonzero(begins.T)
        last = self._last_in_state[component, rows]
        is_done = spells.event[component, last] == RESTORED
        return Repairs(rows, spells.stop[last] - spells.start[rows], is_done)

    @cached_property
    def _down_shares(self) -> Array:
        """The share of its cell for which a component that goes down at a spell's end is down."""
        spells, size = self.spells, len(self.opens)
        following = np.minimum(np.arange(size) + 1, size - 1)
        has_next, last = np.append(~self.opens[1:], False), self._last_in_state[:, following]
        is_over = np.take_along_axis(spells.event, last, axis=1) == RESTORED
        is_over &= spells.stop[last] - spells.stop <= self.step / 2
        shares = np.where(has_next & is_over, self.quick, 0.5)
        return np.where(has_next & self.is_up[:, following], 0.0, shares)

    def exposure(self, i: int, alone: bool) -> Exposure:
        """Return a component's running time while its partner was down, or else up."""
        rows = np.flatnonzero(
            self.runs[i] & (self.is_up[1 - i] != alone) & (self.spells.lengths > 0)
        )
        return Exposure(rows, self.ages[i, rows], self.end_ages[i, rows])

    def corrections(self, i: int) -> Instants:
        """Return the time alone that whole cells miss, which is negative where they overstate it.

        Planned work may have been prompted by a failure in its first cell, so that cell never
        counts as a time alone. A backup has no such failure.
        """
        spells, shares = self.spells, self._down_shares[1 - i]
        lengths = np.where(shares == 0.5, 0.0, shares) * (spells.event[1 - i] == FAILED)
        is_planned = spells.event[1 - i] == PLANNED
        if self.backup is None:
            lengths[is_planned & (shares == 0.5) & np.append(~self.opens[1:], False)] = -0.5
        else:
            lengths[is_planned & (shares < 0.5)] = self.quick
        rows = np.flatnonzero(lengths * self.step * self.is_up[i] * (spells.event[i] == 0))
        return Instants(rows, self.end_ages[i, rows], lengths[rows] * self.step)

    @cached_property
    def _alone_shares(self) -> Array:
        """The share of its cell for which each component that fails at a spell's end was alone."""
        spells, shares = self.spells, 1.0 * ~self.is_up[::-1]
        if self.step:
            in_cell = (spells.event == RESTORED) | (spells.since == spells.stop)
            shares = np.where(in_cell[::-1], shares / 2, shares)
            if (b := self.backup) is not None:  # it may have failed before its partner came back
                shares[b, in_cell[1 - b] & (spells.start > 0)] = 0.5
        return np.where(spells.ties, self._down_shares[::-1], shares)

    def _within_reach(self, earlier: Array) -> Array:
        """Tell which spells end soon enough after their `earlier` rows; -1 stands for none."""
        stop = self.spells.stop
        slack = self.step / 2 + 1e-12 * stop * (self.reach > 0)
        return (earlier >= 0) & (stop - stop[earlier] <= self.reach + slack)

    @cached_property
    def _paired_rows(self) -> Array:
        """The rows in which component 1 and component 2 of each pair failed: (2, pairs)."""
        spells = self.spells
        if self.backup is not None:
            return np.zeros((2, 0), dtype=np.intp)
        found, single = [np.tile(np.flatnonzero(spells.ties), (2, 1))], spells.status & ~spells.ties
        for j in (0, 1) if self.reach else ():
            first = _latest(single[1 - j] & self.is_up[j], self.opens)
            changed = _before(_latest(spells.event[j] != 0, self.opens), self.opens, -1)
            seconds = np.flatnonzero(single[j] & (changed < first) & self._within_reach(first))
            found.append(np.array([first[seconds], seconds])[:: 1 if j else -1])
        pairs = np.hstack(found)
        # A failure that ends one pair does not begin another.
        pairs = pairs[:, (pairs[0] == pairs[1]) | ~np.isin(pairs.min(axis=0), pairs.max(axis=0))]
        return pairs[:, pairs.min(axis=0).argsort(kind="stable")]

    @property
    def pair_width(self) -> float:
        """The range of the gaps, of either sign, that make two failures a pair."""
        return self.step + 2 * self.reach

    def pairs(self, i: int) -> Instants:
        """Return a component's failure in each pair."""
        return self._failures_in(i, self._paired_rows[i])

    def _failures_in(self, i: int, rows: Array) -> Instants:
        return Instants(rows, self.end_ages[i, rows], self._alone_shares[i, rows])

    def singles(self, i: int) -> Instants:
        """Return a component's other failures."""
        failed = self.spells.status[i].copy()
        failed[self._starts[1] if i == self.backup else self._paired_rows[i]] = False
        return self._failures_in(i, np.flatnonzero(failed))

    def has_worn_out(self, backup: int) -> bool:
        """Tell whether a component, if it is the backup, ever failed other than at a start."""
        return len(replace(self, backup=backup).singles(backup).rows) > 0

    @cached_property
    def _starts(self) -> tuple[Array, Array, Array]:
        """The rows that end with a start of the backup, with a failure to start, and its start.

        A backup that is restored while its partner is down is taken to come back running.
        """
        if (b := self.backup) is None:
            return np.zeros((3, 0), dtype=np.intp)  # type: ignore[return-value]
        event, is_up = self.spells.event, self.is_up
        starts = is_up.all(axis=0) & (event[1 - b] != 0) & (event[b] != PLANNED)
        latest = _latest(starts, self.opens)
        changed = _before(_latest(event[b] != 0, self.opens), self.opens, -1)
        failed = np.flatnonzero(
            (event[b] == FAILED) & (changed <= latest) & self._within_reach(latest)
        )
        return np.flatnonzero(starts), failed, latest[failed]

    @property
    def good_starts(self) -> Array:
        """The rows that end with a start after which the backup ran."""
        return np.setdiff1d(self._starts[0], self._starts[2])

    @property
    def failed_starts(self) -> Instants:
        """The other starts, each with the running time in which a failure would look the same."""
        b, rows = self.backup or 0, self._starts[2]
        shares = self._down_shares[1 - b, rows]
        return Instants(rows, self.end_ages[b, rows], shares * self.step + self.reach)


def quick_share(terms: Terms) -> float:
    """Return the mean share of a cell that a repair takes, of those that end in their first cell.

    It is 1/3 if those are rare, and the share of the other repairs if they are usual. The formula
    joins the two, and is within 3% for exponential downtimes.
    """
    repairs = terms.repairs
    weights = terms.spells.frequencies[repairs.rows] * repairs.is_done
    if not (terms.step and weights.any()):
        return 0.0
    quick = np.average(repairs.length <= terms.step / 2, weights=weights)
    return float((1 - quick) / (3 - 2 * quick))
