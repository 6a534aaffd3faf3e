"""A family, its data and its scaling: everything that a fit needs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from bvreliability._util import Array
from bvreliability.data.records import Records
from bvreliability.distributions.paths import Rates
from bvreliability.estimation.counts import STATE_OF_RATE, CountsLikelihood, Tally, tally
from bvreliability.estimation.em import CompleteLikelihood
from bvreliability.estimation.family import Family
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.likelihood import Likelihood, PathLikelihood


def time_unit(family: Family, records: Records, weibull: bool) -> float:
    """Choose the time that the internal clock reads as 1."""
    # Any typical time will do, so a large sample is thinned.
    thin = slice(None, None, len(records) // 4096 + 1)
    time, failed = records.time[:, thin], records.status[:, thin] != 0
    if weibull and (useful := time[failed & (time > 0)]).size:
        return float(np.exp(np.log(useful).mean()))
    if family.location and failed.any():
        time = np.maximum(time - time[failed].min(), 0)
    return float(time.mean() or records.time.max() or 1.0)


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of one fit. `design` holds each block's whitened covariates, (columns, rows)."""

    layout: Layout
    records: Records
    design: Sequence[Array] = ()
    resolution: float | None = None
    fractions: tuple[float, float] | None = None
    mu: float = 0.0

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Workers get the data without the cached likelihoods.
        return Problem, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def seen(self) -> Records:
        """The records as the likelihood reads them, counted from `mu`."""
        return self.records.interpreted(self.resolution, self.fractions, self.mu)

    @cached_property
    def recorded(self) -> Records:
        """The records with rounded times as intervals, nothing imputed and no `mu` taken off."""
        return self.records.interpreted(self.resolution, None)

    @cached_property
    def counts(self) -> Tally:
        """The events and exposures, with interval failures put at their midpoints."""
        seen = self.seen
        if seen.has_intervals:
            seen = replace(seen, time=(seen.lower + seen.time) / 2, status=np.abs(seen.status))
        return tally(seen)

    @cached_property
    def general(self) -> PathLikelihood:
        """The likelihood row by row."""
        return PathLikelihood(self.layout, self.seen, self.design)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The fastest form of the likelihood that applies."""
        layout = self.layout
        if not layout.family.is_chain:
            return (
                self.general if self.obstacle_to_em else CompleteLikelihood(self.seen, layout.unit)
            )
        shared = [block.targets for block in layout.blocks] in ([], [layout.timed])
        if layout.weibull or self.seen.has_intervals or not shared:
            return self.general
        if self.counts.unwatched and not layout.family.blind:
            return self.general
        return CountsLikelihood(layout, self.seen, self.design, self.counts)

    @property
    def obstacle_to_closed_form(self) -> str | None:
        """Why the estimates are not simply events over exposure, or None if they are."""
        family = self.layout.family
        if family.direct is None:
            return "this family has none"
        if self.layout.weibull or self.design:
            return "the model has " + ("covariates" if self.design else "a Weibull baseline")
        if self.seen.has_intervals:
            return "some failure times are unknown, rounded or in intervals"
        if self.counts.unwatched:
            return "some components are censored before the other's record ends"
        if self.counts.events[2] and not family.distribution.has_shock:
            return "the data has ties"
        return None

    @cached_property
    def is_complete(self) -> bool:
        """Whether every lifetime was seen exactly, from age 0."""
        exact = self.resolution is None and self.records.status.min() == 1
        return bool(exact and self.records.entry is None)

    @property
    def obstacle_to_em(self) -> str | None:
        """Why the EM algorithm does not apply, or None if it does."""
        if self.layout.family.is_chain:
            return "it is for BVGE only"
        if self.design:
            return "the model has covariates"
        return None if self.is_complete else "the data is censored, rounded or truncated"

    @cached_property
    def extent(self) -> Array:
        """The largest change of a row's log parameter per unit of each coordinate."""
        extremes = [np.maximum(x.max(axis=1), -x.min(axis=1)) for x in self.design]
        return np.concatenate([np.ones(len(self.layout.base)), *extremes])

    def start(self, tie_share: float | None = None) -> Array:
        """Return a rough estimate. With `tie_share`, ties are no shocks: that share had 1 first."""
        layout, events = self.layout, self.counts.events.copy()
        if tie_share is None and not layout.family.distribution.has_shock:
            tie_share = 0.5
        if tie_share is not None:
            events += events[2] * np.array([tie_share, 1 - tie_share, -1, 1 - tie_share, tie_share])
        exposure = self.counts.exposure[STATE_OF_RATE] / layout.unit
        rough = Rates(*((events + 0.5) / (exposure + 0.5)))
        theta = np.zeros(layout.size)
        theta[: len(layout.family.names)] = np.log(layout.family.start(rough))
        if layout.shape is not None:
            theta[layout.shape] = 0.0 if layout.logged[layout.shape] else 1.0
        if layout.mu is not None:
            theta[layout.mu] = self.mu
        return theta

    @cached_property
    def latest_location(self) -> float:
        """The age by which the first failure had certainly happened."""
        return float(self.recorded.upper.min())

    def distinct_rows(self) -> tuple[Array, Array]:
        """Return a row for each combination of covariates, and how many systems share it."""
        stacked = np.vstack([np.zeros((1, len(self.records))), *self.design])
        _, rows, labels = np.unique(stacked, axis=1, return_index=True, return_inverse=True)
        return rows, np.bincount(labels.ravel(), self.records.weights)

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
        """Return the problem at the location of a point, if the family has one."""
        return self if self.layout.mu is None else self.at(values[self.layout.mu])

    def with_rows(self, records: Records, rows: Array | slice = slice(None)) -> "Problem":
        """Return the same model on other records, whose covariates are these `rows`."""
        return replace(self, records=records, design=[x[:, rows] for x in self.design], mu=0.0)
