"""A fit's curves, averaged over the sample's covariates, at a cost that does not grow with it.

A point of a curve can need an integral. So many covariate rows are replaced by a few that have the
same means and spread, and many times by a spline through a few.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp

from bvreliability._util import Array, quiet
from bvreliability.distributions.law import LOG_TIMES, WORKS, Law
from bvreliability.distributions.numerics.quadrature import integrate
from bvreliability.estimation.problem import Problem
from bvreliability.inference.nonparametric.plotting_positions import log_hazard_terms


def representative_rows(
    problem: Problem, theta: Array, most: int, weights: Array | None = None
) -> tuple[Sequence[Array], Array]:
    """Return at most `most` covariate rows that stand for the sample's, and their shares.

    The sample is cut into cells, each time by halving the one whose effects x b vary most. A cell
    gives two rows, one standard deviation to either side of its mean. So an average over the rows
    is right up to the second order in a cell's width, and exact if there are few kinds of row.
    """
    if not problem.design:
        return (), np.ones(1)
    weights = problem.records.frequencies if weights is None else weights
    design, shares = np.vstack(problem.design), weights / weights.sum()
    if len(shares) <= most:
        return problem.design, shares
    blocks = zip(problem.layout.spans, problem.design, strict=True)
    effects = np.array([theta[span] @ x for span, x in blocks])

    def cell(rows: Array) -> tuple[float, Array, Array]:
        """Return the sum of squares along the main axis, the rows, and their places on it."""
        weights, centred = shares[rows], effects[:, rows] - effects[:, rows[:1]]
        centred -= (centred @ weights / weights.sum())[:, None]
        squares, axes = np.linalg.eigh((centred * weights) @ centred.T)
        return squares[-1] * (squares[-1] > 1e-20), rows, axes[:, -1] @ centred

    cells = [cell(np.arange(len(shares)))]
    while cells[-1][0] > 0 and sum(1 + (squares > 0) for squares, _, _ in cells) <= most - 2:
        _, rows, places = cells.pop()
        cells += [cell(rows[places <= 0]), cell(rows[places > 0])]
        cells.sort(key=lambda cell: cell[0])
    points, point_shares = [], []
    for squares, rows, places in cells:
        share, weighted = shares[rows].sum(), design[:, rows] * shares[rows]
        mean = weighted.sum(axis=1) / share
        if squares > 0:
            deviation = weighted @ places / np.sqrt(squares * share)
            points += [mean - deviation, mean + deviation]
            point_shares += [share / 2, share / 2]
        else:
            points.append(mean)
            point_shares.append(share)
    edges = np.cumsum([len(x) for x in problem.design])[:-1]
    return np.split(np.transpose(points), edges), np.array(point_shares)


def while_both_work(law: Law, shares: Array, i: int, times: Array) -> Array:
    """Return exp(-integral of the rate at which `i` fails while both work), in a mix of rows.

    Where records end at the first failure, this is what a component's Kaplan-Meier curve estimates.
    It is the component's own reliability only if the two are independent.
    """

    def log_rate(_: Array, v: Array) -> Array:
        failing, working = map(np.atleast_2d, log_hazard_terms(law, i, np.exp(v)))
        return logsumexp(failing.T, -1, shares) - logsumexp(working.T, -1, shares) + v

    ends, places = np.unique(np.maximum(np.log(times), LOG_TIMES[0]), return_inverse=True)
    pieces = integrate(log_rate, np.append(LOG_TIMES[0], ends[:-1]), ends)
    return np.exp(-np.cumsum(np.exp(pieces)))[places]


def reliabilities(law: Law, shares: Array, systems: Sequence[str], times: Array) -> Array:
    """Return a row of reliabilities for each system, in a mix of rows. They share the integrals."""
    states = list(dict.fromkeys(state for system in systems for state in WORKS[system]))
    logs = law.occupancy(times, 0.0, "both", states)
    chances = {state: shares @ np.exp(np.atleast_2d(logs[state])) for state in states}
    return np.array([sum(chances[state] for state in WORKS[system]) for system in systems])


@quiet
def interpolated(
    curves: Callable[[Array], Array], times: Array, origin: float, knots: int
) -> Callable[[Array], Array]:
    """Return a cheap stand-in for some reliability curves, which is good at any of `times`.

    With more times than `knots` it is a cubic spline in the log of the time since `origin`. The
    knots are spaced half by that log and half by rank, so that neither leaves a wide gap.
    """
    from scipy.interpolate import CubicSpline

    times = np.unique(times)
    logs = np.unique(np.log(times[times > origin] - origin))
    if len(logs) <= knots:
        values = curves(times)
        return lambda at: values[..., np.searchsorted(times, at)]
    places = (logs - logs[0]) / (logs[-1] - logs[0]) + np.linspace(0, 1, len(logs))
    logs = np.unique(np.interp(np.linspace(0, 2, knots), places, logs))
    spline = CubicSpline(logs, curves(origin + np.exp(logs)), axis=-1)
    return lambda at: np.where(at > origin, spline(np.log(at - origin)), 1.0)
