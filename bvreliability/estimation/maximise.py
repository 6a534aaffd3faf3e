"""Choosing and running a method. Every method ends in Newton's check of the optimum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bvreliability._util import Array, one_of, quiet
from bvreliability.errors import DataError
from bvreliability.estimation import location, scipy_optimisers
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.likelihood import RowLikelihood
from bvreliability.estimation.newton import MAXITER, Search
from bvreliability.estimation.optimum import Optimum, highest
from bvreliability.estimation.problem import Problem

FAST_METHODS = ("closed_form", "moments", "em")
METHODS = (*FAST_METHODS, "newton", *scipy_optimisers.OPTIMISERS)
_MANY_ROWS, _THINNING = 5000, 7
_ROUGH_STEPS = 30
_NO_DIGITS = -1e15  # a log-likelihood whose rounding exceeds any difference that matters
_FAR_BETTER = 100.0  # a gain in log-likelihood beyond that of any confidence limit


@quiet
def maximise(
    problem: Problem,
    space: ParameterSpace,
    method: str | None = None,
    start: Array | None = None,
    maxiter: int | None = None,
    keywords: Mapping[str, Any] | None = None,
    roughly: bool = False,
) -> Optimum:
    """Find the maximum likelihood point in `space`. `keywords` are the optimiser's.

    `roughly` finds the height of the maximum, but a location to only 3 digits and with no error.
    """
    if method is not None:
        one_of("method", method, METHODS)
    if keywords:
        scipy_optimisers.check_keywords(method, keywords)
    j = problem.layout.location
    if j is None:
        return _maximise_at(problem, space, method, start, maxiter, keywords)

    def fit_at(mu: float, warm: Array | None) -> Optimum:
        theta = start if warm is None else warm
        if theta is not None:
            theta = np.where(np.arange(len(theta)) == j, mu, theta)
        optimum = _maximise_at(problem.at(mu), space, method, theta, maxiter, keywords)
        optimum.theta[j] = mu  # exactly: a rounding error could put it after the first failure
        return optimum

    if not space.basis[j].any():
        if not problem.allows(space.origin[j]):
            raise DataError(
                f"{problem.layout.base[j]} cannot be later than the first failure, at "
                f"{problem.latest_location:g}."
            )
        mu = space.origin[j]
        if roughly and len(space.rows) == 1:  # the rates are all free, and may have a closed form
            space = ParameterSpace.free(problem.layout)
        return fit_at(mu, None)
    optimum = location.search(problem, fit_at, roughly)
    return optimum if roughly else location.with_error(problem, optimum)


def _maximise_at(
    problem: Problem,
    space: ParameterSpace,
    method: str | None,
    start: Array | None,
    maxiter: int | None,
    keywords: Mapping[str, Any] | None,
) -> Optimum:
    def obstacle(name: str) -> str | None:
        if name not in FAST_METHODS:
            return None
        return "the fit is constrained" if len(space.rows) else problem.fast_path.obstacle(name)

    # A start beside the maximum would leave nothing for a method or a limit of the user's to do.
    unaided = method is None and maxiter is None
    if method is None:
        method = next(name for name in ("closed_form", "em", "newton") if not obstacle(name))
    elif reason := obstacle(method):
        raise ValueError(
            f"method={method!r} does not apply: {reason}. Leave method out to use the best one."
        )
    search, budget = Search(problem, space), MAXITER if maxiter is None else maxiter
    path: list[float] = []
    if method == "newton":
        if start is None and unaided:
            start = _head_start(problem, space)
        starts = problem.starts() if start is None else [start]
    else:
        if method in FAST_METHODS:
            first, path, settled = problem.fast_path.solve(start, budget)
        else:
            first, path, settled = scipy_optimisers.run(
                problem, space, method, start, maxiter, keywords or {}
            )
        starts, budget = [first], MAXITER if settled else 0
    optima = [optimum for theta in starts if (optimum := search.run(theta, budget))]
    if not optima and (optimum := search.run(problem.start(), budget)):
        optima, path = [optimum], []
    best = highest(optima) if optima else None
    if len(space.rows) and _overflowed(problem, space, best):
        raise DataError(
            "The constraints are so far from the data that the fit overflows the range of "
            "floating point. Fix the parameters nearer to the estimates that fit() gives, and "
            "check their units."
        )
    if best is None:
        raise DataError(
            "The data are impossible under this model and its constraints: the likelihood is 0. "
            "A parameter fixed at 0 may forbid a failure or a tie that was observed."
        )
    return replace(best, method=method, path=path[:-1] + best.path)


def _overflowed(problem: Problem, space: ParameterSpace, best: Optimum | None) -> bool:
    """Tell whether a search failed only because the constraints make its numbers too large.

    It then has no start, or ends at a limit and seems unbounded, or keeps no digit of the
    log-likelihood. Yet the rough estimate, with only the zeros of the constraints, fits far better.
    """
    if best is not None and not best.unbounded and best.llf > _NO_DIGITS:
        return False
    rough = np.where(space.zero, 0.0, problem.layout.natural(problem.start()))
    reached = -np.inf if best is None else best.llf
    return bool(problem.likelihood.value(rough) > reached + _FAR_BETTER)


def _head_start(problem: Problem, space: ParameterSpace) -> Array | None:
    """Return a point near the maximum: a fast path's, or the estimate from part of many rows."""
    if not isinstance(likelihood := problem.likelihood, RowLikelihood):
        return None if len(space.rows) else problem.fast_path.start()
    if likelihood.size < _MANY_ROWS or len(problem.starts()) > 1:
        return None
    rows = slice(None, None, _THINNING)
    part = problem.with_rows(problem.records.take(rows), rows).at(problem.mu)
    start = _head_start(part, space)
    rough = Search(part, space).run(part.start() if start is None else start, _ROUGH_STEPS)
    if rough is None or not rough.converged or rough.flat.size:
        return None
    return rough.theta
