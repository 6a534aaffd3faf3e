"""Two components with baselines of their own, in closed form: independent, or with a frailty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.law import Law
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.pair import frailty
from bvreliability.distributions.pair.baselines import Baseline, Component, UsedComponent
from bvreliability.distributions.paths import Bounds

_AGES = ("age1", "age2")  # kept among the values, so that they follow the rows
_LOG_ZERO = -1e4  # stands for the log of time 0, where derivatives would be 0 times infinity


def log_time(time: Array) -> Array:
    """Return the log of a time, finite at 0."""
    return np.maximum(np.log(time), _LOG_ZERO)


@dataclass(frozen=True, kw_only=True)
class PairLaw(Law):
    """Lives that are independent given any frailty. `digits` end each one's parameters' names."""

    baselines: tuple[Baseline, Baseline]
    digits: tuple[str, str]
    has_frailty: bool = False

    @property
    def theta(self) -> Value:
        """The variance of the frailty, or None."""
        return self.values["frailty"] if self.has_frailty else None

    @cached_property
    def components(self) -> Sequence[Component | UsedComponent]:
        """Each baseline with its parameters, from the age that `at_ages` gave it."""
        parts = [
            Component(
                baseline,
                jets.log(self.values["scale" + digit]),
                tuple(self.values[name + digit] for name in baseline.parameters),
            )
            for baseline, digit in zip(self.baselines, self.digits, strict=True)
        ]
        if _AGES[0] not in self.values:
            return parts
        logs = [log_time(self.values[name]) for name in _AGES]
        hazards = [part.cumulative_hazard(at) for part, at in zip(parts, logs, strict=True)]
        # Among the systems that have come this far, a gamma frailty is only smaller by a factor.
        factor = frailty.damped(self.theta, 1.0, sum(hazards))
        return [UsedComponent(*each, factor) for each in zip(parts, logs, hazards, strict=True)]

    @property
    def takes_ages(self) -> bool:
        """Always: each component has a clock of its own."""
        return True

    def at_ages(self, ages: Array | None) -> Self:
        """Return the law of the lives that remain to two working components of these ages."""
        if ages is None:
            return self
        return replace(self, values={**self.values, **dict(zip(_AGES, ages, strict=True))})

    @property
    def starts_level(self) -> bool:
        """Whether both hazards are constant."""
        return all(baseline.is_constant for baseline in self.baselines)

    @property
    def log_typical(self) -> Value:
        """The mean of the log scales."""
        return (self.components[0].log_scale + self.components[1].log_scale) / 2

    def workload(self, mean: bool) -> int:
        """Return the number of array entries that one prediction needs."""
        return 300 if mean else 3

    def log_event_counts(self, time: float) -> dict[str, Array]:
        """Return the log cumulative hazard at `time` of each kind of failure."""
        counts = {}
        for part, digit in zip(self.components, self.digits, strict=True):
            counts["first" + digit] = np.log(part.cumulative_hazard(np.log(time)))
        if self.has_frailty:
            counts["frailty"] = np.log(self.theta)
        return counts

    def log_count_slopes(self, time: float) -> Array | float:
        """Return the log of the Jacobian from the log scales to the log cumulative hazards."""
        parts, at = dict(zip(self.digits, self.components, strict=True)).values(), np.log(time)
        return sum(part.log_slope(at) - np.log(part.cumulative_hazard(at)) for part in parts)

    def probability(self, bounds: Bounds) -> tuple[Value, Value]:
        """Return E[product over components of exp(-Z H(lower)) f], as (factor, exponent).

        f is Z h for an exact time, 1 - exp(-Z (H(upper) - H(lower))) for an interval, or else 1.
        """
        lower, upper = bounds.lower, bounds.upper
        theta, logs, exact = self.theta, log_time(lower), lower == upper
        closed, failures = ~exact & (upper < np.inf), exact.sum(axis=0)
        hazards = [
            part.cumulative_hazard(at) for part, at in zip(self.components, logs, strict=True)
        ]
        total = hazards[0] + hazards[1]
        factor, exponent, rises, decays = 1.0, -frailty.decay(theta, total, failures), [], []
        for i, part in enumerate(self.components):
            if exact[i].any():
                exponent = exponent + (part.log_slope(logs[i]) - logs[i]) * exact[i]
            if closed[i].any():
                step = np.where(closed[i], log_step(lower[i], upper[i]), 0.0)
                rises.append(frailty.damped(theta, part.gathered(logs[i], step, hazards[i]), total))
                decays.append(frailty.decay(theta, rises[-1], failures))
                factor = factor * (~closed[i] - jets.expm1(-decays[-1]))
        if theta is None:
            return factor, exponent
        if len(rises) == 2:
            # The covariance that the frailty gives the two failures, with nothing subtracted.
            joint = frailty.damped(theta, rises[0], rises[0] + rises[1])
            excess = frailty.decay(theta, theta * joint * rises[1])
            covariance = -jets.exp(excess - decays[0] - decays[1]) * jets.expm1(-excess)
            factor = factor + overflowed_to_zero(covariance)
        return overflowed_to_zero(factor), exponent + jets.log(1 + theta) * (failures == 2)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes of shape (2, *shape), given that both components outlive `entry`."""
        begun = [part.cumulative_hazard(log_time(entry)) for part in self.components]
        weakness = frailty.draw(self.theta, sum(begun), rng, shape)
        hazards = [start + rng.standard_exponential(shape) / weakness for start in begun]
        return self._lives(hazards)

    def _lives(self, hazards: list[Array]) -> Array:
        """Return the lifetimes of components that can each bear a cumulative hazard."""
        return np.array([c.time_at(h) for c, h in zip(self.components, hazards, strict=True)])


def cut_by_shock(lives: Array, rate: Value, entry: Value, rng: np.random.Generator) -> Array:
    """End both of each system's lives at the first shock after `entry`."""
    return np.minimum(lives, entry + rng.standard_exponential(lives.shape[1:]) / rate)


def log_step(start: Array, end: Array) -> Array:
    """Return log(end / start), accurate for close times and finite from 0."""
    close = end < 2 * start
    return np.where(close, np.log1p((end - start) / start), log_time(end) - log_time(start))


def overflowed_to_zero(factor: Value) -> Value:
    """Replace the NaN that an infinite hazard leaves in a factor. A jet keeps it, as a warning."""
    return factor if isinstance(factor, jets.Jet) else np.fmax(factor, 0.0)
