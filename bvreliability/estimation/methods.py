"""Choosing and running a method. Every method ends in Newton's check of the optimum."""

import warnings
from dataclasses import replace

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel

from bvreliability._util import Array, one_of, quiet
from bvreliability.errors import DataError
from bvreliability.estimation import location
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.newton import MAXITER, Search
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem

OPTIMISERS = ("nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
FAST_METHODS = ("closed_form", "moments", "em")
METHODS = (*FAST_METHODS, "newton", *OPTIMISERS)


@quiet
def maximise(
    problem: Problem,
    space: ParameterSpace,
    method: str | None = None,
    start: Array | None = None,
    maxiter: int | None = None,
) -> Optimum:
    """Find the maximum likelihood point in `space`."""
    if method is not None:
        one_of("method", method, METHODS)
    j = problem.layout.location
    if j is None:
        return _maximise_at(problem, space, method, start, maxiter)

    def fit_at(mu: float, warm: Array | None) -> Optimum:
        theta = start if warm is None else warm
        if theta is not None:
            theta = np.where(np.arange(len(theta)) == j, mu, theta)
        optimum = _maximise_at(problem.at(mu), space, method, theta, maxiter)
        optimum.theta[j] = mu  # exactly: a rounding error could put it after the first failure
        return optimum

    if not space.basis[j].any():
        if not problem.allows(space.origin[j]):
            raise DataError(
                f"{problem.layout.base[j]} cannot be later than the first failure, at "
                f"{problem.latest_location:g}."
            )
        return fit_at(space.origin[j], None)
    return location.with_error(problem, location.search(problem, fit_at))


def _maximise_at(
    problem: Problem,
    space: ParameterSpace,
    method: str | None,
    start: Array | None,
    maxiter: int | None,
) -> Optimum:
    def obstacle(name: str) -> str | None:
        if name not in FAST_METHODS:
            return None
        return "the fit is constrained" if len(space.rows) else problem.fast_path.obstacle(name)

    method = method or next(name for name in ("closed_form", "em", "newton") if not obstacle(name))
    if reason := obstacle(method):
        raise ValueError(
            f"method={method!r} does not apply: {reason}. Leave method out to use the best one."
        )
    search, budget = Search(problem, space), MAXITER if maxiter is None else maxiter
    path: list[float] = []
    if method == "newton":
        starts = problem.starts() if start is None else [start]
    else:
        if method in FAST_METHODS:
            first, path, settled = problem.fast_path.solve(start, budget)
        else:
            first = problem.start() if start is None else start
            first, settled = _optimiser(problem, space, method, first, maxiter)
        starts, budget = [first], MAXITER if settled else 0
    optima = [optimum for theta in starts if (optimum := search.run(theta, budget))]
    if not optima and (optimum := search.run(problem.start(), budget)):
        optima, path = [optimum], []
    if not optima:
        raise DataError(
            "The data are impossible under this model and its constraints: the likelihood is 0. "
            "A parameter fixed at 0 may forbid a failure or a tie that was observed."
        )
    best = max(optima, key=lambda one: (one.stationary, round(one.llf - optima[0].llf, 6)))
    return replace(best, method=method, path=path[:-1] + best.path)


def _optimiser(
    problem: Problem, space: ParameterSpace, method: str, start: Array, maxiter: int | None
) -> tuple[Array, bool]:
    """Run one of statsmodels' optimisers; return its point and whether it claims success."""
    layout = problem.layout
    origin = space.project(np.where(np.isfinite(start), start, problem.start()))
    basis = space.holding([] if layout.location is None else [layout.location], origin).basis
    n = problem.records.nobs

    def parts(y: Array) -> tuple[float, Array, Array]:
        values = np.where(space.zero, 0.0, layout.natural(origin + basis @ y))
        llf, grad, hess = problem.likelihood.derivatives(values)
        grad, hess = layout.in_logs(values, grad, hess)
        if not np.isfinite(llf + hess.sum()):
            return -1e100, np.zeros(len(y)), -np.eye(len(y))
        return llf / n, basis.T @ grad / n, basis.T @ hess @ basis / n

    if not basis.shape[1]:
        return origin, True
    wrapper = GenericLikelihoodModel(
        np.zeros(1), None, lambda y: parts(y)[0], lambda y: parts(y)[1], lambda y: parts(y)[2]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Newton's check gives the verdict
        first = np.full(basis.shape[1], 0.1)  # the simplex is sized by the start
        most = 5000 if maxiter is None else maxiter
        result = LikelihoodModel.fit(wrapper, first, method, most, disp=False, skip_hessian=True)
    return origin + basis @ result.params, bool(result.mle_retvals["converged"]) or maxiter is None
