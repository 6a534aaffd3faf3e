"""The chain behind most families: both components work, then one, then none."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import exprel, gammaln

from bvreliability._util import Array, quiet
from bvreliability.distributions.chain.markov import MarkovLaw, trapezoid
from bvreliability.distributions.chain.timescales import PowerTime
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.law import STATES, WORKS, Life
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.numerics.special import log1mexp, log_line, log_sum, log_triangle
from bvreliability.distributions.parameters import Parameter, parameter
from bvreliability.distributions.paths import Rates

_LOG_FOREVER = 500.0


@dataclass(frozen=True, kw_only=True)
class ChainLaw(MarkovLaw):
    """The chain on the time scale ((t - mu) / unit) ** shape. `mu` and `shape` may be absent."""

    timescale: PowerTime
    rate_map: Callable[..., Rates]

    @cached_property
    def rates(self) -> Rates:
        """The five rates. Every other parameter is passed on, so that none can be ignored."""
        return self.rate_map(*(v for name, v in self.values.items() if name not in ("mu", "shape")))

    @property
    def parameter(self) -> Value:
        """The shape, or None for the exponential baseline."""
        return self.values.get("shape")

    @property
    def origin(self) -> Value:
        """The location."""
        return self.values.get("mu", 0.0)

    @property
    def starts_level(self) -> bool:
        """Whether the baseline is exponential."""
        return self.parameter is None

    @property
    def is_memoryless(self) -> bool:
        """Whether the baseline is exponential from age 0."""
        return self.parameter is None and "mu" not in self.values

    @property
    def _total(self) -> Value:
        return self.rates.first1 + self.rates.first2 + self.rates.shock

    @property
    def _shape(self) -> Value:
        return self.values.get("shape", 1.0)

    def _stretch(self, time: Array, age: Value) -> tuple[Array, Array]:
        """Return the start and the width of (age, age + time], counted from the location."""
        since = age - self.origin
        return np.maximum(since, 0.0), np.maximum(time + np.minimum(since, 0), 0)

    def occupancy(
        self, time: Array, age: Value, state: str, wanted: Sequence[str] = STATES
    ) -> dict[str, Array]:
        """Return the log probability of each wanted state, `time` after `state` at `age`."""
        a, b, g, after1, after2 = self.rates
        log_u = self.timescale.log_span(self.parameter, *self._stretch(time, age))
        log_u = np.minimum(log_u, _LOG_FOREVER)
        u = np.exp(log_u)
        if state != "both":
            decay = (after1 if state == "only1" else after2) * u
            nowhere = dict.fromkeys(STATES, np.full(np.shape(decay), -np.inf))
            return nowhere | {state: -decay, "none": log1mexp(decay)}
        x, y1, y2 = self._total * u, after1 * u, after2 * u
        logs = {"both": -x}
        for name, rate, y in (("only1", b, y1), ("only2", a, y2)):
            if name in wanted:
                logs[name] = np.log(rate) + log_u + log_line(x, y)
        if "none" in wanted:  # it costs more than all the others
            gone = [np.log(a * after2) + 2 * log_u + log_triangle(x, y2)]
            gone.append(np.log(b * after1) + 2 * log_u + log_triangle(x, y1))
            if self.shock:
                gone.append(np.log(g) + log_u + log_line(x, 0.0))
            logs["none"] = log_sum(*gone)
        return logs

    def intensities(self, time: Array, age: Value) -> list[Array]:
        """Return the log intensity of each of `MOVES` at `age + time`."""
        start, width = self._stretch(time, age)
        speed = self.timescale.log_speed(self.parameter, start + width)
        speed = np.where(time + age >= self.origin, speed, -np.inf)
        return [np.log(rate) + speed for rate in self.rates]

    def grid(self, age: Value) -> tuple[Array, Array]:
        """Return quadrature nodes and weights, along a new first axis, for life after `age`."""
        rates = np.array(np.broadcast_arrays(self._total, *self.rates[3:], age, self._shape)[:3])
        slowest = np.where(rates > 0, rates, np.inf).min(axis=0)
        shape = self._shape
        # Even steps in log operational time resolve every rate; a small shape narrows the peak.
        spacing = 0.25 * float(np.sqrt(np.clip(np.nanmin(shape) * 2, 1e-3, 1)))
        longest = np.log((60 + 10 / shape) / slowest)
        log_u, step = trapezoid(-np.log(rates.max(axis=0)) - 36, longest, spacing)
        start = np.maximum(age - self.origin, 0.0)
        log_start = shape * np.log(start / self.timescale.unit)
        log_end = np.logaddexp(log_start, log_u)
        end = self.timescale.unit * np.exp(log_end / shape)
        width = -end * np.expm1(-np.logaddexp(0, log_u - log_start) / shape)
        weights = step * end / shape * np.exp(log_u - log_end)
        return width + np.maximum(self.origin - age, 0), weights

    def mean(self, life: Life) -> Array:
        """Return the expected remaining life."""
        a, b, _, after1, after2 = self.rates
        works = WORKS[life.system]
        if life.state == "both":
            duration = 1 / self._total
            for state, chance, rate in (("only1", b, after1), ("only2", a, after2)):
                if state in works:
                    duration = duration + np.where(chance == 0, 0, chance / rate) / self._total
        else:
            duration = 1 / (after1 if life.state == "only1" else after2)
        wait = np.maximum(self.origin - life.age, 0.0)
        if self.parameter is None:
            return wait + duration * self.timescale.unit
        if life.state == "both" and not np.any(life.age):
            return wait + np.where(np.isinf(duration), np.inf, self._weibull_mean(works))
        running = replace(self, values={**self.values, "mu": 0.0})
        rest = running.moment(life._replace(age=np.maximum(life.age - self.origin, 0.0)), 1)
        return wait + np.where(np.isinf(duration), np.inf, rest)

    def _weibull_mean(self, works: tuple[str, ...]) -> Array:
        """Integrate the reliability, a sum of Weibull curves, without their differences."""
        a, b, _, after1, after2 = self.rates
        power, total, spells = 1 / self._shape, self._total, np.array(1.0)
        for state, chance, rate in (("only1", b, after1), ("only2", a, after2)):
            if state in works:
                gap = np.log(rate / total)
                spell = chance / total * power * exprel(-power * gap) / exprel(gap)
                spells = spells + np.where(chance == 0, 0, spell)
        return spells * np.exp(gammaln(1 + power) - power * np.log(total)) * self.timescale.unit

    def first_failure(self) -> tuple[Array, Array, Array]:
        """Return the probabilities that 1 fails first, that 2 does, and of a tie."""
        total = self._total
        return self.rates.first1 / total, self.rates.first2 / total, self.rates.shock / total

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes of shape (2, *shape), given that both components outlive `entry`."""
        begun = (np.maximum(entry - self.origin, 0.0) / self.timescale.unit) ** self._shape
        first = begun + rng.standard_exponential(shape) / self._total
        wait, pick = rng.standard_exponential(shape), rng.random(shape)
        chance1, chance2, _ = self.first_failure()
        one = pick < chance1
        two = ~one & ((pick < chance1 + chance2) | (not self.shock))
        readings = [first + np.where(two, wait / self.rates.after1, 0.0)]
        readings.append(first + np.where(one, wait / self.rates.after2, 0.0))
        return self.origin + self.timescale.time_at(self.parameter, np.array(readings))


@dataclass(frozen=True, kw_only=True, repr=False)
class ChainDistribution(Distribution):
    """A family whose parameters give the chain's five rates.

    A subclass is a frozen dataclass with a field for each parameter, and a static method `_rates`
    from those to `Rates`, by arithmetic alone. A plain field is a rate that may be 0. The chain
    runs on the time scale ``(t - mu) ** shape``, which does not restart at the first failure.

    Parameters
    ----------
    mu, shape : float
        The location and the Weibull shape; by default 0 and 1.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import bvreliability as bvr
    >>> @dataclass(frozen=True, repr=False)
    ... class Standby(bvr.ChainDistribution):
    ...     running: float
    ...     idle: float
    ...
    ...     @staticmethod
    ...     def _rates(running, idle):
    ...         return bvr.Rates(running, idle, 0.0, running, running)
    >>> Standby(running=0.5, idle=0).mttf()
    4.0
    """

    mu: float = parameter(time=1, zero=True, link="shift", held=0.0)
    shape: float = parameter(link="identity", held=1.0)

    _plain_field = Parameter(time=-1, zero=True, per="shape")
    _baselines: ClassVar = {"exponential": (), "weibull": ("shape",)}
    _rates: ClassVar[Callable[..., Rates]]

    @quiet
    def __post_init__(self) -> None:
        super().__post_init__()
        if not np.isfinite(sum(self._law.first_failure())):
            raise ValueError(f"A first failure must have a rate above 0; got {self!r}.")

    @classmethod
    def _law_at(cls, values: Mapping[str, Value], unit: float = 1.0) -> ChainLaw:
        if cls.law is not None:
            raise TypeError(f"{cls.__name__} has a law of its own, so subclass Distribution.")
        return ChainLaw(values, cls.has_shock, timescale=PowerTime(unit), rate_map=cls._rates)
