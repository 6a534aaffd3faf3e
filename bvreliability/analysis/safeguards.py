"""Safeguards that keep a bound right when the leading models are wrong about early failures.

In most models the chance that both components fail early is a product of two small numbers, so a
slight misfit moves it tenfold. The models' bound on that chance is therefore never allowed below a
*floor*, which rises with age and assumes no family:

- A common shock of constant rate is always allowed for, at the Poisson limit that the ties give.
- Where the sample has too many failures for the leading model, the bound at that age is the one
  from the data alone. Earlier ages get the constant hazard that would reach it.

With late entry the count is also taken from the ages at which most systems are under observation. A
level of a category has its own count, beside the fleet's. The floor is never above the bound from
the data alone. Every figure takes its bound from the same floor, so the bounds on the reliability,
the quantiles and the PFD agree. With covariates, ages are first put on one scale by the leading
model's acceleration factors. Of systems whose components differ in age, the count is that since
entry, and it guards only the life that remains to the fleet from then.

References
----------
Garwood, F. (1936). Fiducial limits for the Poisson distribution. Biometrika, 28, 437-442.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from bvreliability._util import Array, quiet
from bvreliability.data.records import Records
from bvreliability.distributions.law import LOG_TIMES, Life
from bvreliability.distributions.numerics.roots import bracket
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.choice import BoundedQuantity
from bvreliability.inference.intervals.envelope import Envelope
from bvreliability.inference.nonparametric.binomial_bound import FailureCount
from bvreliability.inference.nonparametric.failure_curves import life_intervals
from bvreliability.inference.prediction.cubature import Fleet, few_rows
from bvreliability.inference.prediction.quantities import Quantity

# The p-values below which a count speaks against the model: that of the system itself, and that of
# first failures. Both are tuned. docs/scripts/make_wrong_models.py measures the misses that they
# leave, and make_analysis.py what they cost when the model is right.
_OWN_LEVEL, _FIRST_LEVEL = 0.05, 0.005
_LATE_SHARES = (0.0, 0.25, 0.5)  # the quantiles of the entry ages from which counts are taken
_MOST_AGES = 200  # at which a count is set against the model
_GRID = 2000  # steps of an integral of the floor


@quiet
def accelerations(fit: Fit, design: Sequence[Array]) -> Array:
    """Return how much faster each covariate row ages than the mean one, by its first failures."""
    if not design:
        return np.ones(1)
    law = fit.layout.law(fit.optimum.theta, [np.pad(x, ((0, 0), (1, 0))) for x in design])

    def excess(log_age: Array) -> Array:  # 0 at the B10 life of the series system
        working = (np.exp(log_age), np.inf)
        return np.log(law.log_probability(working, working) / np.log(0.9))

    log_lives = bracket(excess, *LOG_TIMES, law.log_typical, 1e-6)[1]
    return np.exp(np.clip(log_lives[0] - log_lives[1:], -50, 50))


def _rescaled(records: Records, factors: Array) -> Records:
    kinds = "time", "start", "entry", "ages"
    ages = {key: x for key, x in records.arrays().items() if key in kinds}
    return replace(records, **{key: x * factors for key, x in ages.items()})


def _exposure(records: Records) -> Array:
    """Return the total time for which both components were seen to work."""
    worked, ended = life_intervals(records, "series")
    ages = np.where(ended < np.inf, (worked + ended) / 2, worked)
    return (ages - (0 if records.entry is None else records.entry)) @ records.frequencies


def _from_age(records: Records, age: float) -> Records | None:
    """Return the rest of the lives of the systems that may have had no failure by an age."""
    if not len(rows := np.flatnonzero(records.time.min(axis=0) > age)):
        return None
    older = records.take(rows)
    entry = None if older.entry is None else np.maximum(older.entry - age, 0)
    return replace(
        older, time=older.time - age, start=np.maximum(older.lower - age, 0), entry=entry
    )


@dataclass(frozen=True, eq=False)
class Floor:
    """The least that an upper bound on the chance of failure may be, at one level of confidence."""

    shock_rate: float
    #: The ages at which the sample contradicts the model, and the data's own bound at each.
    doubted: Array
    doubted_bounds: Array
    counts: FailureCount | None
    data_bounds: Array
    #: The floors of the rest of the life from later ages, which the whole life cannot be below.
    later: tuple[tuple[float, "Floor"], ...] = ()

    @quiet
    def rate(self, ages: Array) -> Array:
        """Return the constant hazard that reaches the next doubted bound, or else the shock's."""
        rates = np.append(-np.log1p(-self.doubted_bounds) / self.doubted, 0.0)
        steepest = np.maximum.accumulate(rates[::-1])[::-1]
        return np.maximum(steepest[np.searchsorted(self.doubted, ages, "right")], self.shock_rate)

    @quiet
    def __call__(self, ages: Array) -> Array:
        """Return the floor at some ages."""
        passed = np.append(0.0, self.doubted_bounds)[np.searchsorted(self.doubted, ages, "right")]
        floor = np.fmax(-np.expm1(-self.rate(ages) * ages), passed)
        if self.counts is not None:
            floor = np.minimum(floor, self.data_bounds[self.counts.stretch(ages)])
        for start, rest in self.later:
            floor = np.where(ages > start, np.fmax(floor, rest(np.maximum(ages - start, 0))), floor)
        return floor

    def age_at(self, chances: Array, speeds: Array, shares: Array) -> Array:
        """Return when a mix of systems, which age at these `speeds`, reaches some chances."""

        def excess(log_age: Array) -> Array:
            return shares @ self(np.outer(speeds, np.exp(log_age))) - chances

        guess = np.log(-np.log1p(-chances) / self.shock_rate) * np.ones(len(chances))
        return np.exp(bracket(excess, *LOG_TIMES, guess, 1e-9)[0])

    def mean(self, ages: Array) -> Array:
        """Return its mean over (0, age], for each age."""
        return self(ages[..., None] * (np.arange(_GRID) + 0.5) / _GRID).mean(axis=-1)


@dataclass(eq=False)
class Safeguards:
    """The floors of some `rows`. The fleet's `ties` are those seen, and those due to no shock."""

    fit: Fit
    records: Records
    ties: tuple[float, float]
    rows: Array | slice

    @cached_property
    def _equivalent(self) -> Records:
        """The rows' records, with ages as at the covariates' means."""
        speeds = accelerations(self.fit, self.fit.problem.design)
        return _rescaled(self.records, speeds).take(self.rows)

    @cached_property
    def _comparable(self) -> Records | None:
        """Those of them whose clock is that of the life: both components have one age."""
        records = self._equivalent
        if records.ages is None:
            return records
        alike = records.take(records.ages[0] == records.ages[1])
        if alike.ages is None or not len(alike):
            return None
        entry, start = alike.ages[0], None if alike.start is None else alike.start + alike.ages
        entered = entry if entry.any() else None
        return replace(alike, time=alike.time + entry, start=start, entry=entered, ages=None)

    def _expected(self, life: Life, ages: Array) -> Quantity:
        """Return the model's chance of failure by some ages, in such a system."""
        centre = [np.zeros((len(x), 1)) for x in self.fit.problem.design]
        return Quantity(self.fit.layout, centre, "cdf", life, ages)

    def _shock_rate(self, tail: float) -> float:
        """Return the upper limit of the rate of shocks, per unit of time with both working."""
        # A level is granted the whole fleet's time, but none of the faster ageing of the others.
        share = _exposure(self.records.take(self.rows)) / _exposure(self.records)
        exposure, (seen, explained) = _exposure(self._equivalent) / share, self.ties
        none_seen, as_seen = gammaincinv([1, seen + 1], 1 - tail)
        return float(np.fmax(none_seen, as_seen - explained) / exposure)

    def _contradicted(self, counts: FailureCount | None, life: Life, level: float) -> Array:
        """Return the ages by which significantly more systems had failed than the model expects."""
        if counts is None:
            return np.zeros(0)
        steps = np.flatnonzero(np.diff(counts.certain, prepend=0) > 0)
        if len(steps) > _MOST_AGES:  # all of the earliest, and ever fewer of the rest
            steps = steps[np.unique(np.geomspace(1, len(steps), _MOST_AGES).astype(int)) - 1]
        fit, ages = self.fit, counts.starts[steps]
        chances = self._expected(life, ages).values(fit.optimum.theta)[0]
        # A fitted failure-free period ends at the first failure, which is then no surprise.
        excused = int(fit.layout.location is not None)
        return ages[counts.pvalues(steps, chances, excused) < level]

    @quiet
    def floor(self, life: Life, tail: float, has_own_ages: bool = False) -> Floor:
        """Return the floor of a life. Its `age` is as at the covariates' means."""
        if life.state not in ("both", "working") or has_own_ages or self._comparable is None:
            return Floor(self._shock_rate(tail), np.zeros(0), np.zeros(0), None, np.zeros(0))
        # A system that works is no safer than one in which both components do.
        life, entry = life._replace(state="both"), self._comparable.entry
        starts = np.unique(
            np.quantile(0 if entry is None else entry, _LATE_SHARES, method="higher")
        )
        later = tuple(
            (start - life.age, self._counted(life._replace(age=start), tail))
            for start in starts[starts > life.age].tolist()
        )
        return replace(self._counted(life, tail), later=later)

    def _counted(self, life: Life, tail: float) -> Floor:
        """Return the floor from the systems that are under observation from the life's start."""
        records = self._comparable
        records = _from_age(records, life.age) if life.age and records is not None else records
        own, first = (
            None
            if records is None
            else FailureCount.of(records, system, self.fit.problem.resolution)
            for system in (life.system, "series")
        )
        # Where the records do not show the life itself, the first failure bounds it.
        rate, counts = self._shock_rate(tail), own or first
        if counts is None:
            return Floor(rate, np.zeros(0), np.zeros(0), None, np.zeros(0))
        doubted = self._contradicted(own, life, _OWN_LEVEL)
        if life.system != "series":
            series, level = life._replace(system="series"), _FIRST_LEVEL if own else _OWN_LEVEL
            doubted = np.union1d(doubted, self._contradicted(first, series, level))
        bounds = counts.upper_bounds(tail)
        doubted = doubted[bounds[counts.stretch(doubted)] < 1]
        return Floor(rate, doubted, bounds[counts.stretch(doubted)], counts, bounds)

    @quiet
    def limit(self, quantity: Quantity, tail: float) -> Array:
        """Return the limit that the floor sets on a quantity, on the side of a short life."""
        speeds, life = accelerations(self.fit, quantity.design), quantity.life
        if quantity.shares is not None:
            return self._limit(self.floor(life, tail), quantity, speeds, quantity.shares)[None]
        distinct, rows = np.unique(np.nan_to_num(speeds, nan=1.0), return_inverse=True)
        floor, limits = None, []
        for speed in distinct[:, None]:
            if floor is None or life.age:
                begun = life._replace(age=life.age * speed.item())
                floor = self.floor(begun, tail, quantity.ages is not None)
            limits.append(self._limit(floor, quantity, speed, np.ones(1)))
        return np.array(limits)[rows]

    def _limit(self, floor: Floor, quantity: Quantity, speeds: Array, shares: Array) -> Array:
        which, times = quantity.which, quantity.at
        if which == "quantile":
            return np.where(times < 1, floor.age_at(times, speeds, shares), np.inf)
        if which in ("pdf", "hazard"):
            rate = floor.rate(times * speeds.item()) * speeds.item()
            surviving = replace(quantity, which="reliability").values(self.fit.optimum.theta).min(0)
            return rate * surviving if which == "pdf" else rate
        if which == "mttf":
            ages = np.geomspace(1e-9, 50, _GRID) / floor.shock_rate
            area = np.diff(ages, prepend=0.0) @ (1 - floor(ages))
            return np.array([area * shares @ (1 / speeds)])
        ages = np.outer(speeds, times)
        failed = shares @ (floor.mean(ages) if which in ("rmst", "pfd") else floor(ages))
        return failed if which in ("cdf", "pfd") else (1 - failed) * quantity.ceiling


class EntrySafeguards(Safeguards):
    """The floors of the life that remains to the rows from their entry, each as it then was."""

    @cached_property
    def _equivalent(self) -> Records:
        return replace(self.records.since_entry().take(self.rows), ages=None)

    @cached_property
    def _fleet(self) -> Fleet:
        return few_rows(self.fit, self.rows, from_entry=True)

    def _expected(self, life: Life, ages: Array) -> Quantity:
        return self._fleet.quantity(self.fit.layout, "cdf", life, ages)

    @quiet
    def limit(self, quantity: Quantity, tail: float) -> Array:
        """Return the limit that the floor sets on a quantity, on the side of a short life."""
        return self._limit(self.floor(quantity.life, tail), quantity, np.ones(1), np.ones(1))[None]


class Safeguarded(Envelope):
    """The limits of several models, with that on the side of a short life held to the floors.

    Each of `guards` comes with a mask of the quantity's rows to which it applies.
    """

    def __init__(
        self,
        members: Sequence[BoundedQuantity],
        weights: Array,
        guards: Sequence[tuple[Safeguards, Array | bool]],
    ) -> None:
        super().__init__(members, weights)
        self._guards = guards

    def of_models(self, side: int, alpha: float) -> Array:
        """Return the limits without the safeguards."""
        return super().end(side, alpha)

    def end(self, side: int, alpha: float, wanted: Array | bool = True) -> Array:
        """Return the wider of the models' limits and the floor's."""
        return self.guarded(self.of_models(side, alpha), side, alpha)

    def guarded(self, limits: Array, side: int, alpha: float) -> Array:
        """Hold some limits to the floor."""
        quantity = self._quantity
        if side != (1 if quantity.which in ("pdf", "hazard") else quantity.pessimistic_side):
            return limits
        for guards, rows in self._guards:
            wider = side * np.fmax(side * limits, side * guards.limit(quantity, alpha / 2))
            limits = np.where(np.reshape(rows, (-1, 1)), wider, limits)
        return limits
