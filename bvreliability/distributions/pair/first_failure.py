"""Pairs in which the survivor's life depends on when its partner failed.

A record's probability is a sum over its paths, which `distributions.paths` defines. Where the time
of a path's first failure is not known exactly, it is integrated out over that path's window.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.numerics.quadrature import integrate, nodes
from bvreliability.distributions.pair.closed_form import PairLaw, log_time
from bvreliability.distributions.paths import FIRST2, SHOCK, Bounds, Paths

#: The e-folds before the scale at which a window from 0 is cut off.
DEPTH = 1000.0
_NODES = 2048  # evaluated at once with derivatives

#: Some paths, and their probabilities as a factor and an exponent.
Piece = tuple[Array, Value, Value]


@dataclass(frozen=True, kw_only=True)
class FirstFailureLaw(PairLaw):
    """A subclass gives the density in a variable v, which is 0 at the end of the window."""

    @abstractmethod
    def _density(self, paths: Paths, chosen: Array, v: Array) -> tuple[Value, Value]:
        """Return the density in v of paths that begin alike; at an exact time, in its log."""

    @abstractmethod
    def _panel_edges(self, paths: Paths, wide: Array) -> list[Array]:
        """Return the v at which each window is cut."""

    @property
    def uses_integrals(self) -> bool:
        """Whether the probability of an interval needs quadrature."""
        return True

    def workload(self, mean: bool) -> int:
        """Return the number of array entries that one prediction needs."""
        return 5000 if mean else 50

    def probability(self, bounds: Bounds) -> tuple[Value, Value]:
        """Return each record's probability as (factor, exponent)."""
        paths = bounds.paths(self.shock)
        by_kind = np.argsort(paths.kind, kind="stable")
        is_exact = paths.edges[1, by_kind] == paths.edges[2, by_kind]
        pieces = [*self._at_exact_times(paths, by_kind[is_exact])]
        if not is_exact.all():
            pieces += self._integrated(paths, by_kind[~is_exact])
        chosen, factors, exponents = zip(*pieces, strict=True)
        order, sizes = np.argsort(np.concatenate(chosen)), list(map(len, chosen))
        factor, exponent = (
            jets.take(jets.concatenate(x, sizes), order) for x in (factors, exponents)
        )
        if len(order) == len(paths.row_starts):
            return factor, exponent
        return jets.sum_terms(factor, exponent, paths.row_starts)

    @cached_property
    def _plain(self) -> Self:
        """Return the law without derivatives."""
        if not any(isinstance(value, jets.Jet) for value in self.values.values()):
            return self
        return replace(self, values={k: jets.value_of(v) for k, v in self.values.items()})

    def _at_exact_times(self, paths: Paths, exact: Array) -> Iterator[Piece]:
        """Yield the paths whose first failure, if they have one, is at a known time."""
        for first, last in pairwise(_kind_limits(paths, exact)):
            chosen = exact[first:last]
            factor, exponent = self._density(paths, chosen, np.zeros(len(chosen)))
            failed = paths.kind[chosen] <= SHOCK
            yield chosen, factor, exponent - failed * log_time(paths.edges[2, chosen])

    def _integrated(self, paths: Paths, wide: Array) -> Iterator[Piece]:
        """Yield the other paths, with the time of the first failure integrated out."""
        plain, limits = self._plain, _kind_limits(paths, wide)
        least = 0.0 if plain is self else 1e-300  # a factor of 0 still has derivatives

        def integrand(owner: Array, v: Array) -> Array:
            logs = np.empty(v.shape)
            for first, last in pairwise(limits):
                if len(panels := np.flatnonzero((first <= owner) & (owner < last))):
                    factor, exponent = plain._density(paths, wide[owner[panels]], v[:, panels])
                    logs[:, panels] = np.log(factor + least) + exponent
            return logs

        edges = plain._panel_edges(paths, wide)
        if plain is self:
            logs = integrate(integrand, *edges, broadcasts=True)
            yield wide, 1.0 * (logs != -np.inf), np.where(logs == -np.inf, 0.0, logs)
            return
        owner, v, log_weights = nodes(integrand, *edges, broadcasts=True)
        starts = np.searchsorted(owner, np.arange(len(wide) + 1))
        cuts = {*limits, *np.searchsorted(starts, range(0, len(owner), _NODES))}
        for first, last in pairwise(sorted(cuts)):
            run = slice(starts[first], starts[last])
            factor, exponent = self._density(paths, wide[owner[run]], v[run])
            exponent, run_starts = exponent + log_weights[run], starts[first:last] - run.start
            yield wide[first:last], *jets.sum_terms(factor, exponent, run_starts)


def _kind_limits(paths: Paths, chosen: Array) -> list[int]:
    """Cut paths that are sorted by kind into runs: 1 fails first, 2 does, and neither."""
    return sorted({0, *np.searchsorted(paths.kind[chosen], [FIRST2, SHOCK]).tolist(), len(chosen)})
