"""The mechanisms that can tie the two components of a `DependentPair` together.

A mechanism declares its parameters, the null hypothesis under which it is absent, its part in the
likelihood, and the words in which `analyze` names it. Fitting, prediction, simulation and the tests
work from those declarations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.law import Law
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.pair.closed_form import PairLaw, cut_by_shock
from bvreliability.distributions.pair.load import LoadLaw
from bvreliability.distributions.parameters import Hypothesis, Parameter
from bvreliability.distributions.paths import Bounds, Rates, touching

#: Every mechanism by the name that ``dependence=`` takes, in the order of definition.
MECHANISMS: dict[str, "Mechanism"] = {}


class Mechanism:
    """One source of dependence. A subclass with ``name=`` in its class line can be asked for.

    A subclass sets `parameters`, `null` and `sentence`, and writes `probability` and `draw` in
    terms of the law that the pair would have without it.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    #: The values of its parameters at which it has no effect.
    null: ClassVar[Hypothesis]
    #: What it is, as a phrase that can follow "the data need".
    sentence: ClassVar[str]
    #: Whether each component has its own copy of the parameters, such as `load1` and `load2`.
    per_component: ClassVar[bool] = False
    #: Whether it can end both components at the same instant.
    gives_ties: ClassVar[bool] = False
    #: Whether one failure changes the hazard seen in the survivor, which the rank test detects.
    changes_survivor: ClassVar[bool] = True
    #: Whether it leaves a finite, positive density at age 0 where the baselines have one.
    starts_level: ClassVar[bool] = False
    #: Whether the past tells nothing of it, so that components may have ages of their own.
    is_memoryless: ClassVar[bool] = False
    #: Mechanisms are added to the law from the lowest stage up. The first two act on the hazards.
    stage: ClassVar[int] = 3

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            if lacking := [
                key for key in ("parameters", "null", "sentence") if not hasattr(cls, key)
            ]:
                raise TypeError(f"The mechanism {name!r} must declare {' and '.join(lacking)}.")
            cls.name, MECHANISMS[name] = name, cls()

    def start(self, rough: Rates, component: int) -> float:
        """Return a starting value for its parameters, from rough rates per a typical time."""
        return 0.3

    def added_to(self, law: Law) -> Law:
        """Return the law with this mechanism, given the law without it."""
        return WithMechanism(law.values, law.shock or self.gives_ties, mechanism=self, without=law)

    def probability(self, law: Law, bounds: Bounds) -> tuple[Value, Value]:
        """Do as `Law.probability`, given the law without it. ``law.values`` has its parameters."""
        raise NotImplementedError(f"The mechanism {self.name!r} must define probability().")

    def draw(
        self, law: Law, rng: np.random.Generator, shape: tuple[int, ...], entry: Value
    ) -> Array:
        """Do as `Law.draw`, given the law without it."""
        raise NotImplementedError(f"The mechanism {self.name!r} must define draw().")


@dataclass(frozen=True, kw_only=True)
class WithMechanism(Law):
    """A law with one more mechanism. It is no `PairLaw`, so no closed form takes it for one."""

    mechanism: Mechanism
    without: Law

    @cached_property
    def _without(self) -> Law:
        """The law without the mechanism at these values, which `take` and the like replace."""
        same = self.without.values is self.values
        return self.without if same else replace(self.without, values=self.values)

    def probability(self, bounds: Bounds) -> tuple[Value, Value]:
        """Return each record's probability as (factor, exponent)."""
        return self.mechanism.probability(self._without, bounds)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes of shape (2, *shape), given that both components outlive `entry`."""
        return self.mechanism.draw(self._without, rng, shape, entry)

    @property
    def takes_ages(self) -> bool:
        """Whether the two components can have ages of their own."""
        return self.mechanism.is_memoryless and self.without.takes_ages

    def at_ages(self, ages: Array | None) -> Law:
        """Return the law of the lives that remain to two working components of these ages."""
        if ages is None or not self.takes_ages:
            return super().at_ages(ages)
        return replace(self, values=self._without.at_ages(ages).values)

    @property
    def starts_level(self) -> bool:
        """Whether the density at age 0 is always finite and positive."""
        return self.mechanism.starts_level and self.without.starts_level

    @property
    def log_typical(self) -> Value:
        """The log of a typical life without the mechanism."""
        return self._without.log_typical

    @property
    def uses_integrals(self) -> bool:
        """Whether the probability of an interval needs quadrature."""
        return self.without.uses_integrals

    def workload(self, mean: bool) -> int:
        """Return the number of array entries that one prediction needs."""
        return self.without.workload(mean)

    def log_event_counts(self, time: float) -> dict[str, Array]:
        """Count each of the mechanism's parameters that may be 0 as one more kind of failure."""
        counts = dict(self._without.log_event_counts(time) or {})
        for declared in self.mechanism.parameters:
            for name in (declared.name + digit for digit in ("", "1", "2")):
                if declared.zero and name in self.values:
                    counts[name] = np.log(self.values[name] * time**-declared.time)
        return counts

    def log_count_slopes(self, time: float) -> Array | float:
        """Return the log of the Jacobian from the log scales to the log cumulative hazards."""
        return self._without.log_count_slopes(time)


class Load(Mechanism, name="load"):
    """Load sharing: once its partner has failed, a component's hazard is multiplied by `load`."""

    parameters = (Parameter("load", zero=True),)
    null = Hypothesis(one=("load",))
    sentence = "a load (one failure changes the survivor's life)"
    per_component = True
    stage = 1
    #: Whether the load multiplies the speed of ageing instead.
    ages: ClassVar[bool] = False

    def start(self, rough: Rates, component: int) -> float:
        """Return the survivor's rate over its rate beside a working partner."""
        return rough[3 + component] / rough[component]

    def added_to(self, law: Law) -> Law:
        """Return the law that integrates over the time of the first failure."""
        pair = cast(PairLaw, law)
        return LoadLaw(
            pair.values,
            baselines=pair.baselines,
            digits=pair.digits,
            has_frailty=pair.has_frailty,
            by_age=self.ages,
        )


class AgeLoad(Load):
    """The cumulative exposure model: the survivor ages `load` times as fast."""

    ages = True


class Shock(Mechanism, name="shock"):
    """A common-cause shock at a constant rate, which ends whatever still works."""

    parameters = (Parameter("shock", time=-1, zero=True),)
    null = Hypothesis(zero=("shock",))
    sentence = "a common shock (one cause ends both at once)"
    gives_ties = starts_level = is_memoryless = True
    changes_survivor = False
    stage = 2

    def start(self, rough: Rates, component: int) -> float:
        """Return the rate of ties."""
        return rough.shock

    def added_to(self, law: Law) -> Law:
        """Return the law with the shock. A load's integrals take it in, at a third of the cost."""
        return replace(law, shock=True) if type(law) is LoadLaw else super().added_to(law)

    def probability(self, law: Law, bounds: Bounds) -> tuple[Value, Value]:
        """Sum over where the shock lies: in both records, in the later one alone, or after both.

        A record that holds the shock asks only that the component's own life passes its lower end.
        Each term is a probability for the shock times one for the two lives, and all are positive.
        """
        lower, upper = bounds.lower, bounds.upper
        exact, start = lower == upper, lower.max(axis=0)
        early, late = upper.min(axis=0), upper.max(axis=0)
        tie = exact.all(axis=0) & (early == late)
        in_both = (start < early) | tie | touching(lower, upper)
        rows, place = np.nonzero(np.transpose([in_both, early < late, (late < np.inf) & ~tie]))
        # The shock lies in (opens, closes], and ends the components whose records reach it.
        opens = np.array([start, np.maximum(start, early), late])[place, rows]
        closes = np.array([early, late, np.full(len(late), np.inf)])[place, rows]
        law, ends = law.take(rows), np.where(upper[:, rows] < closes, upper[:, rows], np.inf)
        factor, exponent = law.probability(Bounds(lower[:, rows], ends))
        rate, width = law.values["shock"], np.where(closes < np.inf, closes - opens, 0.0)
        chance = -jets.expm1(-rate * width) + rate * (opens == closes) + (closes == np.inf)
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        return jets.sum_terms(factor * chance, exponent - rate * opens, starts)

    def draw(
        self, law: Law, rng: np.random.Generator, shape: tuple[int, ...], entry: Value
    ) -> Array:
        """Cut both lives short at the time of the shock."""
        return cut_by_shock(law.draw(rng, shape, entry), law.values["shock"], entry, rng)


class Frailty(Mechanism, name="frailty"):
    """A shared gamma frailty of variance `frailty`, which multiplies both hazards of a system."""

    parameters = (Parameter("frailty", zero=True),)
    null = Hypothesis(zero=("frailty",))
    sentence = "a frailty (some systems are weaker in both components)"
    stage = 0

    def added_to(self, law: Law) -> Law:
        """Return the law that averages over the frailty, by its Laplace transform."""
        return replace(cast(PairLaw, law), has_frailty=True)
