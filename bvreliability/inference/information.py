"""Expected information under a test plan, by quadrature over everything the test can record."""

import itertools

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.data.plans import Plan, TypeI
from bvreliability.data.records import Records
from bvreliability.distributions.law import Law, trapezoid
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.likelihood import PathLikelihood

_STEP, _TAIL = 0.38, 22.0  # each leaves an error near 1e-9


def fixed_time_plan(plan: Plan) -> TypeI:
    """Refuse a plan whose systems are not independent of each other."""
    if not isinstance(plan, TypeI):
        raise ValueError(
            "Information per system needs a test that stops at a fixed time. For r failures out "
            "of n systems, TypeI(dist.quantile(r / n)) is the large-sample equivalent."
        )
    return plan


class _Outcomes:
    """Quadrature nodes for one law. Weights leave out the density, which the likelihood gives."""

    def __init__(self, law: Law) -> None:
        self._law = law
        rates = np.array([float(np.squeeze(rate)) for rate in (sum(law.rates[:3]), *law.rates[3:])])
        self._fastest, self._slowest = rates.max(), rates[rates > 0].min()
        self._found: list[tuple[Array, Array, Array]] = []

    def _reading(self, time: float) -> float:
        timescale, parameter = self._law.timescale, self._law.parameter
        if time in (0, np.inf):
            return 0.0 if (time == 0) != timescale.backwards else np.inf
        start, width = (time, np.inf) if timescale.backwards else (0.0, time)
        return float(np.exp(timescale.log_span(parameter, np.array(start), np.array(width))).item())

    def _nodes(self, low: Array, high: float, width: Array) -> tuple[Array, Array]:
        """Cover (low, high) with nodes that crowd towards both ends, along a new first axis."""
        first = np.log(np.minimum(width, 1 / self._fastest)) - _TAIL
        last = np.log(width) + _TAIL if high < np.inf else np.log(45 / self._slowest)
        steps, step = trapezoid(first, last, _STEP)
        offset = 1 / (np.exp(-steps) + 1 / width)
        return low + offset, step * offset**2 * np.exp(-steps)

    def _line(self, stretch: tuple[float, float]) -> tuple[Array, Array]:
        low, high = stretch
        return self._nodes(np.array(low), high, np.array(high - low))

    def _times(self, readings: Array, weights: Array) -> tuple[Array, Array]:
        timescale, parameter = self._law.timescale, self._law.parameter
        times = timescale.time_at(parameter, readings)
        return times, weights * np.exp(-timescale.log_speed(parameter, times))

    def _add(
        self, times: tuple[Array | float, ...], status: tuple[int, ...], weights: Array
    ) -> None:
        x, y, weights = (part.ravel() for part in np.broadcast_arrays(times[0], times[1], weights))
        keep = (np.minimum(x, y) > 0) & np.isfinite(x + y + weights) & (weights > 0)
        codes = np.repeat(np.array(status, dtype=np.int8)[:, None], keep.sum(), axis=1)
        self._found.append((np.array([x[keep], y[keep]]), codes, weights[keep]))

    def _both_fail(self, one: tuple[float, float], other: tuple[float, float]) -> None:
        readings, weights = self._line(one)
        x, wx = self._times(readings, weights)
        if one != other:
            y, wy = self._times(*self._line(other))
            self._add((x, y[:, None]), (1, 1), wx * wy[:, None])
            return
        y, wy = self._times(*self._nodes(readings, one[1], np.maximum(one[1] - readings, 1e-300)))
        weights = np.where(x == y, 0.0, wx * wy)
        self._add((x, y), (1, 1), weights)
        self._add((y, x), (1, 1), weights)
        if self._law.shock:
            self._add((x, x), (1, 1), wx)

    def under(self, stops: list[float], hide_times: bool) -> tuple[Records, Array]:
        """Return the records that a test can give, and their quadrature weights."""
        # The density is smooth between the censoring times, so each stretch gets its own nodes.
        edges = sorted({0.0, *stops})
        watched = [
            [
                (min(ends), max(ends))
                for low, high in itertools.pairwise(edges)
                if high <= stop
                and (ends := (self._reading(low), self._reading(high)))[0] != ends[1]
            ]
            for stop in stops
        ]
        for one, other in itertools.product(*watched):
            self._both_fail(one, other)
        for i, order in ((0, 1), (1, -1)):
            if hide_times and stops[i] < np.inf:
                self._add(tuple(stops), (-1, 0)[::order], np.ones(1))
                continue
            for stretch in watched[i]:
                times, weights = self._times(*self._line(stretch))
                self._add((times, stops[1 - i])[::order], (1, 0)[::order], weights)
        self._add(tuple(stops), (0, 0), np.ones(1))
        time, status, weights = (
            np.concatenate(part, axis=-1) for part in zip(*self._found, strict=True)
        )
        return Records(time, status), weights


@quiet
def information(layout: Layout, theta: Array, design: list[Array], plan: Plan) -> Array:
    """Return one system's expected information in the coordinates of a point.

    `design` holds that system's covariates. The location's row and column are 0.
    """
    plan = fixed_time_plan(plan)
    mu = 0.0 if layout.mu is None else theta[layout.mu]
    stops = [float(stop - mu) for stop in plan._ends]
    if min(stops) <= 0:
        raise ValueError(f"The test stops before the location, {mu:g}, so no failure can be seen.")
    records, weights = _Outcomes(layout.law(theta, design)).under(stops, plan.hide_times)
    rows = [np.broadcast_to(x, (len(x), len(records))) for x in design]
    likelihood, values = PathLikelihood(layout, records, rows), layout.natural(theta)
    mass = weights * np.exp(likelihood.rows(values))
    if not abs(mass.sum() - 1) < 1e-6:
        raise ValueError(
            f"The expected information cannot be computed: the possible outcomes add up to "
            f"{mass.sum():.6g}, not 1. A rate is 0 or a shape is extreme."
        )
    scores = likelihood.scores(values)[mass > 0] * np.where(layout.logged, values, 1.0)
    return (scores.T * mass[mass > 0]) @ scores
