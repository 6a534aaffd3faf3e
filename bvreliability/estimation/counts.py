"""Events and exposures: the sufficient statistics of a chain on an exponential clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from bvreliability._util import Array
from bvreliability.data.records import Records
from bvreliability.estimation.layout import Layout

#: The state (both work, only 1, only 2) in which each of the five rates acts.
STATE_OF_RATE = np.array([0, 0, 0, 1, 2])
_CHUNK = 1 << 15
# The Hessian of a b' + b a', the density of a rounded tie.
_TIE_FORM = np.zeros((5, 5))
_TIE_FORM[[0, 4, 1, 3], [4, 0, 3, 1]] = 1.0


class Tally(NamedTuple):
    """Counts along the first axis."""

    events: Array  # for the five rates; ties count as shocks
    exposure: Array  # in the three states
    unwatched: Array  # systems with a component censored before the other's record ends


def tally_rows(time: Array, status: Array) -> tuple[list[Array], list[Array], Array]:
    """Return the parts of a `Tally` for each system. No status may be -1."""
    gap = time[0] - time[1]
    longer1, longer2 = gap > 0, gap < 0
    failed1, failed2 = status[0] != 0, status[1] != 0
    after1, after2 = failed1 & longer1, failed2 & longer2
    tie = failed1 & failed2 & ~(longer1 | longer2)
    alone1 = np.maximum(gap, 0)
    return (
        [failed1 & ~(longer1 | tie), failed2 & ~(longer2 | tie), tie, after1, after2],
        [np.minimum(time[0], time[1]), alone1, alone1 - gap],
        (longer1 & ~failed2) | (longer2 & ~failed1),
    )


def tally(records: Records) -> Tally:
    """Count a sample's events and exposures."""
    events, exposure, unwatched = np.zeros(5), np.zeros(3), 0
    for _, part in records.chunks(_CHUNK):
        masks, spells, hidden = tally_rows(part.time, part.status)
        if part.entry is not None:
            spells[0] = spells[0] - part.entry
        events += [part.count(mask) for mask in masks]
        exposure += [s.sum() if part.weights is None else s @ part.weights for s in spells]
        unwatched += part.count(hidden)
    return Tally(events, exposure, np.array(unwatched))


class CountsLikelihood:
    """The log-likelihood from a tally, with at most one block of shared covariates."""

    def __init__(
        self, layout: Layout, records: Records, design: Sequence[Array], counts: Tally
    ) -> None:
        self._family, self._size = layout.family, layout.size
        self._events, self._ties = counts.events.copy(), 0.0
        if not layout.family.distribution.has_shock:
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
        k = len(self._family.names)
        jacobian, curvature = self._family.linear_map, None
        if jacobian is None:
            rates, jacobian, curvature = self._family.rate_jet(values[:k]).parts()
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
