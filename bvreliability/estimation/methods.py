"""Choosing and running a method. Every method ends in Newton's check of the optimum."""

import warnings
from dataclasses import replace

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel

from bvreliability._util import Array, one_of, quiet
from bvreliability.errors import DataError
from bvreliability.estimation import location
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.counts import STATE_OF_RATE
from bvreliability.estimation.em import CompleteLikelihood, run_em
from bvreliability.estimation.newton import LIMIT, MAXITER, Optimum, Search, in_logs
from bvreliability.estimation.problem import Problem

OPTIMISERS = ("nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
METHODS = ("closed_form", "moments", "em", "newton", *OPTIMISERS)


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
    j = problem.layout.mu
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
                f"mu cannot be later than the first failure, at {problem.latest_location:g}."
            )
        return fit_at(space.origin[j], None)
    return location.with_error(problem, location.search(problem, fit_at))


def _obstacle(problem: Problem, space: ParameterSpace, method: str) -> str | None:
    if method in ("closed_form", "moments", "em") and len(space.rows):
        return "the fit is constrained"
    if method == "moments":
        if problem.layout.family.direct is None or problem.layout.mu is not None:
            return "this family has no moment estimator"
        if not problem.is_complete:
            return "it needs complete data"
    if method in ("closed_form", "moments"):
        return problem.obstacle_to_closed_form
    return problem.obstacle_to_em if method == "em" else None


def _maximise_at(
    problem: Problem,
    space: ParameterSpace,
    method: str | None,
    start: Array | None,
    maxiter: int | None,
) -> Optimum:
    if method is None:
        method = next(
            m for m in ("closed_form", "em", "newton") if not _obstacle(problem, space, m)
        )
    elif reason := _obstacle(problem, space, method):
        raise ValueError(
            f"method={method!r} does not apply: {reason}. Leave method out to use the best one."
        )
    search = Search(problem.likelihood, problem.layout, space, problem.extent)
    path: list[float] = []
    budget = MAXITER if maxiter is None else maxiter
    if method in ("closed_form", "moments"):
        # Park's moment equations have the same solution as the likelihood equations.
        starts, budget = [_closed_form(problem)], MAXITER
    elif method == "newton":
        starts = _starts(problem) if start is None else [start]
    else:
        first = problem.start() if start is None else start
        if isinstance(problem.likelihood, CompleteLikelihood) and method == "em":
            values, path, settled = run_em(problem.likelihood, np.exp(first), budget)
            starts = [np.log(values)]
        else:
            first, settled = _optimiser(problem, space, method, first, maxiter)
            starts = [first]
        budget = MAXITER if settled else 0
    optima = [optimum for theta in starts if (optimum := search.run(theta, budget))]
    if not optima and (optimum := search.run(problem.start(), budget)):
        optima, path = [optimum], []
    if not optima:
        raise DataError(
            "The data are impossible under this model and its constraints: the likelihood is 0. "
            "A parameter fixed at 0 may forbid a failure or a tie that was observed."
        )
    best = max(
        optima, key=lambda optimum: (optimum.stationary, round(optimum.llf - optima[0].llf, 6))
    )
    return replace(best, method=method, path=path[:-1] + best.path)


def _starts(problem: Problem) -> list[Array]:
    """Start from several points where failures of unknown order can give several maxima."""
    family, counts, starts = problem.layout.family, problem.counts, [problem.start()]
    if family.direct is None:
        return starts
    known = counts.events[:2].min()
    # Many failures of known order leave one maximum, unless the others far outnumber them.
    tolerated = (0.25 if known < 50 else 4) * known
    exact_shocks = family.distribution.has_shock and not problem.seen.has_intervals
    if counts.events[2] > tolerated and not exact_shocks:
        starts += [problem.start(tie_share=0.0), problem.start(tie_share=1.0)]
    if counts.unwatched > (0 if known < 50 else tolerated):
        # An unseen failure followed at once by the survivor's can explain such rows too.
        survivors = np.eye(problem.layout.size)[np.flatnonzero(STATE_OF_RATE[family.direct])]
        starts += list(starts[0] + 3 * survivors)
    return starts


def _closed_form(problem: Problem) -> Array:
    theta, layout, counts = np.full(problem.layout.size, problem.mu), problem.layout, problem.counts
    events, exposure = counts.events, counts.exposure[STATE_OF_RATE] / layout.unit
    unexposed = np.where(events > 0, LIMIT + 1 + np.log(events), 0.0)
    rates = np.where(exposure > 0, np.log(events / exposure), unexposed)
    theta[: len(layout.family.names)] = rates[layout.family.direct]
    return theta


def _optimiser(
    problem: Problem, space: ParameterSpace, method: str, start: Array, maxiter: int | None
) -> tuple[Array, bool]:
    """Run one of statsmodels' optimisers; return its point and whether it claims success."""
    layout = problem.layout
    origin = space.project(np.where(np.isfinite(start), start, problem.start()))
    basis = space.holding([] if layout.mu is None else [layout.mu], origin).basis
    n = problem.records.nobs

    def parts(y: Array) -> tuple[float, Array, Array]:
        values = np.where(space.zero, 0.0, layout.natural(origin + basis @ y))
        llf, grad, hess = problem.likelihood.derivatives(values)
        grad, hess = in_logs(layout, values, grad, hess)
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
        found = LikelihoodModel.fit(
            wrapper,
            start_params=np.full(basis.shape[1], 0.1),  # the simplex is sized by the start
            method=method,
            maxiter=5000 if maxiter is None else maxiter,
            disp=False,
            skip_hessian=True,
        )
    return origin + basis @ found.params, bool(found.mle_retvals["converged"]) or maxiter is None
