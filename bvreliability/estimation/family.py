"""What the fitter needs to know about a family."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bvreliability._util import Array, one_of
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.law import Law
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.parameters import LINKS, Parameter
from bvreliability.distributions.parameters import Hypothesis as Hypothesis
from bvreliability.distributions.paths import Rates


@dataclass(frozen=True, eq=False)
class Family:
    """A family of models, as the class attribute `family` of a `Model`.

    Parameters
    ----------
    distribution : type
        Declares the parameters and the law.
    start : callable
        Starting values for the parameters that are not held, from rough `Rates`.
    symmetry, independence : Hypothesis or str
        The two null hypotheses, or why the model cannot test one.
    mechanisms : dict
        For each mechanism that the family can test, such as "load", the null without it.
    keywords : tuple of str
        The model's keywords that select among its families.
    frees : tuple of str
        The held parameters that the family estimates, such as a location.
    imputes : bool
        Whether it offers the papers' ``unknown_time=p``.
    fast_path : type, optional
        A subclass of `FastPath`: a quicker likelihood or solution for the data that it accepts.
        Without one, the law does all the work.
    one_maximum : bool
        Whether one start is enough, even with ties or unseen failures.
    no_baseline : str, optional
        Why the family takes no other baseline than the exponential.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> family = bvr.Family(
    ...     bvr.MarshallOlkinDistribution,
    ...     start=lambda rough: (rough.first1, rough.first2, rough.shock),
    ...     symmetry=bvr.Hypothesis(equal=(("lambda1", "lambda2"),)),
    ...     independence=bvr.Hypothesis(zero=("lambda3",)),
    ... )
    >>> family.names
    ('lambda1', 'lambda2', 'lambda3')
    """

    distribution: type[Distribution]
    start: Callable[[Rates], Sequence[float]]
    symmetry: Hypothesis | str
    independence: Hypothesis | str
    _: KW_ONLY
    mechanisms: Mapping[str, Hypothesis] = field(default_factory=dict)
    keywords: tuple[str, ...] = ("baseline",)
    frees: tuple[str, ...] = ()
    imputes: bool = False
    fast_path: type | None = None
    one_maximum: bool = False
    no_baseline: str | None = None

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that are estimated."""
        declared = self.distribution._parameters()
        return tuple(one for one in declared if one.held is None or one.name in self.frees)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(one.name for one in self.parameters)

    @cached_property
    def location(self) -> int | None:
        """The position of a failure-free time among them."""
        return next((j for j, one in enumerate(self.parameters) if one.link == "shift"), None)

    @cached_property
    def shared(self) -> dict[int, int]:
        """The power of a rate in the unit of each parameter that has one, by its position."""
        declared = enumerate(self.parameters)
        return {j: -one.time for j, one in declared if one.time and one.link == "log"}

    @property
    def accelerated(self) -> dict[int, int]:
        """The power of exp(x b) by which shared covariates multiply some parameters."""
        return self.shared

    @cached_property
    def may_vanish(self) -> tuple[int, ...]:
        """The positions of the parameters that a fit can set to exactly 0."""
        return tuple(j for j, one in enumerate(self.parameters) if one.zero and one.link == "log")

    @cached_property
    def links(self) -> dict[str, Array]:
        """For each link, which parameters have it."""
        return {link: np.array([one.link == link for one in self.parameters]) for link in LINKS}

    @cached_property
    def exponents(self) -> set[str]:
        """The parameters that the units of others depend on."""
        return {one.per for one in self.parameters if one.per in self.names}

    def law(self, values: Mapping[str, Value], unit: float = 1.0) -> Law:
        """Return the law for values per `unit` of time."""
        return self.distribution._law_at(values, unit)

    @cached_property
    def typical(self) -> Law:
        """A law of the family, to ask what holds at all values of the parameters."""
        return self.law(dict.fromkeys(self.names, np.float64(1.0)))

    @property
    def backup(self) -> int | None:
        """The component, 0 or 1, that waits until the other has failed; None if both run."""
        return None

    def member(self, **values: float) -> Distribution:
        """Return the distribution with these parameters."""
        return self.distribution(**values)

    @cached_property
    def _by_baseline(self) -> dict[str, "Family"]:
        return {
            name: replace(self, frees=self.frees + freed) if freed else self
            for name, freed in self.distribution._baselines.items()
            if not (freed and self.no_baseline)
        }

    def takes(self, baseline: str) -> bool:
        """Tell whether the family has a baseline of this name."""
        return baseline in self._by_baseline

    def options(self, baseline: Any) -> dict[str, Any]:
        """Return the keywords that select a family, as plain data."""
        return {"baseline": baseline}

    def describe(self) -> dict[str, str]:
        """Return what a summary says of the family."""
        freed = [
            name for name, own in self.distribution._baselines.items() if {*own} & {*self.frees}
        ]
        return {"Baseline": freed[0].title()} if freed else {}

    def other_starts(self, failures: float, unlabelled: bool) -> list[Array]:
        """Return steps in theta towards the other maxima that such data can have."""
        return []

    def configured(self, options: Mapping[str, Any]) -> "Family":
        """Return the family that a model's keywords select."""
        baseline = options.get("baseline", "exponential")
        if self.no_baseline and baseline == "weibull":
            raise ValueError(f'This model takes no baseline="weibull": {self.no_baseline}.')
        return self._by_baseline[one_of("baseline", baseline, self._by_baseline)]

    def options_for(self, dist: Distribution) -> dict[str, Any] | None:
        """Return the simplest keywords with which the family holds `dist`, or None."""
        for name, family in self._by_baseline.items():
            if type(dist) is self.distribution and set(dist._free) <= set(family.names):
                return {} if family is self else {"baseline": name}
        return None
