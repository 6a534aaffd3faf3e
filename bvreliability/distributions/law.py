"""What every joint law can answer, all derived from the probability of a record.

A law's parameters are arrays that broadcast, so one call serves many covariate rows or many
draws of the parameters. Nothing is validated here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.numerics.quadrature import integrate
from bvreliability.distributions.numerics.roots import bracket
from bvreliability.distributions.numerics.special import log_sum
from bvreliability.distributions.paths import Bounds

# The states in which each kind of system works.
WORKS = {
    "parallel": ("both", "only1", "only2"),
    "series": ("both",),
    "component1": ("both", "only1"),
    "component2": ("both", "only2"),
}
STATES = ("both", "only1", "only2", "none")

#: The logs of the shortest and the longest time that a search or an integral covers.
LOG_TIMES = (-700.0, 660.0)
#: A step in log time that keeps an integral off a tie, or off the jump at a censoring time.
HAIR = 1e-12
#: E-folds from a typical time at which an integral over log time is cut, to save it some rounds.
AROUND = np.array([-28.0, -8, -2, 1, 5])
_INSTANT = 1e-100
_LAST = 600.0  # beyond this cumulative hazard, the tail is taken to be a power of time

ONE_CLOCK = (
    "This model has one clock for both components, and its hazards change with age, so it cannot "
    "take components of different ages. Use DependentPair, or a model with constant hazards."
)

#: One component's record: (lower, upper).
Record = tuple[Any, Any]


class Life(NamedTuple):
    """Which lifetime is meant: that of `system`, remaining from `age` in `state`.

    The state "working" says only that the system works then.
    """

    system: str = "parallel"
    age: Any = 0.0
    state: str = "both"


@dataclass(frozen=True)
class Law(ABC):
    """The joint law of two lifetimes, for arrays of parameters.

    A subclass writes `probability` and `draw`. Fits, predictions, information and tests follow
    from those; a law with closed forms may override the other methods for speed.

    Parameters
    ----------
    values : dict
        The parameters by name, in the data's time unit: numbers, arrays with an entry for each
        record, or jets.
    shock : bool
        Whether both components can fail at the same instant.

    Examples
    --------
    Two independent components with one rate:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import bvreliability as bvr
    >>> class Twins(bvr.Law):
    ...     def probability(self, bounds):
    ...         rate, factor = self.values["rate"], 1.0
    ...         for low, high in zip(bounds.lower, bounds.upper):
    ...             fails = 1 - bvr.jets.exp(-rate * np.minimum(high - low, 1e100))
    ...             factor = factor * (fails + rate * (low == high))
    ...         return factor, -rate * bounds.lower.sum(axis=0)
    ...
    ...     def draw(self, rng, shape, entry=0.0):
    ...         return entry + rng.exponential(1 / self.values["rate"], (2, *shape))
    >>> @dataclass(frozen=True, repr=False)
    ... class TwinsDistribution(bvr.Distribution):
    ...     rate: float = bvr.parameter(time=-1)
    ...     law = Twins
    >>> round(TwinsDistribution(rate=2).mttf(), 8)
    0.75
    """

    values: Mapping[str, Value]
    shock: bool = False

    @abstractmethod
    def probability(self, bounds: Bounds) -> tuple[Value, Value]:
        """Return each record's probability, or its density in the times that are exact.

        Parameters
        ----------
        bounds : Bounds
            ``bounds.lower`` and ``bounds.upper`` have shape (2, n). A lifetime is exact where they
            are equal, and otherwise lies in (lower, upper]. Times count from the `origin`.

        Returns
        -------
        factor, exponent
            The probability is ``factor * exp(exponent)``. Build them by arithmetic and with
            `bvreliability.jets`, so that derivatives pass through. What can be exactly 0 belongs
            in the factor, and what can underflow in the exponent.
        """

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        shape : tuple of int
            The number of systems, which `values` and `entry` broadcast against.
        entry : float or array
            The age that both components are known to outlive.

        Returns
        -------
        numpy.ndarray
            Shape (2, ...).
        """

    @property
    def origin(self) -> Value:
        """The time before which nothing fails."""
        return 0.0

    @property
    def is_memoryless(self) -> bool:
        """Whether no hazard depends on age."""
        return False

    @property
    def takes_ages(self) -> bool:
        """Whether the two components can have ages of their own."""
        return self.is_memoryless

    def at_ages(self, ages: Array | None) -> "Law":
        """Return the law of the lives that remain to two working components of these ages."""
        if ages is not None and not self.is_memoryless:
            raise ValueError(ONE_CLOCK)
        return self

    @property
    def starts_level(self) -> bool:
        """Whether the density at the origin is always finite and positive."""
        return False

    @property
    def log_typical(self) -> Value:
        """The log of a typical life, however rough. Searches over time begin there."""
        return 0.0

    @property
    def uses_integrals(self) -> bool:
        """Whether the probability of an interval needs quadrature, and so is slow."""
        return False

    def workload(self, mean: bool) -> int:
        """Return the number of array entries that one prediction needs."""
        return 5000 if mean else 30

    def log_event_counts(self, time: float) -> dict[str, Array] | None:
        """Return the log cumulative hazard at `time` of each kind of failure, if it has a name.

        None says that the parameters which may be 0 are the rates of those kinds.
        """
        return None

    def log_count_slopes(self, time: float) -> Array | float:
        """Return the log of the Jacobian from the logs of any scales to `log_event_counts`."""
        return 0.0

    def take(self, rows: Array) -> Self:
        """Return the law of some rows."""
        if self._is_shared:
            return self
        return replace(self, values={k: jets.take(v, rows) for k, v in self.values.items()})

    @cached_property
    def _is_shared(self) -> bool:
        return all(np.size(jets.value_of(value)) == 1 for value in self.values.values())

    def flattened(self, *arrays: Any) -> tuple[Self, tuple[int, ...], Array]:
        """Broadcast with the parameters; return the flat law, the shape and the flat arrays."""
        shape = np.broadcast_shapes(*map(np.shape, (*arrays, *self.values.values())))
        values = {
            name: np.ravel(value if np.size(value) == 1 else np.broadcast_to(value, shape))
            for name, value in self.values.items()
        }
        flat = np.array([np.broadcast_to(array, shape).ravel() for array in arrays], dtype=float)
        return replace(self, values=values), shape, flat

    def log_probability(self, one: Record, other: Record, *, first: int = 0) -> Array:
        """Return the log probability or density of any records. `one` is component `first`'s."""
        law, shape, ends = self.flattened(*((*other, *one) if first else (*one, *other)))
        if not ends.size:
            return np.empty(shape)
        lower, upper, exact = ends[::2], ends[1::2], ends[::2] == ends[1::2]
        possible = np.where(exact, (upper >= law.origin) & (upper < np.inf), upper > law.origin)
        possible = (possible & (lower <= upper)).all(axis=0)
        lo, hi = np.where(possible, np.maximum(np.array([lower, upper]) - law.origin, 0), 1.0)

        def evaluate(gap: float) -> Array:
            low, high = (np.where(exact & (hi == 0), gap, end) for end in (lo, hi))
            factor, exponent = law.probability(Bounds(low, high))
            return np.log(factor) + exponent

        at_origin = (exact & (hi == 0)).any(axis=0) & (not law.starts_level)
        logs = _with_origin(evaluate(1.0 if at_origin.any() else 0.0), at_origin, evaluate)
        return np.where(possible, logs, -np.inf).reshape(shape)

    def _history(self, age: Value, state: str) -> list[Record]:
        """Return each component's record at `age`. One that has failed by age 0 failed at once."""
        failed = np.where(age > 0, 0.0, _INSTANT), np.maximum(age, _INSTANT)
        # A survivor has outlived that failure, so it was not part of a tie.
        since = age if state == "both" else np.maximum(age, np.nextafter(_INSTANT, 1))
        return [(since, np.inf) if works else failed for works in _working(state)]

    def occupancy(
        self, time: Array, age: Value, state: str, wanted: Sequence[str] = STATES
    ) -> dict[str, Array]:
        """Return the log probability of each wanted state, `time` after `state` at `age`."""
        end, history = np.minimum(age + time, 1e300), self._history(age, state)
        if state != "both":
            age = history[_working(state).index(True)][0]
            end = np.maximum(end, age)
        shape = np.broadcast_shapes(np.shape(end), *map(np.shape, self.values.values()))
        ends = np.empty((2, 2, len(wanted), *shape))  # one call serves all the states
        for k, name in enumerate(wanted):
            for i, (was, works) in enumerate(zip(_working(state), _working(name), strict=True)):
                changed = _between(age, end) if was or works else history[i]
                ends[i, 0, k], ends[i, 1, k] = (end, np.inf) if was and works else changed
        logs = self.log_probability(*map(tuple, ends))
        if state != "both" or np.any(age):
            logs = logs - self.log_probability(*history)
        return {
            name: np.where(np.less(_working(state), _working(name)).any(), -np.inf, one)
            for name, one in zip(wanted, logs, strict=True)
        }

    def _over_states(self, life: Life, log_value: Callable[[Life], Any]) -> Array:
        """Average over the states that a system known to work can be in."""
        works = WORKS[life.system]
        logs = self.occupancy(np.asarray(life.age, dtype=float), 0.0, "both", works)
        terms = [
            np.where(
                logs[state] > -np.inf, logs[state] + log_value(life._replace(state=state)), -np.inf
            )
            for state in works
        ]
        return log_sum(*terms) - log_sum(*(logs[state] for state in works))

    def log_sf(self, time: Array, life: Life) -> Array:
        """Return the log of the reliability."""
        if life.state == "working":
            return self._over_states(life, partial(self.log_sf, time))
        logs = self.occupancy(time, life.age, life.state, WORKS[life.system])
        return log_sum(*(logs[state] for state in WORKS[life.system]))

    def _up_and_down(self, time: Array, life: Life) -> tuple[Array, Array]:
        """Sum the states in which the system works, and the others."""
        works = WORKS[life.system]
        rest = [state for state in STATES if state not in works]
        logs = self.occupancy(time, life.age, life.state, works)
        up = log_sum(*(logs[state] for state in works))
        if len(logs) == len(STATES):
            return up, log_sum(*(logs[state] for state in rest))
        down = np.array(np.log(-np.expm1(up)))
        # The other states cost something, and only a small chance needs them.
        if len(rare := np.flatnonzero(up > -1e-2)):
            law, _, (time, age) = self.flattened(time, life.age)
            logs = law.take(rare).occupancy(time[rare], age[rare], life.state, rest)
            down.flat[rare] = log_sum(*(logs[state] for state in rest))
        return up, down

    def log_sf_cdf(self, time: Array, life: Life) -> tuple[Array, Array]:
        """Return the logs of the reliability and of its complement, each accurate when tiny."""
        if life.state == "working":
            up = self.log_sf(time, life)
            down = self._over_states(life, lambda known: self.log_sf_cdf(time, known)[1])
        else:
            up, down = self._up_and_down(time, life)
        log_sf = np.where(down < -1, np.log1p(-np.exp(down)), up)
        return log_sf, np.where(up < -1, np.log1p(-np.exp(up)), down)

    def log_pdf(self, time: Array, life: Life, *, hazard: bool = False) -> Array:
        """Return the log density of the lifetime, or its log hazard."""
        if life.state == "working":
            density = self._over_states(life, partial(self.log_pdf, time))
            return density - self.log_sf(time, life) if hazard else density
        logs = self._log_rate(time, life, hazard)
        at_origin = np.isnan(logs) & (time + life.age == self.origin)
        fresh = life._replace(age=self.origin)
        power = 1.0 if life.state == "both" else 0.4  # so as to follow a partner's failure at once

        def log_rate(tiny: float) -> Array:
            return self._log_rate(np.array(tiny**power), fresh, False)

        return _with_origin(logs, at_origin, log_rate)

    def _log_rate(self, time: Array, life: Life, hazard: bool) -> Array:
        history, working = self._history(life.age, life.state), _working(life.state)
        begun = life.age + time > 0
        end = np.where(begun, np.maximum(life.age + time, np.nextafter(life.age, np.inf)), 1.0)
        # The records that the other component can have when this one's failure ends the system.
        flows = []
        for i in np.flatnonzero(working).tolist():
            if life.system == f"component{i + 1}" or not working[1 - i]:
                flows.append(self.log_probability((end, end), history[1 - i], first=i))
            elif life.system in ("series", "parallel"):
                earlier = _between(life.age, np.nextafter(end, 0))
                other = (end, np.inf) if life.system == "series" else earlier
                flows.append(self.log_probability((end, end), other, first=i))
        if self.shock and len(flows) == 2:
            flows.append(self.log_probability((end, end), (end, end)))
        logs = log_sum(*flows) - self.log_probability(*history)
        return np.where(begun, logs - (self.log_sf(time, life) if hazard else 0), np.nan)

    def log_mean(self, life: Life) -> Array:
        """Return the log of the expected remaining life."""
        if life.state == "working":
            return self._over_states(life, self.log_mean)
        return np.log(self.mean(life))

    def log_average(self, time: Array, life: Life, failed: bool) -> Array:
        """Return the log of the mean over (0, time] of the reliability, or of its complement."""
        law, shape, (time, age, origin) = self.flattened(time, life.age, self.origin)
        wait = np.clip(origin - age, 0, time)  # nothing fails before this

        def log_area(rows: Array, v: Array) -> Array:
            later = life._replace(age=age[rows])
            return law.take(rows).log_sf_cdf(wait[rows] + np.exp(v), later)[failed] + v

        area = integrate(log_area, LOG_TIMES[0], np.maximum(np.log(time - wait), LOG_TIMES[0]))
        area = area if failed else log_sum(area, np.log(wait))
        return np.where(time > 0, area - np.log(time), -np.inf if failed else 0.0).reshape(shape)

    def mean(self, life: Life) -> Array:
        """Return the expected remaining life."""
        return self.moment(life, 1)

    def moment(self, life: Life, power: int) -> Array:
        """Return a moment of the remaining life; infinite if its tail is too heavy."""
        law, shape, (age,) = self.flattened(life.age)

        def log_area(rows: Array, log_time: Array) -> Array:
            later = life._replace(age=age[rows])
            return law.take(rows).log_sf(np.exp(log_time), later) + power * log_time

        edge = partial(log_area, np.arange(len(age)))
        typical = np.clip(np.nan_to_num(law.log_typical) + 0 * age, *LOG_TIMES)

        def reaching(level: Value) -> Array:
            def excess(v: Array) -> Array:
                return np.log(np.maximum(power * v - edge(v), 0) / level)

            return bracket(excess, *LOG_TIMES, typical, 1e-3)[0]

        end = reaching(_LAST)
        level = power * end - edge(end)
        if (overflowed := (end < LOG_TIMES[1]) & (level < 0.8 * _LAST) & (level > 1)).any():
            end = np.where(overflowed, reaching(0.5 * level), end)  # well clear of that
        decay = (edge(end - 0.01) - (last := edge(end))) / 0.01
        tail = np.where(decay <= 1e-6, np.inf, np.exp(last) / decay)
        cuts = np.clip(typical + AROUND[:, None], LOG_TIMES[0], end)
        area = np.exp(integrate(log_area, LOG_TIMES[0], *cuts, end))
        return power * (area + tail).reshape(shape)

    def _over_first(self, log_density: Callable[[Self, Array], Array]) -> Array:
        """Integrate over the time of the first failure."""
        law, shape, (low, high) = self.flattened(*LOG_TIMES)
        logs = integrate(lambda rows, v: log_density(law.take(rows), np.exp(v)) + v, low, high)
        return np.exp(logs).reshape(shape)

    def first_failure(self) -> tuple[Array, Array, Array]:
        """Return the probabilities that 1 fails first, that 2 does, and of a tie."""
        return (
            self._over_first(lambda law, t: law.log_probability((t, t), (t, np.inf))),
            self._over_first(lambda law, t: law.log_probability((t, np.inf), (t, t))),
            self._over_first(lambda law, t: law.log_probability((t, t), (t, t))) * self.shock,
        )

    def product_moment(self) -> Array:
        """Return E[XY], from the densities on the two sides of the diagonal and on it."""

        def given_first(law: Law, first: Array) -> Array:
            def log_density(rows: Array, v: Array) -> Array:
                one, other, part = (first[rows],) * 2, (np.exp(v),) * 2, law.take(rows)
                return log_sum(*(part.log_probability(one, other, first=i) for i in (0, 1))) + 2 * v

            apart = integrate(log_density, np.log(first) + HAIR, LOG_TIMES[1])
            tie = law.log_probability((first, first), (first, first)) + np.log(first * law.shock)
            return log_sum(apart, tie) + np.log(first)

        return self._over_first(given_first)

    def log_cumulative_hazard(self, time: Array, life: Life) -> Array:
        """Return log(-log R), which keeps its accuracy in both tails."""
        log_sf, log_cdf = self.log_sf_cdf(time, life)
        return np.where(log_cdf < -40, log_cdf, np.log(-log_sf))

    def quantile(self, q: Array, life: Life, near: Value = None, error: float = 1e-13) -> Array:
        """Return the time by which a fraction `q` has failed.

        The search begins at the log time `near`, and ends within `error` in log(-log R).
        """
        target = np.log(-np.log1p(-q))

        def excess(log_time: Array) -> Array:
            gap = self.log_cumulative_hazard(np.exp(log_time), life) - target
            return np.where(np.abs(gap) < error, 0.0, gap)

        _, end = bracket(excess, *LOG_TIMES, self.log_typical if near is None else near)
        time = np.where((end < LOG_TIMES[1]) & (q < 1), np.exp(end), np.inf)
        return np.where(q == 0, np.maximum(self.origin - life.age, 0.0), time)


def _working(state: str) -> list[bool]:
    return [state in WORKS["component1"], state in WORKS["component2"]]


def _between(start: Value, end: Value) -> Record:
    """Return a failure in (start, end]. An empty stretch is impossible, not an exact time."""
    return np.where(end > start, start, np.inf), end


def _with_origin(logs: Array, at_origin: Array, evaluate: Callable[[float], Array]) -> Array:
    """Fill in log densities at time 0, where they are powers of t, from two tiny times."""
    if not at_origin.any():
        return logs
    near, nearer = evaluate(1e-100), evaluate(1e-200)
    level = (nearer == near) | (np.abs(nearer - near) < 1e-6)
    return np.where(at_origin, np.where(level, nearer, (nearer - near) * np.inf), logs)
