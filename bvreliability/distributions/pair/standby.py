"""Cold standby: the backup neither ages nor fails until the main component has failed.

It is then started, and fails at once with the chance q. Both times are on the system's clock. With
the main component m, the backup b, x = H_m(s) + H_b(t - s) and the frailty's L_d:

    both work at t                        L_0(H_m(t))
    m fails at s, and b fails to start    q h_m(s) L_1(H_m(s))
    m fails at s, and b outlives t        (1 - q) h_m(s) L_1(x)
    m fails at s, and b fails at t        (1 - q) h_m(s) h_b(t - s) L_2(x)

Either hazard can be infinite at its own age 0, that is at s = 0 or at s = t. So an unknown s is
integrated in the log odds log((t - s) / s), which stretches both ends.
"""

from dataclasses import dataclass

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.numerics.quadrature import NARROW
from bvreliability.distributions.pair import frailty
from bvreliability.distributions.pair.closed_form import log_step, log_time, overflowed_to_zero
from bvreliability.distributions.pair.first_failure import DEPTH, FirstFailureLaw
from bvreliability.distributions.paths import SHOCK, Paths

_PANELS = np.array([[0.0], [5], [36], [DEPTH]])  # e-folds beyond each component's scale


@dataclass(frozen=True, kw_only=True)
class StandbyLaw(FirstFailureLaw):
    """The law of a main component and a `backup`, which is component 0 or 1."""

    backup: int

    def at_ages(self, ages: Array | None) -> "StandbyLaw":
        """Return the law from the main component's age. A backup that has waited is as new."""
        if ages is None:
            return self
        return super().at_ages(np.array([age * (i != self.backup) for i, age in enumerate(ages)]))

    def log_event_counts(self, time: float) -> dict[str, Array]:
        """Return the log cumulative hazard at `time` of each kind of failure."""
        counts = super().log_event_counts(time)
        starts = counts["first" + self.digits[1 - self.backup]]
        return counts | {"failed starts": starts + np.log(self.values["fail_to_start"])}

    def _density(self, paths: Paths, chosen: Array, v: Array) -> tuple[Value, Value]:
        law, kind = self.take(paths.row[chosen]), paths.kind[chosen[0]]
        if kind == self.backup:  # it cannot fail first
            return 0.0, 0.0 * v
        theta, q = law.theta, law.values["fail_to_start"]
        if np.any(excessive := jets.value_of(q) > 1):  # covariates multiply it, without a limit
            q = jets.where(excessive, 1.0, q)
        main, backup = law.components[1 - self.backup], law.components[self.backup]
        opens, closes, reopens, ends = paths.edges[1:, chosen]
        log_end, log_odds = _log_end_and_odds(paths, chosen)
        log_s = log_end - np.logaddexp(0, log_odds + v)
        log_run = log_end - np.logaddexp(0, -log_odds - v)
        stretch = (opens < closes) * (log_run - log_end)  # the log of d(log s) / dv
        x = main.cumulative_hazard(log_s)
        if kind >= SHOCK:
            failed = paths.kind[chosen] == SHOCK
            exponent = (main.log_slope(log_s) + stretch) * failed - frailty.decay(theta, x, failed)
            return q * failed + ~failed, exponent

        # The backup outlives a run, and may fail within a width after that.
        double = paths.double[chosen]
        log_width = np.where(double, log_run, np.log(ends - reopens))
        log_run = np.where(double, log_time(np.zeros(1)), log_run)
        reached = backup.cumulative_hazard(log_run)
        x, factor = x + reached, 1.0
        exponent = main.log_slope(log_s) + stretch - frailty.decay(theta, x, 1)
        if (closed := double | (ends > reopens)).any():
            rise = backup.gathered(log_run, np.logaddexp(0, log_width - log_run), reached)
            spent = frailty.decay(theta, frailty.damped(theta, rise, x), 1)
            factor = ~closed - jets.expm1(-spent)
        if (exact := paths.second[chosen] & ~closed).any():
            log_hazard = backup.log_slope(log_run) - log_run
            if theta is not None:
                log_hazard = log_hazard + jets.log1p(theta) - jets.log1p(jets.times(theta, x))
            exponent = exponent + jets.times(exact, log_hazard)
        return overflowed_to_zero(factor * (1 - q)), exponent

    def _panel_edges(self, paths: Paths, wide: Array) -> list[Array]:
        opens, closes, reopens = paths.edges[1:4, wide]
        end = np.where(paths.kind[wide] >= SHOCK, 2 * closes, reopens)
        depth = log_step(opens, closes) + log_step(end - closes, end - opens)
        depth = np.where(paths.kind[wide] == self.backup, 0.0, depth)
        if depth.max() < NARROW:
            return [np.zeros(len(wide)), depth]
        (log_end, log_odds), parts = _log_end_and_odds(paths, wide), self.take(paths.row[wide])
        beyond = [np.fmax(log_end - part.log_scale, 0) + _PANELS for part in parts.components]
        edges = np.vstack([-beyond[self.backup][::-1], beyond[1 - self.backup]])
        return list(np.clip(edges - log_odds, 0, depth))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes of shape (2, *shape), given that the main component outlives `entry`."""
        main, backup = self.components[1 - self.backup], self.components[self.backup]
        begun = main.cumulative_hazard(log_time(entry))
        weakness = frailty.draw(self.theta, begun, rng, shape)
        first = main.time_at(begun + rng.standard_exponential(shape) / weakness)
        run = backup.time_at(rng.standard_exponential(shape) / weakness)
        # A run too short to show in floating point must not pass for a failure to start.
        last = np.maximum(first + run, np.nextafter(first, np.inf))
        last = np.where(rng.random(shape) < self.values["fail_to_start"], first, last)
        return np.array([first, last] if self.backup else [last, first])


def _log_end_and_odds(paths: Paths, chosen: Array) -> tuple[Array, Array]:
    """Return log t, and log((t - s) / s) at the window's end. With no survivor, t is any time."""
    closes, reopens = paths.edges[2:4, chosen]
    run = np.where(paths.kind[chosen] >= SHOCK, closes, reopens - closes)
    log_close, log_run = log_time(closes), log_time(run)
    return np.logaddexp(log_close, log_run), log_run - log_close
