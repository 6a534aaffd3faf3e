"""The posterior of any model, as weighted draws from adaptive importance sampling.

`sampled_posterior` refuses an improper posterior, draws from a proper one with `importance.sample`,
and returns a `SampledPosterior`, which gives means, standard deviations and credible limits.

A posterior mean can be infinite, as that of an MTTF often is, and draws alone cannot show that. So
the density is also kept along *tail paths*: straight lines in the parameters that run far beyond
the draws. A mean is infinite if the quantity grows along a path as fast as the density falls.
Saved files call these paths "rays", and so do the fields that are saved.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bvreliability._util import Array, distinct_columns, listing, quiet, random_generator
from bvreliability.errors import DataError
from bvreliability.estimation.fast.batches import BatchLikelihood
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bayes import importance
from bvreliability.inference.bayes.importance import LogDensity
from bvreliability.inference.bayes.priors import Prior, improper_posterior
from bvreliability.inference.prediction.quantities import Quantity

#: A log density this far below the centre's is 0 in floating point, and counts as 0.
UNDERFLOW = -700.0
#: The log of a probability that has no practical weight: about one in a million.
REMOTE = -14.0
_FEW = 5  # the largest draws, which should not decide a mean
MOST_DRAWS, _LEAST_DRAWS = 20_000, 2_000
_FIT_CELLS = 4_000_000  # array entries in the default number of likelihood values
_COSTLY = 1000  # a workload from which a prediction uses only a part of the draws
_MOST_CELLS = 20_000_000  # in one prediction, unless that leaves too few draws
_LEAST_USED = 400
_POINTWISE = ("reliability", "cdf", "pdf", "hazard", "quantile")  # any other is an integral
_FARTHEST = 130.0  # the length of a tail path, in the log of a parameter
_FAR_STEPS = np.array([8.0, 32.0, 64.0])
_LATE = np.array([0.7])  # a quantile that is close to the mean


class MeanStatus(IntEnum):
    """Whether a posterior mean exists and the draws estimate it, from the best to the worst."""

    RELIABLE = 0
    REMOTE = 1  # the true mean is infinite or vast, but only through values of no practical chance
    FEW_DRAWS = 2
    INFINITE = 3


@dataclass(frozen=True, eq=False)
class TailProfile:
    """The posterior along the tail paths. The first theta is the centre, and has path -1."""

    thetas: Array
    ray: Array  # the path that each theta lies on, in order outwards
    log_mass: Array  # of the stretch around each theta, relative to the centre

    def mean_status(self, log_sizes: Array) -> Array:
        """Return the `MeanStatus` of quantities, from the logs of their sizes at `thetas`."""
        terms = (log_sizes - log_sizes[0]).reshape(len(self.ray), -1) + self.log_mass[:, None]
        worst = np.zeros(terms.shape[1], dtype=int)
        for number in np.unique(self.ray[1:]):
            path, log_mass = terms[self.ray == number], self.log_mass[self.ray == number, None]
            diverges = (path == np.inf).any(axis=0)
            if len(path) > 1:
                diverges |= (path[-1] > path[-2] - 0.05) & (path[-1] > -np.inf)
            # If the terms become negligible before they grow, the mean up to there is well defined.
            finite = np.where(path == np.inf, log_mass, path)
            reached = np.cumsum(path == np.inf, axis=0) <= 1
            remote = ((finite < REMOTE) & reached).any(axis=0)
            undrawn = ((path > -2) & (log_mass < REMOTE)).any(axis=0)
            status = np.where(diverges, MeanStatus.INFINITE, MeanStatus.FEW_DRAWS)
            status = np.where(remote, MeanStatus.REMOTE, status)
            worst = np.maximum(worst, (diverges | undrawn) * status)
        return np.where(np.isfinite(log_sizes[0]), worst.reshape(log_sizes.shape[1:]), 0)


def carried_by_few(values: Array, weights: Array, share: float = 0.05) -> Array:
    """Tell which means owe more than a `share` to a handful of the draws along the first axis."""
    parts = np.abs(values.T) * weights
    largest = np.partition(parts, -min(_FEW, len(weights)), axis=-1)[..., -_FEW:].sum(axis=-1)
    share = min(max(share, 10 * _FEW / len(weights)), 0.5)  # in a small sample, any handful counts
    return np.transpose(largest > share * parts.sum(axis=-1))


class Estimate(NamedTuple):
    """Posterior means and standard deviations, and how far the draws can be trusted for them."""

    mean: Array
    error: Array
    doubts: Array  # the `MeanStatus` of each mean
    rough: Array  # where the mean can be trusted, but the standard deviation cannot


def weighted_quantiles(values: Array, weights: Array, levels: list[float]) -> list[Array]:
    """Return quantiles along the first axis, as order statistics so that inf is safe."""
    order = np.argsort(values, axis=0)
    below, ordered = np.cumsum(weights[order], axis=0), np.take_along_axis(values, order, axis=0)
    ranks = [np.minimum((below < level).sum(axis=0), len(values) - 1) for level in levels]
    return [np.take_along_axis(ordered, rank[None], axis=0)[0] for rank in ranks]


def _limits(values: Array, weights: Array, rows: Any, alpha: float) -> tuple[Array, Array]:
    lower, upper = weighted_quantiles(values, weights, [alpha / 2, 1 - alpha / 2])
    return lower[rows], upper[rows]


@dataclass(frozen=True, eq=False)
class SampledPosterior:
    """Draws of theta with weights that sum to 1."""

    thetas: Array
    weights: Array
    size: int  # the number that were drawn, with those that had no weight
    pareto_k: float
    rays: TailProfile

    @property
    def effective_size(self) -> float:
        """The number of independent draws that these are worth."""
        return importance.effective_size(self.weights)

    def _estimate(self, values: Array, weights: Array, log_sizes: Array | None) -> Estimate:
        # Rounding in the sum must not lift a probability above 1.
        mean = np.clip(np.tensordot(weights, values, 1), values.min(axis=0), values.max(axis=0))
        error = np.sqrt(np.tensordot(weights, squares := (values - mean) ** 2, 1))
        status = np.where(np.isinf(mean), MeanStatus.INFINITE, MeanStatus.RELIABLE)
        status = np.maximum(status, carried_by_few(values, weights) * MeanStatus.FEW_DRAWS)
        rough = carried_by_few(squares, weights, 0.25) & (error > 1e-9 * np.abs(mean))
        if log_sizes is not None:
            status = np.maximum(status, self.rays.mean_status(log_sizes))
            of_square = self.rays.mean_status(2 * log_sizes)
            error = np.where(of_square == MeanStatus.INFINITE, np.inf, error)
            # Without a variance, a mean of draws settles too slowly to be trusted.
            status = np.maximum(status, (of_square == MeanStatus.INFINITE) * MeanStatus.FEW_DRAWS)
            rough |= of_square == MeanStatus.FEW_DRAWS
        infinite = status == MeanStatus.INFINITE
        mean, error = np.where(infinite, np.inf, mean), np.where(infinite, np.inf, error)
        return Estimate(mean, error, status, rough & (status < MeanStatus.FEW_DRAWS))

    @quiet
    def params(self, layout: Layout) -> Estimate:
        """Return the posterior of `params`."""
        linear, far = layout.linear(self.thetas), layout.linear(self.rays.thetas)
        sizes = np.where(layout.logged, far, np.log(np.abs(far) + np.abs(linear).mean(axis=0)))
        estimate = self._estimate(layout.natural(linear), self.weights, sizes)
        # A coefficient can run off either way, so a mean that does not exist has no sign.
        signed = (np.arange(layout.size) >= len(layout.base)) & np.isinf(estimate.mean)
        return estimate._replace(mean=np.where(signed, np.nan, estimate.mean))

    @quiet
    def predict(
        self, quantity: Quantity
    ) -> tuple[Estimate, Callable[[float], tuple[Array, Array]]]:
        """Return the posterior of a quantity, and its equal-tailed limits for any alpha."""
        row_of: Array | slice = slice(None)
        if quantity.design and quantity.rows:
            rows, row_of = distinct_columns(quantity.rows, *quantity.design)
            quantity = replace(quantity, design=[x[:, rows] for x in quantity.design])
        (thetas, weights), far = self._draws_for(quantity), self.rays.thetas
        sizes = None if np.all(quantity.ceiling < np.inf) else np.log(quantity.values(far))
        estimate = self._estimate(values := quantity.values(thetas), weights, sizes)
        return Estimate(*(x[row_of] for x in estimate)), partial(_limits, values, weights, row_of)

    def _draws_for(self, quantity: Quantity) -> tuple[Array, Array]:
        """Return all the draws, or a systematic resample of them for a costly quantity."""
        typical, total = quantity.layout.family.typical, len(self.weights)
        work = typical.workload(quantity.which not in _POINTWISE)
        work *= 20 if quantity.which == "quantile" else 1  # the steps of a search
        size = total // (40 if work >= _COSTLY else 4 if work >= _COSTLY / 20 else 1)
        size = min(size, _MOST_CELLS // max(work * quantity.rows * len(quantity.at), 1))
        if (size := max(size, _LEAST_USED)) >= total:
            return self.thetas, self.weights
        order = np.arange(total)
        if quantity.which in ("mttf", "quantile") and quantity.rows and len(quantity.at):
            # Sorting by a cheap proxy of the life, a reliability, stratifies the choice.
            cell = quantity.cell(0, 0)
            middle = cell if cell.which == "quantile" else replace(cell, which="quantile", at=_LATE)
            proxy = replace(cell, which="reliability", at=middle.values(self.rays.thetas[0])[0])
            order = np.argsort(proxy.links(self.thetas)[:, 0, 0])
        chosen, weights = importance.thinned(self.weights[order], size)
        return self.thetas[order[chosen]], weights


def _check_proper(prior: Prior, density: LogDensity, start: Array) -> None:
    """Refuse a posterior that does not fall as some of the rates go to 0 or to infinity."""
    names, unit = np.array(prior.layout.names), np.eye(len(start))
    sizes = sorted({1, 2, 3, len(prior.powers)} - {0})
    for group in (list(rates) for size in sizes for rates in combinations(prior.powers, size)):
        steps = np.outer([-40, -41, 20, 21], unit[group].sum(axis=0))
        near, nearer, far, further = density(start + steps)
        if (at_zero := nearer > near - 1e-3) or further > far - 1e-3:
            example = f"prior={{{names[group[0]].item()!r}: scipy.stats.gamma(shape, scale=...)}}"
            raise improper_posterior(" with ".join(names[group]), at_zero, f", such as {example}")


def _tail_profile(prior: Prior, density: LogDensity, draws: importance.Draws) -> TailProfile:
    """Follow each parameter outwards, and then the lives upwards from the extremes of the rest."""
    layout, points = prior.layout, draws.points
    (centre,) = weighted_quantiles(points, draws.weights, [0.5])
    spreads = np.sqrt(np.diag(importance.moments(points, draws.weights)[1]))
    unit, top = np.eye(layout.size), density(centre[None])[0]
    slower = [-power * unit[j] for j, power in layout.family.shared.items()]
    slower += [np.sum(part, axis=0) for part in (slower[:2], slower) if len(part) > 1]
    followed = [(centre[None], np.zeros(1))]

    def follow(base: Array, direction: Array, steps: Array) -> tuple[Array, Array]:
        if prior.logged[direction != 0].any():
            steps = steps[steps <= _FARTHEST]
        path = base + np.outer(steps, direction)
        logs = density(path) - top
        kept = np.logical_and.accumulate(logs > UNDERFLOW)
        # The steps double, and so does the stretch that each stands for.
        followed.append((path[kept], (logs + np.log(steps / steps[:1]))[kept]))
        return path[kept], logs[kept]

    bases, likely = [centre], points[importance.thinned(draws.weights, len(points))[0]]
    for j, spread in enumerate(spreads):
        for sign in (-1, 1):
            path, logs = follow(centre, sign * unit[j], spread * 2.0 ** np.arange(1, 13))
            if j < len(layout.base) and not layout.family.parameters[j].time:
                bases += [likely[np.argmax(sign * likely[:, j])], *path[logs > -100][-1:]]
    for base in bases:
        for direction in np.unique(slower, axis=0):
            follow(base, direction, 4.0 * 2 ** np.arange(6) if base is centre else _FAR_STEPS)
    paths, masses = zip(*followed, strict=True)
    numbers = np.repeat(np.arange(len(paths)) - 1, list(map(len, paths)))
    thetas = prior.thetas(prior.positions(np.vstack(paths))[0])
    return TailProfile(thetas, numbers, np.concatenate(masses))


@quiet
def sampled_posterior(
    problem: Problem, prior: Prior, draws: int | None, rng: Any
) -> tuple[SampledPosterior, list[str]]:
    """Return the posterior, and the parameters about which it mostly repeats a default prior."""
    layout, likelihood = problem.layout, BatchLikelihood(problem)

    def density(points: Array) -> Array:
        positions, jacobian = prior.positions(points)
        logs, thetas = prior.log_density(positions) + jacobian, prior.thetas(positions)
        usable = np.isfinite(logs) & (np.abs(thetas[:, layout.logged]) < 600).all(axis=1)
        logs[usable] += likelihood(thetas[usable])
        return np.where(usable & np.isfinite(logs), logs, -np.inf)

    if draws is None:
        affordable = _FIT_CELLS // likelihood.workload // 1000 * 1000
        draws = int(np.clip(affordable, _LEAST_DRAWS, MOST_DRAWS))
    starts = prior.starts()
    _check_proper(prior, density, starts[int(np.argmax(density(np.array(starts))))])
    sample = importance.sample(density, starts, draws, random_generator(rng))
    if sample is None:
        raise DataError(
            "The data are impossible, or all but, wherever these priors allow. Check that the "
            f"priors of {listing(layout.names)} are in the data's time unit."
        )
    # Remote values are left to the tail paths: whether one is drawn must not decide a mean.
    order = np.argsort(sample.weights)
    kept = np.sort(order[np.cumsum(sample.weights[order]) > np.exp(REMOTE)])
    positions, weights = prior.positions(sample.points[kept])[0], sample.weights[kept]
    weights = weights / weights.sum()
    logs = np.where(layout.unlogged & ~prior.logged, np.log(positions), positions)
    spreads = np.sqrt(np.diag(importance.moments(logs, weights)[1]))
    # A narrow default may well be bounded by the data on one side only, and still matter little.
    dimensionless = [j for j, p in enumerate(layout.family.parameters) if not p.time]
    share = np.where(np.isin(np.arange(layout.size), dimensionless), 0.8, 0.5)
    thetas, tails = prior.thetas(positions), _tail_profile(prior, density, sample)
    posterior = SampledPosterior(thetas, weights, len(order), sample.pareto_k, tails)
    return posterior, np.array(layout.names)[spreads > share * prior.spreads].tolist()
