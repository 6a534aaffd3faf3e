"""The location mu: its search and its derivatives.

The likelihood ends at the earliest failure and has a kink at every interval's lower end, so mu is
kept out of Newton's method and differentiated from one side.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from bvreliability._util import Array
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem

# With this many failures in the earliest interval, mu behaves like any other parameter.
_REGULAR_COUNT = 5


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


def search(problem: Problem, fit_at: Callable[[float, Array | None], Optimum]) -> Optimum:
    """Maximise the profile likelihood over mu. `fit_at(mu, start)` fits the other parameters."""
    bound = problem.latest_location
    optima: list[Optimum] = []
    if problem.allows(problem.latest_location):
        edge = fit_at(bound, None)
        if bound == 0 or not problem.at(bound).seen.has_intervals:
            return edge
        optima.append(edge)

    def loss(mu: float) -> float:
        best = max(optima, key=lambda optimum: optimum.llf, default=None)
        optima.append(fit_at(max(mu, 0.0), best.theta if best and not best.unbounded else None))
        return -optima[-1].llf

    # The profile is close to concave, so a fall to the left of the edge settles the matter.
    if optima and -loss(max(bound - 1e-6 * problem.layout.unit, 0.0)) < optima[0].llf:
        return optima[0]
    nearest = max(1e-6 * min(bound, problem.layout.unit), 4 * np.spacing(bound))
    gaps = np.linspace(np.log(nearest), np.log(bound), 15)
    best = int(np.argmin([loss(bound - np.exp(gap)) for gap in gaps]))
    bracket = gaps[max(best - 1, 0)], gaps[min(best + 1, len(gaps) - 1)]
    settings = {"bounds": bracket, "method": "bounded", "options": {"xatol": 1e-8}}
    best_gap = minimize_scalar(lambda gap: loss(bound - np.exp(gap)), **settings)
    smooth = max(optima, key=lambda optimum: optimum.llf)
    kinks = np.append(problem.seen.lower.ravel(), 0.0)
    kinks = kinks[kinks < bound]
    loss(float(kinks[np.argmin(np.abs(kinks - (bound - np.exp(best_gap.x))))]))
    return optima[-1] if optima[-1].llf >= smooth.llf - 1e-10 else smooth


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
