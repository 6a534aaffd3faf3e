"""New samples for the bootstrap: redrawn systems, or simulated under a test plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from bvreliability._util import Array
from bvreliability.data.plans import Plan, as_plan
from bvreliability.data.records import Records
from bvreliability.errors import DataError
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.methods import maximise
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem
from bvreliability.estimation.stacks import MOST_ROWS, maximise_all
from bvreliability.inference.fit import Fit
from bvreliability.inference.nonparametric import kaplan_meier
from bvreliability.inference.parallel import repeat


class Sampler(Protocol):
    """A source of samples like the observed one."""

    def __call__(self, rng: np.random.Generator) -> Problem:
        """Draw a sample."""


@dataclass(frozen=True, eq=False)
class Redraw:
    """Whole systems, or whole groups of them, drawn with replacement."""

    problem: Problem
    groups: Array | None = None

    def __call__(self, rng: np.random.Generator) -> Problem:
        """Draw a sample."""
        records = self.problem.records
        weights = records.frequencies
        if self.groups is None:
            counts = rng.multinomial(records.nobs, weights / weights.sum()).astype(float)
        else:
            size = self.groups.max() + 1
            counts = weights * rng.multinomial(size, np.full(size, 1 / size))[self.groups]
        rows = np.flatnonzero(counts)
        return self.problem.with_rows(replace(records.take(rows), weights=counts[rows]), rows)


class ObservedPlan(Plan):
    """Censoring like the data's, for when no plan is stated.

    A censored component keeps its censoring time. For one that failed, a later time is drawn from
    the Kaplan-Meier estimate of the censoring distribution. Type I tests are recovered exactly.
    """

    def __init__(self, records: Records) -> None:
        # A record that ends because of a failure says only that the censoring came later.
        self._first_only = records.ends_at_first_failure
        cut_short = _masking(records)[:2].any(axis=0) | (
            self._first_only & records.status.any(axis=0)
        )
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
        self._curves = [
            kaplan_meier(t, e, entry=records.entry) for t, e in zip(ages, ended, strict=True)
        ]

    def _stops(self, lifetimes: Array, rng: np.random.Generator) -> Array:
        stops = []
        for time, ended, (steps, curve) in zip(self._time, self._ended, self._curves, strict=True):
            reached = np.append(1.0, curve)[np.searchsorted(steps, time)]
            later = np.searchsorted(-curve, -reached * rng.random(len(time)))
            drawn = np.append(steps, time.max() if ended.any() else np.inf)[later]
            stops.append(np.where(ended, time, np.maximum(drawn, time)))
        return np.minimum(stops, lifetimes.min(axis=0)) if self._first_only else np.array(stops)


def _masking(records: Records) -> Array:
    """Tell which masked rows show only a first failure, only the system's, or two times."""
    same, status = records.unlabelled & (records.time[0] == records.time[1]), records.status
    first = same & (status.min(axis=0) == 0) & (status.max(axis=0) == 1)
    last = same & (status.max(axis=0) == 1) & records.unknown.any(axis=0)
    return np.array([first, last, records.unlabelled & ~first & ~last])


def _masked_like(records: Records, observed: Records, rng: np.random.Generator) -> Records:
    """Mask rows at random, in each way as often as in the data among the rows that could be."""
    seen, chosen = _masking(observed), np.zeros((3, len(records)), dtype=bool)
    for kind, failures in enumerate((1, 2, 1)):
        could, can = (
            (np.count_nonzero(one.status, axis=0) >= failures)
            & ~one.ties
            & ~done[:kind].any(axis=0)
            for one, done in ((observed, seen), (records, chosen))
        )
        can &= (kind > 0) | (
            np.where(records.status == 1, records.time, np.inf).min(axis=0)
            == records.time.min(axis=0)
        )
        chosen[kind] = can & (rng.random(len(records)) * could.sum() < seen[kind].sum())
    time, status = records.time.copy(), records.status.copy()
    time[:, chosen[0]], status[:, chosen[0]] = time.min(axis=0)[chosen[0]], [[1], [0]]
    time[:, chosen[1]], status[:, chosen[1]] = time.max(axis=0)[chosen[1]], [[1], [-1]]
    return replace(records, time=time, status=status, masked=np.asarray(chosen.any(axis=0)))


class Simulate:
    """Samples from the model at `theta`, with the covariates and the kinds of record seen."""

    def __init__(self, problem: Problem, theta: Array, censoring: Any) -> None:
        records = problem.records
        if records.weights is not None:
            rows = np.repeat(np.arange(len(records)), records.weights.astype(int))
            problem = problem.with_rows(replace(records.take(rows), weights=None), rows)
        self._problem, self._theta = problem, theta
        records = problem.records
        if problem.resolution is not None:  # a failure rounded past the stop did not outlast it
            stops = records.stops(problem.resolution)
            records = replace(records, time=np.minimum(records.time, stops))
        self._plan = ObservedPlan(records) if censoring is None else as_plan(censoring)

    def __call__(self, rng: np.random.Generator) -> Problem:
        """Draw a sample."""
        problem, entry = self._problem, self._problem.records.entry
        law = problem.layout.law(self._theta, problem.design)
        lifetimes = law.draw(rng, (len(problem.records),), 0.0 if entry is None else entry)
        time, status = self._plan._observe(lifetimes, rng)
        if (step := problem.resolution) is not None:
            # A survivor that leaves at its partner's failure has the same time in the log.
            time = np.where(
                (status == 1) | (time == lifetimes[::-1]), np.round(time / step) * step, time
            )
        if entry is not None:
            time = np.maximum(time, entry)
        records = Records(time, status, entry=entry)
        if problem.records.masked is not None:
            records = _masked_like(records, problem.records, rng)
        return problem.with_rows(records)


def refit(problem: Problem, space: ParameterSpace, start: Array | None = None) -> Optimum | None:
    """Fit a new sample; None if it has no finite maximum of the likelihood to report."""
    if not problem.records.status.any():
        return None
    try:
        optimum = maximise(problem, space, start=start)
    except DataError:
        return None
    return optimum if optimum.reached_top else None


def groups(sampler: Sampler, rng: np.random.Generator, size: int) -> Iterator[list[Problem]]:
    """Draw `size` samples, in groups that are small enough to be held at once."""
    group: list[Problem] = []
    for left in reversed(range(size)):
        group.append(sampler(rng))
        if not left or len(group[-1].records) > MOST_ROWS:
            yield group
            group = []


def refit_all(
    problems: Sequence[Problem], space: ParameterSpace, start: Array | None = None
) -> list[Optimum | None]:
    """Do as `refit` for each of some samples, together as far as their maxima are plain."""
    pairs = zip(problems, maximise_all(problems, space, start), strict=True)
    return [optimum or refit(problem, space, start) for problem, optimum in pairs]


def warm_start(optimum: Optimum) -> Array | None:
    """Return the fit's point if it is a safe place to start refits from."""
    return optimum.theta if optimum.converged and np.isfinite(optimum.theta).all() else None


def _bootstrap_batch(
    sampler: Sampler, space: ParameterSpace, original: Optimum, rng: np.random.Generator, size: int
) -> list[Array]:
    replicates = []
    for problems in groups(sampler, rng, size):
        layout = problems[0].layout
        for optimum in refit_all(problems, space, warm_start(original)):
            # A replicate must determine everything that the data themselves determine.
            if optimum is not None and optimum.flat.shape[1] <= original.flat.shape[1]:
                params = Fit(layout, space, optimum, optimum.cov_factor, None).params
                replicates.append(np.array([params, optimum.theta, optimum.runaway.sum(axis=1)]))
    return replicates


def replicate(fit: Fit, sampler: Sampler, reps: int, rng: Any, n_jobs: int) -> Array:
    """Refit to new samples, leaving out those that give no estimate.

    Return the parameters, the points and the directions of divergence: (3, successes, parameters).
    """
    work = partial(_bootstrap_batch, sampler, fit.space, fit.optimum)
    replicates = [one for batch in repeat(work, reps, rng, n_jobs, "bootstrap") for one in batch]
    return np.reshape(replicates, (-1, 3, fit.layout.size)).swapaxes(0, 1)


def percentiles(draws: Array, alpha: float) -> tuple[Array, Array]:
    """Return equal-tailed limits along the first axis, as order statistics so that inf is safe."""
    ordered = np.sort(draws, axis=0)
    rank = max(int((len(draws) + 1) * alpha / 2 + 1e-9), 1)
    return ordered[rank - 1], ordered[-rank]


def tail_fraction(observed: Array | float, simulated: Array) -> Array:
    """Return the Monte Carlo p-value, counting the observed statistic as one of the draws."""
    return (1 + (simulated >= np.asarray(observed) - 1e-9).sum(axis=0)) / (1 + len(simulated))
