"""The life distributions that one component can have, each given by its cumulative hazard."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Jet, Value
from bvreliability.distributions.numerics.special import softplus

#: Every baseline by the name that ``baseline=`` takes, in the order of definition.
BASELINES: dict[str, "Baseline"] = {}

_NARROW = 1e-4  # in log time; across less than this, a difference of hazards loses too many digits
_LONG = 50.0  # a step in log time that is too long to exponentiate safely
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Baseline(ABC):
    """The life distribution of one component of a `DependentPair`.

    It is a function of ``z = log(t / scale)`` and of any number of further positive, unitless
    parameters, named in `parameters`. A subclass with ``name=`` in its class line can be asked for
    by that name. Write the first two methods by arithmetic and with `bvreliability.jets`.

    Examples
    --------
    >>> import numpy as np
    >>> import bvreliability as bvr
    >>> class Rayleigh(bvr.Baseline, name="rayleigh"):
    ...     def cumulative_hazard(self, z):
    ...         return bvr.jets.exp(2 * z)
    ...
    ...     def log_slope(self, z):
    ...         return np.log(2) + 2 * z
    ...
    ...     def inverse(self, hazard):
    ...         return np.log(hazard) / 2
    >>> dist = bvr.DependentPairDistribution(scale=1, baseline="rayleigh")
    >>> print(f"{dist.mttf('component1'):.4f}")
    0.8862
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    #: Whether the hazard is constant, so that a failure at time 0 has a density.
    is_constant: ClassVar[bool] = False

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name, BASELINES[name] = name, cls()

    @abstractmethod
    def cumulative_hazard(self, z: Value, *parameters: Value) -> Value:
        """Return H, which rises from 0 to infinity with z."""

    @abstractmethod
    def log_slope(self, z: Value, *parameters: Value) -> Value:
        """Return log(dH / dz), the log of time times the hazard."""

    @abstractmethod
    def inverse(self, hazard: Array, *parameters: Value) -> Array:
        """Return the z at which H reaches `hazard`."""


class Exponential(Baseline, name="exponential"):
    """H = t / scale."""

    is_constant = True

    def cumulative_hazard(self, z: Value, *parameters: Value) -> Value:
        """Return H."""
        return jets.exp(z)

    def log_slope(self, z: Value, *parameters: Value) -> Value:
        """Return log(dH / dz)."""
        return z

    def inverse(self, hazard: Array, *parameters: Value) -> Array:
        """Return z."""
        return np.log(hazard)


class Weibull(Baseline, name="weibull"):
    """H = (t / scale) ** shape."""

    parameters = ("shape",)

    def cumulative_hazard(self, z: Value, *parameters: Value) -> Value:
        """Return H."""
        return jets.exp(parameters[0] * z)

    def log_slope(self, z: Value, *parameters: Value) -> Value:
        """Return log(dH / dz)."""
        return jets.log(parameters[0]) + parameters[0] * z

    def inverse(self, hazard: Array, *parameters: Value) -> Array:
        """Return z."""
        return np.log(hazard) / parameters[0]


class Lognormal(Baseline, name="lognormal"):
    """H = -log Phi(-log(t / scale) / sigma). The scale is the median."""

    parameters = ("sigma",)

    def cumulative_hazard(self, z: Value, *parameters: Value) -> Value:
        """Return H."""
        w = z / parameters[0]
        value = -log_ndtr(-jets.value_of(w))
        if not isinstance(w, Jet):
            return value
        slope = np.exp(_log_normal_hazard(w.value))
        return w.then(value, slope, slope * (slope - w.value))

    def log_slope(self, z: Value, *parameters: Value) -> Value:
        """Return log(dH / dz)."""
        w = z / parameters[0]
        logs = _log_normal_hazard(jets.value_of(w))
        if isinstance(w, Jet):
            excess = np.exp(logs) - w.value
            logs = w.then(logs, excess, np.exp(logs) * excess - 1)
        return logs - jets.log(parameters[0])

    def inverse(self, hazard: Array, *parameters: Value) -> Array:
        """Return z."""
        return -ndtri_exp(-hazard) * parameters[0]


def _log_normal_hazard(w: Array) -> Value:
    """Return log(phi(w) / Phi(-w)). Far to the left, where erfcx overflows, Phi is 1."""
    return (
        np.where(w < -25, -w * w / 2 - np.log(2), -np.log(erfcx(w / 2**0.5)))
        + np.log(2 / np.pi) / 2
    )


class Component(NamedTuple):
    """A baseline with its parameters. Every time is given by its log."""

    baseline: Baseline
    log_scale: Value
    own: tuple[Value, ...]

    def cumulative_hazard(self, log_time: Value) -> Value:
        """Return H(t)."""
        return self.baseline.cumulative_hazard(log_time - self.log_scale, *self.own)

    def log_slope(self, log_time: Value) -> Value:
        """Return log(t h(t))."""
        return self.baseline.log_slope(log_time - self.log_scale, *self.own)

    def time_at(self, hazard: Array) -> Array:
        """Return the time, not its log, at which H reaches `hazard`."""
        return np.exp(self.log_scale + self.baseline.inverse(hazard, *self.own))

    def gathered(self, log_time: Value, step: Value, so_far: Value) -> Value:
        """Return the rise of H over a `step` of log time, from where it is `so_far`."""
        rise, size = self.cumulative_hazard(log_time + step) - so_far, jets.value_of(step)
        if (narrow := (size > 0) & (size < _NARROW)).any():
            one, other = (jets.exp(self.log_slope(log_time + step * place)) for place in _GAUSS)
            rise = jets.where(narrow, (one + other) * step * 0.5, rise)
        # NaN is infinity less infinity: past overflow, the component has surely failed.
        return rise if isinstance(rise, Jet) else np.where(size > 0, np.fmin(rise, np.inf), 0.0)


class UsedComponent(NamedTuple):
    """Answers as `Component` does, in the time since the component had a given age.

    `hazard_then` is its H at that age. Its hazard is multiplied by `factor` throughout.
    """

    new: Component
    log_age: Array
    hazard_then: Value
    factor: Value

    @property
    def log_scale(self) -> Array:
        """The log of a typical remaining life."""
        return np.fmax(np.log(self.time_at(np.array(1.0))), self.log_age - 35)

    def _older(self, log_time: Value) -> Value:
        """Return the step in log age that some time adds."""
        return softplus(log_time - self.log_age)

    def cumulative_hazard(self, log_time: Value) -> Value:
        """Return H(age + t) - H(age)."""
        step = self._older(log_time)
        return self.new.gathered(self.log_age, step, self.hazard_then) * self.factor

    def log_slope(self, log_time: Value) -> Value:
        """Return log(t h(age + t))."""
        log_age = self.log_age + self._older(log_time)
        return self.new.log_slope(log_age) + (log_time - log_age) + jets.log(self.factor)

    def time_at(self, hazard: Array) -> Array:
        """Return the time, not its log, in which it gathers `hazard`."""
        age = self.new.time_at(self.hazard_then + hazard / self.factor)
        return np.maximum(age - np.exp(self.log_age), 0.0)

    def gathered(self, log_time: Value, step: Value, so_far: Value) -> Value:
        """Return the rise of H over a `step` of log time."""
        older, excess = self._older(log_time), np.maximum(jets.value_of(step) - _LONG, 0)
        log_age = self.log_age + older
        in_age = jets.log1p(jets.exp(log_time - log_age) * jets.expm1(step - excess))
        if excess.any():
            in_age = jets.where(excess > 0, self._older(log_time + step) - older, in_age)
        return self.new.gathered(log_age, in_age, self.new.cumulative_hazard(log_age)) * self.factor
