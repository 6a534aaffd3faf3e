"""How far a fit understates the outages, where downtimes differ by system or by component.

A model gives every repair one distribution. But the two repairs that overlap in an outage are of
one system, and one of each component. If their lengths are d1 and d2, then the number of such
outages goes as the mean of d1 + d2, and the time in them as that of d1 d2. Both means are taken
over all such pairs of repairs in the log, and are divided by the lognormal means for any two
repairs. Shuffling the lengths tests the ratios, and a jackknife over the systems gives their
errors.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy.special import stdtrit

from bvreliability._util import Array, quiet
from bvreliability.data.spells import FAILED, RESTORED
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.bootstrap.refitting import tail_fraction
from bvreliability.inference.fit import Fit
from bvreliability.inference.histories.outage_quantities import OutageQuantity

_LEVEL, _SHUFFLES = 0.01, 199
_NEGLIGIBLE = float(np.log(1.1))  # small beside the width of any but a huge log's limits


class Excess(NamedTuple):
    """The log of the ratio of a true figure to the fitted one, with its standard error."""

    log_ratio: float
    error: float
    systems: float

    @property
    def matters(self) -> bool:
        """Whether the fitted figure is too low, by enough to say so."""
        return self.log_ratio > _NEGLIGIBLE

    @property
    def percent(self) -> float:
        """The excess as a percentage of the fitted figure, to the two digits that it can bear."""
        return float(f"{100 * np.expm1(self.log_ratio):.2g}")

    @quiet
    def widened(self, quantity: OutageQuantity, value: Array, limit: Array, tail: float) -> Array:
        """Move a limit on the bad side by the ratio, and add the ratio's error in quadrature."""
        link = quantity.link_of(limit)
        own = np.nan_to_num(np.abs(link - quantity.link_of(value)), nan=np.inf)
        added = self.error * max(stdtrit(max(self.systems - 1, 1), 1 - tail), 0)
        shift = self.log_ratio + np.nan_to_num(np.hypot(own, added) - own)
        return quantity.natural(link + (-shift if quantity.is_time else shift))


class UnequalDowntimes(NamedTuple):
    """The excess in the number of outages, and in the time that they take."""

    number: Excess
    time: Excess

    def of(self, quantity: OutageQuantity) -> Excess | None:
        """Return the excess in a quantity, if it has one."""
        excess = self.time if quantity.which == "unavailability" else self.number
        return excess if quantity.needs_both_down and excess.matters else None


def _over_pairs(groups: Array, logs: Array, weights: Array) -> Array:
    """Return each system's sums over its pairs of repairs, whose log lengths are x and y.

    They are the sums of 1, x, x**2, y, y**2, x y, (d1 + d2) / 2 and d1 d2.
    """
    (n1, n2), (x, y), (xx, yy), (d1, d2) = (
        np.bincount(groups, terms, 2 * len(weights)).reshape(-1, 2).T
        for terms in (None, logs, logs**2, np.exp(logs))
    )
    of_logs = [n1 * n2, x * n2, xx * n2, y * n1, yy * n1, x * y]
    return np.array([*of_logs, (d1 * n2 + d2 * n1) / 2, d1 * d2]) * weights


def _log_means(sums: Array) -> Array:
    """Return the logs of the means of (d1 + d2) / 2 and of d1 d2, from sums as above.

    Each is the greater of two estimates. The plain mean misses a long tail that the log has not
    reached, and the lognormal one misses a few systems that stand apart.
    """
    x, xx, y, yy, xy, *plain = sums[1:] / sums[0]
    first, second = x + (xx - x**2) / 2, y + (yy - y**2) / 2
    lognormal = [np.logaddexp(first, second) - np.log(2), first + second + xy - x * y]
    return np.maximum(lognormal, np.log(plain))


@quiet
def unequal_downtimes(fit: Fit) -> UnequalDowntimes | None:
    """Return the excesses, or None unless the completed repairs show one."""
    problem = cast(SpellProblem, fit.problem)
    spells = problem.spells
    component, rows = np.nonzero((spells.state == FAILED) & (spells.event == RESTORED))
    lengths = spells.downtimes
    if problem.family.downtime is None or len(set(component)) < 2 or not lengths.any():
        return None
    fitted = fit.layout.by_row(fit.optimum.theta, [x[:, rows] for x in problem.design])["downtime"]
    logs = np.log(np.where(lengths > 0, lengths, lengths[lengths > 0].min() / 3) / fitted)
    if problem.family.backup is not None:  # the backup's own downtimes hardly matter
        logs -= (np.bincount(component, logs) / np.bincount(component))[component]
    _, firsts, system = np.unique(spells.system[rows], return_index=True, return_inverse=True)
    groups, weights = 2 * system + component, spells.frequencies[rows]
    logs -= np.average(logs, weights=weights)
    of_any_two = np.average(logs**2, weights=weights) * np.array([0.5, 1])

    sums = _over_pairs(groups, logs, weights[firsts])
    seen = _log_means(sums.sum(axis=1))
    is_large = seen - of_any_two > _NEGLIGIBLE
    if not is_large.any():
        return None
    rng = np.random.default_rng(0)
    shuffled = [
        _log_means(_over_pairs(groups, rng.permutation(logs), weights[firsts]).sum(axis=1))
        for _ in range(_SHUFFLES)
    ]
    if not (is_large & (tail_fraction(seen, np.array(shuffled)) <= _LEVEL)).any():
        return None
    sums = sums[:, sums[0] > 0]
    without_each, systems = _log_means(sums.sum(axis=1, keepdims=True) - sums), sums.shape[1]
    errors = np.nan_to_num(without_each.std(axis=1) * np.sqrt(systems - 1))
    return UnequalDowntimes(
        *(
            Excess(float(x), float(y), systems)
            for x, y in zip(seen - of_any_two, errors, strict=True)
        )
    )
