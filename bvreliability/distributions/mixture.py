"""The life of a system drawn at random from a fleet whose systems differ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bvreliability._util import Array
from bvreliability.distributions.law import Law, Life
from bvreliability.distributions.numerics.jets import Value


@dataclass(frozen=True)
class Mixture:
    """Answers for a new system as `Law` does. The `members` lie along the last axis but one.

    With `entry`, it answers for the life that remains to each member from that age.
    """

    members: Law
    shares: Array
    entry: Array | None = None

    def _own(self, life: Life) -> Life:
        return life if self.entry is None else life._replace(age=self.entry[:, None])

    def _mean(self, logs: Array) -> Array:
        return logsumexp(logs + np.log(self.shares)[:, None], axis=-2, keepdims=True)

    @property
    def origin(self) -> Value:
        """The time before which nothing fails. No covariate acts on it."""
        return self.members.origin

    @property
    def log_typical(self) -> Value:
        """The log of a typical life."""
        return np.mean(np.atleast_2d(self.members.log_typical), axis=-2, keepdims=True)

    def log_sf(self, time: Array, life: Life) -> Array:
        """Return the log of the reliability."""
        return self._mean(self.members.log_sf(time, self._own(life)))

    def log_sf_cdf(self, time: Array, life: Life) -> tuple[Array, Array]:
        """Return the logs of the reliability and of its complement, each accurate when tiny."""
        up, down = map(self._mean, self.members.log_sf_cdf(time, self._own(life)))
        return np.where(down < -1, np.log1p(-np.exp(down)), np.minimum(up, 0)), down

    def log_mean(self, life: Life) -> Array:
        """Return the log of the expected life."""
        return self._mean(self.members.log_mean(self._own(life)))

    def log_average(self, time: Array, life: Life, failed: bool) -> Array:
        """Return the log of the mean over (0, time] of the reliability, or of its complement."""
        return self._mean(self.members.log_average(time, self._own(life), failed))

    log_cumulative_hazard = Law.log_cumulative_hazard
    quantile = Law.quantile
