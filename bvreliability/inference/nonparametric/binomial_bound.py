"""An upper confidence bound on the share of systems that has failed, from the data alone.

Without censoring, it is the exact binomial bound of Clopper and Pearson on the count of failures.
With censoring, the count and the sample size are replaced by effective ones. The sample size is the
number at risk over the estimated reliability, as in Peto's standard error, and is not allowed to
rise with age. The bound is then approximate.

A failure in an interval, or at a rounded time, is dated as early as it can be for the bound, and as
late as it can be for a test of a model. Turnbull's estimate is too noisy for a binomial bound.

References
----------
Clopper, C. J. and Pearson, E. S. (1934). The use of confidence or fiducial limits illustrated in
the case of the binomial. Biometrika, 26, 404-413.

Peto, R. and others (1977). Design and analysis of randomized clinical trials requiring prolonged
observation of each patient. II. Analysis and examples. British Journal of Cancer, 35, 1-39.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, betaincinv

from bvreliability._util import Array, quiet
from bvreliability.data.records import Records
from bvreliability.inference.nonparametric.failure_curves import (
    failure_curve,
    life_intervals,
    obstacle,
)
from bvreliability.inference.nonparametric.product_limit import kaplan_meier
from bvreliability.inference.nonparametric.risk_sets import RiskSets


def _at(ages: Array, steps: Array, shares: Array) -> Array:
    return np.append(0.0, shares)[np.searchsorted(steps, ages, "right")]


@dataclass(frozen=True, eq=False)
class FailureCount:
    """The failures among an effective number `size` of systems, on each stretch of age.

    A stretch runs from its entry of `starts` up to the next. The last has a size of 0.
    """

    starts: Array
    size: Array
    #: The share that may have failed during each stretch, and the share that had by its start.
    possible: Array
    certain: Array

    @classmethod
    @quiet
    def of(
        cls, records: Records, system: str, resolution: float | None = None
    ) -> "FailureCount | None":
        """Count one kind of system's failures; None if the records give no curve from age 0."""
        entry, half = records.entry, (resolution or 0.0) / 2
        begin = 0.0 if entry is None else entry
        if np.min(begin) > 0 or obstacle(replace(records, entry=None), system):
            return None
        worked, ended = life_intervals(records, system)
        failed, exact = ended < np.inf, worked == ended
        # A system is at risk at the last age at which it is known to work, unless it fails then.
        leaves = np.where(exact, np.maximum(worked - half, begin), np.nextafter(worked, np.inf))
        if records.has_intervals:
            # Those last seen at an inspection were not at risk of the failures found at the next.
            afterwards = failed & (~exact | (leaves == begin))
            leaves = np.where(afterwards, np.nextafter(leaves, np.inf), leaves)
            latest = np.where(failed, ended + half * exact, leaves)
            curves = (kaplan_meier(x, failed, records.weights, entry) for x in (leaves, latest))
            early, late = ((steps, 1 - survival) for steps, survival in curves)
        elif isinstance(curve := failure_curve(records, system), str):
            # Masked rows have a curve only without late entry.
            return cls.of(replace(records.take(np.equal(begin, 0)), entry=None), system, resolution)
        else:
            early, late = (np.maximum(curve[0] - half, 0), curve[1]), (curve[0] + half, curve[1])
        starts = np.unique(np.concatenate([[0.0], np.ravel(begin), leaves, early[0], late[0]]))
        possible, certain = _at(starts, *early), _at(starts, *late)
        ends = np.append(starts[1:], np.inf)
        at_risk = RiskSets(ends, entry, leaves).at_risk(records.frequencies)
        size = np.where(possible < 1, at_risk / (1 - possible), 0.0)
        return cls(starts, np.minimum.accumulate(np.minimum(size, records.nobs)), possible, certain)

    def stretch(self, ages: Array) -> Array:
        """Return the stretch that holds each age."""
        return np.searchsorted(self.starts, ages, "right") - 1

    def upper_bounds(self, tail: float) -> Array:
        """Return the bound on each stretch, with the chance `tail` of being too low."""
        count = self.size * self.possible
        bounds = betaincinv(count + 1, np.maximum(self.size - count, 1e-9), 1 - tail)
        return np.maximum.accumulate(np.where(self.size > 0, bounds, 1.0))

    def pvalues(self, stretches: Array, chances: Array, excused: int = 0) -> Array:
        """Return the chance of as many failures by the start of some stretches, or of more.

        The first `excused` failures do not count.
        """
        size = self.size[stretches] - excused
        count = (size + excused) * self.certain[stretches] - excused
        return np.where(
            count > 1e-6, betainc(np.maximum(count, 1e-9), size - count + 1, chances), 1.0
        )
