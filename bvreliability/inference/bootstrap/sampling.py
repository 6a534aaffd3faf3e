"""New samples like the observed one: resampled systems, or simulated under a test plan.

The case bootstrap draws whole systems with replacement. The parametric bootstrap draws lives from
the fitted model and censors them, by a stated plan or else by the conditional bootstrap of the
censoring times (`ObservedPlan`).

References
----------
Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and Their Application, section 3.5.
Cambridge University Press.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.data.plans import Plan, TypeI, TypeII, as_plan
from bvreliability.data.records import Records
from bvreliability.distributions import rare_failures
from bvreliability.distributions.law import LOG_TIMES, Law, Life
from bvreliability.distributions.numerics.roots import bracket
from bvreliability.errors import DataError
from bvreliability.estimation.problem import Problem
from bvreliability.inference.nonparametric.product_limit import kaplan_meier

# A survivor group has at least this many systems, and a failure probability below `_RARE`.
_LEAST_GROUP, _RARE = 10, 0.05
_LEAST_FLEET = 5000  # with fewer systems in all such groups, every system is drawn
_AT_ONCE = 4096  # failures drawn

#: A source of samples like the observed one, called with a generator and their number.
Sampler = Callable[[np.random.Generator, int], Iterator[Problem]]


@dataclass(frozen=True, eq=False)
class CaseSampler:
    """Whole systems, or whole groups of them, drawn with replacement."""

    problem: Problem
    groups: Array | None = None

    def __call__(self, rng: np.random.Generator, size: int) -> Iterator[Problem]:
        """Draw samples."""
        records = self.problem.records
        weights = records.frequencies
        for _ in range(size):
            if self.groups is None:
                counts = rng.multinomial(records.nobs, weights / weights.sum()).astype(float)
            else:
                total = self.groups.max() + 1
                counts = weights * rng.multinomial(total, np.full(total, 1 / total))[self.groups]
            rows = np.flatnonzero(counts)
            yield self.problem.with_rows(replace(records.take(rows), weights=counts[rows]), rows)


class ObservedPlan(Plan):
    """The conditional bootstrap of the censoring times, for when no plan is stated.

    A censored component keeps its censoring time. For one that failed, a later time is drawn from
    the Kaplan-Meier estimate of the censoring distribution. Type I tests are recovered exactly.
    """

    def __init__(self, records: Records) -> None:
        # A record that ends because of a failure says only that the censoring came later.
        self._first_only = records.ends_at_first_failure
        cut_short = _masking(records)[:2].any(axis=0)
        cut_short |= self._first_only & records.status.any(axis=0)
        records = replace(records, status=np.where(cut_short, np.int8(1), records.status))
        time, status = records.time, records.status
        alone = (status != 0) & (status[::-1] == 0)
        self.hide_times = records.has_intervals
        if self.hide_times and not ((alone == records.unknown) & (alone == (status < 0))).all():
            raise DataError(
                "The inspection times are unknown, so data like these cannot be simulated. "
                "Resample whole systems instead, or state a plan with censoring=."
            )
        ended, last = status != 1, time.max(axis=0)
        if (time == last)[ended].all():
            time, ended = last[None], ended.any(axis=0)[None]
        self._time, self._ended = time, ended
        # A failure at a censoring time came first, so it does not outlast that censoring.
        ages = np.where(ended, time, np.nextafter(time, -1))
        # A system that enters at a censoring time could be censored then.
        entry = None if records.entry is None else np.nextafter(records.entry, -1)
        self._curves = []
        for t, e, latest in zip(ages, ended, time.max(axis=1), strict=True):
            steps, curve = kaplan_meier(t, e, records.weights, entry)
            self._curves.append((np.append(steps, latest if e.any() else np.inf), curve))

    def take(self, rows: Array | slice) -> "ObservedPlan":
        """Return the plan for some of the rows."""
        plan = copy.copy(self)
        plan._time, plan._ended = self._time[:, rows], self._ended[:, rows]
        return plan

    def _stops(self, lifetimes: Array, rng: np.random.Generator) -> Array:
        stops = []
        for time, ended, (steps, curve) in zip(self._time, self._ended, self._curves, strict=True):
            reached = np.append(1.0, curve)[np.searchsorted(steps[:-1], time)]
            later = np.searchsorted(-curve, -reached * rng.random(len(time)))
            stops.append(np.where(ended, time, np.maximum(steps[later], time)))
        return np.minimum(stops, lifetimes.min(axis=0)) if self._first_only else np.array(stops)


def _masking(records: Records) -> Array:
    """Tell which masked rows show only a first failure, only the system's, or two times."""
    same, status = records.unlabelled & (records.time[0] == records.time[1]), records.status
    first = same & (status.min(axis=0) == 0) & (status.max(axis=0) == 1)
    last = same & (status.max(axis=0) == 1) & records.unknown.any(axis=0)
    return np.array([first, last, records.unlabelled & ~first & ~last])


def _maskable(records: Records, failures: int) -> Array:
    """Tell which rows have at least this many failures, and no tie."""
    return (np.count_nonzero(records.status, axis=0) >= failures) & ~records.ties


def _masked_like(records: Records, observed: Records, rng: np.random.Generator) -> Records:
    """Mask rows at random, in each way as often as in the data among the rows that could be."""
    seen, chosen = _masking(observed), np.zeros((3, len(records)), dtype=bool)
    for kind, failures in enumerate((1, 2, 1)):
        could = _maskable(observed, failures) & ~seen[:kind].any(axis=0)
        can = _maskable(records, failures) & ~chosen[:kind].any(axis=0)
        if kind == 0:  # the earlier of the two times must be a failure
            can &= ((records.status == 1) & (records.time == records.time.min(axis=0))).any(axis=0)
        chosen[kind] = can & (rng.random(len(records)) * could.sum() < seen[kind].sum())
    time, status = records.time.copy(), records.status.copy()
    time[:, chosen[0]], status[:, chosen[0]] = time.min(axis=0)[chosen[0]], [[1], [0]]
    time[:, chosen[1]], status[:, chosen[1]] = time.max(axis=0)[chosen[1]], [[1], [-1]]
    return replace(records, time=time, status=status, masked=np.asarray(chosen.any(axis=0)))


def _horizons(records: Records, law: Law, entry: Array, censoring: Any) -> Array:
    """Return, for each row without a failure, an age beyond which its test will not go."""
    if censoring is None:
        return records.time.max(axis=0)
    if not isinstance(plan := as_plan(censoring), TypeII):
        return np.full(len(records), max(plan._ends) if isinstance(plan, TypeI) else np.inf)
    # With this many system failures to be expected, fewer than r have a chance below 1e-13.
    enough = plan.r + 8 * plan.r**0.5 + 30

    def excess(log_age: Array) -> Array:
        failed = law.log_sf_cdf(np.maximum(np.exp(log_age) - entry, 0), Life(age=entry))[1]
        return np.log(np.exp(failed) @ records.frequencies / enough)

    log_age = bracket(excess, *LOG_TIMES, np.log(records.time.max()), 1e-3)[1]
    return np.full(len(records), np.exp(log_age))


def _survivor_groups(problem: Problem, theta: Array, censoring: Any) -> tuple[Array, list[Array]]:
    """Tell which rows are survivor groups; give their entries, horizons and chances of failure."""
    records = problem.records
    grouped = ~records.status.any(axis=0) & (records.frequencies >= _LEAST_GROUP)
    if records.count(grouped) < _LEAST_FLEET:
        return np.zeros_like(grouped), []
    entry = np.zeros(len(records)) if records.entry is None else records.entry
    law = problem.layout.law(theta, problem.design).at_ages(records.ages)
    horizons = _horizons(records, law, entry, censoring)
    chances = rare_failures.chance(law, entry, horizons)
    grouped &= (chances < _RARE) & (horizons < np.inf)
    return grouped, [entry[grouped], horizons[grouped], chances[grouped]]


class ParametricSampler:
    """Samples from the model at `theta`, with the covariates and the kinds of record seen.

    In a large fleet, one weighted row may stand for many survivors, of which few would fail. For
    such a survivor group the number of systems with a failure is drawn from the binomial
    distribution, and then the lives of those alone.
    """

    @quiet
    def __init__(self, problem: Problem, theta: Array, censoring: Any) -> None:
        records, self._theta = problem.records, theta
        if problem.resolution is not None:  # a failure rounded past the stop did not outlast it
            stops = records.stops(problem.resolution)
            records = replace(records, time=np.minimum(records.time, stops))
        self._group_rows = np.zeros(0, dtype=int)
        if (weights := records.weights) is not None:
            grouped, self._group_terms = _survivor_groups(problem, theta, censoring)
            rows = np.repeat(np.arange(len(records)), np.where(grouped, 1, weights).astype(int))
            self._group_rows = np.flatnonzero(grouped[rows])
            kept = np.where(grouped, weights, 1.0)[rows] if grouped.any() else None
            problem = problem.with_rows(replace(problem.records.take(rows), weights=kept), rows)
            records = replace(records.take(rows), weights=kept)
        self._problem = problem
        self._plan = ObservedPlan(records) if censoring is None else as_plan(censoring)

    @property
    def rows(self) -> int:
        """The number of rows in a sample, but for the failures in survivor groups."""
        return len(self._problem.records)

    def __call__(self, rng: np.random.Generator, size: int) -> Iterator[Problem]:
        """Draw samples."""
        problem, records = self._problem, self._problem.records
        law = problem.layout.law(self._theta, problem.design).at_ages(records.ages)
        entry = 0.0 if records.entry is None else records.entry
        if not len(groups := self._group_rows):
            for _ in range(size):
                yield self._recorded(law.draw(rng, (len(records),), entry), rng)
            return
        for counts, lives in self._group_failures(law, rng, size):
            lifetimes, weights = law.draw(rng, (len(records),), entry), records.frequencies.copy()
            lifetimes[:, groups], weights[groups] = np.inf, weights[groups] - counts
            rows = np.append(left := np.flatnonzero(weights), np.repeat(groups, counts))
            weights = np.append(weights[left], np.ones(counts.sum()))
            yield self._recorded(np.hstack([lifetimes[:, left], lives]), rng, rows, weights)

    def _group_failures(
        self, law: Law, rng: np.random.Generator, size: int
    ) -> Iterator[tuple[Array, Array]]:
        """Yield how many of each group have a failure, and their lives, for each sample."""
        entry, horizons, chances = self._group_terms
        systems = self._problem.records.frequencies[self._group_rows].astype(np.int64)
        # The searches cost less for each system if several samples share them.
        together = int(_AT_ONCE / (systems @ chances + len(systems))) + 1
        for done in range(0, size, together):
            counts = rng.binomial(systems, chances, (min(together, size - done), len(systems)))
            owners = np.repeat(np.arange(counts.size) % len(systems), counts.ravel())
            lives = [np.zeros((2, 0))]
            for first in range(0, len(owners), 2 * _AT_ONCE):
                batch = owners[first : first + 2 * _AT_ONCE]
                part = law.take(self._group_rows[batch])
                lives.append(rare_failures.draw(part, rng, entry[batch], horizons[batch]))
            edges = counts.sum(axis=1).cumsum()[:-1]
            yield from zip(counts, np.split(np.hstack(lives), edges, axis=1), strict=True)

    def _recorded(
        self,
        lifetimes: Array,
        rng: np.random.Generator,
        rows: Array | slice = slice(None),
        weights: Array | None = None,
    ) -> Problem:
        """Return what the test would record of the lives in some rows."""
        problem, plan, entry = self._problem, self._plan, self._problem.records.entry
        plan = plan.take(rows) if isinstance(plan, ObservedPlan) else plan
        time, status = plan._observe(lifetimes, rng)
        if (step := problem.resolution) is not None:
            # A survivor that leaves at its partner's failure has the same time in the log.
            rounded = (status == 1) | (time == lifetimes[::-1])
            time = np.where(rounded, np.round(time / step) * step, time)
        if entry is not None:
            time = np.maximum(time, entry := entry[rows])
        ages = None if problem.records.ages is None else problem.records.ages[:, rows]
        records = Records(time, status, entry=entry, weights=weights, ages=ages)
        if problem.records.masked is not None:
            records = _masked_like(records, problem.records, rng)
        return problem.with_rows(records, rows)
