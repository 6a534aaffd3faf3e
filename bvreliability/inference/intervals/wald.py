"""Wald limits: for the parameters, and by the delta method for predictions.

A Wald limit is the estimate plus or minus z standard errors, on a scale without bounds: the log of
a positive parameter, or a prediction's link. The delta method (Oehlert, 1992) gives a prediction's
standard error as sqrt(g' V g), from its gradient g and the covariance V.

Three kinds of estimate are not approximately normal: a rate of 0, one that diverges, and a
location. As parameters they get profile-likelihood limits. For a prediction, each is moved to its
limit, and the change is added in quadrature on the side where it falls. That is the method of
variance estimates recovery, MOVER (Zou and Donner, 2008), which is derived for sums of estimates.
Its use for other functions is a heuristic.

References
----------
Oehlert, G. W. (1992). A note on the delta method. The American Statistician, 46, 27-29.

Zou, G. Y. and Donner, A. (2008). Construction of confidence limits about effect measures: a general
approach. Statistics in Medicine, 27, 1693-1702.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bvreliability._util import Array, quiet
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.surrogate import Surrogate
from bvreliability.inference.intervals.taylor import Expansion, has_exact_expansion
from bvreliability.inference.prediction.quantities import Quantity, predict

#: A standard error of a log parameter beyond which Wald limits say nothing: a factor of 360 at 95%.
UNINFORMATIVE_ERROR = 3.0
_STEP = 1e-4  # of a central difference, in standard errors


@quiet
def wald_limits(fit: Fit, alpha: float, *, log: bool) -> Array:
    """Return limits of shape (parameters, 2), symmetric on the log or the natural scale.

    An estimate of 0, a diverging one and a location get likelihood limits instead.
    """
    layout = fit.layout
    half = ndtri(1 - alpha / 2) * np.outer(fit.linear_errors, [-1, 1])
    limits = fit.params[:, None] + fit.slopes[:, None] * half
    if log:
        limits[layout.logged] = np.exp(fit.linear[:, None] + half)[layout.logged]
        for j in np.flatnonzero(layout.unlogged):
            limits[j] = fit.params[j] * np.exp(half[j] / fit.params[j])
        # Just off the boundary the log scale gives limits of 0 and infinity, which say nothing.
        vague = (np.linalg.norm(fit.cov_factor, axis=1) > UNINFORMATIVE_ERROR) & ~fit.irregular
        for i in np.flatnonzero(vague & layout.linked("log")).tolist():
            limits[i] = profile_limit(fit, i, alpha, "chi2")
    for i in np.flatnonzero(fit.irregular & ~np.isnan(fit.params)).tolist():
        limits[i] = profile_limit(fit, i, alpha, "poisson")
    if layout.location is not None and not fit.irregular[layout.location]:
        limits[layout.location] = profile_limit(fit, layout.location, alpha, "location")
    return limits


@quiet
def profile_limits(fit: Fit, alpha: float) -> Array:
    """Return profile-likelihood limits of shape (parameters, 2)."""
    layout = fit.layout
    rules = ["location" if j == layout.location else "chi2" for j in range(layout.size)]
    return np.array([profile_limit(fit, j, alpha, rule) for j, rule in enumerate(rules)])


def profile_limit(
    fit: Fit, j: int, alpha: float, rule: str, sides: tuple[int, ...] = (-1, 1)
) -> Array:
    """Return one parameter's likelihood limits; an end that is not in `sides` is left open."""
    layout = fit.layout
    if fit.fixed[j]:
        return np.full(2, fit.params[j])
    if fit.optimum.unbounded and fit.runaway[j]:
        return np.full(2, np.nan)
    matrix, offset = layout.affine
    ends = np.array([-np.inf, np.inf])
    for side in sides:
        if fit.linear[j] != side * np.inf:
            ends[int(side > 0)] = fit.limit(matrix[j], side, alpha, rule)[0] + offset[j]
    if layout.logged[j]:
        return np.exp(ends)
    return np.maximum(ends, 0.0) if j < len(layout.base) else ends


class Delta(NamedTuple):
    """A prediction and its standard error on the link scale, less the failure-free time `wait`."""

    link: Array
    error: Array
    wait: Array | float

    @quiet
    def limits(self, quantity: Quantity, alpha: float) -> tuple[Array, Array]:
        """Return the lower and the upper limit."""
        half = ndtri(1 - alpha / 2) * self.error
        ends = quantity.natural(self.link - half), quantity.natural(self.link + half)
        return np.minimum(*ends) + self.wait, np.maximum(*ends) + self.wait

    @quiet
    def standard_error(self, quantity: Quantity) -> Array:
        """Return the standard error on the natural scale."""
        slope = np.exp(self.link)
        if quantity.is_share:
            slope = np.exp(self.link - slope) * quantity.ceiling
        return np.where(self.error == 0, 0.0, slope * self.error)


@quiet
def delta(quantity: Quantity, theta: Array, cov_factor: Array) -> Delta:
    """Apply the delta method. Leading axes of `theta` and `cov_factor` are separate fits."""
    columns = np.swapaxes(cov_factor, -1, -2)
    scales = quantity.layout.scales(theta)[..., None, :]
    steps = _STEP / np.maximum(np.abs(columns / scales).max(axis=-1), 1.0)
    moves = columns * steps[..., None]
    centre = theta[..., None, :]
    links = quantity.links(np.concatenate([centre, centre + moves, centre - moves], axis=-2))
    wait = quantity.wait(theta)
    if np.any(wait):
        links = np.log(np.maximum(np.exp(links) - np.expand_dims(wait, -3), 0))
    link, rank = links[..., 0, :, :], columns.shape[-2]
    changes = links[..., 1 : rank + 1, :, :] - links[..., rank + 1 :, :, :]
    error = np.sqrt(((changes / (2 * steps[..., None, None])) ** 2).sum(axis=-3))
    return Delta(link, np.where(np.isinf(link), 0.0, error), wait)


def regular_delta(quantity: Quantity, theta: Array, cov_factor: Array) -> Delta:
    """Apply the delta method, with exact slopes where each difference costs a double integral."""
    if quantity.has_parts:
        link = quantity.links(theta)
        cells = (Surrogate(quantity.cell(*cell)) for cell in np.ndindex(link.shape))
        errors = [np.linalg.norm(surrogate(theta, cov_factor)[1]) for surrogate in cells]
        return Delta(link, np.where(np.isinf(link), 0.0, np.reshape(errors, link.shape)), 0.0)
    nested = quantity.which == "mttf" or (
        quantity.which in ("rmst", "pfd")
        and quantity.layout.family.typical.uses_integrals
        and ((quantity.at > 0) & (quantity.at < np.inf)).all()
    )
    if not (nested and has_exact_expansion(quantity)):
        return delta(quantity, theta, cov_factor)
    link = quantity.links(theta)
    errors = [
        np.linalg.norm(Expansion(quantity.cell(*cell), 1e-9)(theta, cov_factor)[1])
        for cell in np.ndindex(link.shape)
    ]
    return Delta(link, np.where(np.isinf(link), 0.0, np.reshape(errors, link.shape)), 0.0)


@quiet
def widened(
    quantity: Quantity, value: Array, limits: tuple[Array, Array], others: Sequence[Array]
) -> tuple[Array, Array]:
    """Add the uncertainty of estimates that are not normal, in the manner of MOVER.

    Each of `others` holds, along its first axis, the quantity at the limits of one such parameter.
    Its distance from `value` adds in quadrature on the side where it falls.
    """
    if not others:
        return limits
    lowest, highest = (np.array([end(x, axis=0) for x in others]) for end in (np.min, np.max))
    below = (value - limits[0]) ** 2 + (np.maximum(value - lowest, 0) ** 2).sum(axis=0)
    above = (limits[1] - value) ** 2 + (np.maximum(highest - value, 0) ** 2).sum(axis=0)
    # Quadrature assumes additive effects; near 0 it must not overshoot multiplicative ones.
    floor = limits[0] * np.prod(np.minimum(lowest / value, 1.0), axis=0)
    lower = np.maximum(value - np.sqrt(below), np.where(value > 0, floor, 0.0))
    upper = np.minimum(value + np.sqrt(above), quantity.ceiling)
    endless = value == np.inf
    return np.where(endless, lowest.min(axis=0), lower), np.where(endless, np.inf, upper)


def blends(count: int) -> Array:
    """Return weights for the corners of a simplex and for the centres of all its faces."""
    masks = np.array(list(itertools.product((0.0, 1.0), repeat=count))[1:])
    return masks / masks.sum(axis=1, keepdims=True)


@quiet
def limit_thetas(fit: Fit, alpha: float) -> list[Array]:
    """Return, for each source of error that is not normal, points at its confidence limits."""
    optimum, layout, unit = fit.optimum, fit.layout, np.eye(fit.layout.size)
    rows = [unit[group[0]] for group in fit.space.groups if fit.zero[group[0]]]
    regions = []
    if rows:
        # Rates of 0 share one region: a life can stay infinite until all of them have risen.
        corners = np.array([fit.limit(row, 1, alpha, "poisson")[1] for row in rows])
        mixed = blends(len(rows)) @ layout.natural(corners)
        regions.append(np.where(layout.logged, np.log(mixed), mixed))
    for direction in () if optimum.unbounded else optimum.runaway.T:
        _, theta = fit.limit(direction / (direction @ direction), -1, alpha, "poisson")
        regions.append(theta[None])
    # At such a limit a parameter with no exposure starts to matter, and it could be anything.
    regions = [(thetas[:, None] + optimum.far_moves).reshape(-1, layout.size) for thetas in regions]
    if (j := fit.layout.location) is not None and not fit.fixed[j]:
        ends = [fit.limit(unit[j], side, alpha, "location")[1] for side in (-1, 1)]
        regions.append(np.array(ends))
    return regions


@quiet
def with_irregular(
    fit: Fit, quantity: Quantity, value: Array, limits: tuple[Array, Array], alpha: float
) -> tuple[Array, Array]:
    """Widen limits that allow for the normal parameters only."""
    others = [quantity.values(thetas) for thetas in limit_thetas(fit, alpha)]
    lower, upper = widened(quantity, value, limits, others)
    if fit.optimum.flat.size and quantity.which in ("mttf", "quantile"):
        upper = np.where(upper > 1e6 * value, np.inf, upper)
    # A limit that could not be computed rules nothing out, nor does one of an infinite mean.
    lower = np.where(lower == np.inf, 0.0, lower) if quantity.which == "mttf" else lower
    lower, upper = np.fmax(lower, 0.0), np.fmin(upper, quantity.ceiling)
    return np.minimum(lower, value), np.maximum(upper, value)


@dataclass(frozen=True, eq=False)
class DeltaPrediction:
    """A prediction with delta-method errors."""

    fit: Fit
    quantity: Quantity

    @cached_property
    def value(self) -> Array:
        """The prediction."""
        return predict(self.fit, self.quantity)

    @cached_property
    @quiet
    def parts(self) -> Delta:
        """Its link and error. The location is held here and enters through its own limits."""
        fit, cov_factor = self.fit, self.fit.cov_factor
        if (j := fit.layout.location) is not None and cov_factor[j].any():
            mu_row = cov_factor[j]  # projecting it out gives the covariance given the location
            cov_factor = cov_factor - np.outer(cov_factor @ mu_row, mu_row) / (mu_row @ mu_row)
            cov_factor[j] = 0.0
        stand_in = self.quantity.stand_in
        theta = fit.optimum.theta if stand_in is None else stand_in
        return regular_delta(self.quantity, theta, cov_factor)

    @quiet
    def errors(self) -> Array:
        """Return the standard errors."""
        if self.quantity.stand_in is not None:  # the estimate is a convention, with no such error
            return self.value * np.nan
        error, fit = self.parts.standard_error(self.quantity), self.fit
        if (j := fit.layout.location) is not None and not fit.fixed[j]:
            theta = limit_thetas(fit, 0.05)[-1][0]
            if distance := fit.params[j] - theta[j]:
                slope = (self.quantity.values(theta) - self.value) / distance
                error = np.hypot(error, slope * fit.linear_errors[j])
        return np.where(np.isfinite(self.value), error, np.nan)

    @quiet
    def limits(self, alpha: float) -> tuple[Array, Array]:
        """Return the lower and the upper limits."""
        regular = self.parts.limits(self.quantity, alpha)
        return with_irregular(self.fit, self.quantity, self.value, regular, alpha)
