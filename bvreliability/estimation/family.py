"""What the fitter needs to know about a family."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions import jets
from bvreliability.distributions.base import Distribution
from bvreliability.distributions.chain import ChainDistribution
from bvreliability.distributions.paths import Rates


@dataclass(frozen=True)
class Hypothesis:
    """A null hypothesis: pairs of equal parameters, and parameters that are zero."""

    equal: tuple[tuple[str, str], ...] = ()
    zero: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = [f"{left} = {right}" for left, right in self.equal]
        return " and ".join(parts + [f"{name} = 0" for name in self.zero])


@dataclass(frozen=True)
class Family:
    """A family of models.

    Parameters
    ----------
    distribution : type
        Gives the parameter names and the law.
    start : callable
        Starting values, from rough estimates of the chain's five rates.
    symmetry, independence : Hypothesis
        The two null hypotheses.
    rates : tuple of str, optional
        The parameters that have units of 1/time; by default all.
    location : bool
        Whether the family estimates `mu`.
    imputes : bool
        Whether it offers the papers' ``unknown_time=p``.
    """

    distribution: type[Distribution]
    start: Callable[[Rates], Sequence[float]]
    symmetry: Hypothesis
    independence: Hypothesis
    rates: tuple[str, ...] | None = None
    location: bool = False
    imputes: bool = False

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The family's own parameters."""
        return self.distribution._names()

    @cached_property
    def is_chain(self) -> bool:
        """Whether the chain runs forwards in time, so that events and exposures make sense."""
        return issubclass(self.distribution, ChainDistribution)

    def rate_jet(self, values: Array) -> jets.Jet:
        """Return the chain's five rates, with derivatives in the family's parameters."""
        named = dict(zip(self.names, jets.variables(list(values)), strict=True))
        return jets.concatenate(self.distribution._law_at(named).rates, [1] * 5)

    @cached_property
    def linear_map(self) -> Array | None:
        """The matrix M with rates = parameters @ M, if there is one."""
        rates = self.rate_jet(np.sqrt(np.arange(2.0, len(self.names) + 2)))
        return rates.grad if self.is_chain and rates.hess is None else None

    @cached_property
    def direct(self) -> Array | None:
        """Which chain rate each parameter is, if the parameters are the rates themselves."""
        matrix = self.linear_map
        if matrix is None or not np.array_equal(matrix @ matrix.T, np.eye(len(matrix))):
            return None
        return matrix.argmax(axis=1)

    @cached_property
    def blind(self) -> bool:
        """Whether a component's hazard ignores the other's state, so unseen failures are moot."""
        if self.linear_map is None:
            return False
        rates = Rates(*self.linear_map.T)
        margins = [rates.first1 + rates.shock, rates.first2 + rates.shock]
        return np.array_equal(margins, [rates.after1, rates.after2])
