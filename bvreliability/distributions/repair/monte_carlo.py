"""Figures of any repaired pair by conditional Monte Carlo, with the same numbers every time.

An expected total is an integral over time of the rate of failures while both are up, times what
each failure leads to (`episodes`). Only the two ages in that rate come from a plain simulation, so
the error does not grow as outages become rare. Time is cut into windows, which are short at first
and then grow geometrically, and each simulated system is looked at once in every window.

For the first outage, the systems are spared every outage and weighted by the chance of that. The
weighted mean of the rate is then the hazard of the failure that leads to the first outage.

A window can hold thousands of failures. Only its last few are then simulated. Before them, each
component ages and is renewed alone, at the systems' average running time and load.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.repair import episodes
from bvreliability.distributions.repair.episodes import FAILURES, OUTAGES, Outcome
from bvreliability.distributions.repair.process import Paths, Process, advance

_STRATA = 4  # of a window; the weights of systems are compared only within one
_SIMULATED = 8  # failures of a system in one window, beyond which it leaps
_SETTLED = 20  # renewals in a leap, after which a component's age no longer depends on the time
_EVEN = 30.0  # typical lives, up to which windows grow slowly
_MEMORY = 0.7  # the weight of earlier windows in the tallies of a pair that is renewed
# A mean's steps of x, while the cumulative hazard is in the range that decides it and otherwise.
_STEPS, _DECISIVE = (0.1, 0.3), (0.03, 2.0)
_MOST_WINDOWS, _LAST = 240, 10.0  # a mean is integrated up to this cumulative hazard
_POOL = 1 << 18
_AT_ONCE = 1 << 14  # systems


class Effort(NamedTuple):
    """Independent `replicates`, each of `paths` systems in every stratum of every window.

    `steps` are the windows' shares of the variable x of `_Fleet.window`.
    """

    replicates: int
    paths: int
    steps: tuple[float, ...]

    @classmethod
    def of(cls, replicates: int, looks: int, lives: float) -> "Effort":
        """Share out some looks at systems. Looking again within one life tells little."""
        steps = np.ones(int(np.clip(2 + 1.2 * lives, 2, 12)))
        if lives > 3 * _EVEN:  # the last windows hold nearly all of the time, so they are split
            steps = np.append(steps[:-3], 1 / np.repeat([2, 4, 8], [2, 4, 8]))
        return cls(replicates, max(looks // len(steps), 1), tuple(steps / steps.sum()))


@cache
def _pool() -> Array:
    """Return the quantiles of the exponential distribution, shuffled."""
    return np.random.default_rng(0).permutation(-np.log((np.arange(_POOL) + 0.5) / _POOL))


@cache
def _shifts(*key: int) -> Array:
    return np.random.default_rng([abs(number) for number in key]).random(64)


def _noise(labels: Array, window: int, step: int, active: Array) -> Array:
    """Return a path's random numbers. They do not depend on the parameters or on other rows."""
    offsets = (_shifts(1, window, step % 4096)[:6, None] * _POOL).astype(np.intp)
    return _pool().take((labels[active] + offsets) & (_POOL - 1))


def _points(places: Array, replicate: Array, dimension: int, rows: Array) -> Array:
    """Return evenly spread numbers: a Kronecker sequence, shifted at random in each replicate."""
    primes = (5, 2, 3, 7, 11, 13, 17, 19, 23, 29, 31)
    shift = _shifts(2, dimension + 1)[replicate[rows]]
    step = np.sqrt(primes[dimension % len(primes)] + 32 * (dimension // len(primes) % 8)) % 1
    points = places[rows] * step + shift
    return np.clip(points - np.floor(points), 1e-12, 1 - 1e-12)


@dataclass
class _Fleet:
    """Simulated systems for some rows of parameters, in the order (rows, replicates, paths)."""

    process: Process
    paths: Paths
    effort: Effort
    spared: bool
    #: Tells apart the random numbers of rows that must not share them.
    streams: Array

    def __post_init__(self) -> None:
        rows, (replicates, size, _) = len(self.paths.clock), self.effort
        self.shape = rows, replicates, _STRATA * size
        row, self._replicate, self._place = np.indices(self.shape).reshape(3, -1)
        stream = self.streams[row] * replicates + self._replicate
        self._labels = stream * self.shape[2] + self._place
        self.row, self._log_weights = row, np.zeros(len(row))
        self.process, self.paths = self.process.take(row), self.paths.take(row)
        # The time simulated, and each component's running time, load times that, and failures.
        self._tallies = np.zeros((7, rows * replicates))
        #: Each component's own failures so far; NaN once a leap has passed over some.
        self.worn = np.zeros((2, len(row)))

    def _mean(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self.shape[2]).mean(axis=-1)

    def _leap(self, until: Array, window: int) -> None:
        """Move on to a few failures before `until`, without simulating the failures on the way."""
        paths, averages = self.paths, self._tallies[1:] / self._tallies[0]
        running, loaded, failing = averages.reshape(3, 2, -1)
        length = np.fmax(
            until - paths.clock - (_SIMULATED / failing.sum(0)).repeat(self.shape[2]), 0
        )
        if not length.any():
            return
        for i in (0, 1):
            is_settled = (self._mean(length) * failing[i] > _SETTLED) & self.process.renews
            loading, share = (x.repeat(self.shape[2]) for x in (loaded[i] / running[i], running[i]))
            left = np.where(is_settled.repeat(self.shape[2]), 0.0, length * share)
            rows = np.flatnonzero(left > 0)
            for step in range(8 * _SETTLED):
                part, life = self.process.take(rows), np.full(len(rows), np.inf)
                if part.renews:
                    draws = _noise(self._labels, window, -1 - 2 * step - i, rows)
                    life = part.time_to(i, paths.age[i, rows], draws[0] / loading[rows])
                    if not self.spared:
                        starts = failing[1 - i].repeat(self.shape[2])[rows] * part.fail_to_start(i)
                        life = np.minimum(life, draws[1] / (part.shock + starts) * share[rows])
                fails = life < left[rows]
                paths.age[i, rows] = part.aged(paths.age[i, rows], left[rows]) * ~fails
                left[rows] -= life
                if not len(rows := rows[fails]):
                    break
        paths.clock[:] += length
        self.worn[:, length > 0] = np.nan

    def places(self, window: int) -> Array:
        """Return where in a window, from 0 to 1, each system is looked at."""
        return (self._place + _shifts(3, window)[self._replicate]) / self.shape[2]

    def start(self, horizon: Array) -> Outcome:
        """Draw the rest of any repairs under way, and return what they lead to.

        Until now, a component's `wait` has been the time for which it was down.
        """
        paths, points = self.paths, partial(_points, self._labels, self._replicate)
        if paths.wait.any():
            rises = (-np.log(points(-1 - i, np.arange(len(self.row)))) for i in (0, 1))
            paths.wait[:] = list(map(self.process.rest_of_repair, paths.wait, rises))
        left = paths._replace(clock=horizon[self.row])
        return episodes.follow(self.process, left, np.ones(len(self.row)), points, False)

    def move(self, times: Array, horizon: Array, window: int) -> None:
        """Move each system on to its time."""
        self._leap(times, window)
        self._tallies *= _MEMORY * self.process.renews
        noise = partial(_noise, self._labels, window)
        spared_to = horizon[self.row] if self.spared else None
        for step in advance(self.process, self.paths, times, noise, spared_to):
            running = step.length * ~np.isnan(step.loading)
            loaded = running * np.fmax(step.loading, 0)
            owners = step.paths // self.shape[2]
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            amounts = np.array([step.length, *running, *loaded, *step.failed])
            self._tallies[:, owners[starts]] += np.add.reduceat(amounts, starts, axis=1)
            if self.spared:
                self._log_weights[step.paths] += step.log_spared
            else:
                component, places = np.nonzero(step.worn)
                self.worn[component, step.paths[places]] += 1

    def rates(self, times: Array, horizon: Array, window: int) -> Outcome:
        """Move each system on to its time, and return the weighted rates there."""
        self.move(times, horizon, window)
        places = self._labels + window * self.shape[2]
        left = self.paths._replace(clock=horizon[self.row] - times)
        outcome = episodes.begun(
            self.process, left, partial(_points, places, self._replicate), self.spared
        )
        if not self.spared:
            return outcome
        # The weights go up to the end of any downtime, which the outages' rate has counted already.
        logs = self._log_weights.reshape(-1, self.effort.paths)
        weights = np.exp(np.fmax(logs - logs.max(axis=1, keepdims=True), -50))
        weights = (weights / weights.mean(axis=1, keepdims=True)).ravel()
        return Outcome(outcome.totals * weights, outcome.delays * weights)

    def window(
        self, scale: Array, begin: Array, step: Array, horizon: Array, k: int
    ) -> tuple[Array, Outcome]:
        """Return each system's share of the time in window `k`, and its part of the integrals.

        Time is `scale` sinh(x)**2, and the window is a `step` of x from `begin`.
        """
        x = begin[self.row] + self.places(k) * step[self.row]
        times = scale[self.row] * np.sinh(x) ** 2
        widths = (scale * step)[self.row] * np.sinh(2 * x) / self.shape[2]
        totals, delays = self.rates(times, horizon, k)
        return widths, Outcome(totals * widths, delays * widths)


def _fleets(
    process: Process, paths: Paths, effort: Effort, spared: bool, streams: Array
) -> Iterator[tuple[Array, _Fleet]]:
    """Yield a few rows at a time, with their systems."""
    size = max(_AT_ONCE // (effort.replicates * effort.paths * _STRATA), 1)
    for first in range(0, len(streams), size):
        rows = np.arange(first, min(first + size, len(streams)))
        yield rows, _Fleet(process.take(rows), paths.take(rows), effort, spared, streams[rows])


def _controlled(totals: Array, fleet: _Fleet) -> Array:
    """Take out of each system's totals what two control variates explain.

    They are each component's failures by the integral of its hazard, less those that it had. Their
    mean is 0. Where lives are renewed, they hold most of the noise from the ages.
    """
    shape = fleet.shape[0], fleet.shape[1] * _STRATA, -1
    controls = (totals[FAILURES, 1:] - fleet.worn / fleet.shape[2]).reshape(2, *shape)
    controls = np.where(np.isnan(controls).any(axis=(0, 2, 3), keepdims=True), 0.0, controls)
    centred = controls - controls.mean(axis=-1, keepdims=True)
    products = np.einsum("arsn,brsn->rab", centred, centred)
    crossed = np.einsum("arsn,krsn->rak", centred, totals.reshape(9, *shape))
    slopes = np.linalg.pinv(np.nan_to_num(products), hermitian=True) @ crossed
    controlled = totals - np.einsum("rak,arsn->krsn", slopes, controls).reshape(totals.shape)
    # With few simulated failures the slopes are rough, and could make a total negative.
    is_sound = (controlled.reshape(9, shape[0], -1).sum(axis=-1) >= 0).all(axis=0)
    return np.where(is_sound[fleet.row], controlled, totals)


def totals(
    process: Process,
    horizon: Array,
    effort: Effort,
    streams: Array,
    spared: bool = False,
    paths: Paths | None = None,
) -> Array:
    """Return the outages, the time in them and the failures: (rows, replicates, 3, causes).

    Rows with equal `streams` share their random numbers. With `spared`, the outages are the
    cumulative hazard of the first one, shocks aside. `paths` are the states to start from, in which
    a `wait` is the time for which a component has been down.
    """
    size = len(horizon)
    paths = Paths.new(size) if paths is None else paths
    scale = np.fmin(_EVEN * process.typical_life, 1e6 * horizon) + 1e-300
    steps, sums = np.outer(effort.steps, np.arcsinh(np.sqrt(horizon / scale))), []
    for rows, fleet in _fleets(process, paths, effort, spared, streams):
        total = fleet.start(horizon[rows]).totals / fleet.shape[2]
        for k, step in enumerate(steps[:, rows]):
            begin = steps[:k, rows].sum(axis=0)
            total += fleet.window(scale[rows], begin, step, horizon[rows], k)[1].totals
        if not (spared or np.isnan(fleet.worn).all()):
            fleet.move(horizon[rows][fleet.row], horizon[rows], len(steps))
            total = _controlled(total, fleet)
        sums.append(total.reshape(3, 3, *fleet.shape).sum(axis=-1))
    return np.concatenate(sums, axis=2).transpose(2, 3, 0, 1)


def outage_rate(process: Process, effort: Effort, streams: Array) -> Array:
    """Return 1 over the mean time to the first outage, by cause: (rows, replicates, causes)."""
    scale, rates = process.typical_life + np.zeros(len(streams)), []
    for rows, fleet in _fleets(process, Paths.new(len(streams)), effort, True, streams):
        shock, shape = fleet.process.shock, fleet.shape
        hazard, mean, causes = np.zeros(shape[:2]), np.zeros(shape[:2]), np.zeros((3, *shape[:2]))
        begin, endless = np.zeros(len(rows)), np.full(len(rows), np.inf)
        for k in count():
            so_far = hazard.mean(axis=1)
            step = np.where((so_far > _DECISIVE[0]) & (so_far < _DECISIVE[1]), *_STEPS)
            widths, (parts, delays) = fleet.window(scale[rows], begin, step, endless, k)
            begin = begin + step
            parts = parts[OUTAGES]
            parts[0] += shock * widths
            rises = parts.sum(axis=0).reshape(shape)
            working = np.exp(rises / 2 - hazard[..., None] - rises.cumsum(axis=-1))
            mean += (working * (widths + delays).reshape(shape)).sum(axis=-1)
            causes += (working * parts.reshape(3, *shape)).sum(axis=-1)
            hazard += rises.sum(axis=-1)
            if k == _MOST_WINDOWS or not (hazard < _LAST).any():
                break
        shares = np.nan_to_num(causes / causes.sum(axis=0))
        rates.append(np.where(hazard < _LAST, 0.0, shares / mean).transpose(1, 2, 0))
    return np.concatenate(rates)
