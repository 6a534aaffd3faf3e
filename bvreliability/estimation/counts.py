"""The fast path of a chain with an exponential baseline: events and exposures suffice."""

from functools import lru_cache
from typing import cast

import numpy as np
from scipy.special import xlogy

from bvreliability._util import Array
from bvreliability.distributions import jets
from bvreliability.distributions.chain import ChainLaw
from bvreliability.estimation.diagnosis import LOG_LIMIT
from bvreliability.estimation.family import Family
from bvreliability.estimation.problem import FastPath, Problem
from bvreliability.estimation.tally import STATE_OF_RATE, tally_rows

# The Hessian of a b' + b a', the density of a rounded tie.
_TIE_FORM = np.zeros((5, 5))
_TIE_FORM[[0, 4, 1, 3], [4, 0, 3, 1]] = 1.0


class RateMap:
    """How a chain family's parameters give its five rates."""

    def __init__(self, family: Family) -> None:
        if not isinstance(family.typical, ChainLaw):
            raise TypeError(f"Counts cannot fit a {type(family.typical).__name__}: it is no chain.")
        self._family, self.size = family, sum(one.held is None for one in family.parameters)
        rates = self.jet(np.sqrt(np.arange(2.0, self.size + 2)))
        #: The matrix M with rates = parameters @ M, if there is one.
        self.matrix = rates.parts(self.size)[1] if rates.hess is None else None
        #: Which rate each parameter is, if the parameters are the rates themselves.
        self.positions: Array | None = None
        #: Whether each component's hazard is the same whatever the other does.
        self.ignores_partner = False
        if (matrix := self.matrix) is not None:
            if np.array_equal(matrix @ matrix.T, np.eye(self.size)):
                self.positions = matrix.argmax(axis=1)
            self.ignores_partner = np.array_equal(matrix[:, :2] + matrix[:, [2]], matrix[:, 3:])

    def jet(self, values: Array) -> jets.Jet:
        """Return the five rates, with derivatives in the parameters."""
        named = dict(zip(self._family.names, jets.variables(list(values)), strict=False))
        return jets.concatenate(cast(ChainLaw, self._family.law(named)).rates, [1] * 5)


rate_map = lru_cache(maxsize=64)(RateMap)


class Counts(FastPath):
    """Offers the likelihood from counts, and the estimates events / exposure."""

    def likelihood(self) -> "CountsLikelihood | None":
        """Return the likelihood from counts, if they are sufficient."""
        problem, layout = self.problem, self.problem.layout
        shared = [block.powers for block in layout.blocks] in ([], [layout.family.shared])
        if not (shared and layout.family.typical.starts_level) or problem.seen.has_intervals:
            return None
        if problem.records.masked is not None:
            return None
        if problem.counts.unwatched and not rate_map(layout.family).ignores_partner:
            return None
        return CountsLikelihood(problem)

    def obstacle(self, method: str) -> str | None:
        """Say why the estimates are not simply events over exposure, or None if they are."""
        problem, family = self.problem, self.problem.layout.family
        if method == "em" or rate_map(family).positions is None:
            return super().obstacle(method)
        if method == "moments" and (family.location is not None or not problem.is_complete):
            return "it needs complete data and no location"
        if problem.design or not family.typical.starts_level:
            return "the model has " + ("covariates" if problem.design else "a Weibull baseline")
        if problem.seen.has_intervals:
            return "some failure times are unknown, rounded or in intervals"
        if problem.records.masked is not None:
            return "some rows are masked"
        if problem.counts.unwatched:
            return "some components are censored before the other's record ends"
        rounded_ties = problem.counts.events[2] and not family.typical.shock
        return "the data has ties" if rounded_ties else None

    def solve(self, start: Array | None, maxiter: int) -> tuple[Array, list[float], bool]:
        """Return events over exposure. Park's moment equations have the same solution."""
        layout, counts = self.problem.layout, self.problem.counts
        theta, own = np.full(layout.size, self.problem.mu), rate_map(layout.family)
        events, exposure = counts.events, counts.exposure[STATE_OF_RATE] / layout.unit
        unexposed = np.where(events > 0, LOG_LIMIT + 1 + np.log(events), 0.0)
        rates = np.where(exposure > 0, np.log(events / exposure), unexposed)
        theta[: own.size] = rates[own.positions]
        return theta, [], True


class CountsLikelihood:
    """The log-likelihood from a tally, with at most one block of shared covariates."""

    def __init__(self, problem: Problem) -> None:
        layout, records = problem.layout, problem.seen
        design, counts = problem.design, problem.counts
        self._map, self._size = rate_map(layout.family), layout.size
        self._events, self._ties = counts.events.copy(), 0.0
        if not layout.family.typical.shock:
            self._ties, self._events[2] = self._events[2], 0.0
        total = self._events.sum() + 2 * self._ties
        self._constant = -total * np.log(layout.unit) - self._ties * np.log(2)
        self._exposure = counts.exposure / layout.unit
        self._span = layout.spans[0] if design else None
        if design:
            masks, spells, _ = tally_rows(records.time, records.status)
            if records.entry is not None:
                spells[0] = spells[0] - records.entry
            weights = 1.0 if records.weights is None else records.weights
            failures = records.status[0] + records.status[1] - (masks[2] & (not self._ties))
            self._x, self._event_sum = design[0], design[0] @ (failures * weights * 1.0)
            self._spells = np.array(spells) * (weights / layout.unit)

    def value(self, values: Array) -> float:
        """Return the log-likelihood at natural values."""
        return self.derivatives(values)[0]

    def derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood with its gradient and Hessian in the natural values."""
        k, jacobian, curvature = self._map.size, self._map.matrix, None
        if jacobian is None:
            rates, jacobian, curvature = self._map.jet(values[:k]).parts(k)
        else:
            rates = values[:k] @ jacobian
        grad, hess = np.zeros(self._size), np.zeros((self._size, self._size))
        exposure, llf = self._exposure, self._constant
        if (span := self._span) is not None:
            spells = self._spells * np.exp(values[span] @ self._x)
            totals = np.bincount(STATE_OF_RATE, rates)
            exposure, moments = spells.sum(axis=1), spells @ self._x.T
            llf += values[span] @ self._event_sum
            grad[span] = self._event_sum - totals @ moments
            hess[span, span] = -(self._x * (totals @ spells)) @ self._x.T
            hess[:k, span] = -jacobian @ moments[STATE_OF_RATE]
            hess[span, :k] = hess[:k, span].T
        exposure = exposure[STATE_OF_RATE]
        llf += xlogy(self._events, rates).sum() - rates @ exposure
        inverse = 1 / np.where(self._events > 0, rates, 1.0)
        slope, bend = self._events * inverse - exposure, np.diag(-self._events * inverse**2)
        if self._ties:
            partner = _TIE_FORM @ rates
            density = partner @ rates / 2
            llf += self._ties * np.log(density)
            slope += self._ties * partner / density
            bend += self._ties * (_TIE_FORM / density - np.outer(partner, partner) / density**2)
        grad[:k], hess[:k, :k] = jacobian @ slope, jacobian @ bend @ jacobian.T
        if curvature is not None:
            hess[:k, :k] += curvature @ slope
        return float(llf), grad, hess
