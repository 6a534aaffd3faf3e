"""Laws whose future depends only on which components work, and not on since when."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions import paths
from bvreliability.distributions.jets import Value
from bvreliability.distributions.law import WORKS, Law, Life
from bvreliability.distributions.special import log_sum
from bvreliability.distributions.timescales import TimeScale

# The moves between states, in the order of the five rates.
MOVES = [("both", "only2"), ("both", "only1"), ("both", "none")]
MOVES += [("only1", "none"), ("only2", "none")]


@dataclass(frozen=True, kw_only=True)
class MarkovLaw(Law):
    """The chain's five rates on a time scale with one `parameter`. `values` are per its unit.

    The closed forms here and in the subclasses belong together: changing one would leave the others
    describing a different law. So the subclasses are final.
    """

    timescale: TimeScale

    def __init_subclass__(cls) -> None:
        if cls.__base__ is not MarkovLaw:
            raise TypeError(
                f"{cls.__name__} would inherit another law's predictions. Subclass Law."
            )

    @property
    @abstractmethod
    def rates(self) -> paths.Rates:
        """The five rates."""

    @property
    @abstractmethod
    def parameter(self) -> Value:
        """The parameter of the time scale, or None."""

    @abstractmethod
    def intensities(self, time: Array, age: Value) -> list[Array]:
        """Return the log intensity of each of `MOVES` at `age + time`."""

    @abstractmethod
    def grid(self, age: Value) -> tuple[Array, Array]:
        """Return quadrature nodes and weights, along a new first axis, for life after `age`."""

    def probability(self, bounds: paths.Bounds) -> tuple[Value, Value]:
        """Return each record's probability as (factor, exponent)."""
        fitting = bounds.paths(self.shock, self.timescale.backwards)
        return paths.probability(fitting, self.rates, self.timescale, self.parameter)

    @property
    def log_typical(self) -> Value:
        """The log of the time at which the rates so far would add up to about 1."""
        return np.log(self.timescale.time_at(self.parameter, np.divide(1, sum(self.rates[:3]))))

    def workload(self, mean: bool) -> int:
        """Return the number of array entries that one prediction needs."""
        return 200 if mean and self.parameter is not None else 1

    def _log_rate(self, time: Array, life: Life, hazard: bool) -> Array:
        logs = self.occupancy(time, life.age, life.state)
        works = WORKS[life.system]
        # Normalising first keeps the hazard exact where the logs are huge.
        top = np.max(np.broadcast_arrays(*(logs[state] for state in works)), axis=0)
        top = np.where(np.isfinite(top), top, 0.0)
        moves = zip(MOVES, self.intensities(time, life.age), strict=True)
        leaving = [(was, rate) for (was, now), rate in moves if was in works and now not in works]
        flows = [logs[source] - top + intensity for source, intensity in leaving]
        scale = -log_sum(*(logs[state] - top for state in works)) if hazard else top
        return log_sum(*flows) + scale

    def moment(self, life: Life, power: int) -> Array:
        """Return a moment of the remaining life by quadrature, leaving out mass at infinity."""
        nodes, weights = self.grid(life.age)
        # In logs, since a small shape spreads the nodes over the whole range of floating point.
        logs = self._log_rate(nodes, life, False) + np.log(weights) + power * np.log(nodes)
        beyond = nodes / (unit := self.timescale.unit) > 1e300
        usable = (nodes + life.age > self.origin) & ~(nodes / unit < 1e-300) & ~beyond
        terms = np.where(usable, np.exp(logs), 0.0)
        total = terms.sum(axis=0)
        return np.where((terms[:-1] * beyond[1:]).sum(axis=0) > 1e-9 * total, np.inf, total)


def trapezoid(start: Array, stop: Array, step: float) -> tuple[Array, Array]:
    """Return even nodes along a new first axis, at most `step` apart, and their spacing."""
    start, stop = np.broadcast_arrays(start, stop)
    longest = np.max(stop - start, initial=1.0, where=np.isfinite(stop - start))
    nodes = np.linspace(start, stop, int(longest / step) + 2)
    return nodes, nodes[1] - nodes[0]
