"""The location mu: its search and its derivatives.

The likelihood ends at the earliest failure and has a kink at every interval's lower end, so mu is
kept out of Newton's method and differentiated from one side.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from bvreliability._util import Array
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem

# With this many failures in the earliest interval, mu behaves like any other parameter.
_REGULAR_COUNT = 5
_GAPS = np.array([1.0, 0.65, 0.35, 0.12, 0.03, 3e-3, 1e-4])  # back from the latest location
_LEVEL, _ROUNDING = 1e-7, 1e-10  # differences of log-likelihood that show nothing
_FEW_KINKS = 3
_DIVERGING = 0.3  # e-folds, where a rate that goes as 1 / room has 0.69


def slopes_in_mu(
    problem: Problem, mu: float, function: Callable[[Problem], Any]
) -> tuple[Any, Any]:
    """Return the first two derivatives of `function` in mu, from the left."""
    scale = float(np.mean(np.maximum(problem.records.time - mu, 0))) or 1.0
    # Only an interval that reaches across mu bends the likelihood sharply to its left.
    whole = problem.recorded
    across = (whole.status < 0) & (whole.lower < mu) & (whole.time > mu)
    step = min(1e-4 * scale, 1e-3 * np.min(whole.time[across] - mu, initial=np.inf))
    step = mu - (mu - step)
    f0, f1, f2, f3 = (function(problem.at(mu - i * step)) for i in range(4))
    return (3 * f0 - 4 * f1 + f2) / (2 * step), (2 * f0 - 5 * f1 + 4 * f2 - f3) / step**2


def derivatives(problem: Problem, values: Array) -> tuple[float, Array, Array]:
    """Return the log-likelihood and its derivatives in all natural values, mu included."""
    llf, grad, hess = problem.located(values).likelihood.derivatives(values)
    if (j := problem.layout.location) is not None:

        def parts(moved: Problem) -> Array:
            return np.hstack(moved.likelihood.derivatives(values)[:2])

        first, second = slopes_in_mu(problem, values[j], parts)
        hess[j] = hess[:, j] = first[1:]
        grad[j], hess[j, j] = first[0], second[0]
    return llf, grad, hess


def scores(problem: Problem, values: Array) -> Array:
    """Return each row's gradient in all natural values, mu included."""
    rows = problem.located(values).general.scores(values)
    if (j := problem.layout.location) is not None:
        rows[:, j] = slopes_in_mu(problem, values[j], lambda moved: moved.general.rows(values))[0]
    return rows


def latest_tried(problem: Problem) -> float:
    """Return the latest location that a search tries, where the very latest is impossible."""
    bound = problem.latest_location
    return bound - max(1e-6 * min(bound, problem.layout.unit), 4 * np.spacing(bound))


def search(
    problem: Problem, fit_at: Callable[[float, Array | None], Optimum], roughly: bool
) -> Optimum:
    """Maximise the profile likelihood over mu. `fit_at(mu, start)` fits the other parameters.

    `roughly` is enough where only the height of the maximum matters.
    """
    bound, fits = problem.latest_location, dict[float, Optimum]()

    def height(mu: float) -> float:
        if (mu := max(float(mu), 0.0)) not in fits:
            near = fits.get(min(fits, key=lambda known: abs(known - mu), default=np.nan))
            fits[mu] = fit_at(mu, near.theta if near and not near.unbounded else None)
        return fits[mu].llf

    if closed := problem.allows(bound):
        edge = height(bound)
        # The profile is close to concave, so a fall to the left of the edge settles the matter.
        exact = bound == 0 or not problem.at(bound).seen.has_intervals
        if exact or height(bound - 1e-6 * problem.layout.unit) < edge:
            return fits[bound]
    grid = _grid(problem)
    for mu in grid:
        height(mu)
    # Warm starts can stay on a lower branch, so a fresh one goes back until the two meet.
    start = None
    for mu in reversed(grid):
        other = fit_at(mu, start)
        if abs(other.llf - fits[mu].llf) < _LEVEL:
            break
        fits[mu] = max(fits[mu], other, key=lambda one: one.llf)
        start = None if other.unbounded else other.theta
    heights = np.array([-np.inf, *map(height, grid), -np.inf])
    last, earlier = grid[-1], max(2 * grid[-1] - bound, 0.0)
    is_peak = heights[1:-1] > np.maximum(heights[:-2], heights[2:]) + _LEVEL
    rises_to_end = not closed and heights[-2] + _LEVEL > max(heights[-3], height(earlier))
    # The best place gets a search even on a plateau; an open end gets none.
    is_peak[heights[1:-1].argmax()] |= not rises_to_end or heights.max() > heights[-2] + _LEVEL
    is_peak[-1] &= not rises_to_end
    ends = [0.0, *grid, last]
    tops = [_top(problem, height, ends[i : i + 3], roughly) for i in np.flatnonzero(is_peak)]
    best = max([*tops, bound if closed else last], key=height)
    if rises_to_end and height(last) + _LEVEL > height(best):
        return _at_open_end(fits[last], fits[earlier])
    return fits[best]


def _grid(problem: Problem) -> list[float]:
    """Return rising locations at which to look first. They are closer where the profile bends."""
    bound, last, whole = problem.latest_location, latest_tried(problem), problem.recorded
    width = bound - whole.lower[whole.upper == bound].min()
    gaps = min(bound, max(3 * problem.layout.unit, 1.5 * width)) * _GAPS
    return sorted({0.0, *(bound - gaps[gaps > 10 * (bound - last)]).tolist(), last})


def _top(
    problem: Problem, height: Callable[[float], float], places: list[float], roughly: bool
) -> float:
    """Return the location of the peak beside the middle one of three places."""
    (low, middle, high), bound = places, problem.latest_location
    kinks = np.unique(np.append(problem.seen.lower, 0.0))
    kinks = kinks[(kinks >= low) & (kinks <= high)].tolist()
    # A search closes in on a kink only slowly, so a few are tried outright.
    for kink in kinks if len(kinks) <= _FEW_KINKS else ():
        beside = (kink + side * 1e-5 * (bound - kink) for side in (1, -1))
        if all(height(mu) <= height(kink) + _ROUNDING for mu in chain([middle], beside)):
            return kink
    gaps, error = np.log([bound - high, bound - low]), 1e-3 if roughly else 1e-6
    settings = {"bounds": gaps, "method": "bounded", "options": {"xatol": error}}
    gap = minimize_scalar(lambda gap: -height(bound - np.exp(gap)), **settings).x
    smooth = max(max(float(bound - np.exp(gap)), 0.0), middle, key=height)
    kink = min(kinks, key=lambda one: abs(one - smooth), default=smooth)
    return kink if height(kink) >= height(smooth) - _ROUNDING else smooth


def _at_open_end(last: Optimum, earlier: Optimum) -> Optimum:
    """Name the rates that diverge as mu nears the end of the earliest interval.

    The failures there must then all fit into what is left of it. `earlier` has twice the room.
    """
    rising = np.isfinite(last.theta + earlier.theta) & (last.theta - earlier.theta > _DIVERGING)
    rising &= ~(last.runaway.any(axis=1) | last.flat.any(axis=1))
    if not rising.any():
        return last
    return replace(last, runaway=np.column_stack([last.runaway, np.eye(len(rising))[:, rising]]))


def with_error(problem: Problem, optimum: Optimum) -> Optimum:
    """Add the uncertainty of mu to a fit that was found by `search`."""
    layout, j = problem.layout, problem.layout.location
    values = layout.natural(optimum.theta)
    located = problem.located(values)
    seen = located.seen
    _, grad, hess = derivatives(located, values)
    grad, hess = layout.in_logs(values, grad, hess)
    # Move mu with the other parameters following; the curvature along that line is its information.
    line = optimum.cov_factor @ (optimum.cov_factor.T @ hess[:, j])
    line[j] = 1.0
    information = -line @ hess @ line
    earliest = (seen.status < 0) & (seen.time == seen.upper.min())
    smooth = information > 0 and grad[j] ** 2 < 1e-4 * information
    if smooth and seen.count(earliest) >= _REGULAR_COUNT and not (seen.status == 1).any():
        return replace(
            optimum, cov_factor=np.column_stack([optimum.cov_factor, line / np.sqrt(information)])
        )
    bend = np.fmax(information, 0.0) if seen.has_intervals else 0.0
    error = 1 / np.hypot(grad[j], np.sqrt(bend))
    # Where the likelihood is level in mu, all that is known is that it lies before the failures.
    error = error if np.isfinite(error) else problem.latest_location
    return replace(optimum, location_error=float(error))
