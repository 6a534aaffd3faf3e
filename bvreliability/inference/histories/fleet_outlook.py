"""The outages or failures to come in a fleet, from each system's state at the end of its record.

A system keeps its ages, any repair that is under way, its last covariates, and the distribution of
its frailty given its history. Given the parameters, the fleet's count is taken as negative
binomial, with the variance of a plain simulation but never less than a Poisson count's. As for
single lives (`prediction.fleet_failures`), that is then averaged over the confidence distribution
of the mean.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import betainc, ndtr, ndtri, softmax

from bvreliability._util import Array, quiet
from bvreliability.data.spells import FAILED, PLANNED, RESTORED, UP
from bvreliability.distributions.repair import figures, process
from bvreliability.distributions.repair.monte_carlo import Effort
from bvreliability.distributions.repair.process import Paths, Process
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.fit import Fit
from bvreliability.inference.histories.outage_quantities import OutageQuantity
from bvreliability.inference.intervals.choice import BoundedQuantity, IntervalMethod

_SUBSAMPLE = 32  # systems that stand for the fleet in a search for limits
_LOOKS, _FEWEST_LOOKS, _MOST_LOOKS = 32_768, 32, 4096  # for a fleet, and for each system
_SPREAD_PATHS = 20_000  # simulated for the variance of the count
_SCORES = np.array([0.5, 1.75, 3.0])  # at which confidence limits are searched for
_GRID = np.linspace(-5, 5, 201)


@dataclass(frozen=True, eq=False)
class FleetTotal(OutageQuantity):
    """The expected count within each horizon `at`, summed over the systems of a `fleet`."""

    fleet: SpellProblem = field(kw_only=True)

    @property
    def covariates(self) -> Sequence[Array]:
        """Each system's last covariates."""
        return [x[:, self.fleet.spells.last_rows] for x in self.fleet.design]

    @cached_property
    def weights(self) -> Array:
        """The number of systems that each history stands for."""
        return self.fleet.spells.frequencies[self.fleet.spells.last_rows]

    @cached_property
    def paths(self) -> Paths:
        """Each system's state now. A component's `wait` is the time for which it has been down."""
        terms = self.fleet.terms
        last = terms.spells.edges[1:] - 1
        spells = terms.spells.take(last)
        state = np.where(spells.event == 0, spells.state, spells.event % RESTORED)
        is_renewed = (state == PLANNED) | (spells.event == RESTORED) & (spells.state == PLANNED)
        is_renewed |= ((state == FAILED) | (spells.event == RESTORED)) & terms.renews
        ages = terms.end_ages[:, last] * ~is_renewed
        down_for = np.maximum(
            (spells.stop - spells.since) * (spells.event == 0), 1e-9 * self.layout.unit
        )
        ages *= ages < (self.replace_at or np.inf)
        is_down = (state != UP) & bool(self.downtime or self.fleet.family.downtime)
        return Paths(np.zeros(len(last)), ages, down_for * is_down)

    def process_at(self, theta: Array) -> Process:
        """Return the process of every system."""
        fleet, layout = self.fleet, self.layout
        values = layout.by_row(theta, self.covariates)
        weakness, variation = fleet.general.frailties(layout.natural(theta))
        return self._process(values).having(weakness=weakness, frailty=variation)

    @quiet
    def by_system(self, theta: Array, systems: Array, horizon: float, looks: int) -> Array:
        """Return some systems' expected counts, by cause."""
        each = self.process_at(theta).take(systems)
        looks = int(np.clip(looks // len(systems), _FEWEST_LOOKS, _MOST_LOOKS))
        effort = Effort.of(1, looks, horizon / self.layout.unit)
        horizons, begun = np.full(len(systems), horizon), self.paths.take(systems)
        if not horizon:
            return np.zeros((len(systems), 3))
        return figures.expected(each, self.which, horizons, effort, paths=begun)[:, 0]

    def expected(self, theta: Array) -> Array:
        """Return each system's expected count in each horizon."""
        everyone = np.arange(len(self.weights))
        return np.transpose(
            [self.by_system(theta, everyone, t, _LOOKS).sum(axis=1) for t in self.at]
        )

    @cached_property
    def _subsample(self) -> tuple[Array, Array]:
        """Systems spread evenly by their state and age, and the number that each stands for."""
        order = np.lexsort((self.paths.age.sum(axis=0), self.paths.wait.any(axis=0)))
        reached = self.weights[order].cumsum()
        if len(order) <= _SUBSAMPLE:
            return order, self.weights[order]
        chosen = order[
            reached.searchsorted((np.arange(_SUBSAMPLE) + 0.5) / _SUBSAMPLE * reached[-1])
        ]
        return chosen, np.full(_SUBSAMPLE, reached[-1] / _SUBSAMPLE)

    def _parts(self, thetas: Array, times: Array, precise: bool) -> Array:
        """Return the parts for a subsample, which only says how the total moves with theta."""
        systems, weights = self._subsample
        parts = [
            [weights @ self.by_system(theta, systems, t, 0) for t in times] for theta in thetas
        ]
        return np.array(parts)[:, None]

    @quiet
    def dispersion(self, theta: Array, horizon: float) -> float:
        """Return the count's variance over its mean, and at least 1."""
        rng, size = np.random.default_rng(0), len(self.weights)
        rows = np.arange(size).repeat(max(_SPREAD_PATHS // size, 2))
        each, paths = self.process_at(theta).take(rows), self.paths.take(rows)
        variation = np.maximum(each.values["frailty"], 1e-12) + np.zeros(len(rows))
        each = each.having(weakness=each.weakness * rng.gamma(1 / variation, variation))
        paths.wait[:] = [
            each.rest_of_repair(x, rng.standard_exponential(len(x))) for x in paths.wait
        ]
        owners, *_, is_outage = process.failures(each, paths, np.full(len(rows), horizon), rng)
        counts = np.bincount(owners, is_outage if self.which == "outages" else None, len(rows))
        counts = counts.reshape(size, -1)
        return float(
            np.fmax(
                counts.var(axis=1, ddof=1) @ self.weights / (counts.mean(axis=1) @ self.weights), 1
            )
        )


@quiet
def count_limit(
    fit: Fit, choice: IntervalMethod, total: FleetTotal, mean: float, side: int, tail: float
) -> float:
    """Return the lower (`side` -1) or upper prediction limit of one horizon, with `tail` beyond."""
    theta = fit.optimum.theta if total.stand_in is None else total.stand_in
    bounded = BoundedQuantity(fit, replace(total, aim=np.inf), choice)
    limits = np.array([bounded.end(side, 2 * float(ndtr(-z))).item() for z in _SCORES])
    # The cube root of a gamma variable is nearly normal, and so nearly linear in its score.
    roots = np.cbrt(limits * np.nan_to_num(mean / bounded.delta.value.item(), nan=1.0))
    if not np.isfinite(roots).all():
        return np.inf if side > 0 else 0.0
    slopes = np.diff(roots) / np.diff(_SCORES)
    line = roots[1] + (_GRID - _SCORES[1]) * np.where(_SCORES[1] > _GRID, *slopes)
    excess = total.dispersion(theta, total.at.item()) - 1 + 1e-6

    def limit(means: Array, weights: Array) -> int:
        def is_reached(count: int) -> bool:
            below = weights @ betainc(
                np.maximum(means, 1e-300) / excess, count + 1, 1 / (1 + excess)
            )
            return bool(below >= 1 - tail if side > 0 else below > tail)

        most = int(means.max() + (10 - ndtri(tail)) * (1 + excess) * (1 + means.max() ** 0.5))
        return bisect_left(range(most), True, key=is_reached)

    ends = limit(line.clip(0) ** 3, softmax(-(_GRID**2) / 2)), limit(np.array([mean]), np.ones(1))
    return max(ends) if side > 0 else min(ends)  # never less than chance alone
