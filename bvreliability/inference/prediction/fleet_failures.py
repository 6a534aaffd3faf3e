"""Prediction limits for the number of failures in a fleet.

1. `Risk` is each system's probability of failure within a horizon, conditional on its record.
2. Given the parameters, the count is a sum of independent Bernoulli variables (Poisson binomial).
   `at_most` approximates it by the shifted binomial with the same first three cumulants.
3. The confidence limits of the expected count, at every level, form a confidence distribution.
   `Count` averages the count's distribution over it, and the prediction limits are quantiles of
   that mixture. For one Poisson rate this is close to the exact interval, which conditions on the
   total of past and future failures.

References
----------
Peköz, E. A., Röllin, A., Čekanavičius, V. and Shwartz, M. (2009). A three-parameter binomial
approximation. Journal of Applied Probability, 46, 1073-1085.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betainc, log_ndtr, ndtr, ndtri, softmax

from bvreliability._util import Array, distinct_columns, quiet
from bvreliability.data.records import Records
from bvreliability.distributions.events import Events
from bvreliability.distributions.law import Law, Life
from bvreliability.estimation.ascent import Taylor
from bvreliability.estimation.layout import Layout
from bvreliability.inference.bayes.importance import thinned
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.adjusted import Limits
from bvreliability.inference.intervals.choice import IntervalMethod
from bvreliability.inference.intervals.taylor import differences
from bvreliability.inference.intervals.wald import limit_thetas
from bvreliability.inference.prediction.quantities import CELLS_AT_ONCE, Quantity

_NEARLY_ZERO = -40.0  # the log of a rate that stands for 0
_FIRST_Z, _Z_STEP = 0.5, 1.25  # the normal quantiles at which confidence limits are searched for
_SUBSAMPLE = 32  # rows that stand for the fleet in a search; all are evaluated where it ends
_STORED_ALPHA = 0.05  # a level at which likelihood limits are kept when the data are removed
_CERTAIN = 40.0  # a cumulative hazard at which failure is certain
# Normal quantiles at which the cumulants are computed, and at which they are mixed.
_COARSE, _FINE = np.linspace(-6, 6, 97), np.linspace(-6, 6, 1201)


def may_work(records: Records, system: str) -> Array:
    """Tell which systems are not known to have failed."""
    working = records.status == 0
    if system in ("series", "parallel"):
        return working.all(axis=0) if system == "series" else working.any(axis=0)
    return np.where(records.unlabelled, working.any(axis=0), working[int(system[-1]) - 1])


@dataclass(frozen=True, eq=False)
class Risk(Quantity):
    """The chance that each of `records` has failed within each horizon `at` from the age `now`."""

    records: Records
    now: Array

    @classmethod
    def of(
        cls,
        layout: Layout,
        design: Sequence[Array],
        records: Records,
        resolution: float | None,
        system: str,
        horizons: Array,
    ) -> "Risk":
        """Count the horizons from each row's latest time, and read rounded times as intervals."""
        # No stop is inferred, since a system's chance must not depend on the rest of its fleet.
        read, now = records.interpreted(resolution, None, cut=False), records.time.max(axis=0)
        return cls(layout, design, "cdf", Life(system), horizons, read, now)

    @property
    def rows(self) -> int:
        """The number of records."""
        return len(self.records)

    def take(self, rows: Array | slice) -> "Risk":
        """Select records."""
        design = [x[:, rows] for x in self.design]
        return replace(self, design=design, records=self.records.take(rows), now=self.now[rows])

    def distinct(self) -> tuple["Risk", Array]:
        """Return the distinct rows, and for every row its place among them."""
        records = self.records
        parts = [records.lower, records.upper, records.unlabelled, self.now, *self.design]
        parts += [] if records.ages is None else [records.ages]
        rows, inverse = distinct_columns(len(records), *parts)
        return self.take(rows), inverse

    @cached_property
    def _events(self) -> Events:
        records = self.records
        return Events.of(
            records.lower, records.upper, records.masked, self.layout.family.typical.shock
        )

    @quiet
    def links(self, thetas: Array) -> Array:
        """Return the log cumulative hazards, at thetas that lie along the last axis."""
        flat = thetas.reshape(-1, self.layout.size)
        work = len(flat) * len(self.at) * self.layout.family.typical.workload(False)
        rows_at_once = max(CELLS_AT_ONCE // max(work, 1), 1)
        chances = np.empty((len(flat), self.rows, len(self.at)))
        for first in range(0, self.rows, rows_at_once):
            part = (
                self if self.rows <= rows_at_once else self.take(slice(first, first + rows_at_once))
            )
            values = part._chances(flat)
            if np.isnan(values).any() and (flat == -np.inf).any():
                # A rate of 0 rules some histories out. What follows them is the limit as it falls.
                limiting = part._chances(np.where(flat == -np.inf, _NEARLY_ZERO, flat))
                values = np.where(np.isnan(values), limiting, values)
            chances[:, first : first + rows_at_once] = values
        for x in self.design:
            chances[:, np.isnan(x).any(axis=0)] = np.nan
        return np.log(-np.log1p(-chances)).reshape(thetas.shape[:-1] + chances.shape[1:])

    def _chances(self, thetas: Array) -> Array:
        """Divide the probability of the record and a failure by that of the record."""
        bounds, terms, signs = self._events
        rows = np.arange(self.rows) if terms is None else terms
        law = self.layout.law(thetas, [x[:, rows] for x in self.design], for_times=True)
        if self.records.ages is not None:
            law = law.at_ages(self.records.ages[:, rows, None])
        lower, upper = bounds.lower[..., None], bounds.upper[..., None]
        given = law.log_probability(*zip(lower, upper, strict=True))
        failed = _log_failed(law, lower, upper, self.now[rows, None] + self.at, self.life.system)
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        largest = np.maximum.reduceat(given, starts, axis=1)[:, rows]
        joint, marginal = (
            np.add.reduceat(np.exp(logs - largest) * np.reshape(signs, (-1, 1)), starts, axis=1)
            for logs in (failed, given)
        )
        return np.clip(joint / marginal, 0, 1)


def _log_failed(law: Law, lower: Array, upper: Array, end: Array, system: str) -> Array:
    """Return the log probability of records in which the system has also failed by `end`."""
    recorded = list(zip(lower, upper, strict=True))
    # An empty interval is impossible, and not an exact time.
    ended = [
        (np.where((high == np.inf) & (end <= low), np.inf, low), np.where(high < np.inf, high, end))
        for low, high in recorded
    ]
    if system == "parallel":
        return law.log_probability(*ended)
    if system == "component2":
        return law.log_probability(recorded[0], ended[1])
    first = law.log_probability(ended[0], recorded[1])
    if system == "component1":
        return first
    return np.logaddexp(first, law.log_probability((end, np.inf), ended[1]))


def cumulants(chances: Array, weights: Array) -> Array:
    """Return the count's mean, variance and third cumulant. Systems lie along the last axis."""
    variances = chances * (1 - chances)
    return np.array(
        [chances @ weights, variances @ weights, variances * (1 - 2 * chances) @ weights]
    )


@quiet
def at_most(count: float, mean: Array, variance: Array, third: Array) -> Array:
    """Return P(N <= count), by the shifted binomial with these cumulants.

    That is exact for equal chances, and for any certain failures beside them.
    """
    p = np.clip((1 - third / variance) / 2, 1e-12, 1 - 1e-12)
    size = variance / (p * (1 - p))
    k = count - (mean - size * p)
    inside = np.where(k <= -1, 0.0, np.where(k >= size, 1.0, betainc(size - k, k + 1, 1 - p)))
    return np.where(variance > 1e-12, inside, count >= np.round(mean))


def limit(moments: Array, shares: Array, most: int, side: int, tail: float) -> int:
    """Return the lower (`side` -1) or upper limit of a mixture of counts, with `tail` beyond it."""

    def is_past_limit(count: int) -> bool:
        below = at_most(count, *moments) @ shares
        return below >= 1 - tail if side > 0 else below > tail

    return bisect_left(range(most), True, key=is_past_limit)


class Count:
    """The failures within one horizon, among `weights` systems of each of the risk's rows."""

    def __init__(self, fit: Fit, risk: Risk, weights: Array, chances: Array) -> None:
        self._fit, self._risk, self._weights, self._chances = fit, risk, weights, chances
        self._at_limits: dict[tuple[str, int, float], Array] = {}
        self._subsample, self._shares = risk, weights / weights.sum()
        if risk.rows > _SUBSAMPLE:
            # Chosen half by their risk and half by their number, since a risk of 0 may be too low.
            mean, order = self._shares @ chances, np.argsort(chances, kind="stable")
            size = chances + mean if mean > 0 else np.ones(len(chances))
            chosen, shares = thinned((weights * size)[order], _SUBSAMPLE)
            shares = shares / size[order[chosen]]
            self._subsample, self._shares = risk.take(order[chosen]), shares / shares.sum()

    def _link(self, thetas: Array) -> Array:
        """Return the log cumulative hazard of the fleet's mean chance."""
        mean = self._subsample.values(thetas)[..., 0] @ self._shares
        return np.log(-np.log1p(-np.minimum(mean, 1 - 1e-15)))

    def _expansion(self, theta: Array, basis: Array) -> Taylor:
        return differences(self._link, theta, basis, self._fit.layout.scales(theta))

    def _most_extreme(self, thetas: Array, side: int) -> Array:
        """Return the chances at the most extreme theta. One that is NaN rules nothing out."""
        chances = np.nan_to_num(self._risk.values(thetas)[..., 0], nan=float(side > 0))
        return chances[np.argmax(side * chances @ self._weights)]

    def _delta_limit(self, side: int, z: float) -> Array:
        fit, theta = self._fit, self._fit.optimum.theta
        factor = fit.cov_factor * ~fit.layout.linked("shift")[:, None]
        if not factor.size:
            return theta
        slopes = self._expansion(theta, factor)[1]
        move = side * z * factor @ np.nan_to_num(slopes / np.linalg.norm(slopes))
        return np.where(fit.layout.unlogged, theta * np.exp(move / theta), theta + move)

    def _chances_at_limit(self, choice: IntervalMethod, side: int, z: float) -> Array:
        """Return each row's chance where the expected count is at its limit for quantile `z`."""
        fit, tail = self._fit, float(ndtr(-z))
        if choice.method == "adjusted":
            theta = Limits.of(fit).of_function(self._expansion, side, tail).theta
            has_free_location = (
                fit.layout.location is not None and not fit.fixed[fit.layout.location]
            )
            irregular = limit_thetas(fit, _STORED_ALPHA)[-1:] if has_free_location else []
        else:
            theta = self._delta_limit(side, -ndtri(choice.level(2 * tail) / 2))
            irregular = limit_thetas(fit, _STORED_ALPHA)
        # Away from the estimate, a parameter with no exposure can matter, and could be anything.
        thetas = theta + fit.optimum.far_moves
        chances = self._most_extreme(thetas[(thetas[:, fit.layout.unlogged] > 0).all(axis=1)], side)
        for thetas in irregular:  # a location, or a rate of 0: their errors are exponential
            shift = self._most_extreme(thetas, side) - self._chances
            if side * shift @ self._weights > 0:
                chances = chances + shift * log_ndtr(-z) / np.log(_STORED_ALPHA / 2)
        return chances.clip(0, 1)

    @quiet
    def limit(self, choice: IntervalMethod, side: int, tail: float) -> int:
        """Return the lower (`side` -1) or the upper prediction limit, with `tail` beyond it."""
        z_values = np.arange(_FIRST_Z, max(-ndtri(tail), 0) + 1 + _Z_STEP, _Z_STEP)
        for z in z_values:
            if (key := (choice.method, side, z)) not in self._at_limits:
                self._at_limits[key] = self._chances_at_limit(choice, side, z)
        chances = np.array([self._at_limits[choice.method, side, z] for z in z_values])
        # The cube root of a gamma variable is nearly normal, and so nearly linear in z.
        roots = np.cbrt(np.minimum(-np.log1p(-chances), _CERTAIN))
        moments = []
        for z in _COARSE:
            i = int(np.clip((z - _FIRST_Z) // _Z_STEP, 0, len(z_values) - 2))
            root = roots[i] + (roots[i + 1] - roots[i]) * (z - z_values[i]) / _Z_STEP
            moments.append(cumulants(-np.expm1(-(root.clip(0) ** 3)), self._weights))
        mixture = np.array([np.interp(_FINE, _COARSE, column) for column in np.transpose(moments)])
        known = cumulants(self._chances[None], self._weights)
        most = int(self._weights.sum())
        ends = [
            limit(mixture, softmax(-(_FINE**2) / 2), most, side, tail),
            limit(known, np.ones(1), most, side, tail),  # never less than chance alone
        ]
        if choice.method == "adjusted" and self._fit.optimum.runaway.size:
            # What bounds a diverging estimate is the prior and not the data.
            ends.append(self.limit(IntervalMethod("delta"), side, tail))
        return max(ends) if side > 0 else min(ends)


def fleet_counts(fit: Fit, risk: Risk, weights: Array, chances: Array) -> list[Count | None]:
    """Return the count for each horizon; None where some system's chance is undetermined."""
    return [
        None if np.isnan(column).any() else Count(fit, replace(risk, at=at), weights, column)
        for at, column in zip(risk.at[:, None], chances.T, strict=True)
    ]
