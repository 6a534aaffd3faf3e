"""What follows a failure until both components are up again, with every outage forced.

Outages are too rare to wait for. So the partner is made to fail before the repair is done, and the
episode's weight is multiplied by the chance that it would. This is repeated for as long as one
component is down. It is the forced transition method of Lewis and Böhm.

References
----------
Lewis, E. E. and Böhm, F. (1984). Monte Carlo simulation of Markov unreliability models. Nuclear
Engineering and Design, 77, 49-62.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from bvreliability._util import Array
from bvreliability.distributions.repair.process import Paths, Process

#: Gives uniform numbers for some samples in one dimension.
Points = Callable[[int, Array], Array]

OUTAGES, DOWNTIME, FAILURES = range(3)
# Once an episode's chance is below the first of these, only some samples go on, with more weight,
# but at least the second share of them (Russian roulette).
_UNLIKELY, _LEAST_KEPT = 0.3, 0.1
_MOST_ROUNDS = 300
# In standard deviations. Long repairs cause most outages, so they are drawn more often.
_LONGER_REPAIRS = 0.5


class Outcome(NamedTuple):
    """`totals` of shape (3, causes, samples), and each sample's outages times their delay."""

    totals: Array
    delays: Array


def _own(values: list[Array], i: Array) -> Array:
    return np.where(i == 0, *values)


def _add(totals: Array, rows: Array, amounts: Array) -> None:
    for total, amount in zip(totals, amounts, strict=True):  # far quicker than all rows at once
        total[rows] += amount


def follow(
    process: Process,
    paths: Paths,
    weight: Array,
    points: Points,
    is_called: bool,
    first_only: bool = False,
) -> Outcome:
    """Follow episodes in which a component is down. `paths.clock` is the time that is left.

    `is_called` says that one went down just now, so that a backup has yet to be started.
    """
    totals: Array = np.zeros((3, 3, len(weight)))
    delays: Array = np.zeros(len(weight))
    rows: Array = np.flatnonzero((weight > 0) & paths.wait.any(axis=0))
    (left, age, wait), whole, weight = paths.take(rows), weight, weight[rows]
    for turn in range(_MOST_ROUNDS):
        outage = np.minimum(wait.min(axis=0), left)
        if not turn:  # both may be down from the start
            totals[DOWNTIME, 0, rows] = weight * outage
        left, wait = left - outage, wait - outage
        goes_on = (left > 0) & wait.any(axis=0) & (weight > 0)
        if turn:
            kept = np.clip(weight / whole[rows] / _UNLIKELY, _LEAST_KEPT, 1)
            goes_on, weight = goes_on & (points(4 * turn, rows) < kept), weight / kept
        going = np.flatnonzero(goes_on)
        if not len(going):
            break
        rows = rows[going]
        weight, left, age, wait = (x.take(going, -1) for x in (weight, left, age, wait))
        part, places = process.take(rows), np.arange(len(rows))
        runs, span = wait.argmin(axis=0), np.minimum(wait.max(axis=0), left)

        fails_to_start = _own([part.fail_to_start(i) for i in (0, 1)], runs) * is_called
        load, own = _own([part.load(i) for i in (0, 1)], runs), np.empty(len(rows))
        sides = [np.flatnonzero(runs == i) for i in (0, 1)]
        for i, side in enumerate(sides):
            own[side] = part.take(side).gathered(i, age[i, side], span[side])
        own, shock = np.where(load > 0, load * own, 0.0), part.shock * span
        wears, either = -np.expm1(-own), -np.expm1(-own - shock)
        chance = fails_to_start + (1 - fails_to_start) * either
        by_wear = np.nan_to_num((1 - fails_to_start) * either / chance / (1 + shock / own))
        causes = np.array([1 - by_wear, by_wear * (runs == 0), by_wear * (runs == 1)])
        _add(totals[OUTAGES], rows, causes * (weight * chance))

        # One number picks among a failure to start, wear and a shock, and then gives its time.
        pick = (points(4 * turn + 1, rows) * chance - fails_to_start) / (1 - fails_to_start)
        delay = np.where(pick < wears, 0.0, -np.log1p((wears - pick) / (1 - wears)) / part.shock)
        for i, side in enumerate(sides):
            side = side[(pick[side] > 0) & (pick[side] < wears[side])]
            rise = -np.log1p(-pick[side]) / load[side]
            delay[side] = part.take(side).time_to(i, age[i, side], rise)
        if part.shock.any():  # a shock may still come before the wear
            shocked = -np.log(points(4 * turn + 3, rows)) / part.shock
            delay = np.where(pick < wears, np.minimum(delay, shocked), delay)
        delay, weight = np.fmin(delay, span), weight * chance
        if first_only:
            delays[rows] = weight * delay
            break
        left, wait, is_called = left - delay, wait - delay, False
        length = part.repair_within(np.minimum(wait.max(axis=0), left).clip(0))
        _add(totals[DOWNTIME], rows, causes * (weight * length))
        wait[runs, places] = part.repair.time_at(-np.log(points(4 * turn + 2, rows)))
        age[runs, places] = part.aged(age[runs, places], delay) * (not part.renews)
    totals[FAILURES] = totals[OUTAGES]  # each began with one
    return Outcome(totals, delays)


def begun(process: Process, paths: Paths, points: Points, first_only: bool) -> Outcome:
    """Return what the failures that could begin now lead to, per unit of time.

    `paths.clock` is the time that is left. Systems with a component down count for nothing. With
    `first_only`, only an episode's first outage counts, and shocks are left out.
    """
    size = len(paths.clock)
    totals, delays, both_up = np.zeros((3, 3, size)), np.zeros(size), ~paths.wait.any(axis=0)
    process = process.having(shock=np.zeros(1)) if first_only else process
    normal = ndtri(points(0, np.arange(size))) + _LONGER_REPAIRS
    downtime = process.repair.time_at(-log_ndtr(-normal))
    importance = np.exp(_LONGER_REPAIRS * (_LONGER_REPAIRS / 2 - normal))
    causes: list[list[int]] = [[i] for i in (0, 1) if i != process.backup]
    for failing in causes + [[0, 1]] * bool(process.shock.any()):
        age, wait = paths.age.copy(), np.zeros((2, size))
        wait[failing[0]] = downtime
        age[failing] *= not process.renews
        if len(failing) == 2:
            rate = process.shock * both_up
            wait[1] = process.repair.time_at(-np.log(points(-1, np.arange(size))))
            totals[OUTAGES, 0] += rate
            totals[FAILURES, 0] += 2 * rate
        else:
            rate = np.where(both_up, process.hazard(failing[0], paths.age[failing[0]]), 0.0)
            totals[FAILURES, 1 + failing[0]] += rate
        episodes = Paths(paths.clock, age, wait)
        outcome = follow(process, episodes, rate * importance, points, True, first_only)
        totals, delays = totals + outcome.totals, delays + outcome.delays
    return Outcome(totals, delays)
