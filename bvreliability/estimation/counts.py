"""The fast path of a chain: where every first failure is seen, events and exposures suffice."""

from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy.special import xlogy

from bvreliability._util import Array
from bvreliability.distributions import jets
from bvreliability.distributions.chain import ChainLaw
from bvreliability.estimation.diagnosis import LOG_LIMIT
from bvreliability.estimation.family import Family
from bvreliability.estimation.problem import FastPath, Problem
from bvreliability.estimation.tally import STATE_OF_RATE, tally_rows

_CHUNK = 1 << 13  # stays in the cache, and below the length at which BLAS starts threads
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
        weibull = not layout.family.typical.starts_level
        if not shared or (weibull and layout.blocks) or problem.seen.has_intervals:
            return None
        if problem.records.masked is not None:
            return None
        if problem.counts.unwatched and not rate_map(layout.family).ignores_partner:
            return None
        return (WeibullCounts if weibull else CountsLikelihood)(problem)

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
        self._failures = self._events.sum() + 2 * self._ties
        self._constant = -self._failures * np.log(layout.unit) - self._ties * np.log(2)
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

    def _exposures(self, extra: Array, totals: Array) -> tuple[Array, Array, Array]:
        """Return each state's exposure, its gradient, and the Hessian of `totals` times them."""
        spells = self._spells * np.exp(extra @ self._x)
        return spells.sum(axis=1), spells @ self._x.T, (self._x * (totals @ spells)) @ self._x.T

    def _event_terms(self, extra: Array) -> tuple[Any, Any, Any]:
        """Return what the failures add beside their rates, with its two derivatives."""
        return extra @ self._event_sum, self._event_sum, 0.0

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
            totals = np.bincount(STATE_OF_RATE, rates)
            exposure, moments, curve = self._exposures(values[span], totals)
            own, slope, bend = self._event_terms(values[span])
            llf, grad[span], hess[span, span] = llf + own, slope - totals @ moments, bend - curve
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


class WeibullCounts(CountsLikelihood):
    """The same with a Weibull baseline, whose exposures are sums of powers of the times."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        records, unit = problem.seen, problem.layout.unit
        self._span = slice(self._size - 1, self._size)
        (x, y), weights = records.time, records.weights
        longer1, longer2, equal = (
            np.flatnonzero(x > y),
            np.flatnonzero(x < y),
            np.flatnonzero(x == y),
        )
        groups = [(x, equal), (y, longer1), (x, longer1), (x, longer2), (y, longer2)]
        groups += [] if records.entry is None else [(records.entry, np.arange(len(x)))]
        self._sums = [
            PowerSums(t.take(rows), None if weights is None else weights.take(rows), unit)
            for t, rows in groups
        ]
        # Each state's exposure: the ages at which it is left, less those at which it is entered.
        self._signs = np.array([[1, 1, 0, 1, 0, -1], [0, -1, 1, 0, 0, 0], [0, 0, 0, -1, 1, 0]])[
            :, : len(groups)
        ]
        failed = records.status == 1
        if problem.layout.family.typical.shock:
            failed[1, equal] &= ~failed[0, equal]  # a shock is one event
        logs = np.log(records.time[failed] / unit)
        self._log_sum = (
            logs.sum() if weights is None else logs @ np.broadcast_to(weights, failed.shape)[failed]
        )

    def _exposures(self, extra: Array, totals: Array) -> tuple[Array, Array, Array]:
        sums = self._signs @ np.array([one(extra[0]) for one in self._sums])
        return sums[:, 0], sums[:, 1:2], totals @ sums[:, 2]

    def _event_terms(self, extra: Array) -> tuple[Any, Any, Any]:
        shape, count = extra[0], self._failures
        return (
            count * np.log(shape) + (shape - 1) * self._log_sum,
            count / shape + self._log_sum,
            -count / shape**2,
        )


class PowerSums:
    """The sum of (t / unit) ** shape over some times, with its two derivatives in the shape."""

    def __init__(self, times: Array, weights: Array | None, unit: float) -> None:
        # The survivors of a test share one time, which then needs only one power.
        top = times.max(initial=0.0)
        rest = (times > 0) & (times < top)
        self._top = np.log(top / unit) if top else 0.0
        self._count = (
            np.count_nonzero(times == top) if weights is None else weights @ (times == top)
        ) * (top > 0)
        self._logs = np.log(times[rest] / unit)
        self._weights = None if weights is None else weights[rest]

    def __call__(self, shape: float) -> list[float]:
        """Return the three sums."""
        level = self._count * np.exp(shape * self._top)
        first, second = level * self._top, level * self._top**2
        for start in range(0, len(self._logs), _CHUNK):
            logs = self._logs[start : start + _CHUNK]
            powers = np.exp(shape * logs)
            if self._weights is not None:
                powers *= self._weights[start : start + _CHUNK]
            level += powers.sum()
            powers *= logs
            first, second = first + powers.sum(), second + powers @ logs
        return [level, first, second]
