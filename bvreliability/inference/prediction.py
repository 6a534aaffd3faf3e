"""Predicted quantities and their delta-method limits."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bvreliability._util import Array, quiet
from bvreliability.distributions.law import Life
from bvreliability.estimation.layout import Layout
from bvreliability.inference.estimate import Estimate

WHICH = ("reliability", "cdf", "pdf", "hazard", "mttf", "quantile")
_CELLS = 100_000  # evaluated at once


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the parameters, for some covariate rows and some times or fractions `at`.

    Values have shape (..., rows, len(at)). The *link* is a scale without limits: the log
    cumulative hazard for a probability, otherwise the log.
    """

    layout: Layout
    design: Sequence[Array]
    which: str
    life: Life
    at: Array

    @property
    def rows(self) -> int:
        """The number of covariate rows."""
        return self.design[0].shape[1] if self.design else 1

    @property
    def ceiling(self) -> float:
        """The largest possible value."""
        return 1.0 if self.which in ("reliability", "cdf") else np.inf

    @quiet
    def links(self, points: Array) -> Array:
        """Evaluate on the link scale, at points that lie along the last axis."""
        flat = points.reshape(-1, self.layout.size)
        found = np.empty((len(flat), self.rows, len(self.at)))
        by_quadrature = self.which == "mttf" and (
            self.layout.weibull or not self.layout.family.is_chain
        )
        room = max(_CELLS // max(len(self.at), 1) // (200 if by_quadrature else 1), 1)
        some = max(room // max(self.rows, 1), 1)
        for row in range(0, self.rows, room):
            design = [x[:, row : row + room] for x in self.design]
            for first in range(0, len(flat), some):
                found[first : first + some, row : row + room] = self._link(
                    flat[first : first + some], design
                )
        for x in self.design:
            found[:, np.isnan(x).any(axis=0)] = np.nan
        return found.reshape(points.shape[:-1] + found.shape[1:])

    def _link(self, points: Array, design: Sequence[Array]) -> Array:
        law = self.layout.law(points, design, for_times=True)
        if self.which == "mttf":
            return np.log(law.mean(self.life))
        if self.which == "quantile":
            return np.log(law.quantile(self.at, self.life))
        if self.which in ("pdf", "hazard"):
            return law.log_pdf(self.at, self.life, hazard=self.which == "hazard")
        log_sf, log_cdf = law.log_sf_cdf(self.at, self.life)
        return np.where(log_cdf < -40, log_cdf, np.log(-log_sf))

    @quiet
    def natural(self, links: Array) -> Array:
        """Leave the link scale."""
        if self.which == "reliability":
            return np.exp(-np.exp(links))
        return -np.expm1(-np.exp(links)) if self.which == "cdf" else np.exp(links)

    def values(self, points: Array) -> Array:
        """Evaluate at points that lie along the last axis."""
        return self.natural(self.links(points))

    def wait(self, point: Array) -> Array | float:
        """Return the part of a life that is the failure-free time before the location."""
        if self.layout.mu is None or self.which not in ("mttf", "quantile"):
            return 0.0
        return np.maximum(point[..., self.layout.mu, None, None] - self.life.age, 0.0)


class Delta(NamedTuple):
    """A prediction on the link scale, after `wait` is taken off, with its standard error there."""

    link: Array
    error: Array
    wait: Array | float

    @quiet
    def limits(self, quantity: Quantity, alpha: float) -> tuple[Array, Array]:
        """Return the lower and the upper limit."""
        half = ndtri(1 - alpha / 2) * self.error
        one, other = quantity.natural(self.link - half), quantity.natural(self.link + half)
        return np.minimum(one, other) + self.wait, np.maximum(one, other) + self.wait

    @quiet
    def standard_error(self, quantity: Quantity) -> Array:
        """Return the standard error on the natural scale."""
        slope = np.exp(self.link - (np.exp(self.link) if quantity.ceiling == 1 else 0))
        return np.where(self.error == 0, 0.0, slope * self.error)


@quiet
def delta(quantity: Quantity, point: Array, root: Array) -> Delta:
    """Apply the delta method. Leading axes of `point` and `root` are separate fits."""
    columns = np.swapaxes(root, -1, -2)
    scales = quantity.layout.scales(point)[..., None, :]
    steps = 1e-4 / np.maximum(np.abs(columns / scales).max(axis=-1), 1.0)
    moves = columns * steps[..., None]
    centre = point[..., None, :]
    links = quantity.links(np.concatenate([centre, centre + moves, centre - moves], axis=-2))
    wait = quantity.wait(point)
    if np.any(wait):
        links = np.log(np.maximum(np.exp(links) - np.expand_dims(wait, -3), 0))
    r = columns.shape[-2]
    link, slopes = links[..., 0, :, :], links[..., 1 : r + 1, :, :] - links[..., r + 1 :, :, :]
    error = np.sqrt(((slopes / (2 * steps[..., None, None])) ** 2).sum(axis=-3))
    return Delta(link, np.where(np.isinf(link), 0.0, error), wait)


@quiet
def widened(
    quantity: Quantity, value: Array, limits: tuple[Array, Array], others: Sequence[Array]
) -> tuple[Array, Array]:
    """Add the uncertainty of parameters that are not normal.

    Each of `others` holds, along its first axis, the quantity at the limits of one such parameter.
    Its distance from `value` adds in quadrature on the side where it falls.
    """
    if not others:
        return limits
    lowest, highest = (
        np.array([end(other, axis=0) for other in others]) for end in (np.min, np.max)
    )
    below = (value - limits[0]) ** 2 + (np.maximum(value - lowest, 0) ** 2).sum(axis=0)
    above = (limits[1] - value) ** 2 + (np.maximum(highest - value, 0) ** 2).sum(axis=0)
    # The sum of squares is linear thinking; near 0 it must not overshoot what a product would give.
    floor = limits[0] * np.prod(np.minimum(lowest / value, 1.0), axis=0)
    lower = np.maximum(value - np.sqrt(below), np.where(value > 0, floor, 0.0))
    upper = np.minimum(value + np.sqrt(above), quantity.ceiling)
    endless = value == np.inf
    return np.where(endless, lowest.min(axis=0), lower), np.where(endless, np.inf, upper)


@quiet
def limiting_values(quantity: Quantity, points: Array, drift: Array) -> Array:
    """Evaluate at points; a value that keeps moving in the direction `drift` becomes its limit."""
    links = quantity.links(points)
    if drift.any():
        change = quantity.links(points + 3 * drift) - links
        links = np.where(np.abs(change) > 1e-2, change * np.inf, links)
    return quantity.natural(links)


@quiet
def predict(estimate: Estimate, quantity: Quantity) -> Array:
    """Return the prediction: NaN if it needs an undetermined parameter, or else its limit."""
    fit = estimate.fit
    free = [fit.point + sign * 3 * direction for direction in fit.flat.T for sign in (1, -1)]
    if fit.unbounded:
        far = fit.runaway.any(axis=1)
        free.append(np.where(far, 1.0, fit.point))
    value = limiting_values(quantity, fit.point, fit.runaway.sum(axis=1) * (not fit.unbounded))
    if free:
        same = np.isclose(
            quantity.values(np.array(free)), quantity.values(fit.point), rtol=1e-5, atol=0
        )
        value = np.where(same.all(axis=0), value, np.nan)
    return value


def blends(count: int) -> Array:
    """Return weights for the corners of a simplex and for the centres of all its faces."""
    masks = np.array(list(itertools.product((0.0, 1.0), repeat=count))[1:])
    return masks / masks.sum(axis=1, keepdims=True)


@quiet
def limit_points(estimate: Estimate, alpha: float) -> list[Array]:
    """Return, for each source of error that is not normal, points at its confidence limits."""
    fit, layout, unit = estimate.fit, estimate.layout, np.eye(estimate.layout.size)
    rows = [unit[group[0]] for group in estimate.space.groups if estimate.zero[group[0]]]
    found = []
    if rows:
        # Rates of 0 share one region: a life can stay infinite until all of them have risen.
        corners = np.array([estimate.limit(row, 1, alpha, "poisson")[1] for row in rows])
        mixed = blends(len(rows)) @ layout.natural(corners)
        found.append(np.where(layout.logged, np.log(mixed), mixed))
    for direction in () if fit.unbounded else fit.runaway.T:
        found.append(
            estimate.limit(direction / (direction @ direction), -1, alpha, "poisson")[1][None]
        )
    # At such a limit a parameter with no exposure starts to matter, and it could be anything.
    pushes = np.vstack([np.zeros(len(unit)), 25 * fit.flat.T, -25 * fit.flat.T])
    found = [(points[:, None] + pushes).reshape(-1, layout.size) for points in found]
    if (j := estimate.layout.mu) is not None and not estimate.fixed[j]:
        found.append(
            np.array([estimate.limit(unit[j], side, alpha, "location")[1] for side in (-1, 1)])
        )
    return found


@quiet
def with_irregular(
    estimate: Estimate, quantity: Quantity, value: Array, limits: tuple[Array, Array], alpha: float
) -> tuple[Array, Array]:
    """Widen limits that allow for the normal parameters only."""
    others = [quantity.values(points) for points in limit_points(estimate, alpha)]
    lower, upper = widened(quantity, value, limits, others)
    if estimate.fit.flat.size and quantity.which in ("mttf", "quantile"):
        upper = np.where(upper > 1e6 * value, np.inf, upper)
    # A limit that could not be computed rules nothing out.
    lower, upper = np.fmax(lower, 0.0), np.fmin(upper, quantity.ceiling)
    return np.minimum(lower, value), np.maximum(upper, value)


@dataclass(frozen=True, eq=False)
class DeltaPrediction:
    """A prediction with delta-method errors."""

    estimate: Estimate
    quantity: Quantity
    value: Array
    parts: Delta

    @classmethod
    def of(cls, estimate: Estimate, quantity: Quantity) -> "DeltaPrediction":
        """Predict a quantity. The location is held here and enters through its own limits."""
        root = estimate.root
        if (j := estimate.layout.mu) is not None and root[j].any():
            root = root - np.outer(root @ root[j], root[j]) / (root[j] @ root[j])
            root[j] = 0.0
        value, parts = predict(estimate, quantity), delta(quantity, estimate.fit.point, root)
        return cls(estimate, quantity, value, parts)

    @quiet
    def errors(self) -> Array:
        """Return the standard errors."""
        error, estimate = self.parts.standard_error(self.quantity), self.estimate
        if (j := estimate.layout.mu) is not None and not estimate.fixed[j]:
            point = limit_points(estimate, 0.05)[-1][0]
            if distance := estimate.params[j] - point[j]:
                slope = (self.quantity.values(point) - self.value) / distance
                error = np.hypot(error, slope * estimate.linear_errors[j])
        return np.where(np.isfinite(self.value), error, np.nan)

    @quiet
    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return the lower and the upper limits."""
        regular = self.parts.limits(self.quantity, alpha)
        return with_irregular(self.estimate, self.quantity, self.value, regular, alpha)

    def table(self, alpha: float) -> Array:
        """Return estimate, error and limits for the first system: a row for each time."""
        return np.array([self.value, self.errors(), *self.limits(alpha)])[:, 0].T
