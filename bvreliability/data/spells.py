"""The histories of repaired pairs, as spells in which nothing changes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bvreliability._util import Array, listing
from bvreliability.data.heaping import heaping_period
from bvreliability.data.records import rounding_step
from bvreliability.errors import DataError
from bvreliability.io import columns
from bvreliability.io.columns import reject

#: A component's state during a spell, and what happens to it at the spell's end. An event that
#: takes it down has the number of the state that follows.
STATES = ("up", "failed", "planned")
EVENTS = ("none", "failed", "planned", "restored")
UP, FAILED, PLANNED, RESTORED = range(4)
COLUMNS = ("system", "start", "stop", "state1", "state2", "since1", "since2", "event1", "event2")
_ON_A_GRID = 0.7  # the mean cosine from which all times are near multiples of a period


@dataclass(frozen=True, eq=False)
class Spells:
    """Validated spells, in the order of the user's frame. Arrays per component have shape (2, n).

    Each component has been in its `state` since the time `since`, which for the first life of one
    that was not new is minus its age. Systems are numbered, and `weights` count whole systems.
    """

    system: Array
    start: Array
    stop: Array
    state: Array
    since: Array
    event: Array
    weights: Array | None = None

    # As for `Records`. A log always says which component went down, and when.
    masked: ClassVar[None] = None
    has_intervals: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.system)

    def take(self, rows: Array | slice) -> "Spells":
        """Select spells."""
        arrays = (getattr(self, field.name) for field in fields(self))
        return Spells(*(None if x is None else x[..., rows] for x in arrays))  # type: ignore[arg-type]

    @cached_property
    def order(self) -> Array:
        """The rows by system and by time. Spells at one instant keep the order of the frame."""
        system, start, stop = np.diff(self.system), np.diff(self.start), np.diff(self.stop)
        if ((system > 0) | ((system == 0) & (start >= 0) & (stop >= 0))).all():
            return np.arange(len(self))  # as `history` leaves them, and a sort grows faster than n
        return np.lexsort((self.stop, self.start, self.system))

    @cached_property
    def edges(self) -> Array:
        """The places in `order` at which each system begins, and the end of the last."""
        return np.append(np.flatnonzero(np.diff(self.system[self.order], prepend=-1)), len(self))

    @property
    def first_rows(self) -> Array:
        """Each system's first spell."""
        return self.order[self.edges[:-1]]

    @property
    def last_rows(self) -> Array:
        """Each system's last spell."""
        return self.order[self.edges[1:] - 1]

    @cached_property
    def previous(self) -> Array:
        """The row of the spell that ends where each begins, or -1."""
        earlier, later, rows = self.order[:-1], self.order[1:], np.full(len(self), -1)
        joined = self.system[earlier] == self.system[later]
        joined &= self.stop[earlier] == self.start[later]
        rows[later[joined]] = earlier[joined]
        return rows

    @property
    def frequencies(self) -> Array:
        """The number of systems that each row stands for."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def nobs(self) -> int:
        """The number of systems."""
        return int(self.frequencies[self.first_rows].sum())

    def count(self, mask: Any) -> int:
        """Count the true entries, by the weights of their rows."""
        return int((mask * self.frequencies).sum())

    @property
    def status(self) -> Array:
        """Which components fail at the end of each spell."""
        return self.event == FAILED

    @property
    def ties(self) -> Array:
        """Which spells end with the failure of both."""
        return self.status[0] & self.status[1]

    @property
    def lengths(self) -> Array:
        """The length of each spell."""
        return self.stop - self.start

    @property
    def outages(self) -> Array:
        """Which spells end with a failure that leaves both components down."""
        stays_down = (self.state != UP) & (self.event != RESTORED)
        return self.ties | (self.status & stays_down[::-1]).any(axis=0)

    @property
    def downtimes(self) -> Array:
        """The lengths of the repairs after failures that were seen to end."""
        return (self.stop - self.since)[(self.state == FAILED) & (self.event == RESTORED)]

    def time_down(self, state: int) -> float:
        """Return the time for which components were in a state, added over both."""
        return float((self.state == state).sum(axis=0) * self.lengths @ self.frequencies)

    def downtimes_vary(self, step: float | None, covariates: Sequence[Array] = ()) -> bool:
        """Tell whether the repairs, with any still open, differ by more than rounding explains.

        What some `covariates` explain, which have a row for each spell, does not count either.
        """
        component, rows = np.nonzero(self.state == FAILED)
        lengths = (self.stop - self.since)[component, rows]
        is_done = self.event[component, rows] == RESTORED
        design = np.hstack([np.ones((len(self), 1)), *covariates])[rows]
        usual = design @ np.linalg.lstsq(design[is_done], lengths[is_done], rcond=None)[0]
        excess = lengths - (np.floor(usual / step + 1e-6) * step if step else usual)
        spread = excess.max() - excess[is_done].min()
        return bool(spread > 1.5 * (step or 0.0) + 1e-6 * lengths.max())

    @cached_property
    def rounding(self) -> tuple[float | None, float | None]:
        """The step to which the events were recorded, and any longer period at which they heap.

        The step is None if the times are exact, or if too few show it. Dates that skip the
        weekends have a step of 1, and heap at 7.
        """
        ends = self.event.max(axis=0) > 0
        between = ends & (self.previous >= 0) & ends[self.previous]
        spans = self.lengths[between]
        if len(np.unique(spans)) < 3:
            spans = self.stop[ends]
        if not spans.any():
            return None, None
        step = rounding_step(spans, self.stop.max())
        # Repairs can take a usual time, so only the times up to a failure can show a calendar.
        lives = self.lengths[between & self.status.any(axis=0) & ~self.state.any(axis=0)]
        period = heaping_period(lives, step) if len(lives) else None
        if period and np.cos(2 * np.pi * lives / period).mean() >= _ON_A_GRID:
            return period, None
        return step, period

    def coarser_share(self, step: float | None) -> float:
        """Return the share of failures with only a date, in a log where others have a time of day.

        It is 0 unless that matters, in that such a date has both failures, or a whole repair.
        """
        is_instant = self.ties | (self.state == FAILED).any(axis=0) & (self.lengths == 0)
        for day in (24.0, 1.0):  # in hours, or in days
            is_whole = np.abs(self.stop / day - np.round(self.stop / day)) < 1e-9
            is_date = is_whole[self.status.any(axis=0)]
            chance = (step or 0.0) / day
            is_excess = bdtrc(is_date.sum() - 1, len(is_date), min(chance, 1)) < 1e-6
            if is_excess and chance < 0.1 < is_date.mean() and (is_instant & is_whole).any():
                return float(is_date.mean())
        return 0.0


def is_history(data: Any) -> bool:
    """Tell whether a frame has the columns that `history` makes."""
    return isinstance(data, pd.DataFrame) and set(COLUMNS[3:]) <= set(data.columns)


def _codes(column: pd.Series, words: tuple[str, ...]) -> Array:
    """Return each cell's place among some words. A blank event is none."""
    codes, cells = pd.factorize(column)
    places = {word: place for place, word in enumerate(words)}
    blank = places.get("none", -1)
    known = [places.get(str(cell).strip().casefold() or "none", -1) for cell in cells]
    found = np.array([*known, blank], dtype=np.int8)[codes]
    reject(found < 0, column.index, column.name, "is not known", f"Use {listing(words)}.")
    return found


def read_spells(frame: pd.DataFrame, weights: Array | None = None) -> Spells:
    """Read a frame like those of `history`, and check that its rows agree with each other."""
    if absent := [name for name in COLUMNS if name not in frame.columns]:
        raise DataError(
            f"A history needs the columns {listing(absent)}. Make it from a log of events and a "
            "table of systems, with history(events, systems)."
        )
    index, system = frame.index, pd.factorize(frame["system"])[0]
    times = {
        name: columns.to_numbers(frame[name]) for name in ("start", "stop", "since1", "since2")
    }
    remedy = "Every spell needs one."
    reject(system < 0, index, "system", "is missing", remedy)
    for name, values in times.items():
        reject(~np.isfinite(values), index, name, "is missing or infinite", remedy)
    start, stop, *since = (values.copy() for values in times.values())
    state = np.array([_codes(frame[name], STATES) for name in ("state1", "state2")])
    event = np.array([_codes(frame[name], EVENTS) for name in ("event1", "event2")])
    spells = Spells(system, start, stop, state, np.array(since), event, weights)
    _check(spells, index)
    return spells


def _check(spells: Spells, index: pd.Index) -> None:
    remedy = (
        'To split a spell, repeat its row and change only stop and start, and put "none" in the '
        "events of the earlier part. To correct the log, make the history again."
    )
    reject(spells.stop < spells.start, index, "stop", "is before the start", remedy)
    earlier, later, bad = spells.order[:-1], spells.order[1:], np.zeros(len(spells), dtype=bool)
    same_system = spells.system[earlier] == spells.system[later]
    bad[later] = same_system & (spells.start[later] < spells.stop[earlier])
    reject(bad, index, "start", "lies inside another spell of its system", remedy)
    if spells.weights is not None:
        bad[later] = same_system & (spells.weights[later] != spells.weights[earlier])
        reject(bad, index, "freq_weights", "changes within a system", "Count whole systems.")
    before = spells.previous
    for i, digit in enumerate("12"):
        state, since, event = spells.state[i], spells.since[i], spells.event[i]
        reject(since > spells.start, index, "since" + digit, "is after the start", remedy)
        impossible = np.where(state == UP, event == RESTORED, (event != 0) & (event != RESTORED))
        reject(impossible, index, "event" + digit, "cannot happen in that state", remedy)
        # A log without restoration times goes from a failure straight to a new life.
        changed = (since == spells.start) & ((state == UP) | (state == event[before]))
        unchanged = (since == since[before]) & (state == state[before])
        follows = np.where(event[before] != 0, changed, unchanged) | (before < 0)
        problem = "does not follow from the spell before"
        reject(~follows, index, f"state{digit} or since{digit}", problem, remedy)
