"""What is taken for granted where the data do not say who failed, and how the user is told."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing
from bvreliability.data import unused
from bvreliability.data.responses import START_END, Response
from bvreliability.data.rows import Rows
from bvreliability.errors import DataWarning, warn
from bvreliability.io.columns import reject


class Reading:
    """The assumptions made about one frame, and the doubts that its other columns raise."""

    def __init__(self, rows: Rows, used: Sequence[Hashable], remedies: unused.Remedies) -> None:
        self._rows, self.used, self._remedies = rows, set(used), remedies
        self.assumptions: list[str] = []
        self._doubts: list[str] = []

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows in use."""
        source, positions = self._rows.source, self._rows.positions
        assert source is not None
        return source if positions is None else source.iloc[positions]

    def settle(self, pair: Sequence[Response], time_unit: str | None) -> list[Response]:
        """Decide the statuses that no column gives."""
        for one in pair:
            roles = one.source.time, one.source.status, one.source.upper
            self.used.update(column.name for column in roles if column is not None)
        marks = any(one.has_marks for one in pair)
        unsaid = [
            one
            for one in pair
            if one.source.status is None and one.source.stated != "complete" and not marks
        ]
        ended = [one for one in unsaid if one.upper is not None]
        survive = bool(ended) and self._blank_ends_survive(ended)
        settled = [
            _with_survivors(one)
            if one.source.stated == START_END or (survive and any(one is e for e in ended))
            else one
            for one in pair
        ]
        if bare := [one for one in unsaid if one.upper is None]:
            self._assume_failed(bare)
        self._look_for_uppers(pair, time_unit, any(one.source.stated is None for one in bare))
        return settled

    def report(self) -> tuple[str, ...]:
        """Warn of the doubts, and return them."""
        for doubt in self._doubts:
            warn(doubt, DataWarning)
        return tuple(self._doubts)

    def _blank_ends_survive(self, ended: Sequence[Response]) -> bool:
        """Tell start and end columns from exact times that have an upper end here and there."""
        blank = [
            one.source.upper.name
            for one in ended
            if one.source.upper is not None
            and one.source.stated != START_END
            and _blank_ends(one).any()
        ]
        if not blank:
            return False
        # Where survivors have an infinite end, a blank one must mean something else.
        if any(map(_is_start_end, ended)) and not any(np.any(one.upper == np.inf) for one in ended):
            self.assumptions.append(
                f"A blank in {listing(blank)} is taken for a survivor, as no status was found."
            )
            return True
        self._doubts.append(
            f"A blank in {listing(blank)} is taken for a failure at the exact time, as no status "
            f"was found. If it means still working, {self._remedies.start_end}. If it is a "
            f"failure, {self._remedies.complete}."
        )
        return False

    def _assume_failed(self, bare: Sequence[Response]) -> None:
        what = "Everything" if len(bare) == 2 else f"Everything in {bare[0].source.time.name!r}"
        assumption = f"{what} failed, as no status was found."
        self.assumptions.append(assumption)
        if len(self.frame.columns) == 2 and not any(self.frame.index.names):
            return
        lone = any(one.source.stated is None for one in bare)
        if suspects := unused.possible_statuses(self.frame, self.used, lone=lone):
            self._doubts.append(
                f"{what} is taken to have failed, but {listing(suspects)} could hold statuses. "
                f"If so, name them with {self._remedies.status}. If every component failed, "
                f"{self._remedies.complete}."
            )

    def _look_for_uppers(self, pair: Sequence[Response], time_unit: str | None, lone: bool) -> None:
        if any(one.upper is not None or one.source.no_upper for one in pair):
            return
        if self.used.issuperset(self.frame.columns.tolist()):
            return
        components = [(one.time, one.status) for one in pair]
        suspects = unused.possible_uppers(self.frame, self.used, components, time_unit, lone=lone)
        if suspects:
            self._doubts.append(
                f"The times are taken as exact, but {listing(suspects)} could hold the upper ends "
                f"of intervals. If so, name them with {self._remedies.upper}. If not, "
                f"{self._remedies.exact}."
            )


def _blank_ends(one: Response) -> Array:
    assert one.upper is not None
    return np.isnan(one.upper) & ~np.isnan(one.time)


def _is_start_end(one: Response) -> bool:
    """Look for an end equal to its start, a blank start, or blank ends only where the test ends."""
    assert one.upper is not None
    if one.has_blank_starts or (one.upper == one.time).any():
        return True
    last, ends = one.time[_blank_ends(one)], one.upper[~np.isnan(one.upper)]
    return len(last) > 1 and len(ends) > 0 and bool(last.min() == last.max() >= ends.max())


def _with_survivors(one: Response) -> Response:
    return replace(one, status=np.where(_blank_ends(one), 0, one.status))


def refuse_lost_survivors(
    pair: Sequence[Response], usable: Array, index: pd.Index, missing: str
) -> str:
    """Refuse blanks that stand for survivors, since the failures alone make lives look short.

    Return a caution for the blanks that may or may not be survivors.
    """
    timed = [usable & ~np.isnan(one.time) for one in pair]
    untimed = [usable & np.isnan(one.time) for one in pair]
    working = [one.status == 0 for one in pair]
    lost = np.logical_and(untimed, working)
    seen_working = np.array([(t & w).any() for t, w in zip(timed, working, strict=True)])
    any_survivor, count = seen_working.any(), int(lost.any(axis=0).sum())
    # Records go astray singly, or among failures too; and then other survivors have their times.
    lone = count == 1 and seen_working[lost.any(axis=1)].all()
    mixed = np.logical_and(untimed, [abs(one.status) == 1 for one in pair]).any()
    if missing == "raise" or not (lone or (mixed and any_survivor)):
        remedy = (
            "The status says still working, and a survivor needs its last age: the age at which "
            "it was last seen working. Leaving survivors out"
            + (', as missing="drop" would,' if lone else "")
            + " makes lives look too short."
        )
        for one, rows in zip(pair, lost, strict=True):
            reject(rows, index, one.source.time.name, "is missing", remedy)
    if count:
        return (
            f" {count} of them had a survivor, and leaving those out makes lives look too short. "
            "Give each survivor its last age."
        )
    unknown = [rows & np.isnan(one.status) for one, rows in zip(pair, timed, strict=True)]
    if not any_survivor:
        remedy = (
            "No status says still working, so the blanks may be the survivors. If so, fill them "
            "with 0; remove a row only if its outcome is unknown."
        )
        for one, rows in zip(pair, unknown, strict=True):
            if one.source.status is not None and not one.source.reverse:
                reject(rows, index, one.source.status.name, "is missing", remedy)
    unsaid = [
        rows.any() and one.source.status is None for one, rows in zip(pair, untimed, strict=True)
    ]
    if np.any(unknown) or any(unsaid):
        return " If a blank means still working, keep the row: give its last age and status 0."
    return ""
