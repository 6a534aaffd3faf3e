"""A family, its data and its scaling: everything that a fit needs."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bvreliability._util import Array, distinct_columns
from bvreliability.data.records import Records
from bvreliability.distributions.paths import Rates
from bvreliability.estimation.family import Family
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.likelihood import Likelihood, RowLikelihood
from bvreliability.estimation.tally import STATE_OF_RATE, Tally, tally

#: The features that only say how `Problem.seen` is made, or what a row stands for.
PLAIN = frozenset({"weights", "start", "resolution", "fractions", "mu", "window"})
_FEATURES = {
    "design": "the model has covariates",
    "intervals": "some failure times are unknown, rounded or in intervals",
    "masked": "some rows are masked",
    "entry": "some systems entered late",
    "ages": "the components have ages of their own",
}


def _system_ages(family: Family, ages: Array) -> Array:
    """Return the entry ages that count. A backup's own does not, so it takes the system's."""
    return ages if family.backup is None else ages[[1 - family.backup] * 2]


def typical_time(family: Family, records: Records) -> float:
    """Choose the time that counts as 1 inside the fit."""
    # Any typical time will do, so a large sample is thinned.
    thin = slice(None, None, len(records) // 1024 + 1)
    time, failed = records.time[:, thin], records.status[:, thin] != 0
    if records.ages is not None and not family.typical.is_memoryless:
        time = time + _system_ages(family, records.ages[:, thin])
    if family.exponents and (useful := time[failed & (time > 0)]).size:
        return float(np.exp(np.log(useful).mean()))
    if family.location is not None and failed.any():
        time = np.maximum(time - time[failed].min(), 0)
    return float(time.mean() or records.time.max() or 1.0)


@dataclass(frozen=True, eq=False)
class FastPath:
    """Short cuts that a family opts into. This one has none."""

    problem: "Problem"
    #: The `Problem.features` that its likelihood allows for. Any other goes to the general one.
    accepts: ClassVar[frozenset[str]] = frozenset()

    @property
    def stacks(self) -> bool:
        """Whether `likelihood` can serve a `Stack`, with a row of values for each sample."""
        return False

    def likelihood(self) -> Likelihood | None:
        """Return a quicker form of the likelihood, or None. It sees only what it accepts."""
        return None

    def start(self) -> Array | None:
        """Return a theta at or beside the only maximum, if one is quickly found."""
        return None

    def obstacle(self, method: str) -> str | None:
        """Say why `solve` cannot stand for a method, or None if it can."""
        return "it is for BVGE only" if method == "em" else "this family has none"

    def solve(self, start: Array | None, maxiter: int) -> tuple[Array, list[float], bool]:
        """Return theta, the path of the log-likelihood, and whether the method finished."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one fit. `design` holds each block's whitened covariates, (columns, rows)."""

    layout: Layout
    records: Records
    design: Sequence[Array] = ()
    resolution: float | None = None
    fractions: tuple[float, float] | None = None
    mu: float = 0.0
    window: float | None = None
    #: Whether several such problems can be fitted as one `Stack`.
    stacks: ClassVar[bool] = True

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Workers get the data without the cached likelihoods.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def seen(self) -> Records:
        """The records as the likelihood reads them, counted from `mu`."""
        rows, ends = self._close_pairs
        read = self.records.interpreted(self.resolution, self.fractions, self.mu)
        return read.merged(rows, np.maximum(ends - self.mu, 0))

    @cached_property
    def _close_pairs(self) -> tuple[Array, Array]:
        if self.window is None:
            return np.zeros(0, dtype=int), np.zeros(0)
        return self.records.close_pairs(self.window, self.resolution)

    @cached_property
    def close(self) -> Array:
        """Which rows have two failures that `window` makes one event."""
        close = np.zeros(len(self.records), dtype=bool)
        close[self._close_pairs[0]] = True
        return close

    @cached_property
    def recorded(self) -> Records:
        """The records with rounded times as intervals, and no imputation, `mu` or `window`."""
        return self.records.interpreted(self.resolution, None)

    @cached_property
    def ranked(self) -> Records:
        """The records for tests that compare systems at equal ages.

        Where the times are rounded, own ages are rounded alike. Otherwise one system's failures
        would be set against others that are in mid-cell, and cannot be recorded as failing. Late
        entry is read as own ages if the times since entry are rounded as coarsely as the ages.
        """
        records = self.records
        if records.entry is not None:
            since = records.since_entry()
            if (since.failure_step or 0.0) > 0.75 * (records.failure_step or 0.0):
                records = since
        if records.ages is None or not (step := self.resolution or records.failure_step):
            return records
        return replace(records, ages=np.round(records.ages / step) * step)

    @cached_property
    def counts(self) -> Tally:
        """The events and exposures, with interval failures at midpoints and close pairs tied."""
        seen = self.seen
        if seen.has_intervals:
            time = (seen.lower + seen.time) / 2
            time[1, self.close] = time[0, self.close]
            seen = replace(seen, time=time, status=np.abs(seen.status))
        if seen.masked is None:
            return tally(seen)
        return Tally(
            *((a + b) / 2 for a, b in zip(tally(seen), tally(seen.mirrored()), strict=True))
        )

    @cached_property
    def evaluated(self) -> tuple[Records, bool]:
        """The records that the law is given, and whether each ends at a rounded first failure."""
        seen = self.seen
        if self.resolution is None or not self.records.ends_at_first_failure:
            return seen, False
        if self.layout.family.typical.shock or not self.records.ties.any():
            return seen, True
        # Without a shock, a tie needs time for a second failure: systems left at the cell's end.
        ends = np.where(seen.status != 0, seen.time, 0.0).max(axis=0)
        return replace(seen, time=np.where(seen.status.any(axis=0), ends, seen.time)), False

    @cached_property
    def general(self) -> RowLikelihood:
        """The likelihood row by row."""
        records, first_only = self.evaluated
        return RowLikelihood(self.layout, records, self.design, first_only)

    @property
    def edges(self) -> Array:
        """The row at which the sample begins, and its end. A `Stack` has more."""
        return np.array([0, len(self.records)])

    def total(self, terms: Array) -> Array:
        """Sum along the rows, by their weights."""
        if (weights := self.records.weights) is not None:
            return terms @ weights
        return np.array(float(np.count_nonzero(terms))) if terms.dtype == bool else terms.sum(-1)

    @property
    def true_ties(self) -> int:
        """The ties that only a shock can give: exact ones, or those that ended their records."""
        records = self.records if self.records.ends_at_first_failure else self.seen
        return records.count(records.ties)

    @property
    def fast_path(self) -> FastPath:
        """The family's short cuts for these data."""
        return (self.layout.family.fast_path or FastPath)(self)

    @cached_property
    def features(self) -> frozenset[str]:
        """Whatever the problem has beyond exact and right-censored times.

        They are read off the fields of the records and of this class, so that a new field is a
        feature that no short cut accepts yet.
        """
        arrays = self.seen.arrays().keys() - {"time", "status"}
        if self.layout.family.typical.is_memoryless:
            arrays -= {"ages"}
        options = [name for name in _OPTIONS if getattr(self, name)]
        return frozenset([*arrays, *options, *["intervals"] * self.seen.has_intervals])

    def beyond(self, accepted: Set[str]) -> str | None:
        """Name in words a feature that is not among those `accepted`; None if there is none."""
        others = sorted(self.features - accepted)
        if "masked" in others and self.close.any():
            return "some failures lie within the window of each other"
        return _FEATURES.get(others[0], f"the model has {others[0]}") if others else None

    @cached_property
    def fast_likelihood(self) -> Likelihood | None:
        """The fast path's likelihood, if it has one for these data."""
        fast = self.fast_path
        return fast.likelihood() if self.features <= fast.accepts else None

    @property
    def likelihood(self) -> Likelihood:
        """The fastest form of the likelihood that applies."""
        return self.fast_likelihood or self.general

    @cached_property
    def is_complete(self) -> bool:
        """Whether every lifetime was seen exactly, from age 0."""
        return bool(self.records.status.min() == 1) and not self.beyond(PLAIN | {"design"})

    @cached_property
    def extent(self) -> Array:
        """The largest change of a row's log parameter per unit of each coordinate."""
        extremes = [np.maximum(x.max(axis=1), -x.min(axis=1)) for x in self.design]
        return np.concatenate([np.ones(len(self.layout.base)), *extremes])

    def start(self, tie_share: float | None = None, hastened: Array | float = 1.0) -> Array:
        """Return a rough estimate of theta, from rough rates times `hastened`.

        With `tie_share`, ties are no shocks: that share had 1 first.
        """
        layout, family, events = self.layout, self.layout.family, self.counts.events.copy()
        if tie_share is None and not family.typical.shock:
            tie_share = 0.5
        if tie_share is not None:
            events += events[2] * np.array([tie_share, 1 - tie_share, -1, 1 - tie_share, tie_share])
        exposure = self.counts.exposure[STATE_OF_RATE] / layout.unit
        own = family.start(Rates(*((events + 0.5) / (exposure + 0.5) * hastened)))
        held = [one.held for one in family.parameters if one.held is not None]
        values = np.zeros(layout.size)
        values[: len(layout.base)] = [*own, *held]
        theta = np.log(values, out=values, where=layout.logged)
        return np.where(layout.linked("shift"), self.mu, theta)

    def starts(self) -> list[Array]:
        """Return several starts where failures of unknown order can give several maxima."""
        family, counts, starts = self.layout.family, self.counts, [self.start()]
        masked = 0 if self.records.masked is None else self.records.count(self.records.unlabelled)
        unlabelled = 2 * masked > counts.events[:2].sum()
        if unlabelled:  # either component may then be the weaker
            tilt = np.exp([0.5, -0.5, 0, 0.5, -0.5])
            starts += [self.start(hastened=tilt), self.start(hastened=1 / tilt)]
        for step in family.other_starts(counts.events.sum(), unlabelled):
            starts.append(starts[0] + np.pad(step, (0, self.layout.size - len(step))))
        if family.one_maximum:
            return starts
        known = counts.events[:2].min()
        # Many failures of known order leave one maximum, unless the others far outnumber them.
        tolerated = (0.25 if known < 50 else 4) * known
        if counts.events[2] > tolerated and (self.seen.has_intervals or not family.typical.shock):
            starts += [self.start(tie_share=0.0), self.start(tie_share=1.0)]
        if counts.unobserved > (0 if known < 50 else tolerated):
            # An unseen failure followed at once by the survivor's can explain such rows too.
            starts += [self.start(hastened=np.exp(3 * np.eye(5)[j])) for j in (3, 4)]
        return starts

    @cached_property
    def latest_location(self) -> float:
        """The age by which the first failure had certainly happened."""
        return float(self.recorded.upper.min())

    @cached_property
    def reference_age(self) -> float:
        """The geometric mean of the ages up to which both worked, weighted by the time observed."""
        records, origin = self.records, 0 if self.layout.location is None else self.latest_location
        ages = records.time.min(axis=0) - origin
        weights = records.frequencies * np.maximum(ages, 0)
        if not weights.any():
            return self.layout.unit
        if records.ages is not None:
            ages = ages + _system_ages(self.layout.family, records.ages).mean(axis=0)
        return float(np.exp(weights @ np.log(np.where(ages > 0, ages, 1)) / weights.sum()))

    @property
    def age_before_entry(self) -> float:
        """The share of their ages that components of their own ages had before they were seen."""
        if (ages := getattr(self.records, "ages", None)) is None:
            return 0.0
        ages = _system_ages(self.layout.family, ages)
        before, seen = (x.sum(axis=0) @ self.records.frequencies for x in (ages, self.records.time))
        return float(before / (before + seen))

    def distinct_rows(self) -> tuple[Array, Array]:
        """Return a row for each combination of covariates, and how many systems share it."""
        rows, kinds = distinct_columns(len(self.records), *self.design)
        return rows, np.bincount(kinds, self.records.weights)

    def ruled_out(self, mu: float) -> Array:
        """Tell which rows cannot happen with this location. An interval needs room after it."""
        whole = self.recorded
        needs_room = whole.status < 0
        if self.fractions is not None:
            needs_room &= ~self.records.unknown
        return np.array(np.where(needs_room, whole.upper <= mu, whole.upper < mu).any(axis=0))

    def allows(self, mu: float) -> bool:
        """Tell whether all rows can happen with this location."""
        return mu < self.latest_location or not self.ruled_out(mu).any()

    def at(self, mu: float) -> "Problem":
        """Return the problem with the location fixed at `mu`."""
        return self if mu == self.mu else replace(self, mu=float(mu))

    def located(self, values: Array) -> "Problem":
        """Return the problem at the location of theta, if the family has one."""
        return self if self.layout.location is None else self.at(values[self.layout.location])

    def with_rows(self, records: Records, rows: Array | slice = slice(None)) -> "Problem":
        """Return the same model on other records, whose covariates are these `rows`."""
        return replace(self, records=records, design=[x[:, rows] for x in self.design], mu=0.0)


_OPTIONS = [field.name for field in fields(Problem) if field.name not in ("layout", "records")]
