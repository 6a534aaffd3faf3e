"""The posterior of Freund's rates, with or without a shock, under independent gamma priors.

With every first failure seen, it is a product of gammas. Otherwise it is found by Gibbs sampling
with data augmentation: draw the hidden failure times given the rates, then the rates from the
gammas that the completed data give, and repeat. The posterior is the equal mixture of those gammas.

Several chains start from scattered rates. Split R-hat compares the variance of the log rates over
all half-chains with that within one, and is near 1 once they have mixed.

References
----------
Tanner, M. A. and Wong, W. H. (1987). The calculation of posterior distributions by data
augmentation. Journal of the American Statistical Association 82, 528-540.

Gelman, A. and Rubin, D. B. (1992). Inference from iterative simulation using multiple sequences.
Statistical Science 7, 457-472.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincinv

from bvreliability._util import Array, quiet, random_generator
from bvreliability.data.records import Records
from bvreliability.distributions.chain.forward import ChainLaw
from bvreliability.distributions.chain.markov import path_terms
from bvreliability.distributions.chain.timescales import PowerTime
from bvreliability.distributions.law import WORKS, Life
from bvreliability.distributions.paths import FIRST1, FIRST2, Bounds, Rates
from bvreliability.estimation.fast.counts import rate_map
from bvreliability.estimation.problem import PLAIN, Problem
from bvreliability.estimation.tally import STATE_OF_RATE, Tally, tally, tally_rows
from bvreliability.inference.bayes.priors import improper_posterior
from bvreliability.inference.prediction.quantities import Quantity

GOOD_R_HAT = 1.05
_ACCEPTED = PLAIN | {"entry", "intervals"}  # the `Problem.features` that the gammas allow for
_BURN_IN = 100
_CELLS = 20_000  # hidden rows times chains, completed at once
_ORDER = [0, 1, 3, 4, 2]  # which of the chain's rates each parameter is; the shock may be absent


def gamma_update(counts: Tally, prior: Array) -> tuple[Array, Array]:
    """Return the posterior shapes and rates, (..., k), from a tally and a (2, k) prior."""
    used = _ORDER[: prior.shape[1]]
    events, exposure = counts.events[used], counts.exposure[STATE_OF_RATE[used]]
    return prior[0] + events.T, prior[1] + exposure.T


def _hidden(problem: Problem) -> Array:
    """Tell in which rows the first failure was not seen."""
    seen = problem.seen
    masks, _, unobserved = tally_rows(seen.time, seen.status)
    rounded_ties = masks[2] & (not problem.layout.family.typical.shock)
    return unobserved | rounded_ties | (seen.status < 0).any(axis=0)


def has_gamma_posterior(problem: Problem) -> bool:
    """Tell whether gamma priors give a product of gammas, or a mixture of such products."""
    layout, law = problem.layout, problem.layout.family.typical
    if not isinstance(law, ChainLaw) or problem.beyond(_ACCEPTED):
        return False
    own = rate_map(layout.family).positions
    if own is None or len(own) != layout.size or own.tolist() != _ORDER[: 4 + law.shock]:
        return False
    return not (law.shock and _hidden(problem).any())  # the Gibbs sampler completes no shocks


@dataclass(frozen=True, eq=False)
class Posterior:
    """An equal mixture of products of gammas, for rates per internal unit of time."""

    shapes: Array  # (components, rates)
    rates: Array
    least_shapes: Array  # the density near 0 goes as rate ** (this - 1)
    tail_orders: Array  # moments below this order exist
    size: int  # the number of draws behind predictions
    r_hat: float = 1.0

    @property
    def is_exact(self) -> bool:
        """Whether no simulation was needed."""
        return len(self.shapes) == 1

    @property
    def _first(self) -> list[int]:
        """The positions of the rates that act while both components work."""
        return [0, 1, *range(4, self.shapes.shape[1])]

    def mean(self) -> Array:
        """Return the posterior means."""
        return np.where(self.tail_orders > 1, (self.shapes / self.rates).mean(axis=0), np.inf)

    def cov(self) -> Array:
        """Return the posterior covariance."""
        means = self.shapes / self.rates
        cov = np.cov(means.T, ddof=0) + np.diag((means / self.rates).mean(axis=0))
        no_variance = self.tail_orders <= 2
        cov[no_variance] = cov[:, no_variance] = np.nan
        cov[no_variance, no_variance] = np.inf
        return cov

    def quantile(self, q: float) -> Array:
        """Return a quantile of each rate."""
        if self.is_exact:
            return gammaincinv(self.shapes[0], q) / self.rates[0]
        return np.array(
            [_mixture_quantile(s, r, q) for s, r in zip(self.shapes.T, self.rates.T, strict=True)]
        )

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw rates, one set to a row."""
        chosen = rng.integers(len(self.shapes), size=size)
        return rng.gamma(self.shapes[chosen]) / self.rates[chosen]

    @cached_property
    @quiet
    def thetas(self) -> Array:
        """Evenly spread draws, in logs. Halton's points keep them the same in every run."""
        from scipy.stats import qmc

        uniform = qmc.Halton(self.shapes.shape[1], scramble=False).random(self.size + 1)[1:]
        uniform = (uniform.argsort(axis=0).argsort(axis=0) + 0.5) / self.size
        chosen = np.arange(self.size) * len(self.shapes) // self.size
        return np.log(gammaincinv(self.shapes[chosen], uniform) / self.rates[chosen])

    def life_order(self, life: Life) -> float:
        """Return the order below which a mean life or a quantile has posterior moments."""
        after = {"only1": self.least_shapes[2], "only2": self.least_shapes[3]}
        if life.state in after:
            return float(after[life.state])
        reached = [shape for state, shape in after.items() if state in WORKS[life.system]]
        return float(min([self.shapes[:, self._first].sum(axis=1).min(), *reached]))

    def knows_mean(self, quantity: Quantity) -> bool:
        """Tell whether a quantity's mean needs no draws of the survivors' rates."""
        return quantity.which == "mttf" and quantity.life.state in WORKS["parallel"]

    @quiet
    def expectation(self, quantity: Quantity, draws: Array) -> Array:
        """Return the posterior mean of a quantity, given its values at `thetas`."""
        if quantity.which in ("mttf", "quantile") and self.life_order(quantity.life) <= 1:
            return np.where(draws.max(axis=0) > 0, np.inf, 0.0)
        if not self.knows_mean(quantity):
            return draws.mean(axis=0)
        # The MTTF is linear in 1/L, alpha/L, 1/alpha' and 1/beta', whose means are known.
        harmonic = np.maximum(self.shapes - 1, 0) / self.rates
        first, rates = self.shapes[:, self._first], self.rates[:, self._first]
        if (rates == rates[:, :1]).all():
            harmonic[:, self._first] = first * (1 - 1 / first.sum(axis=1, keepdims=True)) / rates
            return quantity.values(np.log(harmonic)).mean(axis=0)
        chosen = np.arange(self.size) * len(self.shapes) // self.size
        mixed = self.thetas.copy()
        mixed[:, 2:4] = np.log(harmonic[chosen, 2:4])
        return quantity.values(mixed).mean(axis=0)


def _mixture_quantile(shapes: Array, rates: Array, q: float) -> float:
    ends = gammaincinv([shapes.min(), shapes.max()], q) / [rates.max(), rates.min()]
    low, high = np.log(np.maximum(ends, 1e-300)) + [-0.01, 0.01]
    log_rate = brentq(lambda x: gammainc(shapes, rates * np.exp(x)).mean() - q, low, high)
    return float(np.exp(log_rate))


def _powers(problem: Problem) -> Array:
    """Return the likelihood's power of each rate near 0, and near infinity (or far below -1)."""
    start = np.exp(problem.start())

    def slope(j: int, far: float) -> float:
        pair = (np.where(np.arange(4) == j, start * far * k, start) for k in (1, 2))
        near, further = map(problem.likelihood.value, pair)
        return float(np.round(np.nan_to_num((further - near) / np.log(2), nan=-1e9, neginf=-1e9)))

    return np.array([[slope(j, far) for j in range(4)] for far in (1e-40, 1e12)])


@quiet
def posterior(problem: Problem, prior: Array, draws: int, rng: Any) -> Posterior:
    """Return the posterior for prior shapes and rates, shape (2, k), in the user's time unit."""
    prior = prior / [[1.0], [problem.layout.unit]]
    seen, unit, hidden = problem.seen, problem.layout.unit, _hidden(problem)
    known = tally(seen.take(np.flatnonzero(~hidden)))
    shapes, rates = gamma_update(known._replace(exposure=known.exposure / unit), prior)
    least, tails = shapes, np.where(rates > 0, np.inf, -shapes)
    if hidden.any():
        at_zero, at_infinity = _powers(problem)
        least, tails = prior[0] + at_zero, np.where(rates > 0, np.inf, -(prior[0] + at_infinity))
    for name, low, high in zip(problem.layout.names, least, tails, strict=True):
        if low <= 0 or high <= 0:
            raise improper_posterior(name, low <= 0, ": prior=(shape, rate)")
    if not hidden.any():
        return Posterior(shapes[None], rates[None], least, tails, draws)
    rows = np.flatnonzero(hidden)
    if seen.weights is not None:
        rows = np.repeat(rows, seen.weights[rows].astype(int))
    chains = int(np.clip(min(_CELLS // len(rows), draws // 200), 4, 500))
    sampler = _Gibbs(replace(seen.take(np.tile(rows, chains)), weights=None), chains, unit)
    generator = random_generator(rng)
    current = np.exp(problem.start() + generator.normal(0, 0.5, (chains, 4)))
    length = -(-draws // chains)
    for thinning in (1, 4):  # chains that have not mixed run on for longer
        kept = []
        for _ in range(_BURN_IN + length * thinning):
            update = gamma_update(sampler.complete(current, generator), np.array([shapes, rates]))
            current = np.maximum(generator.gamma(update[0]) / update[1], 1e-200)
            kept.append((*update, np.log(current)))
        mixed_shapes, mixed_rates, logs = np.swapaxes(kept[_BURN_IN::thinning], 0, 1)
        if (r_hat := _split_r_hat(logs)) <= GOOD_R_HAT:
            break
    shapes, rates = mixed_shapes.reshape(-1, 4), mixed_rates.reshape(-1, 4)
    return Posterior(shapes, rates, least, tails, draws, r_hat)


def _split_r_hat(draws: Array) -> float:
    """Return the largest split R-hat of draws with axes (step, chain, parameter)."""
    halves = np.concatenate(np.split(draws[: len(draws) // 2 * 2], 2), axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    return float(np.sqrt(halves.var(axis=(0, 1)) / within).max())


def _truncated(rate: Array, width: Array, rng: np.random.Generator) -> Array:
    """Draw from the density proportional to exp(-rate x) on (0, width), for any sign of rate."""
    size = np.maximum(np.abs(rate) * width, 1e-200)
    share = -np.log1p(rng.random(len(size)) * np.expm1(-size)) / size
    return width * np.where(rate < 0, 1 - share, share)


class _Gibbs:
    """Completes the hidden rows of several chains at once: a path, then times along it."""

    def __init__(self, records: Records, chains: int, unit: float) -> None:
        self._paths = Bounds(records.lower / unit, records.upper / unit).paths(shock=False)
        self._entry = 0.0 if records.entry is None else records.entry / unit
        self._chains, self._rows = chains, len(records)

    def complete(self, current: Array, rng: np.random.Generator) -> Tally:
        paths = self._paths
        a, b, after1, after2 = np.repeat(current, self._rows // self._chains, axis=0).T
        factor, exponent = path_terms(paths, Rates(a, b, 0.0, after1, after2), PowerTime(1.0), None)
        # The largest of the log weights plus Gumbel noise is a draw in proportion to the weights.
        keys = np.log(factor) + exponent + rng.gumbel(size=len(paths.row))
        chosen = np.flatnonzero(keys == np.maximum.reduceat(keys, paths.row_starts)[paths.row])
        chosen = chosen[np.unique(paths.row[chosen], return_index=True)[1]]
        first1, first2 = paths.kind[chosen] == FIRST1, paths.kind[chosen] == FIRST2
        _, opens, closes, reopens, ends = paths.edges[:, chosen]
        total, survivor = a + b, first1 * after2 + ~first1 * after1
        first = opens + _truncated(total - survivor, closes - opens, rng)
        alone = reopens + _truncated(survivor, ends - reopens, rng) - first
        pending = np.flatnonzero(paths.double[chosen])
        while len(pending):  # both fail in one window; at least half of the proposals fit
            width = (closes - opens)[pending]
            wait, rest = (_truncated(rate[pending], width, rng) for rate in (total, survivor))
            first[pending], alone[pending] = opens[pending] + wait, rest
            pending = pending[wait + rest > width]
        second = paths.second[chosen]
        events = np.array([first1, first2, 0 * first1, first2 & second, first1 & second])
        exposure = np.array([first - self._entry, alone * first2, alone * first1])
        sums = (x.reshape(len(x), self._chains, -1).sum(axis=2) for x in (events, exposure))
        return Tally(next(sums), next(sums), np.array(0))
