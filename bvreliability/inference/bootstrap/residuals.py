"""Sums of residuals, which judge a fit without simulating inspections or entries.

A record shows only the visits on either side of a failure, so new samples like it cannot be drawn.
But at any age, a system's residual is the chance that it has failed given its record, less that
chance given only its covariates and its entry. Under the model this has mean 0, whatever the visits
were, provided that they do not depend on what is yet unseen. With exact times from new, the mean
residual is the gap between the empirical and the fitted distribution function.

On the system's clock, the spread of the main component's life would hide any misfit of a backup. So
a backup's age is its running time, and its expected chance is given the main component's record.

Estimating the parameters takes out of the residuals what the scores explain, so they are regressed
on the scores. Multiplying what is left of each by a standard normal number then gives draws of
their sums under the model, with no refit. This is the multiplier bootstrap.

References
----------
Lin, D. Y., Wei, L. J. and Ying, Z. (1993). Checking the Cox model with cumulative sums of
martingale-based residuals. Biometrika 80, 557-572.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bvreliability._util import Array
from bvreliability.data.equal_rows import distinct
from bvreliability.data.records import Records
from bvreliability.estimation.likelihood import RowLikelihood
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bootstrap.workers import progress

#: The quantiles of the failures' recorded ages at which the residuals are summed.
LEVELS = np.array([0.02, 0.1, 0.22, 0.36, 0.5, 0.64, 0.78, 0.92])
_MOST_ROWS = 5000  # with a failure, and again without; more are thinned at random
_MOST_LEVERAGE = 0.75  # a system that alone settles a parameter has 1


def _ages(records: Records, own: bool) -> Array:
    """Choose the ages to compare at: exact failure times, and the visits around the others.

    Where components have ages of their own, these are such ages if `own`, or times since entry.
    """
    ends = np.array([records.lower, records.upper])
    usable = (records.status != 0) & (ends > (0.0 if records.entry is None else records.entry))
    ends = ends + records.ages if own and records.ages is not None else ends
    return _at_levels(ends[usable], np.broadcast_to(records.frequencies, ends.shape)[usable])


def _at_levels(ages: Array, weights: Array) -> Array:
    order = np.argsort(ages)
    reached = np.cumsum(weights[order])
    return ages[order][np.searchsorted(reached, LEVELS * weights.sum())]


def _inclusion(records: Records) -> Array:
    """Return each row's chance of being used. Failures are often rare, and get their own quota."""
    chances, failed = np.ones(len(records)), records.status.any(axis=0)
    most = _MOST_ROWS if records.ages is None else _MOST_ROWS // 4  # none then shares an integral
    for rows in (failed, ~failed):
        if rows.sum() > most:
            weights = records.frequencies[rows]
            chances[rows] = np.clip(weights / weights.mean(), 1, None) * most / rows.sum()
    return np.minimum(chances, 1.0)


class _Chances:
    """The chance that a system has failed by an age, given each of some records."""

    def __init__(
        self, problem: Problem, values: Array, records: Records, first_only: bool = False
    ) -> None:
        self._layout, self._values, self._first_only = problem.layout, values, first_only
        self._records, self._design, self._copies = distinct(records, problem.design)
        self._lower, self._upper = self._records.lower, self._records.upper
        if first_only:  # the survivor left somewhere in its partner's rounding cell
            failed = self._upper < np.inf
            self._lower = np.where(failed[::-1] & ~failed, self._lower[::-1], self._lower)
        self._whole = self._log_probability(self._lower, self._upper, slice(None))

    def _log_probability(self, lower: Array, upper: Array, rows: Array | slice) -> Array:
        lower, upper = lower[:, rows], upper[:, rows]
        status = np.select([upper == np.inf, lower == upper], [0, 1], -1).astype(np.int8)
        time = np.where(status == 0, lower, upper)
        records = replace(self._records.take(rows), time=time, status=status, start=lower)
        design = [x[:, rows] for x in self._design]
        return RowLikelihood(self._layout, records, design, self._first_only).rows(self._values)

    def failed_by(self, age: Array | float, system: str) -> Array:
        """Return the chance for each record. A component's age is its own."""
        if system.startswith("component") and self._records.ages is not None:
            age = np.maximum(age - self._records.ages[int(system[-1]) - 1], 0)
        chances, masked = self._failed_by(age, system), self._records.unlabelled
        if system.startswith("component") and masked.any():
            # These are close pairs. Inside their short window, either may have been the first.
            either, both = (self._failed_by(age, name) for name in ("series", "parallel"))
            chances = np.where(masked, (either + both) / 2, chances)
        return chances[self._copies]

    def ran_out(self, run: float, backup: int) -> Array:
        """Return the chance that a backup was started, and failed within a running time."""
        started = self._upper[1 - backup]
        age = np.where(started < np.inf, started + run, 0.0)
        return self._failed_by(age, f"component{backup + 1}")[self._copies]

    def _failed_by(self, age: Array | float, system: str) -> Array:
        """Do so for the distinct records. The law is asked only about those that leave it open."""
        lower, upper = self._lower, self._upper
        failed, working = upper <= age, (lower >= age) & (upper > age)
        if system == "parallel":
            certain, impossible = failed.all(axis=0), working.any(axis=0)
            upper = np.minimum(upper, age)
        else:
            needed = np.array([system != "component2", system != "component1"])
            certain, impossible = failed[needed].any(axis=0), working[needed].all(axis=0)
            lower = np.maximum(lower, age * needed[:, None])
        chances = certain.astype(float)
        if len(rows := np.flatnonzero(~certain & ~impossible)):
            logs = self._log_probability(lower, upper, rows) - self._whole[rows]
            logs = np.clip(np.nan_to_num(logs, nan=-np.inf), None, 0.0)
            chances[rows] = np.exp(logs) if system == "parallel" else -np.expm1(logs)
        return chances


def _residuals(
    problem: Problem, values: Array, first_only: bool, systems: Sequence[str], ages: Array
) -> Array:
    """Return the residuals, in shape (rows, systems, ages). Of four systems, parallel is last.

    `ages` has a column for the components, and one for the whole system.
    """
    records = problem.records
    entry = np.zeros(records.time.shape) + (0.0 if records.entry is None else records.entry)
    on_entry = replace(records, time=entry, status=0 * records.status, start=None, masked=None)
    observed = _Chances(problem, values, records, first_only)
    expected = _Chances(problem, values, on_entry)
    residuals = np.empty((len(records), len(systems), len(ages)))
    with progress(len(ages), "goodness of fit") as bar:
        for k, (own, common) in enumerate(ages):
            for j, system in enumerate(systems):
                age = own if system.startswith("component") else common
                if j == 3 and records.ages is None:
                    # Both have failed: each has, less either has. This saves integrals.
                    residuals[:, j, k] = residuals[:, :3, k] @ [1, 1, -1]
                else:
                    chance = observed.failed_by(age, system)
                    residuals[:, j, k] = chance - expected.failed_by(age, system)
            bar.update()
    return residuals


def _running_residuals(problem: Problem, values: Array, system: str) -> Array | None:
    """Return the residuals at some running times, if `system` is a backup that ran and failed."""
    if (backup := problem.layout.family.backup) is None or system != f"component{backup + 1}":
        return None
    # The only masked rows are close pairs, whose earlier failure is the main component's.
    records = replace(problem.records if backup else problem.records.mirrored(), masked=None)
    runs = records.time[backup] - records.time[1 - backup]
    if not (ended := records.status.all(axis=0) & (runs > 0)).any():
        return None
    time, status = records.time.copy(), records.status.copy()
    time[backup], status[backup] = 0.0 if records.entry is None else records.entry, 0
    observed = _Chances(problem, values, records)
    expected = _Chances(problem, values, replace(records, time=time, status=status))
    runs = _at_levels(runs[ended], records.frequencies[ended])
    return np.transpose([observed.ran_out(x, backup) - expected.ran_out(x, backup) for x in runs])


def distances(
    problem: Problem, optimum: Optimum, systems: Sequence[str], reps: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each system's largest mean residual, and `reps` draws of them under the model."""
    layout, values = problem.layout, problem.layout.natural(optimum.theta)
    records, first_only = problem.located(optimum.theta).evaluated
    ages = np.transpose([_ages(records, own) for own in (True, False)])
    ages, places = np.unique(ages, axis=0, return_inverse=True)
    nobs = records.nobs
    records, design, _ = distinct(records, problem.design)
    inclusion = _inclusion(records)
    rows = np.flatnonzero(rng.random(len(records)) < inclusion)
    used = Problem(layout, records.take(rows), [x[:, rows] for x in design])
    counts, inclusion = used.records.frequencies, inclusion[rows]
    weights = counts / inclusion

    residuals = _residuals(used, values, first_only, systems, ages)[..., places.ravel()]
    # A masked row or an interval can tell of the main component only because the backup failed.
    is_timed = problem.records.masked is None and not problem.records.has_intervals
    for j, system in enumerate(systems):
        if is_timed and (running := _running_residuals(used, values, system)) is not None:
            residuals[:, j] = running
    scores = RowLikelihood(layout, used.records, used.design, first_only).scores(values)
    factor = np.where(layout.logged, values, 1.0)
    scores = np.where(factor != 0, scores * factor, 0.0) @ optimum.cov_factor
    draws = sums_and_draws(residuals.reshape(len(rows), -1), scores, weights, inclusion, reps, rng)
    gaps = np.abs(draws.reshape(reps + 1, len(systems), -1)).max(axis=-1) / nobs
    return gaps[0], gaps[1:]


def sums_and_draws(
    residuals: Array,
    scores: Array,
    weights: Array,
    inclusion: Array | float,
    reps: int,
    rng: np.random.Generator,
) -> Array:
    """Return the sums of the systems' residuals, and below them `reps` draws under the model."""
    hat = np.linalg.pinv((scores.T * weights) @ scores, 1e-10, hermitian=True) @ scores.T
    residuals = residuals - scores @ ((hat * weights) @ residuals)
    sums = weights @ residuals
    # A system pulls the regression towards itself, which hides some of its variance (HC3).
    leverage = np.minimum((scores * hat.T).sum(axis=1) / inclusion, _MOST_LEVERAGE)
    variances = (weights + weights**2 * (1 - inclusion)) / (1 - leverage) ** 2
    sizes, axes = np.linalg.eigh((residuals.T * variances) @ residuals)
    draws = rng.standard_normal((reps, len(sizes))) @ (axes * np.sqrt(sizes.clip(0))) @ axes.T
    return np.concatenate([sums[None], draws])
