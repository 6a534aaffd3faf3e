"""Two components with baselines of their own, where the survivor carries more load.

After its partner fails at s, survivor j gathers G(s, t) by time t. With A = H1 + H2,
x = A(s) + G(s, t), the frailty's L_d and the shock's rate g:

    both work at t                        L_0(A(t)) exp(-g t)
    a shock ends both at s                g L_0(A(s)) exp(-g s)
    i fails at s, and j outlives t        Q(s, t) = h_i(s) L_1(x) exp(-g t)
    i fails at s, and j fails at t        h_i(s) (G'(s, t) L_2(x) + g L_1(x)) exp(-g t)
    i fails at s, and j in (t, u]         Q(s, t) - Q(s, u), found as a product

Where s is not known exactly, a path integrates these over its window, in v = log(window's end / s).
"""

from dataclasses import dataclass

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.numerics.quadrature import NARROW
from bvreliability.distributions.pair import frailty
from bvreliability.distributions.pair.closed_form import (
    cut_by_shock,
    log_step,
    log_time,
    overflowed_to_zero,
)
from bvreliability.distributions.pair.first_failure import DEPTH, FirstFailureLaw
from bvreliability.distributions.paths import FIRST2, SHOCK, Paths

_PANELS = np.array([[0.0], [5], [32]])  # e-folds of H below its value there, where panels begin
_STEEPEST = 100.0  # e-folds of H in one of time, beyond which the first panels shrink no further


@dataclass(frozen=True, kw_only=True)
class LoadLaw(FirstFailureLaw):
    """The law with load: on the survivor's hazard, or with `by_age` on the speed of its ageing."""

    by_age: bool

    def log_event_counts(self, time: float) -> dict[str, Array]:
        """Return the log cumulative hazard at `time` of each kind of failure."""
        counts = super().log_event_counts(time)
        for digit in self.digits:
            counts["second" + digit] = counts["first" + digit] + np.log(self.values["load" + digit])
        return counts | ({"shock": np.log(self.values["shock"] * time)} if self.shock else {})

    def _density(self, paths: Paths, chosen: Array, v: Array) -> tuple[Value, Value]:
        """Return the density in log s, as (factor, exponent), of paths that begin alike."""
        law, kind = self.take(paths.row[chosen]), paths.kind[chosen[0]]
        if kind >= SHOCK:
            return _no_survivor(paths, law, chosen, v)
        return _one_first(paths, kind, law, chosen, v)

    def _panel_edges(self, paths: Paths, wide: Array) -> list[Array]:
        """Return the v at which each window is cut, to suit the component that fails in it."""
        opens, closes = paths.edges[1:3, wide]
        depth = log_step(opens, closes)
        if depth.max() < NARROW:
            return [np.zeros(len(wide)), depth]
        log_end, by_component = np.log(closes), []
        for part in self.take(paths.row[wide]).components:
            log_peak = np.minimum(log_end, part.log_scale)
            steepness = np.exp(part.log_slope(log_peak)) / part.cumulative_hazard(log_peak)
            by_component.append([log_end - log_peak, np.fmin(np.fmax(steepness, 1), _STEEPEST)])
        peak, steepness = np.where(paths.kind[wide] == FIRST2, by_component[1], by_component[0])
        steepness = np.where(paths.kind[wide] == SHOCK, 1.0, steepness)
        deepest = np.where(opens > 0, depth, peak + DEPTH)
        return [np.zeros(len(wide)), *np.minimum(peak + _PANELS / steepness, deepest), deepest]

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], entry: Value = 0.0) -> Array:
        """Draw lifetimes of shape (2, *shape), given that both components outlive `entry`."""
        lives = super().draw(rng, shape, entry)
        return cut_by_shock(lives, self.values["shock"], entry, rng) if self.shock else lives

    def _lives(self, hazards: list[Array]) -> Array:
        unloaded = super()._lives(hazards)
        first, lives = unloaded.min(axis=0), []
        for part, digit, life, hazard in zip(
            self.components, self.digits, unloaded, hazards, strict=True
        ):
            load, begun = self.values["load" + digit], part.cumulative_hazard(log_time(first))
            rest = (
                first + (life - first) / load
                if self.by_age
                else part.time_at(begun + (hazard - begun) / load)
            )
            lives.append(np.where(life > first, np.maximum(rest, first), life))
        return np.array(lives)


def _no_survivor(paths: Paths, law: LoadLaw, chosen: Array, v: Array) -> tuple[Value, Value]:
    """Return the probability that both work at s, times g s if a shock then ends them."""
    log_s = log_time(paths.edges[2, chosen]) - v
    one, other = (part.cumulative_hazard(log_s) for part in law.components)
    exponent = -frailty.decay(law.theta, one + other)
    if not law.shock:
        return 1.0, exponent
    rate, struck = law.values["shock"], paths.kind[chosen] == SHOCK
    return rate * struck + ~struck, exponent - rate * np.exp(log_s) + struck * log_s


def _one_first(paths: Paths, i: int, law: LoadLaw, chosen: Array, v: Array) -> tuple[Value, Value]:
    """Return s times the density that `i` fails at s and the survivor fits its record."""
    theta, rate = law.theta, law.values["shock"] if law.shock else 0.0
    own, survivor = law.components[i], law.components[1 - i]
    load, second = law.values["load" + law.digits[1 - i]], paths.second[chosen]
    closes, reopens, ends = paths.edges[2:, chosen]
    double = paths.double[chosen]
    # The survivor lasts from s to t, and may fail from there to u. Steps are in log time.
    log_s = log_time(closes) - v
    log_t = np.where(double, log_s, log_time(reopens)) if double.any() else log_time(reopens)
    if law.by_age:
        wait = np.where(double, 0.0, v + log_step(closes, reopens))
        aged = np.exp(-wait) - load * np.expm1(-wait)  # its age at t, over t
        log_age = log_t + jets.log(aged)
        carried = reached = survivor.cumulative_hazard(log_age)
    else:
        aged, log_age = 1.0, log_t
        before, reached = survivor.cumulative_hazard(log_s), survivor.cumulative_hazard(log_t)
        carried = before + jets.times(load, reached - before)
    x = own.cumulative_hazard(log_s) + carried
    x = x if isinstance(x, jets.Jet) else np.fmin(x, np.inf)  # NaN is infinity less infinity
    factor, exponent = 1.0, own.log_slope(log_s) - frailty.decay(theta, x, 1) - rate * np.exp(log_t)

    if (closed := double | (ends > reopens)).any():
        step, width = log_step(reopens, ends), ends - reopens
        if double.any():
            step, width = np.where(double, v, step), np.where(double, -closes * np.expm1(-v), width)
        if law.by_age:
            faster = jets.log1p(load * np.expm1(np.minimum(step, 700)) / aged)
            rise = survivor.gathered(log_age, faster, reached)
        else:
            rise = jets.times(load, survivor.gathered(log_age, step, reached))
        spent = frailty.decay(theta, frailty.damped(theta, rise, x), 1) + rate * width
        factor = jets.where(closed, -jets.expm1(-spent), 1.0)
    if (exact := second & ~closed).any():
        # The larger hazard goes into the exponent, where it cannot underflow.
        log_hazard = survivor.log_slope(log_age) - log_age
        top = np.maximum(jets.value_of(log_hazard), np.log(jets.value_of(rate)))
        hazard = frailty.damped(theta, load * jets.exp(log_hazard - top), x)
        hazard = hazard * (1.0 if theta is None else 1 + theta) + rate * np.exp(
            np.minimum(-top, 700)
        )
        factor = jets.where(exact, hazard * paths.share[chosen], factor)
        exponent = exponent + np.where(exact, top, 0.0)
    return overflowed_to_zero(factor), exponent
