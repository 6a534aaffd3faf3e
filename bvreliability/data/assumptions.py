"""What is assumed where the data do not give the statuses, and the warnings about it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing
from bvreliability.data import unused_columns as unused
from bvreliability.data.responses import START_END, Response
from bvreliability.data.rows import Rows
from bvreliability.io.columns import reject


class Assumptions:
    """The assumptions made about one frame, and the doubts that its other columns raise."""

    def __init__(self, rows: Rows, used: Sequence[Hashable], remedies: unused.Remedies) -> None:
        self._rows, self.used, self._remedies = rows, set(used), remedies
        self.statements: list[str] = []
        self.doubts: list[str] = []

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows in use."""
        source, positions = self._rows.source, self._rows.positions
        assert source is not None
        return source if positions is None else source.iloc[positions]

    def fill_statuses(self, pair: Sequence[Response], time_unit: str | None) -> list[Response]:
        """Decide the statuses that no column gives."""
        for part in pair:
            roles = part.source.time, part.source.status, part.source.upper
            self.used.update(column.name for column in roles if column is not None)
        marks = any(part.has_marks for part in pair)
        no_status = [] if marks else [part for part in pair if _lacks_status(part)]
        with_upper = [part for part in no_status if part.upper is not None]
        blanks_survive = bool(with_upper) and self._blank_ends_survive(with_upper)
        time_only = [part for part in no_status if part.upper is None]
        # Where no status was found by name, a single column is enough to raise a doubt.
        unpaired = any(part.source.stated is None for part in time_only)
        if time_only:
            self._assume_failed(time_only, unpaired)
        self._doubt_exact(pair, time_unit, unpaired)
        return [_with_survivors(part, blanks_survive) for part in pair]

    def doubt_single_systems(self) -> None:
        """Note any unused columns that could count the systems in each row."""
        if suspects := unused.possible_counts(self.frame, self.used):
            self.doubts.append(
                f"Each row is taken for one system, but {listing(suspects)} could hold counts of "
                f"systems. If so, pass freq_weights={suspects[0]!r}. If not, rename the column."
            )

    def _blank_ends_survive(self, with_upper: Sequence[Response]) -> bool:
        """Tell start and end columns from exact times that have an upper end here and there."""
        blank = [
            part.source.upper.name
            for part in with_upper
            if part.source.upper is not None
            and part.source.stated != START_END
            and _blank_ends(part).any()
        ]
        if not blank:
            return False
        # Where survivors have an infinite end, a blank one must mean something else.
        has_infinite = any(np.any(part.upper == np.inf) for part in with_upper)
        if any(map(_is_start_end, with_upper)) and not has_infinite:
            self.statements.append(
                f"A blank in {listing(blank)} is taken for a survivor, as no status was found."
            )
            return True
        self.doubts.append(
            f"A blank in {listing(blank)} is taken for a failure at the exact time, as no status "
            f"was found. If it means still working, {self._remedies.start_end}. If it is a "
            f"failure, {self._remedies.complete}."
        )
        return False

    def _assume_failed(self, time_only: Sequence[Response], unpaired: bool) -> None:
        name = time_only[0].source.time.name
        what = "Everything" if len(time_only) == 2 else f"Everything in {name!r}"
        self.statements.append(f"{what} failed, as no status was found.")
        if len(self.frame.columns) == 2 and not any(self.frame.index.names):
            return
        if suspects := unused.possible_statuses(self.frame, self.used, unpaired):
            self.doubts.append(
                f"{what} is taken to have failed, but {listing(suspects)} could hold statuses. "
                f"If so, name them with {self._remedies.status}. If every component failed, "
                f"{self._remedies.complete}."
            )

    def _doubt_exact(self, pair: Sequence[Response], time_unit: str | None, unpaired: bool) -> None:
        """Note any unused columns that could hold the upper ends of intervals."""
        if any(part.upper is not None or part.source.no_upper for part in pair):
            return
        if self.used.issuperset(self.frame.columns.tolist()):
            return
        components = [(part.time, part.status) for part in pair]
        suspects = unused.possible_uppers(self.frame, self.used, components, time_unit, unpaired)
        if suspects:
            self.doubts.append(
                f"The times are taken as exact, but {listing(suspects)} could hold the upper ends "
                f"of intervals. If so, name them with {self._remedies.upper}. If not, "
                f"{self._remedies.exact}."
            )


def _lacks_status(part: Response) -> bool:
    return part.source.status is None and part.source.stated != "complete"


def _blank_ends(part: Response) -> Array:
    assert part.upper is not None
    return np.isnan(part.upper) & ~np.isnan(part.time)


def _is_start_end(part: Response) -> bool:
    """Look for an end equal to its start, a blank start, or blank ends only where the test ends."""
    assert part.upper is not None
    if part.has_blank_starts or (part.upper == part.time).any():
        return True
    last, ends = part.time[_blank_ends(part)], part.upper[~np.isnan(part.upper)]
    return len(last) > 1 and len(ends) > 0 and bool(last.min() == last.max() >= ends.max())


def _with_survivors(part: Response, blanks_survive: bool) -> Response:
    """Read blank upper ends as survivors, if the user said so or the data show it."""
    inferred = blanks_survive and _lacks_status(part) and part.upper is not None
    if inferred or part.source.stated == START_END:
        return replace(part, status=np.where(_blank_ends(part), 0, part.status))
    return part


def refuse_lost_survivors(
    pair: Sequence[Response], usable: Array, index: pd.Index, missing: str
) -> str:
    """Refuse blanks that stand for survivors, since the failures alone make lives look short.

    Return a caution for the blanks that may or may not be survivors.
    """
    timed = [usable & ~np.isnan(part.time) for part in pair]
    untimed = [usable & np.isnan(part.time) for part in pair]
    working = [part.status == 0 for part in pair]
    lost = np.logical_and(untimed, working)
    seen_working = np.array([(t & w).any() for t, w in zip(timed, working, strict=True)])
    any_survivor, count = seen_working.any(), int(lost.any(axis=0).sum())
    # A time lost by accident is isolated, or failures lack times too; other survivors have theirs.
    isolated = count == 1 and seen_working[lost.any(axis=1)].all()
    mixed = np.logical_and(untimed, [abs(part.status) == 1 for part in pair]).any()
    if missing == "raise" or not (isolated or (mixed and any_survivor)):
        remedy = (
            "The status says still working, and a survivor needs its last age: the age at which "
            "it was last seen working. Leaving survivors out"
            + (', as missing="drop" would,' if isolated else "")
            + " makes lives look too short."
        )
        for part, rows in zip(pair, lost, strict=True):
            reject(rows, index, part.source.time.name, "is missing", remedy)
    if count:
        return (
            f" {count} of them had a survivor, and leaving those out makes lives look too short. "
            "Give each survivor its last age."
        )
    unknown = [rows & np.isnan(part.status) for part, rows in zip(pair, timed, strict=True)]
    if not any_survivor:
        remedy = (
            "No status says still working, so the blanks may be the survivors. If so, fill them "
            "with 0; remove a row only if its outcome is unknown."
        )
        for part, rows in zip(pair, unknown, strict=True):
            if part.source.status is not None and not part.source.reverse:
                reject(rows, index, part.source.status.name, "is missing", remedy)
    blanks = [rows for part, rows in zip(pair, untimed, strict=True) if part.source.status is None]
    if np.any(unknown) or np.any(blanks):
        return " If a blank means still working, keep the row: give its last age and status 0."
    return ""
