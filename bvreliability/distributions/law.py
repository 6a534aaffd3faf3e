"""What every joint law can answer, derived from the probabilities of its four states.

A law's parameters are arrays that broadcast, so one call serves many covariate rows or many
draws of the parameters. Nothing is validated here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.jets import Value
from bvreliability.distributions.paths import Rates, find_paths, log_probability
from bvreliability.distributions.special import log_sum
from bvreliability.distributions.timescales import TimeScale

# The states in which each kind of system works.
WORKS = {
    "parallel": ("both", "only1", "only2"),
    "series": ("both",),
    "component1": ("both", "only1"),
    "component2": ("both", "only2"),
}
STATES = ("both", "only1", "only2", "none")
MOVES = (
    ("both", "only2"),
    ("both", "only1"),
    ("both", "none"),
    ("only1", "none"),
    ("only2", "none"),
)


class Life(NamedTuple):
    """Which lifetime is meant: that of `system`, remaining from `age` in `state`."""

    system: str = "parallel"
    age: Any = 0.0
    state: str = "both"


class Law(ABC):
    """A joint law of two lifetimes: the chain's rates, on a clock."""

    rates: Rates
    timescale: TimeScale
    parameter: Value
    shock: bool
    mu: Value = 0.0

    @abstractmethod
    def occupancy(self, time: Array, age: Value, state: str) -> dict[str, Array]:
        """Return the log probability of each state, `time` after being in `state` at `age`."""

    @abstractmethod
    def intensities(self, time: Array, age: Value) -> list[Array]:
        """Return the log intensity of each of `MOVES` at `age + time`."""

    @abstractmethod
    def grid(self, age: Value) -> tuple[Array, Array]:
        """Return quadrature nodes and weights, along a new first axis, for life after `age`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes of shape (2, *shape), given that both components outlive `entry`."""

    @abstractmethod
    def first_failure(self) -> tuple[Array, Array, Array]:
        """Return the probabilities that 1 fails first, that 2 does, and of a tie."""

    def log_probability(self, lower: Array, upper: Array) -> Array:
        """Return the log probability or density of records of shape (2, n)."""
        exact = lower == upper
        possible = np.where(exact, (upper >= self.mu) & (upper < np.inf), upper > self.mu)
        possible = (possible & (lower <= upper)).all(axis=0)
        lo, hi = (np.where(possible, np.maximum(end - self.mu, 0), 1.0) for end in (lower, upper))

        def evaluate(gap: float) -> Array:
            ends = (np.where(exact & (hi == 0), gap, end) for end in (lo, hi))
            paths = find_paths(*ends, shock=self.shock, backwards=self.timescale.backwards)
            return log_probability(paths, self.rates, self.timescale, self.parameter)

        at_origin = (exact & (hi == 0)).any(axis=0) & (self.parameter is not None)
        found = evaluate(1.0 if at_origin.any() else 0.0)
        return np.where(possible, _with_origin(found, at_origin, evaluate), -np.inf)

    def log_sf_cdf(self, time: Array, life: Life) -> tuple[Array, Array]:
        """Return the logs of the reliability and of its complement, each accurate when tiny."""
        logs = self.occupancy(time, life.age, life.state)
        works = WORKS[life.system]
        up = log_sum(*(logs[state] for state in works))
        down = log_sum(*(logs[state] for state in STATES if state not in works))
        return (
            np.where(down < -1, np.log1p(-np.exp(down)), up),
            np.where(up < -1, np.log1p(-np.exp(up)), down),
        )

    def log_pdf(self, time: Array, life: Life, *, hazard: bool = False) -> Array:
        """Return the log density of the lifetime, or its log hazard."""
        found = self._log_rate(time, life, hazard)
        at_origin = np.isnan(found) & (time + life.age == self.mu)
        fresh = life._replace(age=self.mu)
        return _with_origin(
            found, at_origin, lambda gap: self._log_rate(np.array(gap), fresh, False)
        )

    def _log_rate(self, time: Array, life: Life, hazard: bool) -> Array:
        logs = self.occupancy(time, life.age, life.state)
        works = WORKS[life.system]
        # Normalising first keeps the hazard exact where the logs are huge.
        top = np.max(np.broadcast_arrays(*(logs[state] for state in works)), axis=0)
        top = np.where(np.isfinite(top), top, 0.0)
        flows = [
            logs[source] - top + intensity
            for (source, target), intensity in zip(
                MOVES, self.intensities(time, life.age), strict=True
            )
            if source in works and target not in works
        ]
        scale = -log_sum(*(logs[state] - top for state in works)) if hazard else top
        return log_sum(*flows) + scale

    @abstractmethod
    def mean(self, life: Life) -> Array:
        """Return the expected remaining life."""

    def moment(self, life: Life, power: int) -> Array:
        """Return a moment of the remaining life by quadrature, leaving out mass at infinity."""
        nodes, weights = self.grid(life.age)
        # In logs, since a small shape spreads the nodes over the whole range of floating point.
        logs = self._log_rate(nodes, life, False) + np.log(weights) + power * np.log(nodes)
        beyond = nodes / self.timescale.unit > 1e300
        usable = (nodes + life.age > self.mu) & ~(nodes / self.timescale.unit < 1e-300) & ~beyond
        terms = np.where(usable, np.exp(logs), 0.0)
        total = terms.sum(axis=0)
        return np.where((terms[:-1] * beyond[1:]).sum(axis=0) > 1e-9 * total, np.inf, total)

    def product_moment(self) -> float:
        """Return E[XY] by conditioning on the first failure. The parameters must be scalars."""
        nodes, weights = self.grid(0.0)
        nodes, weights = nodes[nodes > self.mu], weights[nodes > self.mu]
        both = self.occupancy(nodes, 0.0, "both")["both"]
        total = 0.0
        for (_, state), intensity in zip(MOVES[:3], self.intensities(nodes, 0.0), strict=False):
            mass = np.exp(both + intensity) * weights
            rest = 0.0 if state == "none" else self.mean(Life("parallel", nodes, state))
            total += float(np.where(mass > 0, mass * nodes * (nodes + rest), 0.0).sum())
        return total

    def quantile(self, q: Array, life: Life) -> Array:
        """Return the time by which a fraction `q` has failed."""
        target = np.log(q) - np.log1p(-q)

        def reached(log_time: Array) -> Array:
            up, down = self.log_sf_cdf(np.exp(log_time), life)
            return down - up >= target

        # Bisection in log time works alike for every scale and every row at once.
        finite = reached(np.full(np.shape(q), 660.0))
        low, step = np.full(finite.shape, -700.0), 1360.0
        for _ in range(62):
            step /= 2
            low = np.where(reached(low + step), low, low + step)
        start = np.maximum(self.mu - life.age, 0.0)
        return np.where(q == 0, start, np.where(finite & (q < 1), np.exp(low + step), np.inf))


def _with_origin(logs: Array, at_origin: Array, evaluate: Callable[[float], Array]) -> Array:
    """Fill in log densities at time 0, where they are powers of t, from two tiny times."""
    if not at_origin.any():
        return logs
    near, nearer = evaluate(1e-100), evaluate(1e-200)
    level = (nearer == near) | (np.abs(nearer - near) < 1e-6)
    return np.where(at_origin, np.where(level, nearer, (nearer - near) * np.inf), logs)


def trapezoid(start: Array, stop: Array, step: float) -> tuple[Array, Array]:
    """Return even nodes along a new first axis, at most `step` apart, and their spacing."""
    start, stop = np.broadcast_arrays(start, stop)
    longest = np.max(stop - start, initial=1.0, where=np.isfinite(stop - start))
    nodes = np.linspace(start, stop, int(longest / step) + 2)
    return nodes, nodes[1] - nodes[0]
